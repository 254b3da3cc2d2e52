"""Finds one likely collision, for `--witness` and the report.

Each packet that the collision does not need to be lost or late arrives after the median delay, and
each car's parameter that it does not need is put back to its median.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from network.link import LOST, NO_ARRIVAL
from network.units import SECOND, Integers, nanoseconds
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.planning.populations import for_run
from orchestrator.planning.script import median_delay
from orchestrator.risks.sampler import CarParameter, RunGroup
from orchestrator.risks.simulator import Simulator, with_cars
from orchestrator.risks.tasks import draw_and_simulate
from orchestrator.risks.tilts import Mixture
from orchestrator.risks.variables import Edge
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario

GROUPS_DRAWN, COLLISIONS_SIMPLIFIED = 48, 4
FIRST_GROUP = 2**31
"""The number of the first group to draw, far from the numbers that the estimate used."""


@dataclass(frozen=True)
class Collision:
    """One run in which `vehicle` hits the car ahead at `time`."""

    vehicle: int
    time: float
    run: int
    script: dict[str, Any]
    """The [script] table that repeats it."""
    cars: dict[CarParameter, float]
    """Every key that the cars draw."""
    unusual: list[CarParameter]
    """The keys that are not at their medians."""
    links: list[dict[str, Any]]
    """When each link's packets were sent until then, and which were lost or late."""

    def scenario(self, scenario: Scenario) -> Scenario:
        """The scenario of this one run."""
        of_run = with_cars(for_run(scenario, self.run), self.cars).model_copy(
            update={"study": None}
        )
        return load_scenario(of_run, {"script": self.script})

    @property
    def summary(self) -> dict[str, Any]:
        """The `collision` of risk.json."""
        cars = [{"vehicle": n, "key": key, "value": self.cars[n, key]} for n, key in self.unusual]
        start = {"vehicle": self.vehicle, "time": self.time, "shift": self.script["shift"]}
        return start | {"links": self.links, "cars": cars}


