"""Chooses a drive's time axis among a table's clocks.

A clock is a column of times, or several columns such as hours, minutes and seconds. A wall clock
gives the date or the time of day. The module `times` reads a single column. Throughout, `k` is a
column's index.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.reading.drives.times import SAMPLE_ROWS, Axis, read_axis, typical_step
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import FileError, Placeholder, listed
from orchestrator.reading.tables.numbers import Floats, is_missing, without_nans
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

MAX_ROWS_PER_SECOND = 50
"""If more rows than this share each value of a clock with no unit, it may count minutes."""

# Each field's names, its length in seconds, and the value that it stays below.
_TIME_OF_DAY = (
    ("hour hours hh hr", 3600, 24),
    ("minute minutes min mm", 60, 60),
    ("second seconds sec ss", 1, 61),
)
_FRACTIONS = (
    ("centisecond centiseconds", 1e-2, 100),
    ("millisecond milliseconds ms msec", 1e-3, 1000),
    ("usec microsecond microseconds", 1e-6, 1e6),
    ("nsec nsecs nanosec", 1e-9, 1e9),
)
_SECONDS = ("sec secs", 1, np.inf)


@dataclass(frozen=True)
class ClockFinder:
    """Finds the time axis of a table. The `excluded` columns hold the signal."""

    table: Table
    options: TraceOptions
    excluded: list[int]
    least_duration: float
    """The least time, in seconds, that a car would need for the signal's changes of speed."""

    def axis(self) -> Axis:
        """The time axis: the column that the user named, or else the best of the table's clocks."""
        table, options = self.table, self.options
        if options.time_column is not None:
            axis = self._read(table.find(options.time_column))
        else:
            axis = self._find()
        if axis.column is not None:
            table.note_unreadable(axis.column, list(axis.unreadable))
        if axis.assumption:
            table.reading.note(axis.assumption)
        step = typical_step(axis.seconds)
        if options.rate and step and not 0.5 < step * options.rate < 2 and not axis.counts_frames:
            raise table.reading.error(
                f"{axis.source} gives {1 / step:.3g} Hz, and not {options.rate:g}. "
                f"Leave out {table.reading.option('rate')}."
            )
        is_dated = axis.is_time_of_day and table.reading.edition > 1
        return _with_dates(table, axis) if is_dated else axis

    def _read(self, k: int) -> Axis:
        return read_axis(self.table, k, self.options, self.least_duration)

    def _find(self) -> Axis:
        table, rate = self.table, self.options.rate
        named = [k for k in table.with_role("time") if k in table.numeric or self._is_sparse(k)]
        columns = [k for k in table.columns if k in named or _holds_stamps(table, k)]
        columns = [k for k in columns if k not in self.excluded]
        if table.reading.edition > 1 and (split := _split_clock(table, self.excluded)):
            return self._finer_of(*split, columns)
        frames = [k for k in table.numeric_with_role("frame") if _varies(table, k)]
        if frames or rate or len(columns) > 1:
            columns = [k for k in columns if _varies(table, k)]
        if frames and (rate or not columns):
            if len(frames) > 1:
                raise ask_for_column(table, "frame", "time_column", frames)
            return self._read(frames[0])
        if not columns and not rate and not table.has_header:
            columns = self._rising_columns()
        if not columns:
            return self._from_row_order()
        axis = self._read(columns[0]) if len(columns) == 1 else self._best_clock(columns)
        self._check_fine_enough(axis)
        return axis

    def _finer_of(self, axis: Axis, fields: list[int], columns: list[int]) -> Axis:
        """The finer of `axis`, a clock split over the columns `fields`, and the other clocks."""
        with suppress(FileError):
            if others := [k for k in columns if k not in fields]:
                return max(self._best_clock(others), axis, key=lambda clock: clock.time_count)
        return axis

    def _is_sparse(self, k: int) -> bool:
        """Whether the format marks the column as a time, though the sampled rows have none."""
        return self.table.names[k].role == "time" and self.table.is_blank(k)

    def _rising_columns(self) -> list[int]:
        return [k for k in self.table.numeric if k not in self.excluded and self.table.is_rising(k)]

    def _from_row_order(self) -> Axis:
        """Times from the order of the rows and `--rate`, for a table with no clock."""
        table, reading = self.table, self.table.reading
        for k in () if reading.is_pinned else table.with_role("duration"):
            if k in table.numeric and _varies(table, k) and not table.is_rising(k):
                raise reading.error(
                    f"has no column of times, and its rows differ in {table.title(k)}. "
                    "As segments, they need a start speed and an end speed each."
                )
        if rate := self.options.rate:
            seconds = np.arange(len(table.body), dtype=float) / rate
            return Axis(seconds, "the order of the rows", is_row_order=True)
        option = reading.option("rate", "HZ")
        if candidates := self._clock_like_labels():
            raise reading.error(
                f"has no column named as the time; it may be {listed(candidates)}. Name it with "
                f"{reading.option('time_column', 'COLUMN')}, or else give the rate with {option}.",
                {"time_column": Placeholder("COLUMN", candidates[0])},
            )
        problem = f"has no column of times. Give the sampling rate with {option}"
        if counters := table.listing(self._rising_columns()):
            problem += f"; or, if it is {counters}, add {reading.option('time_column', 'COLUMN')}"
        raise reading.error(f"{problem}.", {"rate": Placeholder("HZ", 10.0)})

    def _clock_like_labels(self) -> list[str]:
        """The labels of the columns that rise as a clock does."""
        table = self.table
        return [table.label(k) for k in self._rising_columns() if _rises_evenly(table.values(k))]

    def _best_clock(self, columns: list[int]) -> Axis:
        """The finest of several clocks. Ask the user if the main ones run at different rates."""
        axes = []
        for k in columns:
            with suppress(FileError):
                axes.append(self._read(k))
        if self.table.reading.edition == 1 and axes:
            return max(_nearly_finest(axes), key=self._is_named_time)
        known = [axis for axis in axes if not axis.is_guessed and axis.time_count >= 5]
        wall_clocks = [axis for axis in known if axis.is_wall_clock]
        # A clock that we could not read may be the true one, unless there is a wall clock.
        if len(axes) < len(columns) and not wall_clocks and not any(map(self._is_named_time, axes)):
            raise ask_for_column(self.table, "time", "time_column", columns)
        # A clock without a unit that runs a thousand times too fast is only in another unit.
        axes = [
            a for a in axes if not (a.is_guessed and any(_rate_ratio(a, b) > 500 for b in known))
        ]
        finest = sorted(_nearly_finest(axes), key=lambda axis: -axis.time_count)
        best = [*filter(self._is_named_time, finest), *(a for a in finest if a.is_wall_clock)]
        best = best or finest
        tolerances = {axis: 0.3 + 2 / axis.time_count for axis in wall_clocks}
        tolerances |= dict.fromkeys(best, 0.05)
        for other, tolerance in tolerances.items():
            if abs(_rate_ratio(best[0], other) - 1) > tolerance:
                raise self._ask_which(best[0], other)
        return best[0]

    def _is_named_time(self, axis: Axis) -> bool:
        return self.table.names[axis.column or 0].words == ["time"]

    def _ask_which(self, *axes: Axis) -> FileError:
        labels = [self.table.label(axis.column or 0) for axis in axes]
        spans = (np.nanmax(axis.seconds) - np.nanmin(axis.seconds) for axis in axes)
        lengths = " and ".join(map("{:.4g} s by {}".format, spans, labels))
        option = self.table.reading.option("time_column", "COLUMN")
        problem = f"its clocks disagree: it lasts {lengths}. Choose one with {option}."
        if not self.table.has_header:
            problem = f"several columns rise, and it lasts {lengths}. Name the time with {option}."
        return self.table.reading.error(problem, {"time_column": Placeholder("COLUMN", labels[0])})

    def _check_fine_enough(self, axis: Axis) -> None:
        """Ask about a coarse clock, such as a counter of minutes, where a finer one may exist."""
        table, reading = self.table, self.table.reading
        is_unit_unknown = axis.is_guessed and not table.names[axis.column or 0].is_only("time", "t")
        is_coarse = typical_step(axis.seconds) >= 10
        if not (is_unit_unknown or is_coarse) or not 1 < axis.time_count < len(table.body) / 2:
            return
        if reading.trusts("time_unit", "sheet"):  # --trust, or one of these is only a guess
            return
        coarse = f"{table.title(axis.column or 0)} stands still from row to row"
        others = (k for k in table.numeric if k not in (axis.column, *self.excluded))
        finer = (table.label(k) for k in others if _is_finer_clock(table.values(k), axis))
        if candidates := self._clock_like_labels() or list(finer):
            problem = f"{coarse}, so the time may rather be {listed(candidates)}"
            raise reading.ask_which(problem, "time_column", candidates)
        if is_unit_unknown and len(table.body) > MAX_ROWS_PER_SECOND * axis.time_count:
            raise reading.error(
                f"{coarse}, and has no unit. Add {reading.option('time_unit', 'TIME_UNIT')}, such "
                "as s or min; or name a finer clock with --time.",
                {"time_unit": Placeholder("TIME_UNIT", "s")},
            )


