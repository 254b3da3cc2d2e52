"""Estimates the string's and each pair's chance of a collision, and decides what is established.

After the `search`, fresh runs come from one fixed mixture of all pairs' tilts and the true law. The
mean weight of the colliding runs is the estimate. A number that fails a check is not given.

TOUCHING is the gap below which cars have collided, and TRUE_LAW the share of untilted runs. A
pair's `history` has its estimates from the search, and its `lower_bound` is the exact chance of
some of its collisions. `run_on` says how long runs go on past their end, and whether they settle.
`effort` scales the number of runs, `effective` is an effective sample size, and `cut_off` bounds
the chance of car parameters too extreme to be drawn. An `allowance` is added to an upper end.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from network.units import SECOND, Floats
from nodes.vehicle.extremes import TOUCHING
from orchestrator.progress import Progress, part_of
from orchestrator.risks.intervals import Estimate, estimate
from orchestrator.risks.pool import Pool
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.search import NEGLIGIBLE, TRUE_LAW, Pair, Search
from orchestrator.risks.tasks import Sample
from orchestrator.risks.tilts import Mixture

STAGE, MOST_STAGES = 1600, 5
"""An attempt adds so many runs for each pair at a time, up to so many times."""
ATTEMPTS = 3
"""The first only refines the tilts. Each later one starts its count afresh."""
PAIR_ERROR, SLOW_ERROR = 0.1, 0.07
"""The relative standard errors to aim for: of a pair, and of the string if its runs are slow."""
MANY_RUNS = 85_000
"""After so many runs, an attempt no longer goes on for the sake of a single pair."""
WIDEST = 10
"""An interval whose ends are further apart than this factor is no answer."""
UNCONVERGED_FACTOR = 30
"""An upper end allows for so many times an estimate that rests on only a few runs."""

Status = Literal["estimated", "collides without loss", "no collision found", "not converged"]


class Answer(NamedTuple):
    """The chance of a collision in the string or in one pair. What was not established is None."""

    status: Status
    probability: float | None = None
    interval: tuple[float, float] | None = None
    upper_bound: float | None = None
    """Given only where there is no interval."""

    @property
    def upper_end(self) -> float | None:
        """The interval's upper end, or else the upper bound."""
        return self.interval[1] if self.interval else self.upper_bound


NONE_FOUND, NOT_CONVERGED = Answer("no collision found"), Answer("not converged")


@dataclass(frozen=True)
class Assessment:
    """All that was learnt of a scenario at one headway, and with one model of its losses."""

    sampler: Sampler
    string: Answer
    pairs: list[Answer]
    rough_chance: float
    """The string's estimate, whether established or not."""
    runs: int
    gaps_without_loss: Floats
    gaps_all_lost: Floats
    """The least gap of each pair, in m, with the cars' random keys at their medians."""
    likeliest: tuple[int, Mixture] | None
    """The follower that collides most often, and the tilts that make it collide."""
    unsettled_after: float | None
    """If some run neither collided nor settled: the seconds for which it went on past its end."""


