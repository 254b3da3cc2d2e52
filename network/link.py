"""A radio link from one car to another. It draws each packet's delay and holds it until then."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

from network.delays import DelayLaw
from network.loss import Bursts, Losses, Outages, TimedBursts, are_in_outage
from network.records import Struct
from network.units import NEVER, SECOND, Integers, Records, all_nanoseconds


class Packet(Struct):
    """What a car sends, and what becomes of it on one link. Times are in nanoseconds."""

    sender: int
    receiver: int
    seq: int
    """Its number among the sender's packets, from 0."""
    sent: int
    arrived: int
    value: float
    """The sender's u."""
    speed: float
    """The sender's speed over the ground."""
    fate: int


PACKET = Packet.dtype
FATES = ("delivered", "discarded", "lost", "in_flight")
DELIVERED, DISCARDED, LOST, IN_FLIGHT = range(len(FATES))

NO_PACKETS = np.empty(0, PACKET)
NO_ARRIVAL = -1
"""Stands for the delay and the arrival time of a lost packet."""

_DELAY_STREAM, _LOSS_STREAM, _BURST_STREAM = 0, 1, 3
"""The numbers of an edge's random streams. A vehicle's stream 2 is its sensor's noise."""

BLOCK = 1024
"""Delays are drawn in blocks of this size, so that the draws do not depend on the windows."""


@dataclass(frozen=True)
class LinkPlan:
    """An edge of the network."""

    sender: int
    receiver: int
    law: DelayLaw
    loss: float
    bursts: Bursts | TimedBursts | None
    outages: Integers
    """Rows of (start, end): a packet sent in [start, end) is lost."""
    overheard: bool = False
    """Whether the receiver only listens in, and acknowledges nothing."""

    @property
    def stream_key(self) -> tuple[int, ...]:
        """What sets this edge's random streams apart from those of the others."""
        return (self.sender, self.receiver) if self.overheard else (self.sender,)

    @property
    def outage_plan(self) -> "OutagePlan":
        """The link's losses by time."""
        bursts = self.bursts if isinstance(self.bursts, TimedBursts) else None
        return OutagePlan(self.outages, bursts, self.stream_key)


@dataclass(frozen=True)
class OutagePlan:
    """An edge's losses by time. They do not depend on its packets, so any process can draw them."""

    fixed: Integers
    bursts: TimedBursts | None
    stream_key: tuple[int, ...]

    def in_run(self, seed: int, run: int) -> Outages:
        """The outages of one run, which are the same in every process that asks."""
        if not self.bursts:
            return Outages(self.fixed, None)
        random = _stream(self.stream_key, seed, run, _BURST_STREAM)
        return Outages(self.fixed, (self.bursts, random))


def _stream(key: tuple[int, ...], seed: int, run: int, purpose: int) -> Generator:
    sender, *listener = key
    return Generator(PCG64(SeedSequence(seed, spawn_key=(run, sender, purpose, *listener))))


def delay_blocks(plan: LinkPlan, seed: int, run: int) -> Iterator[Integers]:
    """The delays of an edge's packets in one run, up to BLOCK at a time. NO_ARRIVAL is a loss."""
    stream = partial(_stream, plan.stream_key, seed, run)
    bursts = plan.bursts if isinstance(plan.bursts, Bursts) else None
    is_lossy = plan.loss > 0 or bursts
    losses = Losses(plan.loss, bursts, stream(_LOSS_STREAM)) if is_lossy else None
    for seconds in plan.law.draws(stream(_DELAY_STREAM), BLOCK):
        lost = np.isnan(seconds)
        if losses:
            lost |= losses.draw(len(seconds))
        yield all_nanoseconds(np.where(lost, NO_ARRIVAL / SECOND, seconds))


class Link:
    """An edge in one run, with random streams of its own."""

    def __init__(self, plan: LinkPlan, seed: int, run: int) -> None:
        self._plan, self._blocks = plan, delay_blocks(plan, seed, run)
        self._taken, self._outages = 0, plan.outage_plan.in_run(seed, run)
        self._delays = np.empty(0, np.int64)  # of the packets numbered from `_taken`
        self._held: list[Records] = []
        self._newest, self._next_due = -1, NEVER

    def busy_times(self, first: int) -> Integers:
        """How long the packets numbered from `first` will keep an acknowledged sender busy."""
        self._draw_through(first)
        return self._delays[first - self._taken :]

    def carry(self, packets: Records, until: int) -> tuple[Records, Records]:
        """Take the packets sent before `until`, and release those that are due before it.

        Returns the packets for the receiver, and all whose fate is now known, in order of time.
        """
        if len(packets):
            self._hold(packets, self._outages.through(until))
        if until <= self._next_due:
            return NO_PACKETS, NO_PACKETS  # as in most windows of a run in real time
        held = join(self._held)
        times = fate_times(held)
        order = times.argsort(kind="stable")
        due = int(times.searchsorted(until, sorter=order))
        self._next_due = int(times[order[due]]) if due < len(held) else NEVER
        order[due:].sort()
        finished, self._held = held.take(order[:due]), [held.take(order[due:])]

        seq = np.where(finished["arrived"] == NO_ARRIVAL, -1, finished["seq"])
        newest = np.maximum(np.maximum.accumulate(seq), self._newest)
        fates = finished["fate"] = np.where(
            seq < 0, LOST, np.where(seq < newest, DISCARDED, DELIVERED)
        )
        self._newest = newest[-1]
        return finished.compress(fates == DELIVERED), finished

    @property
    def in_flight(self) -> Records:
        """The packets that are still on their way."""
        return join(self._held)

    def _hold(self, sent: Records, outages: Integers) -> None:
        """Keep a copy of the packets, with their receiver and their times of arrival."""
        packets, count = join([sent]), len(sent)
        self._draw_through(self._taken + count - 1)
        delays, self._delays = self._delays[:count], self._delays[count:]
        self._taken += count
        times, lost = packets["sent"], delays == NO_ARRIVAL
        if len(outages):
            lost |= are_in_outage(outages, times)
        packets["arrived"] = np.where(lost, NO_ARRIVAL, times + delays)
        packets["receiver"], packets["fate"] = self._plan.receiver, IN_FLIGHT
        self._held.append(packets)
        self._next_due = min(self._next_due, int(fate_times(packets).min()))

    def _draw_through(self, seq: int) -> None:
        while self._taken + len(self._delays) <= seq:
            self._delays = np.concatenate([self._delays, next(self._blocks)])


def fate_times(packets: Records) -> Integers:
    """When each packet's fate is known: on arrival, or at once if it is lost."""
    return np.asarray(np.maximum(packets["sent"], packets["arrived"]))


def join(batches: list[Records]) -> Records:
    """Concatenate packets, without NumPy's slow comparison of structured types."""
    return np.frombuffer(bytearray().join(batch.data for batch in batches), PACKET)
