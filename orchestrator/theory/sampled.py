"""A car under a sampled law, linearised, as an exact sampled-data system.

Every T seconds the law gives a command c, which is held, delayed by φ and passed through the plant:

    c = f_g·g(t − δ) + f_Δ·Δv(t − δ) + f_v·v        v = P(s)·c(t − φ)

P is 1/((s + α)(τs + 1)), or 1/s for a law that gives the acceleration itself.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, log2, pi
from typing import NamedTuple

import numpy as np

from network.units import SECOND, Floats, nanoseconds
from nodes.controllers.cacc import Loop
from orchestrator.theory.pair import Complexes
from orchestrator.theory.response import BELOW_SLOWEST, Response, grid_of, resolved


class Slopes(NamedTuple):
    """Those of a law's command in equilibrium, by each thing that it reads."""

    gap: float
    relative_speed: float
    speed: float
    ahead_u: float
    ahead_speed: float
    leader_u: float
    leader_speed: float


@dataclass(frozen=True)
class Plant:
    """A car from its command to its motion. Times are in seconds."""

    lag: float
    """0 for a law that gives the acceleration itself, which has no damping either."""
    damping: float
    dead_time: float
    period: float = 0.0
    """For which a command is held; 0 under a continuous law."""

    @property
    def polynomial(self) -> Floats:
        """s/P(s), with its highest power first."""
        return Loop(self.lag, self.damping, 0.0, 0.0).plant

    def command(self, omega: Floats) -> Complexes:
        """The command that moves the car's position by a unit sine."""
        s = 1j * omega
        return np.asarray(np.polyval(self.polynomial, s) * np.exp(s * self.dead_time))

    def sent(self, omega: Floats) -> Complexes:
        """That command as a packet carries it. A trigger runs before a sampled law does."""
        half = omega * self.period / 2
        return np.asarray(self.command(omega) * np.exp(-1j * half) / np.sinc(half / pi))

    def samples(self, omega: Floats, earlier: float) -> tuple[Complexes, Complexes]:
        """The position and speed so much earlier than each instant, for commands exp(jωkT)."""
        whole, rest = divmod(-nanoseconds(self.dead_time + earlier), nanoseconds(self.period))
        change, part = self._change(self.period), self._change(rest / SECOND)
        step, state = np.expm1(1j * omega * self.period), [np.ones(omega.shape, complex)]
        for row in reversed(range(len(change) - 1)):  # the matrix is triangular
            driven = np.tensordot(change[row, row + 1 :], state, 1)
            state.insert(0, driven / (step - change[row, row]))
        later = np.tensordot(part[:2], state, 1) + state[:2]
        position, speed = later * np.exp(1j * omega * (whole * self.period))
        return position, speed

    def _change(self, time: float) -> Floats:
        return _transition(self.lag, self.damping, time)

    def held_power(self, omega: Floats) -> Floats:
        """The mean square of the acceleration for those commands, or a close bound on it."""
        if not self.lag:
            return np.ones(len(omega))
        turn = 2 * pi / self.period
        last = min(200, 4 + ceil(20 * max(1 / self.lag, self.damping) / turn))
        omega_k = omega[:, None] + turn * np.arange(-last, last + 1)
        passed = 1 / ((omega_k**2 + self.damping**2) * (1 + (self.lag * omega_k) ** 2))
        beyond = 2 / (last * turn**2) / max(1, 3 * (self.lag * last * turn) ** 2)
        jumps = 2 * np.sin(omega * self.period / 2) / self.period
        return np.asarray(jumps**2 * (passed.sum(axis=1) + beyond))


@lru_cache(maxsize=256)
def _transition(lag: float, damping: float, time: float) -> Floats:
    """exp(At) − I for the position, speed, any lagged force and the held command.

    By a series and doubling, which keeps its digits however short the time is.
    """
    a = np.eye(4 if lag else 3, k=1)
    if lag:
        a[1, 1], a[2, 2:] = -damping, (-1 / lag, 1 / lag)
    doublings = max(0, ceil(log2(4 * np.abs(a).sum() * time + 1e-300)))
    small, change = a * (time / 2**doublings), np.zeros_like(a)
    for n in range(14, 0, -1):
        change = (small + small @ change) / n
    for _ in range(doublings):
        change = 2 * change + change @ change
    return change


@dataclass(frozen=True)
class SampledCar(Response):
    """Its gains are those of a car that uses no packets, in acceleration."""

    plant: Plant
    slopes: Slopes
    sensor_delay: float

    def sensed(self, position: Complexes, speed: Complexes) -> Complexes:
        """The command for this gap and relative speed."""
        return self.slopes.gap * position + self.slopes.relative_speed * speed

    def return_difference(self, omega: Floats) -> Complexes:
        """1 + L, where L is the loop's gain from one command to the later ones."""
        seen = self.plant.samples(omega, self.sensor_delay)
        own = self.plant.samples(omega, 0.0) if self.sensor_delay else seen
        return 1 + self.sensed(*seen) - self.slopes.speed * own[1]

    @property
    def delay(self) -> float:
        """The longest way round the loop, in seconds."""
        return self.plant.dead_time + self.sensor_delay + self.plant.period

    @cached_property
    def _resolved(self) -> tuple[Floats, float]:
        plant, (by_gap, by_relative_speed, by_speed, *_) = self.plant, self.slopes
        closed = np.polyadd(plant.polynomial, [by_relative_speed - by_speed, by_gap])
        rates = np.abs([*np.roots(closed), *np.roots([by_relative_speed, by_gap]), 1 / self.delay])
        # Beyond this, |L| is below about a tenth, and no delay can make a resonance.
        pull = 10 * (abs(by_relative_speed) + abs(by_speed)) + (10 * by_gap) ** 0.5
        rippled = min(pull, (pull * (1 + by_gap**0.5) / plant.lag) ** 0.5) if plant.lag else pull
        grid = grid_of(BELOW_SLOWEST * rates.min(), pi / plant.period, self.delay, 2 * rippled)
        return resolved(self.return_difference, grid)

    @property
    def frequencies(self) -> Floats:
        return self._resolved[0]

    @property
    def is_stable(self) -> bool:
        """Nyquist's criterion: 1 + L makes a quarter turn for each integrator of the plant."""
        integrators = 1 if self.plant.damping else 2
        return self.slopes.gap > 0 and round(self._resolved[1] / (pi / 2)) == integrators

    @property
    def sampling_period(self) -> float:
        return self.plant.period

    def gains(self, omega: Floats) -> Floats:
        return self._gains(omega, omega**-2, omega**-4)

    def bounds(self, omega: Floats) -> Floats:
        """The gain of the worst input, which has a part at each frequency that aliases to ω."""
        half = self.plant.period / 2
        squares = (half / np.sin(omega * half)) ** 2
        return self._gains(omega, squares, squares * (squares - 2 / 3 * half**2))

    def _gains(self, omega: Floats, squares: Floats, fourths: Floats) -> Floats:
        """From the sums of 1/ω² and of 1/ω⁴ over the input's frequencies."""
        sensed = self.slopes.gap**2 * fourths + self.slopes.relative_speed**2 * squares
        passed = np.sqrt(sensed * self.plant.held_power(omega))
        return np.asarray(passed / np.abs(self.return_difference(omega)))
