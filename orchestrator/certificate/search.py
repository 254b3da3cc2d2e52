"""Three searches on a line. They stand in for scipy.optimize, whose import would slow every run."""

from collections.abc import Callable

import numpy as np

from network.units import Floats

_ZOOM = np.linspace(0, 1, 17)
_GOLDEN = (5**0.5 - 1) / 2


def highest(f: Callable[[Floats], Floats], grid: Floats, zooms: int = 7) -> float:
    """The greatest f over the grid's range, closing in eightfold on its best local peaks."""
    y = np.concatenate([[-np.inf], f(grid), [-np.inf]])
    peaks = np.flatnonzero((y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:]))
    peaks = peaks[np.argsort(y[1:-1][peaks])[-4:]]
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    best, rows = float(y.max()), np.arange(len(peaks))
    for _ in range(zooms):
        x = low[:, None] + (high - low)[:, None] * _ZOOM
        values = f(x.ravel()).reshape(x.shape)
        top, best = values.argmax(axis=1), max(best, float(values.max()))
        low, high = x[rows, np.maximum(top - 1, 0)], x[rows, np.minimum(top + 1, len(_ZOOM) - 1)]
    return best


def lowest_point(f: Callable[[float], float], low: float, high: float) -> float:
    """Where a function with one valley is least, by golden sections."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    f_left, f_right = f(left), f(right)
    while high - low > 1e-7:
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
