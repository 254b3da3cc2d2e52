"""Moves one car through a window, piece by piece, from one event to the next."""

from typing import NamedTuple

from network.link import Packet
from network.records import Structs
from network.units import NEVER
from nodes.jit import compiled, inlined, on_the_stack
from nodes.vehicle.car import DRIVER, IDEAL, RESET, Car
from nodes.vehicle.dynamics import expand, regime_end
from nodes.vehicle.pieces import CHI_TO_SPEED, SHARP, SMOOTH, TERMS, U_TO_SPEED, Piece, View
from nodes.vehicle.series import integral, shift, since, value

NEGLIGIBLE = 1e-100
"""A state that decays below this becomes zero, before it turns subnormal and slow."""


class Inputs(NamedTuple):
    """All that reaches a car in one window."""

    until: int
    """The window's end."""
    ahead: Structs[View]
    """The car ahead, from the piece that holds just before the window."""
    arrivals: Structs[Packet]
    """In order of arrival."""


@compiled
def move(car: Car, stride: int, inputs: Inputs, pieces: Structs[Piece], count: int) -> int:
    """Add the window's pieces to the first `count`, and return how many there now are.

    If they fill the array, call again with a longer one. No piece crosses a multiple of `stride`.
    """
    until, ahead, arrivals = inputs
    senses_u, v_ahead = car.feed in (DRIVER, IDEAL), on_the_stack(TERMS)
    seen = sharp = arrived = 0
    while arrived < len(arrivals) and arrivals[arrived].arrived <= pieces[count - 1].start:
        arrived += 1
    while count < len(pieces):
        last, piece = pieces[count - 1], pieces[count]
        sharp = next_sharp(ahead, sharp, last.start)
        jump_ahead = ahead[sharp].start if sharp < len(ahead) else NEVER
        next_arrival = arrivals[arrived].arrived if arrived < len(arrivals) else NEVER
        now = min(last.expires, last.stale_at, jump_ahead, next_arrival)
        if now >= until:
            break
        count += 1
        _carry_state(car, last, piece, now)

        seen = holding_at(ahead, seen, now)
        view = ahead[seen]
        shift(view.v, since(view, now), v_ahead)
        if now == jump_ahead:
            order_in_chi = view.order - U_TO_SPEED if senses_u else view.order
            piece.order = order_in_chi + CHI_TO_SPEED
        if senses_u:
            shift(view.u, since(view, now), piece.u_hat)
        while arrived < len(arrivals) and arrivals[arrived].arrived == now:
            packet = arrivals[arrived]
            received = value(view.u, since(view, now)) if car.feed == RESET else packet.value
            _hold(piece, received, packet.sent + car.stale_after)
            arrived += 1
        if piece.stale_at <= now:
            _hold(piece, 0.0, NEVER)

        expand(car, piece, v_ahead)
        if piece.regime != last.regime:
            piece.order = 1
        piece.expires = regime_end(car, piece, (now // stride + 1) * stride)
    return count


@inlined
def next_sharp(ahead: Structs[View], n: int, after: int) -> int:
    """The index, from `n` on, of the first sharp jump that is later than `after`."""
    while n < len(ahead) and (ahead[n].start <= after or ahead[n].order > SHARP):
        n += 1
    return n


@inlined
def holding_at(ahead: Structs[View], n: int, time: int) -> int:
    """The index, from `n` on, of the view that holds at `time`."""
    while n + 1 < len(ahead) and ahead[n + 1].start <= time:
        n += 1
    return n


@inlined
def _carry_state(car: Car, last: Piece, piece: Piece, now: int) -> None:
    s = since(last, now)
    piece.start, piece.order, piece.stale_at = now, SMOOTH, last.stale_at
    piece.x = last.x + integral(last.v, s)
    piece.v[0] = max(_flushed(value(last.v, s)), car.lowest_v)
    piece.a[0] = _flushed(value(last.a, s))
    piece.u[0] = _flushed(value(last.u, s))
    piece.e[0] = _flushed(value(last.e, s))
    piece.u_hat[0] = last.u_hat[0]
    for k in range(1, TERMS):
        piece.u_hat[k] = 0.0


@inlined
def _hold(piece: Piece, u_hat: float, stale_at: int) -> None:
    if u_hat != piece.u_hat[0]:
        piece.order = min(piece.order, CHI_TO_SPEED)
    piece.u_hat[0], piece.stale_at = u_hat, stale_at


@inlined
def _flushed(x: float) -> float:
    return 0.0 if abs(x) < NEGLIGIBLE else x


@compiled
def show(pieces: Structs[Piece], with_u: bool, views: Structs[View]) -> None:
    """Write what the car behind senses of each piece."""
    for n in range(len(pieces)):
        piece, view = pieces[n], views[n]
        view.start, view.order = piece.start, piece.order
        for k in range(TERMS):
            view.v[k] = piece.v[k]
            view.u[k] = piece.u[k] if with_u else 0.0
