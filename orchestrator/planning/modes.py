"""How slowly a car returns to equilibrium, from the poles of its linearised loop."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from network.units import SECOND, Floats
from nodes.controllers.dispatch import command, steady_gap
from nodes.controllers.law import Observation, Tuning
from nodes.vehicle.car import DEMAND, Car, is_sampled, memory
from orchestrator.planning.controllers import TunedLaw
from orchestrator.theory.sampled import Slopes

UNKNOWN = 10.0
"""The seconds allowed to users' code, whose law is not known. It is Rajamani's 1/λ."""
SLOWEST = 60.0
"""A bound for sampled laws and delayed loops, which may be on the edge of stability or past it."""
_NUDGE = 1e-4


@lru_cache(maxsize=256)
def slowest_time_constant(car: Car) -> float:
    """In seconds, near the cruise speed."""
    if car.feed == DEMAND:
        return max(car.h, car.tau)
    if not is_sampled(car) and not memory(car):
        return max(car.h, car.tau, float(-1 / np.roots(car.cacc.characteristic).real.max()))
    s = Polynomial([0, 1])
    plant = s * s if car.is_direct else Polynomial(car.cacc.plant[::-1])
    if not is_sampled(car):
        feedback = Polynomial(car.cacc.feedback[::-1])
        plant, sensed, own = plant * (car.h * s + 1), feedback, feedback * car.h * s
    else:
        by_gap, by_relative_speed, by_speed = _slopes(car)
        if by_gap == 0:
            return UNKNOWN
        sensed, own = by_gap + by_relative_speed * s, -by_speed * s
    holding = car.period // 2 if is_sampled(car) else 0
    (late, late_over), (seen, seen_over) = map(
        _pade, (car.actuator_delay + holding, car.sensor_delay)
    )
    loop = plant * late_over * seen_over + late * (sensed * seen + own * seen_over)
    return 1 / max(abs(float(loop.roots().real.max())), 1 / SLOWEST)


def gap_gain(car: Car) -> float:
    """By how much a follower's steady command rises with each metre of gap, in 1/s²."""
    return _slopes(car)[0] if is_sampled(car) else car.kp


def _slopes(car: Car) -> tuple[float, float, float]:
    return slopes(car.control, car.cruise)[:3]


@lru_cache(maxsize=256)
def slopes(tuning: Tuning, speed: float, nudge: float = _NUDGE) -> Slopes:
    """Those of the law's own function in equilibrium at this speed, by central differences."""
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

    changes = nudge * np.eye(len(Slopes._fields))
    return Slopes(*((at(change) - at(-change)) / (2 * nudge) for change in changes))


def is_linear(tuned: TunedLaw) -> bool:
    """Whether the slopes are the same at two speeds, for small changes and for large ones."""
    small, large = slopes(tuned.tuning, 10.0), slopes(tuned.tuning, 30.0, 8.0)
    return tuned.law.reverses and bool(np.allclose(small, large, rtol=1e-6, atol=1e-7))


def _pade(delay: int) -> tuple[Polynomial, Polynomial]:
    """exp(−delay·s) as a fraction, good enough for slow poles."""
    d = delay / SECOND if delay > SECOND // 1000 else 0.0
    return Polynomial([1, -d / 2, d * d / 12]).trim(), Polynomial([1, d / 2, d * d / 12]).trim()
