"""The exact test of string stability, for periodic packets, an ideal link, or no packets.

u is the command of the car ahead, and h the headway. The follower's χ is A·u + S·û, where A is the
transfer function through its sensor and S that from û, the value that it holds (pair.py). A packet
leaves every T seconds, and D is the time until it or a newer one arrives (lateness.py).

Write u = Σ c_k·exp(jω_k t), with ω_k = ω + 2πk/T. The samples see only a = Σ c_k, so that

    E|χ|² = Σ |A_k c_k + S_k M_k a|² + V·|a|²        |χ_ahead|² = Σ (1 + h²ω_k²)|c_k|²

A_k and S_k are taken at ω_k. M_k is the k-th harmonic of the mean of û, which follows from the law
of D, and V the power that S passes of the rest of û. The worst mean squared gain is the largest
ratio of the two, over c and over ω in (0, π/T].

docs/theory/proof.md, "Periodic sending", derives the test and bounds its numerical error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf, pi

import numpy as np
from numpy.typing import NDArray

from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.lateness import (
    Lateness,
    autocorrelation_of,
    cells_per_period,
    held_spectrum,
    lateness,
    longest_lateness,
)
from orchestrator.theory.pair import CarPair, Complexes
from orchestrator.theory.response import SQUARED_GAIN_ROUNDING
from orchestrator.theory.search import Peak, bisect_arrays, maximise

ACCURACY = 1e-4
"""The smallest relative error that is assumed for a least headway."""
_HIGHEST_HARMONIC = 200
"""In multiples of the loop's bandwidth. Above it, S is taken as 1."""


