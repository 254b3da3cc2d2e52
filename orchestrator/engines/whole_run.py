"""Makes a plan's runs in one compiled loop, where no user's code needs Python in between."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from network.link import Packet
from network.loss import Outages
from network.records import Structs
from network.units import Floats, Integers, Records
from nodes import heartbeat
from nodes.controllers.running import controller_at_start
from nodes.lanes import LANES, NoLanesError, into_lanes, out_of_lanes, room_in_lanes
from nodes.leader.demand import Demand
from nodes.leader.hold import hold_speed
from nodes.node import piece_before_start
from nodes.plan import NodePlan, logged_times
from nodes.triggers.consult import NO_LOG
from nodes.triggers.plan import asks_every_tick
from nodes.triggers.transmitter import Transmitter
from nodes.vehicle.car import has_delay_or_noise, is_sampled, memory
from nodes.vehicle.metrics import MEASURES, Metrics, empty_metrics
from nodes.vehicle.noise import noise_key
from nodes.vehicle.pieces import Piece, View
from nodes.whole_run import one_by_one, side_by_side
from nodes.whole_run.lane_motion import SensorSegment
from nodes.whole_run.members import GAVE_UP, Logged, Member
from orchestrator.engines.whole_links import WholeLinks
from orchestrator.planning.plan import Plan

MOST_PACKETS = 512
"""Of one car in one window."""
MOST_RECORDS = 200_000
"""A plan that could have more pieces or packets in waiting is left to the engines."""


class GaveUpError(Exception):
    """These runs are for an engine, which can make more room or explain a failure."""


class Given(NamedTuple):
    """What takes the place of the runs' own draws, and of parts of their plan."""

    delays: Integers
    """By run, link in order of sender, and packet."""
    outages: list[Outages]
    """By run and link, or none at all."""
    demand: Demand
    limits: Mapping[tuple[int, str], float]
    """By vehicle, and "max_braking" or "max_acceleration"."""


def whole_runs(plan: Plan, nodes: tuple[NodePlan, ...], many_runs: bool = True) -> "WholeRuns":
    """The fastest way to run `nodes`, which are the plan's with the study's log interval.

    Raises GaveUpError if there is none.
    """
    radios = [node.radio for node in nodes if node.radio]
    if any(node.code for node in nodes) or any(radio.trigger.code for radio in radios):
        raise GaveUpError
    if any(measure.mean_of and measure.name in nodes[0].measures for measure in MEASURES):
        raise GaveUpError
    is_plain = not any(is_sampled(node.car) or has_delay_or_noise(node.car) for node in nodes)
    if many_runs and is_plain and not any(map(asks_every_tick, radios)):
        with suppress(NoLanesError):
            return SideBySide(plan, nodes)
    return OneByOne(plan, nodes)


