"""The steps of `Node.advance` for every car in turn, in windows short enough to stay in cache.

No window changes a bit of a result, so this gives what the engines give.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Structs
from network.units import NEVER, Floats, Records
from nodes.heartbeat import Heartbeat
from nodes.jit import compiled, inlined
from nodes.triggers.consult import SignalLog, consult
from nodes.triggers.radio import DONE
from nodes.triggers.transmitter import count_sends, transmit
from nodes.vehicle.car import NOTHING, is_sampled, memory
from nodes.vehicle.events import Inputs, holding_at
from nodes.vehicle.held import measure_held
from nodes.vehicle.measuring import measure
from nodes.vehicle.motion import move, show
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import Controller, add_conduct, move_sampled
from nodes.vehicle.series import end_of, since
from nodes.vehicle.signals import spacing_error
from nodes.whole_run.members import GAVE_UP, Member, has_delays, launch_all, span_of
from nodes.whole_run.packet_queues import Links, deliver


class Buffers(NamedTuple):
    """What each car in turn works in."""

    pieces: Structs[Piece]
    views: Structs[View]
    arrivals: Structs[Packet]
    packets: Structs[Packet]
    """As many as one car can send in a window."""


class String(NamedTuple):
    """A run's state."""

    members: Structs[Member]
    controllers: Structs[Controller]
    """By car."""
    no_log: SignalLog
    past: Records
    """By car: the pieces that it still needs."""
    links: Links
    buffers: Buffers
    window: int
    duration: int
    interval: int
    spacing_errors: Floats
    """At every `interval` of the duration, by instant and car."""


@compiled
def advance(
    string: String, demand: Structs[View], now: int, until: int, heartbeat: Heartbeat
) -> int:
    """Run towards `until` for as long as every link has delays. Returns the time, or GAVE_UP."""
    members, buffers, shown, first = string.members, string.buffers, 0, 0
    while now < until and has_delays(members, string.links, buffers.packets):
        end, first = min(now + string.window, until), holding_at(demand, first, now - 1)
        for vehicle in range(len(members)):
            ahead = buffers.views[:shown] if vehicle else demand[first:]
            member, heard = members[vehicle], deliver(string.links, vehicle, end, buffers.arrivals)
            arrivals = buffers.arrivals[: 0 if member.car.feed == NOTHING else heard]
            for n in range(member.kept):
                buffers.pieces[n] = string.past[vehicle, n]
            inputs = Inputs(end, ahead, arrivals, member.noise_key)
            count = _move(string, member, inputs, buffers.pieces, heartbeat)
            pieces = buffers.pieces[member.kept - 1 : count]
            _measure(string, member, pieces, end, False)
            if count == len(buffers.pieces) or member.metrics.diverged_at != NEVER:
                return GAVE_UP
            if member.edge_count and not _send(string, member, pieces, end, heartbeat):
                return GAVE_UP
            _log_spacing_error(string, vehicle, pieces, now, end)
            show(pieces, member.shows_u, buffers.views)
            shown = len(pieces)
            if not _keep(string, vehicle, buffers.pieces[:count]):
                return GAVE_UP
        now = heartbeat.time = end
    return now if _close_metrics(string, now) else GAVE_UP


@inlined
def _move(
    string: String, member: Member, inputs: Inputs, pieces: Structs[Piece], heartbeat: Heartbeat
) -> int:
    if is_sampled(member.car):
        return move_sampled(
            string.controllers[member.vehicle], inputs, pieces, member.kept, heartbeat
        )
    return move(member.car, inputs, pieces, member.kept)


@inlined
def _measure(
    string: String, member: Member, pieces: Structs[Piece], until: int, closing: bool
) -> None:
    """Add the finished pieces to `metrics`, or when `closing` all of them to `closed`."""
    metrics, finished = (
        (member.closed, len(pieces)) if closing else (member.metrics, len(pieces) - 1)
    )
    if is_sampled(member.car):
        measure_held(member.car, pieces, finished, until, metrics)
        if closing:
            add_conduct(string.controllers[member.vehicle], metrics)
    else:
        measure(member.car, pieces, finished, until, metrics)


@inlined
def _send(
    string: String, member: Member, pieces: Structs[Piece], until: int, heartbeat: Heartbeat
) -> bool:
    span = span_of(member, string.links, pieces, until, string.buffers.packets)
    if member.asks_every_tick:
        status = consult(member.transmitter, member.car, span, string.no_log, heartbeat)
    else:
        status = transmit(member.transmitter, member.car, span)
    launch_all(member, string.links, span)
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
def _close_metrics(string: String, now: int) -> bool:
    """Add each car's unfinished piece to a copy of its metrics. Returns whether none diverged."""
    is_sound = True
    for vehicle in range(len(string.members)):
        member = string.members[vehicle]
        member.closed, last = member.metrics, string.past[vehicle, member.kept - 1 : member.kept]
        _measure(string, member, last, now, True)
        count_sends(member.transmitter, member.closed)
        is_sound &= member.closed.diverged_at == NEVER
    return is_sound
