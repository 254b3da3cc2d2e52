"""Measures how a run used the radio: how often each car sent, and how far apart the cars were."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from network.units import SECOND, Floats
from nodes import heartbeat
from nodes.plan import SIGNALS, window_ends
from orchestrator.engines.inline import Platoon
from orchestrator.errors import RunError
from orchestrator.storage.window import Window

if TYPE_CHECKING:
    from orchestrator.planning.plan import Plan
    from orchestrator.planning.radio.road import Road

PILOT_VEHICLE_SECONDS = 30_000
"""A pilot run ends after this many vehicle-seconds, if the scenario has not."""
_PILOT_INTERVAL = SECOND // 2
_POSITION = SIGNALS.index("position")


class RadioUsage:
    """Adds up a run's packets and distances, window by window, at the logged instants."""

    def __init__(self, road: "Road") -> None:
        self.road = road
        self._link_ends = np.array([edge[:2] for edge in road.edges]).T
        self._first_receivers = np.zeros(len(road.positions), np.int64)
        for edge in reversed(road.edges):
            self._first_receivers[edge.sender] = edge.receiver
        self._packets_by_second = defaultdict[int, Floats](partial(np.zeros, len(road.positions)))
        self._seconds_kept = int(road.delays.longest) + 2
        self._sent = np.zeros(len(road.positions))
        self._distance_sums, self._instants = np.zeros(len(road.edges)), 0
        self.busiest_second = 0, np.zeros(len(road.positions))
        """The start of the second with the most packets, and each vehicle's packets in it."""
        self.duration = 0.0
        self.max_distances = np.zeros(len(road.edges))
        """The greatest length of each link, in metres."""

    def add(self, window: Window) -> None:
        """Count a logged window."""
        self.duration, self._sent = window.until / SECOND, window.metrics["packets_sent"].copy()
        packets = window.packets
        packets = packets[packets["receiver"] == self._first_receivers[packets["sender"]]]
        seconds, index = np.unique(packets["sent"] // SECOND, return_inverse=True)
        counts = np.zeros((len(seconds), len(self._sent)))
        np.add.at(counts, (index, packets["sender"]), 1)
        for second, row in zip(seconds.tolist(), counts, strict=True):
            self._packets_by_second[second] += row
            if self._packets_by_second[second].sum() > self.busiest_second[1].sum():
                self.busiest_second = second, self._packets_by_second[second].copy()
        for second in [
            old for old in self._packets_by_second if old < self.duration - self._seconds_kept
        ]:
            del self._packets_by_second[second]

        positions = np.array([signals[_POSITION] for signals in window.signals])
        distances = np.abs(positions[self._link_ends[0]] - positions[self._link_ends[1]])
        self.max_distances = np.maximum(self.max_distances, distances.max(axis=1, initial=0))
        self._distance_sums += distances.sum(axis=1)
        self._instants += distances.shape[1]

    @property
    def rates(self) -> Floats:
        """The mean packets a second of each vehicle."""
        return np.asarray(self._sent / self.duration)

    @property
    def mean_distances(self) -> Floats:
        """The mean length of each link, in metres."""
        return self._distance_sums / self._instants


def pilot_run(plan: "Plan") -> RadioUsage:
    """As `measure_usage`, at seed 0, so that the result does not depend on the scenario's seed."""
    return measure_usage(replace(plan, network=replace(plan.network, seed=0, run=0)))


def measure_usage(plan: "Plan") -> RadioUsage:
    """Run a plan to measure its use of the radio. With users' code, call this only in a child.

    If the run diverges, the result covers the time until then.
    """
    assert plan.road
    usage = RadioUsage(plan.road)
    end = min(plan.duration, PILOT_VEHICLE_SECONDS * SECOND // len(plan.nodes))
    nodes = (replace(node, log_interval=_PILOT_INTERVAL) for node in plan.nodes)
    platoon = Platoon(tuple(nodes), plan.network)
    try:
        for until in window_ends(end, plan.window):
            usage.add(platoon.advance(until))
            heartbeat.own["windows"] += 1
    except RunError:
        if heartbeat.own["blamed"]:  # on users' code, or on a device or its line
            raise
    return usage
