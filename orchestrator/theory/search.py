"""Maximisation and bisection in one variable, for the tests of string stability.

scipy.optimize is slow to import, and its root finders may return a point on either side of the
root. The bisections here return only a point at which the condition was seen to hold.
"""

from collections.abc import Callable
from math import ceil, exp, floor, isfinite, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.units import Floats

_SUBGRID = np.linspace(0, 1, 17)
_GOLDEN = (5**0.5 - 1) / 2


class Peak(NamedTuple):
    """A function's maximum, and the argument at which it lies."""

    value: float
    location: float


def maximise(f: Callable[[Floats], Floats], grid: Floats, refinements: int = 7) -> Peak:
    """The maximum of f on the grid's range.

    Each refinement samples the four highest local peaks on a grid that is eight times as fine.
    """
    y = np.concatenate([[-np.inf], f(grid), [-np.inf]])
    peaks = np.flatnonzero((y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:]))
    peaks = peaks[np.argsort(y[1:-1][peaks])[-4:]]
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    best, rows = Peak(float(y.max()), float(grid[peaks[-1]])), np.arange(len(peaks))
    for _ in range(refinements):
        x = low[:, None] + (high - low)[:, None] * _SUBGRID
        values = f(x.ravel()).reshape(x.shape)
        top = values.argmax(axis=1)
        best = max(best, Peak(float(values.max()), float(x.flat[values.argmax()])))
        low, high = x[rows, np.maximum(top - 1, 0)], x[rows, np.minimum(top + 1, len(_SUBGRID) - 1)]
    return best


def golden_section(f: Callable[[float], float], low: float, high: float) -> float:
    """The argument between `low` and `high` that minimises a unimodal function."""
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


def bisect(holds: Callable[[float], bool], feasible: float, limit: float) -> float | None:
    """The value nearest `limit` at which the condition holds; None if it fails at `feasible`."""
    if not holds(feasible):
        return None
    while abs(limit - feasible) > 1e-7:
        middle = (feasible + limit) / 2
        feasible, limit = (middle, limit) if holds(middle) else (feasible, middle)
    return feasible


def bisect_on_grid(
    holds: Callable[[float], bool], feasible: float, limit: float, per_unit: int
) -> float:
    """The multiple of 1/per_unit nearest `limit` that is found to hold, or else `feasible`."""
    inward, outward = (ceil, floor) if feasible > limit else (floor, ceil)
    good, bad, best = inward(feasible * per_unit), outward(limit * per_unit), feasible
    while abs(good - bad) > 1:
        if holds((middle := (good + bad) // 2) / per_unit):
            good, best = middle, middle / per_unit
        else:
            bad = middle
    return best


def bisect_arrays(
    holds: Callable[[Floats], NDArray[np.bool_]], low: Floats, high: Floats
) -> Floats:
    """Element by element, the least value that holds, by bisection on a logarithmic scale."""
    for _ in range(42):
        middle = np.sqrt(low * high)
        held = holds(middle)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return high


def largest_integer(
    ratio: Callable[[int], float], start: int, allowed: range, within: float = 0.0
) -> int | None:
    """The largest allowed integer whose `ratio` is at most 1, or None if there is none.

    The ratio is costly and rises smoothly, as the needed headway over the actual one does with the
    MATI. The secant method starts at `start`, and stops within the relative tolerance `within`.
    """
    good, bad = allowed.start - 1, allowed.stop
    count, previous, slope = min(max(start, good + 1), bad - 1), None, 0.33
    for attempt in range(60):
        current = log(count), log(ratio(count))
        good, bad = (count, bad) if current[1] <= 0 else (good, count)
        least = max(1, floor(within * good)) if good in allowed else 1
        if bad - good <= least:
            break
        if previous and isfinite(current[1] - previous[1]):
            slope = max((current[1] - previous[1]) / (current[0] - previous[0]), 1e-3)
        guess = count * exp(min(max(-current[1] / slope, -1.4), 1.4))
        is_bracketed = good in allowed and bad in allowed
        if is_bracketed and (attempt > 7 or not good <= guess <= bad):
            guess = (good * bad) ** 0.5
        count, previous = min(max(floor(guess), good + least), bad - least), current
    return good if good in allowed else None
