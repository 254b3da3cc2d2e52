"""The built-in rule that decides when a sender is worth hearing from.

    (last_sent − u)² > σ(ρu² + (u − χ)²/h²) + deadband²

An infinite deadband leaves the MATI alone to fire, which is the periodic trigger. With σ = 0
it is send-on-delta.
"""

from math import inf, sqrt

from network.units import NEVER, SECOND, Record
from nodes.jit import fma, inlined
from nodes.vehicle.pieces import TERMS
from nodes.vehicle.series import since, value

ROUNDING = 1e-12
"""Well above the relative rounding error of either side of the rule."""


@inlined
def first_firing(
    trigger: Record, h: float, piece: Record, last_sent: float, time: int, end: int
) -> int:
    """The first tick in [time, end) at which the rule holds, or NEVER.

    The ticks that pass before the two sides could meet, at their greatest rates, are skipped.
    """
    if trigger.deadband == inf or time >= end:
        return NEVER
    closing = _closing_bound(trigger, h, piece, since(piece, end)) * trigger.tick * (1 / SECOND)
    while time < end:
        s = since(piece, time)
        u, chi = value(piece.u, s), value(piece.chi, s)
        error = last_sent - u
        threshold = (
            trigger.sigma * (trigger.rho * (u * u) + (u - chi) * (u - chi) / (h * h))
            + trigger.deadband * trigger.deadband
        )
        if error * error > threshold:
            return time
        noise = ROUNDING * (abs(u) + abs(chi) + abs(last_sent)) * (1 + trigger.sigma / h)
        margin = sqrt(threshold) * (1 - ROUNDING) - abs(error) - noise
        if closing == 0 or margin * trigger.tick > closing * (end - time):
            break
        time += trigger.tick * (1 + int(max(margin, 0.0) / closing))
    return NEVER


@inlined
def _closing_bound(trigger: Record, h: float, piece: Record, length: float) -> float:
    """A bound on the rate at which |last_sent − u| can gain on the root of the threshold."""
    u_rate = lag_rate = 0.0
    for k in range(TERMS - 1, 0, -1):
        u_rate = fma(u_rate, length, k * abs(piece.u[k]))
        lag_rate = fma(lag_rate, length, k * abs(piece.u[k] - piece.chi[k]))
    return u_rate * (1 + sqrt(trigger.sigma * trigger.rho)) + lag_rate * sqrt(trigger.sigma) / h
