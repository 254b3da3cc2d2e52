"""The CACC of California PATH, which keeps a constant spacing d and needs the leader's packets.

    u = (1 − C)u_ahead + C·u_0 + (2ξ − Cq)ω(v_ahead − v) + Cqω(v_0 − v) + ω²(g − d)

Here q = ξ + √(ξ² − 1). The other cars' speeds and u come from packets, and only the gap g from the
sensor. The index 0 is the head of the car's own platoon.
"""

from math import sqrt
from typing import Annotated, NamedTuple

from nodes.controllers import rajamani
from nodes.controllers.law import Law, Observation, Within
from nodes.jit import inlined


class Constants(NamedTuple):
    """The leader's weight C, the damping ratio ξ, the bandwidth ω and the spacing d."""

    c: Annotated[float, Within(0, 1)] = 0.5
    xi: Annotated[float, Within(1, 100)] = 1.0
    omega: Annotated[float, Within(1e-3, 100)] = 0.2
    spacing: Annotated[float, Within(0, 1000)] = 5.0


@inlined
def command(constants: Constants, reading: Observation) -> float:
    """The desired acceleration u, in m/s²."""
    c, xi, omega, spacing = constants
    cq = c * (xi + sqrt(xi * xi - 1))
    return (
        (1 - c) * reading.ahead.u
        + c * reading.leader.u
        + (2 * xi - cq) * omega * (reading.ahead.speed - reading.speed)
        + cq * omega * (reading.leader.speed - reading.speed)
        + omega * omega * (reading.gap - spacing)
    )


@inlined
def steady_gap(constants: Constants, speed: float) -> float:
    """The spacing d, at any speed."""
    return constants.spacing


LAW = Law(Constants, command, steady_gap, hears="leader", fallback=rajamani.LAW)
