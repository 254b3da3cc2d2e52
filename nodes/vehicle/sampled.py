"""Moves a car under a sampled law through a window.

The law runs at every multiple of the period, after that instant's arrivals and its trigger, and its
command is held until the next. In between, the plant is integrated as exactly as ever.
"""

from math import isfinite

from network.link import Packet
from network.records import Struct, Structs
from network.units import NEVER, SECOND
from nodes.controllers.dispatch import command
from nodes.controllers.law import Observation
from nodes.heartbeat import Heartbeat
from nodes.jit import call_c, compiled, inlined
from nodes.lanes import scratch_like
from nodes.vehicle.car import IDEAL, NOTHING, RESET, Car, memory
from nodes.vehicle.dead_time import Recall, delayed_reading, next_echo, recall
from nodes.vehicle.events import Inputs, holding_at, next_sharp
from nodes.vehicle.held import carry_held, expand_held, held_regime_end
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.noise import sensor_noise
from nodes.vehicle.pieces import SMOOTH, TERMS, U_TO_SPEED, Piece, View
from nodes.vehicle.series import derivative, shift, since, value

FAILED = -1

RESOLUTION = 1e-12
"""A smaller command, in m/s², is a rounding error, and must not disturb a string at rest."""
SINGLE_PRECISION = 1e-4
"""The same for users' code, which may round more coarsely. It holds only until anything moves."""


class ControllerCall(Struct):
    """`platoon_controller_call`: where users' code finds its inputs and leaves its command."""

    reading: Observation
    command: float


class Controller(Struct):
    """A sampled controller's state in one run."""

    car: Car
    vehicle: int
    call: ControllerCall
    ahead_sent: int
    leader_sent: int
    """When the packets in the reading were sent."""

    # For users' code: its addresses, and what is known of its conduct.
    function: int
    user_state: int
    call_address: int
    failed_at: int
    is_disturbed: bool
    """Whether it has seen anything move."""
    is_self_excited: bool
    """Whether it moved the car before that."""


