"""Tilted laws of a run's random variables, and the weights that undo them.

A tilt is a change of one variable's law that makes a collision likelier, as importance sampling
needs. A variable falls in bin b with the chance p_b, and under a tilt with the chance q_b.
Within a bin nothing changes. A run that is drawn from a mixture of tilted laws j, with the shares
α_j, has the weight

    w = 1 / Σ_j α_j · Π_variables q_jb / p_b.

The mean of w over the runs that collide is the chance of a collision, whatever the tilts are.

A continuous variable with the value x and the normal score z has two kinds of tilt. q/p ∝ exp(θx)
suits one of many that add up, and q/p ∝ Φ((z − t)/width) one that must pass a threshold t.
Φ is the standard normal distribution function, and θ and t set the strength.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit, log_ndtr, logit, ndtri

from network.units import Floats, Integers

Tilts = NDArray[np.int16]
"""By variable: a step from −STEPS to STEPS among its family's tilts. 0 is the true law, and a
larger step has a larger Kullback–Leibler divergence from it."""
Codes = NDArray[np.uint8]
"""By run and variable: one more than its bin, or 0 where the run had no use for it."""

WIDTHS = 0.05, 0.4, 1.0
LEVELS = 48
"""The number of strengths of the exponential tilt, and of the threshold tilt of each width."""
STEPS = LEVELS * (len(WIDTHS) + 1)
MILD, STRONG, EXTREME = range(3)
"""The places in a family's `presets`."""
UNTILTED = 0.025
"""No tilt leaves a bin less than this share of its true chance, so that all are still tried."""
_DIVERGENCES = (6.2 * np.linspace(0, 1, LEVELS + 1)[1:] ** 1.25) ** 2 / 2
_TAIL = 2.0 ** np.arange(-30, -4, 0.5)
EDGES = np.concatenate([[0], _TAIL, np.arange(2, 31) / 32, 1 - _TAIL[::-1], [1]])
"""The edges of a continuous variable's bins, as quantiles. The bins narrow towards both ends."""


class Family:
    """One law and all its tilts. Each table has a row for each step, from −STEPS on."""

    def __init__(self, tilted: Floats, scores: Floats, presets: Sequence[Sequence[int]]) -> None:
        self.tilted, self.is_binary, self.presets = tilted, len(scores) == 2, presets
        """`tilted` has the bins' chances. `presets` has the steps of a mild, a strong and an
        extreme tilt, upwards and then downwards."""
        self.scores = np.append(0, scores)
        """By code: 0 or 1 for an event, and the normal score for a continuous variable."""
        logs = np.log(np.maximum(tilted, 1e-300))
        self.log_ratios = np.pad(logs - logs[STEPS], ((0, 0), (1, 0)))
        """log(q/p), by step and code."""
        below = np.cumsum(tilted, axis=1) - tilted
        self._below = (np.minimum(below, 1) + np.arange(len(below))[:, None]).ravel()

    @classmethod
    def of_event(cls, chance: float) -> Self:
        """The family of an event, such as a loss, which is only ever made likelier."""
        chances, most = np.full(2 * STEPS + 1, chance), 1 - UNTILTED * (1 - chance)
        if 0 < chance < 1:
            chances[STEPS + 1 :] = expit(np.linspace(logit(chance), logit(most), STEPS + 1)[1:])
        up = np.minimum(chances[STEPS:].searchsorted([0.5, 0.85, 1]), STEPS) * (0 < chance < 1)
        return cls(np.c_[1 - chances, chances], np.array([0.0, 1.0]), [up.tolist(), [0, 0, 0]])

    @classmethod
    def of_quantiles(cls, quantile: Callable[[Floats], Floats]) -> Self:
        """The family of a continuous variable with this quantile function."""
        chances, values = np.diff(EDGES), quantile((EDGES[:-1] + EDGES[1:]) / 2)
        values = np.maximum.accumulate(values)
        ties = values.searchsorted(values, "left"), values.searchsorted(values, "right")
        scores = ndtri((EDGES[ties[0]] + EDGES[ties[1]]) / 2)
        values = values - chances @ values
        values /= max(float(np.sqrt(chances @ values**2)), 1e-100)
        up, down = (
            np.stack(list(_tilts(chances, sign * values, sign * scores)), 1).reshape(STEPS, -1)
            for sign in (1, -1)
        )
        steps = (len(WIDTHS) + 1) * (_DIVERGENCES.searchsorted([0.25, 2, 8]) + 1) - 1
        return cls(np.vstack([down[::-1], chances, up]), scores, [[*steps], [*-steps]])

    def step_towards(self, score: float) -> int:
        """The step of the threshold tilt, of the middle width, that has this mean normal score."""
        steps = np.sign(score).astype(int) * np.r_[0, len(WIDTHS) : STEPS : len(WIDTHS) + 1]
        return int(steps[np.abs(self.tilted[STEPS + steps] @ self.scores[1:] - score).argmin()])

    def quantiles(self, steps: Tilts, uniform: Floats) -> tuple[Floats, Codes]:
        """A continuous variable's quantiles under these tilts, from uniform draws; and codes."""
        drawn, tilted, count = uniform.copy(), steps != 0, len(EDGES) - 1
        rows = steps[tilted].astype(np.int64) + STEPS
        places = self._below.searchsorted(rows + uniform[tilted], side="right") - 1
        bins = np.clip(places - rows * count, 0, count - 1)
        within = (rows + uniform[tilted] - self._below[places]) / self.tilted[rows, bins]
        drawn[tilted] = EDGES[bins] + self.tilted[STEPS, bins] * np.clip(within, 0, 1 - 1e-5)
        return drawn, EDGES.searchsorted(drawn, side="right").astype(np.uint8)


