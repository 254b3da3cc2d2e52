"""The inline engine: it simulates the whole platoon in one process, car after car."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from network.emulator import Emulator, NetworkPlan
from network.link import NO_PACKETS
from network.units import Records
from nodes.heartbeat import NodeError
from nodes.node import NO_VIEW, Node
from nodes.plan import NodePlan, window_ends, with_code
from nodes.triggers.plan import asks_every_tick
from nodes.user.call import Call
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook
from nodes.vehicle.metrics import Metrics
from nodes.window import Workspace
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.workers import Worker
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.topology import has_user_code
from orchestrator.storage.window import Window


class Platoon:
    """Nodes and an emulator that call each other in place of sending messages."""

    def __init__(self, nodes: tuple[NodePlan, ...], network: NetworkPlan) -> None:
        self._plans, self._duration = nodes, network.duration
        self._emulator = emulator = Emulator(network)
        workspace, seed, run = Workspace(), network.seed, network.run
        self._nodes = [
            Node(plan, workspace, partial(emulator.busy_times, plan.vehicle), seed, run)
            for plan in nodes
        ]

    def advance(self, until: int) -> Window:
        """Run every car up to `until`."""
        arrivals: dict[int, Records] = {}
        ahead, signals, metrics, remarks = NO_VIEW, [], bytearray(), {}
        for plan, node in zip(self._plans, self._nodes, strict=True):
            try:
                step = node.advance(until, ahead, arrivals.get(plan.vehicle, NO_PACKETS))
            except NodeError as error:
                raise RunError(str(error)) from None
            ahead = step.view
            if step.packets is not None:
                arrivals |= self._emulator.carry(plan.vehicle, step.packets, until)
            signals.append(step.signals)
            metrics += step.metrics
            # Remarks are what the run's summary should say of the car's trigger code.
            if step.remarks:
                remarks[plan.vehicle] = step.remarks
        packets = self._emulator.report(until)
        return Window(until, signals, np.frombuffer(metrics, Metrics.dtype), packets, remarks)

    def windows(self, length: int) -> Iterator[Window]:
        """The whole run, with no clock."""
        return map(self.advance, window_ends(self._duration, length))


class InlineEngine:
    """An `Engine` that works in this process, when a window is collected."""

    depth = 1

    def __init__(self, plan: Plan) -> None:
        self.emulator_pid = os.getpid()
        self.pids = [self.emulator_pid] * len(plan.nodes)
        self._platoon = Platoon(plan.nodes, plan.network)

    def grant(self, until: int) -> None:
        """Note the end of the next window."""
        self._until = until

    def collect(self) -> Window:
        """Run that window."""
        return self._platoon.advance(self._until)


class IsolatedEngine:
    """The inline engine in a supervised child, for users' code."""

    depth = 1

    def __init__(self, plan: Plan, supervisor: Supervisor) -> None:
        self._worker = Worker(supervisor, "the platoon", partial(_advance, plan, []))
        self.emulator_pid = self._worker.process.pid
        self.pids = [self.emulator_pid] * len(plan.nodes)
        self.grant(0)  # so that a device's handshake is no part of the first window
        self.collect()

    def grant(self, until: int) -> None:
        """Let the child run the next window."""
        self._worker.ask(until)

    def collect(self) -> Window:
        """Wait for its results."""
        return self._worker.answer()


def _advance(plan: Plan, started: list[Platoon], until: int) -> Window:
    """Build the platoon at the first call, which is made in the child."""
    if not started:
        started.append(Platoon(plan.nodes, plan.network))
    return started[0].advance(until)


@contextmanager
def start_inline(plan: Plan) -> Iterator[InlineEngine | IsolatedEngine]:
    """An `Engine` with the whole platoon in one process: a child, if there is users' code."""
    load_kernel(plan)
    with Supervisor(plan.scenario.clock.timeout) as supervisor:
        is_isolated = has_user_code(plan.scenario)
        yield IsolatedEngine(plan, supervisor) if is_isolated else InlineEngine(plan)


def load_kernel(plan: Plan | None = None) -> None:
    """Compile or load what the plan's nodes will call, or with no plan what any could.

    Forked children then share the machine code, and spawned ones find it on disk.
    """
    if plan is None:
        _warm_up(has_sampled_law=True, asks_at_ticks=True)
    else:
        radios = (node.radio for node in plan.nodes if node.radio)
        _warm_up(not all(plan.has_chi), any(map(asks_every_tick, radios)))


@cache
def _warm_up(has_sampled_law: bool, asks_at_ticks: bool) -> None:
    keys: dict[str, Any] = {"duration": 0.03, "platoon.followers": 3}
    keys |= {"vehicle.3.controller": "idm"} if has_sampled_law else {}
    plan = make_plan(load_scenario(None, keys))
    nodes = with_code(plan.nodes, 2, lambda _: _NeverSends()) if asks_at_ticks else plan.nodes
    Platoon(nodes, plan.network).advance(plan.duration)


class _NeverSends:
    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        def look_ahead() -> int:
            assert call.forecast
            call.forecast(1)  # as a device's code does
            return 0

        return python_hook(look_ahead)
