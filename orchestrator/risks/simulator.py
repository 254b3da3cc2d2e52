"""Simulates the runs that `sampler` drew, and returns their least gaps.

It uses the compiled loop of a study where it can, and else the inline engine, car by car.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.link import NO_ARRIVAL, LinkPlan, delay_blocks, join
from network.loss import Outages
from network.units import SECOND, Floats, Integers, Records
from nodes import heartbeat
from nodes.heartbeat import NodeError
from nodes.plan import window_ends
from nodes.vehicle.extremes import COLLISION_GAP
from nodes.vehicle.metrics import measures_taken
from orchestrator.engines.inline import Platoon, load_kernel
from orchestrator.engines.whole_run import GaveUpError, Given, WholeRuns, whole_runs
from orchestrator.errors import InputError, RunError
from orchestrator.planning.plan import Plan
from orchestrator.planning.populations import for_run
from orchestrator.planning.script import LinkScript, delayed_demand, median_delay, with_link_scripts
from orchestrator.risks.sampler import (
    MOST_EXTRA_TIME,
    CarParameter,
    RunGroup,
    Sampler,
    drawn_keys,
    plan_of_run,
)
from orchestrator.scenario.merging import merge, nest
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import other_vehicles

LIMIT_KEYS = "max_braking", "max_acceleration"
"""Keys on which nothing else in a plan depends, so that other values need no other plan."""
EXTRA_TIME_STEP = 2 * SECOND
"""After its end, a run goes on by so much at a time."""
LOOK_AHEAD_TIME, BRAKING_ACCELERATION, CREEPING_SPEED = 5.0, 0.5, 0.05
"""In s, m/s² and m/s. A run goes on after its end while a gap would close within that time, at more
than that speed, or a car's acceleration is larger than that in size."""
STEADY_ACCELERATION = 0.05
"""In m/s²: a car whose speed changes faster has not settled."""
KEPT_PLANS = 32


class FailedRunError(RunError):
    """A run failed. Its arguments are the message, the keys that repeat it, and its settings."""

    def __str__(self) -> str:
        return str(self.args[0])


class Outcomes(NamedTuple):
    """What came of some runs, by run and vehicle."""

    gaps: Floats
    """The least gap of each follower, in m."""
    sent: Integers
    """The number of packets."""
    speeds: Floats
    """The last speed less that at the start, in m/s."""
    is_moving: NDArray[np.bool_]
    """For each follower: whether it or a car ahead had not settled when the run stopped."""


