"""Simulated time is whole nanoseconds; values are floats in SI units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

SECOND = 1_000_000_000
NEVER = 2**62
"""Later than any run, with room to add a duration without overflow."""

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array."""


def nanoseconds(seconds: float) -> int:
    """The time in whole nanoseconds, rounded to the nearest."""
    return round(seconds * SECOND)


def all_nanoseconds(seconds: Floats) -> Integers:
    """Each time in whole nanoseconds, rounded to the nearest."""
    return np.rint(seconds * SECOND).astype(np.int64)
