"""The terms of a pair's dissipation inequality, on a link with one packet in flight.

u is the desired acceleration of the car ahead, û the follower's copy of it, h the headway, and G
the filter S/s of pair.py. With w = u', e = û − u, y = G·e and z = y', from rest to rest

    ‖χ‖² − ‖χ_ahead‖² = ∫ (z² − 2wy − h²w²) dt.

The pair is string stable if storage functions show that this integral is at most 0 in expectation.
The state is e and the states ξ of G. While a packet is in flight it also has p = u(sent) − u. The
time t counts from the last send. Quadratic forms in the state are given by their matrices. Losses
follow a Markov chain of the channel's good and bad states, from packet to packet.

storage.py finds the storage functions, and riccati.py checks them. docs/theory/proof.md, "Any
trigger, with one packet in flight", has the argument.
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
    """Weights of the extra terms that bound the error of evaluating the integral only at ticks."""

    z_squared: float = 0.0
    w_squared: float = 0.0
    each_send: float = 0.0
    """The weight of e², which is added once at each send."""


class FlowMap:
    """The dynamics between events, as matrices in the vector (state, w).

    `rates` gives the state's derivative, and `cost` the integrand without its term −h²w².
    """

    def __init__(self, pair: CarPair, allowance: Allowance, in_flight: bool) -> None:
        a, b, c = pair.error_filter
        p_states = 1 if in_flight else 0
        self.size = 1 + len(b) + p_states
        signals = np.eye(self.size + 1)
        e, xi, w = signals[0], signals[1 : 1 + len(b)], signals[-1]
        xi_rate = a @ xi + np.outer(b, e)
        y, z = c @ xi, c @ xi_rate
        self.rates = np.vstack([-w, xi_rate, *[-w] * p_states])
        self.w_squared = np.outer(w, w)
        self.cost = (1 + allowance.z_squared) * np.outer(z, z) - np.outer(w, y) - np.outer(y, w)
        self.cost += allowance.w_squared * self.w_squared

    def discretise(self, span: float) -> tuple[Floats, Floats]:
        """The transition matrix and the integrated cost, for `span` seconds of a constant w."""
        from scipy.linalg import expm

        rates, n = np.vstack([self.rates, np.zeros(self.size + 1)]), self.size + 1
        # Van Loan's formula runs time backwards too, so it is kept to a span that cannot overflow.
        doublings = ceil(log2(1 + span * np.abs(rates).max()))
        both = expm(np.block([[-rates.T, self.cost], [0 * rates, rates]]) * span / 2**doublings)
        transition, cost = both[n:, n:], both[n:, n:].T @ both[:n, n:]
        for _ in range(doublings):
            transition, cost = transition @ transition, cost + transition.T @ cost @ transition
        return transition[:-1], (cost + cost.T) / 2

    def hamiltonian(self, headway: float) -> Floats:
        """The Hamiltonian of the Riccati equation for the worst w, in time that runs backwards."""
        input_weight, cross = headway**2 - self.cost[-1, -1], self.cost[:-1, -1]
        b = self.rates[:, -1]
        a = self.rates[:, :-1] + np.outer(b, cross) / input_weight
        q = self.cost[:-1, :-1] + np.outer(cross, cross) / input_weight
        return np.block([[-a, -np.outer(b, b) / input_weight], [q, a.T]])


class OutcomeProbabilities(NamedTuple):
    """By state of the loss chain, the probabilities that a packet arrives and that it is lost."""

    arrives: Floats
    lost: Floats


@dataclass(frozen=True)
class StorageFunctions:
    """Quadratic storage functions of an idle sender, one for each state of the loss chain."""

    headway: float
    """The functions are valid for this headway, and so for every longer one."""
    sending: Floats
    """P, the storage function at the moment of sending."""
    times: Floats
    when_idle: Floats
    """X(t), that of a sender that stops being busy at each of `times`. It is linear between them.
    """
    headway_in_bursts: float | None = None
    """If given, this takes the place of `headway` after a packet in the channel's bad state."""

    def headway_after(self, state: int) -> float:
        """The headway in the integrand after a packet that met this state of the loss chain."""
        return self.headway_in_bursts if state and self.headway_in_bursts else self.headway

    def largest(self, by_state: Floats) -> Floats:
        """For each state, the largest of these values among the states that share its headway."""
        return by_state if self.headway_in_bursts else np.full_like(by_state, by_state.max())


@dataclass(frozen=True)
class SendCycle:
    """The flows and jumps from one send to the next.

    With an `allowance`, the sender evaluates the storage functions itself. It cannot see the
    channel's state, so all states share them, and it becomes free only at ticks.
    """

    pair: CarPair
    channel: RadioChannel
    allowance: Allowance | None = None

    @cached_property
    def idle_flow(self) -> FlowMap:
        """The flow while the sender is free."""
        return FlowMap(self.pair, self.allowance or Allowance(), in_flight=False)

    @cached_property
    def flight_flow(self) -> FlowMap:
        """The flow while a packet is on its way."""
        return FlowMap(self.pair, self.allowance or Allowance(), in_flight=True)

    @property
    def overdue_wait(self) -> float:
        """How long a sender that is still busy at its MATI may then have to wait for a tick."""
        is_possible = self.channel.longest_flight > self.channel.mati and not self.allowance
        return self.channel.tick if is_possible else 0.0

    def waits(self, when_idle: Floats) -> tuple[Floats, Floats]:
        """The least and the most time to the next send, for a sender free from these times."""
        channel = self.channel
        latest = np.maximum(channel.mati - when_idle, self.overdue_wait)
        return np.maximum(channel.miet - when_idle, 0), latest

    def on_arrival(self, idle_form: Floats) -> Floats:
        """An idle form, seen just before an arrival, which sets e to p (to 0 under ideal-reset)."""
        jump = np.eye(self.idle_flow.size, self.flight_flow.size)
        jump[0] = 0 if self.channel.mode == "ideal-reset" else np.eye(self.flight_flow.size)[-1]
        return jump.T @ idle_form @ jump

    def on_loss(self, idle_form: Floats) -> Floats:
        """An idle form, seen just before a time-out, which leaves the state unchanged."""
        jump = np.eye(self.idle_flow.size, self.flight_flow.size)
        return jump.T @ idle_form @ jump

    @property
    def cost_of_sending(self) -> Floats:
        """The allowance for each send, as a form in the idle state."""
        e = np.eye(self.idle_flow.size)[0]
        return np.asarray((self.allowance or Allowance()).each_send * np.outer(e, e))

    @property
    def outcomes(self) -> list[OutcomeProbabilities]:
        """The next packet's probabilities of arrival and loss, by the last one's state."""
        transitions, _, delivery = self.channel.loss_chain
        return [OutcomeProbabilities(row * delivery, row * (1 - delivery)) for row in transitions]


def interpolate(at: Floats, times: Floats, matrices: Floats) -> Floats:
    """Interpolate linearly between matrices that are given at `times`."""
    columns = [np.interp(at, times, column) for column in matrices.reshape(len(times), -1).T]
    return np.stack(columns, axis=-1).reshape(len(at), *matrices.shape[1:])
