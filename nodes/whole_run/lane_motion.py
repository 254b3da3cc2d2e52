"""`move` for runs side by side. Each lane takes its own next piece, whenever that begins."""

from network.link import Packet
from network.records import Structs
from network.units import NEVER
from nodes.jit import inlined
from nodes.lanes import all_lanes, any_lane, copy_where, scratch_like, where
from nodes.vehicle.car import Car
from nodes.vehicle.dynamics import expand
from nodes.vehicle.motion import begin, drop_if_stale, finish, next_stride, receive, sense
from nodes.vehicle.pieces import SHARP, TERMS, Piece, View


class SensorSegment(View):
    """A view that knows what follows it. An array of them ends with one that starts NEVER."""

    next_jump: int
    """The start of the next view that begins with a sharp jump, or NEVER."""


@inlined
def look_ahead(segments: Structs[SensorSegment], count: int) -> None:
    """Complete the first `count` segments, of which only the views are set."""
    segments[count].start = jump = NEVER
    for n in range(count - 1, -1, -1):
        segment = segments[n]
        segment.next_jump = jump
        jump = where(segment.order <= SHARP, segment.start, jump)


@inlined
def holding_in_lanes(segments: Structs[SensorSegment] | Structs[Piece], n: int, time: int) -> int:
    """As `holding_at`, where the array ends with one that starts NEVER."""
    while any_lane(segments[n + 1].start <= time):
        n += segments[n + 1].start <= time
    return n


@inlined
def move_in_lanes(
    car: Car,
    until: int,
    ahead: Structs[SensorSegment],
    arrivals: Structs[Packet],
    pieces: Structs[Piece],
) -> int:
    """Add the window's pieces to the first, and return how many there are, or fill the array.

    `arrivals` end with one that comes NEVER. A lane that has no more pieces repeats its last: one
    that lasts no time changes no measure and sends no packet.
    """
    v_ahead, first = scratch_like(pieces[0].v, TERMS), 0 * pieces[0].start
    seen, arrived = holding_in_lanes(ahead, first, pieces[0].start), first
    jump_ahead, next_arrival = ahead[seen].next_jump, arrivals[0].arrived
    for count in range(1, len(pieces)):
        last, piece = pieces[count - 1], pieces[count]
        now = min(last.expires, last.stale_at, jump_ahead, next_arrival)
        if all_lanes(now >= until):
            piece.start = NEVER
            return count
        seen = holding_in_lanes(ahead, seen, now)
        view = ahead[seen]
        begin(car, last, piece, now)
        sense(car, piece, view, now == jump_ahead, v_ahead)
        while any_lane(next_arrival == now):
            receive(car, piece, view, arrivals[arrived], next_arrival == now)
            arrived += next_arrival == now
            next_arrival = arrivals[arrived].arrived
        drop_if_stale(piece)

        expand(car, piece, v_ahead, None)
        finish(car, last, piece, next_stride(car, now))
        if any_lane(now >= until):
            copy_where(now >= until, last, piece)
        jump_ahead = view.next_jump
    return len(pieces)
