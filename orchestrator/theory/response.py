"""A pair's gain by frequency, and the search that bounds it between the points of a grid.

docs/theory/laws.md has the method. Frequencies are in rad/s.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import ceil, inf, log, pi

import numpy as np

from network.units import Floats
from orchestrator.growth import ROUNDING
from orchestrator.theory.pair import Complexes, OutOfReachError
from orchestrator.theory.search import Peak, highest

BELOW_SLOWEST = 0.01
"""A grid starts at this share of the slowest rate in its loop."""
LEAST_TOP = 2 * pi
"""Where packets pass, sines are judged up to half their rate, and at least up to this."""
_ROUNDING = 1e-13
"""A squared gain counts as above 1 only by more than this."""
_STEP = 0.05
"""From one point to the next: the change in ln ω, in a delay's phase, and in a loop's logarithm."""
_PLATEAU = 2e-4
"""Gains that differ by less than this are level."""
_MOST_POINTS, _MOST_HALVINGS = 50_000, 40


class Response(ABC):
    """How a follower, or a row of them, answers to the motion ahead."""

    @property
    @abstractmethod
    def is_stable(self) -> bool:
        """Whether each car's own control loop is, with its delays and its sampling."""

    @property
    @abstractmethod
    def frequencies(self) -> Floats:
        """A grid that resolves the loop's resonances and the ripple of its delays."""

    @abstractmethod
    def gains(self, omega: Floats) -> Floats:
        """Those of steady sines, in the signal by which the pair is judged."""

    @property
    @abstractmethod
    def sampling_period(self) -> float | None:
        """That of its packets, or else of its commands. None if nothing is sampled."""

    def bounds(self, omega: Floats) -> Floats:
        """What must not pass 1 for a proof. It is at least `gains`."""
        return self.gains(omega)

    def acceleration_gains(self, omega: Floats) -> Floats:
        """Those of steady sines, from the acceleration ahead to that of the last car."""
        return self.gains(omega)

    @cached_property
    def peak(self) -> Peak:
        """The greatest gain of a sine. If the slowest have it, its place is where they end."""
        grid = self.frequencies
        gain, place = highest(self.gains, grid, zooms=4)
        if gain > 1 + 2 * _PLATEAU and place < 2 * grid[0]:
            place = grid[max(int(np.argmax(self.gains(grid) < gain - _PLATEAU)) - 1, 0)]
        return Peak(gain, float(place))

    @property
    def grows(self) -> bool:
        """Whether the loop is stable, and amplifies some sine."""
        return self.is_stable and self.peak.value > 1 + ROUNDING

    @property
    def is_proven(self) -> bool:
        """Whether the loop is stable, and `bounds` at most 1 at every frequency."""
        return self.is_stable and stays_below_one(self.bounds, self.frequencies)


def grid_of(lowest: float, top: float, delay: float, rippled: float) -> Floats:
    """Logarithmic, and up to `rippled` also fine enough for the phase of `delay`."""
    if (count := ceil(min(rippled, top) * delay / _STEP)) > _MOST_POINTS:
        raise OutOfReachError("the delays are too long for so fast a control loop")
    ripples = np.linspace(0, min(rippled, top), count + 2)[:-1]
    steps = np.geomspace(lowest, top, 2 + ceil(log(top / lowest) / _STEP))
    return np.union1d(steps, ripples[ripples * _STEP * delay > _STEP])


def resolved(loop: Callable[[Floats], Complexes], grid: Floats) -> tuple[Floats, float]:
    """The grid, halved wherever `loop` changes fast, and the angle by which that turns in all."""
    values = loop(grid)
    for _ in range(_MOST_HALVINGS):
        changes = np.log(values[1:] / values[:-1])
        if not len(coarse := np.flatnonzero(~(np.abs(changes) <= 3 * _STEP))):
            return grid, float(changes.imag.sum())
        if len(grid) > _MOST_POINTS:
            break
        middle = (grid[coarse] + grid[coarse + 1]) / 2
        grid, values = (
            np.insert(grid, coarse + 1, middle),
            np.insert(values, coarse + 1, loop(middle)),
        )
    raise OutOfReachError("the control loop is too near the edge of stability")


def stays_below_one(gains: Callable[[Floats], Floats], grid: Floats) -> bool:
    """Whether the gain is at most 1 from 0 to the grid's end, also between its points.

    A gain tends to 1 as ω does to 0, so its excess is divided by ω² there. Each cell is halved
    until its highest value, plus four times what a parabola could add to that, is below zero.
    """
    knee = grid[0] / BELOW_SLOWEST

    def excess(omega: Floats) -> Floats:
        return np.asarray((gains(omega) ** 2 - 1 - _ROUNDING) * (1 + (knee / omega) ** 2))

    values = excess(np.append(grid, 2 * grid[0]))
    # The excess is even in ω, so below the grid it changes by a third of this.
    if not (values <= 0).all() or values[0] + max(0, values[0] - values[-1]) > 0:
        return False
    low, high, at_low, at_high = grid[:-1], grid[1:], values[:-2], values[1:-1]
    for _ in range(_MOST_HALVINGS):
        at_middle = excess(middle := (low + high) / 2)
        if not (at_middle <= 0).all() or len(middle) > _MOST_POINTS:
            break
        bend = np.abs(at_middle - (at_low + at_high) / 2)
        if not (open_ := np.max([at_low, at_middle, at_high], axis=0) + bend > 0).any():
            return True
        low, high = np.append(low[open_], middle[open_]), np.append(middle[open_], high[open_])
        at_low = np.append(at_low[open_], at_middle[open_])
        at_high = np.append(at_middle[open_], at_high[open_])
    return False


def product(parts: list[tuple[Response, int]]) -> tuple[Floats, Callable[[Floats], Floats]]:
    """A grid for a string of these responses, each so many times, and its head-to-tail gains."""
    top = min((part.frequencies[-1] for part, _ in parts), default=inf)
    grid = np.unique(np.concatenate([part.frequencies for part, _ in parts]))
    # Of points that nearly coincide, one serves.
    grid = grid[np.unique(np.round(np.log(grid) * 2000), return_index=True)[1]]

    def gains(omega: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            logs = [count * np.log(part.acceleration_gains(omega)) for part, count in parts]
            return np.asarray(np.exp(np.sum(logs, axis=0)))

    return grid[grid <= top], gains
