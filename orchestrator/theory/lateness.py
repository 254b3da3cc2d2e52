"""When a receiver catches up with a periodic sender.

Packet k leaves at kT. The receiver holds it, or a newer one, from kT + D_k on, where

    D_k = min(delay_k, T + D_{k+1})

and a lost packet's delay is infinite. This lateness D says all that there is to say about loss
and overtaking. The exact test needs two things of it: its law, and for each n

    ρ_n = E R(nT + D_n − D_0).

Times lie on a grid of `cells` to a period, from the shortest delay on. A time between two points
is shared between them so that its mean is kept, which leaves an error of second order.
"""

from collections.abc import Iterator
from math import ceil, log

import numpy as np

from network.delays import Measured
from network.frozen import frozen
from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.memory import Memory
from orchestrator.theory.pair import OutOfReachError

NEGLIGIBLE = 1e-9
"""The chance of a lateness beyond the end of the grid."""
MOST_PERIODS = 5000
MOST_LAGS = 20_000
_MOST_CELLS = 2048
_GRID_WORK, _REPLAY_WORK = 4e6, 2e8
"""About a second of computing, at most a few."""


@frozen
class Lateness:
    """The law of D, and how far its values at two packets depend on each other."""

    origin: float
    chances: Floats
    """By period and cell: the chance that D is `origin` and that much."""
    covariances: Floats
    """For n from 0: ρ_n, less what it would be if D_n and D_0 were independent."""


def lateness(channel: RadioChannel, period: float, memory: Memory, step: float) -> Lateness:
    """For a packet every `period` seconds, on a grid of about `step` where that is affordable."""
    if period > 5 * _MOST_CELLS * step:
        raise OutOfReachError("the period is too long")
    cells = min(max(4, ceil(period / step)), _MOST_CELLS)
    law = channel.law
    if isinstance(law, Measured) and law.replay:
        chances, products = _replayed(law, period, memory, cells)
    else:
        chances, products = _drawn(channel, period, memory, cells)
    cells, size = chances.shape[1], chances.size
    lags = np.arange(1 - size, len(products) * cells + size) * (period / cells)
    independent = _average(_average(memory(lags), chances.ravel()), chances.ravel()[::-1])
    return Lateness(law.shortest, chances, products - independent[::cells][: len(products)])


def _replayed(law: Measured, period: float, memory: Memory, cells: int) -> tuple[Floats, Floats]:
    """The log starts anywhere with equal chance, so one turn of it is the exact average."""
    count = len(law.samples)
    lags = ceil((memory.span + law.longest) / period)
    if lags > MOST_LAGS or lags * count > _REPLAY_WORK:
        raise OutOfReachError("the log is too long to replay at this packet rate")
    sent = np.arange(2 * count) * period
    arrived = sent + np.tile(np.nan_to_num(law.samples, nan=np.inf), 2)
    late = (np.minimum.accumulate(arrived[::-1])[::-1] - sent)[:count] - law.shortest
    periods = int(late.max() / period) + 2
    if periods > MOST_LAGS:
        raise OutOfReachError("the link is silent for too many packets in a row")
    cells = min(cells, int(_GRID_WORK / 50 / periods))
    chances = _on_grid(late * (cells / period), np.full(count, 1 / count), periods * cells)
    shifts = range(ceil(memory.span / period) + periods)
    products = [memory(n * period + np.roll(late, -n) - late).mean() for n in shifts]
    return chances.reshape(periods, cells), np.array(products)


def _drawn(
    channel: RadioChannel, period: float, memory: Memory, cells: int
) -> tuple[Floats, Floats]:
    """Delays are independent, and losses follow the channel's Markov chain.

    The receiver catches up with packet 0 when it does with packet n, or when the first of the
    packets between them arrives. Given the chain's state at packet n, those are independent.
    """
    steps, shares, _ = channel.fading
    periods = len(list(_still_late(channel, period, 1)))
    lags = periods + min(_mixing(steps), ceil(memory.span / period))
    if lags > MOST_LAGS:
        raise OutOfReachError("the bursts are too long")
    cells = max(1, min(cells, int(_GRID_WORK / (lags * periods))))
    late = np.hstack([*_still_late(channel, period, cells), np.zeros((len(shares), cells))])
    by_state, size = -np.diff(late, prepend=1.0), late.shape[1]

    # By state and by how long before nT the first of them arrives: E R, over D_n.
    gaps = np.maximum(np.arange(-2 * size, lags * cells + size), 0) * (period / cells)
    values = memory(gaps)
    given_first = np.array([_average(values - values[0], chances) for chances in by_state])
    missing = _missing(channel, period / cells, 2 * size)
    none_yet = np.repeat(shares[:, None], 2 * size, axis=1)
    products = np.full(lags, values[0])
    for n in range(1, lags):
        start = min((n - 1) * cells, 2 * size)
        none_yet[:, start:] *= missing[:, : 2 * size - start]
        none_yet = steps.T @ none_yet
        first = -np.diff(none_yet, prepend=shares[:, None])
        products[n] += np.sum(first * given_first[:, n * cells + 2 * size : n * cells : -1])
    return (shares @ by_state).reshape(-1, cells), products


def _still_late(channel: RadioChannel, period: float, cells: int) -> Iterator[Floats]:
    """Period after period, by the packet's state and by cell: the chance that D is yet longer."""
    steps = channel.fading.steps
    reach = min(MOST_PERIODS, ceil((channel.law.longest - channel.law.shortest) / period) + 2)
    missing = _missing(channel, period / cells, reach * cells).reshape(len(steps), reach, cells)
    late = np.ones((len(steps), cells))
    for n in range(MOST_PERIODS):
        late = missing[:, min(n, reach - 1)] * (steps @ late)
        yield late
        if late.max() < NEGLIGIBLE:
            return
    raise OutOfReachError("the link is silent for too many packets in a row")


def _missing(channel: RadioChannel, step: float, size: int) -> Floats:
    """By state and point of the grid: the chance that a packet has not arrived."""
    delays, weights = channel.law.atoms
    arrived = np.cumsum(_on_grid((delays - channel.law.shortest) / step, weights, size))
    return np.asarray(np.maximum(1 - np.outer(channel.fading.arrivals, arrived), 0))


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
