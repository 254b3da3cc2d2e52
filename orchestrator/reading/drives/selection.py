"""Selects the rows of one drive of one vehicle from a table, and sorts them by time.

If the table seems to hold several vehicles or drives, the user is asked to choose one. Throughout,
`rows` is an array of row indices, and `k` is a column's index.
"""

from dataclasses import dataclass

import numpy as np

from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.repairs import time_outliers
from orchestrator.reading.drives.times import GAP, SAMPLE_ROWS, Axis, is_hand_written, typical_step
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import FileError, Reading, counted, listed
from orchestrator.reading.tables.numbers import Floats, Integers
from orchestrator.reading.tables.quantities import Quantity
from orchestrator.reading.tables.table import Table

MAX_SEARCHED_CELLS = 2_000_000
"""How many cells are searched for a column that tells recordings apart."""
SHORTEST_PAUSE = 60.0
"""In seconds. A gap separates two drives if it exceeds both this and all the recorded time."""


def select_rows(
    channel: Channel, axis: Axis, quantity: Quantity, options: TraceOptions
) -> Integers:
    """The rows of one drive of one vehicle, in order of time."""
    table, reading = channel.table, channel.table.reading
    values = quantity.values[0] if len(quantity.values) == 1 else quantity.values.sum(axis=0)
    samples = _Samples(table, axis.seconds, values, channel.columns)
    rows = samples.usable_rows([*quantity.unreadable, *axis.unreadable])
    if (
        not table.holds_breakpoints
        and (outliers := time_outliers(axis.seconds[rows], reading)).any()
    ):
        rows = rows[~outliers]
    if options.part is not None:
        parts = samples.parts(rows)
        if options.part > len(parts):
            option = reading.option("part", options.part)
            raise reading.error(f"holds {counted(len(parts), 'drive')}. Lower {option}.")
        rows = np.sort(parts[options.part - 1])
    if not reading.is_pinned:
        samples.check_one_vehicle(rows)
        if options.part is None:
            samples.check_no_restart(rows)
    rows = samples.in_order(rows)
    kept = _from_start_to_end(rows, axis.seconds, options, reading)
    if options.part is None and not table.holds_breakpoints:
        samples.check_no_pause(kept, rows)
    return kept


