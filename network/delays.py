"""The delay laws μ, in seconds. A truncated law is conditioned on [0, max], not clipped."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import expm1, log

import numpy as np
from numpy.random import Generator

from network.units import Floats


class DelayLaw(ABC):
    @property
    @abstractmethod
    def longest(self) -> float:
        """The upper end of the support."""

    @abstractmethod
    def quantile(self, p: Floats) -> Floats:
        """The inverse of the distribution function."""

    def draw(self, random: Generator, first: int, count: int) -> Floats:
        """The delays of `count` packets, numbered from `first`. NaN is a lost packet."""
        return self.quantile(random.random(count))


@dataclass(frozen=True)
class Constant(DelayLaw):
    value: float

    @property
    def longest(self) -> float:
        return self.value

    def quantile(self, p: Floats) -> Floats:
        return np.full_like(p, self.value)


@dataclass(frozen=True)
class Bounded(DelayLaw):
    max: float

    @property
    def longest(self) -> float:
        return self.max


@dataclass(frozen=True)
class Uniform(Bounded):
    min: float

    def quantile(self, p: Floats) -> Floats:
        return self.min + (self.max - self.min) * p


@dataclass(frozen=True)
class Exponential(Bounded):
    rate: float

    def quantile(self, p: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(p * expm1(-self.rate * self.max)) / self.rate, self.max)


class Rejecting(Bounded):
    """A law whose quantile is slow, so that draws come from its untruncated parent if they can."""

    @abstractmethod
    def draw_untruncated(self, random: Generator, count: int) -> Floats: ...

    def draw(self, random: Generator, first: int, count: int) -> Floats:
        delays = np.empty(0)
        for _ in range(8):
            tried = self.draw_untruncated(random, count)
            delays = np.concatenate([delays, tried[tried <= self.max]])
            if len(delays) >= count:
                return delays[:count]
        return np.concatenate([delays, super().draw(random, first, count - len(delays))])


@dataclass(frozen=True)
class Gamma(Rejecting):
    shape: float
    scale: float

    def draw_untruncated(self, random: Generator, count: int) -> Floats:
        return random.gamma(self.shape, self.scale, count)

    def quantile(self, p: Floats) -> Floats:
        from scipy.special import gammainc, gammaincinv

        kept = gammainc(self.shape, self.max / self.scale)
        return np.asarray(np.minimum(self.scale * gammaincinv(self.shape, p * kept), self.max))


@dataclass(frozen=True)
class Lognormal(Rejecting):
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
