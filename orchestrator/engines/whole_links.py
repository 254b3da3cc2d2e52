"""Draws the delays and outages for nodes/whole_run/loop.py, which makes whole runs at once.

An edge's row of delays holds `delay_count` of them, from that of the packet `first_packet` on.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from network.emulator import NetworkPlan
from network.link import BLOCK, NO_ARRIVAL, delay_blocks
from network.loss import Outages
from network.records import as_bytes
from network.units import Integers
from nodes.whole_run.packet_queues import EdgeState, Links, QueuedPacket


class LinkBuffers:
    """The links of `width` runs of `cars` cars, stored run after run.

    A car sends up to `most_sends` packets in a window, and has up to `queue_size` on the way to it.
    """

    def __init__(
        self, plan: NetworkPlan, cars: int, width: int, most_sends: int, queue_size: int
    ) -> None:
        self._seed, self._most_sends = plan.seed, most_sends
        self._plans = plans = sorted(plan.links, key=lambda link: link.sender)
        edges = np.zeros((width, len(plans)), EdgeState.dtype)
        leaders = cars * np.arange(width)[:, None]
        edges["sender"] = leaders + [link.sender for link in plans]
        edges["receiver"] = leaders + [link.receiver for link in plans]
        edges["newest_delivered"] = -1
        self._at_start = as_bytes(edges).ravel().copy()
        self.links = Links(
            EdgeState.from_bytes(edges.tobytes()),
            np.empty((edges.size, most_sends + BLOCK), np.int64),
            np.empty((0, 2), np.int64),
            np.zeros((width * cars, queue_size), QueuedPacket.dtype),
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
        end = min(given + self._most_sends + 1, rows.shape[1])
        self.links.edges["delay_count"][:] = end
        rows[:, :given], rows[:, given:end] = delays[:, :given], NO_ARRIVAL
        self._blocks, self._outages = list(map(_in_blocks, delays[:, given:])), outages

    def _empty(self) -> None:
        as_bytes(self.links.edges)[:] = self._at_start
        self.links.queue_lengths[:] = 0

    def draw_outages(self, until: int) -> None:
        """Replace `links` by one that has each edge's outages up to `until`."""
        if rows := [outages.through(until) for outages in self._outages]:
            edges, counts = self.links.edges[: len(rows)], [len(own) for own in rows]
            edges["first_outage"], edges["outage_count"] = np.cumsum([0, *counts])[:-1], counts
            self.links = self.links._replace(outages=np.vstack(rows))

    def draw(self, packets_sent: Integers) -> None:
        """Give each edge the delays of more packets than its sender can send in a window."""
        edges, delays = self.links.edges[: len(self._blocks)], self.links.delays
        used = packets_sent[edges["sender"]] - edges["first_packet"]
        left = edges["delay_count"] - used
        short = np.flatnonzero(left <= self._most_sends)
        counts = left[short].tolist()
        for index, (n, first) in enumerate(zip(short.tolist(), used[short].tolist(), strict=True)):
            row, count = delays[n], counts[index]
            row[:count] = row[first : first + count]
            while count <= self._most_sends:
                block = next(self._blocks[n])
                row[count : count + len(block)] = block
                count += len(block)
            counts[index] = count
        edges["first_packet"][short] += used[short]
        edges["delay_count"][short] = counts


def _in_blocks(delays: Integers) -> Iterator[Integers]:
    yield from (delays[first : first + BLOCK] for first in range(0, len(delays), BLOCK))
    while True:
        yield np.full(BLOCK, NO_ARRIVAL)