def assess(
    sampler: Sampler,
    pool: Pool,
    error: float,
    each_pair: bool,
    progress: Progress,
    is_thorough: bool = True,
) -> Assessment:
    """Aim for a relative standard `error` for the string; with `each_pair`, refine pairs too."""
    search = Search(sampler, pool, is_thorough)
    sampler, pairs, unseen = search.sampler, search.pairs, 0.0
    if sampler.is_random:
        search.run(each_pair, part_of(progress, 0, 0.5))
    is_unsettled = search.run_on.is_unsettled
    if is_unsettled[0]:
        answers, rough = [NOT_CONVERGED] * (len(pairs) + 1), 0.0
    elif not sampler.is_random:
        collides = [pair.has_collided for pair in pairs]
        answers, rough = [_certain(it) for it in (any(collides), *collides)], float(any(collides))
    elif any(pair.has_collided for pair in pairs):
        estimator = _Estimator(search, max(error, SLOW_ERROR * search.is_slow), each_pair)
        answers, rough, groups = estimator.conclude(part_of(progress, 0.5, 0.5))
        if sampler.has_untilted_packets:
            # Only untilted runs test those packets. The rule of three bounds what they missed.
            unseen = 3 / (TRUE_LAW * groups)
    else:
        answers, rough = [NONE_FOUND] * (len(pairs) + 1), 0.0
    no_loss, all_lost = search.gaps_without_loss, search.gaps_all_lost
    for n, gap in enumerate([no_loss.min(), *no_loss]):
        if is_unsettled[n]:
            answers[n] = NOT_CONVERGED
        answers[n] = _widened(answers[n], sampler.cut_off(n or None) + unseen)
        if gap < TOUCHING and answers[n].probability:
            answers[n] = answers[n]._replace(status="collides without loss")
    worst = max(pairs, key=lambda pair: (pair.rough_chance, pair.has_collided))
    likeliest = (worst.vehicle, worst.mixture) if rough else None
    unsettled_after = search.run_on.time / SECOND if is_unsettled[0] else None
    progress(1.0)
    return Assessment(
        sampler,
        answers[0],
        answers[1:],
        rough,
        search.runs,
        no_loss,
        all_lost,
        likeliest,
        unsettled_after,
    )


