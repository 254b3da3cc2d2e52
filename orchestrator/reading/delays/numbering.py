"""Finds the packets that a column of sequence numbers leaves out. They were lost."""

import numpy as np

from orchestrator.reading.array_types import Floats, Integers
from orchestrator.reading.context import counted
from orchestrator.reading.tables.table import Table

MOST_SEARCHED = 30
"""The columns that are tried as the label of a flow."""


def with_skipped_numbers(table: Table, samples: Floats, rows: Integers) -> Floats:
    """The `samples` of these `rows` in the order of sending, with NaN for each skipped number."""
    columns = [k for k in table.with_role("sequence") if k in table.numeric]
    candidates = {k: table.numbers(k).values[rows] for k in columns if len(rows) > 1}
    reading, results = table.reading, {}
    for k, numbers in candidates.items():
        are_whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
        if are_whole and (flows := _flows(table, numbers, rows)):
            results[k] = flows, [_filled(_unwrapped(numbers[f]), samples[f]) for f in flows]
    if candidates and not results:
        reading.note(
            f"Losses cannot be told from {table.title(columns[0])}, which does not count one flow. "
            f"Of several, select one with {reading.option('where', 'COLUMN=VALUE')}."
        )
    if not results:
        return samples
    # Of a sender's and a receiver's numbers, only the sender's show the losses.
    k = max(results, key=lambda k: sum(map(len, results[k][1])))
    flows, parts = results[k]
    distinct = sum(len(np.unique(_unwrapped(candidates[k][flow]))) for flow in flows)
    if len(flows) > 1:
        reading.note(f"Pooled {len(flows)} flows, which {table.title(k)} numbers each on its own.")
    if repeats := len(rows) - distinct:
        reading.note(f"Dropped {counted(repeats, 'row')} with a repeated sequence number.")
    if skipped := sum(map(len, parts)) - distinct:
        reading.note(f"Took {counted(skipped, 'number')} skipped in {table.title(k)} as lost.")
    return np.concatenate(parts)


def _flows(table: Table, numbers: Floats, rows: Integers) -> list[Integers]:
    """The places of each run of numbers that counts packets: one, or by restarts, or by a label."""
    everything = np.arange(len(numbers))
    if runs := _runs(numbers, everything):
        return runs
    for k in range(min(len(table.names), MOST_SEARCHED)):
        if len(set(table.sample[k])) > len(table.sample[k]) / 2 + 1 and k in table.numeric:
            continue
        which = table.labels(k)[1][rows]
        order = np.argsort(which, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
        if 1 < len(groups) <= len(rows) / 3 and all(found := [_runs(numbers, g) for g in groups]):
            return [run for runs in found for run in runs]
    return []


def _runs(numbers: Floats, places: Integers) -> list[Integers]:
    """Split where the numbers start over; none unless each part counts packets."""
    own = _unwrapped(numbers[places])
    if _counts_packets(own) and len(np.unique(own)) > 0.98 * len(own) - 2:
        return [places]
    near_start = own[1:] <= own.min() + 0.25 * (own[:-1] - own.min())
    cuts = np.flatnonzero((np.diff(own) < -1) & near_start) + 1
    if len(cuts) <= len(own) / 3 and all(map(_counts_packets, np.split(own, cuts))):
        return np.split(places, cuts)
    return []


def _unwrapped(numbers: Floats) -> Floats:
    period = 2 ** max(7, int(np.abs(numbers).max()).bit_length())
    if 0 < np.count_nonzero(np.diff(numbers) < -0.9 * period) <= 1 + len(numbers) / 100:
        return np.unwrap(numbers, period=period)
    return numbers


def _counts_packets(numbers: Floats) -> bool:
    """Mostly forwards, at least now and then by one, and with few repeats."""
    steps = np.diff(numbers)
    if not len(steps):
        return True
    repeats = len(numbers) - len(np.unique(numbers))
    is_by_one = np.mean(steps == 1) >= 0.3 or ((steps > 0).mean() > 0.9 and (steps == 1).any())
    is_dense = np.ptp(numbers) <= max(50 * len(numbers), 10_000)
    return bool(is_by_one and is_dense and repeats <= len(numbers) / 10)


def _filled(numbers: Floats, samples: Floats) -> Floats:
    distinct, first = np.unique(numbers - numbers.min(), return_index=True)
    filled = np.full(int(distinct[-1]) + 1, np.nan)
    filled[distinct.astype(int)] = samples[first]
    return filled
