"""The distribution of the time until a periodic sender's data reaches the receiver.

Packet k leaves at kT. The receiver holds it, or a newer one, from kT + D_k on, where

    D_k = min(delay_k, T + D_{k+1})

and a lost packet's delay is infinite. Loss and overtaking act only through this lateness D. The
exact test needs its distribution, and for each lag n

    ρ_n = E R(nT + D_n − D_0),

where R is the autocorrelation of the step response of a filter S, such as that of pair.py. Times
lie on a grid of `cells` to a period, from the shortest delay on. A time between two points is
shared between them so that its mean is kept. A "state" is one of the link's `LossChain`.
docs/theory/proof.md derives the formulas, under "Lateness" and "The two forms".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, inf, log, pi
from typing import NamedTuple

import numpy as np

from network.delays import Measured
from network.units import Floats, all_nanoseconds, nanoseconds
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair, Complexes, NotApplicableError

_STEP = 0.004
"""The step of the grid of times, multiplied by the loop's bandwidth."""
_LONGEST_PERIOD, _LONGEST_DELAY = 40, 500
"""Limits on these times, multiplied by the bandwidth. They bound the harmonics and frequencies."""
_NEGLIGIBLE_SHARE = 1e-7
"""Below this share of R(0), R counts as zero."""
_TABLE_SIZES = (2**13, 0.02), (2**15, 0.02), (2**17, 0.04), (2**19, 0.1), (2**21, 0.1)
"""The sizes to try for a table of R, each with its step multiplied by the loop's bandwidth."""
_SMALL_TAIL, _LARGEST_TAIL = 1e-6, 1e-3
"""The mean of D beyond the grid, in periods: the value aimed for, and the largest accepted."""
_MAX_PERIODS, _MAX_LAGS = 5000, 20_000
_MAX_POINTS, _MAX_PRODUCTS = 2e5, 5e7
"""Limits on the grid, and on the work of all lags together, so that it takes about a second."""