class _Estimator:
    def __init__(self, search: Search, error: float, each_pair: bool) -> None:
        self._search, self._error, self._each_pair = search, error, each_pair
        self._size = search.sampler.group_size
        self._failed: list[tuple[float, int]] = []
        """The string's estimate and the number of runs, for each attempt that was given up."""
        self._retried: dict[int, Estimate] = {}
        """By vehicle: the estimate from an attempt for the unanswered pairs alone."""

    def conclude(self, progress: Progress) -> tuple[list[Answer], float, int]:
        """The string's answer and each pair's, the string's estimate, and the groups behind it."""
        search = self._search
        for attempt in range(ATTEMPTS):
            pairs = [pair for pair in search.pairs if pair.has_collided]
            chances = np.array([pair.rough_chance for pair in pairs]) + 1e-300
            matters = self._each_pair | (chances > NEGLIGIBLE * chances.max())
            shares = 2 * chances / chances.sum() + np.where(matters, 1, 0.2)
            mixture = search.mixture(pairs, shares, is_final=True)
            runs = STAGE * search.effort * (1 + matters.sum()) * max(attempt, 1)
            sample = search.sample(mixture, runs, pairs)
            for stage in range(1, MOST_STAGES if attempt else 0):
                progress((attempt + stage / MOST_STAGES) / ATTEMPTS)
                if self._is_precise(sample, pairs):
                    break
                sample = Sample.of([sample, search.sample(mixture, runs, pairs)])
            string, value = self._answers(sample)[0], self._estimates(sample)[0].value
            if attempt == ATTEMPTS - 1 or (attempt and (string.probability or string.upper_bound)):
                break
            if attempt:
                self._failed.append((value, len(sample.gaps)))
            for pair in pairs:
                search.refit(pair, sample)
        if self._each_pair and string.probability:
            self._retry_pairs(sample)
        return self._answers(sample), value, len(sample.gaps) // self._size

    def _retry_pairs(self, failed: Sample) -> None:
        """Give the pairs that have no answer an attempt in which all runs are tilted for them."""
        search, answers, before = self._search, self._answers(failed), self._estimates(failed)
        pairs = [it for it in search.pairs if answers[it.vehicle] == NOT_CONVERGED and it.history]
        if not pairs:
            return
        for pair in pairs:
            search.refit(pair, failed)
        mixture = search.mixture(pairs, np.ones(len(pairs)), is_final=True)
        stages, runs = [], 2 * STAGE * search.effort * len(pairs)
        for _ in range(MOST_STAGES - 1):
            stages.append(search.sample(mixture, runs, []))
            found = self._estimates(Sample.of(stages))
            if all(found[pair.vehicle].error <= PAIR_ERROR for pair in pairs):
                break
        for n in (pair.vehicle for pair in pairs):
            # The first attempt may have failed for a large weight, which must not be forgotten.
            high = max(found[n].high, (found[n].value + before[n].value) / 2)
            self._retried[n] = found[n]._replace(high=high)

    def _estimates(self, sample: Sample) -> list[Estimate]:
        """The string's estimate, and then each pair's."""
        hits = sample.gaps < TOUCHING
        columns = np.c_[hits.any(axis=1), hits].T
        return [estimate(sample.log_weights, it, self._size) for it in columns]

    def _is_precise(self, sample: Sample, pairs: list[Pair]) -> bool:
        string, *own = self._estimates(sample)
        wanted = [own[pair.vehicle - 1] for pair in pairs if self._each_pair and pair.history]
        # A pair that is far from an answer would not get one from a few more runs.
        is_near = (PAIR_ERROR < it.error < 2.5 * PAIR_ERROR for it in wanted)
        goes_on = any(is_near) and self._search.groups * self._size < MANY_RUNS
        return string.is_established and string.error <= self._error and not goes_on

    def _answers(self, sample: Sample) -> list[Answer]:
        """The string's answer, and then each pair's."""
        pairs, (string, *own) = self._search.pairs, self._estimates(sample)
        judged = [self._pair_answer(pair, own[pair.vehicle - 1], sample) for pair in pairs]
        answers, allowance = [it for it, _ in judged], sum(it for _, it in judged)
        values, counts = np.array([(string.value, len(sample.gaps)), *self._failed]).T
        high = min(max(string.high, float(values @ counts / counts.sum())) + allowance, 1.0)
        if string.high < sum(pair.lower_bound for pair in pairs):
            return [NOT_CONVERGED, *answers]
        if string.is_established and high <= WIDEST * string.low:
            return [Answer("estimated", string.value, (string.low, high)), *answers]
        bound = None
        if NOT_CONVERGED not in answers:
            bound = sum(it.upper_end or 0 for it in answers)
        return [Answer("not converged", upper_bound=bound and min(bound, 1.0)), *answers]

    def _pair_answer(self, pair: Pair, found: Estimate, sample: Sample) -> tuple[Answer, float]:
        """The pair's answer, and how much of its chance the string's estimate may have missed."""
        if not pair.has_collided:
            return NONE_FOUND, 0.0
        if pair.level > TOUCHING:  # the chance of coming so near bounds that of colliding
            is_near = sample.gaps[:, pair.vehicle - 1] <= pair.level
            near = estimate(sample.log_weights, is_near, self._size)
            if near.is_established and near.high >= pair.lower_bound:
                return Answer("not converged", upper_bound=near.high), near.high
            return NOT_CONVERGED, max(_allowance([near, found]), pair.lower_bound)
        last = self._retried.get(pair.vehicle, found)
        if last.is_established and pair.lower_bound <= last.high <= WIDEST * last.low:
            missed = 0.0 if last is found else last.high
            return Answer("estimated", last.value, (last.low, last.high)), missed
        return NOT_CONVERGED, max(_allowance([found, last, *pair.history[-2:]]), pair.lower_bound)


def _allowance(estimates: list[Estimate]) -> float:
    """A generous multiple of estimates that were not established."""
    value = max(it.value for it in estimates)
    return (
        value * (2 if max(it.effective for it in estimates) >= 10 else UNCONVERGED_FACTOR)
        if value
        else 1.0
    )


def _widened(answer: Answer, unseen: float) -> Answer:
    """Add to the upper end the chance of cases that were not sampled, which may all collide."""
    if not answer.interval:
        bound = answer.upper_bound
        return answer._replace(upper_bound=bound and min(bound + unseen, 1.0))
    low, high = answer.interval[0], min(answer.interval[1] + unseen, 1.0)
    if unseen and high > WIDEST * low:
        return Answer("not converged", upper_bound=high)
    return answer._replace(interval=(low, high))


def _certain(collides: bool) -> Answer:
    """The answer where nothing is random."""
    chance = float(collides)
    return Answer("estimated" if collides else "no collision found", chance, (chance, chance))
