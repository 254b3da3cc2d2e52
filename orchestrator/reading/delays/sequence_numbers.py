"""Finds the packets that a latency log lost, from the gaps in its sequence numbers.

A flow is a series of packets with its own sequence numbers. Throughout, `samples` are the delays in
seconds of the table's `rows`, and `k` is a column's index.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re
from typing import NamedTuple

import numpy as np

from orchestrator.reading.delays.columns import sequence_columns
from orchestrator.reading.delays.counters import longest_span, period_of, unwrap_by_clock
from orchestrator.reading.source import FileError, counted
from orchestrator.reading.tables.numbers import SECOND, SUBSECONDS, Floats, Integers
from orchestrator.reading.tables.stamps import UnclearDatesError, is_stamp, parse_stamps, unwrap
from orchestrator.reading.tables.table import Table

MAX_LABEL_COLUMNS = 30
"""How many columns are tried as the label that tells flows apart."""

_MAY_NUMBER_PACKETS = re.compile(r"frame|(frame)?(id|no|nr|num|number|cnt|count)")


class _Flow(NamedTuple):
    indices: Integers
    """The flow's places among the samples."""
    numbers: Floats
    """Its sequence numbers, unwrapped."""
    unclear: int | None = None
    """The first sample before which it is unknown how often the counter wrapped."""


def with_skipped_numbers(table: Table, samples: Floats, rows: Integers) -> tuple[Floats, int]:
    """The samples in the order of sending, with NaN for each skipped number.

    Also returns how many flows are numbered, which is 0 without sequence numbers.
    """
    reading, columns = table.reading, sequence_columns(table)
    if len(rows) < 2:
        return samples, 0
    results = {k: flows for k in columns if (flows := _flows(table, k, samples, rows))}
    if columns and not results:
        reading.note(
            f"Losses cannot be told from {table.title(columns[0])}, which does not count one flow. "
            f"Of several, select one with {reading.option('where', 'COLUMN=VALUE')}."
        )
    if not columns and reading.edition >= 5:
        _check_other_counters(table, samples, rows)
    if not results:
        return samples, 0
    # If both ends number the packets, take the sender's column: only it skips the lost ones.
    k = max(results, key=lambda k: sum(np.ptp(flow.numbers) + 1 for flow in results[k]))
    flows = results[k]
    _check_laps(table, k, [rows[flow.unclear] for flow in flows if flow.unclear is not None])
    parts = [in_sequence(flow.numbers, samples[flow.indices]) for flow in flows]
    distinct = sum(len(np.unique(flow.numbers)) for flow in flows)
    if len(flows) > 1:
        reading.note(f"Pooled {len(flows)} flows, which {table.title(k)} numbers each on its own.")
    if repeats := len(rows) - distinct:
        reading.note(f"Dropped {counted(repeats, 'row')} with a repeated sequence number.")
    if skipped := sum(map(len, parts)) - distinct:
        reading.note(f"Took {counted(skipped, 'number')} skipped in {table.title(k)} as lost.")
    return np.concatenate(parts), len(flows)


def _check_laps(table: Table, k: int, unclear_rows: list[np.int64]) -> None:
    """Ask about the rows before which the counter in column `k` may have wrapped unseen."""
    if not unclear_rows:
        return
    reading, place = table.reading, table.place(min(unclear_rows))
    problem = f"no times show how often {table.title(k)} wrapped in the gap before {place}"
    reading.accept_if_trusted(
        f"cannot count its losses: {problem}. Give the sender's log with "
        f"{reading.option('sent', 'FILE')}, or numbers that do not wrap; or add "
        f"{reading.option('trust')} to take the fewest losses with which the numbers go on.",
        f"The link may have lost more than is shown: {problem}.",
        reading.trusts("column", "sheet"),
    )


def _check_other_counters(table: Table, samples: Floats, rows: Integers) -> None:
    """Ask about gaps in a counter, such as `id`, whose name does not say that it counts packets."""
    reading = table.reading
    for k in table.numeric:
        if not _MAY_NUMBER_PACKETS.fullmatch("".join(table.names[k].words)):
            continue
        if np.mean(np.diff(table.values(k)[rows]) == 1) < 0.3:
            continue
        flows = _flows(table, k, samples, rows)
        if skipped := int(sum(np.ptp(f.numbers) + 1 - len(np.unique(f.numbers)) for f in flows)):
            problem = f"{table.title(k)} counts up, and skips {counted(skipped, 'number')}"
            reading.accept_if_trusted(
                f"{problem}. If those are lost packets, rename the column to seq; if not, add "
                f"{reading.option('trust')}.",
                f"The {problem}, which were not taken as lost.",
                reading.trusts("column", "sheet"),
            )


