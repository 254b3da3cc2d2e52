"""The distributions of a packet's delay, in seconds.

A truncated law is conditioned on [0, max], not clipped.
The quantiles are written out, and not taken from scipy.stats: importing that would add most of a
second to every run, and its different rounding would change the delays of seeded runs.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import expm1, log

import numpy as np
from numpy.random import Generator

from network.units import Floats


class DelayLaw(ABC):
    """The law of one packet's delay, with bounded support."""

    @property
    def lost_share(self) -> float:
        """The share of lost packets. Only a law taken from a measured log has any."""
        return 0.0

    @property
    def shortest(self) -> float:
        """The lower end of the support."""
        return 0.0

    @property
    @abstractmethod
    def longest(self) -> float:
        """The upper end of the support."""

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """The inverse of the distribution function."""

    @property
    def corners(self) -> Floats:
        """The probabilities at which the quantile function has a kink or a jump."""
        return np.empty(0)

    @property
    def is_random(self) -> bool:
        """Whether two runs can differ in their delays."""
        return True

    def draws(self, random: Generator, count: int) -> Iterator[Floats]:
        """The delays of one link's packets, up to `count` at a time. NaN is a lost packet."""
        while True:
            yield self.quantile(random.random(count))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """A few hundred delays, and weights whose weighted sums are expectations."""
        return self._panels(halvings=5)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """Delays and weights so finely spaced that they can stand for the law itself."""
        return self._panels(halvings=9)

    def _panels(self, halvings: int) -> tuple[Floats, Floats]:
        """Gauss–Legendre panels over the quantile function, halving in width towards both tails."""
        tail, count = 2.0 ** np.arange(-44, -halvings), 2**halvings
        edges = np.concatenate([[0], tail, np.arange(1, count) / count, 1 - tail[::-1], [1]])
        edges = np.union1d(edges, self.corners)
        nodes, weights = np.polynomial.legendre.leggauss(6)
        half = np.diff(edges)[:, None] / 2
        p = edges[:-1, None] + half * (nodes + 1)
        return self.quantile(p.ravel()), (half * weights).ravel()


@dataclass(frozen=True)
class Constant(DelayLaw):
    """Always `value`."""

    value: float

    @property
    def shortest(self) -> float:
        return self.value

    @property
    def longest(self) -> float:
        return self.value

    @property
    def is_random(self) -> bool:
        return False

    def quantile(self, p: Floats) -> Floats:
        return np.full_like(p, self.value)


@dataclass(frozen=True)
class Bounded(DelayLaw):
    """A law that is conditioned on delays up to `max`."""

    max: float

    @property
    def longest(self) -> float:
        return self.max


@dataclass(frozen=True)
class Uniform(Bounded):
    """Uniform from `min` to `max`."""

    min: float

    @property
    def shortest(self) -> float:
        return self.min

    def quantile(self, p: Floats) -> Floats:
        return self.min + (self.max - self.min) * p


@dataclass(frozen=True)
class Exponential(Bounded):
    """Exponential, with a `rate` in 1/s."""

    rate: float

    def quantile(self, p: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(p * expm1(-self.rate * self.max)) / self.rate, self.max)


class RejectionSampled(Bounded):
    """A law drawn by rejection sampling, unless few draws pass, as its quantile is slow."""

    @abstractmethod
    def draw_untruncated(self, random: Generator, count: int) -> Floats:
        """Draws that may exceed `max`."""

    def draws(self, random: Generator, count: int) -> Iterator[Floats]:
        while True:
            tried = self.draw_untruncated(random, count)
            kept = tried[tried <= self.max]
            yield kept if len(kept) > count // 16 else self.quantile(random.random(count))


@dataclass(frozen=True)
class Gamma(RejectionSampled):
    """Gamma, with a `scale` in seconds."""

    shape: float
    scale: float

    def draw_untruncated(self, random: Generator, count: int) -> Floats:
        return random.gamma(self.shape, self.scale, count)

    def quantile(self, p: Floats) -> Floats:
        from scipy.special import gammainc, gammaincinv

        kept = gammainc(self.shape, self.max / self.scale)
        return np.asarray(np.minimum(self.scale * gammaincinv(self.shape, p * kept), self.max))


@dataclass(frozen=True)
class Lognormal(RejectionSampled):
    """Lognormal. `sigma` is the standard deviation of the logarithm."""

    median: float
    sigma: float

    def draw_untruncated(self, random: Generator, count: int) -> Floats:
        return random.lognormal(log(self.median), self.sigma, count)

    def quantile(self, p: Floats) -> Floats:
        from scipy.special import log_ndtr, ndtri_exp

        log_kept = log_ndtr(log(self.max / self.median) / self.sigma)
        with np.errstate(divide="ignore"):
            normal = ndtri_exp(np.log(p) + log_kept)
        return np.asarray(np.minimum(self.median * np.exp(self.sigma * normal), self.max))


class Measured(DelayLaw):
    """Samples in the order of their log, with NaN for each packet that was lost."""

    MOST_NODES = 4096

    def __init__(self, samples: Floats, replay: bool) -> None:
        self.samples, self.replay = samples, replay
        self._sorted = np.sort(samples[~np.isnan(samples)])
        self.count, self.lost = len(self._sorted), len(samples) - len(self._sorted)

    @property
    def lost_share(self) -> float:
        return self.lost / len(self.samples)

    @property
    def shortest(self) -> float:
        return float(self._sorted[0])

    @property
    def longest(self) -> float:
        return float(self._sorted[-1])

    def quantile(self, p: Floats) -> Floats:
        return self._sorted.take((p * self.count).astype(np.int64), mode="clip")

    def draws(self, random: Generator, count: int) -> Iterator[Floats]:
        """A replay starts at a random sample and wraps around; other draws are independent."""
        position = random.integers(len(self.samples))
        while self.replay:
            yield self.samples[np.arange(position, position + count) % len(self.samples)]
            position += count
        while True:
            yield random.choice(self.samples, count)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """Each distinct delay, and its share of the samples."""
        delays, counts = np.unique(self._sorted, return_counts=True)
        return delays, counts / self.count

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """The atoms. In a log of very many values, the delays are rounded up, which is cautious."""
        if len(self.atoms[0]) <= self.MOST_NODES:
            return self.atoms
        grid = np.linspace(0, self.longest, self.MOST_NODES)
        delays, counts = np.unique(grid[np.searchsorted(grid, self._sorted)], return_counts=True)
        return delays, counts / self.count
