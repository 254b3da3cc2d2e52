"""A human driver: the Intelligent Driver Model of Treiber, Hennecke and Helbing.

    v' = a(1 − (v/V)⁴ − (s/g)²)          s = r + max(0, hv − vΔv/(2√(ab)))

Here g is the gap, s the desired gap, and Δv the speed ahead less the car's own speed v.
The driver acts on what was seen a reaction time ago, and never reverses.
"""

from math import sqrt
from typing import Annotated, NamedTuple

from nodes.controllers.law import Law, Observation, Within, constant_headway
from nodes.jit import inlined

MOST_GAP_RATIO = 30.0
"""A bound on s/g, which would be infinite in a collision. It stands for braking at 900·a."""
LEAST_FREE_TERM = 1e-4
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
def command(constants: Constants, reading: Observation) -> float:
    """The acceleration v', in m/s²."""
    approach = -reading.relative_speed / (2 * sqrt(constants.acceleration * constants.deceleration))
    wanted = constants.standstill_gap + max(0.0, reading.speed * (constants.headway + approach))
    gap_ratio = wanted / reading.gap if wanted < MOST_GAP_RATIO * reading.gap else MOST_GAP_RATIO
    free_road = _free_road_term(constants, reading.speed)
    return constants.acceleration * (free_road - gap_ratio * gap_ratio)


@inlined
def steady_gap(constants: Constants, speed: float) -> float:
    """The gap at a steady speed: (r + hv)/√(1 − (v/V)⁴)."""
    free_road = max(_free_road_term(constants, speed), LEAST_FREE_TERM)
    return constant_headway(constants, speed) / sqrt(free_road)


@inlined
def _free_road_term(constants: Constants, speed: float) -> float:
    share = speed / constants.desired_speed
    return 1 - (share * share) * (share * share)


LAW = Law(
    Constants,
    command,
    steady_gap,
    output="acceleration",
    reverses=False,
    dead_time=lambda constants: constants.reaction_time,
    top_speed=lambda constants: constants.desired_speed * (1 - LEAST_FREE_TERM) ** 0.25,
)
