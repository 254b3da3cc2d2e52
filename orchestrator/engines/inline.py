"""The whole platoon in one process, car after car."""

import os
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from network.emulator import Emulator, NetworkPlan
from network.link import NO_PACKETS
from network.units import Records
from nodes.node import NO_VIEW, Node
from nodes.plan import NodeError, NodePlan, window_ends
from nodes.vehicle.metrics import Metrics
from nodes.window import Workspace
from orchestrator.errors import RunError
from orchestrator.storage.window import Window


class Platoon:
    """Nodes and an emulator that call each other in place of sending messages."""

    def __init__(self, nodes: tuple[NodePlan, ...], network: NetworkPlan) -> None:
        self._plans, self._duration = nodes, network.duration
        self._emulator = emulator = Emulator(network)
        workspace = Workspace()
        self._nodes = [
            Node(
                plan,
                workspace,
                partial(emulator.busy_times, plan.vehicle),
                network.seed,
                network.run,
            )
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
            if step.remarks:
                remarks[plan.vehicle] = step.remarks
        packets = self._emulator.report(until)
        return Window(until, signals, np.frombuffer(metrics, Metrics.dtype), packets, remarks)

    def windows(self, length: int) -> Iterator[Window]:
        """The whole run, with no clock."""
        return map(self.advance, window_ends(self._duration, length))


class WarmUp(NamedTuple):
    """A tiny run, for the sake of the machine code that it loads."""

    nodes: tuple[NodePlan, ...]
    network: NetworkPlan

    def run(self) -> None:
        """Make it in this process."""
        Platoon(*self).advance(self.network.duration)


class InlineEngine:
    """An `Engine` that works when a window is collected."""

    depth = 1

    def __init__(self, nodes: tuple[NodePlan, ...], network: NetworkPlan) -> None:
        self.emulator_pid = os.getpid()
        self.pids = [self.emulator_pid] * len(nodes)
        self._platoon = Platoon(nodes, network)

    def grant(self, until: int) -> None:
        """Note the next window."""
        self._until = until

    def collect(self) -> Window:
        """Run it."""
        return self._platoon.advance(self._until)
