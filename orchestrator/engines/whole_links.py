"""The links of runs made in one compiled loop, and the delays that Python draws for them."""

from collections.abc import Sequence

import numpy as np

from network.emulator import NetworkPlan
from network.link import BLOCK, delay_blocks
from network.units import Integers
from nodes.whole_run.packet_queues import EdgeState, Flight, Links


class WholeLinks:
    """Of `width` runs of `cars` cars, run after run.

    A car sends at most `sends` packets in a window, and has at most `flights` on their way to it.
    """

    def __init__(self, plan: NetworkPlan, cars: int, width: int, sends: int, flights: int) -> None:
        self._seed, self._sends = plan.seed, sends
        self._plans = plans = sorted(plan.links, key=lambda link: link.sender)
        edges, counts = (
            np.zeros((width, len(plans)), EdgeState.dtype),
            [len(p.outages) for p in plans],
        )
        leaders = cars * np.arange(width)[:, None]
        edges["sender"] = leaders + [link.sender for link in plans]
        edges["receiver"], edges["newest"] = leaders + [link.receiver for link in plans], -1
        edges["first_outage"], edges["outage_count"] = np.cumsum([0, *counts])[:-1], counts
        self._at_start = edges.tobytes()
        self.links = Links(
            EdgeState.from_bytes(self._at_start),
            np.empty((edges.size, sends + BLOCK), np.int64),
            np.vstack([np.empty((0, 2), np.int64), *(link.outages for link in plans)]),
            np.zeros((width * cars, flights), Flight.dtype),
            np.zeros(width * cars, np.int64),
        )

    def start(self, runs: Sequence[int]) -> None:
        """Empty the links, and take the random streams of these runs."""
        np.asarray(self.links.edges).view(np.uint8)[:] = np.frombuffer(self._at_start, np.uint8)
        self.links.flying[:] = 0
        self._blocks = [delay_blocks(link, self._seed, run) for run in runs for link in self._plans]

    def draw(self, packets_sent: Integers) -> None:
        """Give each edge the delays of more packets than its sender can send in a window."""
        edges, delays = self.links.edges, self.links.delays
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
