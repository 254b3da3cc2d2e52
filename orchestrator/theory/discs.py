"""Interval arithmetic with complex discs, for bounds that hold between the points of a grid.

A disc contains all values that a transfer function takes on an interval of frequencies. The sum,
product or reciprocal of discs contains that of any of their members. broadcast.py uses this.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from network.units import Floats

_TOLERANCE = 1e-3
_SPLITS = np.linspace(0, 1, 5)
_MAX_INTERVALS, _MAX_ROUNDS = 200_000, 25


@dataclass(frozen=True)
class Disc:
    """An array of discs. An infinite or NaN radius means that the value is unbounded."""

    centre: Any
    radius: Any = 0.0

    @classmethod
    def between(cls, low: Any, high: Any) -> "Disc":
        """The smallest disc that contains both points."""
        return cls((low + high) / 2, abs(high - low) / 2)

    @property
    def largest(self) -> Floats:
        """The greatest modulus of any point of the disc."""
        return np.asarray(abs(self.centre) + self.radius)

    def __add__(self, other: "Disc") -> "Disc":
        return Disc(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "Disc") -> "Disc":
        return Disc(self.centre - other.centre, self.radius + other.radius)

    def __mul__(self, other: "Disc") -> "Disc":
        radius = self.radius * other.largest + abs(self.centre) * other.radius
        return Disc(self.centre * other.centre, radius)

    def reciprocal(self) -> "Disc":
        """A disc that contains 1/z for every z of this one. It is unbounded if z can be 0."""
        size = abs(self.centre)
        return Disc(1 / self.centre, self.radius / (size * np.maximum(size - self.radius, 0)))

    def conjugate(self) -> "Disc":
        """The mirror image in the real axis."""
        return Disc(np.conj(self.centre), self.radius)

    def polynomial(self, coefficients: Floats) -> "Disc":
        """The polynomial with these coefficients, highest power first, evaluated on the disc."""
        value = Disc(coefficients[0])
        for coefficient in coefficients[1:]:
            value = value * self + Disc(coefficient)
        return value


def supremum(bound: Callable[[Floats, Floats], Floats], edges: Floats) -> float:
    """An upper bound of a positive function from the first edge to the last, by branch and bound.

    `bound(low, high)` bounds the function on intervals. The result is 0.1% above the greatest
    value, or further where that would take too many intervals.
    """
    low, high, level = edges[:-1], edges[1:], 0.0
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ROUNDS):
            middle = (low + high) / 2
            level = max(level, (1 + _TOLERANCE) * float(np.nanmax(bound(middle, middle))))
            upper = np.nan_to_num(bound(low, high), nan=np.inf, posinf=np.inf)
            above = upper > level
            if not 0 < above.sum() * len(_SPLITS) < _MAX_INTERVALS:
                break
            split = np.outer(low[above], 1 - _SPLITS) + np.outer(high[above], _SPLITS)
            low, high = split[:, :-1].ravel(), split[:, 1:].ravel()
    return max(level, float(upper.max()))
