"""Continues a run until the string is at rest, so that its duration does not decide the verdict.

A disturbance that is still travelling has yet to reach the cars behind, so the gains over a run
that is cut short are too low. After the end, the leader therefore holds its speed, and the run goes
on unlogged until the motion that is left can move no gain across 1.

A signal's energy is the integral of its square. A car's transient energy is that of its departure
from steady driving, and is taken over the latest span of time (see planning/settling.py).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from network.units import SECOND, Floats, Integers, Records, nanoseconds
from orchestrator.growth import (
    ACCELERATION,
    CHI,
    NEGLIGIBLE_BRAKING,
    NEGLIGIBLE_ENERGY,
    NEGLIGIBLE_SPACING_ERROR,
    ROUNDING,
    SIGNALS,
    ratios,
    ratios_to_car_ahead,
    spacing_gains,
)
from orchestrator.planning.controllers import top_speeds
from orchestrator.planning.judging import (
    OWN_MOTIONS,
    constant_spacing_groups,
    describe_pairs,
    own_motion,
)
from orchestrator.planning.plan import Plan
from orchestrator.requirements import CutShort
from orchestrator.scenario.vehicles import every_vehicle

NEARLY_AT_REST = 2e-3
"""A car is nearly at rest once the latest span added less than this share of its energy."""
NEARLY_AT_REST_IN_CHI = 5e-3
"""The same limit for χ. It is wider, since most of χ's share is an offset that both cars have."""
SAFETY_FACTOR = 3
"""The energy still to come is then taken to be at most this many times that span's share."""
STANDSTILL = 600.0
"""A car held at a standstill keeps a constant χ, whose energy is counted for this many seconds."""
LEAST_WINDOW = 20 * SECOND
"""The windows after the run's end are as long as those before it, or this long if that is more.
Longer ones would make every vehicle's process claim new memory, which costs more than it saves."""

Advance = Callable[[Sequence[Sequence[int]]], list[Records]]
"""Runs groups of windows, given by their end times, and returns the metrics after each group."""


@dataclass(frozen=True)
class SettlingState:
    """The state of the string at `time` (ns), on its way to rest. Gains are by signal and pair."""

    time: int
    metrics: Records
    squared_gains: Floats
    lowest: Floats
    highest: Floats
    """The squared gains at rest lie between `lowest` and `highest`."""
    own_motions: Integers
    """For each pair, the index in OWN_MOTIONS of what else moves the car behind."""
    is_settled: bool
    """Whether running further would change nothing."""
    cut_short: CutShort | None = None

    @property
    def is_moving(self) -> Records:
        """By pair: whether the car behind has yet to come to rest."""
        return np.asarray(np.isinf(self.highest[ACCELERATION]))

    def stopped_by(self, cause: CutShort) -> "SettlingState":
        """This state, marked as cut short by `cause` if that is a failure or a car still moves."""
        is_short = cause == "failure" or self.is_moving.any()
        return replace(self, cut_short=cause if is_short else None)

    @property
    def braking_gains(self) -> Floats:
        """By pair: the ratio of the two cars' peak decelerations."""
        return ratios_to_car_ahead(self.metrics["peak_deceleration"], NEGLIGIBLE_BRAKING)

    @property
    def gains_from_leader(self) -> Floats:
        """By follower: the L2 norm of its acceleration over the leader's."""
        energies = self.metrics["acceleration_energy"]
        return np.sqrt(ratios(energies[1:], energies[:1]))


