"""Moves a car under the paper's law through a window, piece by piece, from event to event.

A piece's `order`, `u_order` and `sensed_order` are those of the jumps at its start in v, in u and
in the relative speed, or NO_JUMP. U_TO_SPEED and CHI_TO_SPEED are what an order gains from
u or χ to v. The feeds DEMAND, IDEAL and RESET are the driver, an ideal link and an ideal-reset one.
"""

from network.link import Packet
from network.records import Structs
from network.units import NEVER, Floats
from nodes.jit import fma, inlined
from nodes.lanes import all_lanes, scratch_like
from nodes.vehicle.car import DEMAND, IDEAL, RESET, Car, has_delay_or_noise, is_noisy
from nodes.vehicle.dead_time import (
    Delayed,
    delayed_gap,
    delayed_pieces,
    delayed_u,
    next_delayed_jump,
)
from nodes.vehicle.dynamics import Imperfections, expand, regime_end
from nodes.vehicle.events import Inputs, carry_state, flush_to_zero, next_sharp_jump, piece_index_at
from nodes.vehicle.noise import sensor_noise
from nodes.vehicle.pieces import BEFORE_START, CHI_TO_SPEED, NO_JUMP, TERMS, U_TO_SPEED, Piece, View
from nodes.vehicle.series import shift, since, value


