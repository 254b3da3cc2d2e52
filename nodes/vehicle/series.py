"""Arithmetic on power series. `c` is TERMS coefficients, lowest first, and `s` is in seconds."""

from math import perm

import numpy as np

from network.records import Structs
from network.units import SECOND, Floats
from nodes.jit import fma, inlined
from nodes.lanes import any_lane
from nodes.vehicle.pieces import TERMS, Piece, View

_FALLING = np.array([[perm(k, order) for k in range(TERMS)] for order in range(4)], dtype=float)
"""The falling factorials k!/(k − order)!, by order of derivative and term k."""
RECIPROCALS = 1 / np.arange(1, TERMS + 1)


@inlined
def since(piece: Piece | View, time: int) -> float:
    """The seconds from a piece's start to `time`, which is in nanoseconds."""
    return (time - piece.start) * (1 / SECOND)


@inlined
def end_of(pieces: Structs[Piece], n: int, until: int) -> int:
    """When the n-th piece of a window ends."""
    return pieces[n + 1].start if n + 1 < len(pieces) else until


@inlined
def value(c: Floats, s: float) -> float:
    """The series at `s`."""
    return derivative(c, 0, s)


@inlined
def derivative(c: Floats, order: int, s: float) -> float:
    """A derivative at `s`, by Horner's rule on the even and the odd terms side by side."""
    square, top = s * s, TERMS - 1
    upper, lower = _FALLING[order, top] * c[top], _FALLING[order, top - 1] * c[top - 1]
    for k in range(top - 2, -1, -1):  # a loop of constant length is unrolled
        if k >= order:
            upper, lower = lower, fma(upper, square, _FALLING[order, k] * c[k])
    return fma(upper, s, lower)


@inlined
def integral(c: Floats, s: float) -> float:
    """The integral from 0 to `s`."""
    total = 0.0
    for k in range(TERMS - 1, -1, -1):
        total = fma(total, s, RECIPROCALS[k] * c[k])
    return total * s


@inlined
def shift(c: Floats, s: float, shifted: Floats) -> None:
    """Write the same function as a series about `s`."""
    for k in range(TERMS):
        shifted[k] = c[k]
    if any_lane(s != 0):
        for lowest in range(TERMS - 1):
            for k in range(TERMS - 2, -1, -1):
                if k >= lowest:
                    shifted[k] = fma(s, shifted[k + 1], shifted[k])