class Settling:
    """Continues runs of one plan after their end, until the string is at rest."""

    def __init__(self, plan: Plan) -> None:
        self._plan, scenario = plan, plan.scenario
        motions = list(map(own_motion, every_vehicle(scenario)[1:]))
        pairs = describe_pairs(scenario, motions)
        self._counts = np.array([[name in pair["signals"] for pair in pairs] for name in SIGNALS])
        self._own_motions = np.array(list(map(OWN_MOTIONS.index, motions)))
        self._groups = constant_spacing_groups(scenario)
        self._top_v = np.array(top_speeds(scenario)) - scenario.leader.speed

    def stages(self, at_end: Records, advance: Advance) -> Iterator[SettlingState]:
        """Yield the string's state at the run's end, and later until it settles or time runs out.

        `at_end` has the metrics at the run's end, and `advance` runs the string further.
        """
        plan = self._plan
        span, window = plan.settling.span, min(plan.longest_window, max(plan.window, LEAST_WINDOW))
        over_run = ratios_to_car_ahead(at_end["chi_energy"])
        yield (rest := self._assess(plan.duration, at_end, at_end["transient_energy"], over_run))
        while not rest.is_settled and rest.time < plan.duration + plan.settling.limit:
            # The motion has yet to pass through every moving car, taking a headway for each.
            moving = np.flatnonzero(rest.is_moving) + 1
            travel = nanoseconds(sum(plan.nodes[vehicle].car.h for vehicle in moving))
            start = rest.time + max(travel // span - 1, 0) * span
            stops = pairwise(sorted({rest.time, start, start + span}))
            groups = [[*range(begin + window, end, window), end] for begin, end in stops]
            *_, before, after = rest.metrics, *advance(groups)
            transient_energy = after["transient_energy"] - before["transient_energy"]
            yield (rest := self._assess(start + span, after, transient_energy, over_run))

    def _assess(
        self, time: int, metrics: Records, transient_energy: Floats, over_run: Floats
    ) -> SettlingState:
        """The state at `time`. `over_run` has the squared gains in χ up to the run's end."""
        squared, lowest, highest = self._energy_gains(time, metrics, transient_energy)
        is_at_rest = np.isfinite(highest[ACCELERATION])
        peaks = self._spacing_gains(metrics, squared[ACCELERATION]) ** 2
        squared = np.vstack([squared, peaks, over_run])
        lowest = np.vstack([lowest, np.where(is_at_rest, peaks, 0), over_run])
        highest = np.vstack([highest, np.where(is_at_rest, peaks, np.inf), over_run])
        limit = (1 + ROUNDING) ** 2
        is_undecided = self._counts & (lowest <= limit) & (highest > limit)
        is_excited = metrics["is_self_excited"][1:] & (self._own_motions == 0)
        motions = np.where(is_excited, OWN_MOTIONS.index("start"), self._own_motions)
        is_settled = bool(is_at_rest.all() and not is_undecided.any())
        return SettlingState(time, metrics, squared, lowest, highest, motions, is_settled)

    def _energy_gains(
        self, time: int, metrics: Records, transient_energy: Floats
    ) -> tuple[Floats, ...]:
        """The squared gains in χ and in acceleration so far, and their bounds at rest."""
        plan, settling = self._plan, self._plan.settling
        span, chi = settling.span / SECOND, metrics["final_chi"]
        # A follower with old data may be in equilibrium, until the next packet moves it.
        stale = np.append(0.0, metrics["final_u_hat"][1:] - metrics["final_u"][:-1])
        stale = np.abs(stale) * settling.listens + metrics["final_stale_speed"]
        transient_energy = transient_energy + span * stale**2
        # Whatever moves further up the string may yet come down it.
        coming = np.maximum.accumulate(transient_energy)
        # χ settles at αv and not at zero, so its energy has a cross term with the transient.
        left = np.array([coming + 2 * np.abs(chi) * np.sqrt(span * coming), coming])
        energies = np.array([metrics["chi_energy"], metrics["acceleration_energy"]])
        shares = np.fmax.accumulate(
            left / np.maximum(energies, NEGLIGIBLE_ENERGY), axis=1
        )  # χ may be NaN
        is_at_rest = (shares[ACCELERATION] < NEARLY_AT_REST) & (shares[CHI] < NEARLY_AT_REST_IN_CHI)
        is_at_rest[1:] &= metrics["final_v"][:-1] < self._top_v[1:]  # or its gap opens for ever

        # For the same reason χ is counted up to one fixed time, whenever the string settles.
        standing = (metrics["is_standing"][1:] | metrics["is_standing"][:-1]) != 0
        seconds = (plan.duration + settling.expected - time) / SECOND + STANDSTILL * standing
        ahead, behind = energies[:, :-1].copy(), energies[:, 1:].copy()
        ahead[CHI] += seconds * chi[:-1] ** 2
        behind[CHI] += seconds * np.where(standing, chi[1:], chi[:-1]) ** 2
        squared = ratios(np.maximum(behind, 0), ahead)

        def rise(cars: slice, counted: Floats) -> Floats:
            """The factor by which these cars' energies may still rise."""
            share = shares[:, cars] * energies[:, cars] / np.maximum(counted, NEGLIGIBLE_ENERGY)
            return np.where(is_at_rest[cars], 1 + SAFETY_FACTOR * np.fmax(share, 0), np.inf)

        known = np.where(
            squared > NEGLIGIBLE_ENERGY, squared, NEGLIGIBLE_ENERGY
        )  # NaN (no motion) is no growth
        return squared, known / rise(np.s_[:-1], ahead), known * rise(np.s_[1:], behind)

    def _spacing_gains(self, metrics: Records, in_acceleration: Floats) -> Floats:
        """The gains in peak spacing error, within each group of cars at a constant spacing."""
        gains = np.full(len(in_acceleration), np.nan)
        for group in self._groups:
            errors = np.maximum(metrics["max_spacing_error"][group], NEGLIGIBLE_SPACING_ERROR)
            gains[group[:-1]] = spacing_gains(errors, in_acceleration[group[:-1]])
        return np.where(np.isnan(in_acceleration), np.nan, gains)
