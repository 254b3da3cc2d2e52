"""The network emulator: every packet passes through it, and it draws their delays and losses.

An `overheard` edge's receiver only listens in, and acknowledges nothing.
"""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass

import numpy as np

from network import wire
from network.link import Link, LinkPlan, join
from network.units import Integers, Records
from network.wire import Mailbox, Message


@dataclass(frozen=True)
class NetworkPlan:
    """The edges of one run, and what seeds their random streams."""

    links: tuple[LinkPlan, ...]
    seed: int
    run: int
    duration: int


class Emulator:
    """Every link of one run, and the packets whose fate has not been reported yet."""

    def __init__(self, plan: NetworkPlan) -> None:
        self._duration = plan.duration
        self._links = [Link(link, plan.seed, plan.run) for link in plan.links]
        self._from: defaultdict[int, list[tuple[int, Link]]] = defaultdict(list)
        self._acknowledged: dict[int, Link] = {}
        for edge, link in zip(plan.links, self._links, strict=True):
            self._from[edge.sender].append((edge.receiver, link))
            if not edge.overheard:
                self._acknowledged[edge.sender] = link
        self._links_to = Counter(edge.receiver for edge in plan.links)
        self._waiting: defaultdict[tuple[int, int], list[Records]] = defaultdict(list)
        self._finished: defaultdict[int, list[Records]] = defaultdict(list)

    def busy_times(self, sender: int, first: int) -> Integers:
        """How long the packets numbered from `first` will keep `sender` busy."""
        return self._acknowledged[sender].busy_times(first)

    def carry(self, sender: int, packets: Records, until: int) -> dict[int, Records]:
        """Take what `sender` sent in the window that ends at `until`.

        Returns the window's arrivals for each receiver that now waits for no other sender.
        """
        arrivals = {}
        for receiver, link in self._from[sender]:
            delivered, finished = link.carry(packets, until)
            self._finished[until].append(finished)
            self._waiting[receiver, until].append(delivered)
            if len(self._waiting[receiver, until]) == self._links_to[receiver]:
                arrivals[receiver] = _in_order_of_arrival(self._waiting.pop((receiver, until)))
        return arrivals

    def report(self, until: int) -> Records:
        """The packets that arrived or were lost in a window; at the end, also those in flight."""
        batches = self._finished.pop(until, [])
        if until == self._duration:
            batches += [link.in_flight for link in self._links]
        return join(batches)


def _in_order_of_arrival(batches: list[Records]) -> Records:
    if len(batches) == 1:
        return batches[0]
    packets = join(batches)
    return packets.take(np.lexsort([packets["sender"], packets["arrived"]]))


def serve(plan: NetworkPlan, mailbox: Mailbox) -> None:
    """The emulator process."""
    emulator = Emulator(plan)
    # By window: the "packets" messages received, less the number that the last car announced.
    unmatched: Counter[int] = Counter()
    ended_windows: deque[int] = deque()
    mailbox.send(wire.ORCHESTRATOR, "ready")
    while (message := mailbox.receive())["kind"] != "stop":
        if message["kind"] == "ask_busy":
            times = emulator.busy_times(message["sender"], message["first"])
            mailbox.send(wire.node_address(message["sender"]), "busy", times=times.tobytes())
        elif message["kind"] == "packets":
            _deliver(emulator, mailbox, message)
            unmatched[message["until"]] += 1
        else:
            ended_windows.append(message["until"])
            unmatched[message["until"]] -= message["senders"]
        while ended_windows and unmatched[ended_windows[0]] == 0:
            del unmatched[until := ended_windows.popleft()]
            packets = emulator.report(until).tobytes()
            mailbox.send(wire.ORCHESTRATOR, "traffic", until=until, packets=packets)


def _deliver(emulator: Emulator, mailbox: Mailbox, message: Message) -> None:
    sent = wire.packets_in(message)
    for receiver, arrivals in emulator.carry(message["sender"], sent, message["until"]).items():
        if message["may_deliver"]:
            mailbox.send(wire.node_address(receiver), "delivery", packets=arrivals.tobytes())
        assert message["may_deliver"] or not len(arrivals), "a packet arrived before it was due"
