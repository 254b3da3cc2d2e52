"""Reads one column of a table as a time axis in seconds, and measures how an axis was sampled.

Throughout, `k` is a column's index.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.reading.options import EDITION, TraceOptions
from orchestrator.reading.source import Placeholder
from orchestrator.reading.tables.numbers import (
    SECOND,
    SUBSECONDS,
    Floats,
    Unit,
    is_missing,
    without_nans,
)
from orchestrator.reading.tables.quantities import given_unit, time_unit_in_cells
from orchestrator.reading.tables.stamps import (
    DAY,
    HOUR,
    WEEK,
    UnclearDatesError,
    hhmmss_seconds,
    is_stamp,
    parse_many_stamps,
    parse_stamps,
    unwrap,
)
from orchestrator.reading.tables.table import Table

UNIX_TIMES = 3e8, 5e9
"""The range of Unix times, in seconds, of the years 1980 to 2128."""
COUNTER_PERIODS = 60, 3600, 2**16, DAY, WEEK, 1000 * DAY, 1000 * WEEK, 2**32
"""The values at which common clocks and counters return to zero."""
WINDOWS_TICKS = (1.2e17, 1.5e17), (6.2e17, 6.6e17)
"""The ranges of present dates in the 100 ns ticks of Windows' and .NET's clocks."""
SHORTEST_DRIVE = 0.25
"""In seconds."""

GAP = 3.5
"""A time step longer than this many typical steps is a gap."""
MIN_LOGGED_ROWS = 30
"""Fewer rows than this may be breakpoints that were typed by hand."""
SAMPLE_ROWS = 20_000
"""The number of rows from which a column's statistics are estimated."""


@dataclass(frozen=True, eq=False)
class Axis:
    """A time axis: each row's time, and how it was obtained."""

    seconds: Floats
    """Each row's time from an arbitrary origin, or NaN if it has none."""
    source: str
    """The column and its unit in words, for messages."""
    column: int | None = None
    unreadable: tuple[int, ...] = ()
    assumption: str | None = None
    """A note for the user, if the unit was inferred."""
    is_guessed: bool = False
    """Whether seconds were assumed because nothing gave the unit."""
    is_wall_clock: bool = False
    """Whether it gives the date or the time of day, and not the time since some start."""
    is_time_of_day: bool = False
    counts_frames: bool = False
    is_row_order: bool = False
    unit: Unit | None = None
    origin: float = 0.0
    """What the clock reads, in seconds, where `seconds` is 0."""

    @cached_property
    def time_count(self) -> int:
        """The number of distinct times, which measures how fine the clock is."""
        known = without_nans(self.seconds)
        return len(known) if (known[1:] > known[:-1]).all() else len(np.unique(known))


def read_axis(table: Table, k: int, options: TraceOptions, least_duration: float) -> Axis:
    """Read column `k` as times. The drive is known to last at least `least_duration` seconds."""
    is_text = k not in table.numeric and not table.is_blank(k)
    if options.time_format or is_text or all(map(is_stamp, table.sample[k])):
        return _from_stamps(table, k, options.time_format)
    numbers = table.numbers(k)
    axis = Axis(numbers.values, table.title(k), k, tuple(numbers.unreadable))
    unit = given_unit(table, options.time_unit, "time", "time_unit") or table.names[k].unit("time")
    in_cells = time_unit_in_cells(table, k, numbers)
    if unit := unit or given_unit(table, in_cells, "time", "time_unit"):
        return _scaled(axis, unit)
    return (
        _by_rate(table, axis, options.rate)
        or _by_magnitude(axis, table.reading.edition)
        or _in_seconds(table, axis, least_duration)
    )


