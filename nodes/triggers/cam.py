"""The generation rule of ETSI's Cooperative Awareness Messages (EN 302 637-2, 6.1.3).

It follows Artery's CaService, without congestion control. A platoon's heading never changes.
"""

from network.units import NEVER, Record
from nodes.jit import inlined
from nodes.vehicle.series import since, value
from nodes.vehicle.signals import position

POSITION_CHANGE, SPEED_CHANGE = 4.0, 0.5
REPEATS = 3
"""How many messages keep the interval of the last one that a change set off."""

ROUNDING = 1e-7
"""At 20 m/s a car covers exactly 4 m in 0.2 s, which is not yet more than 4 m."""


@inlined
def first_cam(car: Record, trigger: Record, radio: Record, piece: Record, end: int) -> int:
    """The first tick before `end` at which a message is due, or NEVER. Updates the rule's state."""
    for time in range(radio.next_tick, end, trigger.tick):
        s, elapsed = since(piece, time), time - radio.sent_at
        place, v = position(car, piece, s) - car.origin, value(piece.v, s)
        moved = abs(place - radio.cam_place) > POSITION_CHANGE + ROUNDING
        if moved or abs(v - radio.cam_v) > SPEED_CHANGE + ROUNDING:
            radio.cam_interval, radio.cam_repeats = min(elapsed, trigger.mati), REPEATS
        elif elapsed >= (radio.cam_interval if radio.cam_repeats > 0 else trigger.mati):
            radio.cam_repeats -= 1
        else:
            continue
        radio.cam_place, radio.cam_v = place, v
        return time
    return NEVER
