"""A delay law given by points of its distribution function."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from network.delays import DelayLaw
from network.units import Floats


@dataclass(frozen=True, eq=False)
class Tabulated(DelayLaw):
    """P(d ≤ `delays[k]`) = `probabilities[k]`, with straight lines between the points.

    Neither array decreases, and the probabilities run from 0 to 1. A delay that is listed twice
    is a point mass, so a discrete law is represented exactly.
    """

    delays: Floats
    probabilities: Floats

    @property
    def longest(self) -> float:
        return float(self.delays[-1])

    @property
    def shortest(self) -> float:
        return float(self.delays[0])

    @property
    def corners(self) -> Floats:
        return self.probabilities

    @property
    def is_random(self) -> bool:
        return bool(self.delays[0] < self.delays[-1])

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(np.interp(p, self.probabilities, self.delays))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Gauss–Legendre on each straight segment, so that no kink lies inside a panel."""
        shares = np.diff(self.probabilities)
        pieces = np.flatnonzero(shares)
        nodes, weights = np.polynomial.legendre.leggauss(2 if len(pieces) > 256 else 16)
        starts, widths = self.delays[pieces, None], np.diff(self.delays)[pieces, None]
        delays = starts + widths * (nodes + 1) / 2
        return delays.ravel(), (shares[pieces, None] * weights / 2).ravel()
