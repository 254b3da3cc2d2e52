"""The jobs that a check gives to its child process. Each runs a plan with no clock and no log."""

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
from network.units import Floats, Records
from nodes import heartbeat
from nodes.user.call import Call, RawSample, address_of
from nodes.user.contract import TriggerConfig
from nodes.user.hook import CFunction, Hook, python_hook, user_seed
from nodes.vehicle.sampled import ControllerCall
from orchestrator.checking.trials import Role, Trial
from orchestrator.engines.inline import Platoon
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan

Ask = Callable[[], int]
"""Makes one call of users' code, whose inputs and outputs are in memory of its own."""
Sends = dict[int, float]
"""The values that one vehicle sent, by their times in nanoseconds."""


@dataclass(frozen=True)
class Observation:
    """The packets and the energies of one run."""

    packets: Records
    """One row for each packet: that of the nearest receiver, which alone can acknowledge."""
    energies: Floats
    """A row for χ and one for the acceleration, by vehicle."""
    devices: list[dict[str, Any]]
    divergence: str | None = None
    """Why the run ended early, if it was no fault of users' code."""
    calls: dict[int, Records] = field(default_factory=dict)
    """By vehicle, a `ControllerCall` for each call of a controller that was followed."""
    collisions: dict[int, Any] = field(default_factory=dict)
    """By vehicle, the first reading with no gap left. The controller is not called from then."""

    def is_like(self, other: "Observation") -> bool:
        """Whether the two runs sent the same packets and moved alike."""
        same_motion = np.array_equal(self.energies, other.energies, equal_nan=True)
        return same_motion and np.array_equal(self.packets["sent"], other.packets["sent"])

    def sends(self, vehicle: int) -> Sends:
        """The values that one vehicle sent, by time."""
        own = self.packets[self.packets["sender"] == vehicle]
        return dict(zip(own["sent"].tolist(), own["value"].tolist(), strict=True))


def observe(plan: Plan) -> Observation:
    """Run a plan to its end."""
    batches = []
    try:
        for window in Platoon(plan.nodes, plan.network).windows(plan.window):
            batches.append(window.packets)
    except RunError as error:
        if heartbeat.own["blamed"]:
            raise
        return Observation(join([]), np.empty(0), [], divergence=str(error))
    devices = [remarks["device"] for remarks in window.remarks.values() if "device" in remarks]
    energies = np.array([window.metrics["chi_energy"], window.metrics["acceleration_energy"]])
    return Observation(once_each(join(batches)), energies, devices)


def observe_controllers(plan: Plan, vehicles: tuple[int, ...]) -> Observation:
    """Run a plan, and keep each call of these vehicles' controllers up to their collisions."""
    kept, collisions = {vehicle: bytearray() for vehicle in vehicles}, dict[int, Any]()

    def keeping(vehicle: int, ask: Ask, call: Records) -> Ask:
        gap, memory, rows = call["reading"]["gap"].item, bytes_of(call), kept[vehicle]

        def decide() -> int:
            if vehicle in collisions or gap() <= 0:
                collisions.setdefault(vehicle, call["reading"].copy()[0])
                call["command"] = 0.0
                return 0
            status = ask()
            rows.extend(memory)
            return status

        return decide

    for vehicle in vehicles:
        if plan.nodes[vehicle].code:
            plan = tapped(plan, "controller", vehicle, partial(keeping, vehicle))
    seen = observe(plan)
    calls = {vehicle: np.frombuffer(rows, ControllerCall.dtype) for vehicle, rows in kept.items()}
    return replace(seen, calls=calls, collisions=collisions)


def run_trial(trial: Trial, plan: Plan) -> Observation:
    """Run a trial's plan, or a changed one, in the way that suits the code on trial."""
    if trial.role == "trigger":
        return observe(plan)
    return observe_controllers(plan, tuple(n for n in trial.vehicles if n < len(plan.nodes)))


def once_each(log: Records) -> Records:
    """Each packet's row for its nearest receiver, by sender and number."""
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


def up_to(plan: Plan, vehicle: int, until: int) -> Plan:
    """The plan without what cannot affect one vehicle before `until`."""
    links = tuple(link for link in plan.network.links if link.sender <= vehicle)
    network = replace(plan.network, links=links, duration=min(until, plan.duration))
    return replace(plan, nodes=plan.nodes[: vehicle + 1], network=network)


def trigger_config(plan: Plan, vehicle: int) -> TriggerConfig:
    """What one vehicle's trigger code is started with."""
    node, network = plan.nodes[vehicle], plan.network
    assert node.radio
    seed = user_seed(network.seed, network.run, vehicle, "trigger")
    return node.radio.trigger.config(node.car.h, seed)


