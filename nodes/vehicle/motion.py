"""Moves one car through a window, piece by piece, from one event to the next."""

from network.units import NEVER, Floats, Record, Records
from nodes.jit import compiled, inlined
from nodes.vehicle.car import DRIVER, IDEAL, RESET
from nodes.vehicle.dynamics import expand, regime_end
from nodes.vehicle.pieces import SHARP, SMOOTH, TERMS
from nodes.vehicle.series import integral, shift, since, value

OUT_OF_ROOM = -1

NEGLIGIBLE = 1e-100
"""A state that decays below this becomes zero, before it turns subnormal and slow."""


@compiled
def move(
    car: Record,
    stride: int,
    ahead: Records,
    arrivals: Records,
    until: int,
    pieces: Records,
    v_ahead: Floats,
) -> int:
    """Append to `pieces[0]` the pieces that start before `until`; return how many there now are.

    `ahead` is the sensor's view of the window, `arrivals` its packets; `v_ahead` is scratch space.
    """
    senses_u = car.feed in (DRIVER, IDEAL)
    count, seen, sharp, arrived = 1, 0, 1, 0
    while True:
        last = pieces[count - 1]
        while sharp < len(ahead) and (
            ahead[sharp].start <= last.start or ahead[sharp].order > SHARP
        ):
            sharp += 1
        jump_ahead = ahead[sharp].start if sharp < len(ahead) else NEVER
        next_arrival = arrivals[arrived].arrived if arrived < len(arrivals) else NEVER
        now = min(last.expires, last.stale_at, jump_ahead, next_arrival)
        if now >= until:
            return count
        if count == len(pieces):
            return OUT_OF_ROOM
        piece = pieces[count]
        count += 1
        _carry_state(car, last, piece, now)

        while seen + 1 < len(ahead) and ahead[seen + 1].start <= now:
            seen += 1
        view = ahead[seen]
        shift(view.v, since(view, now), v_ahead)
        if now == jump_ahead:
            piece.order = view.order + (1 if senses_u else 3)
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


@inlined
def _carry_state(car: Record, last: Record, piece: Record, now: int) -> None:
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
def _hold(piece: Record, u_hat: float, stale_at: int) -> None:
    """A step in û is a step in u', and so in the third derivative of v."""
    if u_hat != piece.u_hat[0]:
        piece.order = min(piece.order, 3)
    piece.u_hat[0], piece.stale_at = u_hat, stale_at


@inlined
def _flushed(x: float) -> float:
    return 0.0 if abs(x) < NEGLIGIBLE else x


@compiled
def show(pieces: Records, with_u: bool, views: Records) -> None:
    """Write what the car behind senses. Only the two idealised links can sense u."""
    for n in range(len(pieces)):
        piece, view = pieces[n], views[n]
        view.start, view.order = piece.start, piece.order
        for k in range(TERMS):
            view.v[k] = piece.v[k]
            view.u[k] = piece.u[k] if with_u else 0.0
