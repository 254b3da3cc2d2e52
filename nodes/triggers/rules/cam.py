"""The generation rule of ETSI's Cooperative Awareness Messages (EN 302 637-2, 6.1.3).

It follows Artery's CaService, without congestion control. A platoon's heading never changes.
"""

from network.records import Struct
from network.units import NEVER
from nodes.jit import inlined
from nodes.triggers.radio import Radio
from nodes.triggers.rule import Rule
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import Piece
from nodes.vehicle.series import since, value
from nodes.vehicle.signals import position

POSITION_CHANGE, SPEED_CHANGE = 4.0, 0.5
REPEATS = 3
"""How many messages keep the interval of the last one that a change set off."""

ROUNDING = 1e-7
"""At 20 m/s a car covers exactly 4 m in 0.2 s, which is not yet more than 4 m."""


class LastMessage(Struct):
    """What the rule remembers."""

    distance: float
    """From where the car started."""
    v: float
    interval: int
    """Between the last message that a change set off and the one before it."""
    repeats_left: int


@inlined
def next_send(last: LastMessage, radio: Radio, car: Car, piece: Piece, end: int) -> int:
    """The first tick before `end` at which a message is due, or NEVER. Updates the rule's state."""
    for time in range(radio.next_tick, end, radio.tick):
        # `s` is the seconds since the piece's start, and `car.origin` the position at t = 0.
        s, elapsed = since(piece, time), time - radio.sent_at
        distance, v = position(car, piece, s) - car.origin, value(piece.v, s)
        moved = abs(distance - last.distance) > POSITION_CHANGE + ROUNDING
        if moved or abs(v - last.v) > SPEED_CHANGE + ROUNDING:
            last.interval, last.repeats_left = min(elapsed, radio.mati), REPEATS
        elif elapsed >= (last.interval if last.repeats_left > 0 else radio.mati):
            last.repeats_left -= 1
        else:
            continue
        last.distance, last.v = distance, v
        return time
    return NEVER


CAM = Rule(LastMessage, lambda _: LastMessage.new(), next_send=next_send, intervals=(0.1, 1.0))
