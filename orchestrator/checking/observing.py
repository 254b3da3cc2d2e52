"""Runs a trial inside the child process of `platoon check`, and records what the code did.

These runs write no logs. To see the code's calls, `intercepted` puts a Python function between the
kernel and the code. Times that are integers are in nanoseconds.
"""

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count as counting
from mmap import mmap
from pathlib import Path
from typing import Any

import numpy as np

from network.link import join
from network.records import as_bytes
from network.units import Floats, Records
from nodes import heartbeat
from nodes.user.call import Call, RawSample
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook, user_seed
from nodes.vehicle.sampled import ControllerCall
from orchestrator.checking.trials import Role, Trial
from orchestrator.engines.inline import Platoon
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan

Invoke = Callable[[], int]
"""Calls the user's code once, and returns its status. Inputs and outputs pass through memory."""
Sends = dict[int, float]
"""The values that one vehicle sent, by their times in nanoseconds."""


@dataclass(frozen=True)
class TrialResult:
    """What one run of a trial gave."""

    packets: Records
    """The packet log, with only the nearest receiver's row, since it alone can acknowledge."""
    energies: Floats
    """By vehicle, the energy of the forcing signal χ (row 0) and of the acceleration (row 1)."""
    devices: list[dict[str, Any]]
    divergence: str | None = None
    """Why the run ended early, if it was no fault of users' code."""
    calls: dict[int, Records] = field(default_factory=dict)
    """By vehicle, a `ControllerCall` for each call of a controller under test."""
    collisions: dict[int, Any] = field(default_factory=dict)
    """By vehicle, the first sample whose gap is 0 or less. The controller's calls end there."""

    def is_same_as(self, other: "TrialResult") -> bool:
        """Whether the two runs sent packets at the same times, and have the same energies."""
        same_motion = np.array_equal(self.energies, other.energies, equal_nan=True)
        return same_motion and np.array_equal(self.packets["sent"], other.packets["sent"])

    def sends(self, vehicle: int) -> Sends:
        """The values that one vehicle sent, by time."""
        own = self.packets[self.packets["sender"] == vehicle]
        return dict(zip(own["sent"].tolist(), own["value"].tolist(), strict=True))


def observe(plan: Plan) -> TrialResult:
    """Run a plan to its end."""
    batches = []
    try:
        for window in Platoon(plan.nodes, plan.network).windows(plan.window):
            batches.append(window.packets)
    except RunError as error:
        if heartbeat.own["blamed"]:  # on users' code, or on a device or its line
            raise
        return TrialResult(join([]), np.empty(0), [], divergence=str(error))
    devices = [remarks["device"] for remarks in window.remarks.values() if "device" in remarks]
    energies = np.array([window.metrics["chi_energy"], window.metrics["acceleration_energy"]])
    return TrialResult(one_row_per_packet(join(batches)), energies, devices)


def observe_controllers(plan: Plan, vehicles: tuple[int, ...]) -> TrialResult:
    """Run a plan, and keep each call of these vehicles' controllers up to their collisions."""
    kept, collisions = {vehicle: bytearray() for vehicle in vehicles}, dict[int, Any]()

    def recording(vehicle: int, invoke: Invoke, call: Records) -> Invoke:
        gap, memory, rows = call["reading"]["gap"].item, as_bytes(call).data, kept[vehicle]

        def decide() -> int:
            if vehicle in collisions or gap() <= 0:
                collisions.setdefault(vehicle, call["reading"].copy()[0])
                call["command"] = 0.0
                return 0
            status = invoke()
            rows.extend(memory)
            return status

        return decide

    for vehicle in vehicles:
        if plan.nodes[vehicle].code:
            plan = intercepted(plan, "controller", vehicle, partial(recording, vehicle))
    result = observe(plan)
    calls = {vehicle: np.frombuffer(rows, ControllerCall.dtype) for vehicle, rows in kept.items()}
    return replace(result, calls=calls, collisions=collisions)


def run_trial(trial: Trial, plan: Plan) -> TrialResult:
    """Run a trial's plan, or a changed one. For a controller, also keep its calls."""
    if trial.role == "trigger":
        return observe(plan)
    return observe_controllers(plan, tuple(n for n in trial.vehicles if n < len(plan.nodes)))


def one_row_per_packet(log: Records) -> Records:
    """The packet log with only each packet's nearest receiver, sorted by sender and number."""
    log = log[np.lexsort([log["receiver"], log["seq"], log["sender"]])]
    new_sender, new_number = (np.diff(log[name], prepend=-1) != 0 for name in ("sender", "seq"))
    return np.asarray(log[new_sender | new_number])


def with_trigger(plan: Plan, vehicle: int, /, **changes: Any) -> Plan:
    """The plan with some fields of one sender's `TriggerPlan` changed."""
    nodes, radio = list(plan.nodes), plan.nodes[vehicle].radio
    assert radio
    radio = replace(radio, trigger=replace(radio.trigger, **changes))
    nodes[vehicle] = replace(nodes[vehicle], radio=radio)
    return replace(plan, nodes=tuple(nodes))


def truncated(plan: Plan, vehicle: int, until: int) -> Plan:
    """The plan cut off at `until`, and without the cars behind `vehicle`."""
    links = tuple(link for link in plan.network.links if link.sender <= vehicle)
    network = replace(plan.network, links=links, duration=min(until, plan.duration))
    return replace(plan, nodes=plan.nodes[: vehicle + 1], network=network)


def trigger_config(plan: Plan, vehicle: int) -> TriggerConfig:
    """What one vehicle's trigger code is started with."""
    node, network = plan.nodes[vehicle], plan.network
    assert node.radio
    seed = user_seed(network.seed, network.run, vehicle, "trigger")
    return node.radio.trigger.config(node.car.h, seed)


