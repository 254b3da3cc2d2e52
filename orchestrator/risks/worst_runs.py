"""Searches for a pair's worst run among those that the links can produce, for `search`.

The extreme runs and the sweeps lose any number of packets in a row. A link that `is_constrained`
cannot, so a collision in those runs shows only that the pair needs this closer look. It is a
coordinate descent on the pair's least gap, over each link's `worst_cases`, the start of the
manoeuvre and the cars' keys.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from network.units import Floats, Integers
from nodes import heartbeat
from nodes.lanes import LANES
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.risks.sampler import RunGroup
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.tasks import STARTS_TRIED, extreme_groups, simulate_all
from orchestrator.risks.variables import Edge

SHORTLIST_LENGTH = 64
"""After all of a link's cases have been tried, the descent goes on with so many of the worst."""
JOINT_CASES = 32
"""So many of the worst cases of two neighbouring links are tried in every combination."""
NEAR_MISS_GAP = 0.3
"""In m. The descent may miss the worst combination of several links, so with more than one link a
gap below this does not show that a target is met."""
FINE_STARTS, MOST_PASSES = 64, 4
"""The starts of the manoeuvre that the worst run is tried with, and the passes of the descent."""


class _Run(NamedTuple):
    group: RunGroup
    """Gives the cars and the start of the manoeuvre. Its packets are not used."""
    cases: Mapping[Edge, int]
    """For each link, the number of one of its `worst_cases`."""


def find_least_gaps(simulator: Simulator, vehicles: Sequence[int]) -> tuple[list[float], int]:
    """A worker's task. Returns the least gap found for each follower, and the number of runs."""
    descent = _Descent(simulator, max(vehicles))
    return [descent.least_gap(it) for it in vehicles], descent.runs


class _Descent:
    def __init__(self, simulator: Simulator, last_vehicle: int) -> None:
        self._simulator, self._sampler, self.runs = simulator, simulator.sampler, 0
        self._length = simulator.packets_to_draw
        self._groups, links = extreme_groups(simulator, 1), self._sampler.links
        self._first = _Run(self._groups[0], dict.fromkeys(links, 0))
        self._gaps_by_case = {
            edge: self._gaps(self._first, edge, np.arange(link.worst_case_count))
            for edge, link in links.items()
            if edge[1] <= last_vehicle
        }

    def least_gap(self, vehicle: int) -> float:
        """The least gap in m that was found ahead of this follower. A collision ends the search."""
        self._vehicle, self._worst, self._gap = vehicle, self._first, np.inf
        by_case = {e: it[:, vehicle - 1] for e, it in self._gaps_by_case.items() if e[1] <= vehicle}
        shortlists = {e: it.argsort(kind="stable")[:SHORTLIST_LENGTH] for e, it in by_case.items()}
        for edge, cases in shortlists.items():
            self._try(self._first, edge, cases)
        for _ in range(MOST_PASSES):
            if (before := self._gap) < COLLISION_GAP:
                return before
            self._vary_all(shortlists)
            if self._gap == before:
                break
        is_only_choice = len(by_case) == 1 and self._worst.group is self._first.group
        for edge in (it for it in by_case if it[1] == vehicle and not is_only_choice):
            self._try(self._worst, edge, np.arange(len(by_case[edge])))
        return self._gap

    def _vary_all(self, shortlists: Mapping[Edge, Integers]) -> None:
        """One pass. The pair's own links are varied jointly with the start and with neighbours."""
        for group in self._groups:
            self._try(self._worst._replace(group=group))
        for key in self._sampler.car_parameters:
            for end in (0.0, 1.0):
                self._try(self._changed(quantiles={**self._worst.group.quantiles, key: end}))
        for edge, cases in shortlists.items():
            self._try(self._worst, edge, cases)
            for offset in self._start_offsets(STARTS_TRIED) if edge[1] == self._vehicle else ():
                self._try(self._changed(start_offset=offset), edge, cases)
        for ahead, own in combinations(shortlists, 2):
            if max(ahead[1], own[1]) == self._vehicle and abs(own[1] - ahead[1]) <= 1:
                for case in shortlists[ahead][:JOINT_CASES]:
                    run = self._worst._replace(cases={**self._worst.cases, ahead: int(case)})
                    self._try(run, own, shortlists[own][:JOINT_CASES])
        for offset in self._start_offsets(FINE_STARTS):
            self._try(self._changed(start_offset=offset))

    def _start_offsets(self, count: int) -> list[int]:
        return sorted({self._sampler.max_start_offset * n // count for n in range(count + 1)})

    def _changed(self, **changes: object) -> _Run:
        return self._worst._replace(group=self._worst.group._replace(**changes))  # type: ignore[arg-type]

    def _try(self, run: _Run, edge: Edge | None = None, cases: Integers | None = None) -> None:
        """Keep the worst so far of this run, or of its copies with these cases on one link."""
        if edge is None or cases is None:
            edge = next(iter(run.cases))
            cases = np.array([run.cases[edge]])
        gaps = self._gaps(run, edge, cases)[:, self._vehicle - 1]
        if gaps.min() < self._gap:
            self._gap = float(gaps.min())
            self._worst = run._replace(cases={**run.cases, edge: int(cases[gaps.argmin()])})

    def _gaps(self, run: _Run, edge: Edge, cases: Integers) -> Floats:
        """The least gaps, by case on this link and by pair."""
        parts = (cases[n : n + LANES] for n in range(0, len(cases), LANES))
        return np.concatenate([self._simulate(run, edge, part) for part in parts])

    def _simulate(self, run: _Run, edge: Edge, cases: Integers) -> Floats:
        def draw(length: int) -> list[RunGroup]:
            self._length = length
            numbers = {e: np.full(len(cases), it) for e, it in run.cases.items()} | {edge: cases}
            links = self._sampler.links
            delays = {e: links[e].worst_cases(it, length) for e, it in numbers.items()}
            return [run.group._replace(size=len(cases), delays=delays)]

        heartbeat.beat()
        self.runs += len(cases)
        return simulate_all(self._simulator, draw, self._length)[0][0].gaps
