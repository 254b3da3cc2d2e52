"""Simulates one car through one window in a single compiled call, and holds the memory for it.

In real time each process wakes with cold caches, and every step of Python then costs as much as
the whole of a short window's arithmetic.
"""

from typing import NamedTuple

from network.link import Packet
from network.records import Structs, as_bytes
from network.units import NEVER, Floats
from nodes.heartbeat import Heartbeat
from nodes.jit import compiled
from nodes.vehicle.car import Car, is_sampled
from nodes.vehicle.events import Inputs
from nodes.vehicle.measuring import measure
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.motion import move, write_views
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.signals import sample_signals

DIVERGED = -1


class Workspace:
    """Arrays that each window writes anew. The cars of one process take turns in them."""

    def __init__(self) -> None:
        self.pieces, self.views, self._packets = Piece.unset(0), View.unset(0), Packet.unset(0)
        self._memory = memoryview(b"")

    def begin(self, past: bytes, length: int) -> None:
        """Make `pieces` at least this long, with those of `past` first."""
        if length > len(self.pieces):
            length += length // 2  # pages that are never written cost nothing
            self.pieces, self.views = Piece.unset(length), View.unset(length)
            self._memory = as_bytes(self.pieces).data
        self._memory[: len(past)] = past

    def keep(self, first: int, end: int) -> bytes:
        """A copy of these pieces, for `begin`."""
        size = Piece.dtype.itemsize
        return self._memory[first * size : end * size].tobytes()

    def packets(self, most: int) -> Structs[Packet]:
        """Room for at least this many."""
        if most > len(self._packets):
            self._packets = Packet.unset(most)
        return self._packets


class Outputs(NamedTuple):
    """Where a window's results go."""

    metrics: Metrics
    views: Structs[View]
    shows_u: bool
    signals: Floats
    first: int
    interval: int
    """The signals are those at the times first, first + interval, and so on."""


@compiled
def simulate_window(
    car: Car,
    inputs: Inputs,
    pieces: Structs[Piece],
    kept: int,
    count: int,
    out: Outputs,
    heartbeat: Heartbeat,
) -> int:
    """Move, measure and log the car, and write its views. Returns the piece count, or DIVERGED.

    Of the `count` pieces given, `kept` are from earlier windows. If the array fills, call again
    with a longer one. Under a sampled law, the caller has already moved and measured the car.
    """
    if not is_sampled(car):
        count = move(car, inputs, pieces, count)
        if count == len(pieces):
            return count
        # The last piece goes on into the next window, and is measured there.
        measure(car, pieces[kept - 1 : count], count - kept, inputs.until, out.metrics)
    if out.metrics.diverged_at != NEVER:
        return DIVERGED
    write_views(pieces[kept - 1 : count], out.shows_u, out.views)
    sample_signals(car, pieces[kept - 1 : count], out.first, out.interval, out.signals, False)
    heartbeat.windows += 1
    return count
