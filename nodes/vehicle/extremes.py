"""Finds the extremes of a power series over the first `length` seconds of a piece.

The series may turn at most once in that time. `c` is its coefficients, and `order` that of the
derivative whose extremes are wanted.
"""

from network.units import Floats
from nodes.jit import inlined
from nodes.lanes import any_lane
from nodes.vehicle.series import derivative, value

COLLISION_GAP = -1e-9
"""The gap below which cars have collided. A gap of exactly zero may round to less."""


@inlined
def turning_point(slope_before: float, slope_after: float, length: float) -> float:
    """Where a function with these slopes at its ends turns, or 0 if it does not."""
    turn = 0.0
    if slope_before * slope_after < 0:
        turn = length * slope_before / (slope_before - slope_after)
    return turn


@inlined
def _turn_of(c: Floats, order: int, length: float) -> float:
    return turning_point(c[order + 1] * (1, 2, 6)[order], derivative(c, order + 1, length), length)


@inlined
def extremes(c: Floats, order: int, length: float) -> tuple[float, float]:
    """The least and the greatest value of a derivative."""
    first, last = c[order] * (1, 1, 2)[order], derivative(c, order, length)
    turn = _turn_of(c, order, length)
    between = derivative(c, order, turn) if any_lane(turn > 0) else first
    return min(first, between, last), max(first, between, last)


@inlined
def peak(c: Floats, order: int, length: float) -> float:
    """The greatest size of a derivative."""
    least, greatest = extremes(c, order, length)
    return max(-least, greatest)


@inlined
def closing_rate(gap: Floats, length: float) -> float:
    """The greatest −gap'/gap: the reciprocal of the least time to collision."""
    last, slope = value(gap, length), derivative(gap, 1, length)
    curvature = derivative(gap, 2, length)
    rate: float = max(-gap[1] / gap[0], -slope / last)
    slope_at_start = gap[1] * gap[1] - 2 * gap[0] * gap[2]  # of the rate, times gap²
    turn = turning_point(slope_at_start, slope * slope - last * curvature, length)
    return max(rate, -derivative(gap, 1, turn) / value(gap, turn)) if any_lane(turn > 0) else rate


@inlined
def contact(gap: Floats, length: float) -> float:
    """The seconds after which the cars first touch, by bisection. They must do so in the piece."""
    apart = 0.0
    touching = length if value(gap, length) < COLLISION_GAP else _turn_of(gap, 0, length)
    for _ in range(32):
        middle = (apart + touching) / 2
        touches = value(gap, middle) < COLLISION_GAP
        apart, touching = (apart, middle) if touches else (middle, touching)
    return touching
