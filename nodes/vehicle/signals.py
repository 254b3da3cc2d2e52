"""A car's signals at an instant, in the absolute terms that users see."""

from math import nan

from network.units import SECOND, Floats, Record, Records
from nodes.jit import compiled, inlined
from nodes.vehicle.car import DRIVER
from nodes.vehicle.series import derivative, end_of, integral, since, value


@inlined
def position(car: Record, piece: Record, s: float) -> float:
    at_start = car.origin + car.cruise * (piece.start * (1 / SECOND)) + piece.x
    return float(at_start + (car.cruise * s + integral(piece.v, s)))


@inlined
def speed(car: Record, piece: Record, s: float) -> float:
    return float(car.cruise + value(piece.v, s))


@inlined
def gap(car: Record, piece: Record, s: float) -> float:
    return float(car.r + car.h * speed(car, piece, s) + value(piece.e, s))


@compiled
def sample(
    car: Record, pieces: Records, first: int, interval: int, until: int, signals: Floats
) -> None:
    """Write one column of SIGNALS for each of the times first, first + interval, ... < until."""
    leads = car.feed == DRIVER
    time, column = first, 0
    for n in range(len(pieces)):
        piece = pieces[n]
        while time < end_of(pieces, n, until):
            s = since(piece, time)
            signals[0, column] = position(car, piece, s)
            signals[1, column] = speed(car, piece, s)
            signals[2, column] = derivative(piece.v, 1, s)
            signals[3, column] = value(piece.u, s)
            signals[4, column] = 0.0 if leads else value(piece.u_hat, s)
            signals[5, column] = value(piece.chi, s)
            signals[6, column] = value(piece.e, s)
            signals[7, column] = nan if leads else gap(car, piece, s)
            time += interval
            column += 1
