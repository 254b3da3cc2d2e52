"""Finds a table's time axis, in seconds."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.tables.numbers import is_missing
from orchestrator.reading.tables.quantities import ask_for_column, given_unit
from orchestrator.reading.tables.stamps import (
    DAY,
    WEEK,
    UnclearDatesError,
    is_stamp,
    parse_stamps,
    unwrap,
)
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import Unit, units_of

EPOCH = 3e8, 5e9
"""The Unix times of the years 1980 to 2128."""
WRAPS = 60, 3600, 2**16, DAY, WEEK, 1000 * DAY, 1000 * WEEK, 2**32
TICKS = (1.2e17, 1.5e17), (6.2e17, 6.6e17)
"""The present, in the 100 ns ticks of Windows' and .NET's clocks."""
MANY = 30
"""Fewer rows than this may be a drive sketched by hand, with any steps at all."""


@dataclass(frozen=True)
class Axis:
    seconds: Floats
    """From some origin, with NaN where a row has no time."""
    source: str
    column: int | None = None
    unreadable: tuple[int, ...] = ()
    assumption: str | None = None


def typical_step(time: Floats) -> float:
    steps = np.diff(np.sort(time[:20_000]))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def find_axis(table: Table, options: TraceOptions, taken: list[int]) -> Axis:
    if options.time_column is not None:
        axis = read_axis(table, table.find(options.time_column), options)
    else:
        axis = _discover(table, options, taken)
    if axis.column is not None:
        table.account_for(axis.column, list(axis.unreadable))
    if axis.assumption:
        table.reading.note(axis.assumption)
    step = typical_step(axis.seconds)
    if options.rate and step and not 0.5 < step * options.rate < 2 and "frames" not in axis.source:
        raise table.reading.error(
            f"{axis.source} gives {1 / step:.3g} Hz, and not {options.rate:g}. "
            f"Leave out {table.reading.option('rate')}."
        )
    return axis


def _discover(table: Table, options: TraceOptions, taken: list[int]) -> Axis:
    named = [k for k in table.with_role("time") if k in table.numeric]
    columns = [k for k in range(len(table.names)) if k in named or _holds_stamps(table, k)]
    columns, frames = [k for k in columns if k not in taken], table.with_role("frame")
    if options.rate and (frames or not columns):
        if len(frames) > 1:
            raise ask_for_column(table, "frame number", "time_column", frames)
        if frames:
            return read_axis(table, frames[0], options)
        return Axis(np.arange(len(table.body), dtype=float) / options.rate, "the order of the rows")
    if not columns and not any(name.text for name in table.names):
        columns = [k for k in table.numeric if k not in taken and _rises(table, k)]
    if not columns:
        rate, column = (
            table.reading.option(*o) for o in (("rate", "HZ"), ("time_column", "COLUMN"))
        )
        raise table.reading.error(
            f"has no column of times. Give the sampling rate with {rate}, or add {column}."
        )
    if len(columns) == 1:
        return read_axis(table, columns[0], options)
    return _finest(table, columns, options)


def _finest(table: Table, columns: list[int], options: TraceOptions) -> Axis:
    """Of several clocks, those that tick with every row must tell the same story."""
    axes = []
    for k in columns:
        with suppress(InputError):
            axes.append(read_axis(table, k, options))
    ticks = [len(np.unique(axis.seconds[~np.isnan(axis.seconds)])) for axis in axes]
    axes = [
        axis for axis, count in zip(axes, ticks, strict=True) if count >= max(2, 0.9 * max(ticks))
    ]
    plain = [axis for axis in axes if table.names[axis.column or 0].words == ["time"]]
    axes = plain or axes
    spans = [np.nanmax(axis.seconds) - np.nanmin(axis.seconds) for axis in axes]
    if not axes or max(spans) > 1.02 * min(spans):
        raise ask_for_column(table, "time", "time_column", columns)
    return axes[0]


def _holds_stamps(table: Table, k: int) -> bool:
    cells = table.sample[k][::3] or [""]
    return 2 * sum(map(is_stamp, cells)) > len(cells)


def _rises(table: Table, k: int) -> bool:
    return bool(np.mean(np.diff(table.numbers(k).values, prepend=-np.inf) > 0) > 0.95)


def read_axis(table: Table, k: int, options: TraceOptions) -> Axis:
    title, reading = table.title(k), table.reading
    if options.time_format or k not in table.numeric or all(map(is_stamp, table.sample[k])):
        cells = table.cells(k)
        try:
            seconds, kind = parse_stamps(cells, options.time_format)
        except UnclearDatesError as dates:
            option = reading.option("time_format", "%d.%m.%Y %H:%M:%S")
            raise reading.error(f"cannot order the dates {dates}. Add, say, {option}.") from None
        unreadable = [
            n for n in np.flatnonzero(np.isnan(seconds)).tolist() if not is_missing(cells[n])
        ]
        if np.isnan(seconds).all():
            option = reading.option("time_format", "FORMAT")
            raise reading.error(
                f"{title} holds {cells[0]!r:.40}, which is no time we know. Add {option}."
            )
        if kind == "mm:ss" and re.search(r"h+:m+(?![m:])", table.names[k].text, re.IGNORECASE):
            seconds, kind = parse_stamps([f"{cell}:00" for cell in cells])[0], "hh:mm"
        return Axis(seconds, f"{title}, {kind}", k, tuple(unreadable))

    numbers = table.numbers(k)
    axis = Axis(numbers.values, title, k, tuple(numbers.unreadable))
    unit = given_unit(table, options.time_unit, "time", "time_unit") or table.names[k].unit("time")
    typed = set(numbers.units or ()) - {""}
    if len(typed) > 1:
        raise reading.error(f"{title} mixes units. Write all its times in one.")
    unit = unit or given_unit(table, next(iter(typed), None), "time", "time_unit")
    return _scaled(axis, unit) if unit else _without_unit(table, axis, options.rate)


def _scaled(axis: Axis, unit: Unit, assumption: str | None = None) -> Axis:
    values = _unwrapped(axis.seconds)
    wraps = "" if values is axis.seconds else ", wrapping round"
    seconds = (values - values[np.isnan(values).argmin()]) * unit.factor
    source = f"{axis.source}, in {unit.name}{wraps}"
    return replace(axis, seconds=seconds, source=source, assumption=assumption)


def _unwrapped(values: Floats) -> Floats:
    """A counter that returns to zero, just where one more step would have filled it."""
    back = np.flatnonzero(values[1:] < values[:-1])
    if len(back) and np.nanmin(values) >= 0:
        step = typical_step(values)
        for period in (period for period in WRAPS if period > np.nanmax(values)):
            steps = values[back + 1] + period - values[back]
            if (steps < 5 * step).all() and period > 20 * step:
                return unwrap(values.copy(), period)
    return values


def _without_unit(table: Table, axis: Axis, rate: float | None) -> Axis:
    """The size of the numbers, or a given rate, may settle the unit. Otherwise we ask."""
    values = axis.seconds[~np.isnan(axis.seconds)]
    name, option = table.names[axis.column or 0], table.reading.option
    size, step = float(np.median(values[:20_000])) if len(values) else 0.0, typical_step(values)
    seconds, *fractions = units_of("time")[:4]
    if rate:
        fitting = [unit for unit in (seconds, *fractions) if 0.8 < step * unit.factor * rate < 1.25]
        if fitting and not name.suggests("frame"):
            return _scaled(axis, fitting[0])
        if (values % 1 == 0).all():
            return replace(axis, seconds=axis.seconds / rate, source=f"{axis.source}, in frames")
    if name.suggests("frame"):
        raise table.reading.error(f"{axis.source} counts frames. Add {option('rate', 'HZ')}.")

    if (packed := _packed_clock(axis.seconds, step)) is not None:
        return replace(axis, seconds=packed, source=f"{axis.source}, as hhmmss")
    if any(low < size < high for low, high in TICKS):
        return _scaled(axis, Unit("100 ns", 1e-7), f"Read {axis.source} as ticks of 100 ns.")
    for unit in fractions:
        if EPOCH[0] < size * unit.factor < EPOCH[1] and step * unit.factor >= 1e-4:
            return _scaled(axis, unit, f"Read {axis.source} as {unit.name} since 1970.")
    if 2e4 < size < 8e4 and 0 < step < 5e-4 and np.ptp(values) < 2:
        return _scaled(axis, Unit("days", DAY), f"Read {axis.source} as a spreadsheet's dates.")
    if len(values) >= MANY and step >= (20 if EPOCH[0] < size < EPOCH[1] else 8):
        likely = next((unit for unit in fractions if step * unit.factor <= 5), fractions[-1])
        raise table.reading.error(
            f"{axis.source} has no unit, and its steps of {step:g} are long for seconds. Add "
            f"{option('time_unit', likely.name)} or --time-unit s, or give the rate with --rate."
        )
    is_plain = name.is_just("time", "t") or EPOCH[0] < size < EPOCH[1]
    return _scaled(axis, seconds, None if is_plain else f"Read {axis.source} as seconds.")


def _packed_clock(values: Floats, step: float) -> Floats | None:
    """NMEA's 235959.9, perhaps after a date, gives itself away by jumping 40 at each minute."""
    if step > 20 or not (np.abs(np.diff(values[:20_000]) - 40 - step) < 0.5 * step).any():
        return None
    hours, minutes, seconds = values // 10_000 % 100, values // 100 % 100, values % 100
    if np.nanmax(seconds) >= 60 or np.nanmax(minutes) >= 60 or np.nanmax(hours) >= 24:
        return None
    return unwrap(3600 * hours + 60 * minutes + seconds, DAY) if len(values) >= MANY else None