@compiled
def move_sampled(
    own: Controller, inputs: Inputs, pieces: Structs[Piece], count: int, heartbeat: Heartbeat
) -> int:
    """As `move`. Returns FAILED if users' code gave no finite command at `own.failed_at`."""
    car, (until, ahead, arrivals, noise_key) = own.car, inputs
    v_ahead, recalled = scratch_like(pieces[0].v, TERMS), Recall(0, 0)
    next_sample = (pieces[count - 1].start // car.period + 1) * car.period
    next_stride = (pieces[count - 1].start // car.stride + 1) * car.stride
    seen = sharp = arrived = 0
    while count < len(pieces):
        last, piece = pieces[count - 1], pieces[count]
        sharp = next_sharp(ahead, sharp, last.start)
        now = min(last.expires, ahead[sharp].start if sharp < len(ahead) else NEVER)
        while arrived < len(arrivals) and arrivals[arrived].arrived <= now:
            _receive(own, arrivals[arrived], ahead, seen)
            arrived += 1
        if now >= until:
            break
        count += 1
        carry_held(car, last, piece, now)
        seen = holding_at(ahead, seen, now)
        shift(ahead[seen].v, since(ahead[seen], now), v_ahead)
        if memory(car):
            recalled = recall(car, pieces[:count], recalled, now)

        piece.u[0], piece.u_hat[0] = last.u[0], last.u_hat[0]
        if now == next_sample:
            next_sample += car.period
            _sense(own, piece, pieces[recalled.sensor], v_ahead[0], noise_key)
            if car.feed == IDEAL:
                u, speed = _see_through(car, ahead[seen], now)
                _hear(own, 0, u, speed, now)
            u = _consult(own, last, piece, heartbeat) if own.function else _apply_law(own, now)
            if own.failed_at != NEVER:
                return FAILED
            piece.u[0], piece.u_hat[0] = u if abs(u) > RESOLUTION else 0.0, own.call.reading.ahead.u
        piece.u_order, piece.sensed_order = SMOOTH if piece.u[0] == last.u[0] else 0, SMOOTH

        acting = pieces[recalled.actuator] if car.actuator_delay else piece
        expand_held(car, piece, v_ahead, acting.u[0])
        if acting.start == now - car.actuator_delay and acting.u_order == 0:
            piece.order = 1 if car.is_direct else U_TO_SPEED
        if piece.regime != last.regime:
            piece.order = 1
        if now == next_stride:
            next_stride += car.stride
        horizon = min(next_sample, next_stride)
        if car.actuator_delay:
            horizon = next_echo(car, pieces[:count], recalled, horizon)
        piece.expires = held_regime_end(car, piece, horizon)
    return count


@compiled
def add_conduct(own: Controller, metrics: Metrics) -> None:
    """Write what only the controller knows into its car's metrics."""
    car, reading = own.car, own.call.reading
    metrics.is_self_excited = own.is_self_excited
    if car.feed != NOTHING:
        metrics.final_stale_speed = abs(reading.ahead.speed - reading.speed)
    if car.hears_leader:
        metrics.final_stale_speed += abs(reading.leader.speed - reading.speed)


@inlined
def _receive(own: Controller, packet: Packet, ahead: Structs[View], seen: int) -> None:
    if packet.sender == own.vehicle - 1 and own.car.feed == RESET:
        u, speed = _see_through(
            own.car, ahead[holding_at(ahead, seen, packet.arrived)], packet.arrived
        )
    else:
        u, speed = packet.value, packet.speed
    _hear(own, packet.sender, u, speed, packet.sent)


@inlined
def _see_through(car: Car, view: View, time: int) -> tuple[float, float]:
    """What the two idealised links deliver: the u and the speed ahead at that very instant."""
    s = since(view, time)
    return value(view.u, s), car.cruise + value(view.v, s)


@inlined
def _hear(own: Controller, sender: int, u: float, speed: float, sent: int) -> None:
    reading = own.call.reading
    if sender == own.vehicle - 1:
        reading.ahead.u, reading.ahead.speed, own.ahead_sent = u, speed, sent
    if sender == own.car.platoon_leader:
        reading.leader.u, reading.leader.speed, own.leader_sent = u, speed, sent


@inlined
def _sense(own: Controller, piece: Piece, earlier: Piece, v_ahead: float, noise_key: int) -> None:
    """`earlier` held a sensor delay ago."""
    car, reading = own.car, own.call.reading
    gap, relative_speed = car.h * piece.v[0] + piece.e[0], v_ahead - piece.v[0]
    if car.sensor_delay:
        gap, relative_speed = delayed_reading(car, earlier, piece.start)
    gap_noise, speed_noise = sensor_noise(car, noise_key, piece.start)
    reading.gap = car.r + car.h * car.cruise + gap + gap_noise
    reading.relative_speed, reading.speed = relative_speed + speed_noise, car.cruise + piece.v[0]


@inlined
def _apply_law(own: Controller, now: int) -> float:
    car = own.car
    oldest = min(own.ahead_sent, own.leader_sent) if car.hears_leader else own.ahead_sent
    tuning = car.fallback if now - oldest >= car.stale_after else car.control
    return command(tuning, own.call.reading)


@inlined
def _consult(own: Controller, last: Piece, piece: Piece, heartbeat: Heartbeat) -> float:
    car, reading, now = own.car, own.call.reading, piece.start
    reading.time, reading.u = now / SECOND, last.u[0]
    reading.position = car.origin + car.cruise * reading.time + piece.x
    reading.acceleration = derivative(last.v, 1, since(last, now))
    if car.feed != NOTHING:
        reading.ahead.age = (now - own.ahead_sent) / SECOND
    if car.hears_leader or (own.vehicle - 1 == car.platoon_leader and car.feed != NOTHING):
        reading.leader.age = (now - own.leader_sent) / SECOND
    heartbeat.time, heartbeat.in_user_code = now, 1
    status = call_c(own.function, own.user_state, own.call_address)
    heartbeat.in_user_code = 0
    u = own.call.command
    if status != 0 or not isfinite(u):
        own.failed_at = now
    own.is_disturbed |= _shows_motion(reading, car.cruise)
    if not own.is_disturbed:
        own.is_disturbed = own.is_self_excited = abs(u) > SINGLE_PRECISION
    return u if own.is_disturbed else 0.0


@inlined
def _shows_motion(reading: Observation, cruise: float) -> bool:
    return (
        reading.relative_speed != 0
        or reading.ahead.u != 0
        or reading.leader.u != 0
        or not reading.speed == reading.ahead.speed == reading.leader.speed == cruise
    )
