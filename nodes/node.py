"""Simulates one vehicle, one window of time after another. Every engine uses this class."""

from bisect import bisect_right

import numpy as np

from network.link import NO_PACKETS
from network.records import Structs
from network.units import NEVER, Floats, Records
from nodes import heartbeat
from nodes.controllers.running import SampledControl
from nodes.leader.hold import hold_speed
from nodes.plan import SIGNALS, NodePlan, Step, logged_times
from nodes.triggers.sender import BusyTimes, Sender
from nodes.vehicle.averages import Average
from nodes.vehicle.car import NOTHING, Car, is_noisy, is_sampled, longest_delay
from nodes.vehicle.events import Inputs
from nodes.vehicle.held import measure_sampled
from nodes.vehicle.measuring import measure
from nodes.vehicle.metrics import MEASURES, Metrics, empty_metrics
from nodes.vehicle.noise import noise_key
from nodes.vehicle.pieces import BEFORE_START, NO_JUMP, Piece, View
from nodes.window import DIVERGED, Outputs, Workspace, simulate_window

NO_VIEW = View.array(0)


def piece_before_start(car: Car) -> Structs[Piece]:
    """An array of the one piece from which a car's run begins."""
    piece = Piece.array(1)
    # û is never dropped for its age, and nothing jumps: not v, u or the sensed relative speed.
    piece["start"], piece["stale_at"] = BEFORE_START, NEVER
    piece["order"] = piece["u_order"] = piece["sensed_order"] = NO_JUMP
    piece["v"][0, 0], piece["e"][0, 0] = car.start.v, car.start.e
    return piece


class Node:
    """A vehicle with its controller and its radio, for one run."""

    def __init__(
        self,
        plan: NodePlan,
        workspace: Workspace,
        busy_times: BusyTimes,
        seed: int = 0,
        run: int = 0,
    ) -> None:
        self._plan, self._car, self._workspace = plan, plan.car.record, workspace
        self._sender = Sender(plan, workspace, busy_times, seed, run) if plan.radio else None
        self._now, self._demand = 0, plan.demand
        self._control = SampledControl(plan, seed, run) if is_sampled(plan.car) else None
        self._noise_key = noise_key(seed, run, plan.vehicle) if is_noisy(plan.car) else 0
        self._past = piece_before_start(plan.car).tobytes()
        self._delay, self._shortest = longest_delay(plan.car), min(plan.car.stride, plan.car.period)
        has_chi = not is_sampled(plan.car)
        self._metrics_array = empty_metrics(plan.watch_from, plan.measures, has_chi)
        self._metrics = self._metrics_array[0]
        taken = (measure for measure in MEASURES if measure.name in plan.measures)
        self._averages = [Average(measure, plan.car) for measure in taken if measure.moving_average]

    def advance(self, until: int, ahead: Structs[View], arrivals: Records) -> Step:
        """Run up to `until`, given the sensor's view of the window and the packets due in it.

        The step's view and packets lie in the workspace, so use them before its next window.
        """
        plan, workspace, sender = self._plan, self._workspace, self._sender
        kept = len(self._past) // Piece.dtype.itemsize
        if self._demand:
            ahead = self._demand.view(self._now, until, plan.car.stride)
        heard = NO_PACKETS if plan.car.feed == NOTHING else arrivals
        logged = logged_times(self._now, until, plan.duration, plan.log_interval)
        signals = np.empty((len(SIGNALS) + len(plan.own_signals), len(logged)))
        count = self._simulate(Inputs(until, ahead, heard, self._noise_key), kept, logged, signals)
        pieces = workspace.pieces[kept - 1 : count]
        for average in self._averages:
            average.add(pieces, (self._now, until, plan.duration), self._metrics_array)
        # `remarks` is what the run's summary should say of the car's trigger code.
        packets, may_deliver, remarks = None, False, None
        if sender:
            packets = sender.send(pieces, self._now, until, self._metrics, logged)
            may_deliver, remarks = sender.may_deliver, sender.remarks
        if plan.own_signals:
            user_signals = self._control.signals(logged) if self._control else {}
            user_signals |= sender.signals if sender else {}
            for row, name in enumerate(plan.own_signals, len(SIGNALS)):
                signals[row] = user_signals.get(name, np.nan)
        so_far = self._metrics_array.tobytes()
        if until >= plan.duration:
            so_far = self._final_metrics(so_far, workspace.pieces[:count], until)
        self._now, self._past = until, workspace.keep(self._first_needed(count), count)
        return Step(
            workspace.views[: count - kept + 1], packets, may_deliver, signals, so_far, remarks
        )

    def _simulate(self, inputs: Inputs, kept: int, logged: range, signals: Floats) -> int:
        """Fill the workspace with the pieces kept, and then this window's. Returns how many."""
        workspace, so_far, count = self._workspace, self._past, kept
        expected = (inputs.until - self._now) // self._shortest + 2 * len(inputs.arrivals) + 8
        while True:
            workspace.begin(so_far, count + expected)
            pieces = workspace.pieces
            if self._control:
                count = self._control.move(inputs, pieces, count)
            if self._control and count < len(pieces):
                window = pieces[kept - 1 : count]
                measure_sampled(self._car, window, count - kept, inputs.until, self._metrics)
            if count < len(pieces):
                shown = workspace.views, self._plan.shows_u
                out = Outputs(self._metrics, *shown, signals, logged.start, logged.step)
                count = simulate_window(self._car, inputs, pieces, kept, count, out, heartbeat.own)
            if count == DIVERGED:
                raise heartbeat.divergence(self._plan.vehicle, self._metrics.diverged_at)
            if count < len(pieces):
                return count
            so_far = workspace.keep(0, count)

    def _first_needed(self, count: int) -> int:
        """The last piece, or the first that can still act on the car through a delay."""
        if not self._delay:
            return count - 1
        starts = self._workspace.pieces["start"][:count]
        return max(bisect_right(starts, starts[-1] - self._delay) - 1, 0)

    def _final_metrics(self, metrics: bytes, pieces: Structs[Piece], until: int) -> bytes:
        """The metrics with the unfinished piece added. At the run's end, a leader holds speed."""
        final = Metrics.from_bytes(metrics)
        (measure_sampled if self._control else measure)(self._car, pieces[-1:], 1, until, final[0])
        if final["diverged_at"].item() != NEVER:
            raise heartbeat.divergence(self._plan.vehicle, final[0].diverged_at)
        if self._control:
            self._control.add_to(final)
        if until == self._plan.duration and self._demand and not self._demand.levels_off:
            self._demand = hold_speed(self._plan.car, final[0], pieces, until)
        return final.tobytes()
