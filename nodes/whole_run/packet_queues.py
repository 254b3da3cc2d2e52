"""The links in compiled code: they deliver what `network.link.Link` does, but keep no log."""

from typing import NamedTuple

from network.link import NO_ARRIVAL, Packet
from network.records import Struct, Structs
from network.units import Integers, Records
from nodes.jit import inlined
from nodes.triggers.radio import is_in_outage


class EdgeState(Struct):
    """One link's state."""

    sender: int
    receiver: int
    first_packet: int
    """The number of the packet whose delay is first in the edge's row of delays."""
    delay_count: int
    """How many delays that row holds."""
    first_outage: int
    outage_count: int
    newest_delivered: int
    """That packet's number."""


class QueuedPacket(Packet):
    """A packet on its way."""

    edge: int


class Links(NamedTuple):
    """Every link of a run, in order of sender."""

    edges: Structs[EdgeState]
    delays: Integers
    """By edge and packet."""
    outages: Integers
    """Rows of (start, end), edge after edge."""
    queues: Records
    """By receiver: `QueuedPacket`s in order of arrival, of sender, and of number."""
    queue_lengths: Integers
    """By receiver."""


@inlined
def enqueue(links: Links, edge_number: int, packets: Structs[Packet]) -> None:
    """Put a window's packets on an edge."""
    edge = links.edges[edge_number]
    queue = links.queues[edge.receiver]
    for n in range(len(packets)):
        packet = packets[n]
        delay = links.delays[edge_number, packet.seq - edge.first_packet]
        is_cut_off = is_in_outage(links.outages, edge.first_outage, edge.outage_count, packet.sent)
        if delay == NO_ARRIVAL or is_cut_off:
            continue
        arrived, index = packet.sent + delay, links.queue_lengths[edge.receiver]
        while index and _comes_after(queue[index - 1], arrived, packet.sender):
            queue[index] = queue[index - 1]
            index -= 1
        _copy(packet, queue[index])
        queue[index].arrived, queue[index].edge = arrived, edge_number
        links.queue_lengths[edge.receiver] += 1


@inlined
def _comes_after(queued: QueuedPacket, arrived: int, sender: int) -> bool:
    return queued.arrived > arrived or (queued.arrived == arrived and queued.sender > sender)


@inlined
def deliver(links: Links, receiver: int, until: int, arrivals: Structs[Packet]) -> int:
    """Write what a car receives before `until`, and return how many packets that is."""
    queue, queue_lengths = links.queues[receiver], links.queue_lengths[receiver]
    due = count = 0
    while due < queue_lengths and queue[due].arrived < until:
        queued, edge = queue[due], links.edges[queue[due].edge]
        if queued.seq > edge.newest_delivered:  # or else a newer packet has overtaken it
            edge.newest_delivered = queued.seq
            _copy(queued, arrivals[count])
            count += 1
        due += 1
    for index in range(due, queue_lengths if due else 0):
        queue[index - due] = queue[index]
    links.queue_lengths[receiver] = queue_lengths - due
    return count


@inlined
def _copy(source: Packet, copy: Packet) -> None:
    copy.sender, copy.seq, copy.sent = source.sender, source.seq, source.sent
    copy.arrived, copy.value, copy.speed = source.arrived, source.value, source.speed
