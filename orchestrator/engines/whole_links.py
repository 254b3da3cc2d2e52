"""Draws the delays and outages for nodes/whole_run/loop.py, which makes whole runs at once.

An edge's row of delays holds `known` of them, from that of packet number `first`. `newest` is the
number of its newest delivered packet. `flying` counts the packets on their way to each car.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from network.emulator import NetworkPlan
from network.link import BLOCK, NO_ARRIVAL, delay_blocks
from network.loss import Outages
from network.records import as_bytes
from network.units import Integers
from nodes.whole_run.packet_queues import EdgeState, Flight, Links


class WholeLinks:
    """The links of `width` runs of `cars` cars, stored run after run.

    A car sends at most `sends` packets in a window, and has at most `flights` on their way to it.
    """

    def __init__(self, plan: NetworkPlan, cars: int, width: int, sends: int, flights: int) -> None:
        self._seed, self._sends = plan.seed, sends
        self._plans = plans = sorted(plan.links, key=lambda link: link.sender)
        edges = np.zeros((width, len(plans)), EdgeState.dtype)
        leaders = cars * np.arange(width)[:, None]
        edges["sender"] = leaders + [link.sender for link in plans]
        edges["receiver"], edges["newest"] = leaders + [link.receiver for link in plans], -1
        self._at_start = as_bytes(edges).ravel().copy()
        self.links = Links(
            EdgeState.from_bytes(edges.tobytes()),
            np.empty((edges.size, sends + BLOCK), np.int64),
            np.empty((0, 2), np.int64),
            np.zeros((width * cars, flights), Flight.dtype),
            np.zeros(width * cars, np.int64),
        )

    def start(self, runs: Sequence[int]) -> None:
        """Empty the links, and take the random streams of up to `width` runs."""
        self._empty()
        self._blocks = [delay_blocks(link, self._seed, run) for run in runs for link in self._plans]
        self._outages: list[Outages] = []
        plans = [link.outage_plan for link in self._plans]
        if any(plan.bursts or len(plan.fixed) for plan in plans):
            self._outages = [plan.in_run(self._seed, run) for run in runs for plan in plans]

    def start_with(self, delays: Integers, outages: list[Outages]) -> None:
        """Empty the links, and take delays by run, edge and packet. Later packets are lost."""
        self._empty()
        rows, delays = self.links.delays, delays.reshape(-1, delays.shape[-1])
        given = min(delays.shape[1], rows.shape[1])
        known = self.links.edges["known"][:] = min(given + self._sends + 1, rows.shape[1])
        rows[:, :given], rows[:, given:known] = delays[:, :given], NO_ARRIVAL
        self._blocks, self._outages = list(map(_in_blocks, delays[:, given:])), outages

    def _empty(self) -> None:
        as_bytes(self.links.edges)[:] = self._at_start
        self.links.flying[:] = 0

    def draw_outages(self, until: int) -> None:
        """Replace `links` by one that has each edge's outages up to `until`."""
        if rows := [outages.through(until) for outages in self._outages]:
            edges, counts = self.links.edges[: len(rows)], [len(own) for own in rows]
            edges["first_outage"], edges["outage_count"] = np.cumsum([0, *counts])[:-1], counts
            self.links = self.links._replace(outages=np.vstack(rows))

    def draw(self, packets_sent: Integers) -> None:
        """Give each edge the delays of more packets than its sender can send in a window."""
        edges, delays = self.links.edges[: len(self._blocks)], self.links.delays
        used = packets_sent[edges["sender"]] - edges["first"]
        left = edges["known"] - used
        short = np.flatnonzero(left <= self._sends)
        counts = left[short].tolist()
        for place, (n, first) in enumerate(zip(short.tolist(), used[short].tolist(), strict=True)):
            row, count = delays[n], counts[place]
            row[:count] = row[first : first + count]
            while count <= self._sends:
                block = next(self._blocks[n])
                row[count : count + len(block)] = block
                count += len(block)
            counts[place] = count
        edges["first"][short] += used[short]
        edges["known"][short] = counts


def _in_blocks(delays: Integers) -> Iterator[Integers]:
    yield from (delays[first : first + BLOCK] for first in range(0, len(delays), BLOCK))
    while True:
        yield np.full(BLOCK, NO_ARRIVAL)
