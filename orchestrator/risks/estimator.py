"""Estimates the string's and each pair's chance of a collision, and decides what is established.

After the `search`, fresh runs come from one fixed mixture of all pairs' tilts and the true law. The
mean weight of the colliding runs is the estimate. A number that fails a check is not given.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from network.units import SECOND, Floats
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.progress import Progress, part_of
from orchestrator.risks.intervals import Estimate, estimate
from orchestrator.risks.pool import Pool
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.search import NEGLIGIBLE_SHARE, TRUE_LAW_SHARE, PairSearch, Search
from orchestrator.risks.tasks import Sample
from orchestrator.risks.tilts import Mixture

RUNS_PER_STAGE, MOST_STAGES = 1600, 5
"""An attempt adds so many runs for each pair at a time, up to so many times."""
ATTEMPTS = 3
"""The first only refines the tilts. Each later one starts its count afresh."""
PAIR_RELATIVE_ERROR, SLOW_RELATIVE_ERROR = 0.1, 0.07
"""The relative standard errors to aim for: of a pair, and of the string if its runs are slow."""
MANY_RUNS = 85_000
"""After so many runs, an attempt no longer goes on for the sake of a single pair."""
WIDEST_INTERVAL_RATIO = 10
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
    raw_estimate: float
    """The string's estimate, whether established or not."""
    runs: int
    gaps_without_loss: Floats
    gaps_all_lost: Floats
    """These two have each pair's least gap, in m, with the cars' parameters at their medians."""
    likeliest_collision: tuple[int, Mixture] | None
    """The follower that collides most often, and the tilts that make it collide."""
    unsettled_after: float | None
    """If some run neither collided nor settled: the seconds for which it went on past its end."""
    has_near_miss: bool
    """Whether a pair that did not collide came so near that a run not tried may well collide."""


def assess(
    sampler: Sampler,
    pool: Pool,
    relative_error: float,
    each_pair: bool,
    progress: Progress,
    is_thorough: bool = True,
) -> Assessment:
    """Aim for this relative standard error for the string; with `each_pair`, refine pairs too."""
    search = Search(sampler, pool, is_thorough)
    sampler, pairs, unsampled_chance = search.sampler, search.pairs, 0.0
    if sampler.is_random:
        search.run(each_pair, part_of(progress, 0, 0.5))
    is_unsettled = search.settling.is_unsettled
    if is_unsettled[0]:
        answers, raw_estimate = [NOT_CONVERGED] * (len(pairs) + 1), 0.0
    elif not sampler.is_random:
        collides = [pair.has_collided for pair in pairs]
        answers = [_certain(it) for it in (any(collides), *collides)]
        raw_estimate = float(any(collides))
    elif any(pair.has_collided for pair in pairs):
        estimator = _Estimator(
            search, max(relative_error, SLOW_RELATIVE_ERROR if search.is_slow else 0), each_pair
        )
        answers, raw_estimate, groups = estimator.conclude(part_of(progress, 0.5, 0.5))
        if sampler.has_untilted_packets:
            # Only untilted runs test those packets. The rule of three bounds what they missed.
            unsampled_chance = 3 / (TRUE_LAW_SHARE * groups)
    else:
        answers, raw_estimate = [NONE_FOUND] * (len(pairs) + 1), 0.0
    no_loss, all_lost = search.gaps_without_loss, search.gaps_all_lost
    for n, gap in enumerate([no_loss.min(), *no_loss]):
        if is_unsettled[n]:
            answers[n] = NOT_CONVERGED
        answers[n] = _widened(answers[n], sampler.undrawn_tail_chance(n or None) + unsampled_chance)
        if gap < COLLISION_GAP and answers[n].probability:
            answers[n] = answers[n]._replace(status="collides without loss")
    worst = max(pairs, key=lambda pair: (pair.raw_estimate, pair.has_collided))
    likeliest_collision = (worst.vehicle, worst.mixture) if raw_estimate else None
    unsettled_after = search.settling.time / SECOND if is_unsettled[0] else None
    progress(1.0)
    return Assessment(
        sampler,
        answers[0],
        answers[1:],
        raw_estimate,
        search.runs,
        no_loss,
        all_lost,
        likeliest_collision,
        unsettled_after,
        any(pair.has_near_miss and not pair.has_collided for pair in pairs),
    )


