"""Moves a car under a sampled law, or under a user's controller, through a window.

The law runs at every multiple of the period, after that instant's arrivals and its trigger, and its
command is held until the next. In between, held.py solves the plant's equations.

Speeds v are relative to `car.cruise`. If `car.has_no_lag`, u is the acceleration.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Struct, Structs
from network.units import NEVER, SECOND
from nodes.controllers.dispatch import command
from nodes.controllers.law import Observation
from nodes.heartbeat import CONTROLLER, Heartbeat
from nodes.jit import address, call_c, compiled, inlined
from nodes.lanes import all_lanes, any_lane, is_active, one_lane, scratch_like
from nodes.vehicle.car import IDEAL, NOTHING, RESET, Car, longest_delay
from nodes.vehicle.dead_time import Delayed, delayed_pieces, delayed_reading, next_delayed_jump
from nodes.vehicle.events import Inputs, next_sharp_jump, piece_index_at
from nodes.vehicle.held import carry_sampled, expand_sampled, sampled_regime_end
from nodes.vehicle.measuring import is_plausible
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.noise import sensor_noise
from nodes.vehicle.pieces import BEFORE_START, NO_JUMP, TERMS, U_TO_SPEED, Piece, View
from nodes.vehicle.series import derivative, shift, since, value

FAILED = -1

RESOLUTION = 1e-12
"""A smaller command, in m/s², is a rounding error, and must not disturb a string at rest."""
SINGLE_PRECISION = 1e-4
"""That limit for users' code, which may round more coarsely. It applies until anything moves."""


class Controller(Struct):
    """A sampled controller's state in one run. Times are in nanoseconds."""

    reading: Observation
    ahead_sent: int
    leader_sent: int
    """When the packets in the reading were sent."""

    # The rest is for users' code.
    command: float
    failed_at: int
    is_disturbed: int
    """1 once it has seen anything move."""
    is_self_excited: int
    """1 if it moved the car before it saw anything move. A built-in law's fallback counts too."""


class ControllerCall(Struct):
    """`platoon_controller_call`: where users' code finds its inputs and leaves its command."""

    reading: Observation
    command: float


class UserController(Struct):
    """A user's controller in one run, with the addresses of its function and its state."""

    run: int
    call: ControllerCall
    function: int
    user_state: int


class ControlledCar(NamedTuple):
    """A vehicle with its sampled controller."""

    vehicle: int
    car: Car
    state: Controller
    user_code: Structs[UserController]
    """One for each run, or none if a built-in law drives."""


