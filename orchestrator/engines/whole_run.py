"""Makes a study's runs in one compiled loop, if no user's code needs Python in between.

It sets up the memory for nodes/whole_run/loop.py, and draws the random numbers that the loop uses.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from network.link import Packet
from network.loss import Outages
from network.records import Structs, as_bytes
from network.units import NEVER, Floats, Integers, Records
from nodes import heartbeat
from nodes.controllers.running import controller_at_start, start_controller
from nodes.heartbeat import NodeError
from nodes.lanes import LANES, NoLanesError, by_lane, for_runs
from nodes.leader.demand import Demand
from nodes.leader.hold import hold_speed
from nodes.node import piece_before_start
from nodes.plan import NodePlan, logged_times
from nodes.triggers.every_tick import NO_LOG
from nodes.triggers.plan import asks_every_tick
from nodes.triggers.sender import start_trigger
from nodes.triggers.transmitter import Transmitter
from nodes.user.hook import Hook
from nodes.user.native import needs_no_python
from nodes.vehicle.car import has_delay_or_noise, is_sampled, longest_delay
from nodes.vehicle.metrics import MEASURES, empty_metrics
from nodes.vehicle.noise import noise_key
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import UserController
from nodes.whole_run.loop import GAVE_UP, loop_with
from nodes.whole_run.state import Features, Motion, Runs, Sender, Vehicle
from orchestrator.engines.whole_links import LinkBuffers
from orchestrator.planning.plan import Plan

STEPS = 64
"""The steps in a window, few enough to fit the cache. A step is a piece that no event splits."""
PIECES_PER_STEP = 12
"""The room for events. Noise and delays can split a step into this many pieces."""
MOST_PACKETS = 512
"""The most packets that one car may send in one window."""
MOST_RECORDS = 600_000
"""A plan that could have more pieces or packets in memory is left to the engines."""


class GaveUpError(Exception):
    """The loop cannot make these runs. An engine can, with larger arrays, or says why they fail."""


class Given(NamedTuple):
    """The delays, outages, demand and limits that `risk` puts in place of the runs' own."""

    delays: Integers
    """By run, link in order of sender, and packet."""
    outages: list[Outages]
    """By run and link, or none at all."""
    demand: Demand
    limits: Mapping[tuple[int, str], float]
    """By vehicle, and "max_braking" or "max_acceleration"."""


def whole_runs(plan: Plan, nodes: tuple[NodePlan, ...], many_runs: bool = True) -> "WholeRuns":
    """The fastest way to run `nodes`, which are the plan's with the study's log interval.

    This loads the machine code, and runs no user's code. Raises GaveUpError if there is no way.
    """
    codes = [node.code for node in nodes] + [it.radio.trigger.code for it in nodes if it.radio]
    if not all(map(needs_no_python, filter(None, codes))):
        raise GaveUpError
    if any(measure.moving_average and measure.name in nodes[0].measures for measure in MEASURES):
        raise GaveUpError
    with suppress(NoLanesError, GaveUpError):
        return WholeRuns(plan, nodes, LANES if many_runs else 1)
    return WholeRuns(plan, nodes, 1)


