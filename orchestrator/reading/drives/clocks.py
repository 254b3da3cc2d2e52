"""Chooses a table's time axis. Every clock and date in the table has its say."""

from dataclasses import dataclass, replace

import numpy as np

from network.units import Floats
from orchestrator.reading.context import Blank, FileError, listed
from orchestrator.reading.drives.sampling import SAMPLE, typical_step
from orchestrator.reading.drives.times import Axis, read_axis
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.tables.numbers import is_missing
from orchestrator.reading.tables.quantities import ask_for_column
from orchestrator.reading.tables.stamps import (
    DAY,
    UnclearDatesError,
    day_numbers,
    is_date,
    is_stamp,
    unwrap,
)
from orchestrator.reading.tables.table import Table

_CLOCK_FIELDS = {
    3600.0: ("hour", "hours", "hh", "hr"),
    60.0: ("minute", "minutes", "min", "mm"),
    1.0: ("second", "seconds", "sec", "ss"),
    1e-3: ("millisecond", "milliseconds", "ms", "msec"),
}
_SPLIT_SECONDS = ("sec", "secs"), ("nsec", "nsecs", "nanosec")


@dataclass(frozen=True)
class Clocks:
    """The search for the time of a signal that stands in the `taken` columns of a table."""

    table: Table
    options: TraceOptions
    taken: list[int]
    least_duration: float
    """The seconds that a car would need for the changes of speed in the signal."""

    def axis(self) -> Axis:
        """The column that the user named, or the one on which the table's clocks agree."""
        table, options = self.table, self.options
        if options.time_column is not None:
            axis = self._read(table.find(options.time_column))
        else:
            axis = self._of_fields() or self._discover()
        if axis.column is not None:
            table.account_for(axis.column, list(axis.unreadable))
        if axis.assumption:
            table.reading.note(axis.assumption)
        step = typical_step(axis.seconds)
        if options.rate and step and not 0.5 < step * options.rate < 2 and not axis.counts_frames:
            raise table.reading.error(
                f"{axis.source} gives {1 / step:.3g} Hz, and not {options.rate:g}. "
                f"Leave out {table.reading.option('rate')}."
            )
        return _with_dates(table, axis) if axis.is_time_of_day else axis

    def _read(self, k: int) -> Axis:
        return read_axis(self.table, k, self.options, self.least_duration)

    def _of_fields(self) -> Axis | None:
        """A clock in several columns: hours, minutes and seconds, or seconds and nanoseconds."""
        table = self.table

        def column(words: tuple[str, ...]) -> int | None:
            named = (k for k in table.numeric if table.names[k].words[-1:] in ([w] for w in words))
            return next(
                (
                    k
                    for k in named
                    if len(table.names[k].words) <= (4 if words in _SPLIT_SECONDS else 2)
                    and k not in self.taken
                ),
                None,
            )

        fields = {
            size: k for size, words in _CLOCK_FIELDS.items() if (k := column(words)) is not None
        }
        whole, nano = map(column, _SPLIT_SECONDS)
        if is_of_day := fields.keys() >= {3600, 60, 1}:
            parts = {size: table.numbers(k).values for size, k in fields.items()}
            if any((parts[size] >= most).any() for size, most in ((3600, 24), (60, 60), (1, 61))):
                return None
            if any((parts[size] % 1 > 0).any() for size in (3600, 60)):
                return None  # the same time in several units
            if (parts.get(1e-3, np.zeros(1)) >= 1000).any():
                del fields[1e-3]
        elif (
            whole is not None and nano is not None and not (table.numbers(nano).values >= 1e9).any()
        ):
            fields = {1.0: whole, 1e-9: nano}
        else:
            return None
        seconds = np.sum([size * table.numbers(k).values for size, k in fields.items()], axis=0)
        source = f"columns {listed(map(table.label, fields.values()))}"
        return Axis(unwrap(seconds, DAY), source, is_wall_clock=True, is_time_of_day=is_of_day)

    def _discover(self) -> Axis:
        table, rate = self.table, self.options.rate
        named = [k for k in table.with_role("time") if k in table.numeric or self._is_sparse(k)]
        columns = [k for k in range(len(table.names)) if k in named or _holds_stamps(table, k)]
        columns = [k for k in columns if k not in self.taken]
        frames = [k for k in table.with_role("frame") if k in table.numeric and _varies(table, k)]
        if frames or rate or len(columns) > 1:
            columns = [k for k in columns if _varies(table, k)]
        if frames and (rate or not columns):
            if len(frames) > 1:
                raise ask_for_column(table, "frame number", "time_column", frames)
            return self._read(frames[0])
        if not columns and not rate and not table.has_header:
            columns = self._rising()
        if not columns:
            return self._of_rows()
        axis = self._read(columns[0]) if len(columns) == 1 else self._agreed(columns)
        self._check_fine_enough(axis)
        return axis

    def _is_sparse(self, k: int) -> bool:
        return self.table.names[k].role == "time" and all(map(is_missing, self.table.sample[k]))

    def _rising(self) -> list[int]:
        return [k for k in self.table.numeric if k not in self.taken and self.table.rises(k)]

    def _of_rows(self) -> Axis:
        """Rows at the given rate, unless they say that they last for different times."""
        table, reading = self.table, self.table.reading
        for k in table.with_role("duration"):
            if k in table.numeric and _varies(table, k) and not table.rises(k):
                raise reading.error(
                    f"has no column of times, and its rows differ in {table.title(k)}. "
                    "As segments, they need a start speed and an end speed each."
                )
        if rate := self.options.rate:
            seconds = np.arange(len(table.body), dtype=float) / rate
            return Axis(seconds, "the order of the rows", is_row_order=True)
        problem = (
            f"has no column of times. Give the sampling rate with {reading.option('rate', 'HZ')}"
        )
        if rising := list(map(table.label, self._rising())):
            problem += (
                f"; or, if it is {listed(rising)}, add {reading.option('time_column', 'COLUMN')}"
            )
        raise reading.error(f"{problem}.", {"rate": Blank("HZ", 10.0)})

    def _agreed(self, columns: list[int]) -> Axis:
        """The finest of several clocks, if those that matter keep the same pace."""
        axes, errors = [], []
        for k in columns:
            try:
                axes.append(self._read(k))
            except FileError as error:
                errors.append(error)
        ticks = {axis.column: _ticks(axis) for axis in axes}
        if not axes or (errors and max(ticks.values()) < 0.1 * len(self.table.body)):
            raise ask_for_column(self.table, "time", "time_column", columns)
        sure = [axis for axis in axes if not axis.is_guessed and ticks[axis.column] >= 5]
        # A clock without a unit that runs a thousand times too fast is only in another unit.
        axes = [a for a in axes if not (a.is_guessed and any(_pace(a, b) > 500 for b in sure))]
        finest = [
            axis for axis in axes if ticks[axis.column] >= 0.9 * max(ticks[a.column] for a in axes)
        ]
        plain = [axis for axis in finest if self._is_plain(axis)]
        rivals = [*plain, *(axis for axis in finest if axis.is_wall_clock)] or finest
        coarse = [axis for axis in sure if axis.is_wall_clock]
        for others, tolerance in ((rivals, 0.05), (coarse, 0.3)):
            for other in others:
                slack = tolerance + 2 / max(1, ticks[other.column] - 1) * (other not in finest)
                if abs(_pace(rivals[0], other) - 1) > slack:
                    raise self._ask_which(rivals[0], other)
        return rivals[0]

    def _is_plain(self, axis: Axis) -> bool:
        return self.table.names[axis.column or 0].words == ["time"]

    def _ask_which(self, *axes: Axis) -> FileError:
        labels = [self.table.label(axis.column or 0) for axis in axes]
        spans = (np.nanmax(axis.seconds) - np.nanmin(axis.seconds) for axis in axes)
        told = " and ".join(
            f"{span:.4g} s by {label}" for span, label in zip(spans, labels, strict=True)
        )
        option = self.table.reading.option("time_column", "COLUMN")
        problem = f"its clocks disagree: it lasts {told}. Choose one with {option}."
        return self.table.reading.error(problem, {"time_column": Blank("COLUMN", labels[0])})

    def _check_fine_enough(self, axis: Axis) -> None:
        """A counter of minutes may be named as a time, while the true clock is not."""
        table, reading = self.table, self.table.reading
        is_doubtful = axis.is_guessed and not table.names[axis.column or 0].is_just("time", "t")
        is_slow = typical_step(axis.seconds) >= 10
        if not (is_doubtful or is_slow) or not 1 < _ticks(axis) < len(table.body) / 2:
            return
        rivals = [table.label(k) for k in self._rising() if _is_steady(table.numbers(k).values)]
        if rivals and not reading.options.trust:
            slow = f"{table.title(axis.column or 0)} stands still from row to row"
            problem = f"{slow}, so the time may rather be {listed(rivals)}"
            raise reading.choice(problem, "time_column", rivals)


