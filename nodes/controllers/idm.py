"""A human driver: the Intelligent Driver Model of Treiber, Hennecke and Helbing.

    v' = a(1 − (v/V)⁴ − (s/g)²)          s = r + max(0, hv − vΔv/(2√(ab)))

The driver acts on what was seen a reaction time ago, and never reverses.
"""

from math import sqrt
from typing import Annotated, NamedTuple

from nodes.controllers.law import Law, Observation, Within, constant_headway
from nodes.jit import inlined

MOST_CROWDED = 30.0
"""A bound on s/g, which would be infinite in a collision. It stands for braking at 900·a."""
LEAST_FREEDOM = 1e-4
"""A bound on 1 − (v/V)⁴ in the steady gap, which would be infinite at the desired speed."""


class Constants(NamedTuple):
    """h, r, V, a, b and the reaction time."""

    headway: float
    standstill_gap: float
    desired_speed: Annotated[float, Within(0.1, 1000)] = 40.0
    acceleration: Annotated[float, Within(0.01, 100)] = 1.0
    deceleration: Annotated[float, Within(0.01, 100)] = 1.5
    reaction_time: Annotated[float, Within(0, 10)] = 0.0


@inlined
def command(own: Constants, seen: Observation) -> float:
    """v'."""
    approach = -seen.relative_speed / (2 * sqrt(own.acceleration * own.deceleration))
    wanted = own.standstill_gap + max(0.0, seen.speed * (own.headway + approach))
    crowding = wanted / seen.gap if wanted < MOST_CROWDED * seen.gap else MOST_CROWDED
    return own.acceleration * (_freedom(own, seen.speed) - crowding * crowding)


@inlined
def steady_gap(own: Constants, speed: float) -> float:
    """(r + hv)/√(1 − (v/V)⁴)."""
    return constant_headway(own, speed) / sqrt(max(_freedom(own, speed), LEAST_FREEDOM))


@inlined
def _freedom(own: Constants, speed: float) -> float:
    share = speed / own.desired_speed
    return 1 - (share * share) * (share * share)


LAW = Law(
    Constants,
    command,
    steady_gap,
    output="acceleration",
    reverses=False,
    dead_time=lambda own: own.reaction_time,
    top_speed=lambda own: own.desired_speed * (1 - LEAST_FREEDOM) ** 0.25,
)
