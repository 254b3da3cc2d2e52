"""Rajamani's ACC with a constant time headway, which is Plexe's ACC.

    u = (Δv + λ(g − r − hv))/h

Here g is the gap, r the gap at a standstill, λ a gain, and Δv the speed ahead less the car's own
speed v. With no damping the law is string stable if h ≥ 2τ, where τ is the actuator's lag.
"""

from typing import Annotated, NamedTuple

from nodes.controllers.law import Law, Observation, Within, constant_headway
from nodes.jit import inlined


class Constants(NamedTuple):
    """h, r and λ."""

    headway: float
    standstill_gap: float
    lambda_: Annotated[float, Within(1e-4, 100)] = 0.1


@inlined
def command(constants: Constants, reading: Observation) -> float:
    """The desired acceleration u, in m/s²."""
    error = reading.gap - constant_headway(constants, reading.speed)
    return (reading.relative_speed + constants.lambda_ * error) / constants.headway


LAW = Law(Constants, command)