class WholeRuns(ABC):
    """Makes `width` runs at a time. The first axis of what it returns is the run."""

    width: int
    _steps: int
    """A window lasts this many pieces without events, which then fit the processor's cache."""

    def __init__(self, plan: Plan, nodes: tuple[NodePlan, ...]) -> None:
        self._plan, self._nodes = plan, nodes
        radios = [node.radio for node in nodes if node.radio]
        step = min(min(node.car.stride, node.car.period) for node in nodes)
        closest = min((r.trigger.closest_sends for r in radios), default=self._steps * step)
        window = min(self._steps * step, MOST_PACKETS * closest)
        sends = window // closest + 1
        # A car hears at most the one ahead and the leader.
        self._flights = 2 * (sends + max((r.timeout for r in radios), default=0) // closest + 1)
        recalled = max(memory(node.car) for node in nodes)
        self._kept = 4 * (recalled // min(step, closest)) + (16 if recalled else 1)
        if len(nodes) * max(self._flights, self._kept) > MOST_RECORDS:
            raise GaveUpError
        self._capacity = self._kept + 4 * (self._steps + self._flights)
        self._times = window, plan.duration, nodes[0].log_interval
        self._instants = len(logged_times(0, plan.duration, *self._times[1:]))
        self._packets = Packet.array(sends)
        self._network = WholeLinks(plan.network, len(nodes), self.width, sends, self._flights)
        self._members = _members(nodes, self.width, self._network.links.edges["sender"])
        self._first_pieces = np.concatenate([piece_before_start(node.car) for node in nodes])
        self._demand = lru_cache(maxsize=16)(self._view_of_demand)
        self._at_start = [(state, np.array(_bytes(state))) for state in self._allocate()]

    def start(self, runs: Sequence[int], given: Given | None = None) -> None:
        """Go back to t = 0, with the random streams of up to `width` runs."""
        for state, at_start in self._at_start:
            _bytes(state)[:] = at_start
        for vehicle in self._plan.noisy:
            keys = [noise_key(self._plan.network.seed, run, vehicle) for run in runs]
            self._members["noise_key"][vehicle :: len(self._nodes)] = keys
        self._now, self._given = 0, given
        if given is None:
            self._network.start([*runs, *[runs[0]] * (self.width - len(runs))])
            return
        self._network.start_with(given.delays, given.outages)
        for (vehicle, key), limit in given.limits.items():
            self._members["car"][key][vehicle :: len(self._nodes)] = limit

    def advance(self, until: int) -> Records:
        """Run a window, which must not span the run's end, and return the metrics after it."""
        leader = self._nodes[0].car
        if self._now < self._plan.duration or self._plan.drive.demand.levels_off:
            if self._given:
                demand = self._given.demand.view(self._now, until, leader.stride)
            else:
                demand = self._demand(self._now, until)
        else:
            if self._now == self._plan.duration:  # the leader is the same in every run
                self._hold = hold_speed(leader, self._metrics()[0, 0], self._of_leader(), self._now)
            demand = self._hold.view(self._now, until, leader.stride)
        self._network.draw_outages(until)
        while self._now < until:
            self._network.draw(self._members["transmitter"]["packets_sent"])
            self._now = self._loop(demand, until)
            if self._now == GAVE_UP:
                raise GaveUpError
        heartbeat.own["windows"] += 1
        return self._metrics()

    @property
    @abstractmethod
    def spacing_errors(self) -> Floats:
        """By run, logged instant and vehicle, once the runs have reached their end."""

    @abstractmethod
    def _allocate(self) -> list[Structs[Any]]:
        """Make the loop's state, and return the parts of it that a run changes and needs."""

    @abstractmethod
    def _loop(self, demand: Structs[View], until: int) -> int: ...

    @abstractmethod
    def _metrics(self) -> Records: ...

    @abstractmethod
    def _of_leader(self) -> Structs[Piece]:
        """The pieces that the leader still needs."""

    def _view_of_demand(self, start: int, until: int) -> Structs[View]:
        leader = self._nodes[0]
        assert leader.demand
        return leader.demand.view(start, until, leader.car.stride)


class OneByOne(WholeRuns):
    """For any built-in law and trigger."""

    width, _steps = 1, 48

    @property
    def spacing_errors(self) -> Floats:
        return self._string.spacing_errors[None].copy()

    def _allocate(self) -> list[Structs[Any]]:
        controllers: Any = np.concatenate([controller_at_start(node) for node in self._nodes])
        past: Any = np.zeros((len(self._nodes), self._kept), Piece.dtype)
        past[:, 0] = self._first_pieces
        motion = Piece.array(self._capacity), View.array(self._capacity)
        buffers = one_by_one.Buffers(*motion, Packet.array(self._flights), self._packets)
        logged = np.empty((self._instants, len(self._nodes)))
        self._string = one_by_one.String(
            self._members,
            controllers,
            NO_LOG,
            past,
            self._network.links,
            buffers,
            *self._times,
            logged,
        )
        return [self._members, controllers, past]

    def _loop(self, demand: Structs[View], until: int) -> int:
        string = self._string._replace(links=self._network.links)
        return one_by_one.advance(string, demand, self._now, until, heartbeat.own)

    def _metrics(self) -> Records:
        return self._members["closed"][None].copy()

    def _of_leader(self) -> Structs[Piece]:
        return Piece.from_bytes(self._string.past[0, : self._members[0].kept].tobytes())


class SideBySide(WholeRuns):
    """For the paper's law, where neither sensor nor actuator has a delay or noise."""

    width, _steps = LANES, 48

    @property
    def spacing_errors(self) -> Floats:
        errors = out_of_lanes(self._strings.logged)["spacing_error"]
        return errors.reshape(LANES, self._instants, len(self._nodes))

    def _allocate(self) -> list[Structs[Any]]:
        cars = len(self._nodes)
        self._strings = side_by_side.Strings(
            self._members,
            self._network.links,
            self._packets,
            *self._times,
            last=into_lanes(self._first_pieces),
            metrics=into_lanes(self._members["metrics"][:cars]),
            closed=room_in_lanes(Metrics.dtype, cars),
            logged=room_in_lanes(Logged.dtype, self._instants * cars),
            pieces=room_in_lanes(Piece.dtype, self._capacity),
            segments=room_in_lanes(SensorSegment.dtype, self._capacity),
            arrivals=room_in_lanes(Packet.dtype, self._flights + 1),
        )
        # No time passes. If there are no lanes, this says so while another loop can be chosen.
        side_by_side.advance(self._strings, View.array(0), 0, 0, heartbeat.own)
        return [self._members, self._strings.last, self._strings.metrics]

    def _loop(self, demand: Structs[View], until: int) -> int:
        strings = self._strings._replace(links=self._network.links)
        return side_by_side.advance(strings, demand, self._now, until, heartbeat.own)

    def _metrics(self) -> Records:
        return out_of_lanes(self._strings.closed)

    def _of_leader(self) -> Structs[Piece]:
        return Piece.from_bytes(out_of_lanes(self._strings.last[:LANES])[0].tobytes())


def _bytes(records: Structs[Any]) -> Records:
    """NumPy would copy records field by field."""
    return np.asarray(records).view(np.uint8)


def _members(nodes: tuple[NodePlan, ...], width: int, senders: Records) -> Structs[Member]:
    """The cars of `width` runs. `senders` has, for each edge, its sender's place among them."""
    members = Member.array(len(nodes))
    for n, node in enumerate(nodes):
        own = members[n : n + 1]
        own["vehicle"], own["car"], has_chi = n, node.car.record, not is_sampled(node.car)
        own["metrics"] = empty_metrics(node.watch_from, node.measures, has_chi)
        own["shows_u"], own["kept"] = node.shows_u, 1
        if node.radio:
            own["transmitter"] = Transmitter.from_bytes(node.radio.at_start)
            own["asks_every_tick"] = asks_every_tick(node.radio)
    members = Member.from_bytes(members.tobytes() * width)
    members["first_edge"] = np.searchsorted(senders, np.arange(len(members)))
    members["edge_count"] = np.bincount(senders, minlength=len(members))
    return members
