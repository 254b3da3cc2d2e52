"""Searches on a line.

They stand in for scipy.optimize, whose import is slow, and whose root finders do not promise
an answer on the safe side of the root.
"""

from collections.abc import Callable
from math import ceil, exp, floor, isfinite, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.units import Floats

_ZOOM = np.linspace(0, 1, 17)
_GOLDEN = (5**0.5 - 1) / 2


class Peak(NamedTuple):
    """A function's greatest value, and where it has it."""

    value: float
    place: float


def highest(f: Callable[[Floats], Floats], grid: Floats, zooms: int = 7) -> Peak:
    """The greatest f over the grid's range, closing in eightfold on its best local peaks."""
    y = np.concatenate([[-np.inf], f(grid), [-np.inf]])
    peaks = np.flatnonzero((y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:]))
    peaks = peaks[np.argsort(y[1:-1][peaks])[-4:]]
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    best, rows = Peak(float(y.max()), float(grid[peaks[-1]])), np.arange(len(peaks))
    for _ in range(zooms):
        x = low[:, None] + (high - low)[:, None] * _ZOOM
        values = f(x.ravel()).reshape(x.shape)
        top = values.argmax(axis=1)
        best = max(best, Peak(float(values.max()), float(x.flat[values.argmax()])))
        low, high = x[rows, np.maximum(top - 1, 0)], x[rows, np.minimum(top + 1, len(_ZOOM) - 1)]
    return best


def lowest_point(f: Callable[[float], float], low: float, high: float) -> float:
    """Where a function with one valley is least, by golden sections."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    f_left, f_right = f(left), f(right)
    while high - low > 1e-5:
        if f_left < f_right:
            high, right, f_right = right, left, f_left
            f_left = f(left := high - _GOLDEN * (high - low))
        else:
            low, left, f_left = left, right, f_right
            f_right = f(right := low + _GOLDEN * (high - low))
    return left


def last_that_holds(holds: Callable[[float], bool], safe: float, bold: float) -> float | None:
    """The value nearest `bold` that still holds, or None if not even `safe` does."""
    if not holds(safe):
        return None
    while abs(bold - safe) > 1e-7:
        middle = (safe + bold) / 2
        safe, bold = (middle, bold) if holds(middle) else (safe, middle)
    return safe


def edge_of(holds: Callable[[float], bool], safe: float, bold: float, per_unit: int) -> float:
    """The multiple of 1/per_unit nearest `bold` that is found to hold, or else `safe`."""
    inward, outward = (ceil, floor) if safe > bold else (floor, ceil)
    good, bad, found = inward(safe * per_unit), outward(bold * per_unit), safe
    while abs(good - bad) > 1:
        if holds((middle := (good + bad) // 2) / per_unit):
            good, found = middle, middle / per_unit
        else:
            bad = middle
    return found


def least_that_holds(
    holds: Callable[[Floats], NDArray[np.bool_]], low: Floats, high: Floats
) -> Floats:
    """Many bisections at once, on a logarithmic scale, each for the least value that holds."""
    for _ in range(42):
        middle = np.sqrt(low * high)
        held = holds(middle)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return high


def largest_count(
    load: Callable[[int], float], start: int, allowed: range, within: float = 0.0
) -> int | None:
    """The largest whole number whose load is at most 1, for a costly load that rises smoothly.

    It goes from `start` by secants, and stops at the last one or `within` that share of it.
    """
    good, bad = allowed.start - 1, allowed.stop
    count, before, slope = min(max(start, good + 1), bad - 1), None, 0.33
    for attempt in range(60):
        now = log(count), log(load(count))
        good, bad = (count, bad) if now[1] <= 0 else (good, count)
        least = max(1, floor(within * good)) if good in allowed else 1
        if bad - good <= least:
            break
        if before and isfinite(now[1] - before[1]):
            slope = max((now[1] - before[1]) / (now[0] - before[0]), 1e-3)
        guess = count * exp(min(max(-now[1] / slope, -1.4), 1.4))
        is_bracketed = good in allowed and bad in allowed
        if is_bracketed and (attempt > 7 or not good <= guess <= bad):
            guess = (good * bad) ** 0.5
        count, before = min(max(floor(guess), good + least), bad - least), now
    return good if good in allowed else None
