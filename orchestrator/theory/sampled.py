"""A car under a sampled control law, linearised, as an exact sampled-data system.

Every T seconds the law gives a command c from the gap g and the relative speed Δv, both measured
with the delay δ, and from the car's own speed v. The command is held, delayed by the dead time φ,
and passed through the plant P:

    c = f_g·g(t − δ) + f_Δ·Δv(t − δ) + f_v·v        v = P(s)·c(t − φ)

The f are the law's partial derivatives. With the damping α and the actuator's lag τ, P is
1/((s + α)(τs + 1)), or 1/s for a law that gives the acceleration itself. ω is in rad/s.
docs/theory/laws.md, "A sampled law without packets", derives the gains.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, log2, pi
from typing import NamedTuple

import numpy as np

from network.units import SECOND, Floats, nanoseconds
from nodes.controllers.cacc import Loop
from orchestrator.theory.pair import Complexes
from orchestrator.theory.response import GRID_START_FRACTION, Response, frequency_grid, refine_grid

NEGLIGIBLE_RIPPLE = 1e-6
"""A `Plant.ripple_gain` up to this is left out of the gains, and the certificate says so."""


class PartialDerivatives(NamedTuple):
    """The partial derivatives of a law's command in equilibrium, by each of its inputs."""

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
    """How long a command is held; 0 under a continuous law."""

    @property
    def polynomial(self) -> Floats:
        """s/P(s), with its highest power first."""
        return Loop(self.lag, self.damping, 0.0, 0.0).plant

    def command_per_position(self, omega: Floats) -> Complexes:
        """The complex amplitude of the command that makes the car's position a unit sine."""
        s = 1j * omega
        return np.asarray(np.polyval(self.polynomial, s) * np.exp(s * self.dead_time))

    def sent_per_position(self, omega: Floats) -> Complexes:
        """The command as packets carry it: one period old, since a trigger runs before the law."""
        half = omega * self.period / 2
        return np.asarray(
            self.command_per_position(omega) * np.exp(-1j * half) / np.sinc(half / pi)
        )

    def sampled_motion(self, omega: Floats, earlier: float) -> tuple[Complexes, Complexes]:
        """The position and speed `earlier` seconds before each sample, for commands exp(jωkT)."""
        whole, rest = divmod(-nanoseconds(self.dead_time + earlier), nanoseconds(self.period))
        change = _transition(self.lag, self.damping, self.period)
        part = _transition(self.lag, self.damping, rest / SECOND)
        step, state = np.expm1(1j * omega * self.period), [np.ones(omega.shape, complex)]
        for row in reversed(range(len(change) - 1)):  # the matrix is triangular
            driven = np.tensordot(change[row, row + 1 :], state, 1)
            state.insert(0, driven / (step - change[row, row]))
        later = np.tensordot(part[:2], state, 1) + state[:2]
        position, speed = later * np.exp(1j * omega * (whole * self.period))
        return position, speed

    def held_power(self, omega: Floats) -> Floats:
        """The mean square acceleration for held commands exp(jωkT), or a close upper bound."""
        if not self.lag:
            return np.ones(len(omega))
        sampling_rate = 2 * pi / self.period
        last = min(200, 4 + ceil(20 * max(1 / self.lag, self.damping) / sampling_rate))
        omega_k = omega[:, None] + sampling_rate * np.arange(-last, last + 1)
        filtered = 1 / ((omega_k**2 + self.damping**2) * (1 + (self.lag * omega_k) ** 2))
        tail = 2 / (last * sampling_rate**2) / max(1, 3 * (self.lag * last * sampling_rate) ** 2)
        jumps = 2 * np.sin(omega * self.period / 2) / self.period
        return np.asarray(jumps**2 * (filtered.sum(axis=1) + tail))

    @cached_property
    def ripple_gain(self) -> float:
        """The share of acceleration that the hold's ripple adds to the slowest inputs.

        Against damping they take a large command, and next to no acceleration. No law changes this.
        """
        if not (self.lag and self.damping):
            return 0.0
        return float(self.damping * self.held_power(np.array([1e-9]))[0] ** 0.5 / 1e-9 - 1)


@lru_cache(maxsize=256)
def _transition(lag: float, damping: float, time: float) -> Floats:
    """exp(At) − I, where A is the state matrix of position, speed, actuator and held command.

    A Taylor series with scaling and squaring keeps it accurate however short the time is.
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
    """The response in acceleration of a car that uses no packets."""

    plant: Plant
    slopes: PartialDerivatives
    sensor_delay: float

    def feedback(self, position: Complexes, speed: Complexes) -> Complexes:
        """The command for this gap and relative speed."""
        return self.slopes.gap * position + self.slopes.relative_speed * speed

    def return_difference(self, omega: Floats) -> Complexes:
        """1 + L, where L is the loop's gain from one command to the later ones."""
        measured = self.plant.sampled_motion(omega, self.sensor_delay)
        undelayed = self.plant.sampled_motion(omega, 0.0) if self.sensor_delay else measured
        return 1 + self.feedback(*measured) - self.slopes.speed * undelayed[1]

    def mean_gains(self, omega: Floats) -> Floats:
        commands = self.feedback(np.ones(len(omega), complex), 1j * omega)
        hold = np.sinc(omega * self.plant.period / (2 * pi))
        held = hold / self.plant.command_per_position(omega)
        return np.asarray(np.abs(held * commands / self.return_difference(omega)))

    @property
    def delay(self) -> float:
        """The total delay round the loop, including the hold, in seconds."""
        return self.plant.dead_time + self.sensor_delay + self.plant.period

    @cached_property
    def _grid_and_phase(self) -> tuple[Floats, float]:
        plant, (by_gap, by_relative_speed, by_speed, *_) = self.plant, self.slopes
        closed = np.polyadd(plant.polynomial, [by_relative_speed - by_speed, by_gap])
        rates = np.abs([*np.roots(closed), *np.roots([by_relative_speed, by_gap]), 1 / self.delay])
        # Beyond this, |L| is below about a tenth, and no delay can make a resonance.
        cutoff = 10 * (abs(by_relative_speed) + abs(by_speed)) + (10 * by_gap) ** 0.5
        ripple_top = (
            min(cutoff, (cutoff * (1 + by_gap**0.5) / plant.lag) ** 0.5) if plant.lag else cutoff
        )
        lowest = GRID_START_FRACTION * rates.min()
        if plant.ripple_gain > NEGLIGIBLE_RIPPLE:  # go on down to where that makes the gain
            lowest *= GRID_START_FRACTION
        grid = frequency_grid(lowest, pi / plant.period, self.delay, 2 * ripple_top)
        return refine_grid(self.return_difference, grid)

    @property
    def frequencies(self) -> Floats:
        return self._grid_and_phase[0]

    @property
    def is_stable(self) -> bool:
        """Nyquist's criterion: 1 + L makes a quarter turn for each integrator of the plant."""
        integrators = 1 if self.plant.damping else 2
        return self.slopes.gap > 0 and round(self._grid_and_phase[1] / (pi / 2)) == integrators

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
        """The gains, given the sums of 1/ω² and of 1/ω⁴ over the input's frequencies."""
        feedback = self.slopes.gap**2 * fourths + self.slopes.relative_speed**2 * squares
        filtered = np.sqrt(feedback * self.plant.held_power(omega))
        if (ripple := self.plant.ripple_gain) <= NEGLIGIBLE_RIPPLE:
            filtered /= 1 + ripple
        return np.asarray(filtered / np.abs(self.return_difference(omega)))
