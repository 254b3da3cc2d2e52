"""From one send to the next, on a link with one packet in flight. t is the time since the send."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from network.frozen import frozen
from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.flow import Allowance, Flow
from orchestrator.theory.pair import CarPair


class Fates(NamedTuple):
    """The chances that a packet is in each state of the channel and arrives, or is lost."""

    arrives: Floats
    lost: Floats


@frozen
class Stores:
    """Quadratic forms in the idle state, by the channel's state at the latest packet."""

    headway: float
    """They hold for this headway, and so for every longer one."""
    sending: Floats
    """P, at the moment of sending."""
    times: Floats
    freed: Floats
    """X(t), for a sender that becomes free at each of `times`. It is linear between them."""


@frozen
class Cycle:
    """With an `allowance`, the stores are for a sender that runs them itself.

    Such a sender cannot see the channel's state, so all states share their stores. It counts a
    packet as arrived from a tick on, so it is never free between two.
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

    def on_arrival(self, idle_store: Floats) -> Floats:
        """The store, as a form in the state in flight: e becomes p, or in the paper's model 0."""
        jump = np.eye(self.idle.size, self.flight.size)
        jump[0] = np.eye(self.flight.size)[-1] * (self.channel.mode != "ideal-reset")
        return jump.T @ idle_store @ jump

    def on_loss(self, idle_store: Floats) -> Floats:
        """The same at a time-out, which changes nothing."""
        jump = np.eye(self.idle.size, self.flight.size)
        return jump.T @ idle_store @ jump

    @property
    def cost_of_sending(self) -> Floats:
        """The allowance for each send, as a form in the idle state."""
        e = np.eye(self.idle.size)[0]
        return np.asarray((self.allowance or Allowance()).each_send * np.outer(e, e))

    @property
    def fates(self) -> list[Fates]:
        """Those of the next packet, after one in each state."""
        steps, _, arrivals = self.channel.fading
        return [Fates(step * arrivals, step * (1 - arrivals)) for step in steps]


def interpolate(at: Floats, times: Floats, matrices: Floats) -> Floats:
    """Matrices at other times, on straight lines between those given."""
    columns = [np.interp(at, times, column) for column in matrices.reshape(len(times), -1).T]
    return np.stack(columns, axis=-1).reshape(len(at), *matrices.shape[1:])
