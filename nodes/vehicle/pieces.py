"""How motion is stored: as pieces, each a power series in the seconds since its start.

A piece is valid until the next one starts. Its series depend on nothing after its start, so a
window may end anywhere without changing a bit of the result.
"""

from typing import Annotated

from network.records import Struct
from network.units import Floats

TERMS = 10
"""The number of coefficients in a series."""
SHARE_OF_TIME_CONSTANT = 0.5
"""A piece lasts at most this share of the fastest time constant: 0.5¹⁰/10! is 3e-10."""

Series = Annotated[Floats, TERMS]

# The order of a jump is that of the lowest derivative that jumps. Each lag or integrator that it
# passes makes it one higher.
U_TO_SPEED = 2
"""How much the order of a jump in u rises on its way to v: by a lag, and an integrator."""
CHI_TO_SPEED = 1 + U_TO_SPEED
SHARP = 5
"""A follower starts a new piece wherever the speed ahead has a jump of this order or a lower one.

A jump's order rises by three with each car, so it is followed one or two cars down the string.
"""
NO_JUMP = 99
"""The order where nothing jumps."""

BEFORE_START = -1
"""The start of the piece that holds a car's state before the run begins."""


class View(Struct):
    """What the car behind senses of a piece. It reads u only on an ideal or ideal-reset link."""

    start: int
    order: int
    v: Series
    u: Series


class Piece(Struct):
    """A car's motion from one event to the next, in the symbols of docs/theory/model.md."""

    start: int
    expires: int
    """When the series cease to be valid, unless an input ends them sooner."""
    stale_at: int
    """When û is dropped for its age."""
    order: int
    """The order of the jump in v at the start."""
    u_order: int
    sensed_order: int
    """The orders of the jumps in u and in Δv, kept only with delays or a sampled law."""
    regime: int
    """Which limit holds the car, if any."""
    x: float
    """The distance gained on a car that cruises, at the start."""
    u_rate_bound: float
    u_minus_chi_rate_bound: float
    """Bounds on |u'| and |(u − χ)'|, by which a trigger can skip ticks."""
    v: Series
    """The speed, less the cruise speed."""
    u: Series
    chi: Series
    e: Series
    a: Series
    u_hat: Series
