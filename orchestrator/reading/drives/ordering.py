"""Puts rows in order of time, and refuses rows that come from several vehicles or drives."""

import numpy as np

from network.units import Floats, Integers
from orchestrator.errors import InputError
from orchestrator.reading.context import counted, listed
from orchestrator.reading.tables.table import Table

MOST_SEARCHED = 2_000_000
"""The cells that are searched for a column that tells recordings apart."""


def check_one_vehicle(table: Table) -> None:
    for k, name in enumerate(table.names):
        if name.names_a_vehicle:
            labels = [cell for cell in dict.fromkeys(table.cells(k)) if cell and cell != name.text]
            if 1 < len(labels) <= len(table.body) / 2:  # more are the numbers of the rows
                raise _ask_for_vehicle(table, k, labels)


def in_order(table: Table, rows: Integers, time: Floats, values: Floats) -> Integers:
    times = time if len(rows) == len(time) else time[rows]
    if (times[1:] > times[:-1]).all():
        _check_not_interleaved(table, rows, times, values)
        return rows
    steps = np.diff(times)
    backward = table.body.lines[rows[1:][steps < 0]]
    newest_first = len(backward) and (steps <= 0).all()
    ordered = rows[::-1] if newest_first else rows[np.argsort(time[rows], kind="stable")]
    if _zigzags(values[ordered]):
        _look_for_label(table, ordered, time[ordered], values[ordered])
        rougher = _roughness(values[ordered]) > 3 * _roughness(values[rows])
        if rougher or _conflict(time[ordered], values[ordered]):
            sign = f"time goes back on line {backward[0]}" if rougher else "rows share their times"
            raise table.reading.error(
                f"seems to mix several recordings: {sign}. Select one with "
                f"{table.reading.option('where', 'COLUMN=VALUE')}, or split the file."
            )
    if len(backward):
        often = f"{counted(len(backward), 'time')}, first on line {backward[0]}"
        table.reading.note(f"Sorted the rows, whose time goes back {often}.")
    return ordered


def _check_not_interleaved(table: Table, rows: Integers, time: Floats, values: Floats) -> None:
    """Rows that take turns are more like the one a few rows on than like their neighbour."""
    glance = values[rows[:2000]]
    if len(glance) < 20:
        return
    unlike = [float(np.median(np.abs(glance[lag:] - glance[:-lag]))) for lag in range(1, 9)]
    if unlike[0] > max(0.05, 2 * min(unlike[1:])):
        _look_for_label(table, rows, time, values[rows])


def _roughness(values: Floats) -> float:
    return float(np.abs(np.diff(values)).sum())


def _zigzags(values: Floats) -> bool:
    change = np.diff(values)
    change = change[change != 0]
    return int(np.count_nonzero(change[:-1] * change[1:] < 0)) >= 8


def _conflict(time: Floats, values: Floats) -> bool:
    """Throughout, rows of one stamp differ far more than those of neighbouring stamps do."""
    within = np.abs(np.diff(values))[np.diff(time) == 0]
    firsts = values[np.diff(time, prepend=-np.inf) > 0]
    if len(within) < len(time) / 4 or len(firsts) < 2:
        return False
    return bool(np.median(within) > max(0.1, 3 * np.median(np.abs(np.diff(firsts)))))


def _look_for_label(table: Table, rows: Integers, time: Floats, values: Floats) -> None:
    """A column whose few values alternate, and split the rows into smoother, regular recordings."""
    for k in range(min(len(table.names), 60, MOST_SEARCHED // len(table.body))):
        labels, groups = np.unique(np.array(table.cells(k), object)[rows], return_inverse=True)
        if 1 < len(labels) <= len(rows) / 5 and np.count_nonzero(np.diff(groups)) > 4 * len(labels):
            order = np.argsort(groups, kind="stable")
            within = np.diff(groups[order]) == 0
            steps = np.diff(time[order])[within]
            regular = steps.min() > 0 and np.percentile(steps, 90) < 1.5 * np.median(steps)
            if regular and np.abs(np.diff(values[order]))[within].sum() < 0.7 * _roughness(values):
                raise _ask_for_vehicle(table, k, list(labels))


def _ask_for_vehicle(table: Table, k: int, labels: list[str]) -> InputError:
    option = table.reading.option("where", f"{table.label(k)}={labels[0]}")
    return table.reading.error(
        f"holds several vehicles or drives; {table.title(k)} has {listed(labels)}. "
        f"Choose one, as in {option}."
    )
