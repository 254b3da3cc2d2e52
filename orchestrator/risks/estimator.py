"""Finds each pair's ways to collide, and then estimates their chance from fresh runs.

The search lowers a level for each pair's least gap until that is a collision, and fits the pair's
tilts to the runs that reach it. None of those runs counts. The estimate comes from one fixed
mixture of every pair's tilts, of variations on them, of a tilt for each stretch of time that a
sweep found dangerous, and of the true law.
"""

from dataclasses import dataclass, field
from functools import partial
from math import ceil, inf
from typing import Literal, NamedTuple

import numpy as np

from network.units import Floats
from nodes.vehicle.extremes import TOUCHING
from orchestrator.progress import Progress, part_of
from orchestrator.risks import sweeps, tasks
from orchestrator.risks.chances import Chances
from orchestrator.risks.exploring import Explorer
from orchestrator.risks.fitting import Elite, fit
from orchestrator.risks.intervals import Estimate, estimate
from orchestrator.risks.pool import Pool
from orchestrator.risks.simulator import Simulator
from orchestrator.risks.tasks import ALL_LOST, NO_LOSS, WORST, Sample
from orchestrator.risks.tilts import Codes, Mixture

ROUND, STAGE = 640, 1600
"""The runs for each pair in a round of the search, and at first in the estimate."""
MOST_ROUNDS = 16
FRUITLESS_PAIRS, FRUITLESS_ROUNDS = 3, 4
"""Of the pairs that not even the extreme runs made collide, so many of the nearest are searched."""
ELITE_SHARE, ENOUGH_COLLISIONS, SETTLED_AT = 0.12, 12, 20
ATTEMPTS, MOST_STAGES = 3, 5
TRUE_LAW, VARIATIONS, STRETCHES = 0.04, 0.3, 0.2
"""Shares of the runs."""
STALLED = 0.98
"""A level has stopped falling if a round leaves this share of it."""
PAIR_ERROR = 0.1
FEW_RUNS, MANY_RUNS = 60_000, 85_000
"""A pair that does not matter to the string gets another attempt until the first number of runs is
made, and more runs of an attempt until the second."""
NEGLIGIBLE = 1e-4
"""A pair whose chance stays below this share of another's matters little to the string."""
WIDEST = 10
"""An interval whose ends are further apart than this factor is no answer."""

Status = Literal["estimated", "collides without loss", "no collision found", "not converged"]


class Answer(NamedTuple):
    """For the string or for one pair. What was not established is None."""

    status: Status
    probability: float | None = None
    interval: tuple[float, float] | None = None
    upper_bound: float | None = None
    """In place of those two: a bound on the chance of coming near, and so on that of colliding."""


@dataclass(frozen=True)
class Finding:
    """All that was learnt of one variant of a scenario."""

    string: Answer
    pairs: list[Answer]
    guess: float
    """The string's estimate, whether established or not."""
    runs: int
    gaps_without_loss: Floats
    gaps_all_lost: Floats
    """The least of each pair, with usual cars."""
    likeliest: tuple[int, Mixture] | None
    """The follower that collides most often, and the tilts that make it."""


@dataclass
class _Pair:
    vehicle: int
    explorer: Explorer
    mixture: Mixture
    heaviest: Codes
    has_collided: bool
    stretches: Mixture | None = None
    """The tilts from the sweeps, which no fit changes."""
    floor: float = 0.0
    """The exact chance of some runs in which it collides, and so a lower bound."""
    level: float = inf
    is_descending: bool = False
    """Whether the search still lowers the level. The tilts from the sweeps wait until it does not,
    since their collisions would end it before it has met likelier ones, as with unusual cars."""
    history: list[Estimate] = field(default_factory=list)
    """Of the chance of a collision, in each round since that has been the level."""
    elites: list[Elite] = field(default_factory=list)
    """Of the latest rounds."""

    @property
    def guess(self) -> float:
        return self.history[-1].value if self.history else 0.0

    def is_steady(self, factor: float) -> bool:
        values = [it.value for it in self.history[-3:]]
        return len(values) == 3 and max(values) <= factor * min(values)

    @property
    def is_settled(self) -> bool:
        return self.is_steady(3) and min(it.effective for it in self.history[-2:]) >= SETTLED_AT