@inlined
def move(
    car: Car, inputs: Inputs, pieces: Structs[Piece], count: int, may_be_imperfect: bool = True
) -> int:
    """Add the window's pieces to the first `count`, and return how many there now are.

    Those given must reach back over the car's delays. If the array fills, call again with a
    longer one. A caller that knows the car to have no delay or noise can leave that code out.
    """
    until, ahead, arrivals, noise_key = inputs
    v_ahead, delayed = scratch_like(pieces[0].v, TERMS), Delayed(0, 0)
    is_imperfect = may_be_imperfect and has_delay_or_noise(car)
    view_index, arrived, jump_ahead = 0, 0, BEFORE_START
    while arrived < len(arrivals) and arrivals[arrived].arrived <= pieces[count - 1].start:
        arrived += 1
    while count < len(pieces):
        last, piece = pieces[count - 1], pieces[count]
        if jump_ahead <= last.start:
            jump_ahead = next_sharp_jump(ahead, view_index, last.start)
        next_arrival = arrivals[arrived].arrived if arrived < len(arrivals) else NEVER
        now = min(last.expires, last.stale_at, jump_ahead, next_arrival)
        if all_lanes(now >= until):
            break
        count, view_index = count + 1, piece_index_at(ahead, view_index, now)
        view = ahead[view_index]
        _begin(car, last, piece, now)
        _sense(car, piece, view, now == jump_ahead, v_ahead)
        while arrived < len(arrivals) and arrivals[arrived].arrived == now:
            _receive(car, piece, view, arrivals[arrived])
            arrived += 1
        if piece.stale_at <= now:
            _hold(piece, 0.0, NEVER)

        horizon = (now // car.stride + 1) * car.stride
        if is_imperfect:
            past = pieces[:count]
            delayed = delayed_pieces(car, past, delayed, now)
            _expand_imperfect(car, past, delayed, v_ahead, noise_key)
            _set_jump_orders(car, past, delayed, view.order if now == jump_ahead else NO_JUMP)
            horizon = min(horizon, _next_noise_draw(car, now))
            horizon = next_delayed_jump(car, past, delayed, horizon)
        else:
            expand(car, piece, v_ahead, None)
        piece.order = 1 if piece.regime != last.regime else piece.order
        piece.expires = regime_end(car, piece, horizon)
        _bound_rates(piece, since(piece, horizon))
        if now >= until:
            # This run waits for those in the other lanes. A piece of no length changes nothing.
            pieces[count - 1] = last
    return count


@inlined
def _begin(car: Car, last: Piece, piece: Piece, now: int) -> None:
    """Begin `piece` with the state that `last` has at `now`, the controller's u and û included."""
    carry_state(car, last, piece, now)
    piece.u[0] = flush_to_zero(value(last.u, since(last, now)))
    piece.u_hat[0] = last.u_hat[0]
    for k in range(1, TERMS):
        piece.u_hat[k] = 0.0


@inlined
def _sense(car: Car, piece: Piece, view: View, is_at_jump: bool, v_ahead: Floats) -> None:
    """Write the speed ahead as a series about the piece's start, and û too if it is sensed."""
    senses_u, s = car.feed in (DEMAND, IDEAL), since(view, piece.start)
    shift(view.v, s, v_ahead)
    order_in_chi = view.order - U_TO_SPEED if senses_u else view.order
    piece.order = order_in_chi + CHI_TO_SPEED if is_at_jump else NO_JUMP
    if senses_u:
        shift(view.u, s, piece.u_hat)


@inlined
def _receive(car: Car, piece: Piece, view: View, packet: Packet) -> None:
    """Take û from a packet that arrives at the piece's start."""
    received = value(view.u, since(view, piece.start)) if car.feed == RESET else packet.value
    _hold(piece, received, packet.sent + car.stale_after)


@inlined
def _hold(piece: Piece, u_hat: float, stale_at: int) -> None:
    """Give û a value, which is dropped at `stale_at`."""
    piece.order = min(piece.order, CHI_TO_SPEED) if u_hat != piece.u_hat[0] else piece.order
    piece.u_hat[0], piece.stale_at = u_hat, stale_at


@inlined
def _bound_rates(piece: Piece, length: float) -> None:
    """Set the piece's bounds on |u'| and |(u − χ)'| over its first `length` seconds."""
    of_u = of_difference = 0.0
    for k in range(TERMS - 1, 0, -1):
        of_u = fma(of_u, length, k * abs(piece.u[k]))
        of_difference = fma(of_difference, length, k * abs(piece.u[k] - piece.chi[k]))
    piece.u_rate_bound, piece.u_minus_chi_rate_bound = of_u, of_difference


@inlined
def _expand_imperfect(
    car: Car, past: Structs[Piece], delayed: Delayed, v_ahead: Floats, noise_key: int
) -> None:
    piece = past[-1]
    u, gap = scratch_like(piece.u, TERMS), scratch_like(piece.e, TERMS)
    relative_speed = scratch_like(piece.v, TERMS)
    if car.actuator_delay:
        delayed_u(car, past[delayed.actuator], piece.start, u)
    if car.sensor_delay:
        delayed_gap(car, past[delayed.sensor], piece.start, gap, relative_speed)
    gap_noise, speed_noise = sensor_noise(car, noise_key, piece.start)
    expand(car, piece, v_ahead, Imperfections(u, gap, relative_speed, gap_noise, speed_noise))


@inlined
def _set_jump_orders(car: Car, past: Structs[Piece], delayed: Delayed, order_ahead: int) -> None:
    """Set the orders of the newest piece's jumps. On entry, `order` covers only its inputs."""
    piece, acting, sensed = past[-1], past[delayed.actuator], past[delayed.sensor]
    now = piece.start
    in_chi = 0 if now == _next_noise_draw(car, now - 1) else piece.order - CHI_TO_SPEED
    if car.sensor_delay and sensed.start == now - car.sensor_delay:
        in_chi = min(in_chi, sensed.sensed_order)
    in_v = NO_JUMP
    if now == 0 or piece.regime != past[-2].regime:
        in_v = 1
    elif not car.actuator_delay:
        in_v = in_chi + CHI_TO_SPEED
    elif acting.start == now - car.actuator_delay:
        in_v = acting.u_order + U_TO_SPEED
    piece.u_order, piece.sensed_order = min(in_chi + 1, in_v), min(in_v, order_ahead)
    piece.order = min(in_v, piece.u_order + U_TO_SPEED)


@inlined
def _next_noise_draw(car: Car, after: int) -> int:
    """When the sensor's noise next changes."""
    is_drawn = is_noisy(car) and after < car.noise_until
    return min((after // car.period + 1) * car.period, car.noise_until) if is_drawn else NEVER


@inlined
def write_views(pieces: Structs[Piece] | Structs[View], with_u: bool, views: Structs[View]) -> None:
    """Write what the car behind senses of each piece."""
    for n in range(len(pieces)):
        piece, view = pieces[n], views[n]
        view.start, view.order = piece.start, piece.order
        for k in range(TERMS):
            view.v[k] = piece.v[k]
            view.u[k] = piece.u[k] if with_u else 0.0