class _Estimator:
    def __init__(self, search: Search, relative_error: float, each_pair: bool) -> None:
        self._search, self._relative_error, self._each_pair = search, relative_error, each_pair
        self._group_size = search.sampler.group_size
        self._failed_attempts: list[tuple[float, int]] = []
        """The string's estimate and the number of runs, for each attempt that was given up."""
        self._retried: dict[int, Estimate] = {}
        """By vehicle: the estimate from an attempt for the unanswered pairs alone."""

    def conclude(self, progress: Progress) -> tuple[list[Answer], float, int]:
        """The string's answer and each pair's, the string's estimate, and the groups behind it."""
        search = self._search
        for attempt in range(ATTEMPTS):
            pairs = [pair for pair in search.pairs if pair.has_collided]
            chances = np.array([pair.raw_estimate for pair in pairs]) + 1e-300
            matters = self._each_pair | (chances > NEGLIGIBLE_SHARE * chances.max())
            shares = 2 * chances / chances.sum() + np.where(matters, 1, 0.2)
            mixture = search.mixture(pairs, shares, is_final=True)
            runs = RUNS_PER_STAGE * search.run_multiplier * (1 + matters.sum()) * max(attempt, 1)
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
                self._failed_attempts.append((value, len(sample.gaps)))
            for pair in pairs:
                search.refit(pair, sample)
        if self._each_pair and string.probability:
            self._retry_pairs(sample)
        return self._answers(sample), value, len(sample.gaps) // self._group_size

    def _retry_pairs(self, failed: Sample) -> None:
        """Give the pairs that have no answer an attempt in which all runs are tilted for them."""
        search, answers, before = self._search, self._answers(failed), self._estimates(failed)
        pairs = [
            it for it in search.pairs if answers[it.vehicle] == NOT_CONVERGED and it.round_estimates
        ]
        if not pairs:
            return
        for pair in pairs:
            search.refit(pair, failed)
        mixture = search.mixture(pairs, np.ones(len(pairs)), is_final=True)
        stages, runs = [], 2 * RUNS_PER_STAGE * search.run_multiplier * len(pairs)
        for _ in range(MOST_STAGES - 1):
            stages.append(search.sample(mixture, runs, []))
            estimates = self._estimates(Sample.of(stages))
            if all(estimates[pair.vehicle].relative_error <= PAIR_RELATIVE_ERROR for pair in pairs):
                break
        for n in (pair.vehicle for pair in pairs):
            # The first attempt may have failed for a large weight, which must not be forgotten.
            high = max(estimates[n].high, (estimates[n].value + before[n].value) / 2)
            self._retried[n] = estimates[n]._replace(high=high)

    def _estimates(self, sample: Sample) -> list[Estimate]:
        """The string's estimate, and then each pair's."""
        hits = sample.gaps < COLLISION_GAP
        columns = np.c_[hits.any(axis=1), hits].T
        return [estimate(sample.log_weights, it, self._group_size) for it in columns]

    def _is_precise(self, sample: Sample, pairs: list[PairSearch]) -> bool:
        string, *by_pair = self._estimates(sample)
        wanted = [
            by_pair[pair.vehicle - 1] for pair in pairs if self._each_pair and pair.round_estimates
        ]
        # A pair that is far from an answer would not get one from a few more runs.
        is_near = (
            PAIR_RELATIVE_ERROR < it.relative_error < 2.5 * PAIR_RELATIVE_ERROR for it in wanted
        )
        goes_on = any(is_near) and self._search.groups_drawn * self._group_size < MANY_RUNS
        return (
            string.is_established and string.relative_error <= self._relative_error and not goes_on
        )

    def _answers(self, sample: Sample) -> list[Answer]:
        """The string's answer, and then each pair's."""
        pairs, (string, *by_pair) = self._search.pairs, self._estimates(sample)
        judged = [self._pair_answer(pair, by_pair[pair.vehicle - 1], sample) for pair in pairs]
        answers, missed_chance = [it for it, _ in judged], sum(it for _, it in judged)
        values, counts = np.array([(string.value, len(sample.gaps)), *self._failed_attempts]).T
        high = min(max(string.high, float(values @ counts / counts.sum())) + missed_chance, 1.0)
        if string.high < sum(pair.exact_lower_bound for pair in pairs):
            return [NOT_CONVERGED, *answers]
        if string.is_established and high <= WIDEST_INTERVAL_RATIO * string.low:
            return [Answer("estimated", string.value, (string.low, high)), *answers]
        bound = None
        if NOT_CONVERGED not in answers:
            bound = sum(it.upper_end or 0 for it in answers)
        return [Answer("not converged", upper_bound=bound and min(bound, 1.0)), *answers]

    def _pair_answer(
        self, pair: PairSearch, first: Estimate, sample: Sample
    ) -> tuple[Answer, float]:
        """The pair's answer, and how much of its chance the string's estimate may have missed."""
        if not pair.has_collided:
            return NONE_FOUND, 0.0
        if pair.level > COLLISION_GAP:  # the chance of coming so near bounds that of colliding
            is_near = sample.gaps[:, pair.vehicle - 1] <= pair.level
            near = estimate(sample.log_weights, is_near, self._group_size)
            if near.is_established and near.high >= pair.exact_lower_bound:
                return Answer("not converged", upper_bound=near.high), near.high
            return NOT_CONVERGED, max(_generous_bound([near, first]), pair.exact_lower_bound)
        last = self._retried.get(pair.vehicle, first)
        if (
            last.is_established
            and pair.exact_lower_bound <= last.high <= WIDEST_INTERVAL_RATIO * last.low
        ):
            missed = 0.0 if last is first else last.high
            return Answer("estimated", last.value, (last.low, last.high)), missed
        bound = _generous_bound([first, last, *pair.round_estimates[-2:]])
        return NOT_CONVERGED, max(bound, pair.exact_lower_bound)


def _generous_bound(estimates: list[Estimate]) -> float:
    """A generous multiple of estimates that were not established."""
    value = max(it.value for it in estimates)
    factor = 2 if max(it.effective_size for it in estimates) >= 10 else UNCONVERGED_FACTOR
    return value * factor if value else 1.0


def _widened(answer: Answer, unsampled_chance: float) -> Answer:
    """Add to the upper end the chance of cases that were not sampled, which may all collide."""
    if not answer.interval:
        bound = answer.upper_bound
        return answer._replace(upper_bound=bound and min(bound + unsampled_chance, 1.0))
    low, high = answer.interval[0], min(answer.interval[1] + unsampled_chance, 1.0)
    if unsampled_chance and high > WIDEST_INTERVAL_RATIO * low:
        return Answer("not converged", upper_bound=high)
    return answer._replace(interval=(low, high))


def _certain(collides: bool) -> Answer:
    """The answer where nothing is random."""
    chance = float(collides)
    return Answer("estimated" if collides else "no collision found", chance, (chance, chance))
