"""A link's delays and losses and its sender's MIET and MATI, as the tests of stability see them.

Times are in seconds. A time that decides an order of events is first rounded to whole nanoseconds,
as in the simulator.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from network.delays import DelayLaw, Measured
from network.loss import Bursts, TimedBursts
from network.units import SECOND, Floats, nanoseconds


class LossChain(NamedTuple):
    """Packet loss as a Markov chain with one step for each packet.

    With bursts it has Gilbert and Elliott's good and bad states, and otherwise only one state.
    """

    transitions: Floats
    """The transition probabilities, by the state before and the state after."""
    stationary: Floats
    """The stationary distribution of the states."""
    delivery: Floats
    """The probability, in each state, that a packet arrives."""


@dataclass(frozen=True)
class RadioChannel:
    """One link. A sender that is not busy sends between `miet` and `mati` after its last packet."""

    mode: str
    law: DelayLaw
    """The distribution of the delays."""
    tick: float
    miet: float
    mati: float
    timeout: float
    """How long the sender waits for the acknowledgement of a lost packet."""
    loss: float = 0.0
    bursts: Bursts | TimedBursts | None = None

    def with_mati(self, mati: float) -> "RadioChannel":
        """The same link with another MATI. If the MIET equalled the MATI, it still does."""
        return replace(self, mati=mati, miet=mati if self.waits_for_mati else min(self.miet, mati))

    def broadcast_every(self, period: float) -> "RadioChannel":
        """The same delays and losses, for a sender that broadcasts at this fixed period."""
        return replace(self, mode="broadcast", miet=period, mati=period)

    @property
    def waits_for_mati(self) -> bool:
        """Whether the MIET is as long as the MATI, so that the trigger cannot send early."""
        return self.miet >= self.mati

    @property
    def is_replayed(self) -> bool:
        """Whether the delays come in the order of a log, and so depend on each other."""
        return isinstance(self.law, Measured) and self.law.replay

    @property
    def has_timed_bursts(self) -> bool:
        """Whether bursts last a time, and not a number of packets."""
        return isinstance(self.bursts, TimedBursts)

    @property
    def adds_losses_to_replay(self) -> bool:
        """Whether random losses are added to a replayed log. The exact test excludes that."""
        return self.is_replayed and (self.loss > 0 or self.bursts is not None)

    @property
    def loss_chain(self) -> LossChain:
        """All losses together: the link's own, its bursts, and those in a log.

        Bursts in seconds become a chain by packets, for packets `longest_interval` apart.
        """
        kept = 1 - self.law.lost_share
        if not self.bursts:
            return LossChain(np.ones((1, 1)), np.ones(1), np.array([kept * (1 - self.loss)]))
        bursts = self.bursts.seen_every(self.longest_interval)
        transitions = np.array([[1 - bursts.enter, bursts.enter], [bursts.leave, 1 - bursts.leave]])
        stationary = np.array([bursts.leave, bursts.enter]) / (bursts.enter + bursts.leave)
        return LossChain(transitions, stationary, kept * (1 - np.array([self.loss, bursts.loss])))

    @property
    def is_lossy(self) -> bool:
        """Whether any packet can be lost."""
        in_bursts = self.bursts.loss if isinstance(self.bursts, Bursts) else self.has_timed_bursts
        return (1 - self.law.lost_share) * (1 - max(self.loss, in_bursts)) < 1

    @property
    def longest_flight(self) -> float:
        """The time after sending by which a packet has arrived or timed out."""
        gives_up = self.is_lossy and self.mode != "broadcast"
        return nanoseconds(self.timeout if gives_up else self.law.longest) / SECOND

    @property
    def longest_interval(self) -> float:
        """The longest time between two packets. A busy link can make it longer than the MATI."""
        if self.mode == "broadcast":
            return self.mati
        return max(self.mati, self.next_tick(self.longest_flight))

    @property
    def period(self) -> float | None:
        """The interval of a sender that waits for its MATI, or None if that varies."""
        soonest = max(self.mati, self.next_tick(self.law.shortest))
        is_regular = self.mode == "broadcast" or soonest == self.longest_interval
        return self.longest_interval if is_regular else None

    @property
    def has_one_in_flight(self) -> bool:
        """Whether each packet's fate is settled before the next is sent."""
        return self.mode != "broadcast" or self.longest_flight <= self.miet

    @property
    def burst_probability_bound(self) -> float:
        """An upper bound on the probability that the latest finished packet was in a burst.

        It holds for any trigger at any instant. docs/theory/proof.md, "Rare bursts", derives it.
        """
        if not isinstance(bursts := self.bursts, Bursts):
            return 0.0
        packets_per_interval = self.longest_interval / self.miet + 1
        later = bursts.enter * packets_per_interval * (2 + 1 / bursts.leave)
        return float(self.loss_chain.stationary[1]) + later

    def next_tick(self, time: float) -> float:
        """The first tick at or after `time`."""
        return self.ticks(-(-nanoseconds(time) // nanoseconds(self.tick)))

    def ticks(self, count: int) -> float:
        """The duration of `count` ticks."""
        return count * nanoseconds(self.tick) / SECOND

    def whole_ticks(self, time: float) -> int:
        """How many whole ticks fit into `time`."""
        return nanoseconds(time) // nanoseconds(self.tick)