@dataclass(frozen=True)
class GainForms:
    """E|χ|² = Σ |A_k c_k|² + 2·Re Σ conj(c_k)·cross_k·a + radio_power·|a|².

    The arrays are by frequency and harmonic. The first harmonic is k = 0.
    """

    omega: Floats
    sensor_power: Floats
    """|A_k|²."""
    cross: Complexes
    """conj(A_k)·S_k·M_k."""
    radio_power: Floats
    """Σ |S_k M_k|² + V."""
    tail_sum: Floats
    """Σ 1/ω_k² over the harmonics that are left out. They only move a, and so act as one."""

    def worst_input(self, headway: Floats, squared_gain: Floats) -> tuple[Floats, Complexes]:
        """The maximum of E|χ|² − squared_gain·|χ_ahead|² subject to Σ c_k = 1, and its c.

        That is the quadratic form radio_power + Σ (2·Re conj(c_k)·cross_k − weight_k·|c_k|²). With
        a Lagrange multiplier for the constraint, c_k = (cross_k + multiplier)/weight_k. The weight
        of k = 0 may be zero, so that c is taken from the constraint instead. The maximum is
        infinite where some input with Σ c_k = 0 already has a larger gain.
        """
        weight = squared_gain[:, None] * (1 + (headway[:, None] * self.omega) ** 2)
        weight = weight - self.sensor_power
        weight_0, cross_0 = weight[:, 0], self.cross[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse_sum = (1 / weight[:, 1:]).sum(axis=1)
            inverse_sum += self.tail_sum / (squared_gain * headway**2)
            unconstrained = self.cross[:, 1:] / weight[:, 1:]
            residual, pivot = 1 - unconstrained.sum(axis=1), 1 + weight_0 * inverse_sum
            maximum = self.radio_power + (unconstrained * self.cross[:, 1:].conj()).real.sum(axis=1)
            maximum += (abs(cross_0) ** 2 * inverse_sum - weight_0 * abs(residual) ** 2) / pivot
            maximum += 2 * (cross_0.conj() * residual).real / pivot
            multiplier = (weight_0 * residual - cross_0) / pivot
            others = unconstrained + multiplier[:, None] / weight[:, 1:]
            c = np.column_stack([residual - multiplier * inverse_sum, others])
        # On Σ c_k = 0 the form is definite if no weight is negative, or one is and Σ 1/weight < 0.
        negatives = (weight < 0).sum(axis=1)
        is_bounded = (negatives == 0) | ((negatives == 1) & (pivot * weight_0 < 0))
        return np.where(is_bounded, maximum, inf), c

    def squared_gain_of(self, c: Complexes, headway: float) -> Floats:
        """The mean squared gain of these inputs, one to a row."""
        a, power = c.sum(axis=1), abs(c) ** 2
        behind = (self.sensor_power * power).sum(axis=1) + self.radio_power * abs(a) ** 2
        behind += 2 * ((c.conj() * self.cross).sum(axis=1) * a).real
        return np.asarray(behind / (power * (1 + (headway * self.omega) ** 2)).sum(axis=1))

    def _allows(self, headway: Floats, squared_gain: Floats) -> NDArray[np.bool_]:
        return self.worst_input(headway, squared_gain)[0] <= SQUARED_GAIN_ROUNDING

    def least_headways(self) -> Floats:
        """At each frequency, the least h at which no input is amplified."""
        ones = np.ones(len(self.omega))
        return bisect_arrays(lambda h: self._allows(h, ones), 1e-4 * ones, 1e5 * ones)

    def squared_gains(self, headway: float) -> Floats:
        """At each frequency, the worst mean squared gain."""
        ones = np.ones(len(self.omega))
        h = headway * ones
        return bisect_arrays(lambda gain: self._allows(h, gain), 1e-12 * ones, 1e12 * ones)


class ExactTest(ABC):
    """The worst gain of a pair on one link. Frequencies are in rad/s."""

    pair: CarPair
    frequencies: Floats
    period: float | None = None

    @abstractmethod
    def forms(self, omega: Floats) -> GainForms:
        """The two quadratic forms, at these frequencies."""

    def _peak(self, of: Callable[[GainForms], Floats]) -> Peak:
        return maximise(lambda omega: of(self.forms(omega)), self.frequencies, refinements=3)

    @cached_property
    def needed_headway(self) -> Peak:
        """The least string-stable headway for this loop, and the frequency that sets it.

        With a sensor delay the loop depends on the pair's own headway, and so does this.
        """
        return self._peak(GainForms.least_headways)

    @cached_property
    def headway_bounds(self) -> tuple[float, float]:
        """`needed_headway` minus and plus its numerical error. Between them it is undecided."""
        headway, omega = self.needed_headway
        squared = 2 * SQUARED_GAIN_ROUNDING / omega**2 + self._error_in_squared_headway()
        error = max(ACCURACY * headway, (headway**2 + squared) ** 0.5 - headway)
        return headway - error, headway + error

    def _error_in_squared_headway(self) -> float:
        return 0.0

    @cached_property
    def peak_gain(self) -> Peak:
        """The root of the worst mean squared gain, and its frequency."""
        peak = self._peak(lambda forms: forms.squared_gains(self.pair.headway))
        return Peak(peak.value**0.5, peak.location)

    def gains(self, omega: Floats) -> Floats:
        """The root of the worst mean squared gain at each frequency."""
        return np.sqrt(self.forms(omega).squared_gains(self.pair.headway))


class Continuous(ExactTest):
    """The test without sampling: û = u on an ideal link, and û = 0 for a car that hears nothing."""

    def __init__(self, pair: CarPair, hears: bool) -> None:
        self.pair, self.frequencies, self._hears = pair, pair.frequencies, hears

    def forms(self, omega: Floats) -> GainForms:
        sensor, radio = self.pair.responses(omega)
        zeros = np.zeros((len(omega), 1))
        power = np.abs(sensor + radio if self._hears else sensor) ** 2
        return GainForms(omega[:, None], zeros, zeros + 0j, power, zeros[:, 0])


class Periodic(ExactTest):
    """The test for a packet every `period` seconds, of which the receiver holds the newest."""

    period: float

    def __init__(self, pair: CarPair, channel: RadioChannel, period: float) -> None:
        self.pair, self.period, self._shortest_delay = pair, period, channel.law.shortest
        cells = cells_per_period(pair, period)
        self._fine, self._coarse = lateness(channel, period, autocorrelation_of(pair), cells)
        self._harmonics = max(8, ceil(_HIGHEST_HARMONIC * pair.bandwidth * period / (2 * pi)))
        self.frequencies = self._frequencies(longest_lateness(pair, channel, period, self._fine))

    def _frequencies(self, longest: float) -> Floats:
        """A grid for the loop's resonances, the ripple of delays up to `longest`, and V's peaks."""
        pair, top, covariances = self.pair, pi / self.period, self._fine.covariances
        loop = pair.frequencies[pair.frequencies < 10 * pair.bandwidth]
        aliased = np.abs((loop + top) % (2 * top) - top)
        band = min(top, 4 * pair.bandwidth)
        ripples = np.linspace(0, band, 2 + ceil(2 * band * longest))

        omega = np.linspace(0, top, 8 * len(covariances) + 1)
        noise = 2 * np.fft.rfft(covariances, 16 * len(covariances)).real - covariances[0]
        noise *= np.sinc(omega / (2 * top)) ** 2  # in proportion to V/ω²
        peaks = 1 + np.flatnonzero((noise[1:-1] > noise[:-2]) & (noise[1:-1] >= noise[2:]))
        noisy = omega[peaks[np.argsort(noise[peaks])[-32:], None] + np.arange(-1, 2)].ravel()

        lowest = min(loop[0], 1e-3 / (self._shortest_delay + len(covariances) * self.period))
        grid = np.concatenate([aliased, ripples, noisy, np.geomspace(lowest, top, 100)])
        return np.unique(grid[grid >= lowest])

    def _error_in_squared_headway(self) -> float:
        """Twice the change on a grid of half the resolution, plus what D's cut-off tail can add."""
        headway, omega = self.needed_headway
        coarse = self._forms(np.array([omega]), self._coarse, self._harmonics // 2).least_headways()
        loop = self.pair.frequencies
        norm = np.abs(self.pair.responses(loop).radio / loop).max()
        per_second = 4 * (norm + autocorrelation_of(self.pair)(np.zeros(1))[0])
        return float(2 * abs(coarse[0] ** 2 - headway**2) + per_second * self._fine.tail)

    def forms(self, omega: Floats, harmonics: int | None = None) -> GainForms:
        """The two quadratic forms, with this many `harmonics` on each side of k = 0."""
        return self._forms(omega, self._fine, harmonics or self._harmonics)

    def _forms(self, omega: Floats, late: Lateness, harmonics: int) -> GainForms:
        omega_k, mean, mean_power, noise = held_spectrum(
            late, self.period, self._shortest_delay, omega, harmonics
        )
        sampling_rate = 2 * pi / self.period
        sensor, radio = self.pair.responses(omega_k)
        radio_power = (
            mean_power + ((np.abs(radio) ** 2 - 1) * np.abs(mean) ** 2).sum(axis=1) + noise
        )
        edge = (harmonics + 0.5) * sampling_rate
        tail_sum = (1 / (edge + omega) + 1 / (edge - omega)) / sampling_rate
        return GainForms(
            omega_k, np.abs(sensor) ** 2, sensor.conj() * radio * mean, radio_power, tail_sum
        )
