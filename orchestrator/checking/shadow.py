"""Compares code with a reference that may send a few ticks sooner or later.

Two runs cannot be compared for that, since one shifted packet shifts all that follow. So the run
is the code's, and the reference is asked about each of its ticks. Where the code sends first, the
reference is shown for a few more ticks what it would have seen had no packet left.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from network.units import SECOND
from nodes.user.call import Call, Output, RawSample, address_of
from nodes.user.contract import TriggerConfig
from nodes.user.hook import CFunction, UserCode, UserCodeError
from orchestrator.checking.observing import Observation, repeat
from orchestrator.planning.plan import Plan


class Difference(NamedTuple):
    """A tick, in nanoseconds, at which only one side sends, or the two send different `values`."""

    time: int
    vehicle: int
    code_sends: bool
    values: tuple[float, float] | None = None


def shadow(plan: Plan, seen: Observation, vehicle: int, tolerance: int) -> Difference | None:
    """The first packet that the other side does not match. `plan` has the reference's triggers."""
    radio = plan.nodes[vehicle].radio
    assert radio and radio.trigger.code
    matcher = _Matcher(vehicle, set(seen.sends(vehicle)), tolerance * radio.trigger.tick)
    code, tick = radio.trigger.code, radio.trigger.tick
    repeat(plan, seen, vehicle, lambda *start: matcher.follow(code, tick, *start), plan.duration)
    return matcher.difference


class _Matcher:
    def __init__(self, vehicle: int, sends: set[int], tolerance: int) -> None:
        self._vehicle, self._sends, self._tolerance = vehicle, sends, tolerance
        self.difference: Difference | None = None
        self._wanted_at: int | None = None
        """When the reference asked for a packet that the code has not sent yet."""
        self._unmatched: tuple[int, int, float] | None = None
        """The code's packet that the reference has not asked for: its time, and the time and the
        value of the packet before."""

    def follow(
        self, reference: UserCode, tick: int, config: TriggerConfig, call: Call
    ) -> Callable[[], None]:
        shown = RawSample.array(1)
        own = replace(call, sample=shown, output=Output.array(1), forecast=None)
        hook, output = reference.bind(config, own), address_of(own.output)
        function, address = CFunction(hook.address), address_of(shown)
        real, copy = (np.asarray(it).view(np.int64) for it in (call.sample, shown))
        times, busy = iter(range(0, 2**62, tick)), call.sample["busy"].item

        def look() -> None:
            if self.difference:
                return
            now, copy[:-1], copy[-1] = next(times), real[:-1], output
            if self._unmatched:
                _, sent_at, shown["last_sent"] = self._unmatched
                shown["since_sent_ns"], shown["since_sent"] = (
                    now - sent_at,
                    (now - sent_at) / SECOND,
                )
                shown["busy"] = 0
            with hook.surroundings:
                answer = function(hook.state, address)
            if answer not in (0, 1):
                raise hook.failures[0] if hook.failures else UserCodeError(f"returned {answer}")
            self._judge(now, bool(answer and (self._unmatched or not busy())), call)

        return look

    def _judge(self, now: int, is_wanted: bool, call: Call) -> None:
        if self._unmatched:
            sent_at = self._unmatched[0]
            if now in self._sends or (not is_wanted and now - sent_at >= self._tolerance):
                self.difference = Difference(sent_at, self._vehicle, code_sends=True)
            elif is_wanted:
                self._unmatched = None
            return
        if is_wanted and self._wanted_at is None:
            self._wanted_at = now
        if now in self._sends:
            if self._wanted_at is None:
                sample = call.sample[0]
                self._unmatched = now, now - int(sample.since_sent_ns), sample.last_sent
            self._wanted_at = None
        elif self._wanted_at is not None and now - self._wanted_at >= self._tolerance:
            self.difference = Difference(self._wanted_at, self._vehicle, code_sends=False)
