"""The steps of `Node.advance` for every car in turn, in windows short enough to stay in cache.

No window changes a bit of a result, so this gives what the engines give.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Struct, Structs
from network.units import NEVER, Floats, Records
from nodes.jit import compiled, inlined
from nodes.pulse import Pulse
from nodes.triggers.consult import SignalLog, consult
from nodes.triggers.radio import DONE, Span
from nodes.triggers.transmitter import Transmitter, count_sends, transmit
from nodes.vehicle.car import NOTHING, Car, is_sampled, memory
from nodes.vehicle.events import Inputs, holding_at
from nodes.vehicle.held import measure_held
from nodes.vehicle.measures import measure
from nodes.vehicle.motion import move, show
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import Controller, add_conduct, move_sampled
from nodes.vehicle.series import end_of, since
from nodes.vehicle.signals import spacing_error
from nodes.vehicle.tally import Tally
from nodes.whole_run.links import Links, deliver, launch

GAVE_UP = -1
"""A car diverged, or needs more room than it has. A `Node` can say which, or make room."""


class Member(Struct):
    """One car of the string."""

    vehicle: int
    car: Car
    transmitter: Transmitter
    tally: Tally
    """Of its finished pieces."""
    closed: Tally
    """Up to the time that has been reached."""
    asks_every_tick: bool
    shows_u: bool
    noise_key: int
    first_edge: int
    edge_count: int
    """Of those on which it sends. The first acknowledges, if any does."""
    kept: int
    """How many pieces it has in its row of `past`."""


class Room(NamedTuple):
    """What each car in turn works in."""

    pieces: Structs[Piece]
    views: Structs[View]
    arrivals: Structs[Packet]
    packets: Structs[Packet]
    """As many as one car can send in a window."""


class String(NamedTuple):
    """A run's state. Where a field is None, the code that would use it is not compiled."""

    members: Structs[Member]
    controllers: Structs[Controller] | None
    """By car, if any has a sampled law."""
    no_log: SignalLog | None
    """If any trigger is asked at every tick."""
    past: Records
    """By car: the pieces that it still needs."""
    links: Links
    room: Room
    window: int
    duration: int
    interval: int
    spacing_errors: Floats
    """At every `interval` of the duration, by instant and car."""


@compiled
def advance(string: String, demand: Structs[View], now: int, until: int, pulse: Pulse) -> int:
    """Run towards `until` for as long as every link has delays. Returns the time, or GAVE_UP."""
    members, room, shown, first = string.members, string.room, 0, 0
    while now < until and _has_delays(string):
        end, first = min(now + string.window, until), holding_at(demand, first, now - 1)
        for vehicle in range(len(members)):
            ahead = room.views[:shown] if vehicle else demand[first:]
            member, heard = members[vehicle], deliver(string.links, vehicle, end, room.arrivals)
            arrivals = room.arrivals[: 0 if member.car.feed == NOTHING else heard]
            for n in range(member.kept):
                room.pieces[n] = string.past[vehicle, n]
            inputs = Inputs(end, ahead, arrivals, member.noise_key)
            count = _move(member, string.controllers, inputs, room.pieces, pulse)
            pieces = room.pieces[member.kept - 1 : count]
            _measure(member, string.controllers, pieces, end, False)
            if count == len(room.pieces) or member.tally.diverged_at != NEVER:
                return GAVE_UP
            if member.edge_count:
                span = _span(string, member, pieces, end)
                if not _send(member, string.no_log, span, string.links, pulse):
                    return GAVE_UP
            _log_spacing_error(string, vehicle, pieces, now, end)
            show(pieces, member.shows_u, room.views)
            shown = len(pieces)
            if not _keep(string, vehicle, room.pieces[:count]):
                return GAVE_UP
        now = pulse.time = end
    return now if _close_tallies(string, now) else GAVE_UP


@inlined
def _has_delays(string: String) -> bool:
    for n in range(len(string.links.edges)):
        edge = string.links.edges[n]
        sent = string.members[edge.sender].transmitter.packets_sent
        if edge.first + edge.known - sent <= len(string.room.packets):
            return False
    return True


@inlined
def _move(
    member: Member,
    controllers: Structs[Controller] | None,
    inputs: Inputs,
    pieces: Structs[Piece],
    pulse: Pulse,
) -> int:
    if controllers is not None and is_sampled(member.car):
        return move_sampled(controllers[member.vehicle], inputs, pieces, member.kept, pulse)
    return move(member.car, inputs, pieces, member.kept)


@inlined
def _measure(
    member: Member,
    controllers: Structs[Controller] | None,
    pieces: Structs[Piece],
    until: int,
    closing: bool,
) -> None:
    """Add the finished pieces to `tally`, or when `closing` all of them to `closed`."""
    tally, finished = (member.closed, len(pieces)) if closing else (member.tally, len(pieces) - 1)
    if controllers is not None and is_sampled(member.car):
        measure_held(member.car, pieces, finished, until, tally)
        if closing:
            add_conduct(controllers[member.vehicle], tally)
    else:
        measure(member.car, pieces, finished, until, tally)


@inlined
def _span(string: String, member: Member, pieces: Structs[Piece], until: int) -> Span:
    links, first = string.links, member.transmitter.packets_sent
    edge = links.edges[member.first_edge]
    outages = links.outages[edge.first_outage : edge.first_outage + edge.outage_count]
    delays = links.delays[member.first_edge, : edge.known]
    return Span(until, pieces, outages, delays, edge.first, string.room.packets, first)


@inlined
def _send(member: Member, no_log: SignalLog | None, span: Span, links: Links, pulse: Pulse) -> bool:
    own = member.transmitter
    if no_log is not None and member.asks_every_tick:
        status = consult(own, member.car, span, no_log, pulse)
    else:
        status = transmit(own, member.car, span)
    for number in range(member.first_edge, member.first_edge + member.edge_count):
        launch(links, number, span.packets[: own.packets_sent - span.first_packet])
    return status == DONE


@inlined
def _log_spacing_error(
    string: String, vehicle: int, pieces: Structs[Piece], now: int, until: int
) -> None:
    if until > string.duration:
        return
    car, instant = string.members[vehicle].car, -(-now // string.interval)
    time, last = instant * string.interval, until + (until == string.duration)
    for n in range(len(pieces)):
        while time < end_of(pieces, n, last):
            error = spacing_error(car, pieces[n], since(pieces[n], time))
            string.spacing_errors[instant, vehicle] = error
            instant, time = instant + 1, time + string.interval


@inlined
def _keep(string: String, vehicle: int, pieces: Structs[Piece]) -> bool:
    """Keep the last piece, and those that can still act through a delay, if there is room."""
    member, first = string.members[vehicle], len(pieces) - 1
    while first and pieces[first].start > pieces[-1].start - memory(member.car):
        first -= 1
    member.kept = len(pieces) - first
    for n in range(min(member.kept, string.past.shape[1])):
        string.past[vehicle, n] = pieces[first + n]
    return bool(member.kept <= string.past.shape[1])


@inlined
def _close_tallies(string: String, now: int) -> bool:
    """Add each car's unfinished piece to a copy of its tally. Returns whether none diverged."""
    is_sound = True
    for vehicle in range(len(string.members)):
        member = string.members[vehicle]
        member.closed, last = member.tally, string.past[vehicle, member.kept - 1 : member.kept]
        _measure(member, string.controllers, last, now, True)
        count_sends(member.transmitter, member.closed)
        is_sound &= member.closed.diverged_at == NEVER
    return is_sound
