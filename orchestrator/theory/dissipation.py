"""A pair's dissipation inequality, on a link with one packet in flight.

With w = u', e = û − u, y = G·e and z = y', from rest to rest

    ‖χ‖² − ‖χ_ahead‖² = ∫ (z² − 2wy − h²w²) dt.

The pair is string stable if storage functions show that this integral is at most 0 in expectation.
The state is e and the states ξ of G. While a packet is in flight it also has p = u(sent) − u.
The time t counts from the last send.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair


class Allowance(NamedTuple):
    """What a sender that knows u only at ticks adds to the integrand, to bound it from above."""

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
        """The Hamiltonian of the Riccati equation for the worst w, in time that runs backwards."""
        price, cross = headway**2 - self.cost[-1, -1], self.cost[:-1, -1]
        push = self.rates[:, -1]
        a = self.rates[:, :-1] + np.outer(push, cross) / price
        q = self.cost[:-1, :-1] + np.outer(cross, cross) / price
        return np.block([[-a, -np.outer(push, push) / price], [q, a.T]])


class Fates(NamedTuple):
    """The chances that a packet is in each state of the channel and arrives, or is lost."""

    arrives: Floats
    lost: Floats


@dataclass(frozen=True)
class Storage:
    """Storage functions, as quadratic forms in the idle state, by the channel's state."""

    headway: float
    """They hold for this headway, and so for every longer one."""
    sending: Floats
    """P, at the moment of sending."""
    times: Floats
    freed: Floats
    """X(t), for a sender that becomes free at each of `times`. It is linear between them."""
    headway_in_bursts: float | None = None
    """If given, this takes the place of `headway` after a packet in the channel's bad state."""

    def headway_after(self, state: int) -> float:
        """The headway in the integrand, from a packet's fate in this state to the next's."""
        return self.headway_in_bursts if state and self.headway_in_bursts else self.headway

    def largest(self, by_state: Floats) -> Floats:
        """For each state, the largest of these figures among the states that share its headway."""
        return by_state if self.headway_in_bursts else np.full_like(by_state, by_state.max())


@dataclass(frozen=True)
class Cycle:
    """The flows and jumps from one send to the next.

    With an `allowance`, the sender evaluates the storage functions itself. It cannot see the
    channel's state, so all states share them, and it becomes free only at ticks.
    """

    pair: CarPair
    channel: RadioChannel
    allowance: Allowance | None = None

    @cached_property
    def idle(self) -> Flow:
        """The flow while the sender is free."""
        return Flow(self.pair, self.allowance or Allowance(), in_flight=False)

    @cached_property
    def flight(self) -> Flow:
        """The flow while a packet is on its way."""
        return Flow(self.pair, self.allowance or Allowance(), in_flight=True)

    @property
    def overdue_wait(self) -> float:
        """How long a sender that becomes free after its MATI may wait for a tick."""
        is_possible = self.channel.longest_flight > self.channel.mati and not self.allowance
        return self.channel.tick if is_possible else 0.0

    def waits(self, freed: Floats) -> tuple[Floats, Floats]:
        """The least and the most time to the next send, for senders that become free then."""
        channel = self.channel
        latest = np.maximum(channel.mati - freed, self.overdue_wait)
        return np.maximum(channel.miet - freed, 0), latest

    def on_arrival(self, idle_form: Floats) -> Floats:
        """An idle form, as one in the state in flight: e becomes p, or in the paper's model 0."""
        jump = np.eye(self.idle.size, self.flight.size)
        jump[0] = np.eye(self.flight.size)[-1] * (self.channel.mode != "ideal-reset")
        return jump.T @ idle_form @ jump

    def on_loss(self, idle_form: Floats) -> Floats:
        """The same at a time-out, which changes nothing."""
        jump = np.eye(self.idle.size, self.flight.size)
        return jump.T @ idle_form @ jump

    @property
    def cost_of_sending(self) -> Floats:
        """The allowance for each send, as a form in the idle state."""
        e = np.eye(self.idle.size)[0]
        return np.asarray((self.allowance or Allowance()).each_send * np.outer(e, e))

    @property
    def fates(self) -> list[Fates]:
        """The fates of the next packet, after one in each state."""
        steps, _, arrivals = self.channel.loss_chain
        return [Fates(step * arrivals, step * (1 - arrivals)) for step in steps]


def interpolate(at: Floats, times: Floats, matrices: Floats) -> Floats:
    """Matrices at other times, on straight lines between those given."""
    columns = [np.interp(at, times, column) for column in matrices.reshape(len(times), -1).T]
    return np.stack(columns, axis=-1).reshape(len(at), *matrices.shape[1:])
