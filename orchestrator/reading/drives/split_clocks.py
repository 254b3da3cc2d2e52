"""Clocks that are spread over several columns."""

from dataclasses import replace

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import listed
from orchestrator.reading.drives.sampling import typical_step
from orchestrator.reading.drives.times import Axis
from orchestrator.reading.tables.numbers import is_missing
from orchestrator.reading.tables.stamps import DAY, UnclearDatesError, day_numbers, is_date, unwrap
from orchestrator.reading.tables.table import Table

# Each field's names, its length in seconds, and the value that it stays below.
_OF_DAY = (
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


def of_fields(table: Table, taken: list[int]) -> tuple[Axis, list[int]] | None:
    """Hours, minutes and seconds, or seconds and their fractions; and their columns."""

    def find(names: str, length: float, limit: float) -> dict[int, Floats]:
        for k, name in enumerate(table.names):
            if set(name.words[-1:]) & set(names.split()) and k in table.numeric and k not in taken:
                values = table.numbers(k).values
                is_whole = length == 1 or not (values % 1 > 0).any()
                if is_whole and not ((values < 0) | (values >= limit)).any():
                    return {k: length * values}
        return {}

    fields = [find(*field) for field in _OF_DAY[:1]]
    fields += [find(*field) for field in _OF_DAY[1:] if fields[0]]
    is_of_day = all(fields)
    for fraction in _FRACTIONS if is_of_day else _FRACTIONS[2:]:
        if found := find(*fraction):
            fields = [*(fields if is_of_day else [find(*_SECONDS)]), found]
            break
    if not all(fields):
        return None
    parts = {k: seconds for field in fields for k, seconds in field.items()}
    seconds, source = np.sum(list(parts.values()), axis=0), listed(map(table.label, parts))
    axis = Axis(
        unwrap(seconds, DAY), f"columns {source}", is_wall_clock=True, is_time_of_day=is_of_day
    )
    return axis, list(parts)


def with_dates(table: Table, axis: Axis) -> Axis:
    """A time of day, with the days that pass by a column of dates."""
    for k in range(len(table.names)):
        if k != axis.column and (day := _days(table, k)) is not None:
            known = np.flatnonzero(~np.isnan(axis.seconds + day))
            steps, passed = np.diff(axis.seconds[known]), np.diff(day[known])
            midnights = np.diff(axis.seconds[known] // DAY)
            # A local date may change under a clock in UTC, which then just runs on.
            runs_on = np.abs(steps) <= 3 * typical_step(axis.seconds)
            added = np.append(0, np.cumsum(np.where(runs_on, 0, passed - midnights)))
            seconds = np.full(len(day), np.nan)
            seconds[known] = axis.seconds[known] + DAY * added[: len(known)]
            source = f"{axis.source}, dated by {table.title(k)}"
            return replace(axis, seconds=seconds, source=source)
    return axis


def _days(table: Table, k: int) -> Floats | None:
    """Each row's day, if the column holds several dates. Those we cannot read count in order."""
    cells = table.sample[k]
    if not (2 * sum(map(is_date, cells)) > len(cells) or table.names[k].suggests("date")):
        return None
    dates, which = table.labels(k)
    if not 1 < len(dates) <= len(which) / 2:
        return None
    try:
        days = day_numbers([date for date in dates if is_date(date)] or [""])
    except UnclearDatesError:
        days = {}
    if len(days) < 2:
        days = {date: n for n, date in enumerate(dates) if not is_missing(date)}
    return np.array([days.get(date, np.nan) for date in dates], float)[which]
