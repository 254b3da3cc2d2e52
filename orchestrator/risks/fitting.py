"""Fits a mixture of tilts to weighted runs: one step of the cross-entropy method.

The mixture is fitted by expectation–maximisation (EM), from clusters of the runs.
A variable is tilted only if the runs show clearly that it matters. Each needless tilt would add to
the variance of the weights, and a run has thousands of variables.
A gain here is one in log-likelihood.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from network.units import Floats, Integers
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.tilts import (
    DID_NOT_HAPPEN,
    HAPPENED,
    MAX_TILT,
    DrawnBins,
    Mixture,
    Tilts,
    log_sum_exp,
)

MOST_RUNS = 900
"""More runs than this are thinned, with chances in proportion to their weights."""
LEAST_EFFECTIVE_SIZE, LEAST_SHARE = 25, 0.12
"""Weights that leave fewer effective runs, or a smaller share, are raised to a power below 1."""
RUNS_PER_LAW, MOST_LAWS, EM_STEPS = 16, 12, 3
GAIN_FOR_NEW_TILT, GAIN_FOR_KNOWN_TILT, GAIN_FOR_SEPARATE_TILT = 4.5, 1.5, 2.5
"""The gain in log-likelihood that justifies tilting a variable, tilting one that was tilted before,
and giving one law of the mixture another tilt than the rest."""
EXTRA_GAIN_IF_CONTINUOUS = 1.5
"""The further gain asked of a continuous variable, which has more tilts than a binary one."""
PRIOR_RUNS = 0.25
"""Each fit adds so many runs of the true law."""


class Elite(NamedTuple):
    """The runs in which a pair's gap fell to the search's level, and the group of each."""

    drawn_bins: DrawnBins
    log_weights: Floats
    groups: Integers


def effective_size_of(weights: Floats) -> float:
    """The number of equal weights whose mean would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def fit(
    sampler: Sampler, vehicle: int, elite: Elite, before: Mixture, random: Generator
) -> Mixture:
    """The new mixture for `vehicle` and the car ahead. `before` is the one that it replaces."""
    variables, weights = sampler.variables, _tempered(elite.log_weights)
    if len(weights) > MOST_RUNS:
        floor = 1 / MOST_RUNS
        kept = random.random(len(weights)) * floor < weights
        elite = Elite(elite.drawn_bins[kept], elite.log_weights[kept], elite.groups[kept])
        weights = np.maximum(weights[kept], floor)
    was_tilted = before.tilts.any(axis=0)
    extra = np.where(variables.is_binary, 0, EXTRA_GAIN_IF_CONTINUOUS)
    [pooled] = _fits(
        sampler, elite, np.flatnonzero(sampler.first_vehicle_affected <= vehicle), weights[None]
    )
    threshold = np.where(was_tilted, GAIN_FOR_KNOWN_TILT, GAIN_FOR_NEW_TILT) + extra
    common = np.where(pooled.gain > threshold, pooled.tilts, 0)
    whole = Mixture.even([_filled_from_other_state(sampler, common, pooled.counts)])
    count = min(int(effective_size_of(weights) / RUNS_PER_LAW) + 1, MOST_LAWS)
    if count == 1 or not common.any():
        return whole

    candidates = np.flatnonzero((pooled.gain > 1 + extra) | was_tilted)
    matters = np.flatnonzero(common)
    scales = np.where(variables.is_binary[matters], 1, 0.4)
    points = variables.scores(elite.drawn_bins, matters) * scales
    membership = _clusters(points, weights, count, random)
    threshold = np.where(common, GAIN_FOR_SEPARATE_TILT, GAIN_FOR_NEW_TILT)
    for _ in range(EM_STEPS):
        membership = membership[membership @ weights > 1e-3 * weights.sum()]
        shares, laws = membership @ weights, []
        for law_fit in _fits(sampler, elite, candidates, membership * weights, common):
            gains = (
                np.zeros(len(common)),
                law_fit.common_gain + 0.5,
                law_fit.gain - threshold - extra,
            )
            law = np.choose(np.argmax(gains, axis=0), (0 * common, common, law_fit.tilts))
            laws.append(_filled_from_other_state(sampler, law, law_fit.counts))
        logs = variables.log_ratios(elite.drawn_bins, np.array(laws)) + np.log(shares)
        membership = np.exp(logs - log_sum_exp(logs)[:, None]).T
    # The root gives the rarer ways to collide more than their share, in case that is too low.
    return Mixture.of([(Mixture(np.array(laws), np.sqrt(shares)), 0.85), (whole, 0.15)])


