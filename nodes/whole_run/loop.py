"""The compiled loop that takes a whole string through one run, or through one in each lane.

It does the steps of `Node.advance` for every vehicle in turn, in windows short enough to stay in
the processor's cache. No window changes a result, so this gives the same bits as the engines.
orchestrator/engines/whole_run.py calls it. Times are in nanoseconds.
"""

from collections.abc import Callable
from functools import cache

from network.link import Packet
from network.records import Structs
from network.units import NEVER
from nodes.heartbeat import Heartbeat
from nodes.jit import compiled, inlined
from nodes.lanes import any_lane, one_lane
from nodes.triggers.every_tick import ask_at_every_tick
from nodes.triggers.radio import DONE, RadioWindow
from nodes.triggers.transmitter import count_sends, search_ahead
from nodes.vehicle.car import NOTHING, Car, is_sampled, longest_delay
from nodes.vehicle.events import Inputs, piece_index_at
from nodes.vehicle.held import measure_sampled
from nodes.vehicle.measuring import measure
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.motion import move, write_views
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import (
    FAILED,
    ControlledCar,
    UserController,
    move_sampled,
    note_controller,
)
from nodes.vehicle.series import since
from nodes.vehicle.signals import spacing_error
from nodes.whole_run.packet_queues import deliver, enqueue
from nodes.whole_run.state import Features, Runs, Sender

GAVE_UP = -1
"""A car diverged, users' code failed, or an array is full. The run is repeated by `Node`."""


@cache
def loop_with(features: Features) -> Callable[[Runs, Structs[View], int, int, Heartbeat], int]:
    """`_advance` as machine code, for strings with these features."""

    @compiled
    def advance(runs: Runs, demand: Structs[View], now: int, until: int, beat: Heartbeat) -> int:
        return _advance(features, runs, demand, now, until, beat)

    return advance


@inlined
def _advance(
    has: Features, runs: Runs, demand: Structs[View], now: int, until: int, heartbeat: Heartbeat
) -> int:
    """Run until `until`, or until a link needs more delays drawn. Returns the time or GAVE_UP."""
    views, first = runs.motion.views, 0
    while now < until and _has_delays(runs):
        end, first = min(now + runs.window, until), piece_index_at(demand, first, now - 1)
        view_count = piece_index_at(demand, first, end - 1) + 1 - first
        if view_count > len(views):
            return GAVE_UP
        write_views(demand[first : first + view_count], True, views)
        for number in range(len(runs.vehicles)):
            ahead = views[:view_count]
            view_count = _advance_vehicle(has, runs, number, ahead, now, end, heartbeat)
            if view_count == GAVE_UP:
                return GAVE_UP
        now = end
        heartbeat.windows += 1
    if now == until:
        _update_current_metrics(has, runs, now)
    return now


@inlined
def _has_delays(runs: Runs) -> bool:
    """Whether every link knows the delays of more packets than a window has room for."""
    vehicles = len(runs.vehicles)
    for run in range(len(runs.senders)):
        for number in range(vehicles):
            sender: Sender = runs.senders[run, number]
            for n in range(runs.vehicles[number].edge_count):
                edge = runs.links.edges[sender.first_edge + n]
                unused = edge.first_packet + edge.delay_count - sender.transmitter.packets_sent
                if unused <= len(runs.packets):
                    return False
    return True


@inlined
def _advance_vehicle(
    has: Features,
    runs: Runs,
    number: int,
    ahead: Structs[View],
    now: int,
    until: int,
    heartbeat: Heartbeat,
) -> int:
    """Take a vehicle through a window, and write its views for the next. Returns their number."""
    vehicle, motion = runs.vehicles[number], runs.motion
    car, metrics, buffer = vehicle.car, motion.metrics[number], motion.pieces
    for n in range(vehicle.kept):
        buffer[n] = motion.past[number, n]
    inputs = Inputs(until, ahead, _arrivals(runs, number, until), motion.noise_keys[number])
    if has.sampled_law and is_sampled(car):
        state, user_code = motion.controllers[number], _user_code(runs, number)
        controlled = ControlledCar(number, car, state, user_code)
        count = move_sampled(controlled, inputs, buffer, vehicle.kept, heartbeat)
    else:
        count = move(car, inputs, buffer, vehicle.kept, has.delay_or_noise)
    if count in (FAILED, len(buffer)):
        return GAVE_UP
    pieces = buffer[vehicle.kept - 1 : count]
    _measure(has, car, pieces, len(pieces) - 1, until, metrics)
    if any_lane(metrics.diverged_at != NEVER):
        return GAVE_UP
    for run in range(len(runs.senders) if vehicle.edge_count else 0):
        if not _send(has, runs, run, number, one_lane(pieces, run), until, heartbeat):
            return GAVE_UP
    if until <= runs.duration:
        _log_spacing_error(runs, number, pieces, now, until)
    # `shows_u`: the car behind reads u directly, as on an ideal link.
    write_views(pieces, vehicle.shows_u, motion.views)
    return len(pieces) if _keep(runs, number, buffer[:count]) else GAVE_UP


