"""Confidence intervals for the means of positive, perhaps skewed, quantities.

Student's interval alone covered the true mean gain as little as 56% of the time, because a few
runs seldom sample the tail that raises a mean. Three things widen it:

1. It also spans Cox's interval for the mean of a lognormal law, which allows for skew.
2. At error rate δ, n runs can miss an outcome whose chance is ln(1/δ)/n. Each end moves out by
   that chance times the largest relative deviation seen in any pair (empirical Bernstein bound).
3. It has a least width, for rounding and for the energy left when the string counts as settled.
"""

from dataclasses import dataclass
from math import log
from typing import Self

import numpy as np

from network.units import Floats
from orchestrator.storage.cache import cached

CONFIDENCE = 0.95
"""The probability that all of a case's intervals hold at once."""
MIN_RELATIVE_HALF_WIDTH = 5e-5
"""The least width of an interval on each side, as a share of the mean."""

_LARGEST_LOG = 200.0


def intervals_of_a_case(pairs: int) -> int:
    """The number of intervals: four signals for each pair, and the head-to-tail gain."""
    return 4 * pairs + 1


@dataclass
class Moments:
    """Running statistics of samples that come one at a time. The last axis is the pair of cars.

    `scatter` is the sum of squared deviations from the mean. It and `mean` have two rows on their
    first axis: for the values, and for their logarithms.
    """

    count: Floats
    mean: Floats
    scatter: Floats
    least: Floats
    greatest: Floats

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        """The statistics of no samples yet. Each sample will have this shape."""
        both = np.zeros((2, *shape))
        return cls(np.zeros(shape), both, both.copy(), np.full(shape, np.inf), np.zeros(shape))

    @classmethod
    def of(cls, samples: Floats) -> Self:
        """The statistics of all these samples, which lie along the first axis."""
        both, count = np.array([samples, np.log(samples)]), len(samples)
        extremes = samples.min(axis=0), samples.max(axis=0)
        return cls(np.full(samples.shape[1:], count), both.mean(1), count * both.var(1), *extremes)

    def add(self, sample: Floats) -> None:
        """Add a sample in place, by Welford's update. A NaN is left out."""
        defined = ~np.isnan(sample)
        both = np.where(defined, [sample, np.log(np.maximum(sample, 1e-300))], self.mean)
        self.count += defined
        step = both - self.mean
        self.mean += step / np.maximum(self.count, 1)
        self.scatter += step * (both - self.mean)
        np.fmin(self.least, sample, out=self.least)
        np.fmax(self.greatest, sample, out=self.greatest)

    @property
    def means(self) -> Floats:
        """The means of the values, with NaN where there was no sample."""
        return np.where(self.count > 0, self.mean[0], np.nan)

    def intervals(self, simultaneous: int) -> tuple[Floats, Floats]:
        """The lower and upper ends, such that `simultaneous` intervals hold at once (Bonferroni).

        They are NaN where there are fewer than two samples.
        """
        delta, mean = (1 - CONFIDENCE) / simultaneous, self.means
        n = np.where(self.count > 1, self.count, np.nan)
        t = _student_quantiles(n - 1, 1 - delta / 2)
        variance, log_variance = self.scatter / (n - 1)
        student = t * np.sqrt(variance / n)
        log_mean = self.mean[1] + log_variance / 2
        cox = t * np.sqrt(log_variance / n + log_variance**2 / (2 * (n - 1)))
        low = np.minimum(mean - student, np.exp(np.minimum(log_mean - cox, _LARGEST_LOG)))
        high = np.maximum(mean + student, np.exp(np.minimum(log_mean + cox, _LARGEST_LOG)))

        unseen = np.where(self.greatest > self.least, log(1 / delta) / n, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            extremes = [1 - self.least / mean, self.greatest / mean - 1]
        largest = np.fmax.reduce(np.array(extremes), -1, keepdims=True)
        below, above = unseen * largest + MIN_RELATIVE_HALF_WIDTH
        return np.maximum(low - below * mean, 0), high + above * mean


def _student_quantiles(degrees: Floats, level: float) -> Floats:
    """Student's t quantiles by degrees of freedom, cached on disk since SciPy is slow to import."""
    distinct, places = np.unique(degrees, return_inverse=True)

    def compute() -> object:
        from scipy.special import stdtrit

        return stdtrit(distinct, level).tolist()

    quantiles = np.array(cached(["Student's t", distinct, level], compute), float)
    return quantiles[places].reshape(degrees.shape)
