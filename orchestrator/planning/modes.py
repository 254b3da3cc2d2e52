"""Linearises a car's control loop, and finds from its poles how slowly the car settles.

`car.feed == DEMAND` marks the leader. A `Tuning` is a sampled law with its constants.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from network.units import SECOND, Floats
from nodes.controllers.dispatch import command, steady_gap
from nodes.controllers.law import Observation, Tuning
from nodes.vehicle.car import DEMAND, Car, is_sampled, longest_delay
from orchestrator.planning.controllers import TunedLaw
from orchestrator.theory.sampled import Slopes

ASSUMED_TIME_CONSTANT = 10.0
"""The time constant assumed for users' controllers, in s. It is that of the `rajamani` law."""
SLOWEST = 60.0
"""The longest time constant taken for a sampled or delayed loop, in s: it may be barely stable."""
_STEP = 1e-4


@lru_cache(maxsize=256)
def slowest_time_constant(car: Car) -> float:
    """The time constant of the car's slowest pole near the cruise speed, in seconds."""
    if car.feed == DEMAND:
        return max(car.h, car.tau)
    if not is_sampled(car) and not longest_delay(car):
        return max(car.h, car.tau, float(-1 / np.roots(car.cacc.characteristic).real.max()))
    # The loop's poles solve plant + actuator delay · (sensed · sensor delay + own) = 0, where
    # `sensed` is the feedback through the sensor, and `own` that on the car's own speed.
    s = Polynomial([0, 1])
    plant = s * s if car.is_direct else Polynomial(car.cacc.plant[::-1])
    if not is_sampled(car):
        feedback = Polynomial(car.cacc.feedback[::-1])
        plant, sensed, own = plant * (car.h * s + 1), feedback, feedback * car.h * s
    else:
        by_gap, by_relative_speed, by_speed = slopes(car.control, car.cruise)[:3]
        if by_gap == 0:
            return ASSUMED_TIME_CONSTANT
        sensed, own = by_gap + by_relative_speed * s, -by_speed * s
    holding = car.period // 2 if is_sampled(car) else 0
    (actuator, actuator_denominator), (sensor, sensor_denominator) = map(
        _pade, (car.actuator_delay + holding, car.sensor_delay)
    )
    loop = plant * actuator_denominator * sensor_denominator + actuator * (
        sensed * sensor + own * sensor_denominator
    )
    return 1 / max(abs(float(loop.roots().real.max())), 1 / SLOWEST)


def gap_gain(car: Car) -> float:
    """By how much a follower's steady command rises with each metre of gap, in 1/s²."""
    return slopes(car.control, car.cruise).gap if is_sampled(car) else car.kp


@lru_cache(maxsize=256)
def slopes(tuning: Tuning, speed: float, step: float = _STEP) -> Slopes:
    """The partial derivatives of a law's command in equilibrium at `speed`, in m/s.

    They are central differences, with each input changed by `step`.
    """
    gap = steady_gap(tuning, speed)

    def at(change: Floats) -> float:
        by = Slopes(*change)
        seen = Observation.new(
            gap=gap + by.gap,
            relative_speed=by.relative_speed,
            speed=speed + by.speed,
            ahead=(by.ahead_u, speed + by.ahead_speed, 0.0),
            leader=(by.leader_u, speed + by.leader_speed, 0.0),
        )
        return float(command(tuning, seen))

    changes = step * np.eye(len(Slopes._fields))
    return Slopes(*((at(change) - at(-change)) / (2 * step) for change in changes))


def is_linear(tuned: TunedLaw) -> bool:
    """Whether a law's derivatives are the same at two speeds, for small and for large changes."""
    small, large = slopes(tuned.tuning, 10.0), slopes(tuned.tuning, 30.0, 8.0)
    return tuned.law.reverses and bool(np.allclose(small, large, rtol=1e-6, atol=1e-7))


def _pade(delay: int) -> tuple[Polynomial, Polynomial]:
    """The numerator and denominator of a Padé approximation of exp(−delay·s). `delay` is in ns."""
    d = delay / SECOND if delay > SECOND // 1000 else 0.0
    return Polynomial([1, -d / 2, d * d / 12]).trim(), Polynomial([1, d / 2, d * d / 12]).trim()