def _holds_stamps(table: Table, k: int) -> bool:
    cells = [cell for cell in table.sample[k][::3] if cell.strip()] or [""]
    return 2 * sum(map(is_stamp, cells)) > len(cells)


def _varies(table: Table, k: int) -> bool:
    return len(set(table.sample[k])) > 1 or len(set(table.cells(k))) > 1


def _ticks(axis: Axis) -> int:
    """How many distinct times it shows."""
    known = axis.seconds[~np.isnan(axis.seconds)]
    return len(known) if (known[1:] > known[:-1]).all() else len(np.unique(known))


def _is_steady(values: Floats) -> bool:
    """It rises as a clock does, and not by one a row as the rows' numbers do."""
    steps = np.diff(values[~np.isnan(values)][:SAMPLE])
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.5 * usual) > 0.8 and not (steps == 1).all())


def _pace(one: Axis, other: Axis) -> float:
    """How much faster the one runs. The ends are left out, where stale stamps lie."""
    both = np.flatnonzero(~np.isnan(one.seconds + other.seconds))
    both = both[:: len(both) // SAMPLE + 1]
    if len(both) < 2:
        return 1.0
    mine, theirs = (np.ptp(np.percentile(axis.seconds[both], [5, 95])) for axis in (one, other))
    return float(mine / theirs) if theirs > 0 else 1.0


def _with_dates(table: Table, axis: Axis) -> Axis:
    """A time of day, with the days that pass by a column of dates."""
    for k, cells in enumerate(table.sample):
        is_dated = 2 * sum(map(is_date, cells)) > len(cells) or table.names[k].suggests("date")
        if k == axis.column or not is_dated or not _varies(table, k):
            continue
        dates, which = table.labels(k)
        if len(dates) > len(which) / 2:
            continue
        try:
            days = day_numbers([date for date in dates if is_date(date)] or [""])
        except UnclearDatesError:
            days = {}
        unread = (np.nan if is_missing(date) else n for n, date in enumerate(dates))
        day = np.array([days.get(d, np.nan) for d in dates] if len(days) > 1 else list(unread))[
            which
        ]
        known = np.flatnonzero(~np.isnan(axis.seconds + day))
        steps, passed = np.diff(axis.seconds[known]), np.diff(day[known])
        midnights = np.diff(axis.seconds[known] // DAY)
        # A local date may change under a clock in UTC, which then just runs on.
        runs_on = (np.abs(passed) <= 1) & (np.abs(steps) <= 2 * typical_step(axis.seconds))
        seconds = np.full(len(day), np.nan)
        added = np.cumsum(np.where(runs_on, 0, passed - midnights))
        seconds[known] = axis.seconds[known] + DAY * np.append(0, added)[: len(known)]
        return replace(axis, seconds=seconds, source=f"{axis.source}, dated by {table.title(k)}")
    return axis
