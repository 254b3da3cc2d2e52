"""Finds each pair's ways to collide, as tilts under which it collides often.

This is the cross-entropy method. Each round lowers a level for the pair's least gap, until the
level is a collision, and fits the pair's tilts to the runs that reach it. `estimator` then draws
fresh runs from those tilts, so that none of the search's runs counts in an answer.
"""

from dataclasses import dataclass, field
from functools import partial
from math import ceil, inf

import numpy as np

from network.units import Floats
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.progress import Progress
from orchestrator.risks import sweeps, tasks, worst_runs
from orchestrator.risks.exploring import Explorer
from orchestrator.risks.fitting import Elite, fit
from orchestrator.risks.intervals import Estimate, estimate
from orchestrator.risks.pool import Pool
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.tasks import ALL_LOST_RUN, NO_LOSS_RUN, WORST_LINKS_RUN, Sample
from orchestrator.risks.tilts import DrawnBins, Mixture

RUNS_PER_ROUND, MOST_ROUNDS = 640, 16
"""The runs for each pair in a round, and the number of rounds."""
NEAREST_PAIRS, ROUNDS_WITHOUT_COLLISION = 3, 4
"""Of the pairs that not even the extreme runs made collide, so many are searched, for so long."""
ELITE_SHARE, ENOUGH_COLLISIONS = 0.12, 12
"""The next level is the gap that this share of the runs reach, or a collision if enough collide."""
ENOUGH_EFFECTIVE_COLLISIONS = 20
"""The effective number of collisions in a round with which a pair's tilts are good enough."""
TRUE_LAW_SHARE, VARIATION_SHARE, SWEEP_SHARE = 0.04, 0.3, 0.2
"""The shares of the runs that are not tilted, that vary the fitted tilts, and that draw the
sweeps' bursts."""
STALLED_LEVEL_RATIO = 0.98
"""A level has stopped falling if a round leaves this share of it."""
NEGLIGIBLE_SHARE = 1e-4
"""A pair whose chance stays below this share of another's matters little to the string."""


@dataclass
class PairSearch:
    """What the search knows of the collisions of `vehicle` with the car ahead."""

    vehicle: int
    explorer: Explorer
    mixture: Mixture
    heaviest_runs: DrawnBins
    """The elite runs with the greatest weights, which the tilts draw too seldom."""
    has_collided: bool
    """Until the search has run, this may rest on runs that the links cannot produce."""
    is_collision_possible: bool
    """Whether the pair has collided in a run that the links can produce."""
    sweep_mixture: Mixture | None
    """The tilts from the sweeps, which no fit changes."""
    exact_lower_bound: float
    """The exact chance of some of the runs in which the pair collides."""
    has_near_miss: bool = False
    """Whether its worst run found came so near that one not tried may well collide."""
    level: float = inf
    """In m."""
    is_descending: bool = False
    """Whether the search still lowers the level. The tilts from the sweeps wait until it does not,
    since their collisions would end it before it has met likelier ones."""
    round_estimates: list[Estimate] = field(default_factory=list)
    """The chance of a collision, from each round since the level fell to a collision."""
    elites: list[Elite] = field(default_factory=list)
    """The runs that reached the level in the latest rounds."""

    @property
    def raw_estimate(self) -> float:
        """The latest estimate, whether established or not."""
        return self.round_estimates[-1].value if self.round_estimates else 0.0

    def is_steady(self, factor: float) -> bool:
        """Whether the last three estimates agree within this factor."""
        values = [it.value for it in self.round_estimates[-3:]]
        return len(values) == 3 and max(values) <= factor * min(values)

    @property
    def has_converged(self) -> bool:
        """Whether the pair needs no further round."""
        sizes = (it.effective_size for it in self.round_estimates[-2:])
        return self.is_steady(3) and min(sizes) >= ENOUGH_EFFECTIVE_COLLISIONS


