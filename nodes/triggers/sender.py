"""Runs one vehicle's radio and trigger from Python, window by window, for `Node`."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from network.link import NO_ARRIVAL
from network.loss import are_in_outage
from network.records import Structs
from network.units import NEVER, SECOND, Floats, Integers, Records
from nodes import heartbeat
from nodes.plan import SIGNALS, NodePlan
from nodes.triggers.every_tick import NO_LOG, SignalLog, ask_at_every_tick
from nodes.triggers.plan import TriggerPlan, asks_every_tick
from nodes.triggers.radio import (
    BAD_ANSWER,
    BROADCAST,
    DONE,
    IDEAL_RESET,
    NEEDS_BUSY_TIMES,
    RadioWindow,
)
from nodes.triggers.transmitter import Transmitter, count_sends, search_and_count
from nodes.user.call import Call, Forecast
from nodes.user.hook import Hook, UserCodeError, describe_unusable, failure, starting, user_seed
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece
from nodes.vehicle.signals import sample_signals
from nodes.window import Workspace

BusyTimes = Callable[[int], Integers]
"""Given a packet's number, how long it and some after it will keep the sender busy."""

IDEAL_RESET_TICKS = 32
"""The most ticks in a device's batch on an ideal-reset link, where a packet outdates the rest."""