@dataclass(frozen=True)
class _Samples:
    """The time and the signal of each row of a table. Methods take the rows to look at."""

    table: Table
    time: Floats
    values: Floats
    columns: list[int]
    """The columns that the values come from."""

    def usable_rows(self, unreadable: list[int]) -> Integers:
        """The rows that have a time and a value. The `unreadable` ones have been noted already."""
        reading, usable = self.table.reading, ~(np.isnan(self.time) | np.isnan(self.values))
        missing = ~usable
        missing[unreadable] = False
        if missing.any():
            first = f"the first on {self.table.place(missing.argmax())}"
            reading.note(f"Dropped {counted(missing.sum(), 'row')} with a missing value, {first}.")
        if usable.sum() < 2:
            raise reading.error("has fewer than two rows with both a time and a value.")
        return np.flatnonzero(usable)

    def check_one_vehicle(self, rows: Integers) -> None:
        """Ask which vehicle, if a column names several and the drive jumps between them."""
        for k in vehicle_columns(self.table):
            changes = np.diff(self.table.categories(k)[1][rows]) != 0
            steps, jumps = np.diff(self.time[rows]), np.abs(np.diff(self.values[rows]))
            if not changes.any():
                continue
            if changes.mean() > 0.5 or steps[changes].min() < 0:
                raise ask_for_vehicle(self.table, k)
            if self.table.reading.trusts():  # the user gave --trust
                self.table.reading.note(f"Read as one drive, though {self.table.title(k)} changes.")
            elif (
                steps[changes].min() == 0
                or steps[changes].max() > GAP * typical_step(self.time[rows])
                or jumps[changes].max() > 3 * np.percentile(jumps[~changes], 99) + 0.05
            ):
                raise ask_for_vehicle(self.table, k, " (--trust reads them as one drive)")

    def parts(self, rows: Integers) -> list[Integers]:
        """The rows of each drive, between restarts of the clock and long pauses."""
        return [part for run in self._between_restarts(rows) for part in self._between_pauses(run)]

    def check_no_restart(self, rows: Integers) -> None:
        """Ask which drive, if time starts over."""
        if len(runs := self._between_restarts(rows)) > 1:
            problem = f"holds several drives: time goes back on {self.table.place(runs[1][0])}"
            raise self._ask_for_part(self.parts(rows), problem)

    def check_no_pause(self, rows: Integers, all_rows: Integers) -> None:
        """Ask which drive, if there is a pause in the `rows`, which were cut from `all_rows`."""
        if len(parts := self._between_pauses(rows)) > 1 and not self.table.reading.options.trust:
            start, end = self.time[[parts[0][-1], parts[1][0]]] - self.time[all_rows[0]]
            pause = f"has no samples for {end - start:g} s from t = {start:g} s"
            parts = self._between_pauses(all_rows)
            count = "two" if len(parts) == 2 else "several"
            raise self._ask_for_part(parts, f"{pause}, so it may be {count} drives")

    def in_order(self, rows: Integers) -> Integers:
        """Sort the rows by time. Refuse if that would interleave several recordings."""
        time, values, reading = self.time, self.values, self.table.reading
        times = time if len(rows) == len(time) else time[rows]
        if (times[1:] > times[:-1]).all():
            if not reading.is_pinned and _seem_interleaved(values[rows]):
                self._check_not_interleaved(rows)
            return rows
        steps = np.diff(times)
        backward = rows[1:][steps < 0]
        newest_first = len(backward) and (steps <= 0).all()
        ordered = rows[::-1] if newest_first else rows[np.argsort(times, kind="stable")]
        if not reading.is_pinned and _seem_interleaved(values[ordered]):
            self._check_not_interleaved(ordered)
            rougher = _total_variation(values[ordered]) > 3 * _total_variation(values[rows])
            if rougher or _equal_times_conflict(time[ordered], values[ordered]):
                evidence = "rows share their times"
                if rougher:
                    evidence = f"time goes back on {self.table.place(backward[0])}"
                raise reading.error(
                    f"seems to mix several recordings: {evidence}, and no column tells them apart. "
                    "Split the file."
                )
        if len(backward):
            often = f"{counted(len(backward), 'time')}, first on {self.table.place(backward[0])}"
            reading.note(f"Sorted the rows, whose time goes back {often}.")
        return ordered

    def _between_restarts(self, rows: Integers) -> list[Integers]:
        """Split the rows where time restarts, unless sorting them gives one smooth drive."""
        time = self.time if len(rows) == len(self.time) else self.time[rows]
        back = np.flatnonzero(time[1:] < time[:-1]) + 1
        if not 0 < len(back) <= len(rows) / 4:
            return [rows]
        back = back[(back >= 3) & (back <= len(rows) - 3)]
        back = back[time[back + 1] < time[back - 2]]  # or else one stamp is out of place
        segments = np.split(time, back)
        spans = np.array([run[-1] - run[0] for run in segments])
        back = back[time[back - 1] - time[back] > 0.5 * np.minimum(spans[:-1], spans[1:])]
        order = np.argsort(time, kind="stable")
        joins = np.diff(np.searchsorted(back, order, "right")) != 0
        has_no_gap = np.diff(time[order])[joins].max(initial=0) <= GAP * typical_step(time)
        values = self.values[rows]
        variation_unsorted = sum(map(_total_variation, np.split(values, back)))
        is_as_smooth = _total_variation(values[order]) <= 1.5 * variation_unsorted + 1
        is_shuffled = len(back) > len(rows) / 8 + 1
        return [rows] if (has_no_gap and is_as_smooth) or is_shuffled else np.split(rows, back)

    def _between_pauses(self, rows: Integers) -> list[Integers]:
        time = self.time[rows]
        if (time[1:] < time[:-1]).any():
            rows = rows[np.argsort(time, kind="stable")]
            time = self.time[rows]
        steps = np.diff(time)
        if steps.max(initial=0) <= SHORTEST_PAUSE or is_hand_written(time):
            return [rows]
        is_gap = steps > GAP * typical_step(time)
        pauses = is_gap & (steps > max(SHORTEST_PAUSE, steps[~is_gap].sum()))
        return np.split(rows, np.flatnonzero(pauses) + 1)

    def _ask_for_part(self, parts: list[Integers], problem: str) -> FileError:
        """Ask the user to choose a part: by a column that labels the parts, or else by number."""
        table, reading = self.table, self.table.reading
        sizes = [f"{len(part)} samples over {np.ptp(self.time[part]):g} s" for part in parts]
        for k in self._label_columns():
            labels, codes = table.categories(k)
            names = [labels[codes[part[0]]] for part in parts if np.ptp(codes[part]) == 0]
            if len(set(names)) == len(parts) and all(names):
                choices = listed(
                    f"{label} ({size})" for label, size in zip(names, sizes, strict=True)
                )
                return table.ask_which_rows(f"{problem}; {table.title(k)} has {choices}", k, names)
        choices = listed(f"{n} ({size})" for n, size in enumerate(sizes, 1))
        numbers = [n for n, part in enumerate(parts, 1) if len(part) > 3] or [1]
        return reading.ask_which(f"{problem}; its parts are {choices}", "part", numbers)

    def _label_columns(self) -> list[int]:
        most = min(len(self.table.names), 60, MAX_SEARCHED_CELLS // len(self.table.body))
        return [k for k in range(most) if k not in self.columns]

    def _check_not_interleaved(self, rows: Integers) -> None:
        """Ask which vehicle, if a column's labels split the rows into smoother series."""
        time, values = self.time[rows], self.values[rows]
        for k in self._label_columns():
            if len(set(self.table.sample[k])) > max(8, len(self.table.sample[k]) / 2):
                continue
            groups = self.table.categories(k)[1][rows]
            count = len(np.unique(groups))
            if 1 < count <= len(rows) / 4 and np.count_nonzero(np.diff(groups)) > 3 * count:
                order = np.argsort(groups, kind="stable")
                within = np.diff(groups[order]) == 0
                steps = np.diff(time[order])[within]
                low, usual, high = np.percentile(steps, [5, 50, 90])
                regular = low > 0 and high < 1.5 * usual
                variation = np.abs(np.diff(values[order]))[within].sum()
                if regular and variation < 0.7 * _total_variation(values):
                    raise ask_for_vehicle(self.table, k)


def vehicle_columns(table: Table) -> list[int]:
    """The columns that name several vehicles, leaving out any that only numbers the rows."""
    named = (k for k, name in enumerate(table.names) if name.names_a_vehicle)
    several = (k for k in named if 1 < len(_vehicles(table, k)) <= len(table.body) / 2)
    return [k for k in several if not _is_quantity(table, k)]


def _is_quantity(table: Table, k: int) -> bool:
    """Whether most values are fractions that occur once, as in an interpolated column."""
    if k not in table.numeric:
        return False
    values, counts = np.unique(table.values(k), return_counts=True)
    return bool(np.mean((counts == 1) & (values % 1 > 0)) > 0.9)


def _vehicles(table: Table, k: int) -> list[str]:
    return [cell for cell in dict.fromkeys(table.cells(k)) if cell and cell != table.names[k].text]


def ask_for_vehicle(table: Table, k: int, hint: str = "") -> FileError:
    """Ask which of the values in a column is the vehicle to follow."""
    labels = _vehicles(table, k) or [""]
    problem = f"holds several vehicles or drives; {table.title(k)} has {listed(labels)}{hint}"
    return table.ask_which_rows(problem, k, labels)


def _seem_interleaved(values: Floats) -> bool:
    """Whether values a few rows apart are as close as neighbours, as in interleaved series."""
    values = values[: 10 * SAMPLE_ROWS]
    lags = range(1, min(9, len(values) // 2 + 1))
    differences = [float(np.abs(values[lag:] - values[:-lag]).mean()) for lag in lags]
    return len(differences) > 1 and differences[0] > 0.7 * min(differences[1:])


def _total_variation(values: Floats) -> float:
    """The total variation of the values."""
    return float(np.abs(np.diff(values)).sum())


def _equal_times_conflict(time: Floats, values: Floats) -> bool:
    """Whether rows with the same time differ far more than rows with neighbouring times do."""
    within = np.abs(np.diff(values))[np.diff(time) == 0]
    firsts = values[np.diff(time, prepend=-np.inf) > 0]
    if len(within) < len(time) / 4 or len(firsts) < 2:
        return False
    return bool(np.median(within) > max(0.1, 3 * np.median(np.abs(np.diff(firsts)))))


def _from_start_to_end(
    rows: Integers, seconds: Floats, options: TraceOptions, reading: Reading
) -> Integers:
    """The rows between the options `start` and `end`, which count from the first row's time."""
    if options.start is None and options.end is None:
        return rows
    time = (seconds[rows] - seconds[rows[0]]).round(6)
    kept = rows[(time >= (options.start or 0)) & (time <= (options.end or np.inf))]
    if len(kept) < 2:
        raise reading.error(
            f"has fewer than two samples between {reading.option('start')} and --end. They count "
            f"from its first sample, and it lasts {time[-1]:g} s."
        )
    return np.asarray(kept)
