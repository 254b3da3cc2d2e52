"""The necessary and sufficient test: for periodic sending, an ideal link, or none.

Write u = Σ c_k·exp(jω_k t), with ω_k = ω + 2πk/T. The samples see only a = Σ c_k, so that

    E|χ|² = Σ |A_k c_k + S_k M_k a|² + V·|a|²        |χ_ahead|² = Σ (1 + h²ω_k²)|c_k|²

M_k is the mean of what the receiver holds, and V the power that S passes of the rest. The worst
mean squared gain is the largest ratio of the two, over c and over ω in (0, π/T].
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import ceil, inf, pi

import numpy as np
from numpy.typing import NDArray

from network.frozen import frozen
from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.lateness import lateness
from orchestrator.theory.memory import memory_of
from orchestrator.theory.pair import CarPair, Complexes
from orchestrator.theory.search import Peak, highest, least_that_holds

ACCURACY = 1e-4
"""Of a least headway, as a share of it. Nearer than this to the boundary, the test abstains."""
_ROUNDING = 1e-13
"""A squared gain counts as above 1 only by more than this."""
_STEP = 0.004
"""The step of the grid of times, over the loop's bandwidth."""
_FAR = 200
"""Above this many bandwidths, S is taken as 1."""


@frozen
class Balance:
    """E|χ|² = Σ |A_k c_k|² + 2·Re Σ conj(c_k)·cross_k·a + held·|a|², by frequency and harmonic.

    The first harmonic is k = 0.
    """

    omega: Floats
    sensed: Floats
    """|A_k|²."""
    cross: Complexes
    held: Floats
    far: Floats
    """Σ 1/ω_k² over the harmonics that are left out. They only move a, and so act as one."""

    def worst_input(self, headway: Floats, squared_gain: Floats) -> tuple[Floats, Complexes]:
        """The most of E|χ|² − squared_gain·|χ_ahead|² at a = 1, and the c that attains it.

        It is infinite where some input with a = 0 already has a larger gain.
        """
        room = squared_gain[:, None] * (1 + (headway[:, None] * self.omega) ** 2) - self.sensed
        own, cross = room[:, 0], self.cross[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            give = (1 / room[:, 1:]).sum(axis=1) + self.far / (squared_gain * headway**2)
            free = self.cross[:, 1:] / room[:, 1:]
            left, pivot = 1 - free.sum(axis=1), 1 + own * give
            most = self.held + (free * self.cross[:, 1:].conj()).real.sum(axis=1)
            most += (abs(cross) ** 2 * give - own * abs(left) ** 2) / pivot
            most += 2 * (cross.conj() * left).real / pivot
            pull = (own * left - cross) / pivot
            c = np.column_stack([left - pull * give, free + pull[:, None] / room[:, 1:]])
        # On a = 0 the form is definite if no room is negative, or one is and Σ 1/room < 0.
        short = (room <= 0).sum(axis=1)
        is_bounded = (short == 0) | ((short == 1) & (pivot * own < 0))
        return np.where(is_bounded, most, inf), c

    def squared_gain_of(self, c: Complexes, headway: float) -> Floats:
        """The mean squared gain of these inputs, one to a row."""
        a, power = c.sum(axis=1), abs(c) ** 2
        behind = (self.sensed * power).sum(axis=1) + self.held * abs(a) ** 2
        behind += 2 * ((c.conj() * self.cross).sum(axis=1) * a).real
        return np.asarray(behind / (power * (1 + (headway * self.omega) ** 2)).sum(axis=1))

    def _allows(self, headway: Floats, squared_gain: Floats) -> NDArray[np.bool_]:
        return self.worst_input(headway, squared_gain)[0] <= _ROUNDING

    def least_headways(self) -> Floats:
        """At each frequency, the least h at which no input is amplified."""
        ones = np.ones(len(self.omega))
        return least_that_holds(lambda h: self._allows(h, ones), 1e-4 * ones, 1e5 * ones)

    def squared_gains(self, headway: float) -> Floats:
        """At each frequency, the worst mean squared gain."""
        ones = np.ones(len(self.omega))
        h = headway * ones
        return least_that_holds(lambda gain: self._allows(h, gain), 1e-12 * ones, 1e12 * ones)


class ExactTest(ABC):
    """The worst gain of a pair on one link. Frequencies are in rad/s."""

    pair: CarPair
    frequencies: Floats
    period: float | None = None

    @abstractmethod
    def balance(self, omega: Floats) -> Balance:
        """The two quadratic forms, at these frequencies."""

    def _peak(self, of: Callable[[Balance], Floats]) -> Peak:
        return highest(lambda omega: of(self.balance(omega)), self.frequencies, zooms=3)

    @cached_property
    def needed_headway(self) -> Peak:
        """The least headway for this loop, and the frequency that needs it.

        With a sensor delay the loop depends on the pair's own headway, and so does this.
        """
        return self._peak(Balance.least_headways)

    @cached_property
    def peak_gain(self) -> Peak:
        """The root of the worst mean squared gain, and its frequency."""
        peak = self._peak(lambda balance: balance.squared_gains(self.pair.headway))
        return Peak(peak.value**0.5, peak.place)

    def gains(self, omega: Floats) -> Floats:
        """The root of the worst mean squared gain at each frequency."""
        return np.sqrt(self.balance(omega).squared_gains(self.pair.headway))


class Continuous(ExactTest):
    """û = u on an ideal link, and û = 0 for a car that hears nothing."""

    def __init__(self, pair: CarPair, hears: bool) -> None:
        self.pair, self.frequencies, self._hears = pair, pair.frequencies, hears

    def balance(self, omega: Floats) -> Balance:
        sensor, radio = self.pair.responses(omega)
        nothing = np.zeros((len(omega), 1))
        passed = np.abs(sensor + self._hears * radio) ** 2
        return Balance(omega[:, None], nothing, nothing + 0j, passed, nothing[:, 0])


class Periodic(ExactTest):
    """A packet every `period` seconds. The receiver holds the newest that has arrived."""

    period: float

    def __init__(self, pair: CarPair, channel: RadioChannel, period: float) -> None:
        self.pair, self.period = pair, period
        self._lateness = late = lateness(channel, period, memory_of(pair), _STEP / pair.bandwidth)
        self._harmonics = max(8, ceil(_FAR * pair.bandwidth * period / (2 * pi)))

        top, span = pi / period, late.origin + len(late.covariances) * period
        # Sampling folds every resonance into the band, and long delays ripple the gain.
        loop = pair.frequencies[pair.frequencies < 10 * pair.bandwidth]
        folded = np.abs((loop + top) % (2 * top) - top)
        lowest = min(loop[0], 1e-3 / span)
        band = min(top, 4 * pair.bandwidth)
        ripples = np.linspace(0, band, min(2 + ceil(2 * band * span), 1000))
        grid = np.concatenate([folded, ripples, np.geomspace(lowest, top, 100)])
        self.frequencies = np.unique(grid[grid >= lowest])

    def balance(self, omega: Floats, harmonics: int | None = None) -> Balance:
        """`harmonics` is how many on each side of k = 0 are kept apart."""
        period, late, last = self.period, self._lateness, harmonics or self._harmonics
        periods, cells = late.chances.shape
        step, turn = period / cells, 2 * pi / period
        k = np.concatenate([np.arange(last + 1), np.arange(-last, 0)])
        omega_k = omega[:, None] + turn * k

        # E exp(−jω_k D) repeats with k on the grid, which also gives Σ |M_k|² in closed form.
        by_cell = np.exp(-1j * np.outer(omega, np.arange(periods) * period)) @ late.chances
        spectrum = np.fft.fft(by_cell * np.exp(-1j * np.outer(omega, np.arange(cells) * step)))
        change = -np.expm1(-1j * omega * period)[:, None]
        mean = change * spectrum[:, k % cells] * np.exp(-1j * omega_k * late.origin)
        mean /= 1j * omega_k * period
        folds = 2 * cells * np.sin((omega[:, None] + turn * np.arange(cells)) * step / 2)
        mean_power = (np.abs(change * spectrum / folds) ** 2).sum(axis=1)

        lags = np.arange(len(late.covariances))
        two_sided = np.cos(np.outer(omega, lags * period)) @ (late.covariances * (1 + (lags > 0)))
        noise = np.abs(change[:, 0]) ** 2 / period * two_sided

        sensor, radio = self.pair.responses(omega_k)
        held = mean_power + ((np.abs(radio) ** 2 - 1) * np.abs(mean) ** 2).sum(axis=1) + noise
        edge = (last + 0.5) * turn
        far = (1 / (edge + omega) + 1 / (edge - omega)) / turn
        return Balance(omega_k, np.abs(sensor) ** 2, sensor.conj() * radio * mean, held, far)