_MOTION_ROWS = [SIGNALS.index(name) for name in Forecast.MOTION]
_NO_BUSY_TIMES = np.empty(0, np.int64)
_INDEX_OF = {name: layout[1] // 8 for name, layout in (Transmitter.dtype.fields or {}).items()}


def start_trigger(
    plan: TriggerPlan,
    transmitter: Any,
    headway: float,
    seed: int,
    run: int,
    forecast: Callable[[int], Forecast] | None = None,
) -> Hook:
    """Start a user's trigger, and give its addresses to an array of one `Transmitter`."""
    assert plan.code
    config = plan.config(headway, user_seed(seed, run, plan.vehicle, "trigger"))
    memory = transmitter["sample"], transmitter["output"]
    call = Call(*memory, plan.signals, plan.guard, plan.chooses_value, forecast)
    with starting("trigger", plan.vehicle):
        hook = plan.code.bind(config, call)
    transmitter["function"], transmitter["user_state"] = hook.address, hook.state
    transmitter["tick_loop"] = hook.tick_loop
    return hook


class Sender:
    """One vehicle's radio and trigger, for one run. `seed` and `run` are the scenario's."""

    def __init__(
        self, node: NodePlan, workspace: Workspace, busy_times: BusyTimes, seed: int, run: int
    ) -> None:
        car, plan = node.car, node.radio
        assert plan
        self._vehicle, self._car, self._plan = node.vehicle, car.record, plan
        self._fetch_busy_times = busy_times
        self._array = Transmitter.from_bytes(plan.at_start)
        self._radio, self._workspace = self._array[0], workspace
        self._as_int64 = np.asarray(self._array).view(np.int64).data
        # Fetched now, so that every connection between processes is first used at start-up.
        self._busy_times = _NO_BUSY_TIMES if plan.mode == BROADCAST else busy_times(0)
        self._first_busy = self._packets_sent = 0
        self._outages = plan.outages.in_run(seed, run)
        self._arrivals, self.may_deliver = (-1, 0), True
        self._log, self._hook, self._asks_every_tick = NO_LOG, None, asks_every_tick(plan)
        if plan.trigger.code:
            self._hook = start_trigger(plan.trigger, self._array, car.h, seed, run, self._forecast)

    def send(
        self, pieces: Structs[Piece], start: int, until: int, metrics: Metrics, logged: range
    ) -> Records | None:
        """The packets of the window [start, until), in which the car moves as `pieces` say.

        None if nothing was sent and no earlier packet can arrive. Afterwards `signals` has what
        users' code logged at the instants `logged`; `may_deliver` says if any packet may arrive.
        """
        trigger, first = self._plan.trigger, self._packets_sent
        packets = self._workspace.packets((until - start) // trigger.closest_sends + 1)
        if trigger.signals:
            held = self._array["output"]["signals"][0, : len(trigger.signals), None]
            self._log = SignalLog(logged.start, logged.step, held.repeat(len(logged), axis=1))
        while True:
            link = self._outages.through(until), self._busy_times, self._first_busy
            status = self._run_ticks(RadioWindow(until, pieces, *link, packets, first), metrics)
            self._packets_sent = self._field("packets_sent")
            if status != NEEDS_BUSY_TIMES:
                break
            self._first_busy = self._packets_sent
            self._busy_times = self._fetch_busy_times(self._packets_sent)
        if status != DONE:
            time = self._radio.next_tick
            raise failure("trigger", self._vehicle, time, self._fault(status))
        self.may_deliver = self._may_arrive(start, until) or not self._plan.has_one_link
        if count := self._packets_sent - first:
            self._arrivals = self._bounds_on_arrivals(count, until)
            self.may_deliver |= self._may_arrive(start, until)
        return np.asarray(packets)[:count] if count or self.may_deliver else None

    @property
    def signals(self) -> dict[str, Floats]:
        """The code's own signals in the last window, by their columns."""
        columns = (f"trigger_{name}" for name in self._plan.trigger.signals)
        return dict(zip(columns, self._log.values, strict=True))

    @property
    def remarks(self) -> dict[str, Any] | None:
        """What a run's summary should say of users' code so far: `notes`, and perhaps `device`."""
        if self._hook is None:
            return None
        remarks = self._hook.remarks()
        notes = [*remarks.get("notes", ()), *self._broken_timers()]
        return remarks | {"notes": notes} if remarks or notes else None

    def _may_arrive(self, start: int, until: int) -> bool:
        return self._arrivals[0] < until and self._arrivals[1] >= start

    def _bounds_on_arrivals(self, count: int, until: int) -> tuple[int, int]:
        """The earliest and latest arrival of `count` new packets. No delay exceeds the time-out."""
        if self._plan.mode == BROADCAST:
            return 0, self._field("sent_at") + self._plan.timeout + 1
        if (free_at := self._field("free_at")) == NEVER:
            return 0, until - 1
        return free_at if count == 1 else 0, free_at

    def _field(self, name: str) -> int:
        """Read an integer field of the transmitter, more quickly than as its attribute."""
        return self._as_int64[_INDEX_OF[name]]

    def _run_ticks(self, window: RadioWindow, metrics: Metrics) -> int:
        if not self._asks_every_tick:
            return search_and_count(self._radio, self._car, window, metrics)
        self._window = window
        with self._hook.context if self._hook else nullcontext():
            status = ask_at_every_tick(self._radio, self._car, window, self._log, heartbeat.own)
        count_sends(self._radio, metrics)
        return status

    def _forecast(self, max_ticks: int) -> Forecast:
        """Up to `max_ticks` coming ticks of this window, for a device to decide in one batch."""
        transmitter, window, log = self._radio, self._window, self._log
        now = int(transmitter.sample.time_ns - transmitter.uptime)
        tick, mode = int(transmitter.tick), transmitter.mode
        wait = 0 if transmitter.free_at == NEVER else -((now - int(transmitter.free_at)) // tick)
        if mode == IDEAL_RESET:  # only the radio knows what `last_sent` becomes when the wait ends
            max_ticks = min(max_ticks, wait or IDEAL_RESET_TICKS)
        times = np.arange(now, min(window.until, now + max_ticks * tick), tick)
        signals = np.empty((len(SIGNALS), len(times)))
        sample_signals(self._car, window.pieces, now, tick, signals, True)

        packets = 0 if mode == IDEAL_RESET else len(times) * tick // transmitter.miet + 1
        busy = window.busy_times[transmitter.packets_sent - window.first_busy :][:packets]
        outages = window.outages
        if mode == BROADCAST:
            busy, outages = np.zeros(packets, np.int64), outages[:0]
        is_logged = ((log.first - times) % log.interval < tick) | (times + tick >= window.until)
        will_arrive = wait != 0 and not transmitter.is_lost
        return Forecast(
            motion=signals[_MOTION_ROWS].T,
            in_outage=are_in_outage(outages, times),
            is_logged=is_logged & bool(len(log.values)),
            waits=np.where(busy == NO_ARRIVAL, -1, np.maximum(1, -(-busy // tick))),
            wait=wait,
            timeout=max(1, -(-transmitter.timeout // tick)),
            acknowledged=transmitter.last_sent if will_arrive else transmitter.acknowledged,
        )

    def _fault(self, status: int) -> UserCodeError:
        assert self._hook
        if status == BAD_ANSWER:
            wrong = UserCodeError(f"returned {self._radio.answer}, which is not 0 or 1")
            return self._hook.failures[0] if self._hook.failures else wrong
        if self._plan.trigger.chooses_value:
            return UserCodeError(f"chose to send {describe_unusable(self._radio.output.value)}")
        return UserCodeError("chose the value to send, which needs trigger.chooses_value = true")

    def _broken_timers(self) -> list[str]:
        trigger = self._plan.trigger
        return [
            f"The unguarded trigger of vehicle {self._vehicle} broke its {timer} of "
            f"{limit / SECOND:.12g} s: it {what} at t = {time / SECOND:.12g} s."
            for timer, limit, what, field in (
                ("MIET", trigger.miet, "sent too soon", "miet_broken_at"),
                ("MATI", trigger.mati, "could send but had not sent", "mati_broken_at"),
            )
            if (time := self._field(field)) != NEVER
        ]
