"""The ways in which a latency log shows that a packet was lost. Each turns its delay into NaN."""

import re

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.tables.table import Table

_FAILURE = re.compile(r"timed?[ _-]?out|lost|loss|dropped|fail(ed|ure)?|unreachable", re.IGNORECASE)
_FLAGS = {("lost", "loss", "dropped", "timeout"): True, ("success", "delivered", "ok"): False}
"""The names of columns of flags, and the truth value that means a loss."""
_TRUTH = dict.fromkeys(["1", "true", "yes"], True) | dict.fromkeys(["0", "false", "no"], False)
_FULL_SCALE = (9999, 99999, 999999, 2**16 - 1, 2**31 - 1, 2**32 - 1)


def mark_by_status(table: Table, samples: Floats) -> None:
    """Another column says so, whatever stands in place of the delay."""
    for k, name in enumerate(table.names):
        means = next((truth for names, truth in _FLAGS.items() if name.is_just(*names)), None)
        if means is not None and {cell.lower() for cell in table.cells(k)} <= {"", *_TRUTH}:
            lost = [_TRUTH.get(cell.lower()) == means for cell in table.cells(k)]
        elif k not in table.numeric and name.suggests("status"):
            lost = [bool(_FAILURE.search(cell)) for cell in table.cells(k)]
        else:
            continue
        if any(lost):
            samples[lost] = np.nan
            table.reading.note(f"Took {counted(sum(lost), 'packet')} as lost, by {table.title(k)}.")


def mark_by_value(samples: Floats, factor: float, reading: Reading) -> None:
    """One negative value, or a number like 65535 far above all the others."""
    negative = samples[samples < 0]
    if len(negative) and np.ptp(negative) > 0:
        raise reading.error(
            f"has negative delays, down to {negative.min():g} s, so its two clocks disagree. "
            "Correct their offset, or log round trips."
        )
    top = np.nanmax(samples, initial=0)
    rest = np.max(samples, initial=0, where=samples < top)
    is_full_scale = np.isclose(top / factor, _FULL_SCALE, 1e-9).any() and top > 3 * rest > 0
    for mark in [*negative[:1], *[top] * bool(is_full_scale)]:
        marked = samples == mark
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {mark / factor:.10g} as lost.")


def with_skipped_numbers(table: Table, samples: Floats, rows: Integers) -> Floats:
    """Packets that a column of sequence numbers leaves out were lost."""
    columns = [k for k in table.with_role("sequence") if k in table.numeric]
    numbers = table.numbers(columns[0]).values[rows] if len(columns) == 1 else np.array([np.nan])
    if not (numbers % 1 == 0).all() or len(numbers) < 2:
        return samples
    period = 2 ** max(7, int(np.abs(numbers).max()).bit_length())
    if 0 < np.count_nonzero(np.diff(numbers) < -0.9 * period) <= 1 + len(numbers) / 100:
        numbers = np.unwrap(numbers, period=period)
    distinct, first = np.unique(numbers - numbers.min(), return_index=True)
    repeats, counts_by_one = len(numbers) - len(distinct), np.mean(np.diff(numbers) == 1) >= 0.3
    if not counts_by_one or repeats > len(numbers) / 10 or distinct[-1] > 20 * len(numbers):
        table.reading.note(
            f"Losses cannot be told from {table.title(columns[0])}, which does not count one flow. "
            f"Of several, select one with {table.reading.option('where', 'COLUMN=VALUE')}."
        )
        return samples
    if repeats:
        table.reading.note(f"Dropped {counted(repeats, 'row')} with a repeated sequence number.")
    if skipped := int(distinct[-1]) + 1 - len(distinct):
        table.reading.note(
            f"Took {counted(skipped, 'number')} skipped in {table.title(columns[0])} as lost."
        )
    filled = np.full(int(distinct[-1]) + 1, np.nan)
    filled[distinct.astype(int)] = samples[first]
    return filled
