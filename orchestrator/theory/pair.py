"""A follower and a like car ahead of it, under the paper's control law, as a linear system.

u is the desired acceleration of the car ahead, û the follower's last received copy of it, χ a
controller's forcing signal, and h the headway. With the transfer functions A, through the
follower's sensor, and S, through its radio,

    χ_ahead = (1 + hs)·u        χ = A·u + S·û

Without a sensor delay, A = 1 − S and S = d/(d + K·exp(−φs)). Here d = s(s + α)(τs + 1) has the
damping α and the actuator's lag τ, K = kp + kd·s, and φ is the actuator's dead time.
docs/theory/proof.md, "A pair", has the general case.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.units import Floats
from nodes.controllers.cacc import Loop
from orchestrator.scenario.platoon import CarKeys

Complexes = NDArray[np.complexfloating[Any, Any]]


class Responses(NamedTuple):
    """The frequency responses of the follower's χ."""

    sensor: Complexes
    """A, from u through the sensor."""
    radio: Complexes
    """S, from û."""


class StateSpace(NamedTuple):
    """A linear system with the state ξ, input e and output y: ξ' = a·ξ + b·e and y = c·ξ."""

    a: Floats
    b: Floats
    c: Floats


@dataclass(frozen=True)
class CarPair:
    """The headway in seconds, and the follower's control loop, which has d(s) and K(s)."""

    headway: float
    loop: Loop

    @classmethod
    def of(cls, car: CarKeys) -> "CarPair":
        """The pair in which `car` follows a car like itself."""
        delays = car.actuator_delay, car.sensor_delay
        return cls(car.headway, Loop(car.actuator_lag, car.damping, car.kp, car.kd, *delays))

    def without_delays(self) -> "CarPair":
        """The same pair with no dead times."""
        return replace(self, loop=self.loop._replace(actuator_delay=0.0, sensor_delay=0.0))

    @property
    def has_delays(self) -> bool:
        """Whether the car's own loop has a dead time, in its actuator or its sensor."""
        return self.loop.actuator_delay > 0 or self.loop.sensor_delay > 0

    def responses(self, omega: Floats) -> Responses:
        """A and S at these frequencies, in rad/s."""
        plant, sensed, closed = self._transfers(omega)
        return Responses(sensed / closed, plant / closed)

    def _transfers(self, omega: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The numerators of S and A, and their denominator. A car's own speed is not delayed."""
        s = 1j * omega
        plant = np.polyval(self.loop.plant, s)
        feedback = np.polyval(self.loop.feedback, s) * np.exp(-self.loop.actuator_delay * s)
        sensor_delay, headway_term = np.exp(-self.loop.sensor_delay * s), self.headway * s
        closed = plant + feedback * (sensor_delay + headway_term) / (1 + headway_term)
        return plant, feedback * sensor_delay, closed

    @cached_property
    def poles(self) -> Complexes:
        """The closed loop's poles, without its dead times. They set the scales of frequency."""
        return np.roots(self.loop.characteristic).astype(complex)

    @cached_property
    def frequencies(self) -> Floats:
        """A grid, in rad/s, with at most 0.1 rad of phase a step, so it resolves resonances."""
        rates = np.abs(self.poles)
        omega = np.geomspace(rates.min() * 1e-3, rates.max() * 1e3, 400)
        for _ in range(40):
            coarse = np.abs(self._phase_steps(omega)) > 0.1
            if not coarse.any():
                break
            omega = np.sort(np.append(omega, (omega[1:] + omega[:-1])[coarse] / 2))
        return omega

    def _phase_steps(self, omega: Floats) -> Floats:
        closed = self._transfers(omega)[2]
        return np.asarray(np.angle(closed[1:] / closed[:-1]))

    @cached_property
    def is_stable(self) -> bool:
        """Mikhailov's criterion: the denominator makes a quarter turn for each power of s."""
        return bool(round(self._phase_steps(self.frequencies).sum() / (pi / 2)) == len(self.poles))

    @cached_property
    def bandwidth(self) -> float:
        """The frequency, in rad/s, above which |A| is below one half."""
        omega = self.frequencies
        return float(omega[np.abs(self.responses(omega).sensor) > 0.5].max(initial=omega[0]))

    @cached_property
    def error_filter(self) -> StateSpace:
        """G = S/s without dead times, in states whose controllability Gramian is the identity.

        In companion form the states differ so much in size that a solver's answers drift.
        """
        closed = self.loop.characteristic
        order = len(closed) - 1
        a = np.vstack([-closed[1:] / closed[0], np.eye(order - 1, order)])
        b, c = np.eye(order)[0], self.loop.plant[:-1] / closed[0]
        lyapunov = np.kron(a, np.eye(order)) + np.kron(np.eye(order), a)
        gramian = np.linalg.solve(lyapunov, -np.outer(b, b).ravel()).reshape(order, order)
        scale = np.linalg.cholesky(gramian)
        inverse = np.linalg.inv(scale)
        return StateSpace(inverse @ a @ scale, inverse @ b, c @ scale)


class NotApplicableError(Exception):
    """A test does not apply, or would need too much time or memory. The argument says why."""
