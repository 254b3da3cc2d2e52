"""Slides bursts of lost or late packets over the whole run, to find each time that is dangerous.

A random search settles on the first way to collide that it meets, so one braking could hide
another. A sweep is deterministic: every packet outside its burst arrives after the median delay.
Each dangerous burst that it finds gets tilts that the estimate keeps to the end.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import exp, hypot
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, nanoseconds
from nodes.lanes import LANES
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.planning.script import median_delay
from orchestrator.risks.sampler import CarParameter, RunGroup, Sampler
from orchestrator.risks.simulator import Outcomes, Simulator
from orchestrator.risks.tasks import simulate_all
from orchestrator.risks.tilts import EXTREME, MILD, STRONG, Mixture, Tilts
from orchestrator.risks.variables import Edge

SHORTEST_BURST, SHORTEST_BURST_IF_VARIED = 4, 16
"""The bursts that slide have this many packets, twice as many, and so on. Each moves on by a
quarter of its length, and one that does harm is then cut down."""
NEAR_MISS_GAP_RATIO, MOST_NEAR_MISSES = 0.5, 4
"""In a near miss, a gap falls to this share of its least without the burst."""
MARGIN_PACKETS = 2
"""The packets on each side of a burst that its wider tilt takes in."""
CAR_SIGMAS = 2.0, 4.0
"""How far the adverse cars of a sweep are from the median ones, in standard deviations."""


class Sweep(NamedTuple):
    """The conditions under which bursts slide over one run."""

    edges: tuple[Edge, ...]
    """The links that have the burst together. The last ends in the rearmost receiver."""
    start_offset: int = 0
    """By how many nanoseconds the manoeuvre starts later."""
    car_sigmas: float = 0.0

    @property
    def is_varied(self) -> bool:
        """Whether it has more than one link, a later start, or adverse cars."""
        return bool(self.edges[1:] or self.start_offset or self.car_sigmas)


class Burst(NamedTuple):
    """The shortest burst found at one time that makes `vehicle` hit the car ahead, or nearly."""

    sweep: Sweep
    cars: Mapping[CarParameter, float]
    """The normal scores of the cars' keys that were not at their medians."""
    packets: range
    times: Mapping[Edge, tuple[float, float]]
    """For each link with timed bursts: when the first and the last packet are sent, in s."""
    vehicle: int
    collides: bool
    chance: float
    """The chance of this very run, if it collides and only losses are random. Otherwise 0."""

    def dominates(self, other: "Burst") -> bool:
        """Whether this burst does as much harm as the other at that time, and is no more severe."""
        return (
            set(self.sweep.edges) <= set(other.sweep.edges)
            and self.sweep.car_sigmas <= other.sweep.car_sigmas
            and self.collides >= other.collides
            and len(self.packets) <= len(other.packets)
            and _overlap(self.packets, other.packets)
        )


