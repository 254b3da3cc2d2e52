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
    first: int
    """The number of the packet whose delay is first in the edge's row of delays."""
    known: int
    """How many delays that row holds."""
    first_outage: int
    outage_count: int
    newest: int
    """The number of the newest packet that has been delivered."""


class Flight(Packet):
    """A packet on its way."""

    edge: int


class Links(NamedTuple):
    """Every link of a run, in order of sender."""

    edges: Structs[EdgeState]
    delays: Integers
    """By edge and packet."""
    outages: Integers
    """Rows of (start, end), edge after edge."""
    flights: Records
    """By receiver: `Flight`s in order of arrival, of sender, and of number."""
    flying: Integers
    """By receiver: the number of its `flights`."""


@inlined
def launch(links: Links, edge_number: int, packets: Structs[Packet]) -> None:
    """Put a window's packets on an edge."""
    edge = links.edges[edge_number]
    queue = links.flights[edge.receiver]
    for n in range(len(packets)):
        packet = packets[n]
        delay = links.delays[edge_number, packet.seq - edge.first]
        is_cut_off = is_in_outage(links.outages, edge.first_outage, edge.outage_count, packet.sent)
        if delay == NO_ARRIVAL or is_cut_off:
            continue
        arrived, place = packet.sent + delay, links.flying[edge.receiver]
        while place and _comes_after(queue[place - 1], arrived, packet.sender):
            queue[place] = queue[place - 1]
            place -= 1
        _copy(packet, queue[place])
        queue[place].arrived, queue[place].edge = arrived, edge_number
        links.flying[edge.receiver] += 1


@inlined
def _comes_after(flight: Flight, arrived: int, sender: int) -> bool:
    return flight.arrived > arrived or (flight.arrived == arrived and flight.sender > sender)


@inlined
def deliver(links: Links, receiver: int, until: int, arrivals: Structs[Packet]) -> int:
    """Write what a car receives before `until`, and return how many packets that is."""
    queue, flying = links.flights[receiver], links.flying[receiver]
    due = count = 0
    while due < flying and queue[due].arrived < until:
        flight, edge = queue[due], links.edges[queue[due].edge]
        if flight.seq > edge.newest:  # or else a newer packet has overtaken it
            edge.newest = flight.seq
            _copy(flight, arrivals[count])
            count += 1
        due += 1
    for place in range(due, flying if due else 0):
        queue[place - due] = queue[place]
    links.flying[receiver] = flying - due
    return count


@inlined
def _copy(source: Packet, copy: Packet) -> None:
    copy.sender, copy.seq, copy.sent = source.sender, source.seq, source.sent
    copy.arrived, copy.value, copy.speed = source.arrived, source.value, source.speed