class WholeRuns:
    """Makes `width` runs at a time. The first axis of what it returns is the run."""

    def __init__(self, plan: Plan, nodes: tuple[NodePlan, ...], width: int) -> None:
        self._plan, self._nodes, self.width = plan, nodes, width
        radios = [node.radio for node in nodes if node.radio]
        step = min(min(node.car.stride, node.car.period) for node in nodes)
        shortest_interval = min((r.trigger.closest_sends for r in radios), default=STEPS * step)
        window = min(STEPS * step, MOST_PACKETS * shortest_interval)
        most_sends = window // shortest_interval + 1
        timeout = max((radio.timeout for radio in radios), default=0)
        # The most packets on their way to a car, which hears at most the one ahead and the leader.
        queue_size = 2 * (most_sends + timeout // shortest_interval + 1)
        delay = max(longest_delay(node.car) for node in nodes)
        kept = PIECES_PER_STEP * (delay // min(step, shortest_interval)) + (16 if delay else 1)
        if width * len(nodes) * max(queue_size, kept) > MOST_RECORDS:
            raise GaveUpError
        self._network = LinkBuffers(plan.network, len(nodes), width, most_sends, queue_size)
        links, interval = self._network.links, nodes[0].log_interval
        instants = len(logged_times(0, plan.duration, plan.duration, interval))
        motion = _motion(nodes, kept, queue_size, instants)
        self._runs = runs = Runs(
            _vehicles(nodes, links.edges["sender"]),
            Motion(*(for_runs(array, width) for array in motion)),
            _senders(nodes, width, links.edges["sender"]),
            np.zeros((len(nodes), width), UserController.dtype),
            links,
            Packet.array(most_sends),
            NO_LOG,
            window,
            plan.duration,
            interval,
        )
        past, controllers, metrics = runs.motion.past, runs.motion.controllers, runs.motion.metrics
        moving = past[:, :1], controllers, metrics, runs.motion.arrival_count
        changing = runs.vehicles, runs.senders, *moving
        self._at_start = [(as_bytes(state), as_bytes(state).copy()) for state in changing]
        self._hooks: list[Hook] = []
        self._demand = lru_cache(maxsize=16)(self._view_of_demand)
        self._loop = loop_with(_features(nodes) if width > 1 else Features())
        # A call of zero length, to raise NoLanesError while the caller can still choose width 1.
        self._loop(runs, View.array(0), 0, 0, heartbeat.own)

    def start(self, runs: Sequence[int], given: Given | None = None) -> None:
        """Go back to t = 0, with the random streams of up to `width` runs."""
        for state, at_start in self._at_start:
            state[:] = at_start
        keys = np.asarray(self._runs.motion.noise_keys).reshape(-1, self.width)
        for vehicle in self._plan.noisy:
            keys[vehicle, : len(runs)] = [
                noise_key(self._plan.network.seed, run, vehicle) for run in runs
            ]
        self._now, self._given, self._count = 0, given, len(runs)
        self._start_users_code(runs)
        if given is None:
            self._network.start(runs)
            return
        self._network.start_with(given.delays, given.outages)
        for (vehicle, key), limit in given.limits.items():
            self._runs.vehicles["car"][key][vehicle] = limit

    def advance(self, until: int) -> Records:
        """Run a window, which must not span the run's end, and return the metrics after it."""
        demand = self._demand_until(until)
        self._network.draw_outages(until)
        # In a spare lane no radio or user's code runs, and the cars drive on without them.
        senders = self._runs.senders[: self._count]
        runs = self._runs._replace(links=self._network.links, senders=senders)
        while self._now < until:
            self._network.draw(runs.senders["transmitter"]["packets_sent"].ravel())
            self._now = self._loop(runs, demand, self._now, until, heartbeat.own)
            if self._now == GAVE_UP:
                raise GaveUpError
        metrics = by_lane(runs.motion.current_metrics)[: self._count]
        if (metrics["diverged_at"] != NEVER).any():
            raise GaveUpError
        return metrics

    @property
    def spacing_errors(self) -> Floats:
        """The spacing errors by run, logged instant and vehicle, once the runs have ended."""
        return np.ascontiguousarray(by_lane(self._runs.motion.spacing_errors).swapaxes(1, 2))

    def _start_users_code(self, runs: Sequence[int]) -> None:
        seed, transmitters = self._plan.network.seed, self._runs.senders["transmitter"]
        self._runs.senders["run"][: len(runs)] = np.array(runs)[:, None]
        self._hooks.clear()
        try:
            for n, node in enumerate(self._nodes):
                for lane, run in enumerate(runs):
                    heartbeat.own["run"] = run
                    if node.code:
                        user = self._runs.user_controllers[n, lane : lane + 1]
                        self._hooks.append(start_controller(node, user, seed, run))
                    if node.radio and node.radio.trigger.code:
                        own = node.radio.trigger, transmitters[lane, n : n + 1], node.car.h
                        self._hooks.append(start_trigger(*own, seed, run))
        except NodeError:
            raise GaveUpError from None

    def _demand_until(self, until: int) -> Structs[View]:
        """What the leader's driver demands. After the run's end, that holds the speed."""
        leader, runs = self._nodes[0].car, self._runs
        if self._now < self._plan.duration or self._plan.drive.demand.levels_off:
            if self._given:
                return self._given.demand.view(self._now, until, leader.stride)
            return self._demand(self._now, until)
        if self._now == self._plan.duration:  # the leader is the same in every run
            pieces: Any = by_lane(runs.motion.past[:1])[0, 0, : runs.vehicles[0].kept]
            metrics = by_lane(runs.motion.current_metrics)[0, 0]
            self._hold = hold_speed(leader, metrics, pieces, self._now)
        return self._hold.view(self._now, until, leader.stride)

    def _view_of_demand(self, start: int, until: int) -> Structs[View]:
        leader = self._nodes[0]
        assert leader.demand
        return leader.demand.view(start, until, leader.car.stride)


def _features(nodes: tuple[NodePlan, ...]) -> Features:
    return Features(
        any(is_sampled(node.car) for node in nodes),
        any(has_delay_or_noise(node.car) and not is_sampled(node.car) for node in nodes),
        any(asks_every_tick(node.radio) for node in nodes if node.radio),
    )


def _vehicles(nodes: tuple[NodePlan, ...], senders: Records) -> Structs[Vehicle]:
    """Each vehicle's constants. `senders` has each link's sender, counted through all the runs."""
    vehicles = Vehicle.array(len(nodes))
    vehicles["car"] = [node.car.record for node in nodes]
    vehicles["shows_u"] = [node.shows_u for node in nodes]
    vehicles["asks_every_tick"] = [bool(it.radio and asks_every_tick(it.radio)) for it in nodes]
    vehicles["has_user_controller"] = [bool(node.code) for node in nodes]
    vehicles["edge_count"] = np.bincount(senders, minlength=len(nodes))[: len(nodes)]
    vehicles["kept"] = 1
    return vehicles


def _senders(nodes: tuple[NodePlan, ...], width: int, senders: Records) -> Records:
    radios = np.zeros((width, len(nodes)), Sender.dtype)
    radios["transmitter"]["miet_broken_at"] = radios["transmitter"]["mati_broken_at"] = NEVER
    for n, node in enumerate(nodes):
        if node.radio:
            radios["transmitter"][:, n] = Transmitter.within(node.radio.at_start)
    radios["first_edge"] = np.searchsorted(senders, np.arange(radios.size)).reshape(radios.shape)
    return radios


def _motion(nodes: tuple[NodePlan, ...], kept: int, queue_size: int, instants: int) -> list[Any]:
    """The arrays of `Motion`, for one run at t = 0."""
    past = np.zeros((len(nodes), kept), Piece.dtype)
    past[:, 0] = np.concatenate([piece_before_start(node.car) for node in nodes])
    metrics = np.concatenate(
        [empty_metrics(it.watch_from, it.measures, not is_sampled(it.car)) for it in nodes]
    )
    capacity = kept + PIECES_PER_STEP * (STEPS + queue_size)
    return [
        past,
        np.concatenate([controller_at_start(node.car) for node in nodes]),
        np.zeros(len(nodes), np.int64),
        metrics,
        metrics,
        np.zeros((len(nodes), instants)),
        Piece.array(capacity),
        View.array(capacity),
        Packet.array(queue_size),
        np.zeros(1, np.int64),
    ]
