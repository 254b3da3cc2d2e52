"""LANES runs of a string at once, for cars under the paper's law with no delay or noise.

The cars move and are measured in lanes. Radios and links, whose work differs too much from run to
run, go lane by lane.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Structs
from network.units import NEVER
from nodes.heartbeat import Heartbeat
from nodes.jit import compiled, inlined
from nodes.lanes import LANES, any_lane, copy_where, in_lanes, one_lane
from nodes.triggers.radio import DONE
from nodes.triggers.transmitter import count_sends, transmit
from nodes.vehicle.car import NOTHING, Car
from nodes.vehicle.events import holding_at
from nodes.vehicle.measuring import measure
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.motion import show
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.series import since, value
from nodes.whole_run.lane_motion import SensorSegment, holding_in_lanes, look_ahead, move_in_lanes
from nodes.whole_run.members import GAVE_UP, Logged, Member, has_delays, launch_all, span_of
from nodes.whole_run.packet_queues import Links, deliver


class Strings(NamedTuple):
    """The state of the runs."""

    members: Structs[Member]
    """Lane after lane. Their own metrics are not used."""
    links: Links
    """Lane after lane, with the places in `members` for senders and receivers."""
    packets: Structs[Packet]
    """As many as one car can send in a window."""
    window: int
    duration: int
    interval: int

    # The rest is memory for `in_lanes`. These are by car:
    last: Structs[Piece]
    metrics: Structs[Metrics]
    closed: Structs[Metrics]
    logged: Structs[Logged]
    """At every `interval` of the duration, and then by car."""
    # and each car in turn works in these:
    pieces: Structs[Piece]
    segments: Structs[SensorSegment]
    arrivals: Structs[Packet]


@compiled
def advance(
    strings: Strings, demand: Structs[View], now: int, until: int, heartbeat: Heartbeat
) -> int:
    """Run towards `until` for as long as every link has delays. Returns the time, or GAVE_UP."""
    segments, first = in_lanes(strings.segments), 0
    while now < until and has_delays(strings.members, strings.links, strings.packets):
        end, first = min(now + strings.window, until), holding_at(demand, first, now - 1)
        shown = holding_at(demand, first, end - 1) + 1 - first
        if shown >= len(segments):
            return GAVE_UP
        show(demand[first : first + shown], True, segments)
        for vehicle in range(len(strings.last) // LANES):
            look_ahead(segments, shown)
            shown = _advance_car(strings, vehicle, now, end)
            if shown == GAVE_UP:
                return GAVE_UP
        now = heartbeat.time = end
    return now if _close_metrics(strings, now) else GAVE_UP


@inlined
def _advance_car(strings: Strings, vehicle: int, now: int, until: int) -> int:
    """Take a car through a window, and show its pieces to the next. Returns their number."""
    car, last = strings.members[vehicle].car, in_lanes(strings.last)[vehicle]
    workspace, segments = in_lanes(strings.pieces), in_lanes(strings.segments)
    everywhere = last.start != NEVER
    copy_where(everywhere, last, workspace[0])
    count = move_in_lanes(car, until, segments, _arrivals(strings, vehicle, until), workspace)
    pieces, metrics = workspace[0:count], in_lanes(strings.metrics)[vehicle]
    measure(car, pieces, count - 1, until, metrics)
    if count == len(workspace) or any_lane(metrics.diverged_at != NEVER):
        return GAVE_UP
    for lane in range(LANES if strings.members[vehicle].edge_count else 0):
        member = strings.members[_place(strings, vehicle, lane)]
        span = span_of(member, strings.links, one_lane(pieces, lane), until, strings.packets)
        if transmit(member.transmitter, car, span) != DONE:
            return GAVE_UP
        launch_all(member, strings.links, span)
    _log_spacing_error(strings, vehicle, workspace, now, until)
    show(pieces, strings.members[vehicle].shows_u, segments)
    copy_where(everywhere, pieces[count - 1], last)
    return count


@inlined
def _place(strings: Strings, vehicle: int, lane: int) -> int:
    return lane * (len(strings.members) // LANES) + vehicle


@inlined
def _arrivals(strings: Strings, vehicle: int, until: int) -> Structs[Packet]:
    car: Car = strings.members[vehicle].car
    for lane in range(LANES):
        own = one_lane(in_lanes(strings.arrivals), lane)
        heard = deliver(strings.links, _place(strings, vehicle, lane), until, own)
        own[0 if car.feed == NOTHING else heard].arrived = NEVER
    return in_lanes(strings.arrivals)


@inlined
def _log_spacing_error(
    strings: Strings, vehicle: int, pieces: Structs[Piece], now: int, until: int
) -> None:
    if until > strings.duration:
        return
    logged, cars, n = in_lanes(strings.logged), len(strings.members) // LANES, 0 * pieces[0].start
    last = (until - (until < strings.duration)) // strings.interval
    for instant in range(-(-now // strings.interval), last + 1):
        time = instant * strings.interval
        n = holding_in_lanes(pieces, n, time)
        logged[instant * cars + vehicle].spacing_error = value(pieces[n].e, since(pieces[n], time))


@inlined
def _close_metrics(strings: Strings, now: int) -> bool:
    """Add each car's unfinished piece to a copy of its metrics. Returns whether none diverged."""
    last, is_sound = in_lanes(strings.last), True
    for vehicle in range(len(last)):
        metrics, closed = in_lanes(strings.metrics)[vehicle], in_lanes(strings.closed)[vehicle]
        copy_where(metrics.diverged_at == NEVER, metrics, closed)
        measure(strings.members[vehicle].car, last[vehicle : vehicle + 1], 1, now, closed)
        for lane in range(LANES):
            member = strings.members[_place(strings, vehicle, lane)]
            count_sends(member.transmitter, one_lane(closed, lane))
        is_sound &= not any_lane(closed.diverged_at != NEVER)
    return is_sound
