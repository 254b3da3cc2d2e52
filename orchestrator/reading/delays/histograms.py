"""Reads a table whose rows are bins of delays, each with a count or a share of the packets."""

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import Blank, listed
from orchestrator.reading.delays.columns import Delays, are_weights
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.tables.numbers import without_nans
from orchestrator.reading.tables.table import Table

DRAWN = 100_000
"""The packets that stand for a histogram of shares."""
MOST_COUNTED = 2_000_000
FEWEST_BINS = 4


def find_weights(table: Table, delays: Delays, options: DelayOptions) -> int | None:
    """The column that weighs the rows. Delays that rise in equal steps are bins, or a clock."""
    reading = table.reading
    if options.weight is not None:
        if (k := table.find(options.weight)) == delays.column:
            raise reading.error(f"{table.title(k)} cannot be both the delay and its weight.")
        return k
    steps = np.diff(without_nans(delays.seconds[delays.packets]))
    if delays.column is None or len(steps) < FEWEST_BINS - 1 or np.mean(steps > 0) < 0.95:
        return None
    others = [k for k in table.numeric if k != delays.column and _may_weigh(table, k)]
    evident = [k for k in others if are_weights(table, k)]
    is_even = np.ptp(steps) <= 0.02 * steps.mean()
    if reading.trusts() or not (
        evident or (others and (is_even or _has_unnamed_beside(table, delays.column)))
    ):
        if is_even and len(steps) >= 10:
            reading.note("The delays rise in equal steps, and each row is taken as one packet.")
        return None
    if len(evident) == 1:
        return evident[0]
    labels = [table.label(k) for k in evident or others]
    raise reading.error(
        f"{delays.source} rises like a clock, or like the bins of a histogram. If it is a clock, "
        f"name the delay with {reading.option('column', 'COLUMN')}. If they are bins, name their "
        f"counts with {reading.option('weight', 'COLUMN')}. There are {listed(labels)}. If each "
        "row is one packet, add --trust.",
        {"weight": Blank("WEIGHT", labels[0])} if is_even else {"column": labels[0]},
    )


def _has_unnamed_beside(table: Table, k: int) -> bool:
    """A header that names only the first of two columns may be the title of both."""
    return k + 1 in table.numeric and bool(table.names[k].text) and not table.names[k + 1].text


def _may_weigh(table: Table, k: int) -> bool:
    """No negative number, and no constant, clock or counter of rows."""
    values, name = without_nans(table.numbers(k).values), table.names[k]
    steps = np.diff(values)
    if not len(steps) or values.min() < 0 or name.suggests("time") or name.suggests("sequence"):
        return False
    return bool(np.ptp(steps) > 1e-6 * values.max())


def as_packets(table: Table, delays: Delays, k: int) -> Floats:
    """Each bin's delay, as often as its weight says, in an order that has no bursts."""
    reading, title = table.reading, table.title(k)
    weights = table.numbers(k).values[delays.packets]
    if is_cumulative := bool({"cdf", "ecdf", "cum", "cumulative"} & set(table.names[k].words)):
        weights = np.diff(weights, prepend=0)
    if not ((weights >= 0).all() and weights.any()):
        raise reading.error(f"{title} must give each bin a weight of 0 or more, and one above 0.")
    note = f"Read as a histogram, weighted by {'the rises of ' * is_cumulative}{title}"
    if (weights % 1).any() or weights.sum() > MOST_COUNTED:
        weights = np.maximum((weights / weights.sum() * DRAWN).round(), weights > 0)
        note += f", and scaled to {weights.sum():.0f} packets"
    reading.note(f"{note}. Each packet has the delay at which its bin is listed.")
    samples = np.repeat(delays.seconds[delays.packets], weights.astype(int))
    # NumPy promises never to change what RandomState draws.
    return samples[np.random.RandomState(0).permutation(len(samples))]
