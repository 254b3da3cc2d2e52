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
"""By variable: the number of its tilt, from −MAX_TILT to MAX_TILT. 0 is the true law, and a number
further from 0 has a larger Kullback–Leibler divergence from it."""
DrawnBins = NDArray[np.uint8]
"""By run and variable: the bin of its value, counted from 1, or 0 where the run did not use it."""
DID_NOT_HAPPEN, HAPPENED = 1, 2
"""The two bins of an event, such as a loss."""

THRESHOLD_WIDTHS = 0.05, 0.4, 1.0
STRENGTHS = 48
"""The number of strengths of the exponential tilt, and of the threshold tilt of each width."""
MAX_TILT = STRENGTHS * (len(THRESHOLD_WIDTHS) + 1)
MILD, STRONG, EXTREME = range(3)
"""The indices in a family's `preset_tilts`."""
LEAST_LIKELIHOOD_RATIO = 0.025
"""No tilt leaves a bin less than this share of its true chance, so that all are still tried."""
_DIVERGENCES = (6.2 * np.linspace(0, 1, STRENGTHS + 1)[1:] ** 1.25) ** 2 / 2
_TAIL = 2.0 ** np.arange(-30, -4, 0.5)
BIN_EDGES = np.concatenate([[0], _TAIL, np.arange(2, 31) / 32, 1 - _TAIL[::-1], [1]])
"""The edges of a continuous variable's bins, as quantiles. The bins narrow towards both ends."""


class TiltFamily:
    """One law and all its tilts. Each table has a row for each tilt, from −MAX_TILT on."""

    def __init__(
        self, bin_chances: Floats, scores: Floats, preset_tilts: Sequence[Sequence[int]]
    ) -> None:
        self.bin_chances, self.true_chances = bin_chances, bin_chances[MAX_TILT]
        self.is_binary = len(scores) == 2
        self.preset_tilts = preset_tilts
        """A mild, a strong and an extreme tilt, upwards and then downwards."""
        self.scores = np.append(0, scores)
        """By drawn bin: 0 or 1 for an event, and the normal score for a continuous variable."""
        logs = np.log(np.maximum(bin_chances, 1e-300))
        self.log_ratios = np.pad(logs - logs[MAX_TILT], ((0, 0), (1, 0)))
        """log(q/p), by tilt and drawn bin."""
        below = np.cumsum(bin_chances, axis=1) - bin_chances
        self._cumulative = (np.minimum(below, 1) + np.arange(len(below))[:, None]).ravel()

    @classmethod
    def of_event(cls, chance: float) -> Self:
        """The family of an event, such as a loss, which is only ever made likelier."""
        chances, most = np.full(2 * MAX_TILT + 1, chance), 1 - LEAST_LIKELIHOOD_RATIO * (1 - chance)
        presets = np.zeros((2, 3), int)
        if 0 < chance < 1:
            logits = np.linspace(logit(chance), logit(most), MAX_TILT + 1)
            chances[MAX_TILT + 1 :] = expit(logits[1:])
            presets[0] = np.minimum(chances[MAX_TILT:].searchsorted([0.5, 0.85, 1]), MAX_TILT)
        return cls(np.c_[1 - chances, chances], np.array([0.0, 1.0]), presets.tolist())

    @classmethod
    def of_quantiles(cls, quantile: Callable[[Floats], Floats]) -> Self:
        """The family of a continuous variable with this quantile function."""
        chances, values = np.diff(BIN_EDGES), quantile((BIN_EDGES[:-1] + BIN_EDGES[1:]) / 2)
        values = np.maximum.accumulate(values)
        ties = values.searchsorted(values, "left"), values.searchsorted(values, "right")
        scores = ndtri((BIN_EDGES[ties[0]] + BIN_EDGES[ties[1]]) / 2)
        values = values - chances @ values
        values /= max(float(np.sqrt(chances @ values**2)), 1e-100)
        up, down = (
            np.stack(list(_tilts(chances, sign * values, sign * scores)), 1).reshape(MAX_TILT, -1)
            for sign in (1, -1)
        )
        presets = (len(THRESHOLD_WIDTHS) + 1) * (_DIVERGENCES.searchsorted([0.25, 2, 8]) + 1) - 1
        return cls(np.vstack([down[::-1], chances, up]), scores, [[*presets], [*-presets]])

    def tilt_with_mean_score(self, score: float) -> int:
        """The threshold tilt of the middle width that has this mean normal score."""
        widths = len(THRESHOLD_WIDTHS)
        tilts = np.sign(score).astype(int) * np.r_[0, widths : MAX_TILT : widths + 1]
        means = self.bin_chances[MAX_TILT + tilts] @ self.scores[1:]
        return int(tilts[np.abs(means - score).argmin()])

    def quantiles(self, tilts: Tilts, uniform: Floats) -> tuple[Floats, DrawnBins]:
        """A continuous variable's quantiles under these tilts, from uniform draws; and bins."""
        drawn, is_tilted, count = uniform.copy(), tilts != 0, len(BIN_EDGES) - 1
        rows = tilts[is_tilted].astype(np.int64) + MAX_TILT
        indices = self._cumulative.searchsorted(rows + uniform[is_tilted], side="right") - 1
        bins = np.clip(indices - rows * count, 0, count - 1)
        excess = rows + uniform[is_tilted] - self._cumulative[indices]
        within = excess / self.bin_chances[rows, bins]
        drawn[is_tilted] = BIN_EDGES[bins] + self.true_chances[bins] * np.clip(within, 0, 1 - 1e-5)
        return drawn, BIN_EDGES.searchsorted(drawn, side="right").astype(np.uint8)