@dataclass(frozen=True)
class ScriptedTrigger:
    """Takes the place of a trigger, and sends recorded values at their recorded times."""

    sends: Sends
    uptime: int = 0

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Start the script, as any `UserCode` is started."""
        now = call.sample["time_ns"].item

        def decide() -> int:
            if (value := self.sends.get(now() - self.uptime)) is not None:
                call.output["has_value"], call.output["value"] = 1, value
            return value is not None

        return python_hook(decide)


def scripted(plan: Plan, scripts: dict[int, ScriptedTrigger]) -> Plan:
    """The plan with these vehicles' triggers replaced by scripts."""
    for vehicle, script in scripts.items():
        changes = {"guard": False, "chooses_value": True, "uptime": script.uptime}
        plan = with_trigger(plan, vehicle, code=script, **changes)
    return plan


@dataclass(frozen=True)
class _InterceptedCode:
    """Users' code whose every call goes through the function that `wrap` returns."""

    code: Any
    wrap: Callable[[Invoke, Records], Invoke]
    tick_by_tick: bool

    def bind(self, settings: Any, call: Any) -> Hook:
        hook: Hook = self.code.bind(
            settings, replace(call, forecast=None) if self.tick_by_tick else call
        )
        inputs = np.asarray(call.sample if isinstance(call, Call) else call)
        wrapped = python_hook(self.wrap(hook.caller(inputs), inputs))
        return replace(hook, function=wrapped.function, owned=hook, tick_loop=0)


def intercepted(
    plan: Plan,
    role: Role,
    vehicle: int,
    wrap: Callable[[Invoke, Records], Invoke],
    tick_by_tick: bool = False,
) -> Plan:
    """The plan in which the function `wrap(invoke, inputs)` is called for one vehicle's code.

    `inputs` is an array of one `RawSample` or `ControllerCall`, which the kernel fills before each
    call. With `tick_by_tick`, a device is asked about one tick at a time, and not in batches.
    """
    nodes, node = list(plan.nodes), plan.nodes[vehicle]
    if role == "trigger":
        assert node.radio
        return with_trigger(
            plan, vehicle, code=_InterceptedCode(node.radio.trigger.code, wrap, tick_by_tick)
        )
    nodes[vehicle] = replace(node, code=_InterceptedCode(node.code, wrap, False))
    return replace(plan, nodes=tuple(nodes))


def samples(plan: Plan, result: TrialResult, vehicle: int, start: int, until: int) -> Records:
    """The inputs of one vehicle's trigger from `start` to `until` in the run that gave `result`.

    They are rebuilt by replaying that run's packets, so no trigger code is called.
    """
    plan, radio, kept = truncated(plan, vehicle, until), plan.nodes[vehicle].radio, bytearray()
    assert radio
    senders = (node.vehicle for node in plan.nodes if node.radio)
    scripts = {sender: ScriptedTrigger(result.sends(sender)) for sender in senders}
    scripts[vehicle] = ScriptedTrigger(result.sends(vehicle), radio.trigger.uptime)

    def recording(invoke: Invoke, sample: Records) -> Invoke:
        memory, times = as_bytes(sample).data, counting(0, radio.trigger.tick)

        def decide() -> int:
            if next(times) >= start:
                kept.extend(memory)
            return invoke()

        return decide

    observe(intercepted(scripted(plan, scripts), "trigger", vehicle, recording))
    return np.frombuffer(kept, RawSample.dtype)


def record(trial: Trial, vehicle: int, until: int | None, path: Path) -> TrialResult | None:
    """Run a trial, and write the inputs of each of one vehicle's calls to a file.

    The file is memory-mapped, so it outlives a crash of the code. It must be long enough, and
    begins with the count of calls. With no `until` the whole trial is run, and its result returned.
    """
    with path.open("r+b") as file, mmap(file.fileno(), 0) as mapped:
        count, numbers = struct.Struct("=q"), counting(1)
        mapped.seek(count.size)

        def recording(invoke: Invoke, inputs: Records) -> Invoke:
            memory = as_bytes(inputs if trial.role == "trigger" else inputs["reading"]).data

            def decide() -> int:
                mapped.write(memory)
                count.pack_into(mapped, 0, next(numbers))
                return invoke()

            return decide

        plan = trial.plan if until is None else truncated(trial.plan, vehicle, until)
        result = run_trial(trial, intercepted(plan, trial.role, vehicle, recording))
    return result if until is None else None


@dataclass
class Calls:
    """The answers and the durations of one vehicle's calls in one run."""

    answers: list[float] = field(default_factory=list)
    """Each decision of a trigger, or each command of a controller."""
    seconds: list[float] = field(default_factory=list)
    board_time: dict[str, float] | None = None
    """The mean and the longest call, by a device's own clock."""

    def timed(self, invoke: Invoke, inputs: Records) -> Invoke:
        """Wrap `invoke` so that each call's answer and duration are added to this object."""
        is_command = "command" in (inputs.dtype.names or ())

        def decide() -> int:
            start = time.perf_counter()
            status = invoke()
            self.seconds.append(time.perf_counter() - start)
            self.answers.append(inputs["command"].item() if is_command else status)
            return status

        return decide


def timed_calls(trial: Trial, times: int, tick_by_tick: bool = False) -> list[Calls]:
    """Run a trial `times` times in this process, and return its last vehicle's calls in each."""
    runs = [Calls() for _ in range(times)]
    for calls in runs:
        plan = intercepted(trial.plan, trial.role, trial.vehicles[-1], calls.timed, tick_by_tick)
        devices = run_trial(trial, plan).devices
        calls.board_time = devices[0]["time_per_call"] if devices else None
    return runs