class Simulator:
    """Keeps the plans and the memory that a scenario's runs need."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, scenario = sampler, sampler.scenario
        self._distributions = dict(drawn_keys(scenario))
        # How a recorded drive is followed may depend on the leader's limits.
        keeps_plan = (
            key in LIMIT_KEYS and (car or not sampler.plan.trace)
            for car, key in self._distributions
        )
        self.plans_each_group = sampler.has_random_order or not all(keeps_plan)
        self._prepared: dict[object, tuple[Plan, WholeRuns | None]] = {}
        self.packets_to_draw = sampler.settings.tilted_packets

    @property
    def is_slow(self) -> bool:
        """Whether Python has much to do for each run."""
        return self.plans_each_group or self._prepare({}, 0)[1] is None

    def warm_up(self) -> None:
        """Load the machine code, so that forked workers share it."""
        plan, loop = self._prepare({}, 0)
        load_kernel(plan)
        if loop:
            loop.start([0])
            with suppress(GaveUpError):
                loop.advance(1)

    def values_of(self, group: RunGroup) -> dict[CarParameter, float]:
        """The keys that the group's cars draw."""
        keys = self._distributions
        if self.sampler.has_random_order:
            keys = dict(drawn_keys(for_run(self.sampler.scenario, group.run)))
        return {key: keys[key].quantile(it) for key, it in group.quantiles.items() if key in keys}

    def plan_of(self, group: RunGroup) -> Plan:
        """The plan with the group's cars in their order."""
        return self._setup(group)[0]

    def simulate(self, group: RunGroup, until: int | None = None) -> Outcomes:
        """The group's runs, to their end or only `until`. Packets beyond those drawn are lost."""
        plan, loop, limits = self._setup(group)
        links = sorted(plan.network.links, key=lambda link: link.sender)
        delays = [self._delays(link, group) for link in links]
        stacked = np.stack(delays, axis=1) if links else np.empty((group.size, 0, 1), np.int64)
        demand, parts = delayed_demand(plan.drive.demand, group.start_offset), []
        extra_time = max(group.extra_time, self.sampler.settings.extra_time)
        for first in range(0, group.size, width := loop.width if loop else 1):
            runs = range(first, min(first + width, group.size))
            try:
                if loop is None:
                    raise GaveUpError
                lanes = [*runs, *[first] * (width - len(runs))]
                outages = []
                if group.bursts or any(it.bursts or len(it.outages) for it in links):
                    outages = [self._outages(it, group, run) for run in lanes for it in links]
                loop.start([group.run] * width, Given(stacked[lanes], outages, demand, limits))
                parts.append(_advance_to_end(plan, loop.advance, until, extra_time)[: len(runs)])
            except GaveUpError:
                parts += [self.simulate_one(group, run, until)[0][None] for run in runs]
        gaps, sent, speeds, accelerations, is_standing = (
            np.concatenate([it[key] for it in parts])
            for key in ("min_gap", "packets_sent", "final_v", "final_a", "is_standing")
        )
        damping = np.array([node.car.alpha for node in plan.nodes])
        is_moving = (np.abs(accelerations - damping * speeds) > STEADY_ACCELERATION) & ~is_standing
        is_moving[:, 1:] |= np.diff(speeds) > CREEPING_SPEED
        is_moving = np.logical_or.accumulate(is_moving, axis=1)
        return Outcomes(gaps[:, 1:], sent, speeds, is_moving[:, 1:])

    def simulate_one(
        self, group: RunGroup, run: int, until: int | None = None
    ) -> tuple[Records, Records]:
        """One run of the group, car by car: its metrics, and its packets."""
        plan, _, limits = self._setup(group)
        link_scripts, packets = [], list[Records]()
        extra_time = max(group.extra_time, self.sampler.settings.extra_time)
        for link in plan.network.links:
            delays = self._delays(link, group)[run]
            seconds = np.where(delays == NO_ARRIVAL, np.nan, delays / SECOND)
            outages = self._outages(link, group, run).through(
                plan.duration + extra_time + MOST_EXTRA_TIME
            )
            link_scripts.append(LinkScript(seconds, outages, later_delay=np.nan))
        plan = with_link_scripts(plan, link_scripts, group.start_offset)
        nodes = list(plan.nodes)
        for (vehicle, key), value in limits.items():
            car = replace(nodes[vehicle].car, **{key: value})  # type: ignore[arg-type]
            nodes[vehicle] = replace(nodes[vehicle], car=car)

        def advance(until: int) -> Records:
            window = platoon.advance(until)
            packets.append(window.packets)
            heartbeat.own["windows"] += 1
            return window.metrics[None]

        try:
            platoon = Platoon(tuple(nodes), replace(plan.network, run=group.run))
            return _advance_to_end(plan, advance, until, extra_time)[0], join(packets)
        except (NodeError, RunError) as error:
            keys = self._keys_of_run(group, plan, link_scripts)
            raise FailedRunError(str(error), keys, self.sampler.settings) from None

    def _keys_of_run(
        self, group: RunGroup, plan: Plan, link_scripts: list[LinkScript]
    ) -> dict[str, Any]:
        """The scenario keys that fix the group's cars and start, and these fates of its links."""
        keys: dict[str, Any] = {"run": group.run, "script.shift": group.start_offset / SECOND}
        keys |= {f"vehicle.{n}.{key}": it for (n, key), it in self.values_of(group).items()}
        for link, link_script in zip(plan.network.links, link_scripts, strict=True):
            name, is_lost = f"{link.sender}-{link.receiver}", np.isnan(link_script.delays)
            other = np.flatnonzero(~is_lost & (link_script.delays != median_delay(link.law)))
            keys[f"script.lost.{name}"] = np.flatnonzero(is_lost).tolist()
            keys[f"script.delays.{name}"] = np.c_[other, link_script.delays[other]].tolist()
            if not link.overheard:  # the link to the car directly behind
                keys[f"vehicle.{link.sender}.link.outages"] = (
                    link_script.outages / SECOND
                ).tolist()
        return keys

    def _setup(
        self, group: RunGroup
    ) -> tuple[Plan, WholeRuns | None, Mapping[CarParameter, float]]:
        """The plan, its compiled loop, and the limits that take the place of the plan's."""
        values = self.values_of(group)
        if not self.plans_each_group:
            return *self._prepare({}, 0), values
        try:
            return *self._prepare(values, group.run), {}
        except InputError as error:  # each key was checked by itself, and not every combination
            raise RunError(f"with some of the values that the cars can draw, {error}") from None

    def _prepare(
        self, values: Mapping[CarParameter, float], run: int
    ) -> tuple[Plan, WholeRuns | None]:
        """The plan and the compiled loop for these keys and this run's order of the cars."""
        scenario = self.sampler.scenario
        key = other_vehicles(for_run(scenario, run)), *values.items()
        if key not in self._prepared:
            heartbeat.beat()
            if len(self._prepared) >= (1 if values else KEPT_PLANS):
                self._prepared.clear()
            plan = plan_of_run(with_cars(scenario, values), run, self.sampler.plan.road)
            measures, loop = measures_taken((), in_study=True), None
            plan = replace(plan, nodes=tuple(replace(it, measures=measures) for it in plan.nodes))
            with suppress(GaveUpError):
                loop = whole_runs(plan, plan.nodes, self.sampler.group_size > 1)
            self._prepared[key] = plan, loop
        return self._prepared[key]

    def _delays(self, link: LinkPlan, group: RunGroup) -> Integers:
        """A link that only a rare order of the cars has is drawn as in any run."""
        if (drawn := group.delays.get((link.sender, link.receiver))) is not None:
            return drawn
        length = max((it.shape[1] for it in group.delays.values()), default=self.packets_to_draw)
        blocks, delays = delay_blocks(link, self.sampler.scenario.seed, group.run), np.empty(0, int)
        while len(delays) < length:
            delays = np.append(delays, next(blocks))
        return np.tile(delays[:length], (group.size, 1))

    def _outages(self, link: LinkPlan, group: RunGroup, run: int) -> Outages:
        if (edge := (link.sender, link.receiver)) not in group.delays:
            return link.outage_plan.in_run(self.sampler.scenario.seed, group.run)
        fixed = link.outages if group.has_outages else link.outages[:0]
        if edge not in group.bursts:
            return Outages(fixed, None)
        return Outages(np.vstack([fixed, group.bursts[edge][run]]), None)