def _tilts(chances: Floats, values: Floats, scores: Floats) -> Iterator[Floats]:
    """For each kind, the upward tilts whose divergences are nearest to _DIVERGENCES."""
    thresholds = np.linspace(-4, 10, 500)[:, None]
    exponential = np.geomspace(0.02, 1e4, 500)[:, None] * values
    by_width = (log_ndtr((scores - thresholds) / width) for width in THRESHOLD_WIDTHS)
    for logs in (exponential, *by_width):
        tilted = chances * np.exp(logs - logs.max(axis=1, keepdims=True))
        tilted = (1 - LEAST_LIKELIHOOD_RATIO) * tilted / tilted.sum(axis=1, keepdims=True)
        tilted += LEAST_LIKELIHOOD_RATIO * chances
        divergences = (tilted * np.log(tilted / chances)).sum(axis=1)
        yield tilted[np.abs(divergences - _DIVERGENCES[:, None]).argmin(axis=1)]


class Mixture(NamedTuple):
    """Tilted laws, and the share of the runs that each gets."""

    tilts: Tilts
    """By law and variable."""
    shares: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        """Nearly all tilts are 0, and a mixture goes to a worker with every task."""
        indices = np.flatnonzero(self.tilts)
        return _unpacked, (self.tilts.shape, indices, self.tilts.take(indices), self.shares)

    @classmethod
    def of(cls, parts: Sequence[tuple["Mixture", float]]) -> "Mixture":
        """These mixtures together, in these proportions."""
        shares = np.concatenate([it.shares / it.shares.sum() * share for it, share in parts])
        return cls(np.vstack([it.tilts for it, _ in parts]), shares / shares.sum())

    @classmethod
    def even(cls, tilts: Sequence[Tilts]) -> "Mixture":
        """The mixture in which these laws have equal shares."""
        return cls(np.array(tilts, np.int16), np.full(len(tilts), 1 / len(tilts)))


def _unpacked(shape: tuple[int, ...], indices: Integers, values: Tilts, shares: Floats) -> Mixture:
    tilts = np.zeros(shape, np.int16)
    tilts.put(indices, values)
    return Mixture(tilts, shares)


class Variables:
    """The tables of a run's variables. `family_indices` has each one's index in `families`."""

    def __init__(self, families: Sequence[TiltFamily], family_indices: Integers) -> None:
        self.families, self.family_indices = families, family_indices
        self.is_binary = np.array([it.is_binary for it in families], bool)[family_indices]
        presets = np.array([it.preset_tilts for it in families], np.int16)
        self.preset_tilts: Tilts = presets[family_indices]
        self._log_ratios = np.zeros((len(families), 2 * MAX_TILT + 1, len(BIN_EDGES)))
        self._scores = np.zeros((len(families), len(BIN_EDGES)))
        for n, family in enumerate(families):
            bins = slice(len(family.scores))
            self._log_ratios[n, :, bins], self._scores[n, bins] = family.log_ratios, family.scores

    def __len__(self) -> int:
        return len(self.family_indices)

    def scores(self, drawn_bins: DrawnBins, chosen: Integers) -> Floats:
        """The family's score of each drawn bin, by run and chosen variable."""
        return np.asarray(self._scores[self.family_indices[chosen], drawn_bins[:, chosen]])

    def log_ratios(self, drawn_bins: DrawnBins, tilts: Tilts) -> Floats:
        """By run and law: the log of how much likelier the run is than under the true law."""
        laws, variables = np.nonzero(tilts)
        # Many laws give a variable the same tilt, whose term is then looked up only once.
        keys = variables * (2 * MAX_TILT + 1) + MAX_TILT + tilts[laws, variables]
        distinct, columns = np.unique(keys, return_inverse=True)
        variables, rows = np.divmod(distinct, 2 * MAX_TILT + 1)
        starts = (self.family_indices[variables] * (2 * MAX_TILT + 1) + rows) * len(BIN_EDGES)
        terms = self._log_ratios.take(
            starts[:, None] + np.ascontiguousarray(drawn_bins.T)[variables]
        )
        has_term = csr_array((np.ones(len(laws)), (laws, columns)), (len(tilts), len(distinct)))
        return np.asarray(has_term @ terms).T

    def log_weights(self, drawn_bins: DrawnBins, mixture: Mixture) -> Floats:
        """The log of the weight w of each run that was drawn from the mixture."""
        return -log_sum_exp(self.log_ratios(drawn_bins, mixture.tilts) + np.log(mixture.shares))


def log_sum_exp(logs: Floats) -> Floats:
    """The logarithm of the sum along the last axis."""
    top = logs.max(axis=-1)
    return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))
