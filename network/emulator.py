"""The network emulator: it alone knows μ, and every packet passes through it."""

from collections import defaultdict, deque
from dataclasses import dataclass

from network import wire
from network.link import Link, LinkPlan, join
from network.units import Integers, Records
from network.wire import Mailbox, Message


@dataclass(frozen=True)
class NetworkPlan:
    links: tuple[LinkPlan, ...]
    seed: int
    run: int
    duration: int


class Emulator:
    """Every link of one run, and the packets whose fate has not been reported yet."""

    def __init__(self, plan: NetworkPlan) -> None:
        self._duration = plan.duration
        self._links = {link.sender: Link(link, plan.seed, plan.run) for link in plan.links}
        self._settled: defaultdict[int, list[Records]] = defaultdict(list)

    def busy_times(self, sender: int, first: int) -> Integers:
        return self._links[sender].busy_times(first)

    def carry(self, sender: int, packets: Records, until: int) -> Records:
        """Take what `sender` sent in a window, and return what its follower receives in it."""
        delivered, settled = self._links[sender].carry(packets, until)
        self._settled[until].append(settled)
        return delivered

    def has_carried(self, until: int) -> bool:
        return len(self._settled[until]) == len(self._links)

    def report(self, until: int) -> Records:
        """The packets that a window settled and, with the last window, those still in flight."""
        batches = self._settled.pop(until, [])
        if until == self._duration:
            batches += [link.in_flight for link in self._links.values()]
        return join(batches)


def serve(plan: NetworkPlan, mailbox: Mailbox) -> None:
    """The emulator process."""
    emulator = Emulator(plan)
    granted: deque[int] = deque()
    mailbox.send(wire.ORCHESTRATOR, "ready")
    while (message := mailbox.receive())["kind"] != "stop":
        if message["kind"] == "grant":
            granted.append(message["until"])
        else:
            _answer_node(emulator, mailbox, message)
        while granted and emulator.has_carried(granted[0]):
            until = granted.popleft()
            packets = emulator.report(until).tobytes()
            mailbox.send(wire.ORCHESTRATOR, "traffic", until=until, packets=packets)


def _answer_node(emulator: Emulator, mailbox: Mailbox, message: Message) -> None:
    sender = message["sender"]
    if message["kind"] == "ask_busy":
        times = emulator.busy_times(sender, message["first"])
        mailbox.send(wire.node_address(sender), "busy", times=times.tolist())
    else:
        sent = wire.unpack_packets(message["packets"], wire.SENT_FIELDS, sender)
        delivered = emulator.carry(sender, sent, message["until"])
        rows = wire.pack_packets(delivered, wire.DELIVERED_FIELDS)
        mailbox.send(wire.node_address(sender + 1), "delivery", packets=rows)