def bytes_of(records: Any) -> memoryview:
    """An array's own memory."""
    return np.asarray(records).view(np.uint8).data


@dataclass(frozen=True)
class Script:
    """Stands for a trigger, and sends what it once sent."""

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


def scripted(plan: Plan, scripts: dict[int, Script]) -> Plan:
    """The plan with these vehicles' triggers replaced."""
    for vehicle, script in scripts.items():
        changes = {"guard": False, "chooses_value": True, "uptime": script.uptime}
        plan = with_trigger(plan, vehicle, code=script, **changes)
    return plan


@dataclass(frozen=True)
class _Tap:
    """Stands between the kernel and the code."""

    code: Any
    around: Callable[[Ask, Records], Ask]
    tick_by_tick: bool

    def bind(self, settings: Any, call: Any) -> Hook:
        hook: Hook = self.code.bind(
            settings, replace(call, forecast=None) if self.tick_by_tick else call
        )
        inputs = np.asarray(call.sample if isinstance(call, Call) else call)
        ask = partial(CFunction(hook.address), hook.state, address_of(inputs))
        return replace(hook, function=python_hook(self.around(ask, inputs)).function, owned=hook)


def tapped(
    plan: Plan,
    role: Role,
    vehicle: int,
    around: Callable[[Ask, Records], Ask],
    tick_by_tick: bool = False,
) -> Plan:
    """The plan with `around(ask, inputs)` called in the place of one vehicle's code.

    `inputs` is an array of one `RawSample` or `ControllerCall`, which the kernel fills each time.
    """
    nodes, node = list(plan.nodes), plan.nodes[vehicle]
    if role == "trigger":
        assert node.radio
        return with_trigger(plan, vehicle, code=_Tap(node.radio.trigger.code, around, tick_by_tick))
    nodes[vehicle] = replace(node, code=_Tap(node.code, around, False))
    return replace(plan, nodes=tuple(nodes))


def samples(plan: Plan, seen: Observation, vehicle: int, start: int, until: int) -> Records:
    """The `RawSample`s that one vehicle had in a span of an observed run. No trigger is run."""
    plan, radio, kept = up_to(plan, vehicle, until), plan.nodes[vehicle].radio, bytearray()
    assert radio
    scripts = {node.vehicle: Script(seen.sends(node.vehicle)) for node in plan.nodes if node.radio}
    scripts[vehicle] = Script(seen.sends(vehicle), radio.trigger.uptime)

    def keeping(ask: Ask, sample: Records) -> Ask:
        memory, times = bytes_of(sample), counting(0, radio.trigger.tick)

        def decide() -> int:
            if next(times) >= start:
                kept.extend(memory)
            return ask()

        return decide

    observe(tapped(scripted(plan, scripts), "trigger", vehicle, keeping))
    return np.frombuffer(kept, RawSample.dtype)


def record(trial: Trial, vehicle: int, until: int, path: Path) -> None:
    """Write the inputs of each call to a file, in a way that outlives a crash of the code.

    The file must be long enough, and begins with the count of calls.
    """
    with path.open("r+b") as file, mmap(file.fileno(), 0) as mapped:
        count, numbers = struct.Struct("=q"), counting(1)
        mapped.seek(count.size)

        def writing(ask: Ask, inputs: Records) -> Ask:
            memory = bytes_of(inputs if trial.role == "trigger" else inputs["reading"])

            def decide() -> int:
                mapped.write(memory)
                count.pack_into(mapped, 0, next(numbers))
                return ask()

            return decide

        run_trial(trial, tapped(up_to(trial.plan, vehicle, until), trial.role, vehicle, writing))


@dataclass
class Calls:
    """One vehicle's calls in one run."""

    answers: list[float] = field(default_factory=list)
    """Each decision of a trigger, or each command of a controller."""
    seconds: list[float] = field(default_factory=list)
    board_time: dict[str, float] | None = None
    """The mean and the longest call, by a device's own clock."""

    def timing(self, ask: Ask, inputs: Records) -> Ask:
        """A function that makes a call, and adds its answer and its time."""
        is_command = "command" in (inputs.dtype.names or ())

        def decide() -> int:
            start = time.perf_counter()
            status = ask()
            self.seconds.append(time.perf_counter() - start)
            self.answers.append(inputs["command"].item() if is_command else status)
            return status

        return decide


def watch(trial: Trial, times: int, tick_by_tick: bool = False) -> list[Calls]:
    """The calls of a trial's last vehicle, in so many runs one after the other."""
    runs = [Calls() for _ in range(times)]
    for calls in runs:
        plan = tapped(trial.plan, trial.role, trial.vehicles[-1], calls.timing, tick_by_tick)
        devices = run_trial(trial, plan).devices
        calls.board_time = devices[0]["time_per_call"] if devices else None
    return runs