def _clocks(table: Table, samples: Floats, rows: Integers) -> list[Floats]:
    """Each series that may be the rows' times of sending: a time column, or it less the delay."""
    named = {k for role in ("time", "sent", "received") for k in table.with_role(role)}
    clocks = []
    for k in sorted(named - {*table.with_role("delay"), *sequence_columns(table)}):
        try:
            if 2 * sum(map(is_stamp, table.sample[k])) > len(table.sample[k]):
                stamps = parse_stamps(table.cells(k))
                times, units = unwrap(stamps.seconds, stamps.period)[rows], [SECOND]
            else:
                unit = table.names[k].unit("time")
                times, units = table.values(k)[rows], [unit] if unit else [SECOND, *SUBSECONDS]
        except (UnclearDatesError, FileError):
            continue
        if (known := np.flatnonzero(~np.isnan(times))).size:
            times = np.interp(np.arange(len(times)), known, times[known])
            delays = np.maximum(np.nan_to_num(samples), 0)
            clocks += [times, *(times - delays / unit.factor for unit in units)]
    return clocks


def _flows(table: Table, k: int, samples: Floats, rows: Integers) -> list[_Flow]:
    """Split the numbers in column `k` into flows, at restarts or by a column of labels.

    Returns nothing if they do not count packets.
    """
    numbers, is_timed = table.values(k)[rows], table.reading.edition >= 5
    if not ((np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()):
        return []
    may_wrap = is_timed and ((np.diff(numbers) < 0).any() or numbers.max() < 256)
    clocks = _clocks(table, samples, rows) if may_wrap else []

    def split(indices: Integers) -> list[_Flow]:
        wrapping = _split_wrapping(numbers, indices, clocks) if may_wrap else []
        return wrapping or _split_at_restarts(numbers, indices)

    def are_clear(flows: list[_Flow]) -> bool:
        return bool(flows) and all(flow.unclear is None for flow in flows)

    if are_clear(whole := split(np.arange(len(numbers)))):
        return whole
    for j in range(min(len(table.names), MAX_LABEL_COLUMNS)):
        if len(set(table.sample[j])) > len(table.sample[j]) / 2 + 1 and j in table.numeric:
            continue
        codes = table.categories(j)[1][rows]
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        if 1 < len(groups) <= len(rows) / 3 and all(found := list(map(split, groups))):
            flows = [flow for runs in found for flow in runs]
            if not whole or (are_clear(flows) and j not in table.with_role("delay")):
                return flows
    # Where many packets overtake each other, the numbers count up only in the order of sending.
    by_time = (split(np.argsort(times, kind="stable")) for times in clocks)
    return whole or next((flows for flows in by_time if len(flows) == 1), [])


def _split_wrapping(numbers: Floats, indices: Integers, clocks: list[Floats]) -> list[_Flow]:
    """The runs of a counter that wraps; empty if it does not, or unless each counts packets."""
    counter = unwrap_by_clock(numbers[indices], [times[indices] for times in clocks])
    if counter is None:
        return []
    unclear = int(indices[counter.unclear[0]]) if len(counter.unclear) else None
    runs = np.split(np.arange(len(indices)), counter.restarts)
    flows = [_Flow(indices[run], counter.numbers[run], unclear) for run in runs]
    return flows if all(_counts_packets(flow.numbers) for flow in flows) else []


def _split_at_restarts(numbers: Floats, indices: Integers) -> list[_Flow]:
    """Split `indices` where their numbers restart; empty unless each part counts packets."""
    counter = unwrap_counter(numbers[indices])
    if _counts_packets(counter) and len(np.unique(counter)) > 0.98 * len(counter) - 2:
        return [_Flow(indices, counter)]
    near_start = counter[1:] <= counter.min() + 0.25 * (counter[:-1] - counter.min())
    cuts = np.flatnonzero((np.diff(counter) < -1) & near_start) + 1
    if len(cuts) <= len(counter) / 3 and all(map(_counts_packets, np.split(counter, cuts))):
        return [_Flow(run, unwrap_counter(numbers[run])) for run in np.split(indices, cuts)]
    return []


def unwrap_counter(numbers: Floats) -> Floats:
    """Sequence numbers without the wrap-around of their counter, going by the numbers alone."""
    period = period_of(numbers)
    if 0 < np.count_nonzero(np.diff(numbers) < -0.9 * period) <= 1 + len(numbers) / 100:
        return np.unwrap(numbers, period=period)
    return numbers


def _counts_packets(numbers: Floats) -> bool:
    """Whether these look like sequence numbers: mostly rising, often by one, with few repeats."""
    steps = np.diff(numbers)
    if not len(steps):
        return True
    repeats = len(numbers) - len(np.unique(numbers))
    counts_by_one = np.mean(steps == 1) >= 0.3 or ((steps > 0).mean() > 0.9 and (steps == 1).any())
    is_dense = np.ptp(numbers) <= longest_span(len(numbers))
    return bool(counts_by_one and is_dense and repeats <= len(numbers) / 10)


def in_sequence(numbers: Floats, samples: Floats) -> Floats:
    """The samples in order of sequence number, with NaN for each number that is skipped."""
    distinct, first = np.unique(numbers - numbers.min(), return_index=True)
    filled = np.full(int(distinct[-1]) + 1, np.nan)
    filled[distinct.astype(int)] = samples[first]
    return filled
