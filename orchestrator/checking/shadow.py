"""Compares a trigger with a reference, allowing a few ticks or some rounding between them.

Two runs cannot be compared for that, since one shifted packet shifts all that follow. So the run
is the code's, and the reference is asked about each of its ticks.

- For a tolerance in time: where the code sends first, the reference is shown for a few more ticks
  what it would have seen had no packet left.
- For a tolerance in value: further copies of the reference are shown inputs that are off by that
  much. The code may send if any copy would, and must send if all would.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from network.units import SECOND, Records
from nodes import heartbeat
from nodes.heartbeat import NodeError
from nodes.user.call import Call, Output, RawSample, address_of
from nodes.user.hook import CFunction, UserCodeError, failure, starting
from orchestrator.checking.observing import Observation, Sends, bytes_of, samples, trigger_config
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan

SAME_VALUE = 1e-6
"""Relative, or in m/s²: well above the rounding of a float32."""

_SHIFTED = "u", "chi", "last_sent", "acceleration", "position"


class Difference(NamedTuple):
    """A tick, in nanoseconds, at which only one side sends, or the two send different `values`."""

    time: int
    vehicle: int
    code_sends: bool
    values: tuple[float, float] | None = None


def is_same_value(one: Any, other: Any, tolerance: float = SAME_VALUE) -> Any:
    """Whether numbers agree to the tolerance, which is relative for those above 1."""
    return abs(one - other) <= tolerance * np.maximum(1, np.maximum(abs(one), abs(other)))


@contextmanager
def as_in_a_run() -> Iterator[None]:
    """Surrounds calls of a reference outside the kernel, so that its failure reads as a run's."""
    try:
        yield
    except NodeError as error:
        raise RunError(str(error)) from None


@as_in_a_run()
def shadow(
    plan: Plan, seen: Observation, vehicle: int, ticks: int, rounding: float
) -> Difference | None:
    """The first packet that the other side does not match. `plan` has the reference's triggers."""
    radio, inputs = plan.nodes[vehicle].radio, samples(plan, seen, vehicle, 0, plan.duration)
    assert radio
    offsets = [(0.0, 0.0)]
    if rounding:
        offsets += [(0, rounding), (0, -rounding), (rounding, 0), (-rounding, 0)]
    copies = [_Reference(plan, vehicle, inputs, *offset) for offset in offsets]
    with copies[0].hook.context:
        return _match(copies, inputs, seen.sends(vehicle), radio.trigger.tick, ticks, rounding)


class _Reference:
    """A copy that sees every signal moved by `shift`, and the error last_sent − u by `stretch`."""

    def __init__(self, plan: Plan, vehicle: int, inputs: Records, shift: float, stretch: float):
        radio, self._call = plan.nodes[vehicle].radio, Call(RawSample.array(1), Output.array(1))
        assert radio and radio.trigger.code
        with starting("trigger", vehicle):
            self.hook = hook = radio.trigger.code.bind(trigger_config(plan, vehicle), self._call)
        self.vehicle, self._tick, self._offsets = vehicle, radio.trigger.tick, (shift, stretch)
        self._ask = partial(CFunction(hook.address), hook.state, address_of(self._call.sample))
        self._sample, self._rows = bytes_of(self._call.sample), self._as_shown(inputs)
        self._has_value = bytes_of(self._call.output).cast("q")

    def wants_to_send(self, k: int, instead: Records | None) -> int:
        """The answer at the k-th tick, to the recorded sample or to one `instead`."""
        size = RawSample.dtype.itemsize
        row = self._rows[k * size : (k + 1) * size] if instead is None else self._as_shown(instead)
        self._sample[:], self._has_value[0] = row, 0
        answer: int = self._ask()
        if answer not in (0, 1):
            error = next(iter(self.hook.failures), UserCodeError(f"returned {answer}"))
            raise failure("trigger", self.vehicle, k * self._tick, error)
        return answer

    @property
    def value(self) -> float:
        """What a packet would carry after the last answer."""
        output, sample = self._call.output, self._call.sample
        return float((output["value"] if self._has_value[0] else sample["u"]).item())

    def _as_shown(self, inputs: Records) -> memoryview:
        shown, (shift, stretch) = inputs.copy(), self._offsets
        shown["output"] = address_of(self._call.output)
        if stretch:
            error = shown["last_sent"] - shown["u"]
            size = np.maximum(abs(error) + stretch * np.maximum(1, abs(error)), 0)
            shown["last_sent"] = shown["u"] + np.copysign(size, error)
        for name in _SHIFTED:
            shown[name] += shift
        shown["speed"] = np.maximum(shown["speed"] + shift, np.minimum(shown["speed"], 0))
        return bytes_of(shown)


def _match(
    copies: list[_Reference], inputs: Records, sends: Sends, tick: int, ticks: int, rounding: float
) -> Difference | None:
    vehicle = copies[0].vehicle
    due: int | None = None  # the tick since which the reference has wanted a packet in vain
    early: int | None = None  # the tick of a packet that the reference has not wanted yet
    for k, is_busy in enumerate(inputs["busy"].tolist()):
        if not k % 1024:
            heartbeat.beat()
        instead = None if early is None else _had_nothing_left(inputs, k, early, tick)
        answers = [copy.wants_to_send(k, instead) for copy in copies]
        value = sends.get(k * tick)
        if early is not None:
            if value is not None or (not any(answers) and k - early >= ticks):
                return Difference(early * tick, vehicle, code_sends=True)
            early = None if any(answers) else early
        elif value is not None:
            if answers[0] and not is_same_value(value, copies[0].value, rounding or SAME_VALUE):
                return Difference(k * tick, vehicle, True, (value, copies[0].value))
            if due is None and not any(answers):
                if not ticks:
                    return Difference(k * tick, vehicle, code_sends=True)
                early = k
            due = None
        else:
            due = k if due is None and all(answers) and not is_busy else due
            if due is not None and k - due >= ticks:
                return Difference(due * tick, vehicle, code_sends=False)
    return None


def _had_nothing_left(inputs: Records, k: int, sent: int, tick: int) -> Records:
    """The k-th sample as it would be had no packet left at the tick `sent`."""
    sample = inputs[k : k + 1].copy()
    sample["since_sent_ns"] = inputs["since_sent_ns"][sent] + (k - sent) * tick
    sample["since_sent"] = sample["since_sent_ns"] / SECOND
    sample["last_sent"], sample["busy"] = inputs["last_sent"][sent], 0
    return sample
