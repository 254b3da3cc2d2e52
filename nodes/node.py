"""One vehicle, window by window. Every engine and every study runs this class."""

from bisect import bisect_right

import numpy as np

from network.link import NO_PACKETS
from network.records import Structs
from network.units import NEVER, SECOND, Floats, Records
from nodes import pulse
from nodes.controllers.running import SampledControl
from nodes.leader.hold import hold_speed
from nodes.plan import SIGNALS, NodeError, NodePlan, Step, logged_times
from nodes.triggers.sender import BusyTimes, Sender
from nodes.vehicle.car import NOTHING, Car, is_noisy, is_sampled, memory
from nodes.vehicle.events import Inputs
from nodes.vehicle.held import measure_held
from nodes.vehicle.measures import measure
from nodes.vehicle.motion import move, show
from nodes.vehicle.noise import noise_key
from nodes.vehicle.pieces import BEFORE_START, SMOOTH, Piece, View
from nodes.vehicle.signals import sample
from nodes.vehicle.tally import Tally, empty_tally

NO_VIEW = View.array(0)


def piece_before_start(car: Car) -> Structs[Piece]:
    """An array of the one piece from which a car's run begins."""
    piece = Piece.array(1)
    piece["start"], piece["stale_at"] = BEFORE_START, NEVER
    piece["order"] = piece["u_order"] = piece["sensed_order"] = SMOOTH
    piece["v"][0, 0], piece["e"][0, 0] = car.start.v, car.start.e
    return piece


def _still_needed(pieces: Structs[Piece], memory: int) -> Structs[Piece]:
    """The last piece, and those that can still act on the car through a delay."""
    if not memory:
        return pieces[-1:]
    starts = pieces["start"]
    return pieces[max(bisect_right(starts, starts[-1] - memory) - 1, 0) :]


class Node:
    """A vehicle with its controller and its radio, for one run."""

    def __init__(self, plan: NodePlan, busy_times: BusyTimes, seed: int = 0, run: int = 0) -> None:
        self._plan, self._car = plan, plan.car.record
        self._sender = plan.radio and Sender(
            plan.vehicle, plan.car, plan.radio, busy_times, seed=seed, run=run
        )
        self._now, self._demand = 0, plan.demand
        self._control = SampledControl(plan, seed, run) if is_sampled(plan.car) else None
        self._noise_key = noise_key(seed, run, plan.vehicle) if is_noisy(plan.car) else 0
        self._past, self._memory = piece_before_start(plan.car).tobytes(), memory(plan.car)
        self._tally = empty_tally(plan.watch_from, plan.measures_ride, not is_sampled(plan.car))
        self._totals = self._tally[0]

    def advance(self, until: int, ahead: Structs[View], arrivals: Records) -> Step:
        """Run up to `until`, given the sensor's view of the window and the packets due in it."""
        plan, sender = self._plan, self._sender
        if self._demand:
            ahead = self._demand.view(self._now, until, plan.car.stride)
        heard = NO_PACKETS if plan.car.feed == NOTHING else arrivals
        kept = len(self._past) // Piece.dtype.itemsize
        known = self._move(Inputs(until, ahead, heard, self._noise_key), kept)
        pieces = known[kept - 1 :]
        # The last piece goes on into the next window, and is measured there.
        if len(pieces) > 1:
            self._measure(pieces, len(pieces) - 1, until, self._tally)
        logged = logged_times(self._now, until, plan.duration, plan.log_interval)
        packets, is_due, remarks = None, False, None
        if sender:
            packets = sender.send(pieces, self._now, until, self._totals, logged)
            is_due, remarks = sender.is_due, sender.remarks
        tally = self._tally if until < plan.duration else self._closed_tally(known, until)
        view, signals = self._show(pieces), self._sample(pieces, logged)
        pulse.own["windows"] += 1
        self._now, self._past = until, _still_needed(known, self._memory).tobytes()
        return Step(view, packets, is_due, signals, tally.tobytes(), remarks)

    def _move(self, inputs: Inputs, count: int) -> Structs[Piece]:
        """The `count` pieces still needed from earlier windows, followed by this one's."""
        car, so_far = self._plan.car, self._past
        room = (inputs.until - self._now) // min(car.stride, car.period) + 2 * len(inputs.arrivals)
        while True:
            pieces = Piece.extended(so_far, room + count + 8)
            if self._control:
                count = self._control.move(inputs, pieces, count)
            else:
                count = move(self._car, inputs, pieces, count)
            if count < len(pieces):
                return pieces[:count]
            so_far = pieces.tobytes()

    def _closed_tally(self, known: Structs[Piece], until: int) -> Structs[Tally]:
        """A copy of the tally, with the unfinished piece up to `until`."""
        tally = Tally.from_bytes(self._tally.tobytes())
        self._measure(known[-1:], 1, until, tally)
        if self._control:
            self._control.add_to(tally)
        if until == self._plan.duration and self._demand:
            self._demand = hold_speed(self._plan.car, tally[0], known, until)
        return tally

    def _measure(
        self, pieces: Structs[Piece], finished: int, until: int, tally: Structs[Tally]
    ) -> None:
        (measure_held if self._control else measure)(self._car, pieces, finished, until, tally[0])
        if (time := tally["diverged_at"].item()) != NEVER:
            raise NodeError(
                f"the run diverged: the motion of vehicle {self._plan.vehicle} grew past any "
                f"physical size by t = {time / SECOND:.3f} s. Try a longer platoon.headway, "
                "shorter delays or fewer followers."
            )

    def _show(self, pieces: Structs[Piece]) -> Structs[View]:
        if not self._plan.has_follower:
            return NO_VIEW
        view = View.unset(len(pieces))
        show(pieces, self._plan.shows_u, view)
        return view

    def _sample(self, pieces: Structs[Piece], times: range) -> Floats:
        names = self._plan.own_signals
        signals = np.empty((len(SIGNALS) + len(names), len(times)))
        sample(self._car, pieces, times.start, times.step, signals, False)
        for row, name in enumerate(names, len(SIGNALS)):
            signals[row] = self._sender.signals.get(name, np.nan) if self._sender else np.nan
        return signals