@compiled
def move_sampled(
    controlled: ControlledCar,
    inputs: Inputs,
    pieces: Structs[Piece],
    count: int,
    heartbeat: Heartbeat,
) -> int:
    """Add the window's pieces and return their new count, or FAILED if users' code failed."""
    car, state, (until, ahead, arrivals, noise_key) = controlled.car, controlled.state, inputs
    v_ahead, delayed = scratch_like(pieces[0].v, TERMS), Delayed(0, 0)
    next_sample = (pieces[count - 1].start // car.period + 1) * car.period
    next_stride = (pieces[count - 1].start // car.stride + 1) * car.stride
    view_index, arrived, jump_ahead = 0, 0, BEFORE_START
    while count < len(pieces):
        last, piece = pieces[count - 1], pieces[count]
        if jump_ahead <= last.start:
            jump_ahead = next_sharp_jump(ahead, view_index, last.start)
        now = min(last.expires, jump_ahead)
        while arrived < len(arrivals) and arrivals[arrived].arrived <= now:
            _receive(controlled, arrivals[arrived], ahead, view_index)
            arrived += 1
        if all_lanes(now >= until):
            break
        count += 1
        carry_sampled(car, last, piece, now)
        view_index = piece_index_at(ahead, view_index, now)
        shift(ahead[view_index].v, since(ahead[view_index], now), v_ahead)
        if longest_delay(car):
            delayed = delayed_pieces(car, pieces[:count], delayed, now)

        u, u_hat = last.u[0], last.u_hat[0]
        if now == next_sample and now < until:
            next_sample += car.period
            _sense(controlled, piece, pieces[delayed.sensor], v_ahead[0], noise_key)
            if car.feed == IDEAL:
                _hear(controlled, 0, _true_values(car, ahead[view_index], now), now)
            if len(controlled.user_code):
                u = _call_user(controlled, last, piece, heartbeat)
            else:
                u = _apply_law(controlled, now)
            u, u_hat = u if abs(u) > RESOLUTION else 0.0, state.reading.ahead.u
        if any_lane(state.failed_at != NEVER):
            return FAILED
        piece.u[0], piece.u_hat[0] = u, u_hat
        piece.u_order, piece.sensed_order = NO_JUMP if u == last.u[0] else 0, NO_JUMP

        applied, jumps = u, piece.u_order == 0
        if car.actuator_delay:
            acting = pieces[delayed.actuator]
            applied = acting.u[0]
            jumps = acting.start == now - car.actuator_delay and acting.u_order == 0
        expand_sampled(car, piece, v_ahead, applied)
        order = (1 if car.has_no_lag else U_TO_SPEED) if jumps else NO_JUMP
        piece.order = 1 if piece.regime != last.regime else order
        next_stride += car.stride if now == next_stride else 0
        horizon = min(next_sample, next_stride)
        if car.actuator_delay:
            horizon = next_delayed_jump(car, pieces[:count], delayed, horizon)
        piece.expires = sampled_regime_end(car, piece, horizon)
        if now >= until:  # this run waits for those in the other lanes
            pieces[count - 1] = last
    return count


@compiled
def note_controller(controlled: ControlledCar, metrics: Metrics) -> None:
    """Write what only the controller knows into its car's metrics."""
    car, reading = controlled.car, controlled.state.reading
    metrics.is_self_excited = controlled.state.is_self_excited != 0
    if car.feed != NOTHING:
        metrics.final_stale_speed = abs(reading.ahead.speed - reading.speed)
    if car.hears_leader:
        metrics.final_stale_speed += abs(reading.leader.speed - reading.speed)


@inlined
def _receive(
    controlled: ControlledCar, packet: Packet, ahead: Structs[View], view_index: int
) -> None:
    content, time = (packet.value, packet.speed), packet.arrived
    if controlled.car.feed == RESET and packet.sender == controlled.vehicle - 1:
        content = _true_values(controlled.car, ahead[piece_index_at(ahead, view_index, time)], time)
    _hear(controlled, packet.sender, content, packet.sent)


@inlined
def _true_values(car: Car, view: View, time: int) -> tuple[float, float]:
    """What an ideal or ideal-reset link delivers: the u and speed ahead at that very instant."""
    s = since(view, time)
    return value(view.u, s), car.cruise + value(view.v, s)


@inlined
def _hear(controlled: ControlledCar, sender: int, content: tuple[float, float], sent: int) -> None:
    """Put a packet's u and speed into the reading."""
    state, reading = controlled.state, controlled.state.reading
    if sender == controlled.vehicle - 1:
        (reading.ahead.u, reading.ahead.speed), state.ahead_sent = content, sent
    if sender == controlled.car.platoon_leader:
        (reading.leader.u, reading.leader.speed), state.leader_sent = content, sent


@inlined
def _sense(
    controlled: ControlledCar, piece: Piece, earlier: Piece, v_ahead: float, noise_key: int
) -> None:
    """Put the sensor's values into the reading. `earlier` is the piece one sensor delay ago."""
    car, reading = controlled.car, controlled.state.reading
    gap, relative_speed = car.h * piece.v[0] + piece.e[0], v_ahead - piece.v[0]
    if car.sensor_delay:
        gap, relative_speed = delayed_reading(car, earlier, piece.start)
    gap_noise, speed_noise = sensor_noise(car, noise_key, piece.start)
    reading.gap = car.r + car.h * car.cruise + gap + gap_noise
    reading.relative_speed, reading.speed = relative_speed + speed_noise, car.cruise + piece.v[0]


@inlined
def _apply_law(controlled: ControlledCar, now: int) -> float:
    """The command of the car's law, or of its fallback if a packet that it needs is too old."""
    car, state = controlled.car, controlled.state
    oldest = min(state.ahead_sent, state.leader_sent) if car.hears_leader else state.ahead_sent
    is_stale = now - oldest >= car.stale_after
    if is_stale and car.fallback.law != car.control.law:
        state.is_self_excited = 1  # the fallback keeps another gap
    return command(car.fallback, state.reading) if is_stale else command(car.control, state.reading)


@inlined
def _call_user(controlled: ControlledCar, last: Piece, piece: Piece, heartbeat: Heartbeat) -> float:
    """The command of a user's controller."""
    car, state, now = controlled.car, controlled.state, piece.start
    reading = state.reading
    reading.time, reading.u = now / SECOND, last.u[0]
    reading.position = car.origin + car.cruise * reading.time + piece.x
    reading.acceleration = derivative(last.v, 1, since(last, now))
    if car.feed != NOTHING:
        reading.ahead.age = (now - state.ahead_sent) / SECOND
    if car.hears_leader or (controlled.vehicle - 1 == car.platoon_leader and car.feed != NOTHING):
        reading.leader.age = (now - state.leader_sent) / SECOND
    heartbeat.role, heartbeat.vehicle, heartbeat.in_user_code = CONTROLLER, controlled.vehicle, 1
    for lane in range(len(controlled.user_code)):
        if is_active(lane):
            user, lane_state = controlled.user_code[lane], one_lane(state, lane)
            time = one_lane(piece, lane).start
            user.call.reading, heartbeat.run, heartbeat.time = lane_state.reading, user.run, time
            status = call_c(user.function, user.user_state, address(user.call))
            lane_state.command = user.call.command
            given = lane_state.reading
            size = abs(given.u) + abs(given.ahead.u) + abs(given.gap)
            if status != 0 or not is_plausible(lane_state.command, size):
                lane_state.failed_at = time
    heartbeat.in_user_code = 0
    if not state.is_disturbed:
        has_moved = _shows_motion(reading, car.cruise)
        state.is_self_excited = not has_moved and abs(state.command) > SINGLE_PRECISION
        state.is_disturbed = has_moved or state.is_self_excited
    return state.command if state.is_disturbed else 0.0


@inlined
def _shows_motion(reading: Observation, cruise: float) -> bool:
    return (
        reading.relative_speed != 0
        or reading.ahead.u != 0
        or reading.leader.u != 0
        or not reading.speed == reading.ahead.speed == reading.leader.speed == cruise
    )
