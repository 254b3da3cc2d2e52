"""The frequency response of a pair of cars, and the check that its gain stays at or below 1.

sampled.py, unlike.py and spacing.py implement `Response`. Frequencies ω are in rad/s.
docs/theory/laws.md, "Numerics", has the method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import ceil, log, pi

import numpy as np

from network.units import Floats
from orchestrator.growth import ROUNDING
from orchestrator.theory.pair import Complexes, NotApplicableError
from orchestrator.theory.search import Peak, maximise

GRID_START_FRACTION = 0.01
"""A grid starts at this fraction of the slowest rate in its loop."""
MIN_TOP_FREQUENCY = 2 * pi
"""With packets, sines are judged up to half the packet rate, and at least up to this frequency."""
FASTEST_DRIVING = 2 * pi
"""1 Hz: about the fastest sine that a driver can produce in a car's acceleration."""
SQUARED_GAIN_ROUNDING = 1e-13
"""A squared gain counts as above 1 only by more than this."""
_STEP = 0.05
"""The grid's resolution: in ln ω, in a delay's phase, and in the logarithm of a loop's response."""
_PLATEAU = 2e-4
"""Gains that differ by less than this count as equal."""
_MAX_POINTS, _MAX_HALVINGS = 50_000, 40


class Response(ABC):
    """The response of a follower, or of a group of followers, to the motion of the car ahead."""

    @property
    @abstractmethod
    def is_stable(self) -> bool:
        """Whether each car's own control loop is stable, with its delays and its sampling."""

    @property
    @abstractmethod
    def frequencies(self) -> Floats:
        """A grid that resolves the loop's resonances and the gain's ripple from its delays."""

    @abstractmethod
    def gains(self, omega: Floats) -> Floats:
        """The gains of steady sines, in the signal by which the pair is judged."""

    @property
    @abstractmethod
    def sampling_period(self) -> float | None:
        """The period of the packets, or else of the commands. None if nothing is sampled."""

    def bounds(self, omega: Floats) -> Floats:
        """Upper bounds of `gains`, which a proof must show to be at most 1."""
        return self.gains(omega)

    def acceleration_gains(self, omega: Floats) -> Floats:
        """The gains of steady sines, from the acceleration ahead to that of the last car."""
        return self.gains(omega)

    def mean_gains(self, omega: Floats) -> Floats:
        """`acceleration_gains` of the expected output at the sine's own frequency alone."""
        return self.acceleration_gains(omega)

    @property
    def driving_frequencies(self) -> Floats:
        """The grid as far as FASTEST_DRIVING."""
        grid = self.frequencies
        return np.append(grid[grid < FASTEST_DRIVING], min(FASTEST_DRIVING, grid[-1]))

    @cached_property
    def peak(self) -> Peak:
        """The greatest gain and its frequency, which for a plateau from ω = 0 is its upper end."""
        grid = self.frequencies
        gain, location = maximise(self.gains, grid, refinements=4)
        if gain > 1 + 2 * _PLATEAU and location < 2 * grid[0]:
            location = grid[max(int(np.argmax(self.gains(grid) < gain - _PLATEAU)) - 1, 0)]
        return Peak(gain, float(location))

    @property
    def grows(self) -> bool:
        """Whether the loop is stable, and amplifies some sine."""
        return self.is_stable and self.peak.value > 1 + ROUNDING

    @property
    def is_proven(self) -> bool:
        """Whether the loop is stable, and `bounds` at most 1 at every frequency."""
        return self.is_stable and stays_below_one(self.bounds, self.frequencies)


def frequency_grid(lowest: float, top: float, delay: float, ripple_top: float) -> Floats:
    """A logarithmic grid, which up to `ripple_top` also resolves the phase of `delay`."""
    if (count := ceil(min(ripple_top, top) * delay / _STEP)) > _MAX_POINTS:
        raise NotApplicableError("the delays are too long for so fast a control loop")
    ripples = np.linspace(0, min(ripple_top, top), count + 2)[:-1]
    steps = np.geomspace(lowest, top, 2 + ceil(log(top / lowest) / _STEP))
    return np.union1d(steps, ripples[ripples * _STEP * delay > _STEP])


def refine_grid(loop: Callable[[Floats], Complexes], grid: Floats) -> tuple[Floats, float]:
    """Halve the steps where `loop` changes fast. Returns the grid and the total phase change."""
    values = loop(grid)
    for _ in range(_MAX_HALVINGS):
        changes = np.log(values[1:] / values[:-1])
        if not len(coarse := np.flatnonzero(~(np.abs(changes) <= 3 * _STEP))):
            return grid, float(changes.imag.sum())
        if len(grid) > _MAX_POINTS:
            break
        middle = (grid[coarse] + grid[coarse + 1]) / 2
        grid = np.insert(grid, coarse + 1, middle)
        values = np.insert(values, coarse + 1, loop(middle))
    raise NotApplicableError("the control loop is too near the edge of stability")


def stays_below_one(gains: Callable[[Floats], Floats], grid: Floats) -> bool:
    """Whether the gain is at most 1 from 0 to the grid's end, also between its points.

    A gain tends to 1 as ω does to 0, so its excess is divided by ω² there. Each cell is halved
    until its highest value, plus four times what a parabola could add to that, is below zero.
    """
    corner = grid[0] / GRID_START_FRACTION

    def excess(omega: Floats) -> Floats:
        return np.asarray(
            (gains(omega) ** 2 - 1 - SQUARED_GAIN_ROUNDING) * (1 + (corner / omega) ** 2)
        )

    values = excess(np.append(grid, 2 * grid[0]))
    # The excess is even in ω, so below the grid it changes by a third of this.
    if not (values <= 0).all() or values[0] + max(0, values[0] - values[-1]) > 0:
        return False
    low, high, at_low, at_high = grid[:-1], grid[1:], values[:-2], values[1:-1]
    for _ in range(_MAX_HALVINGS):
        at_middle = excess(middle := (low + high) / 2)
        if not (at_middle <= 0).all() or len(middle) > _MAX_POINTS:
            break
        curvature = np.abs(at_middle - (at_low + at_high) / 2)
        if not (unsettled := np.max([at_low, at_middle, at_high], axis=0) + curvature > 0).any():
            return True
        low = np.append(low[unsettled], middle[unsettled])
        high = np.append(middle[unsettled], high[unsettled])
        at_low = np.append(at_low[unsettled], at_middle[unsettled])
        at_high = np.append(at_middle[unsettled], at_high[unsettled])
    return False
