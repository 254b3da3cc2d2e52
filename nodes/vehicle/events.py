"""Finds a car's inputs at an event, and carries its state over to a new piece of motion.

v is the speed less the initial speed, a the actuator's acceleration, and e the spacing error. A
piece's `order` is that of the jump at its start: at most SHARP for a sharp one, and NO_JUMP for
none. `stale_at` is when û is dropped for its age.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Structs
from network.units import NEVER
from nodes.jit import inlined
from nodes.lanes import any_lane, least_of_lanes
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import NO_JUMP, SHARP, Piece, View
from nodes.vehicle.series import integral, since, value

NEGLIGIBLE = 1e-100
"""A state that decays below this becomes zero, before it turns subnormal and slow."""


class Inputs(NamedTuple):
    """All that reaches a car in one window."""

    until: int
    """The window's end."""
    ahead: Structs[View]
    """The motion of the car ahead, from the piece that holds just before the window."""
    arrivals: Structs[Packet]
    """The packets, in order of arrival."""
    noise_key: int
    """The seed of the sensor's noise."""


@inlined
def next_sharp_jump(ahead: Structs[View], first: int, after: int) -> int:
    """The time of the first sharp jump later than `after`, from the index `first` on, or NEVER."""
    time, n = NEVER, least_of_lanes(first)
    while n < len(ahead) and any_lane(time == NEVER):
        view = ahead[n]
        time = min(time, view.start if view.start > after and view.order <= SHARP else NEVER)
        n += 1
    return time


@inlined
def piece_index_at(pieces: Structs[View] | Structs[Piece], first: int, time: int) -> int:
    """The index, from `first` on, of the piece that holds at `time`.

    All lanes look at the same index together, which is much quicker than each at its own.
    """
    found, n = first, least_of_lanes(first) + 1
    while n < len(pieces) and any_lane(pieces[n].start <= time):
        found = max(found, n if pieces[n].start <= time else 0)
        n += 1
    return found


@inlined
def carry_state(car: Car, last: Piece, piece: Piece, now: int) -> None:
    """Begin `piece` at `now`, with the position, v, a and e that `last` has reached."""
    s = since(last, now)
    piece.start, piece.order, piece.stale_at = now, NO_JUMP, last.stale_at
    piece.x = last.x + integral(last.v, s)
    piece.v[0] = max(flush_to_zero(value(last.v, s)), car.lowest_v)
    piece.a[0] = flush_to_zero(value(last.a, s))
    piece.e[0] = flush_to_zero(value(last.e, s))


@inlined
def flush_to_zero(x: float) -> float:
    """`x`, or zero if its size is below NEGLIGIBLE."""
    return 0.0 if abs(x) < NEGLIGIBLE else x
