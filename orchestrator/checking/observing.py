"""The jobs that a check gives to its child process. Each runs a plan with no clock and no log."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from network.link import join
from network.units import Floats, Records
from nodes import heartbeat
from nodes.user.call import Call, RawSample, address_of
from nodes.user.contract import TriggerConfig
from nodes.user.hook import CFunction, Hook, UserCode, python_hook
from orchestrator.engines.inline import Platoon
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan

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


@dataclass(frozen=True)
class Script:
    """Stands for a trigger, and sends what it once sent. `listener` is called at every tick."""

    sends: Sends
    listener: Callable[[TriggerConfig, Call], Callable[[], object]] | None = None
    uptime: int = 0

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Start the script, as any `UserCode` is started."""
        now, look = call.sample["time_ns"].item, self.listener and self.listener(config, call)

        def decide() -> int:
            if look:
                look()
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


def repeat(plan: Plan, seen: Observation, vehicle: int, listener: Any, until: int) -> None:
    """Give one vehicle the samples that it had in an observed run, without running its trigger."""
    plan, radio = up_to(plan, vehicle, until), plan.nodes[vehicle].radio
    assert radio
    scripts = {node.vehicle: Script(seen.sends(node.vehicle)) for node in plan.nodes if node.radio}
    scripts[vehicle] = Script(seen.sends(vehicle), listener, radio.trigger.uptime)
    observe(scripted(plan, scripts))


def samples(plan: Plan, seen: Observation, vehicle: int, ticks: range) -> Records:
    """The `RawSample`s that one vehicle had at these times of an observed run."""
    kept = bytearray()

    def listener(config: TriggerConfig, call: Call) -> Callable[[], None]:
        times, sample = iter(range(0, ticks.stop, ticks.step)), np.asarray(call.sample)
        memory = sample.view(np.uint8).data
        return lambda: kept.extend(memory) if next(times) >= ticks.start else None

    repeat(plan, seen, vehicle, listener, ticks.stop)
    return np.frombuffer(kept, RawSample.dtype)


@dataclass
class Calls:
    """The leader's calls in one run."""

    answers: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    board_time: dict[str, float] | None = None
    """The mean and the longest call, by a device's own clock."""


@dataclass(frozen=True)
class _Tap:
    """Stands between the kernel and the code, and writes down each call."""

    code: UserCode
    calls: Calls
    tick_by_tick: bool

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        hook = self.code.bind(config, replace(call, forecast=None) if self.tick_by_tick else call)
        function, address = CFunction(hook.address), address_of(call.sample)

        def decide() -> int:
            start = time.perf_counter()
            answer: int = function(hook.state, address)
            self.calls.seconds.append(time.perf_counter() - start)
            self.calls.answers.append(answer)
            return answer

        return replace(hook, function=python_hook(decide).function, owned=hook)


def watch(plans: Iterable[Plan], tick_by_tick: bool = False) -> list[Calls]:
    """The leader's calls in each plan, run one after the other."""
    runs = []
    for plan in plans:
        calls, radio = Calls(), plan.nodes[0].radio
        assert radio and radio.trigger.code
        seen = observe(with_trigger(plan, 0, code=_Tap(radio.trigger.code, calls, tick_by_tick)))
        calls.board_time = seen.devices[0]["time_per_call"] if seen.devices else None
        runs.append(calls)
    return runs