class Estimator:
    """`error` is the string's standard error to aim for. `each_pair` asks for the pairs' too."""

    def __init__(self, chances: Chances, pool: Pool, error: float, each_pair: bool) -> None:
        simulator = Simulator(chances)
        pool.prepare(simulator)
        [(packets, onsets)] = pool.map(chances, [tasks.count_packets])
        self.chances = chances = chances.with_variant(packets=packets, onset_packets=onsets)
        self._pool, self._error, self._each_pair = pool, error, each_pair
        self._groups, self._random = 0, chances.stream(2)
        self._effort = 2.0 if chances.keys and chances.size > 1 else 1.0
        work = len(chances.variables) + len(chances.plan.nodes) * chances.plan.duration // 10**8
        self._per_task = min(max(1_200_000 // work // chances.size, 8), 64)
        if simulator.is_slow:
            self._error, self._per_task = max(error, 0.07), min(self._per_task, 16)
        self._true_law = Mixture.even([np.zeros(len(chances.variables), np.int16)])

    def find(self, progress: Progress) -> Finding:
        """Carry the search and the estimate out."""
        [(usual, corners)] = self._pool.map(self.chances, [tasks.try_extremes])
        allowed = np.concatenate([usual, corners])[:, WORST:].min(axis=(0, 1))
        no_loss, all_lost = usual[:, NO_LOSS].min(axis=0), usual[:, ALL_LOST].min(axis=0)
        self._pairs = pairs = [self._pair(n, gap < TOUCHING) for n, gap in enumerate(allowed, 1)]
        swept = self._sweep()
        nearest = [pairs[n] for n in np.argsort(allowed, kind="stable")]
        nearest = [pair for pair in nearest if not pair.has_collided]
        self._near_misses = {pair.vehicle for pair in nearest[:FRUITLESS_PAIRS]}
        if self.chances.is_random:
            self._search(part_of(progress, 0, 0.5))
            string, answers, guess = self._conclude(part_of(progress, 0.5, 0.5))
        else:
            answers = [_certain(pair.has_collided) for pair in pairs]
            string = _certain(any(pair.has_collided for pair in pairs))
            guess = string.probability or 0.0
        string = _allowing_for(self.chances.cut_off(), string)
        answers = [_allowing_for(self.chances.cut_off(n), it) for n, it in enumerate(answers, 1)]
        marked = [
            it._replace(status="collides without loss") if gap < TOUCHING and it.probability else it
            for it, gap in zip([string, *answers], [no_loss.min(), *no_loss], strict=True)
        ]
        worst = max(pairs, key=lambda pair: (pair.guess, pair.has_collided))
        likeliest = (worst.vehicle, worst.mixture) if guess else None
        runs = self._groups * self.chances.size + (len(usual) + len(corners)) * usual.shape[1]
        progress(1.0)
        return Finding(marked[0], marked[1:], guess, runs + swept, no_loss, all_lost, likeliest)

    def _pair(self, vehicle: int, has_collided: bool) -> _Pair:
        explorer = Explorer(self.chances, vehicle, self._random)
        none = np.empty((0, len(self.chances.variables)), np.uint8)
        return _Pair(vehicle, explorer, self._true_law, none, bool(has_collided))

    def _sweep(self) -> int:
        """Give each pair its dangerous stretches. Returns the number of runs made."""
        jobs = [partial(sweeps.sweep, edge=edge, run=n) for edge, n in sweeps.swept(self.chances)]
        results = self._pool.map(self.chances, jobs) if jobs else []
        for pair in self._pairs:
            if own := [it for found, _ in results for it in found if it.vehicle == pair.vehicle]:
                pair.stretches = sweeps.tilts_for(self.chances, own)
                pair.has_collided |= any(it.collides for it in own)
                pair.floor = sum(it.chance for it in own)
        return sum(runs for _, runs in results)

    def _search(self, progress: Progress) -> None:
        active = [pair for pair in self._pairs if self._needs_search(pair, 0)]
        for number in range(MOST_ROUNDS):
            runs = ROUND * self._effort * max(len(active), 2)
            if number:
                mixture = self._mixture(active, np.ones(len(active)), variations=28)
            else:
                guesses = [(it.explorer.guesses(max(30, 90 // len(active))), 1.0) for it in active]
                mixture = Mixture.of([*guesses, (self._true_law, 0.2 * len(active))])
            sample = self._sample(mixture, runs, active)
            for pair in active:
                self._lower_level(pair, sample, int(ELITE_SHARE * runs / len(active)))
                self._learn(pair, sample)
            active = [pair for pair in self._pairs if self._needs_search(pair, number + 1)]
            progress(1 - 0.8 ** (number + 1))
            if not active:
                return

    def _needs_search(self, pair: _Pair, rounds: int) -> bool:
        if not pair.has_collided:
            return rounds < FRUITLESS_ROUNDS and pair.vehicle in self._near_misses
        is_minor = pair.guess < NEGLIGIBLE * max(it.guess for it in self._pairs)
        if is_minor and pair.is_steady(100) and (rounds >= 10 or not self._each_pair):
            return False
        return not pair.is_settled

    def _lower_level(self, pair: _Pair, sample: Sample, count: int) -> None:
        gaps = np.sort(sample.gaps[:, pair.vehicle - 1])
        level = TOUCHING if gaps[ENOUGH_COLLISIONS] < TOUCHING else gaps[count]
        # Many runs may share a gap that chance does not move, such as that at a standstill.
        if len(lower := gaps[gaps < min(level, pair.level) - 1e-3]) and level > TOUCHING:
            level = lower[-1]
        pair.is_descending = TOUCHING < level < STALLED * pair.level
        pair.level = max(min(pair.level, level), TOUCHING)

    def _learn(self, pair: _Pair, sample: Sample) -> None:
        """Fit the pair's tilts to the runs that reach its level."""
        gaps, size = sample.gaps[:, pair.vehicle - 1], self.chances.size
        if pair.level == TOUCHING:
            pair.history.append(estimate(sample.log_weights, gaps < TOUCHING, size))
        if not (is_elite := gaps[sample.kept] <= pair.level).any():
            return
        runs = sample.kept[is_elite]
        elite = Elite(sample.codes[is_elite], sample.log_weights[runs], self._groups + runs // size)
        pair.heaviest = elite.codes[np.argsort(-elite.log_weights, kind="stable")[:2]]
        pair.elites = [*(pair.elites[-3:] if pair.is_steady(30) else []), elite]
        elite = Elite(*map(np.concatenate, zip(*pair.elites, strict=True)))
        pair.mixture = fit(self.chances, pair.vehicle, elite, pair.mixture, self._random)

    def _mixture(
        self, pairs: list[_Pair], shares: Floats, variations: int, is_final: bool = False
    ) -> Mixture:
        parts = [(self._true_law, TRUE_LAW * shares.sum())]
        for pair, share in zip(pairs, shares, strict=True):
            varied = pair.explorer.variations(pair.mixture, variations, pair.heaviest)
            parts += [(pair.mixture, (1 - VARIATIONS) * share), (varied, VARIATIONS * share)]
            if pair.stretches and (is_final or not pair.is_descending):
                parts.append((pair.stretches, STRETCHES * share))
        return Mixture.of(parts)

    def _sample(self, mixture: Mixture, runs: float, learning: list[_Pair]) -> Sample:
        levels = np.full(len(self._pairs), -inf)
        levels[[pair.vehicle - 1 for pair in learning]] = [pair.level for pair in learning]
        numbers = range(self._groups, self._groups + ceil(runs / self.chances.size))
        self._groups = numbers.stop
        parts = (numbers[n : n + self._per_task] for n in range(0, len(numbers), self._per_task))
        jobs = [partial(tasks.sample, mixture=mixture, numbers=it, levels=levels) for it in parts]
        sample = Sample.of(self._pool.map(self.chances, jobs))
        for pair, gap in zip(self._pairs, sample.gaps.min(axis=0), strict=True):
            pair.has_collided |= bool(gap < TOUCHING)
        return sample

    def _conclude(self, progress: Progress) -> tuple[Answer, list[Answer], float]:
        """The first attempt only refines the tilts. Each later one starts its count afresh."""
        if not (pairs := [pair for pair in self._pairs if pair.has_collided]):
            return (
                Answer("no collision found"),
                [Answer("no collision found")] * len(self._pairs),
                0,
            )
        failed: list[tuple[float, int]] = []
        for attempt in range(ATTEMPTS):
            guesses = np.array([pair.guess for pair in pairs]) + 1e-300
            matters = self._each_pair | (guesses > NEGLIGIBLE * guesses.max())
            shares = 2 * guesses / guesses.sum() + np.where(matters, 1, 0.2)
            mixture = self._mixture(pairs, shares, variations=42, is_final=True)
            runs = STAGE * self._effort * (1 + matters.sum()) * max(attempt, 1)
            sample = self._sample(mixture, runs, pairs)
            for stage in range(1, MOST_STAGES if attempt else 0):
                progress((attempt + stage / MOST_STAGES) / ATTEMPTS)
                if self._is_precise(sample, pairs):
                    break
                sample = Sample.of([sample, self._sample(mixture, runs, pairs)])
            string, answers, guess = self._answers(sample, failed)
            is_answered = string.probability or string.upper_bound
            is_open = self._each_pair and Answer("not converged") in answers
            is_open &= self._groups * self.chances.size < FEW_RUNS
            if attempt == ATTEMPTS - 1 or (attempt and is_answered and not is_open):
                break
            failed += [(guess, len(sample.gaps))] * bool(attempt)
            for pair in pairs:
                self._learn(pair, sample)
            pairs = [pair for pair in self._pairs if pair.has_collided]
        return string, answers, guess

    def _estimates(self, sample: Sample) -> list[Estimate]:
        """The string's, and then each pair's."""
        hits = sample.gaps < TOUCHING
        columns = np.c_[hits.any(axis=1), hits].T
        return [estimate(sample.log_weights, it, self.chances.size) for it in columns]

    def _is_precise(self, sample: Sample, pairs: list[_Pair]) -> bool:
        string, *own = self._estimates(sample)
        wanted = [own[pair.vehicle - 1] for pair in pairs if self._each_pair and pair.history]
        # A pair that is far from an answer would not get one from a few more runs.
        is_near = (PAIR_ERROR < it.error < 2.5 * PAIR_ERROR for it in wanted)
        goes_on = any(is_near) and self._groups * self.chances.size < MANY_RUNS
        return string.is_established and string.error <= self._error and not goes_on

    def _answers(
        self, sample: Sample, failed: list[tuple[float, int]]
    ) -> tuple[Answer, list[Answer], float]:
        """`failed` has the value and the runs of each attempt that was given up."""
        string, *own = self._estimates(sample)
        answers, doubt = [], 0.0
        for pair, found in zip(self._pairs, own, strict=True):
            if not pair.has_collided:
                answers.append(Answer("no collision found"))
            elif pair.level > TOUCHING:
                is_near = sample.gaps[:, pair.vehicle - 1] <= pair.level
                near = estimate(sample.log_weights, is_near, self.chances.size)
                bound = near.high if near.is_established and near.high >= pair.floor else None
                answers.append(Answer("not converged", upper_bound=bound))
                doubt += bound or max(_doubt([near, found]), pair.floor)
            elif found.is_established and found.high >= pair.floor:
                answers.append(Answer("estimated", found.value, (found.low, found.high)))
            else:
                answers.append(Answer("not converged"))
                doubt += max(_doubt([found, *pair.history[-2:]]), pair.floor)
        values, counts = np.array([(string.value, len(sample.gaps)), *failed]).T
        high = min(max(string.high, float(values @ counts / counts.sum())) + doubt, 1.0)
        if string.high < sum(pair.floor for pair in self._pairs):
            return Answer("not converged"), answers, string.value
        if string.is_established and high <= WIDEST * string.low:
            return Answer("estimated", string.value, (string.low, high)), answers, string.value
        bound = None
        if Answer("not converged") not in answers:
            bound = sum(it.interval[1] if it.interval else it.upper_bound or 0 for it in answers)
        return Answer("not converged", upper_bound=bound and min(bound, 1.0)), answers, string.value


def _doubt(estimates: list[Estimate]) -> float:
    """What a pair with no answer of its own might add to the string's chance."""
    value = max(it.value for it in estimates)
    return value * (2 if max(it.effective for it in estimates) >= 10 else 30) if value else 1.0


def _allowing_for(cut_off: float, answer: Answer) -> Answer:
    """Cars beyond the furthest draws, which have this chance, may all collide."""
    if not answer.interval:
        bound = answer.upper_bound
        return answer._replace(upper_bound=bound and min(bound + cut_off, 1.0))
    low, high = answer.interval[0], min(answer.interval[1] + cut_off, 1.0)
    if cut_off and high > WIDEST * low:
        return Answer("not converged", upper_bound=high)
    return answer._replace(interval=(low, high))


def _certain(collides: bool) -> Answer:
    """Where nothing is random."""
    return (
        Answer("estimated", 1.0, (1.0, 1.0))
        if collides
        else Answer("no collision found", 0.0, (0.0, 0.0))
    )
