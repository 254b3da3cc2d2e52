"""Linearises a car's control loop, and finds from its poles how slowly the car settles."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from network.units import SECOND, Floats
from nodes.controllers.dispatch import command, steady_gap
from nodes.controllers.law import Observation, Tuning
from nodes.vehicle.car import DEMAND, Car, is_sampled, longest_delay
from orchestrator.planning.controllers import TunedLaw
from orchestrator.theory.sampled import PartialDerivatives

ASSUMED_TIME_CONSTANT = 10.0
"""The time constant assumed for users' controllers, in s. It is that of the `rajamani` law."""
LONGEST_TIME_CONSTANT = 60.0
"""The longest time constant taken for a sampled or delayed loop, in s: it may be barely stable."""
_DIFFERENCE_STEP = 1e-4


@lru_cache(maxsize=256)
def slowest_time_constant(car: Car) -> float:
    """The time constant of the car's slowest pole near the cruise speed, in seconds."""
    if car.feed == DEMAND:  # the leader
        return max(car.h, car.tau)
    if not is_sampled(car) and not longest_delay(car):
        return max(car.h, car.tau, float(-1 / np.roots(car.cacc.characteristic).real.max()))
    # The poles solve plant + actuator delay · (sensor feedback · sensor delay + speed feedback) = 0
    s = Polynomial([0, 1])
    plant = s * s if car.has_no_lag else Polynomial(car.cacc.plant[::-1])
    if not is_sampled(car):
        feedback = Polynomial(car.cacc.feedback[::-1])
        plant = plant * (car.h * s + 1)
        sensor_feedback, speed_feedback = feedback, feedback * car.h * s
    else:
        by_gap, by_relative_speed, by_speed = slopes(car.control, car.cruise)[:3]
        if by_gap == 0:
            return ASSUMED_TIME_CONSTANT
        sensor_feedback, speed_feedback = by_gap + by_relative_speed * s, -by_speed * s
    hold_delay = car.period // 2 if is_sampled(car) else 0
    (actuator, actuator_denominator), (sensor, sensor_denominator) = map(
        _pade, (car.actuator_delay + hold_delay, car.sensor_delay)
    )
    loop = plant * actuator_denominator * sensor_denominator + actuator * (
        sensor_feedback * sensor + speed_feedback * sensor_denominator
    )
    return 1 / max(abs(float(loop.roots().real.max())), 1 / LONGEST_TIME_CONSTANT)


def gap_gain(car: Car) -> float:
    """By how much a follower's steady command rises with each metre of gap, in 1/s²."""
    return slopes(car.control, car.cruise).gap if is_sampled(car) else car.kp


@lru_cache(maxsize=256)
def slopes(tuning: Tuning, speed: float, step: float = _DIFFERENCE_STEP) -> PartialDerivatives:
    """The partial derivatives of a law's command in equilibrium at `speed`, in m/s.

    They are central differences, with each input changed by `step`.
    """
    gap = steady_gap(tuning, speed)

    def command_at(change: Floats) -> float:
        offset = PartialDerivatives(*change)
        observation = Observation.new(
            gap=gap + offset.gap,
            relative_speed=offset.relative_speed,
            speed=speed + offset.speed,
            ahead=(offset.ahead_u, speed + offset.ahead_speed, 0.0),
            leader=(offset.leader_u, speed + offset.leader_speed, 0.0),
        )
        return float(command(tuning, observation))

    changes = step * np.eye(len(PartialDerivatives._fields))
    return PartialDerivatives(
        *((command_at(change) - command_at(-change)) / (2 * step) for change in changes)
    )


def is_linear(tuned: TunedLaw) -> bool:
    """Whether a law's derivatives are the same at two speeds, for small and for large changes."""
    small, large = slopes(tuned.tuning, 10.0), slopes(tuned.tuning, 30.0, 8.0)
    return tuned.law.reverses and bool(np.allclose(small, large, rtol=1e-6, atol=1e-7))


def _pade(delay: int) -> tuple[Polynomial, Polynomial]:
    """The numerator and denominator of a Padé approximation of exp(−delay·s). `delay` is in ns."""
    d = delay / SECOND if delay > SECOND // 1000 else 0.0
    return Polynomial([1, -d / 2, d * d / 12]).trim(), Polynomial([1, d / 2, d * d / 12]).trim()
