"""The linear fit to a commercial ACC by Milanés and Shladover, with the gains that SUMO gives it.

    v' = k1(g − r − hv) + k2·Δv

Here g is the gap, and Δv the speed ahead less the car's own speed v. The law is string stable if
k1·h² + 2·k2·h ≥ 2, which with the default gains means h ≥ 2.66 s.
"""

from typing import Annotated, NamedTuple

from nodes.controllers.law import Law, Observation, Within, constant_headway
from nodes.jit import inlined


class Constants(NamedTuple):
    """h, r and the two gains."""

    headway: float
    standstill_gap: float
    k1: Annotated[float, Within(1e-4, 1000)] = 0.23
    k2: Annotated[float, Within(0, 1000)] = 0.07


@inlined
def command(constants: Constants, reading: Observation) -> float:
    """The acceleration v', in m/s²."""
    return (
        constants.k1 * (reading.gap - constant_headway(constants, reading.speed))
        + constants.k2 * reading.relative_speed
    )


LAW = Law(Constants, command, output="acceleration")
