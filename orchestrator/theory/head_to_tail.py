"""The gain in acceleration from the leader to the last car, from the responses of the pairs.

A car passes on a sine, and adds ripple from sampling, and noise, at other frequencies. The product
of the pairs' gains takes all of that for the sine, so it is given only where that does not matter.
docs/theory/laws.md, "Head to tail", has the method. Frequencies ω are in rad/s.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from math import pi

import numpy as np

from network.units import Floats
from orchestrator.growth import finite
from orchestrator.theory.response import FASTEST_DRIVING, Response
from orchestrator.theory.search import maximise
from orchestrator.theory.spacing import SpacingGroup

AGREEMENT_FACTOR = 1.02
"""The product stands if it and the estimates from below and above agree within this factor."""
_SAMPLES_PER_CYCLE = 10
"""With fewer, a car's ripple is sampled again by its own packets, and changes the sine itself."""


def common_grid(parts: Sequence[Response]) -> Floats:
    """The points of all the responses' grids, up to the lowest of their ends."""
    grid = np.unique(np.concatenate([part.frequencies for part in parts]))
    # Keep only one of any points that nearly coincide.
    grid = grid[np.unique(np.round(np.log(grid) * 2000), return_index=True)[1]]
    return np.asarray(grid[grid <= min(part.frequencies[-1] for part in parts)])


class HeadToTail:
    """A string, given the response of each of its pairs or groups in driving order."""

    def __init__(self, parts: Sequence[Response]) -> None:
        self._parts, self._counts = parts, Counter(parts)
        self._grid = common_grid(list(self._counts))

    def _product(self, gains: Callable[[Response], Floats]) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            logs = [count * np.log(gains(part)) for part, count in self._counts.items()]
            return np.asarray(np.exp(np.sum(logs, axis=0)))

    def mean_gains(self, omega: Floats) -> Floats:
        """The product of the gains of the pairs' mean responses."""
        return self._product(lambda part: part.mean_gains(omega))

    def mean_peak(self) -> float | None:
        """The greatest of `mean_gains` up to 1 Hz (FASTEST_DRIVING); None if it overflows."""
        grid = self._grid[self._grid <= FASTEST_DRIVING]
        return finite(max(1.0, maximise(self.mean_gains, grid, refinements=4).value))

    def peak(self) -> float | None:
        """The greatest gain of a sine; None if ripple and noise leave it unknown."""
        if any(isinstance(part, SpacingGroup) and part.is_random for part in self._counts):
            return None  # its scatter about the mean is not bounded

        def gains(omega: Floats) -> Floats:
            return self._product(lambda part: part.acceleration_gains(omega))

        gain, omega = maximise(gains, self._grid, refinements=4)
        period = max((part.sampling_period or 0 for part in self._parts[:-1]), default=0)
        if gain > AGREEMENT_FACTOR and omega * period > 2 * pi / _SAMPLES_PER_CYCLE:
            return None
        low, high = self._estimates(np.append(self._grid, omega))
        return finite(max(1.0, gain)) if max(gain, high) <= AGREEMENT_FACTOR * low else None

    def _estimates(self, omega: Floats) -> tuple[float, float]:
        """The greatest gain if each pair removes all noise from ahead, or passes it at its peak."""
        squared = {
            part: (part.mean_gains(omega) ** 2, part.acceleration_gains(omega) ** 2)
            for part in self._counts
        }
        sine, noise, low = np.ones(len(omega)), np.zeros(len(omega)), np.ones(len(omega))
        with np.errstate(over="ignore", invalid="ignore"):
            for mean, whole in (squared[part] for part in self._parts):
                noise = noise * max(1.0, whole.max()) + sine * np.maximum(whole - mean, 0)
                low, sine = sine * whole, sine * mean
            return max(1.0, float(low.max())) ** 0.5, float((sine + noise).max()) ** 0.5
