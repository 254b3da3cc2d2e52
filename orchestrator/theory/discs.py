"""Bounds that hold at every frequency, and not only on a grid.

A disc in the complex plane holds all values that a transfer function takes on an interval of
frequencies. Sums, products and quotients of discs hold those of their members.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from network.units import Floats

_TOLERANCE = 1e-3
_SPLITS = np.linspace(0, 1, 5)
_MOST_INTERVALS, _MOST_ROUNDS = 200_000, 25


@dataclass(frozen=True)
class Disc:
    """Arrays of discs. A radius that is infinite, or not a number, says nothing of the value."""

    centre: Any
    radius: Any = 0.0

    @classmethod
    def between(cls, low: Any, high: Any) -> "Disc":
        """The least disc that holds both."""
        return cls((low + high) / 2, abs(high - low) / 2)

    @property
    def largest(self) -> Floats:
        """The greatest modulus."""
        return np.asarray(abs(self.centre) + self.radius)

    def __add__(self, other: "Disc") -> "Disc":
        return Disc(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "Disc") -> "Disc":
        return Disc(self.centre - other.centre, self.radius + other.radius)

    def __mul__(self, other: "Disc") -> "Disc":
        radius = self.radius * other.largest + abs(self.centre) * other.radius
        return Disc(self.centre * other.centre, radius)

    def reciprocal(self) -> "Disc":
        """Unbounded where the disc holds 0."""
        size = abs(self.centre)
        return Disc(1 / self.centre, self.radius / (size * np.maximum(size - self.radius, 0)))

    def conjugate(self) -> "Disc":
        """The mirror image in the real axis."""
        return Disc(np.conj(self.centre), self.radius)

    def polynomial(self, coefficients: Floats) -> "Disc":
        """The polynomial with these coefficients, the highest power first."""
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
        for _ in range(_MOST_ROUNDS):
            middle = (low + high) / 2
            level = max(level, (1 + _TOLERANCE) * float(np.nanmax(bound(middle, middle))))
            upper = np.nan_to_num(bound(low, high), nan=np.inf, posinf=np.inf)
            above = upper > level
            if not 0 < above.sum() * len(_SPLITS) < _MOST_INTERVALS:
                break
            split = np.outer(low[above], 1 - _SPLITS) + np.outer(high[above], _SPLITS)
            low, high = split[:, :-1].ravel(), split[:, 1:].ravel()
    return max(level, float(upper.max()))
