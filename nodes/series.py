"""Arithmetic on power series of TERMS coefficients, lowest first."""

from math import perm

import numpy as np

from network.units import SECOND, Floats, Record, Records
from nodes.jit import inlined
from nodes.pieces import TERMS

_FALLING = np.array([[perm(k, order) for k in range(TERMS)] for order in range(4)], dtype=float)
RECIPROCALS = 1 / np.arange(1, TERMS + 1)


@inlined
def since(piece: Record, time: int) -> float:
    """The argument of a piece's series at `time`."""
    return float(time - piece.start) * (1 / SECOND)


@inlined
def end_of(pieces: Records, n: int, until: int) -> int:
    return int(pieces[n + 1].start) if n + 1 < len(pieces) else until


@inlined
def value(c: Floats, s: float) -> float:
    return derivative(c, 0, s)


@inlined
def derivative(c: Floats, order: int, s: float) -> float:
    total: float = _FALLING[order, TERMS - 1] * c[TERMS - 1]
    for k in range(TERMS - 2, order - 1, -1):
        total = total * s + _FALLING[order, k] * c[k]
    return total


@inlined
def integral(c: Floats, s: float) -> float:
    total = 0.0
    for k in range(TERMS - 1, -1, -1):
        total = (total + RECIPROCALS[k] * c[k]) * s
    return total


@inlined
def shift(c: Floats, s: float, shifted: Floats) -> None:
    """Write the same function as a series about `s`."""
    for k in range(TERMS):
        shifted[k] = c[k]
    if s != 0:
        for lowest in range(TERMS - 1):
            for k in range(TERMS - 2, -1, -1):
                if k >= lowest:
                    shifted[k] += s * shifted[k + 1]
