"""Slides bursts of bad packets over the whole run, to find each stretch of time that is dangerous.

A search by chance settles on the first way to collide that it meets. These runs leave nothing to
chance: cars are usual, and so is every packet outside the burst.
"""

from collections.abc import Iterator
from math import exp
from typing import NamedTuple

import numpy as np

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, nanoseconds
from nodes.lanes import LANES
from nodes.vehicle.extremes import TOUCHING
from orchestrator.planning.script import usual_delay
from orchestrator.risks.chances import Chances, Edge, Group
from orchestrator.risks.exploring import EXTREME, MILD, STRONG
from orchestrator.risks.simulator import Made, Simulator
from orchestrator.risks.tasks import make_all
from orchestrator.risks.tilts import Mixture

SHORTEST = 4
"""The bursts that slide have this many packets, twice as many, and so on. Each moves on by a
quarter of its length, and one that does harm is then cut down."""
NEAR, MOST_NEAR = 0.5, 4
"""Cars come near if a gap falls to this share of its least without the burst. Only so many of a
link's stretches in which they do no more than that are kept."""
MOST_DRIVES = 8
MARGIN = 2
"""The packets on each side of a burst that its wider tilt takes in."""


class Stretch(NamedTuple):
    """The shortest burst found at one time that makes `vehicle` hit the car ahead or come near."""

    edge: Edge
    packets: range
    times: tuple[float, float] | None
    """When the first and the last of them go, if the link has bursts in time."""
    vehicle: int
    collides: bool
    chance: float
    """That of this very run, if it collides and only losses are random. Otherwise 0."""


def swept(chances: Chances) -> Iterator[tuple[Edge, int]]:
    """The links and the runs, one for each drive, to `sweep`."""
    drives = min(len(chances.scenario.leader.drives or [None]), MOST_DRIVES)
    for edge, link in chances.links.items():
        if link.loss < 1 and any(it.link == edge and it.kind != "replay" for it in chances.rows):
            yield from ((edge, chances.scenario.run + n) for n in range(drives))


def sweep(simulator: Simulator, edge: Edge, run: int) -> tuple[list[Stretch], int]:
    """A task. Returns the link's stretches, and the number of runs that it made."""
    sweeper = _Sweeper(simulator, edge, run)
    return sweeper.stretches(), sweeper.runs


def tilts_for(chances: Chances, stretches: list[Stretch]) -> Mixture:
    """For each stretch and each kind of bad packet: its burst, and a wider and looser one."""
    laws, shares, presets = [], [], chances.variables.presets
    for stretch in stretches:
        link, rows = (
            chances.links[stretch.edge],
            [r for r in chances.rows if r.link == stretch.edge],
        )
        shortest = min(len(it.packets) for it in stretches if it.edge == stretch.edge)
        share = (0.1 + 0.5 ** (len(stretch.packets) - shortest)) * (1 if stretch.collides else 0.2)
        for kind in sorted({row.kind for row in rows} - {"replay"}):
            for margin, strength in ((0, EXTREME), (MARGIN, STRONG)):
                tilts = np.zeros(len(chances.variables), np.int16)
                for row in (row for row in rows if row.kind == kind):
                    slots, steps = stretch.packets, presets[row.places.start, 0]
                    if kind == "burst" and stretch.times:
                        slots = link.steps_between(*stretch.times)
                    own = tilts[row.places]
                    own[max(slots.start - margin, 0) : slots.stop + margin] = steps[MILD]
                    own[slots.start : slots.stop] = steps[strength]
                laws.append(tilts)
                shares.append(share)
    return Mixture(np.array(laws), np.array(shares) / sum(shares))


class _Sweeper:
    def __init__(self, simulator: Simulator, edge: Edge, run: int) -> None:
        self._simulator, self._edge, self._run, self.runs = simulator, edge, run, 0
        self._chances = chances = simulator.chances
        self._length = chances.variant.packets
        loses = any(row.link == edge and row.family.is_flag for row in chances.rows)
        self._bad = NO_ARRIVAL if loses else nanoseconds(chances.links[edge].plan.law.longest)
        self._usual = self._make([range(0)])[0]

    def stretches(self) -> list[Stretch]:
        usual = self._usual.gaps[0]
        count = min(int(self._usual.sent[0, self._edge[0]]), self._chances.variant.packets)
        lengths = [SHORTEST << n for n in range(max(count // SHORTEST, 1).bit_length() + 1)]
        bursts = [range(n, n + it) for it in lengths for n in range(0, count, it // SHORTEST)]
        gaps, found = self._gaps(bursts), list[Stretch]()
        for collides in (True, False):
            # A pair that collides anyway says nothing of the burst.
            levels = np.where(usual < TOUCHING, -np.inf, TOUCHING if collides else NEAR * usual)
            harmful = [bursts[n] for n in np.flatnonzero((gaps < levels).any(axis=1))]
            most = len(bursts) if collides else len(found) + MOST_NEAR
            while len(found) < most and (
                harmful := [it for it in harmful if not any(_meet(it, s.packets) for s in found)]
            ):
                first = harmful[0]
                alike = [it for it in harmful if len(it) == len(first) and _meet(it, first)]
                found.append(self._stretch(self._shortest(alike, levels), levels, collides))
        return found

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

    def _stretch(self, burst: range, levels: Floats, collides: bool) -> Stretch:
        chances, (made, group) = self._chances, self._make([burst])
        times, chance = None, 0.0
        if chances.links[self._edge].has_timed_bursts:
            packets = self._simulator.make_one(group, 0)[1]
            own = (packets["sender"] == self._edge[0]) & np.isin(packets["seq"], burst)
            if len(sent := packets["sent"][own] / SECOND):
                times = float(sent.min()), float(sent.max())
        if collides and chances.has_only_losses:
            logs = (
                link.log_chance_of(group.delays[edge][0, : made.sent[0, edge[0]]] == NO_ARRIVAL)
                for edge, link in chances.links.items()
            )
            chance = exp(sum(logs))
        vehicle = int(np.argmax(made.gaps[0] < levels)) + 1
        return Stretch(self._edge, burst, times, vehicle, collides, chance)

    def _gaps(self, bursts: list[range]) -> Floats:
        parts = [self._make(bursts[n : n + LANES])[0].gaps for n in range(0, len(bursts), LANES)]
        return np.concatenate([self._usual.gaps[:0], *parts])

    def _make(self, bursts: list[range]) -> tuple[Made, Group]:
        """A run for each burst, side by side."""
        chances = self._chances

        def draw(length: int) -> list[Group]:
            self._length, delays = length, {}
            for edge, link in chances.links.items():
                usual = nanoseconds(usual_delay(link.plan.law)) if link.loss < 1 else NO_ARRIVAL
                delays[edge] = np.full((len(bursts), length), usual, np.int64)
            for own, burst in zip(delays[self._edge], bursts, strict=True):
                own[burst.start : burst.stop] = self._bad
            return [Group(self._run, len(bursts), 0, dict.fromkeys(chances.keys, 0.5), delays, {})]

        self.runs += len(bursts)
        [made], [group] = make_all(self._simulator, draw, draw(self._length), self._length)
        return made, group


def _meet(one: range, other: range) -> bool:
    return one.start < other.stop and other.start < one.stop
