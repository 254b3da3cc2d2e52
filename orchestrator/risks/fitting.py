"""Fits a mixture of tilts to weighted runs: one step of the cross-entropy method.

The mixture is fitted by expectation–maximisation (EM), from clusters of the runs.
A variable is tilted only if the runs show clearly that it matters. Each needless tilt would add to
the variance of the weights, and a run has thousands of variables.
A variable's values fall in bins. Its code in a run is one more than its bin, or 0 if unused. Its
family is its law with all its tilts, which are numbered in steps from −STEPS to STEPS, 0 being no
tilt. A `gain` here is one in log-likelihood.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from network.units import Floats, Integers
from orchestrator.risks.sampler import Sampler
from orchestrator.risks.tilts import STEPS, Codes, Mixture, Tilts, log_sum_exp

MOST_RUNS = 900
"""More runs than this are thinned, with chances in proportion to their weights."""
LEAST_EFFECTIVE, LEAST_SHARE = 25, 0.12
"""Weights that leave fewer effective runs, or a smaller share, are raised to a power below 1."""
RUNS_PER_LAW, MOST_LAWS, EM_STEPS = 16, 12, 3
NEW_TILT, KNOWN_TILT, OWN_TILT = 4.5, 1.5, 2.5
"""The gain in log-likelihood that justifies tilting a variable, tilting one that was tilted before,
and giving one law of the mixture another tilt than the rest."""
IF_CONTINUOUS = 1.5
"""The further gain asked of a continuous variable, which has more tilts than a binary one."""
PRIOR_RUNS = 0.25
"""Each fit adds so many runs of the true law."""


class Elite(NamedTuple):
    """The runs in which a pair's gap fell to the search's level, and the group of each."""

    codes: Codes
    log_weights: Floats
    groups: Integers


def effective_count(weights: Floats) -> float:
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
        elite = Elite(elite.codes[kept], elite.log_weights[kept], elite.groups[kept])
        weights = np.maximum(weights[kept], floor)
    was_tilted, extra = before.tilts.any(axis=0), np.where(variables.is_binary, 0, IF_CONTINUOUS)
    [pooled] = _fits(sampler, elite, np.flatnonzero(sampler.vehicles <= vehicle), weights[None])
    threshold = np.where(was_tilted, KNOWN_TILT, NEW_TILT) + extra
    common = np.where(pooled.gain > threshold, pooled.steps, 0)
    whole = Mixture.even([_with_twins(sampler, common, pooled.counts)])
    count = min(int(effective_count(weights) / RUNS_PER_LAW) + 1, MOST_LAWS)
    if count == 1 or not common.any():
        return whole

    chosen = np.flatnonzero((pooled.gain > 1 + extra) | was_tilted)
    matters = np.flatnonzero(common)
    points = variables.scores(elite.codes, matters) * np.where(variables.is_binary[matters], 1, 0.4)
    membership = _clusters(points, weights, count, random)
    threshold = np.where(common, OWN_TILT, NEW_TILT)
    for _ in range(EM_STEPS):
        membership = membership[membership @ weights > 1e-3 * weights.sum()]
        shares, laws = membership @ weights, []
        for own in _fits(sampler, elite, chosen, membership * weights, common):
            gains = np.zeros(len(common)), own.common_gain + 0.5, own.gain - threshold - extra
            tilts = np.choose(np.argmax(gains, axis=0), (0 * common, common, own.steps))
            laws.append(_with_twins(sampler, tilts, own.counts))
        logs = variables.log_ratios(elite.codes, np.array(laws)) + np.log(shares)
        membership = np.exp(logs - log_sum_exp(logs)[:, None]).T
    # The root gives the rarer ways to collide more than their share, in case that is too low.
    return Mixture.of([(Mixture(np.array(laws), np.sqrt(shares)), 0.85), (whole, 0.15)])


def _tempered(log_weights: Floats) -> Floats:
    """The weights, flattened until enough runs count, and scaled to a sum of 1."""
    wanted = max(min(LEAST_EFFECTIVE, len(log_weights) / 3), LEAST_SHARE * len(log_weights))
    for power in 0.85 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_count(weights) >= wanted:
            break
    return np.asarray(weights / weights.sum())


def _with_twins(sampler: Sampler, tilts: Tilts, counts: Floats) -> Tilts:
    """A variable that the runs hardly used takes the tilt of its twin.

    A packet's loss has twin variables: one is used after an arrival, and the other after a loss.
    """
    return np.where((counts < 2) & (tilts == 0), tilts[sampler.twin_of], tilts)


class _Fit(NamedTuple):
    """By variable: its best tilt, and the gains in log-likelihood over the true law of that tilt
    and of the one that was fitted to all runs together."""

    steps: Tilts
    gain: Floats
    common_gain: Floats
    counts: Floats
    """The effective number of runs that used the variable."""


def _fits(
    sampler: Sampler, elite: Elite, chosen: Integers, weights: Floats, common: Tilts | None = None
) -> list[_Fit]:
    """The likeliest tilts of the chosen variables, for each row of weights."""
    variables, shape = sampler.variables, (len(weights), len(sampler.variables))
    steps, gain, common_gain = np.zeros(shape, np.int16), np.zeros(shape), np.zeros(shape)
    counts, groups = np.full(shape, np.inf), np.unique(elite.groups, return_inverse=True)[1]
    of_groups = np.c_[[effective_count(np.bincount(groups, own).astype(float)) for own in weights]]
    weights = weights / weights.max(axis=1, keepdims=True)
    for kind in np.unique(variables.kinds[chosen]):
        family, own = variables.families[kind], chosen[variables.kinds[chosen] == kind]
        codes, bins = elite.codes[:, own], len(family.scores)
        if family.is_binary:
            seen = np.stack([weights @ (codes == code) for code in (1, 2)], axis=-1)
        else:
            places = (codes + bins * np.arange(len(own))).ravel()
            sums = [np.bincount(places, it.repeat(len(own)), bins * len(own)) for it in weights]
            seen = np.reshape(sums, (len(weights), len(own), bins))[..., 1:]
        total = np.maximum(seen.sum(axis=-1), 1e-100)
        # A variable that only runs of next to no weight use is as good as unseen.
        count = np.minimum(total**2 / np.maximum(weights**2 @ (codes > 0), 1e-200), 4 * total)
        count = counts[:, own] = np.minimum(
            count, np.where(sampler.is_shared[own], of_groups, np.inf)
        )
        seen = seen * (count / total)[..., None] + PRIOR_RUNS * family.tilted[STEPS]
        gains = seen @ family.log_ratios[:, 1:].T
        gain[:, own] = gains.max(axis=-1)
        steps[:, own] = np.where(gain[:, own] > 0, gains.argmax(axis=-1) - STEPS, 0)
        if common is not None:
            common_gain[:, own] = gains[:, np.arange(len(own)), common[own] + STEPS]
    return list(map(_Fit, steps, gain, common_gain, counts))


def _clusters(points: Floats, weights: Floats, count: int, random: Generator) -> Floats:
    """By cluster and run, 1 if it belongs there. The centres are runs, as in k-means++."""
    distances = list[Floats]()
    for _ in range(count):
        odds = weights * (np.min(distances, axis=0) + 1e-9 if distances else 1)
        centre = points[random.choice(len(points), p=odds / odds.sum())]
        distances.append(((points - centre) ** 2).sum(axis=1))
    return np.asarray(np.argmin(distances, axis=0) == np.arange(count)[:, None], float)