def _tempered(log_weights: Floats) -> Floats:
    """The weights, flattened until enough runs count, and scaled to a sum of 1."""
    wanted = max(min(LEAST_EFFECTIVE_SIZE, len(log_weights) / 3), LEAST_SHARE * len(log_weights))
    for power in 0.85 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_size_of(weights) >= wanted:
            break
    return np.asarray(weights / weights.sum())


def _filled_from_other_state(sampler: Sampler, tilts: Tilts, counts: Floats) -> Tilts:
    """A variable that the runs hardly used takes the tilt that it has in the other state.

    A packet's loss has two variables: one is used after an arrival, and the other after a loss.
    """
    return np.where((counts < 2) & (tilts == 0), tilts[sampler.in_other_state], tilts)


class _Fit(NamedTuple):
    """By variable: its best tilt, and the gains in log-likelihood over the true law of that tilt
    and of the one that was fitted to all runs together."""

    tilts: Tilts
    gain: Floats
    common_gain: Floats
    counts: Floats
    """The effective number of runs that used the variable."""


def _fits(
    sampler: Sampler,
    elite: Elite,
    candidates: Integers,
    weights: Floats,
    common: Tilts | None = None,
) -> list[_Fit]:
    """The likeliest tilts of the candidate variables, for each row of weights."""
    variables, shape = sampler.variables, (len(weights), len(sampler.variables))
    tilts, gain, common_gain = np.zeros(shape, np.int16), np.zeros(shape), np.zeros(shape)
    counts, groups = np.full(shape, np.inf), np.unique(elite.groups, return_inverse=True)[1]
    of_groups = np.c_[
        [effective_size_of(np.bincount(groups, row).astype(float)) for row in weights]
    ]
    weights = weights / weights.max(axis=1, keepdims=True)
    for family_index in np.unique(variables.family_indices[candidates]):
        family = variables.families[family_index]
        members = candidates[variables.family_indices[candidates] == family_index]
        drawn_bins, bins = elite.drawn_bins[:, members], len(family.scores)
        if family.is_binary:
            histogram = np.stack(
                [weights @ (drawn_bins == drawn_bin) for drawn_bin in (DID_NOT_HAPPEN, HAPPENED)],
                axis=-1,
            )
        else:
            indices = (drawn_bins + bins * np.arange(len(members))).ravel()
            sums = [
                np.bincount(indices, it.repeat(len(members)), bins * len(members)) for it in weights
            ]
            histogram = np.reshape(sums, (len(weights), len(members), bins))[..., 1:]
        total = np.maximum(histogram.sum(axis=-1), 1e-100)
        # A variable that only runs of next to no weight use is as good as unseen.
        count = np.minimum(total**2 / np.maximum(weights**2 @ (drawn_bins > 0), 1e-200), 4 * total)
        count = counts[:, members] = np.minimum(
            count, np.where(sampler.is_shared_by_group[members], of_groups, np.inf)
        )
        histogram = histogram * (count / total)[..., None] + PRIOR_RUNS * family.true_chances
        gains = histogram @ family.log_ratios[:, 1:].T
        gain[:, members] = gains.max(axis=-1)
        tilts[:, members] = np.where(gain[:, members] > 0, gains.argmax(axis=-1) - MAX_TILT, 0)
        if common is not None:
            common_gain[:, members] = gains[:, np.arange(len(members)), common[members] + MAX_TILT]
    return list(map(_Fit, tilts, gain, common_gain, counts))


def _clusters(points: Floats, weights: Floats, count: int, random: Generator) -> Floats:
    """By cluster and run, 1 if it belongs there. The centres are runs, as in k-means++."""
    distances = list[Floats]()
    for _ in range(count):
        odds = weights * (np.min(distances, axis=0) + 1e-9 if distances else 1)
        centre = points[random.choice(len(points), p=odds / odds.sum())]
        distances.append(((points - centre) ** 2).sum(axis=1))
    return np.asarray(np.argmin(distances, axis=0) == np.arange(count)[:, None], float)
