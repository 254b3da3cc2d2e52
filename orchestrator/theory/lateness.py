"""When a receiver catches up with a periodic sender.

Packet k leaves at kT. The receiver holds it, or a newer one, from kT + D_k on, where

    D_k = min(delay_k, T + D_{k+1})

and a lost packet's delay is infinite. Loss and overtaking act only through this lateness D. The
exact test needs its law, and for each n

    ρ_n = E R(nT + D_n − D_0),

where R is the autocorrelation of S's step response. Times lie on a grid of `cells` to a period,
from the shortest delay on. A time between two points is shared between them so that its mean is
kept. `exact.Periodic` estimates the error of that, and of the end of the grid.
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
from orchestrator.theory.pair import CarPair, Complexes, OutOfReachError

_SETTLED = 1e-7
"""Below this share of R(0), R counts as zero."""
_TABLES = (2**13, 0.02), (2**15, 0.02), (2**17, 0.04), (2**19, 0.1), (2**21, 0.1)
"""Sizes of a table of R, and their steps times the loop's bandwidth. The first to hold R serves."""
_SMALL_TAIL, _LARGEST_TAIL = 1e-6, 1e-3
"""The mean of D beyond the grid, in periods: where the grid ends, and above which none will do."""
_MOST_PERIODS, _MOST_LAGS = 5000, 20_000
_MOST_POINTS, _MOST_PRODUCTS = 2e5, 5e7
"""Limits on the grid, and on the work of all lags together, which keep to about a second."""