class Autocorrelation:
    """R, the inverse transform of |S(jω)|²/ω², by the lag in seconds. It ends at `span`.

    `rate` is the bandwidth of the filter S, and `limit` the limit of |S|² at high frequencies.
    """

    def __init__(self, s: Callable[[Floats], Complexes], rate: float, limit: float = 1.0) -> None:
        # The spectrum falls as 1/ω², too slowly for an FFT. That part has a closed form.
        self._rate, self._limit = rate, limit
        for size, scaled_step in _TABLE_SIZES:
            self._step = step = scaled_step / rate
            omega = np.linspace(0, pi / step, size // 2 + 1)
            omega[0] = omega[1] * 1e-6
            rest = np.abs(s(omega) / omega) ** 2 - limit / (omega**2 + rate**2)
            self._values = np.fft.irfft(rest / step)[: size // 2]
            floor = _NEGLIGIBLE_SHARE * (self._values[0] + limit / (2 * rate))
            self.span = step * max(np.flatnonzero(np.abs(self._values) > floor).max(initial=0), 800)
            if self.span < 0.4 * size * step:
                self._slopes = np.fft.irfft(1j * omega * rest)[: size // 2]
                return
        raise NotApplicableError("the control loop settles too slowly")

    def __call__(self, lag: Floats) -> Floats:
        """R at these lags, by cubic Hermite interpolation."""
        lag = np.abs(lag)
        index = np.minimum(lag, self.span) / self._step
        n = index.astype(np.int64)
        x, rise = index - n, self._values[n + 1] - self._values[n]
        cubic = (1 - x) * (self._slopes[n] - rise) - x * (self._slopes[n + 1] - rise)
        rest = self._values[n] + x * (rise + (1 - x) * cubic)
        return np.asarray(rest + self._limit * np.exp(-self._rate * lag) / (2 * self._rate))


@lru_cache(maxsize=4)
def autocorrelation_of(pair: CarPair) -> Autocorrelation:
    """R for the pair's filter S, from û to χ."""
    return Autocorrelation(lambda omega: pair.responses(omega).radio, pair.bandwidth)


@dataclass(frozen=True)
class Lateness:
    """The distribution of D, and its dependence from packet to packet."""

    probabilities: Floats
    """By period and cell: the probability that D is the shortest delay plus that time."""
    covariances: Floats
    """For n from 0: ρ_n, less what it would be if D_n and D_0 were independent."""
    tail: float
    """The mean time by which D passes the end of the grid, where it is cut off."""


def lateness(
    channel: RadioChannel, period: float, r: Autocorrelation, cells: int
) -> tuple[Lateness, Lateness]:
    """The `Lateness` on a grid of at most `cells` to a period, and on one that is half as fine."""
    law = channel.law
    if isinstance(law, Measured) and law.replay:
        late, products = _replayed(law, period, r)
        periods, weights = int(late.max() / period) + 2, np.full(len(late), 1 / len(late))

        def on_grid(cells: int) -> tuple[Floats, Floats, float]:
            return _on_grid(late * (cells / period), weights, periods * cells), products, 0.0

        most = _MAX_POINTS / periods
    else:
        periods = _survival(channel, period, 1)[0].shape[1]
        lags = periods + min(_mixing_time(channel.loss_chain.transitions), ceil(r.span / period))
        if lags > _MAX_LAGS:
            raise NotApplicableError("the bursts are too long")

        def on_grid(cells: int) -> tuple[Floats, Floats, float]:
            return _independent_delays(channel, period, r, cells, lags)

        most = (
            min(_MAX_POINTS, _MAX_PRODUCTS / min(periods, _periods_spanned(channel, period))) / lags
        )

    def centred(cells: int) -> Lateness:
        probabilities, products, tail = on_grid(cells)
        indices = np.arange(
            1 - probabilities.size, len(products) * cells + probabilities.size, dtype=float
        )
        times: Floats = indices * (period / cells)
        independent = _correlate(_correlate(r(times), probabilities), probabilities[::-1])[::cells]
        return Lateness(
            probabilities.reshape(-1, cells), products - independent[: len(products)], tail
        )

    half = max(2, ceil(min(cells, most) / 2))
    return centred(2 * half), centred(half)


def cells_per_period(pair: CarPair, period: float) -> int:
    """The resolution that the distribution of D needs for this pair's bandwidth."""
    if period * pair.bandwidth > _LONGEST_PERIOD:
        raise NotApplicableError("the period is too long")
    return ceil(period * pair.bandwidth / _STEP)


def longest_lateness(pair: CarPair, channel: RadioChannel, period: float, late: Lateness) -> float:
    """The longest D, in seconds, whose phase a grid of frequencies must resolve.

    The geometric tail from random losses has a smooth spectrum, and so does not count.
    """
    longest = channel.law.shortest + len(late.probabilities) * period
    if not channel.is_replayed:
        longest = min(longest, channel.law.longest + period)
    if longest * pair.bandwidth > _LONGEST_DELAY:
        raise NotApplicableError("the longest delay is too long")
    return longest


class HeldSpectrum(NamedTuple):
    """By frequency ω, the spectrum of the signal that a receiver holds of packets exp(jωkT)."""

    omega: Floats
    """The harmonics ω + 2πk/T, in the order k = 0, 1, 2, …, −2, −1."""
    mean: Complexes
    """M_k, the amplitude of the mean signal at each harmonic."""
    mean_power: Floats
    """Σ |M_k|² over all harmonics, also those that are left out."""
    noise: Floats
    """V, the power of the signal's random part after the filter S."""


def held_spectrum(
    late: Lateness, period: float, shortest_delay: float, omega: Floats, harmonics: int
) -> HeldSpectrum:
    """The spectrum, with this many `harmonics` on each side of k = 0."""
    periods, cells = late.probabilities.shape
    step, sampling_rate = period / cells, 2 * pi / period
    turns = omega / sampling_rate  # at a whole number of them, the formulas below are 0/0
    omega = np.where(np.abs(turns - turns.round()) < 1e-8 * turns, omega * (1 + 2e-8), omega)
    k = np.concatenate([np.arange(harmonics + 1), np.arange(-harmonics, 0)])
    omega_k = omega[:, None] + sampling_rate * k

    # E exp(−jω_k D) repeats with k on the grid, which also gives Σ |M_k|² in closed form.
    by_cell = np.exp(-1j * np.outer(omega, np.arange(periods) * period)) @ late.probabilities
    spectrum = np.fft.fft(by_cell * np.exp(-1j * np.outer(omega, np.arange(cells) * step)))
    difference = -np.expm1(-1j * omega * period)[:, None]
    mean = difference * spectrum[:, k % cells] * np.exp(-1j * omega_k * shortest_delay)
    mean /= 1j * omega_k * period
    denominators = (
        2 * cells * np.sin((omega[:, None] + sampling_rate * np.arange(cells)) * step / 2)
    )
    mean_power = (np.abs(difference * spectrum / denominators) ** 2).sum(axis=1)

    lags = np.arange(len(late.covariances))
    two_sided = np.cos(np.outer(omega, lags * period)) @ (
        late.covariances * np.where(lags > 0, 2, 1)
    )
    noise = np.abs(difference[:, 0]) ** 2 / period * two_sided
    return HeldSpectrum(omega_k, mean, mean_power, noise)


def probabilities_by_step(channel: RadioChannel, period: float, step: float) -> Floats:
    """The distribution of D rounded up to a controller's `step`, by period and step."""
    law, count = channel.law, round(period / step)
    if isinstance(law, Measured) and law.replay:
        seen = -(-all_nanoseconds(_lateness_in_log(law, period)) // nanoseconds(step))
        size = (seen.max() // count + 1) * count
        return np.bincount(seen, minlength=size).reshape(-1, count) / len(seen)
    (delays, weights), (transitions, stationary, delivery) = law.atoms, channel.loss_chain
    seen = -(-all_nanoseconds(delays) // nanoseconds(step))
    arrived = np.cumsum(np.bincount(seen, weights, (seen.max() // count + 2) * count))
    not_arrived = np.maximum(1 - np.outer(delivery, arrived), 0).reshape(
        len(transitions), -1, count
    )
    late, later = np.ones((len(transitions), count)), list[Floats]()
    while stationary @ late[:, -1] > 1e-12:
        if len(later) > _MAX_PERIODS:
            raise NotApplicableError("the link is silent for too many packets in a row")
        late = not_arrived[:, min(len(later), not_arrived.shape[1] - 1)] * (transitions @ late)
        later.append(stationary @ late)
    later[-1][-1] = 0.0
    return -np.diff(np.ravel(later), prepend=1.0).reshape(-1, count)


def _lateness_in_log(law: Measured, period: float) -> Floats:
    """D for each packet of a replayed log."""
    count = len(law.samples)
    sent = np.arange(2 * count) * period
    arrived = sent + np.tile(np.nan_to_num(law.samples, nan=np.inf, posinf=np.inf), 2)
    return np.asarray(np.minimum.accumulate(arrived[::-1])[::-1] - sent)[:count]


def _replayed(law: Measured, period: float, r: Autocorrelation) -> tuple[Floats, Floats]:
    """D for each packet, and ρ. A replay starts anywhere, so one pass is the exact average."""
    late, count = _lateness_in_log(law, period) - law.shortest, len(law.samples)
    lags = ceil((r.span + late.max()) / period) + 2
    if lags > _MAX_LAGS or lags * count > 4 * _MAX_PRODUCTS:
        raise NotApplicableError("the log is too long to replay at this packet rate")
    return late, np.array([r(n * period + np.roll(late, -n) - late).mean() for n in range(lags)])


def _independent_delays(
    channel: RadioChannel, period: float, r: Autocorrelation, cells: int, lags: int
) -> tuple[Floats, Floats, float]:
    """The distribution of D, ρ and the tail, for independent delays and a Markov chain of losses.

    With C the first arrival among packets 0 to n − 1, nT + D_n − D_0 = max(0, nT − C + D_n). Given
    the chain's state at packet n, C and D_n are independent.
    """
    transitions, stationary, _ = channel.loss_chain
    late, tail = _survival(channel, period, cells)
    by_state = -np.diff(late, prepend=1.0, append=np.zeros((len(stationary), cells)))
    width = min(by_state.shape[1], _periods_spanned(channel, period) * cells)

    # By state, and by nT − C in cells from `cells − width + 1` on: E R − R(0), over D_n.
    times = np.arange(cells - width + 1, (lags + 1) * cells + by_state.shape[1])
    values, peak = r(np.maximum(times, 0) * (period / cells)), r(np.zeros(1))[0]
    given = np.array([_correlate(values - peak, probabilities) for probabilities in by_state])

    # Arrivals from the sending of packet n − 1 on. `survival` is the chance that C is later still.
    not_arrived, recent = _not_arrived(channel, period / cells, width), given[:, width - 1 :: -1]
    survival, before = np.repeat(stationary[:, None], width, axis=1), stationary[:, None]
    products, final = np.full(lags, peak), np.zeros((lags, len(stationary), cells))
    for n in range(1, lags):
        survival, before = transitions.T @ (survival * not_arrived), transitions.T @ before
        first = -np.diff(survival, prepend=before)
        products[n] += np.sum(first * recent)
        final[n], before = first[:, :cells], survival[:, cells - 1 : cells]
        survival = np.hstack([survival[:, cells:], np.repeat(survival[:, -1:], cells, axis=1)])

    # Later packets cannot change an earlier C. Only the chain moves on, so that is a convolution.
    earlier = given[:, width - cells :].reshape(len(stationary), lags + 1, cells)[:, :lags, ::-1]
    mean = np.tensordot(stationary, earlier, 1)
    moved = mean + (np.trace(transitions) - 1) ** np.arange(lags)[:, None] * (earlier - mean)
    moved[:, 0], size = 0, 2 << lags.bit_length()
    spectrum = np.fft.rfft(final, size, axis=0) * np.fft.rfft(moved.swapaxes(0, 1), size, axis=0)
    return stationary @ by_state, products + np.fft.irfft(spectrum.sum(axis=(1, 2)))[:lags], tail


def _survival(channel: RadioChannel, period: float, cells: int) -> tuple[Floats, float]:
    """P(D > x) by state and point x of the grid, and the mean time beyond the grid's end."""
    transitions, stationary, _ = channel.loss_chain
    spanned = min(_MAX_PERIODS, _periods_spanned(channel, period))
    not_arrived = _not_arrived(channel, period / cells, spanned * cells).reshape(
        len(transitions), spanned, cells
    )
    late, tail = [np.ones((len(transitions), cells))], inf
    while tail > _SMALL_TAIL and len(late) <= _MAX_PERIODS:
        now = not_arrived[:, min(len(late), spanned) - 1]
        late.append(now * (transitions @ late[-1]))
        if stationary @ late[-1][:, -1] < _LARGEST_TAIL:
            # A packet only grows likelier to have arrived, so a geometric series bounds the rest.
            ratio = now[:, -1:] * transitions
            tail = float(
                stationary @ np.linalg.solve(np.eye(len(transitions)) - ratio, late[-1][:, -1])
            )
    if tail > _LARGEST_TAIL:
        raise NotApplicableError("the link is silent for too many packets in a row")
    return np.hstack(late[1:]), tail * period


def _periods_spanned(channel: RadioChannel, period: float) -> int:
    """The number of periods that the delays span, with a cell to spare."""
    return ceil((channel.law.longest - channel.law.shortest) / period) + 1


def _not_arrived(channel: RadioChannel, step: float, size: int) -> Floats:
    """By state and point of the grid: the probability that a packet has not arrived by then."""
    delays, weights = channel.law.atoms
    arrived = np.cumsum(_on_grid((delays - channel.law.shortest) / step, weights, size))
    return np.asarray(np.maximum(1 - np.outer(channel.loss_chain.delivery, arrived), 0))


def _mixing_time(transitions: Floats) -> int:
    """The number of steps in which the chain forgets its state."""
    eigenvalue = abs(float(np.trace(transitions)) - 1)
    return ceil(log(1e-6) / log(np.clip(eigenvalue, 1e-6, 1 - 1e-12)))


def _on_grid(indices: Floats, weights: Floats, size: int) -> Floats:
    """Share each weight between the two nearest of `size` points. What lies beyond is left out."""
    indices = np.clip(indices, 0, size)
    below = indices.astype(np.int64)
    upper = weights * (indices - below)
    shared = np.bincount(np.append(below, below + 1), np.append(weights - upper, upper), size)
    return np.asarray(shared[:size], float)


def _correlate(values: Floats, probabilities: Floats) -> Floats:
    """Σ_i chances[i]·values[n + i], for each n at which that is defined."""
    size = 1 << len(values).bit_length()
    spectrum = np.fft.rfft(values, size) * np.fft.rfft(probabilities, size).conj()
    return np.fft.irfft(spectrum)[: len(values) - len(probabilities) + 1]