def _nearly_finest(axes: list[Axis]) -> list[Axis]:
    return [axis for axis in axes if axis.time_count >= 0.9 * max(a.time_count for a in axes)]


def _holds_stamps(table: Table, k: int) -> bool:
    cells = [cell for cell in table.sample[k][::3] if cell.strip()] or [""]
    return 2 * sum(map(is_stamp, cells)) > len(cells)


def _varies(table: Table, k: int) -> bool:
    return len(set(table.sample[k])) > 1 or len(set(table.cells(k))) > 1


def _rises_evenly(values: Floats) -> bool:
    """Whether the values rise in even steps, as a clock does, and are not just row numbers."""
    steps = np.diff(without_nans(values)[:SAMPLE_ROWS])
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.5 * usual) > 0.8 and not (steps == 1).all())


def _is_finer_clock(values: Floats, axis: Axis) -> bool:
    """Whether the values are a clock that is finer than `axis`, though some rows share a value."""
    values = without_nans(values)
    steps = np.diff(values)
    if not 3 * axis.time_count < np.count_nonzero(steps) < len(steps) or (steps < 0).mean() > 0.01:
        return False
    return bool(np.corrcoef(values, np.arange(len(values)))[0, 1] > 0.999)


def _rate_ratio(one: Axis, other: Axis) -> float:
    """The rate of one clock over the other's, leaving out the ends, where times may be stale."""
    both = np.flatnonzero(~np.isnan(one.seconds + other.seconds))
    both = both[:: len(both) // SAMPLE_ROWS + 1]
    if len(both) < 2:
        return 1.0
    span, other_span = (np.ptp(np.percentile(axis.seconds[both], [5, 95])) for axis in (one, other))
    return float(span / other_span) if other_span > 0 else 1.0


def _split_clock(table: Table, excluded: list[int]) -> tuple[Axis, list[int]] | None:
    """The clock split into hours, minutes, seconds or fractions, and its columns; or None."""

    def find(names: str, length: float, limit: float) -> dict[int, Floats]:
        for k, name in enumerate(table.names):
            if (
                set(name.words[-1:]) & set(names.split())
                and k in table.numeric
                and k not in excluded
            ):
                values = table.values(k)
                is_whole = length == 1 or not (values % 1 > 0).any()
                if is_whole and not ((values < 0) | (values >= limit)).any():
                    return {k: length * values}
        return {}

    fields = [find(*field) for field in _TIME_OF_DAY[:1]]
    fields += [find(*field) for field in _TIME_OF_DAY[1:] if fields[0]]
    has_hours = all(fields)
    for fraction in _FRACTIONS if has_hours else _FRACTIONS[2:]:
        if found := find(*fraction):
            fields = [*(fields if has_hours else [find(*_SECONDS)]), found]
            break
    if not all(fields):
        return None
    parts = {k: seconds for field in fields for k, seconds in field.items()}
    seconds, source = np.sum(list(parts.values()), axis=0), table.listing(parts)
    axis = Axis(unwrap(seconds, DAY), f"columns {source}", is_wall_clock=True)
    return replace(axis, is_time_of_day=has_hours), list(parts)


def _with_dates(table: Table, axis: Axis) -> Axis:
    """Add to an axis of times of day the days that pass in a column of dates, if there is one."""
    for k in table.columns:
        if k != axis.column and (day := _days(table, k)) is not None:
            known = np.flatnonzero(~np.isnan(axis.seconds + day))
            steps, passed = np.diff(axis.seconds[known]), np.diff(day[known])
            midnights = np.diff(axis.seconds[known] // DAY)
            # A local date may change under a clock in UTC, which then just continues.
            continues = np.abs(steps) <= 3 * typical_step(axis.seconds)
            added = np.append(0, np.cumsum(np.where(continues, 0, passed - midnights)))
            seconds = np.full(len(day), np.nan)
            seconds[known] = axis.seconds[known] + DAY * added[: len(known)]
            source = f"{axis.source}, dated by {table.title(k)}"
            return replace(axis, seconds=seconds, source=source)
    return axis


def _days(table: Table, k: int) -> Floats | None:
    """Each row's day number, if column `k` has several dates. If unreadable, they are numbered."""
    cells = table.sample[k]
    if not (2 * sum(map(is_date, cells)) > len(cells) or table.names[k].suggests("date")):
        return None
    dates, codes = table.categories(k)
    if not 1 < len(dates) <= len(codes) / 2:
        return None
    try:
        days = day_numbers([date for date in dates if is_date(date)] or [""])
    except UnclearDatesError:
        days = {}
    if len(days) < 2:
        days = {date: n for n, date in enumerate(dates) if not is_missing(date)}
    return np.array([days.get(date, np.nan) for date in dates], float)[codes]