def with_cars(scenario: Scenario, values: Mapping[CarParameter, float]) -> Scenario:
    """The scenario in which these vehicles have these values."""
    vehicles = dict(scenario.vehicle)
    for (vehicle, key), value in values.items():
        vehicles[str(vehicle)] = merge(vehicles.get(str(vehicle), {}), nest({key: value}))
    return scenario.model_copy(update={"vehicle": vehicles})


def _advance_to_end(
    plan: Plan, advance: Callable[[int], Records], until: int | None, extra_time: int
) -> Records:
    *_, metrics = map(advance, window_ends(until or plan.duration, plan.window))
    extra_times = range(EXTRA_TIME_STEP, extra_time + MOST_EXTRA_TIME + 1, EXTRA_TIME_STEP)
    for later in () if until else extra_times:
        if later > extra_time and not _may_still_collide(metrics):
            break
        metrics = advance(plan.duration + later)
    return metrics


def _may_still_collide(metrics: Records) -> bool:
    speeds, gaps = metrics["final_v"], metrics["min_gap"][:, 1:]
    closing = speeds[:, 1:] - speeds[:, :-1]
    is_near = closing > np.maximum(gaps / LOOK_AHEAD_TIME, CREEPING_SPEED)
    is_accelerating = (np.abs(metrics["final_a"]) > BRAKING_ACCELERATION) & ~metrics["is_standing"]
    return bool(is_accelerating.any() or (is_near & (gaps >= COLLISION_GAP)).any())
