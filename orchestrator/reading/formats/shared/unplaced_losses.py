"""Inserts at random the lost packets that a log's totals count without showing which they were."""

import numpy as np

from orchestrator.reading.source import Reading
from orchestrator.reading.tables.numbers import Floats


def with_unplaced_losses(samples: Floats, count: int, reading: Reading, seed: int = 0) -> Floats:
    """The delays in their order, with `count` more losses (NaN) at random places among them.

    Editions before the fourth put the losses at the end, which made them one long burst.
    """
    lost = np.full(count, np.nan)
    is_unplaced = count > 0 and not np.isnan(samples).all()
    reading.has_unplaced_losses |= is_unplaced
    if not is_unplaced or reading.edition < 4:
        return np.append(samples, lost)
    reading.note(
        "The log does not show where all its losses fell, so its bursts of losses are unknown. "
        "Those that only its totals count are placed at random."
    )
    # NumPy promises never to change what RandomState draws.
    is_listed = np.random.RandomState(seed).permutation(len(samples) + count) >= count
    placed = np.full(len(is_listed), np.nan)
    placed[is_listed] = samples
    return placed