def _from_stamps(table: Table, k: int, form: str | None) -> Axis:
    """Read column `k` as time stamps in text, by the `strptime` format `form` if one is given."""
    title, reading = table.title(k), table.reading
    try:
        cell_bytes = table.body.column_bytes(k)
        stamps = None if cell_bytes is None else parse_many_stamps(cell_bytes, form)
        stamps = stamps or parse_stamps(table.cells(k), form)
    except UnclearDatesError as dates:
        option = reading.option("time_format", "%d.%m.%Y %H:%M:%S")
        problem = f"cannot order the dates {dates}. Add, say, {option}."
        raise reading.error(problem, {"time_format": Placeholder("FORMAT")}) from None
    unread = np.flatnonzero(np.isnan(stamps.seconds)).tolist()
    if len(unread) == len(stamps.seconds):
        raise reading.error(
            f"{title} holds {table.cells(k)[0]!r:.40}, which is in no time format that we know. "
            f"Add {reading.option('time_format', 'FORMAT')}, as for strptime.",
            {"time_format": Placeholder("FORMAT")},
        )
    if stamps.period == HOUR and re.search(r"h+:m+(?![m:])", table.names[k].text, re.IGNORECASE):
        stamps = parse_stamps([f"{cell}:00" for cell in table.cells(k)])._replace(kind="hh:mm")
    return Axis(
        unwrap(stamps.seconds, stamps.period),
        f"{title}, {stamps.kind}",
        k,
        tuple(row for row in unread if not is_missing(table.cells(k)[row])),
        is_wall_clock=stamps.period is None or (stamps.period == DAY and stamps.seconds[0] > HOUR),
        is_time_of_day=stamps.period == DAY,
    )


def _scaled(axis: Axis, unit: Unit, assumption: str | None = None) -> Axis:
    """Convert an axis that holds the file's numbers from `unit` to seconds since its start."""
    values = _unwrapped(axis.seconds)
    wraps = "" if values is axis.seconds else ", wrapping round"
    first = values[np.isnan(values).argmin()]
    return replace(
        axis,
        seconds=(values - first) * unit.factor,
        source=f"{axis.source}, in {unit.name}{wraps}",
        assumption=assumption,
        unit=unit,
        origin=float(first * unit.factor),
        is_wall_clock=bool(first * unit.factor > UNIX_TIMES[0]),
    )


def _unwrapped(values: Floats) -> Floats:
    """Undo a counter's wrap-around, if it returns to zero only at one of `COUNTER_PERIODS`."""
    back = np.flatnonzero(values[1:] < values[:-1])
    # Several recordings that each run from 0 to the same time only look like a wrap-around.
    starts_over = len(back) and values[0] == 0 and not values[back + 1].any()
    if len(back) and np.nanmin(values) >= 0 and not (starts_over and values[-1] == values[back[0]]):
        step = typical_step(values)
        for period in (period for period in COUNTER_PERIODS if period > np.nanmax(values)):
            steps = values[back + 1] + period - values[back]
            if (steps < 5 * step).all() and period > 20 * step:
                return unwrap(values, period)
    return values


def _by_rate(table: Table, axis: Axis, rate: float | None) -> Axis | None:
    """Infer the unit from the user's `rate` in Hz, or that the column counts frames."""
    values = without_nans(axis.seconds)
    are_integers = bool((values[:SAMPLE_ROWS] % 1 == 0).all())
    counts_frames = are_integers and table.names[axis.column or 0].suggests("frame")
    if not rate and counts_frames:
        problem = f"{axis.source} counts frames. Add {table.reading.option('rate', 'HZ')}."
        raise table.reading.error(problem, {"rate": Placeholder("HZ", 10.0)})
    if not rate:
        return None
    step = typical_step(values)
    fitting = [unit for unit in (SECOND, *SUBSECONDS) if 0.8 < step * unit.factor * rate < 1.25]
    if fitting and not counts_frames:
        return _scaled(axis, fitting[0])
    if are_integers:
        source = f"{axis.source}, in frames"
        return replace(axis, seconds=axis.seconds / rate, source=source, counts_frames=True)
    return None


