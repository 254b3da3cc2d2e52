"""A pair's balance of energy between two events of its link.

With w = u', e = û − u, y = G·e and z = y', from rest to rest

    ‖χ‖² − ‖χ_ahead‖² = ∫ (z² − 2wy − h²w²) dt.

The state is e and the states ξ of G. While a packet is in flight it also has p = u(sent) − u.
"""

from math import ceil, log2
from typing import NamedTuple

import numpy as np

from network.units import Floats
from orchestrator.theory.pair import CarPair


class Allowance(NamedTuple):
    """What a sender that acts on its own picture of the balance must add to it, to be safe."""

    z_squared: float = 0.0
    w_squared: float = 0.0
    each_send: float = 0.0
    """Times e², at sending."""


class Flow:
    """The rates of the state and the integrand without its last term, over the state and w."""

    def __init__(self, pair: CarPair, allowance: Allowance, in_flight: bool) -> None:
        a, b, c = pair.error_filter
        self.size = 1 + len(b) + in_flight
        signals = np.eye(self.size + 1)
        e, xi, w = signals[0], signals[1 : 1 + len(b)], signals[-1]
        xi_rate = a @ xi + np.outer(b, e)
        y, z = c @ xi, c @ xi_rate
        self.rates = np.vstack([-w, xi_rate, *[-w] * in_flight])
        self.w_squared = np.outer(w, w)
        self.cost = (1 + allowance.z_squared) * np.outer(z, z) - np.outer(w, y) - np.outer(y, w)
        self.cost += allowance.w_squared * self.w_squared

    def held(self, span: float) -> tuple[Floats, Floats]:
        """The state after `span` seconds of a constant w, and the integral of `cost` over them."""
        from scipy.linalg import expm

        rates, n = np.vstack([self.rates, np.zeros(self.size + 1)]), self.size + 1
        # Van Loan's formula runs time backwards too, so it is kept to a span that cannot overflow.
        doublings = ceil(log2(1 + span * np.abs(rates).max()))
        both = expm(np.block([[-rates.T, self.cost], [0 * rates, rates]]) * span / 2**doublings)
        motion, cost = both[n:, n:], both[n:, n:].T @ both[:n, n:]
        for _ in range(doublings):
            motion, cost = motion @ motion, cost + motion.T @ cost @ motion
        return motion[:-1], (cost + cost.T) / 2

    def hamiltonian(self, headway: float) -> Floats:
        """That of the Riccati equation for the worst w, in time that runs backwards."""
        price, cross = headway**2 - self.cost[-1, -1], self.cost[:-1, -1]
        push = self.rates[:, -1]
        a = self.rates[:, :-1] + np.outer(push, cross) / price
        q = self.cost[:-1, :-1] + np.outer(cross, cross) / price
        return np.block([[-a, -np.outer(push, push) / price], [q, a.T]])