def find_collision(simulator: Simulator, vehicle: int, mixture: Mixture) -> Collision | None:
    """A worker's task: of the collisions of most weight, the one with the fewest bad packets."""
    size, numbers = simulator.sampler.group_size, range(FIRST_GROUP, FIRST_GROUP + GROUPS_DRAWN)
    simulator.packets_to_draw = simulator.sampler.settings.tilted_packets
    outcomes, groups, drawn_bins = draw_and_simulate(simulator, mixture, numbers)
    hits = np.flatnonzero(
        np.concatenate([it.gaps[:, vehicle - 1] for it in outcomes]) < COLLISION_GAP
    )
    weights = simulator.sampler.variables.log_weights(drawn_bins[hits], mixture)
    count = 1 if simulator.is_slow else COLLISIONS_SIMPLIFIED
    chosen = hits[np.argsort(-weights, kind="stable")[:count]]
    simplifiers = [
        _Simplifier(simulator, vehicle, groups[run // size], run % size) for run in chosen
    ]
    return min(simplifiers, key=_Simplifier.simplify).collision() if simplifiers else None


class _Simplifier:
    def __init__(self, simulator: Simulator, vehicle: int, group: RunGroup, run: int) -> None:
        self._simulator, self._vehicle = simulator, vehicle
        metrics, packets = simulator.simulate_one(group, run)
        length = 2 * int(metrics["packets_sent"].max()) + 64
        self._median_delays, self._in_bursts, delays = dict[Edge, int](), set[Edge](), {}
        for link in simulator.plan_of(group).network.links:
            edge = link.sender, link.receiver
            self._median_delays[edge] = nanoseconds(median_delay(link.law))
            self._in_bursts |= {edge} if link.bursts else set()
            on_link = packets[(packets["sender"] == edge[0]) & (packets["receiver"] == edge[1])]
            delays[edge] = np.full((1, length), self._median_delays[edge])
            took = np.where(
                on_link["fate"] == LOST, NO_ARRIVAL, on_link["arrived"] - on_link["sent"]
            )
            delays[edge][0, on_link["seq"]] = np.where(
                on_link["arrived"] == NO_ARRIVAL, NO_ARRIVAL, took
            )
        self._group = group._replace(size=1, delays=delays, bursts={})

    def simplify(self) -> int:
        """Undo whatever the collision can do without. Returns how many packets stay unusual."""
        for edge in sorted(self._median_delays, key=lambda edge: edge[1]):
            self._simplify_link(edge, losses=False)
        for key in self._group.quantiles:
            self._keep_if_collides(
                self._group._replace(quantiles={**self._group.quantiles, key: 0.5})
            )
        for edge in sorted(self._median_delays, key=lambda edge: edge[1]):
            self._simplify_link(edge, losses=True)
        return sum(
            len(self._unusual(edge, it)) for edge in self._median_delays for it in (True, False)
        )

    def _unusual(self, edge: Edge, losses: bool) -> Integers:
        delays = self._group.delays[edge][0]
        return np.flatnonzero(
            (delays != self._median_delays[edge]) & ((delays == NO_ARRIVAL) == losses)
        )

    def _simplify_link(self, edge: Edge, losses: bool) -> None:
        waiting = [self._unusual(edge, losses)]
        while waiting:
            if not len(packets := waiting.pop()):
                continue
            before = self._group.delays[edge]
            after = before.copy()
            after[0, packets] = self._median_delays[edge]
            # One long burst is likelier than two short ones.
            splits = edge in self._in_bursts and _bursts_in(after) > _bursts_in(before)
            simpler = self._group._replace(delays={**self._group.delays, edge: after})
            if (splits or not self._keep_if_collides(simpler)) and len(packets) > 1:
                waiting += np.array_split(packets, 2)

    def _keep_if_collides(self, group: RunGroup) -> bool:
        outcomes = self._simulator.simulate(group)
        length = min((it.shape[1] for it in group.delays.values()), default=0)
        if (
            collides := outcomes.gaps[0, self._vehicle - 1] < COLLISION_GAP
            and outcomes.sent.max() <= length
        ):
            self._group = group
        return bool(collides)

    def collision(self) -> Collision:
        group = self._group
        metrics, packets = self._simulator.simulate_one(group, 0)
        time = int(metrics["collided_at"][self._vehicle])
        script: dict[str, Any] = {"shift": group.start_offset / SECOND, "lost": {}, "delays": {}}
        links = []
        for edge in self._median_delays:
            name, delays = "{}-{}".format(*edge), group.delays[edge][0]
            if lost := self._unusual(edge, losses=True).tolist():
                script["lost"][name] = lost
            if other := self._unusual(edge, losses=False).tolist():
                script["delays"][name] = [[float(n), int(delays[n]) / SECOND] for n in other]
            on_link = packets[(packets["sender"] == edge[0]) & (packets["receiver"] == edge[1])]
            on_link = np.sort(on_link[on_link["sent"] <= time], order="seq")
            is_lost = on_link["arrived"] == NO_ARRIVAL
            is_late = ~is_lost & (delays[on_link["seq"]] > self._median_delays[edge])
            kinds = {"arrived": ~(is_lost | is_late), "late": is_late, "lost": is_lost}
            times = {kind: (on_link["sent"][it] / SECOND).tolist() for kind, it in kinds.items()}
            links.append({"sender": edge[0], "receiver": edge[1], **times})
        cars = self._simulator.values_of(group)
        unusual = [key for key in cars if group.quantiles[key] != 0.5]
        return Collision(self._vehicle, time / SECOND, group.run, script, cars, unusual, links)


def _bursts_in(delays: Integers) -> int:
    return int(np.count_nonzero(np.diff(delays[0] == NO_ARRIVAL, prepend=False, append=False))) // 2