def _by_magnitude(axis: Axis, edition: int) -> Axis | None:
    """Infer the unit from the size of the numbers: hhmmss, a Unix time, ticks or serial dates."""
    values = without_nans(axis.seconds)
    size = float(np.median(values[:SAMPLE_ROWS])) if len(values) else 0.0
    step = typical_step(values)
    if _is_hhmmss(values, step) and (edition > 1 or len(values) >= MIN_LOGGED_ROWS):
        seconds, source = unwrap(hhmmss_seconds(axis.seconds), DAY), f"{axis.source}, as hhmmss"
        return replace(
            axis, seconds=seconds, source=source, is_wall_clock=True, is_time_of_day=True
        )
    if any(low < size < high for low, high in WINDOWS_TICKS):
        return _scaled(axis, Unit("100 ns", 1e-7), f"Read {axis.source} as ticks of 100 ns.")
    for unit in SUBSECONDS:
        if is_unix_time(size * unit.factor) and step * unit.factor >= 1e-4:
            return _scaled(axis, unit, f"Read {axis.source} as {unit.name} since 1970.")
    if (2e4 < size < 8e4 or 7.2e5 < size < 7.6e5) and 0 < step < 5e-4 and np.ptp(values) < 2:
        return _scaled(axis, Unit("days", DAY), f"Read {axis.source} as serial dates, in days.")
    return None


def _is_hhmmss(values: Floats, step: float) -> bool:
    """Whether the values are hhmmss, such as 235959.9, which jumps by 40 at each new minute."""
    if not 0 < step <= 20 or np.isnan(seconds := hhmmss_seconds(values[:SAMPLE_ROWS])).any():
        return False
    jumps = np.diff(values[:SAMPLE_ROWS]) > 40
    is_one_step = np.abs(np.diff(seconds)[jumps] % DAY - step) < 0.5 * step
    return bool(is_one_step.any()) and (len(values) >= MIN_LOGGED_ROWS or values.max() >= 10_000)


def _in_seconds(table: Table, axis: Axis, least_duration: float) -> Axis:
    """Take numbers with no unit as seconds, or ask if their steps are long for that."""
    values, name = without_nans(axis.seconds), table.names[axis.column or 0]
    steps = np.diff(values[:SAMPLE_ROWS])
    # Sorting would interleave the times of several drives, and so shorten their steps.
    is_ordered = len(steps) and np.mean(steps > 0) > 0.8
    step = float(np.median(steps)) if is_ordered else typical_step(values)
    is_unix = len(values) > 0 and is_unix_time(float(np.median(values[:SAMPLE_ROWS])))
    if step >= (20 if is_unix else 8) and not is_hand_written(values, table.reading.edition):
        likely = next((unit for unit in SUBSECONDS if step * unit.factor <= 5), SUBSECONDS[-1])
        if step > 60 or np.ptp(values) * likely.factor >= max(least_duration, SHORTEST_DRIVE):
            answer = likely.name if 60 < step <= 2000 else Placeholder("TIME_UNIT", likely.name)
            raise table.reading.error(
                f"{axis.source} has no unit, and its steps of {step:g} are long for seconds. Add "
                f"{table.reading.option('time_unit', likely.name)}, or --time-unit s if they are.",
                {"time_unit": answer},
            )
    needs_no_note = name.is_only("time", "t") or is_unix
    assumption = None if needs_no_note else f"Read {axis.source} as seconds."
    return replace(_scaled(axis, SECOND, assumption), is_guessed=not is_unix)


def is_unix_time(seconds: float) -> bool:
    """Whether a number of seconds has the size of a present-day Unix time."""
    return UNIX_TIMES[0] < seconds < UNIX_TIMES[1]


def typical_step(time: Floats) -> float:
    """The median step between distinct times, or 0 if there is none."""
    steps = np.diff(np.sort(time[:SAMPLE_ROWS]))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def is_hand_written(time: Floats, edition: int = EDITION) -> bool:
    """Whether the times are a few breakpoints typed by hand, and not a logger's even samples."""
    if len(time) >= MIN_LOGGED_ROWS:
        return False
    steps = np.diff(np.unique(time))
    if edition == 1 or len(time) < 6 or not len(steps):
        return True
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) < 0.7)


def sampling_rate(time: Floats) -> float:
    """The number of rows a second, allowing for rows that share a time stamp."""
    first = time[:SAMPLE_ROWS]
    steps, usual = np.diff(first), typical_step(first)
    steps = steps[steps > 0]
    if not len(steps):
        return len(first) / float(time[-1])
    # Rounded stamps alternate between two steps, and rows that come in bursts have no usual one.
    near = steps[np.abs(steps - usual) <= usual / 4]
    step = near.mean() if len(near) > 0.9 * len(steps) else steps[steps <= 10 * usual].mean()
    return round(len(first) / (1 + len(steps))) / float(step)