class Autocorrelation:
    """R, the inverse transform of |S(jω)|²/ω², by the lag in seconds. It ends at `span`.

    `rate` is the bandwidth of the filter S, and `far` the limit of |S|² at high frequencies.
    """

    def __init__(self, s: Callable[[Floats], Complexes], rate: float, far: float = 1.0) -> None:
        # The spectrum falls as 1/ω², too slowly for an FFT. That part has a closed form.
        self._rate, self._far = rate, far
        for size, fineness in _TABLES:
            self._step = step = fineness / rate
            omega = np.linspace(0, pi / step, size // 2 + 1)
            omega[0] = omega[1] * 1e-6
            rest = np.abs(s(omega) / omega) ** 2 - far / (omega**2 + rate**2)
            self._values = np.fft.irfft(rest / step)[: size // 2]
            floor = _SETTLED * (self._values[0] + far / (2 * rate))
            self.span = step * max(np.flatnonzero(np.abs(self._values) > floor).max(initial=0), 800)
            if self.span < 0.4 * size * step:
                self._slopes = np.fft.irfft(1j * omega * rest)[: size // 2]
                return
        raise OutOfReachError("the control loop settles too slowly")

    def __call__(self, lag: Floats) -> Floats:
        """R at these lags, by cubic Hermite interpolation."""
        lag = np.abs(lag)
        place = np.minimum(lag, self.span) / self._step
        n = place.astype(np.int64)
        x, rise = place - n, self._values[n + 1] - self._values[n]
        bend = (1 - x) * (self._slopes[n] - rise) - x * (self._slopes[n + 1] - rise)
        rest = self._values[n] + x * (rise + (1 - x) * bend)
        return np.asarray(rest + self._far * np.exp(-self._rate * lag) / (2 * self._rate))


@lru_cache(maxsize=4)
def autocorrelation_of(pair: CarPair) -> Autocorrelation:
    """That of the filter from û to χ."""
    return Autocorrelation(lambda omega: pair.responses(omega).radio, pair.bandwidth)


@dataclass(frozen=True)
class Lateness:
    """The law of D, and how far its values at two packets depend on each other."""

    chances: Floats
    """By period and cell: the chance that D exceeds the shortest delay by that much."""
    covariances: Floats
    """For n from 0: ρ_n, less what it would be if D_n and D_0 were independent."""
    tail: float
    """The mean time by which D passes the end of the grid, where it is cut off."""


def lateness(
    channel: RadioChannel, period: float, r: Autocorrelation, cells: int
) -> tuple[Lateness, Lateness]:
    """On a grid of at most `cells` to a period, and on one that is half as fine."""
    law = channel.law
    if isinstance(law, Measured) and law.replay:
        late, products = _replayed(law, period, r)
        periods, weights = int(late.max() / period) + 2, np.full(len(late), 1 / len(late))

        def on_grid(cells: int) -> tuple[Floats, Floats, float]:
            return _on_grid(late * (cells / period), weights, periods * cells), products, 0.0

        most = _MOST_POINTS / periods
    else:
        periods = _still_late(channel, period, 1)[0].shape[1]
        lags = periods + min(_mixing(channel.loss_chain.transitions), ceil(r.span / period))
        if lags > _MOST_LAGS:
            raise OutOfReachError("the bursts are too long")

        def on_grid(cells: int) -> tuple[Floats, Floats, float]:
            return _drawn(channel, period, r, cells, lags)

        most = min(_MOST_POINTS, _MOST_PRODUCTS / min(periods, _reach(channel, period))) / lags

    def centred(cells: int) -> Lateness:
        chances, products, tail = on_grid(cells)
        places = np.arange(1 - chances.size, len(products) * cells + chances.size, dtype=float)
        times: Floats = places * (period / cells)
        independent = _average(_average(r(times), chances), chances[::-1])[::cells]
        return Lateness(chances.reshape(-1, cells), products - independent[: len(products)], tail)

    half = max(2, ceil(min(cells, most) / 2))
    return centred(2 * half), centred(half)


class Held(NamedTuple):
    """What a receiver holds of packets exp(jωkT), by frequency."""

    omega: Floats
    """The harmonics ω + 2πk/T, in the order k = 0, 1, 2, …, −2, −1."""
    mean: Complexes
    """M_k, the mean's part at each."""
    mean_power: Floats
    """Σ |M_k|² over all harmonics, also those that are left out."""
    noise: Floats
    """V, the power that the filter passes of the rest."""


def held_spectrum(late: Lateness, period: float, origin: float, omega: Floats, last: int) -> Held:
    """With `last` harmonics on each side. `origin` is the shortest delay."""
    periods, cells = late.chances.shape
    step, sampling_rate = period / cells, 2 * pi / period
    turns = omega / sampling_rate  # at a whole number of them, the formulas below are 0/0
    omega = np.where(np.abs(turns - turns.round()) < 1e-8 * turns, omega * (1 + 2e-8), omega)
    k = np.concatenate([np.arange(last + 1), np.arange(-last, 0)])
    omega_k = omega[:, None] + sampling_rate * k

    # E exp(−jω_k D) repeats with k on the grid, which also gives Σ |M_k|² in closed form.
    by_cell = np.exp(-1j * np.outer(omega, np.arange(periods) * period)) @ late.chances
    spectrum = np.fft.fft(by_cell * np.exp(-1j * np.outer(omega, np.arange(cells) * step)))
    difference = -np.expm1(-1j * omega * period)[:, None]
    mean = difference * spectrum[:, k % cells] * np.exp(-1j * omega_k * origin)
    mean /= 1j * omega_k * period
    denominators = (
        2 * cells * np.sin((omega[:, None] + sampling_rate * np.arange(cells)) * step / 2)
    )
    mean_power = (np.abs(difference * spectrum / denominators) ** 2).sum(axis=1)

    lags = np.arange(len(late.covariances))
    two_sided = np.cos(np.outer(omega, lags * period)) @ (late.covariances * (1 + (lags > 0)))
    noise = np.abs(difference[:, 0]) ** 2 / period * two_sided
    return Held(omega_k, mean, mean_power, noise)


def chances_by_step(channel: RadioChannel, period: float, step: float) -> Floats:
    """The law of D as a controller sees it that runs every `step` seconds, by period and step."""
    law, count = channel.law, round(period / step)
    if isinstance(law, Measured) and law.replay:
        seen = -(-all_nanoseconds(_late_in_log(law, period)) // nanoseconds(step))
        size = (seen.max() // count + 1) * count
        return np.bincount(seen, minlength=size).reshape(-1, count) / len(seen)
    (delays, weights), (steps, shares, arrivals) = law.atoms, channel.loss_chain
    seen = -(-all_nanoseconds(delays) // nanoseconds(step))
    arrived = np.cumsum(np.bincount(seen, weights, (seen.max() // count + 2) * count))
    missing = np.maximum(1 - np.outer(arrivals, arrived), 0).reshape(len(steps), -1, count)
    late, later = np.ones((len(steps), count)), list[Floats]()
    while shares @ late[:, -1] > 1e-12:
        if len(later) > _MOST_PERIODS:
            raise OutOfReachError("the link is silent for too many packets in a row")
        late = missing[:, min(len(later), missing.shape[1] - 1)] * (steps @ late)
        later.append(shares @ late)
    later[-1][-1] = 0.0
    return -np.diff(np.ravel(later), prepend=1.0).reshape(-1, count)


def _late_in_log(law: Measured, period: float) -> Floats:
    """D at each packet."""
    count = len(law.samples)
    sent = np.arange(2 * count) * period
    arrived = sent + np.tile(np.nan_to_num(law.samples, nan=np.inf, posinf=np.inf), 2)
    return np.asarray(np.minimum.accumulate(arrived[::-1])[::-1] - sent)[:count]


def _replayed(law: Measured, period: float, r: Autocorrelation) -> tuple[Floats, Floats]:
    """D at each packet, and ρ. The log starts anywhere, so one turn of it is the exact average."""
    late, count = _late_in_log(law, period) - law.shortest, len(law.samples)
    lags = ceil((r.span + late.max()) / period) + 2
    if lags > _MOST_LAGS or lags * count > 4 * _MOST_PRODUCTS:
        raise OutOfReachError("the log is too long to replay at this packet rate")
    return late, np.array([r(n * period + np.roll(late, -n) - late).mean() for n in range(lags)])


def _drawn(
    channel: RadioChannel, period: float, r: Autocorrelation, cells: int, lags: int
) -> tuple[Floats, Floats, float]:
    """The law of D, ρ and the tail, for independent delays and a Markov chain of losses.

    With C the first arrival among packets 0 to n − 1, nT + D_n − D_0 = max(0, nT − C + D_n). Given
    the chain's state at packet n, C and D_n are independent.
    """
    steps, shares, _ = channel.loss_chain
    late, tail = _still_late(channel, period, cells)
    by_state = -np.diff(late, prepend=1.0, append=np.zeros((len(shares), cells)))
    width = min(by_state.shape[1], _reach(channel, period) * cells)

    # By state, and by nT − C in cells from `cells − width + 1` on: E R − R(0), over D_n.
    times = np.arange(cells - width + 1, (lags + 1) * cells + by_state.shape[1])
    values, peak = r(np.maximum(times, 0) * (period / cells)), r(np.zeros(1))[0]
    given = np.array([_average(values - peak, chances) for chances in by_state])

    # Arrivals from the sending of packet n − 1 on. `none` is the chance that C is later still.
    missing, recent = _missing(channel, period / cells, width), given[:, width - 1 :: -1]
    none, before = np.repeat(shares[:, None], width, axis=1), shares[:, None]
    products, final = np.full(lags, peak), np.zeros((lags, len(shares), cells))
    for n in range(1, lags):
        none, before = steps.T @ (none * missing), steps.T @ before
        first = -np.diff(none, prepend=before)
        products[n] += np.sum(first * recent)
        final[n], before = first[:, :cells], none[:, cells - 1 : cells]
        none = np.hstack([none[:, cells:], np.repeat(none[:, -1:], cells, axis=1)])

    # Later packets cannot change an earlier C. Only the chain moves on, so that is a convolution.
    earlier = given[:, width - cells :].reshape(len(shares), lags + 1, cells)[:, :lags, ::-1]
    mean = np.tensordot(shares, earlier, 1)
    moved = mean + (np.trace(steps) - 1) ** np.arange(lags)[:, None] * (earlier - mean)
    moved[:, 0], size = 0, 2 << lags.bit_length()
    spectrum = np.fft.rfft(final, size, axis=0) * np.fft.rfft(moved.swapaxes(0, 1), size, axis=0)
    return shares @ by_state, products + np.fft.irfft(spectrum.sum(axis=(1, 2)))[:lags], tail


def _still_late(channel: RadioChannel, period: float, cells: int) -> tuple[Floats, float]:
    """By the packet's state and point of the grid, the chance that D is longer; and the tail."""
    steps, shares, _ = channel.loss_chain
    reach = min(_MOST_PERIODS, _reach(channel, period))
    missing = _missing(channel, period / cells, reach * cells).reshape(len(steps), reach, cells)
    late, tail = [np.ones((len(steps), cells))], inf
    while tail > _SMALL_TAIL and len(late) <= _MOST_PERIODS:
        now = missing[:, min(len(late), reach) - 1]
        late.append(now * (steps @ late[-1]))
        if shares @ late[-1][:, -1] < _LARGEST_TAIL:
            # A packet only grows likelier to have arrived, so a geometric series bounds the rest.
            ratio = now[:, -1:] * steps
            tail = float(shares @ np.linalg.solve(np.eye(len(steps)) - ratio, late[-1][:, -1]))
    if tail > _LARGEST_TAIL:
        raise OutOfReachError("the link is silent for too many packets in a row")
    return np.hstack(late[1:]), tail * period


def _reach(channel: RadioChannel, period: float) -> int:
    """The number of periods that the delays span, with a cell to spare."""
    return ceil((channel.law.longest - channel.law.shortest) / period) + 1


def _missing(channel: RadioChannel, step: float, size: int) -> Floats:
    """By state and point of the grid: the chance that a packet has not arrived."""
    delays, weights = channel.law.atoms
    arrived = np.cumsum(_on_grid((delays - channel.law.shortest) / step, weights, size))
    return np.asarray(np.maximum(1 - np.outer(channel.loss_chain.delivery, arrived), 0))


def _mixing(steps: Floats) -> int:
    """The number of steps in which the chain forgets its state."""
    kept = abs(float(np.trace(steps)) - 1)
    return ceil(log(1e-6) / log(np.clip(kept, 1e-6, 1 - 1e-12)))


def _on_grid(places: Floats, weights: Floats, size: int) -> Floats:
    """Share each weight between the two nearest of `size` points. What lies beyond is left out."""
    places = np.clip(places, 0, size)
    below = places.astype(np.int64)
    upper = weights * (places - below)
    shared = np.bincount(np.append(below, below + 1), np.append(weights - upper, upper), size)
    return np.asarray(shared[:size], float)


def _average(values: Floats, chances: Floats) -> Floats:
    """Σ_i chances[i]·values[n + i], for each n at which that is defined."""
    size = 1 << len(values).bit_length()
    spectrum = np.fft.rfft(values, size) * np.fft.rfft(chances, size).conj()
    return np.fft.irfft(spectrum)[: len(values) - len(chances) + 1]
