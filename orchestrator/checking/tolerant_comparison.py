"""Compares a trigger with a reference, allowing a few ticks or some rounding between them.

Two runs cannot be compared in that way, since one shifted packet shifts all that follow. So only
the code under test sends packets, and the reference is given its sample at each tick.

For a tolerance in time: where the code sends first, the reference is given, for a few more ticks,
the samples that it would have had without that packet.

For a tolerance in value: further copies of the reference are given inputs that are off by that
much. The code may send if any copy would, and must send if all would.
"""

from typing import Any, NamedTuple

import numpy as np

from network.records import as_bytes
from network.units import SECOND, Records
from nodes import heartbeat
from nodes.user.call import Call, Output, RawSample, address_of
from nodes.user.hook import UserCodeError, failure, starting
from orchestrator.checking.observing import Sends, TrialResult, samples, trigger_config
from orchestrator.planning.plan import Plan

SAME_VALUE = 1e-6
"""The default tolerance on a sent value, relative or in m/s². It allows for a float32."""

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


def difference_beyond_tolerance(
    plan: Plan, result: TrialResult, vehicle: int, ticks: int, rounding: float
) -> Difference | None:
    """The first packet that only the code or only the reference sends, within the tolerances.

    `result` is from the code's run, and `plan` has the reference as its trigger. `ticks` is the
    tolerance in time, and `rounding` that in value.
    """
    radio, inputs = plan.nodes[vehicle].radio, samples(plan, result, vehicle, 0, plan.duration)
    assert radio
    offsets = [(0.0, 0.0)]
    if rounding:
        offsets += [(0, rounding), (0, -rounding), (rounding, 0), (-rounding, 0)]
    copies = [_PerturbedReference(plan, vehicle, inputs, *offset) for offset in offsets]
    with copies[0].hook.context:
        return _match(copies, inputs, result.sends(vehicle), radio.trigger.tick, ticks, rounding)


class _PerturbedReference:
    """An instance of the reference whose inputs are all off by `shift`.

    The error that a trigger watches, between the last sent and the present desired acceleration
    (last_sent − u), is also made larger by `error_shift`.
    """

    def __init__(self, plan: Plan, vehicle: int, inputs: Records, shift: float, error_shift: float):
        radio, self._call = plan.nodes[vehicle].radio, Call(RawSample.array(1), Output.array(1))
        assert radio and radio.trigger.code
        with starting("trigger", vehicle):
            self.hook = hook = radio.trigger.code.bind(trigger_config(plan, vehicle), self._call)
        self.vehicle, self._tick, self._offsets = vehicle, radio.trigger.tick, (shift, error_shift)
        self._invoke = hook.caller(self._call.sample)
        self._sample, self._rows = as_bytes(self._call.sample).data, self._perturbed(inputs)
        self._has_value = as_bytes(self._call.output).data.cast("q")

    def wants_to_send(self, k: int, substitute: Records | None) -> int:
        """The answer at the k-th tick, to the recorded sample or else to a `substitute`."""
        size = RawSample.dtype.itemsize
        row = (
            self._rows[k * size : (k + 1) * size]
            if substitute is None
            else self._perturbed(substitute)
        )
        self._sample[:], self._has_value[0] = row, 0
        answer = self._invoke()
        if answer not in (0, 1):
            error = next(iter(self.hook.failures), UserCodeError(f"returned {answer}"))
            raise failure("trigger", self.vehicle, k * self._tick, error)
        return answer

    @property
    def value(self) -> float:
        """What a packet would carry after the last answer."""
        output, sample = self._call.output, self._call.sample
        return float((output["value"] if self._has_value[0] else sample["u"]).item())

    def _perturbed(self, inputs: Records) -> memoryview:
        perturbed, (shift, error_shift) = inputs.copy(), self._offsets
        perturbed["output"] = address_of(self._call.output)
        if error_shift:
            error = perturbed["last_sent"] - perturbed["u"]
            size = np.maximum(abs(error) + error_shift * np.maximum(1, abs(error)), 0)
            perturbed["last_sent"] = perturbed["u"] + np.copysign(size, error)
        for name in _SHIFTED:
            perturbed[name] += shift
        perturbed["speed"] = np.maximum(
            perturbed["speed"] + shift, np.minimum(perturbed["speed"], 0)
        )
        return as_bytes(perturbed).data


def _match(
    copies: list[_PerturbedReference],
    inputs: Records,
    sends: Sends,
    tick: int,
    ticks: int,
    rounding: float,
) -> Difference | None:
    vehicle = copies[0].vehicle
    due: int | None = None  # the tick since which the reference would send, and the code has not
    early: int | None = None  # the tick of a packet that the reference would not have sent yet
    for k, is_busy in enumerate(inputs["busy"].tolist()):
        if not k % 1024:
            heartbeat.beat()
        substitute = None if early is None else _without_packet(inputs, k, early, tick)
        answers = [copy.wants_to_send(k, substitute) for copy in copies]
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


def _without_packet(inputs: Records, k: int, sent: int, tick: int) -> Records:
    """The k-th sample as it would be if no packet had left at the tick `sent`."""
    sample = inputs[k : k + 1].copy()
    sample["since_sent_ns"] = inputs["since_sent_ns"][sent] + (k - sent) * tick
    sample["since_sent"] = sample["since_sent_ns"] / SECOND
    sample["last_sent"], sample["busy"] = inputs["last_sent"][sent], 0
    return sample
