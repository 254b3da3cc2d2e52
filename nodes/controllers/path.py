"""The CACC of California PATH, which keeps a constant spacing d and needs the leader's packets.

    u = (1 − C)u_ahead + C·u_0 + (2ξ − Cq)ω(v_ahead − v) + Cqω(v_0 − v) + ω²(g − d)

Here q = ξ + √(ξ² − 1). Both speeds and both u come from packets, and only the gap from the sensor.
The index 0 is the head of the car's own platoon.
"""

from math import sqrt
from typing import Annotated, NamedTuple

from nodes.controllers import rajamani
from nodes.controllers.law import Law, Observation, Within
from nodes.jit import inlined


class Constants(NamedTuple):
    """C, ξ, ω and d."""

    c: Annotated[float, Within(0, 1)] = 0.5
    xi: Annotated[float, Within(1, 100)] = 1.0
    omega: Annotated[float, Within(1e-3, 100)] = 0.2
    spacing: Annotated[float, Within(0, 1000)] = 5.0


@inlined
def command(own: Constants, seen: Observation) -> float:
    """u."""
    c, xi, omega, spacing = own
    cq = c * (xi + sqrt(xi * xi - 1))
    return (
        (1 - c) * seen.ahead.u
        + c * seen.leader.u
        + (2 * xi - cq) * omega * (seen.ahead.speed - seen.speed)
        + cq * omega * (seen.leader.speed - seen.speed)
        + omega * omega * (seen.gap - spacing)
    )


@inlined
def steady_gap(own: Constants, speed: float) -> float:
    """d, at any speed."""
    return own.spacing


LAW = Law(Constants, command, steady_gap, hears="leader", fallback=rajamani.LAW)
