"""A car's signals at an instant, in the absolute terms that users see.

A piece's `v` and `x` are relative to driving from `car.origin` at the first speed, `car.cruise`.
`car.r` is the standstill gap.
"""

from math import nan

from network.records import Structs
from network.units import SECOND, Floats
from nodes.controllers.dispatch import steady_gap
from nodes.jit import compiled, inlined
from nodes.vehicle.car import Car, is_leader, is_sampled
from nodes.vehicle.pieces import TERMS, Piece
from nodes.vehicle.series import derivative, end_of, integral, since, value


@inlined
def position(car: Car, piece: Piece, s: float) -> float:
    """The position of the front bumper, `s` seconds into the piece."""
    at_start = car.origin + car.cruise * (piece.start * (1 / SECOND)) + piece.x
    return at_start + (car.cruise * s + integral(piece.v, s))


@inlined
def speed(car: Car, piece: Piece, s: float) -> float:
    """The speed over the ground, in m/s."""
    return car.cruise + value(piece.v, s)


@inlined
def gap(car: Car, piece: Piece, s: float) -> float:
    """The gap from bumper to bumper, in metres."""
    return car.r + car.h * speed(car, piece, s) + value(piece.e, s)


@inlined
def gap_series(car: Car, piece: Piece, series: Floats) -> None:
    """Write the gap as a series."""
    for k in range(TERMS):
        series[k] = car.h * piece.v[k] + piece.e[k]
    series[0] += car.r + car.h * car.cruise


@inlined
def ticks_end(car: Car, pieces: Structs[Piece], n: int, until: int) -> int:
    """The time before which the trigger's ticks fall in the n-th piece.

    A sampled command comes just after the trigger of its instant. Otherwise, with no delay, one
    command could pass down a whole string in no time.
    """
    return min(end_of(pieces, n, until) + is_sampled(car), until)


@inlined
def spacing_error(car: Car, piece: Piece, s: float) -> float:
    """The gap, less the one that the car's law keeps at the car's present speed."""
    if is_sampled(car):
        return gap(car, piece, s) - steady_gap(car.control, speed(car, piece, s))
    return value(piece.e, s)


@compiled
def sample_signals(
    car: Car,
    pieces: Structs[Piece],
    first: int,
    interval: int,
    signals: Floats,
    for_trigger: bool,
) -> None:
    """Fill the columns of SIGNALS for the times first, first + interval, and so on.

    Under a sampled law, a trigger sees other values than the log: see `ticks_end`, and χ = u.
    """
    leads, until = is_leader(car), first + interval * signals.shape[1]
    time, column, has_chi = first, 0, for_trigger or not is_sampled(car)
    for n in range(len(pieces)):
        piece = pieces[n]
        end = ticks_end(car, pieces, n, until) if for_trigger else end_of(pieces, n, until)
        while time < min(end, until):
            s = since(piece, time)
            signals[0, column] = position(car, piece, s)
            signals[1, column] = speed(car, piece, s)
            signals[2, column] = derivative(piece.v, 1, s)
            signals[3, column] = value(piece.u, s)
            signals[4, column] = 0.0 if leads else value(piece.u_hat, s)
            signals[5, column] = value(piece.chi, s) if has_chi else nan
            signals[6, column] = spacing_error(car, piece, s)
            signals[7, column] = nan if leads else gap(car, piece, s)
            time += interval
            column += 1