def _tilts(chances: Floats, values: Floats, scores: Floats) -> Iterator[Floats]:
    """For each kind, the upward tilts whose divergences are nearest to _DIVERGENCES."""
    thresholds = np.linspace(-4, 10, 500)[:, None]
    exponential = np.geomspace(0.02, 1e4, 500)[:, None] * values
    for logs in (exponential, *(log_ndtr((scores - thresholds) / width) for width in WIDTHS)):
        tilted = chances * np.exp(logs - logs.max(axis=1, keepdims=True))
        tilted = (1 - UNTILTED) * tilted / tilted.sum(axis=1, keepdims=True) + UNTILTED * chances
        divergences = (tilted * np.log(tilted / chances)).sum(axis=1)
        yield tilted[np.abs(divergences - _DIVERGENCES[:, None]).argmin(axis=1)]


class Mixture(NamedTuple):
    """Tilted laws, and the share of the runs that each gets."""

    tilts: Tilts
    """By law and variable."""
    shares: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """Nearly all tilts are 0, and a mixture goes to a worker with every task."""
        places = np.flatnonzero(self.tilts)
        return _unpacked, (self.tilts.shape, places, self.tilts.take(places), self.shares)

    @classmethod
    def of(cls, parts: Sequence[tuple["Mixture", float]]) -> "Mixture":
        """These mixtures together, in these proportions."""
        shares = np.concatenate([it.shares / it.shares.sum() * share for it, share in parts])
        return cls(np.vstack([it.tilts for it, _ in parts]), shares / shares.sum())

    @classmethod
    def even(cls, tilts: Sequence[Tilts]) -> "Mixture":
        """The mixture in which these laws have equal shares."""
        return cls(np.array(tilts, np.int16), np.full(len(tilts), 1 / len(tilts)))


def _unpacked(shape: tuple[int, ...], places: Integers, steps: Tilts, shares: Floats) -> Mixture:
    tilts = np.zeros(shape, np.int16)
    tilts.put(places, steps)
    return Mixture(tilts, shares)


class Variables:
    """The tables of all of a run's variables. `kinds` has each one's place in `families`."""

    def __init__(self, families: Sequence[Family], kinds: Integers) -> None:
        self.families, self.kinds = families, kinds
        self.is_binary = np.array([it.is_binary for it in families], bool)[kinds]
        self.presets: Tilts = np.array([it.presets for it in families], np.int16)[kinds]
        self._log_ratios = np.zeros((len(families), 2 * STEPS + 1, len(EDGES)))
        self._scores = np.zeros((len(families), len(EDGES)))
        for n, family in enumerate(families):
            codes = slice(len(family.scores))
            self._log_ratios[n, :, codes], self._scores[n, codes] = family.log_ratios, family.scores

    def __len__(self) -> int:
        return len(self.kinds)

    def scores(self, codes: Codes, chosen: Integers) -> Floats:
        """The family's score of each code, by run and chosen variable."""
        return np.asarray(self._scores[self.kinds[chosen], codes[:, chosen]])

    def log_ratios(self, codes: Codes, tilts: Tilts) -> Floats:
        """By run and law: the log of how much likelier the run is than under the true law."""
        laws, variables = np.nonzero(tilts)
        # Many laws give a variable the same tilt, whose term is then looked up only once.
        keys = variables * (2 * STEPS + 1) + STEPS + tilts[laws, variables]
        distinct, columns = np.unique(keys, return_inverse=True)
        variables, steps = np.divmod(distinct, 2 * STEPS + 1)
        starts = (self.kinds[variables] * (2 * STEPS + 1) + steps) * len(EDGES)
        terms = self._log_ratios.take(starts[:, None] + np.ascontiguousarray(codes.T)[variables])
        has_term = csr_array((np.ones(len(laws)), (laws, columns)), (len(tilts), len(distinct)))
        return np.asarray(has_term @ terms).T

    def log_weights(self, codes: Codes, mixture: Mixture) -> Floats:
        """The log of the weight w of each run that was drawn from the mixture."""
        return -log_sum_exp(self.log_ratios(codes, mixture.tilts) + np.log(mixture.shares))


def log_sum_exp(logs: Floats) -> Floats:
    """The logarithm of the sum along the last axis."""
    top = logs.max(axis=-1)
    return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))