def plan_sweeps(sampler: Sampler) -> Iterator[Sweep]:
    """Each random link alone, also with later starts and adverse cars; then neighbours together."""
    tilted = {block.link for block in sampler.blocks}
    edges = [edge for edge, link in sampler.links.items() if link.loss < 1 and edge in tilted]
    start_offsets = sorted({sampler.max_start_offset * n // 3 for n in range(3)})
    for edge in edges:
        yield from (Sweep((edge,), start_offset) for start_offset in start_offsets)
        if _parameters_near(sampler, edge):
            yield from (Sweep((edge,), 0, sigmas) for sigmas in CAR_SIGMAS)
    for vehicle in sorted({receiver for _, receiver in edges}):
        together = [edge for n in (vehicle - 1, vehicle) for edge in edges if edge[1] == n]
        if len(together) > 1:
            yield Sweep(tuple(together))


def find_bursts(simulator: Simulator, sweep: Sweep) -> tuple[list[Burst], int]:
    """A worker's task. Returns the dangerous bursts, and the number of runs that it made."""
    sweeper = _Sweeper(simulator, sweep)
    return sweeper.dangerous_bursts(), sweeper.runs


def mixture_for(sampler: Sampler, bursts: list[Burst]) -> Mixture:
    """Tilts that draw one pair's bursts. The shortest, and those that collide, get most runs."""
    kept, shares = list[Burst](), defaultdict[bytes, float](float)
    for burst in bursts:
        if not (burst.sweep.is_varied and any(it.dominates(burst) for it in kept)):
            kept.append(burst)
    for burst in kept:
        alike = (it for it in kept if it.sweep.edges == burst.sweep.edges and it.cars == burst.cars)
        excess = len(burst.packets) - min(len(it.packets) for it in alike)
        for tilts in _tilts_for(sampler, burst):
            for key, score in burst.cars.items():
                block = sampler.car_parameters[key]
                tilts[block.indices] = block.family.tilt_with_mean_score(score)
            shares[tilts.tobytes()] += (0.1 + 0.5**excess) * (1 if burst.collides else 0.2)
    laws = np.array([np.frombuffer(it, np.int16) for it in shares])
    return Mixture(laws, np.array([*shares.values()]) / sum(shares.values()))


def _tilts_for(sampler: Sampler, burst: Burst) -> Iterator[Tilts]:
    """For losses and for delays: the burst, and a wider and looser one.

    A replayed log has no variable for each packet. Its starts are ranked by the bursts' times, and
    these tilts draw from ever smaller shares of the worst ranks.
    """
    blocks = [it for it in sampler.blocks if it.link in burst.sweep.edges]
    for kind in sorted({block.kind for block in blocks} - {"replay"}):
        for margin, strength in ((0, EXTREME), (MARGIN_PACKETS, STRONG)):
            tilts = np.zeros(len(sampler.variables), np.int16)
            for block in (it for it in blocks if it.kind == kind):
                indices, presets = burst.packets, block.family.preset_tilts[0]
                if kind == "burst" and block.link and block.link in burst.times:
                    indices = sampler.links[block.link].steps_between(*burst.times[block.link])
                of_block = tilts[block.indices]
                of_block[max(indices.start - margin, 0) : indices.stop + margin] = presets[MILD]
                of_block[indices.start : indices.stop] = presets[strength]
            yield tilts
    if replays := [it for it in blocks if it.kind == "replay"]:
        for score in np.arange(1.5, 5.1, 0.5):
            tilts = np.zeros(len(sampler.variables), np.int16)
            for block in replays:
                tilts[block.indices] = block.family.tilt_with_mean_score(score)
            yield tilts


def _parameters_near(sampler: Sampler, edge: Edge) -> list[CarParameter]:
    """The random keys of the link's receiver and of the car ahead of it."""
    return [key for key in sampler.car_parameters if edge[1] - 1 <= key[0] <= edge[1]]


class _Sweeper:
    def __init__(self, simulator: Simulator, sweep: Sweep) -> None:
        self._simulator, self._sampler, self._sweep = simulator, simulator.sampler, sweep
        self._length, self.runs = self._sampler.settings.tilted_packets, 0
        self._cars: Mapping[CarParameter, float] = {}
        sent = self._simulate([range(0)])[0].sent[0]
        self._packets = min(int(sent[sweep.edges[-1][0]]), self._sampler.settings.tilted_packets)
        if sweep.car_sigmas:
            self._cars = self._adverse_cars()

    def dangerous_bursts(self) -> list[Burst]:
        """First all that make cars collide, and then a few near misses at other times."""
        sweep, count = self._sweep, self._packets
        # The least gaps with no burst.
        [without_burst] = self._gaps([range(0)])
        # A pair that collides anyway says nothing of the burst.
        is_ignored = without_burst < COLLISION_GAP
        if sweep.is_varied:
            is_ignored |= np.arange(1, len(without_burst) + 1) != sweep.edges[-1][1]
        if is_ignored.all() or (sweep.car_sigmas and not self._cars):
            return []
        shortest = SHORTEST_BURST_IF_VARIED if sweep.is_varied else SHORTEST_BURST
        lengths = [shortest << n for n in range(max(count // shortest, 1).bit_length() + 1)]
        bursts = [range(n, n + it) for it in lengths for n in range(0, count, it // 4)]
        gaps, dangerous = self._gaps(bursts), list[Burst]()
        for collides in (True, False):
            levels = np.where(
                is_ignored,
                -np.inf,
                COLLISION_GAP if collides else NEAR_MISS_GAP_RATIO * without_burst,
            )
            harmful = [bursts[n] for n in np.flatnonzero((gaps < levels).any(axis=1))]
            for _ in range(len(bursts) if collides else MOST_NEAR_MISSES):
                harmful = [
                    it for it in harmful if not any(_overlap(it, b.packets) for b in dangerous)
                ]
                if not harmful:
                    break
                first = harmful[0]
                alike = [it for it in harmful if len(it) == len(first) and _overlap(it, first)]
                dangerous.append(self._describe(self._shortest(alike, levels), levels, collides))
        return dangerous

    def _adverse_cars(self) -> dict[CarParameter, float]:
        """Normal scores at the sweep's distance, in the direction in which the gap falls fastest.

        Each key's slope is a central difference, averaged over long bursts that cover the run.
        """
        edge, count, slopes = self._sweep.edges[-1], self._packets, {}
        probes = [range(n * count // LANES, (n + 2) * count // LANES + 1) for n in range(LANES)]
        for key in _parameters_near(self._sampler, edge):
            gaps = []
            for score in (-self._sweep.car_sigmas, self._sweep.car_sigmas):
                self._cars = {key: score}
                gaps.append(float(self._gaps(probes)[:, edge[1] - 1].mean()))
            slopes[key] = gaps[1] - gaps[0]
        size = hypot(*slopes.values())
        return {key: -self._sweep.car_sigmas * it / size for key, it in slopes.items() if it}

    def _shortest(self, bursts: list[range], levels: Floats) -> range:
        """Cut these bursts, which have one length, from either end for as long as any does harm."""
        while len(bursts[0]) > 1:
            cut = max(len(bursts[0]) // 16, 1)
            parts = list(dict.fromkeys(part for it in bursts for part in (it[:-cut], it[cut:])))
            margins = (self._gaps(parts) - levels).min(axis=1)
            worst = np.argsort(margins, kind="stable")[: LANES // 2]
            if not (shorter := [parts[n] for n in worst if margins[n] < 0]):
                break
            bursts = shorter
        return bursts[0]

    def _describe(self, burst: range, levels: Floats, collides: bool) -> Burst:
        links, (outcomes, group) = self._sampler.links, self._simulate([burst])
        times, chance = {}, 0.0
        if timed := [edge for edge in self._sweep.edges if links[edge].has_timed_bursts]:
            packets = self._simulator.simulate_one(group, 0)[1]
            for edge in timed:
                in_burst = (packets["sender"] == edge[0]) & np.isin(packets["seq"], burst)
                if len(sent := packets["sent"][in_burst] / SECOND):
                    times[edge] = float(sent.min()), float(sent.max())
        if collides and self._sampler.has_only_losses:
            logs = (
                link.log_chance_of(group.delays[edge][0, : outcomes.sent[0, edge[0]]] == NO_ARRIVAL)
                for edge, link in links.items()
            )
            chance = exp(sum(logs))
        vehicle = int(np.argmax(outcomes.gaps[0] < levels)) + 1
        return Burst(self._sweep, self._cars, burst, times, vehicle, collides, chance)

    def _gaps(self, bursts: list[range]) -> Floats:
        """The least gaps, by burst and pair."""
        parts = (bursts[n : n + LANES] for n in range(0, len(bursts), LANES))
        return np.concatenate([self._simulate(part)[0].gaps for part in parts])

    def _simulate(self, bursts: list[range]) -> tuple[Outcomes, RunGroup]:
        """A run for each burst, all in one group."""
        sampler, sweep = self._sampler, self._sweep
        quantiles = {key: float(ndtr(self._cars.get(key, 0.0))) for key in sampler.car_parameters}

        def draw(length: int) -> list[RunGroup]:
            self._length, delays = length, {}
            for edge, link in sampler.links.items():
                median = nanoseconds(median_delay(link.plan.law)) if link.loss < 1 else NO_ARRIVAL
                delays[edge] = np.full((len(bursts), length), median, np.int64)
            for edge in sweep.edges:
                for of_run, burst in zip(delays[edge], bursts, strict=True):
                    of_run[burst.start : burst.stop] = sampler.links[edge].worst_delay
            return [
                RunGroup(
                    sampler.scenario.run, len(bursts), sweep.start_offset, quantiles, delays, {}
                )
            ]

        self.runs += len(bursts)
        [outcomes], [group] = simulate_all(self._simulator, draw, self._length)
        return outcomes, group


def _overlap(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop
