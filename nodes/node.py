"""One vehicle, window by window. Every engine and every study runs this class."""

import numpy as np

from network.link import NO_PACKETS
from network.units import NEVER, SECOND, Floats, Record, Records
from nodes import pulse
from nodes.leader.hold import hold_speed
from nodes.plan import SIGNALS, TALLY, NodeError, NodePlan, Step, logged_times
from nodes.triggers.sender import BusyTimes, Sender
from nodes.vehicle.car import NOTHING
from nodes.vehicle.measures import measure
from nodes.vehicle.motion import OUT_OF_ROOM, move, show
from nodes.vehicle.pieces import BEFORE_START, PIECE, SMOOTH, TERMS, VIEW
from nodes.vehicle.signals import sample

NO_VIEW = np.empty(0, VIEW)


class Node:
    def __init__(self, plan: NodePlan, busy_times: BusyTimes) -> None:
        self._plan, self._car = plan, plan.car.record
        self._sender = plan.radio and Sender(plan.vehicle, plan.car, plan.radio, busy_times)
        self._now, self._demand = 0, plan.demand
        self._scratch = np.empty(TERMS)
        self._piece = piece = np.zeros(1, PIECE)[0]
        piece["start"], piece["order"], piece["stale_at"] = BEFORE_START, SMOOTH, NEVER
        self._tally = tally = np.zeros(1, TALLY)[0]
        tally["min_gap"], tally["collided_at"], tally["diverged_at"] = np.inf, NEVER, NEVER
        tally["min_speed"], tally["watch_from"] = np.inf, plan.watch_from

    def advance(self, until: int, ahead: Records, arrivals: Records) -> Step:
        """Run up to `until`, given the sensor's view of the window and the packets due in it."""
        plan = self._plan
        if self._demand:
            ahead = self._demand.view(self._now, until, plan.stride)
        pieces = self._move(until, ahead, NO_PACKETS if plan.car.feed == NOTHING else arrivals)
        # The last piece goes on into the next window, and is measured there.
        self._measure(pieces, len(pieces) - 1, until, self._tally)
        packets = NO_PACKETS
        if self._sender:
            packets = self._sender.send(pieces, self._now, until, self._tally)
        tally = self._tally.copy()
        if until >= plan.duration:
            self._measure(pieces[-1:], 1, until, tally)
        if until == plan.duration and self._demand:
            self._demand = hold_speed(plan.car, tally, until)
        step = Step(self._show(pieces), packets, self._sample(pieces, until), tally)
        pulse.own["windows"] += 1
        self._now, self._piece = until, pieces[-1].copy()
        return step

    def _move(self, until: int, ahead: Records, arrivals: Records) -> Records:
        stride = self._plan.stride
        room = (until - self._now) // stride + 2 * len(arrivals) + 8
        while True:
            pieces = np.empty(room, PIECE)
            pieces[0] = self._piece
            count = move(self._car, stride, ahead, arrivals, until, pieces, self._scratch)
            if count != OUT_OF_ROOM:
                return pieces[:count]
            room *= 2

    def _measure(self, pieces: Records, finished: int, until: int, tally: Record) -> None:
        ride = self._plan.measures_ride
        measure(self._car, pieces, finished, until, ride, tally, self._scratch)
        if (time := tally["diverged_at"]) != NEVER:
            raise NodeError(
                f"the run diverged: the motion of vehicle {self._plan.vehicle} grew past any "
                f"physical size by t = {time / SECOND:.3f} s. Try a longer platoon.headway, "
                "shorter delays or fewer followers."
            )

    def _show(self, pieces: Records) -> Records:
        if not self._plan.has_follower:
            return NO_VIEW
        view = np.empty(len(pieces), VIEW)
        show(pieces, self._plan.shows_u, view)
        return view

    def _sample(self, pieces: Records, until: int) -> Floats:
        times = logged_times(self._now, until, self._plan.duration, self._plan.log_interval)
        signals = np.empty((len(SIGNALS), len(times)))
        sample(self._car, pieces, times.start, times.step, times.stop, signals)
        return signals
