"""Rajamani's ACC with a constant time headway, which is Plexe's ACC.

    u = (Δv + λ(g − r − hv))/h

With no damping it is string stable if h ≥ 2τ.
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
def command(own: Constants, seen: Observation) -> float:
    """u."""
    error = seen.gap - constant_headway(own, seen.speed)
    return (seen.relative_speed + own.lambda_ * error) / own.headway


LAW = Law(Constants, command)
