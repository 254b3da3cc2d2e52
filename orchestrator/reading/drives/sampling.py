"""What the steps of a time axis say about how it was sampled."""

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.options import EDITION

GAP = 3.5
"""A step of more than this many usual ones is a gap."""
LONGEST_SKETCH = 30
SAMPLE = 20_000
"""This many rows are enough to judge by."""


def typical_step(time: Floats) -> float:
    """The median step between distinct times, or 0 if there is none."""
    steps = np.diff(np.sort(time[:SAMPLE]))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def is_sketch(time: Floats, edition: int = EDITION) -> bool:
    """A few corners typed by hand, which need no repair. A logger, however brief, keeps a pace."""
    if len(time) >= LONGEST_SKETCH:
        return False
    steps = np.diff(np.unique(time))
    if edition == 1 or len(time) < 6 or not len(steps):
        return True
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.25) < 0.7)


def sampling_rate(time: Floats) -> float:
    """Rows a second, also where several share a stamp."""
    first = time[:SAMPLE]
    steps, usual = np.diff(first), typical_step(first)
    steps = steps[steps > 0]
    if not len(steps):
        return len(first) / float(time[-1])
    # Rounded stamps alternate between two steps, and rows that come in bursts have no usual one.
    near = steps[np.abs(steps - usual) <= usual / 4]
    step = near.mean() if len(near) > 0.9 * len(steps) else steps[steps <= 10 * usual].mean()
    return round(len(first) / (1 + len(steps))) / float(step)