@inlined
def _user_code(runs: Runs, number: int) -> Structs[UserController]:
    """The vehicle's user's controller in each run, or none if a built-in law drives it."""
    count = len(runs.senders) if runs.vehicles[number].has_user_controller else 0
    return runs.user_controllers[number, :count]


@inlined
def _arrivals(runs: Runs, number: int, until: int) -> Structs[Packet]:
    arrivals, count = runs.motion.arrivals, runs.motion.arrival_count
    for run in range(len(runs.senders)):
        receiver = run * len(runs.vehicles) + number
        one_lane(count, run)[0] = deliver(runs.links, receiver, until, one_lane(arrivals, run))
    return arrivals[: 0 if runs.vehicles[number].car.feed == NOTHING else count[0]]


@inlined
def _measure(
    has: Features, car: Car, pieces: Structs[Piece], finished: int, until: int, metrics: Metrics
) -> None:
    if has.sampled_law and is_sampled(car):
        measure_sampled(car, pieces, finished, until, metrics)
    else:
        measure(car, pieces, finished, until, metrics)


@inlined
def _send(
    has: Features,
    runs: Runs,
    run: int,
    number: int,
    pieces: Structs[Piece],
    until: int,
    heartbeat: Heartbeat,
) -> bool:
    """Run one radio, and put its packets on each of its links. Returns whether all went well."""
    vehicle, links = runs.vehicles[number], runs.links
    sender: Sender = runs.senders[run, number]
    radio, edge = sender.transmitter, links.edges[sender.first_edge]
    outages = links.outages[edge.first_outage : edge.first_outage + edge.outage_count]
    delays = links.delays[sender.first_edge, : edge.delay_count]
    window = RadioWindow(
        until, pieces, outages, delays, edge.first_packet, runs.packets, radio.packets_sent
    )
    if has.trigger_at_every_tick and vehicle.asks_every_tick:
        heartbeat.run = sender.run
        status = ask_at_every_tick(radio, vehicle.car, window, runs.no_log, heartbeat)
    else:
        status = search_ahead(radio, vehicle.car, window)
    for n in range(vehicle.edge_count):
        enqueue(
            links, sender.first_edge + n, runs.packets[: radio.packets_sent - window.first_packet]
        )
    return status == DONE


@inlined
def _log_spacing_error(
    runs: Runs, number: int, pieces: Structs[Piece], now: int, until: int
) -> None:
    car, n = runs.vehicles[number].car, 0
    last = (until - (until < runs.duration)) // runs.interval
    for instant in range(-(-now // runs.interval), last + 1):
        time = instant * runs.interval
        n = piece_index_at(pieces, n, time)
        error = spacing_error(car, pieces[n], since(pieces[n], time))
        runs.motion.spacing_errors[number, instant] = error


@inlined
def _keep(runs: Runs, number: int, pieces: Structs[Piece]) -> bool:
    """Keep the last piece, and those that can still act through a delay, if there is room."""
    vehicle, past, first = runs.vehicles[number], runs.motion.past[number], len(pieces) - 1
    while first and any_lane(pieces[first].start > pieces[-1].start - longest_delay(vehicle.car)):
        first -= 1
    vehicle.kept = len(pieces) - first
    for n in range(min(vehicle.kept, len(past))):
        past[n] = pieces[first + n]
    return vehicle.kept <= len(past)


@inlined
def _update_current_metrics(has: Features, runs: Runs, now: int) -> None:
    """Add each vehicle's unfinished piece, up to `now`, to a copy of its metrics."""
    motion = runs.motion
    for number in range(len(runs.vehicles)):
        car, kept = runs.vehicles[number].car, runs.vehicles[number].kept
        motion.current_metrics[number] = motion.metrics[number]
        current_metrics = motion.current_metrics[number]
        _measure(has, car, motion.past[number, kept - 1 : kept], 1, now, current_metrics)
        if has.sampled_law and is_sampled(car):
            state, user_code = motion.controllers[number], _user_code(runs, number)
            note_controller(ControlledCar(number, car, state, user_code), current_metrics)
        for run in range(len(runs.senders)):
            count_sends(runs.senders[run, number].transmitter, one_lane(current_metrics, run))
