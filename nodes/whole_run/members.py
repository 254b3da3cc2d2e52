"""A car in a whole run, and how its radio meets the links."""

from network.link import Packet
from network.records import Struct, Structs
from nodes.jit import inlined
from nodes.triggers.radio import Span
from nodes.triggers.transmitter import Transmitter
from nodes.vehicle.car import Car
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece
from nodes.whole_run.packet_queues import Links, launch

GAVE_UP = -1
"""A car diverged, or needs more room than it has. A `Node` can say which, or make room."""


class Member(Struct):
    """One car in one run."""

    vehicle: int
    car: Car
    transmitter: Transmitter
    metrics: Metrics
    """Of its finished pieces."""
    closed: Metrics
    """Up to the time that has been reached."""
    asks_every_tick: bool
    shows_u: bool
    noise_key: int
    first_edge: int
    edge_count: int
    """Of those on which it sends. The first acknowledges, if any does."""
    kept: int
    """How many of its pieces it still needs."""


class Logged(Struct):
    """What a study keeps of a car at an instant."""

    spacing_error: float


@inlined
def has_delays(members: Structs[Member], links: Links, packets: Structs[Packet]) -> bool:
    """Whether every edge knows the delays of more packets than a window has room for."""
    for n in range(len(links.edges)):
        edge = links.edges[n]
        if edge.first + edge.known - members[edge.sender].transmitter.packets_sent <= len(packets):
            return False
    return True


@inlined
def span_of(
    member: Member, links: Links, pieces: Structs[Piece], until: int, packets: Structs[Packet]
) -> Span:
    """What the member's radio works on in a window."""
    edge = links.edges[member.first_edge]
    outages = links.outages[edge.first_outage : edge.first_outage + edge.outage_count]
    delays = links.delays[member.first_edge, : edge.known]
    return Span(
        until, pieces, outages, delays, edge.first, packets, member.transmitter.packets_sent
    )


@inlined
def launch_all(member: Member, links: Links, span: Span) -> None:
    """Put what the radio has sent in the window on each of the member's edges."""
    sent = span.packets[: member.transmitter.packets_sent - span.first_packet]
    for number in range(member.first_edge, member.first_edge + member.edge_count):
        launch(links, number, sent)
