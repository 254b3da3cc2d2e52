"""The actuator's and the sensor's delay, by the method of steps.

A delayed signal is the series of an earlier piece. A jump in it takes effect one delay later, and a
new piece starts there. `past` is always a car's pieces so far, the one being made included. Times
are in nanoseconds, φ is the actuator's delay, and pieces.py defines the order of a jump.

r is the standstill gap. `cruise` is the leader's first speed, to which a piece's `v` is relative.
"""

from typing import NamedTuple

from network.records import Structs
from network.units import Floats
from nodes.jit import inlined
from nodes.vehicle.car import Car
from nodes.vehicle.events import piece_index_at
from nodes.vehicle.pieces import SHARP, TERMS, Piece
from nodes.vehicle.series import derivative, shift, since, value

SHARP_U = SHARP - 1
"""A delayed jump in u up to this order starts a piece. Each feedback pass adds 2 to its order."""


class Delayed(NamedTuple):
    """The indices of the earlier pieces that act on a car now, through each of its delays."""

    actuator: int
    sensor: int


@inlined
def delayed_pieces(car: Car, past: Structs[Piece], before: Delayed, now: int) -> Delayed:
    """The pieces in force one delay ago. `before` is the answer for an earlier time."""
    return Delayed(
        piece_index_at(past, before.actuator, now - car.actuator_delay),
        piece_index_at(past, before.sensor, now - car.sensor_delay),
    )


@inlined
def next_delayed_jump(car: Car, past: Structs[Piece], delayed: Delayed, horizon: int) -> int:
    """When the next sharp jump leaves the actuator's or the sensor's delay, or else `horizon`."""
    n = delayed.actuator + 1
    while (
        n < len(past) and past[n].u_order > SHARP_U and past[n].start + car.actuator_delay < horizon
    ):
        n += 1
    first = min(horizon, past[n].start + car.actuator_delay) if n < len(past) else horizon
    n = delayed.sensor + 1
    while (
        n < len(past) and past[n].sensed_order > SHARP and past[n].start + car.sensor_delay < first
    ):
        n += 1
    return min(first, past[n].start + car.sensor_delay) if n < len(past) else first


@inlined
def delayed_u(car: Car, earlier: Piece, now: int, u: Floats) -> None:
    """Write the series of u(t − φ) about `now`."""
    shift(earlier.u, since(earlier, now - car.actuator_delay), u)


@inlined
def delayed_gap(car: Car, earlier: Piece, now: int, gap: Floats, relative_speed: Floats) -> None:
    """Write the delayed gap (less r + h·cruise) and relative speed as series about `now`."""
    if now < car.sensor_delay:
        gap[0], relative_speed[0] = _reading_before_start(car)
        for k in range(1, TERMS):
            gap[k] = relative_speed[k] = 0.0
    else:
        for k in range(TERMS):
            gap[k] = car.h * earlier.v[k] + earlier.e[k]
        shift(gap, since(earlier, now - car.sensor_delay), gap)
        for k in range(TERMS):
            relative_speed[k] = (k + 1) * gap[k + 1] if k + 1 < TERMS else 0.0


@inlined
def delayed_reading(car: Car, earlier: Piece, now: int) -> tuple[float, float]:
    """The first terms of the two series of `delayed_gap`."""
    s = since(earlier, now - car.sensor_delay)
    gap = car.h * value(earlier.v, s) + value(earlier.e, s)
    relative_speed = car.h * derivative(earlier.v, 1, s) + derivative(earlier.e, 1, s)
    return _reading_before_start(car) if now < car.sensor_delay else (gap, relative_speed)


@inlined
def _reading_before_start(car: Car) -> tuple[float, float]:
    return car.h * car.start.v + car.start.e, car.start.relative_speed