class Search:
    """Creating it tries the extreme runs and the sweeps. `run` then makes the rounds.

    Unless it `is_thorough`, it goes no further than the extreme runs if none of those collides.
    """

    def __init__(self, sampler: Sampler, pool: Pool, is_thorough: bool) -> None:
        simulator = Simulator(sampler)
        pool.prepare(simulator)
        [counts] = pool.map(sampler, [tasks.count_packets])
        sampler = sampler.with_settings(**counts)
        [self.settling] = pool.map(sampler, [tasks.check_settling])
        if self.settling.time:
            sampler = sampler.with_settings(extra_time=self.settling.time)
            [counts] = pool.map(sampler, [tasks.count_packets])
            sampler = sampler.with_settings(**counts)
        self.sampler = sampler
        self._pool, self._random, self.groups_drawn = pool, sampler.stream(2), 0
        self.is_slow = simulator.is_slow
        self.run_multiplier = 2.0 if sampler.car_parameters and sampler.group_size > 1 else 1.0
        """A group's runs share their cars, and so say less where cars are random."""
        work = len(sampler.variables) + len(sampler.plan.nodes) * sampler.plan.duration // 10**8
        per_task = max(1_200_000 // work // sampler.group_size, 8)
        self._groups_per_task = min(per_task, 16 if self.is_slow else 64)

        [(of_median_cars, of_extreme_cars)] = pool.map(sampler, [tasks.try_extremes])
        self.gaps_without_loss: Floats = of_median_cars[:, NO_LOSS_RUN].min(axis=0)
        self.gaps_all_lost: Floats = of_median_cars[:, ALL_LOST_RUN].min(axis=0)
        extremes = np.concatenate([of_median_cars, of_extreme_cars])
        self._fixed_runs: int = extremes.shape[0] * extremes.shape[1] + self.settling.runs
        worst = extremes[:, WORST_LINKS_RUN:].min(axis=(0, 1))
        is_wanted = is_thorough or worst.min() < COLLISION_GAP
        self._is_worth_searching = is_wanted and not self.settling.is_unsettled[0]
        bursts = self._sweep() if self._is_worth_searching else []
        self.pairs = [self._pair(n, gap, bursts) for n, gap in enumerate(worst, 1)]
        nearest = [self.pairs[n] for n in np.argsort(worst, kind="stable")]
        self._nearest = [it.vehicle for it in nearest if not it.has_collided][:NEAREST_PAIRS]

    @property
    def runs(self) -> int:
        """How many runs have been made."""
        return self._fixed_runs + self.groups_drawn * self.sampler.group_size

    def _sweep(self) -> list[sweeps.Burst]:
        planned = sweeps.plan_sweeps(self.sampler)
        jobs = [partial(sweeps.find_bursts, sweep=sweep) for sweep in planned]
        results = self._pool.map(self.sampler, jobs) if jobs else []
        self._fixed_runs += sum(runs for _, runs in results)
        bursts = [burst for of_sweep, _ in results for burst in of_sweep]
        replays = {block.link for block in self.sampler.blocks if block.kind == "replay"}
        critical = {(e, it.packets) for it in bursts for e in it.sweep.edges if e in replays}
        if critical:
            self.sampler = self.sampler.with_settings(critical_bursts=frozenset(critical))
        return bursts

    def _pair(self, vehicle: int, worst_gap: float, bursts: list[sweeps.Burst]) -> PairSearch:
        sampler, of_pair = self.sampler, [it for it in bursts if it.vehicle == vehicle]
        constrained = {edge for edge, link in sampler.links.items() if link.is_constrained}
        in_extremes = bool(worst_gap < COLLISION_GAP)
        in_sweeps = [it.sweep for it in of_pair if it.collides]
        is_possible = (in_extremes and all(edge[1] > vehicle for edge in constrained)) or any(
            constrained.isdisjoint(it.edges) for it in in_sweeps
        )
        return PairSearch(
            vehicle,
            Explorer(sampler, vehicle, self._random),
            sampler.true_law,
            heaviest_runs=np.empty((0, len(sampler.variables)), np.uint8),
            has_collided=in_extremes or bool(in_sweeps),
            is_collision_possible=is_possible,
            sweep_mixture=sweeps.mixture_for(sampler, of_pair) if of_pair else None,
            exact_lower_bound=sum(it.chance for it in of_pair),
        )

    def run(self, each_pair: bool, progress: Progress) -> None:
        """Fit the pairs' tilts. Without `each_pair`, those that hardly matter get fewer rounds."""
        for number in range(MOST_ROUNDS if self._is_worth_searching else 0):
            active = [pair for pair in self.pairs if self._needs_round(pair, number, each_pair)]
            if not active:
                break
            runs = RUNS_PER_ROUND * self.run_multiplier * max(len(active), 2)
            if number:
                mixture = self.mixture(active, np.ones(len(active)), is_final=False)
            else:
                guesses = [(it.explorer.guesses(max(30, 90 // len(active))), 1.0) for it in active]
                mixture = Mixture.of([*guesses, (self.sampler.true_law, 0.2 * len(active))])
            sample = self.sample(mixture, runs, active)
            for pair in active:
                _lower_level(pair, sample, int(ELITE_SHARE * runs / len(active)))
                self.refit(pair, sample)
            progress(1 - 0.8 ** (number + 1))
        if self._is_worth_searching:
            self._drop_impossible_collisions()

    def _drop_impossible_collisions(self) -> None:
        """Keep `has_collided` only for the pairs that collide in a run that the links allow."""
        unsure = [it for it in self.pairs if it.has_collided and not it.is_collision_possible]
        if not unsure:
            return
        task = partial(worst_runs.find_least_gaps, vehicles=[it.vehicle for it in unsure])
        [(gaps, runs)] = self._pool.map(self.sampler, [task])
        self._fixed_runs += runs
        for pair, gap in zip(unsure, gaps, strict=True):
            pair.has_collided = pair.is_collision_possible = gap < COLLISION_GAP
            links = sum(receiver <= pair.vehicle for _, receiver in self.sampler.links)
            pair.has_near_miss = links > 1 and gap < worst_runs.NEAR_MISS_GAP

    def _needs_round(self, pair: PairSearch, rounds: int, each_pair: bool) -> bool:
        if not pair.has_collided:
            return rounds < ROUNDS_WITHOUT_COLLISION and pair.vehicle in self._nearest
        is_minor = pair.raw_estimate < NEGLIGIBLE_SHARE * max(it.raw_estimate for it in self.pairs)
        if is_minor and pair.is_steady(100) and (rounds >= 10 or not each_pair):
            return False
        return not pair.has_converged

    def refit(self, pair: PairSearch, sample: Sample) -> None:
        """Fit the pair's tilts to the runs that reach its level."""
        gaps, size = sample.gaps[:, pair.vehicle - 1], self.sampler.group_size
        if pair.level == COLLISION_GAP:
            pair.round_estimates.append(estimate(sample.log_weights, gaps < COLLISION_GAP, size))
        if not (is_elite := gaps[sample.kept] <= pair.level).any():
            return
        runs = sample.kept[is_elite]
        elite = Elite(
            sample.drawn_bins[is_elite], sample.log_weights[runs], self.groups_drawn + runs // size
        )
        pair.heaviest_runs = elite.drawn_bins[np.argsort(-elite.log_weights, kind="stable")[:2]]
        pair.elites = [*(pair.elites[-3:] if pair.is_steady(30) else []), elite]
        elite = Elite(*map(np.concatenate, zip(*pair.elites, strict=True)))
        pair.mixture = fit(self.sampler, pair.vehicle, elite, pair.mixture, self._random)

    def mixture(self, pairs: list[PairSearch], shares: Floats, is_final: bool) -> Mixture:
        """The true law, and for each pair its fitted tilts, their variations and its sweeps'."""
        parts = [(self.sampler.true_law, TRUE_LAW_SHARE * shares.sum())]
        for pair, share in zip(pairs, shares, strict=True):
            varied = pair.explorer.variations(
                pair.mixture, 42 if is_final else 28, pair.heaviest_runs
            )
            parts += [
                (pair.mixture, (1 - VARIATION_SHARE) * share),
                (varied, VARIATION_SHARE * share),
            ]
            if pair.sweep_mixture and (is_final or not pair.is_descending):
                parts.append((pair.sweep_mixture, SWEEP_SHARE * share))
        return Mixture.of(parts)

    def sample(self, mixture: Mixture, runs: float, pairs: list[PairSearch]) -> Sample:
        """Fresh runs from the mixture, with what is needed to refit these pairs."""
        levels, step = np.full(len(self.pairs), -inf), self._groups_per_task
        levels[[pair.vehicle - 1 for pair in pairs]] = [pair.level for pair in pairs]
        numbers = range(self.groups_drawn, self.groups_drawn + ceil(runs / self.sampler.group_size))
        self.groups_drawn = numbers.stop
        parts = (numbers[n : n + step] for n in range(0, len(numbers), step))
        jobs = [partial(tasks.sample, mixture=mixture, numbers=it, levels=levels) for it in parts]
        sample = Sample.of(self._pool.map(self.sampler, jobs))
        for pair, gap in zip(self.pairs, sample.gaps.min(axis=0), strict=True):
            if gap < COLLISION_GAP:
                pair.has_collided = pair.is_collision_possible = True
        return sample


def _lower_level(pair: PairSearch, sample: Sample, elite_count: int) -> None:
    gaps = np.sort(sample.gaps[:, pair.vehicle - 1])
    level = COLLISION_GAP if gaps[ENOUGH_COLLISIONS] < COLLISION_GAP else gaps[elite_count]
    # Many runs may share a gap that chance does not move, such as that at a standstill.
    if len(lower := gaps[gaps < min(level, pair.level) - 1e-3]) and level > COLLISION_GAP:
        level = lower[-1]
    pair.is_descending = COLLISION_GAP < level < STALLED_LEVEL_RATIO * pair.level
    pair.level = max(min(pair.level, level), COLLISION_GAP)
