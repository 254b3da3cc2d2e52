"""The leader's input, the demand χ_0, as pieces of power series: steps, polynomials or a sine.

An `order` is that of the jump in the speed at a piece's start.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, pi
from typing import Protocol

import numpy as np

from network.records import Structs
from network.units import SECOND, Floats, Integers, all_nanoseconds
from nodes.vehicle.pieces import BEFORE_START, NO_JUMP, TERMS, U_TO_SPEED, View

STEP, CURVATURE_JUMP = U_TO_SPEED, U_TO_SPEED + 2
"""The `order` of a jump in χ_0, and of one in its curvature."""


class Demand(Protocol):
    """χ_0 over the whole of time."""

    @property
    def levels_off(self) -> bool:
        """Whether it brings the leader to a steady speed after the run's end by itself."""

    def is_zero(self, until: int) -> bool:
        """Whether the driver does nothing before this time."""

    def view(self, start: int, until: int, stride: int) -> Structs[View]:
        """The piece in force just before `start`, and those that begin before `until`."""


@dataclass(frozen=True)
class Piecewise(Demand):
    """Polynomials, each from its start to the next. The first starts BEFORE_START."""

    starts: Integers
    coefficients: Floats
    order: int
    levels_off: bool = False

    @classmethod
    def after_zero(cls, starts: Integers, coefficients: Floats, order: int) -> "Piecewise":
        """These polynomials, and zero before the first."""
        zero = np.zeros((1, coefficients.shape[1]))
        return cls(np.append(BEFORE_START, starts), np.vstack([zero, coefficients]), order)

    def view(self, start: int, until: int, stride: int) -> Structs[View]:
        first, last = np.searchsorted(self.starts, [start, until])
        rows = slice(first - 1, last)
        return _view(self.starts[rows], self.order, self.coefficients[rows])

    def is_zero(self, until: int) -> bool:
        return not self.coefficients[self.starts < until].any()


@dataclass(frozen=True)
class SineBurst(Demand):
    """amplitude·sin(omega·(t − start)) from `start` to `end`, and zero otherwise."""

    amplitude: float
    omega: float
    start: int
    end: int
    levels_off: bool = False

    def is_zero(self, until: int) -> bool:
        return self.amplitude == 0 or self.start >= until

    def view(self, start: int, until: int, stride: int) -> Structs[View]:
        grid = np.arange((start - 1) // stride * stride, until, stride)
        edges = [edge for edge in (self.start, self.end) if grid[0] <= edge < until]
        starts = np.unique(np.append(grid, np.array(edges, np.int64)))
        starts = starts[np.searchsorted(starts, start) - 1 :]
        phase = self.omega * (starts - self.start) / SECOND
        k = np.arange(TERMS)
        scale = self.amplitude * self.omega**k / [factorial(n) for n in range(TERMS)]
        series = scale * np.sin(phase[:, None] + k * pi / 2)
        series[(starts < self.start) | (starts >= self.end)] = 0
        return _view(starts, np.where(np.isin(starts, edges), STEP, NO_JUMP), series)


def steps(rows: Sequence[Sequence[float]]) -> Piecewise:
    """From each row's time on, that row's demand."""
    table = np.array(rows, dtype=float).reshape(-1, 2)
    return Piecewise.after_zero(all_nanoseconds(table[:, 0]), table[:, 1:], STEP)


def _view(starts: Integers, order: int | Integers, coefficients: Floats) -> Structs[View]:
    view = View.array(len(starts))
    view["start"], view["order"] = starts, order
    view["u"][:, : coefficients.shape[1]] = coefficients
    return view
