"""A sufficient test of string stability for any trigger on a broadcast link.

The sender never learns whether a packet arrived, so its sending times are independent of the delays
and losses, and at most T, the MATI, apart. Let h be the headway, A and S the transfer functions of
pair.py, G = S/s and P = A + S. Let m₁ and m₂ be the first two moments of the lateness D, which is
the time from a packet's sending until it or a newer one arrives. The pair is string stable if for
some free parameters c, λ, θ > 0 and some σ ≥ max |S|, at every frequency ω

    h² ≥ σ²κ² + λ − qc² + |conj(P)·G − qc|²/(σ² − |S|² + q) + (|P|² − 1)/ω²

    κ² = T²/2 + 2T·m₁ + m₂            q = λ/(n² + nT + T²/3 + b·(θ + ω²/θ))
    n = m₁ + c                        b = m₁T²/16 + T³/(18√3) + m₁T·(n + T/2)/2

docs/theory/proof.md, "Any trigger on a broadcast link", derives this.
"""

from math import ceil, inf, sqrt
from typing import NamedTuple

import numpy as np

from network.delays import Measured
from network.units import Floats
from orchestrator.theory.channel import LossChain, RadioChannel
from orchestrator.theory.discs import Disc, supremum
from orchestrator.theory.pair import CarPair

_QUANTILE_LEVELS = 1 - np.linspace(1, 0, 8193) ** 3
"""The probabilities at which the delay's quantiles are taken. They are denser towards 1."""
_MAX_CELLS, _MAX_POINTS, _MAX_PERIODS = 2048, 2**19, 5000


def least_headway(pair: CarPair, channel: RadioChannel) -> float:
    """The least headway that the test proves for a stable loop, or infinity."""
    from scipy.optimize import minimize

    period, (m1, m2) = channel.mati, lateness_moments(channel)
    if m2 == inf:
        return inf
    # Above `top`, |S| and |P| are at most `gain_above_top`, since the loop's gain only falls.
    top, loop = 1e3 * pair.frequencies[-1], pair.loop
    gain = sqrt(2) * abs(np.polyval(loop.feedback, 1j * top) / np.polyval(loop.plant, 1j * top))
    gain_above_top = float((1 + gain) / (1 - gain))
    edges = np.union1d(pair.frequencies, np.geomspace(pair.frequencies[0], top, 1500))
    edges = np.append(0, edges)
    sigma_squared = supremum(lambda low, high: enclose(pair, low, high).s_squared, edges)
    sigma_squared = max(sigma_squared, 1.001 * gain_above_top**2)
    if sigma_squared == inf:
        return inf
    energy = sigma_squared * (period**2 / 2 + 2 * period * m1 + m2)

    def right_hand_side(logs: Floats, at: Enclosure) -> Floats:
        """An upper bound of the right-hand side, given the logarithms of c, λ and θ."""
        c, weight, theta = _parameters(logs)
        n = m1 + c
        b = m1 * period**2 / 16 + period**3 / (18 * sqrt(3)) + m1 * period * (n + period / 2) / 2
        mean = n * n + n * period + period**2 / 3
        most, least = (
            weight / (mean + b * (theta + omega**2 / theta)) for omega in (at.low, at.high)
        )
        cross = (at.cross - Disc.between(least * c, most * c)).largest
        denominator = np.maximum(sigma_squared - at.s_squared + least, 0)
        return np.asarray(energy + weight - least * c * c + cross**2 / denominator + at.excess)

    # Any c, λ and θ give a proof, so the search for good ones may use a grid.
    grid, scale = enclose(pair, edges[1:], edges[1:]), period / 2 + m1
    starts = [np.log([k * scale, 2 * scale, pair.bandwidth / 2]) for k in (0.01, 0.3, 1)]

    def worst(logs: Floats) -> float:
        return float(right_hand_side(logs, grid).max())

    logs = min((minimize(worst, x, method="Nelder-Mead").x for x in starts), key=worst)
    below = supremum(lambda low, high: right_hand_side(logs, enclose(pair, low, high)), edges)
    tail = gain_above_top**2 - 1 + gain_above_top**4 / (sigma_squared - gain_above_top**2)
    above = energy + _parameters(logs)[1] + tail / top**2
    return sqrt(max(below, above))


def _parameters(logs: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(logs, -50, 50)))


class Enclosure(NamedTuple):
    """Bounds on the pair's responses, for all frequencies from each `low` to its `high`."""

    low: Floats
    high: Floats
    s_squared: Floats
    """An upper bound of |S|²."""
    cross: Disc
    """A disc that contains conj(P)·G."""
    excess: Floats
    """An upper bound of (|P|² − 1)/ω²."""


def enclose(pair: CarPair, low: Floats, high: Floats) -> Enclosure:
    """Bound the responses on these intervals. With P = 1 − s²·deviation, nothing divides by ω."""
    s, loop, one = Disc.between(1j * low, 1j * high), pair.loop, Disc(1.0)
    actuator, sensor, headway = loop.actuator_delay, loop.sensor_delay, Disc(pair.headway)
    delay = Disc(np.exp(-actuator * s.centre), np.minimum(actuator * s.radius, 2))
    # For a delay d, (1 − exp(−ds))/s is the integral of exp(−ts) up to d, with slope ≤ d²/2.
    sensor_term = Disc(
        -np.expm1(-sensor * s.centre) / s.centre, sensor * np.minimum(sensor * s.radius / 2, 2)
    )
    sensor_term *= (one + headway * s).reciprocal()
    feedback = s.polynomial(loop.feedback) * delay
    loop_term = feedback * (one - s * sensor_term)
    inverse = (s.polynomial(loop.plant) + loop_term).reciprocal()
    deviation = feedback * headway * sensor_term * inverse
    return Enclosure(
        low,
        high,
        s_squared=(one - loop_term * inverse).largest ** 2,
        cross=(one - s * s * deviation).conjugate() * s.polynomial(loop.plant[:-1]) * inverse,
        excess=2 * (deviation.centre.real + deviation.radius) + (high * deviation.largest) ** 2,
    )


def lateness_moments(channel: RadioChannel) -> tuple[float, float]:
    """Upper bounds of m₁ and m₂, for any sending times that keep to the MATI."""
    law, chain = channel.law, channel.loss_chain
    if channel.has_timed_bursts:
        chain = _bad_at_either_end(chain)
    try:
        if isinstance(law, Measured) and law.replay:
            m1, m2 = _moments_of_replay(law, chain, channel.mati)
        else:
            m1, m2 = _moments_of_draws(channel, chain)
    except (np.linalg.LinAlgError, RuntimeError):  # singular: the link can stay silent for ever
        return inf, inf
    return (m1, m2) if m1 >= 0 and 0 <= m2 < inf else (inf, inf)


def _bad_at_either_end(chain: LossChain) -> LossChain:
    """For bursts in seconds: a chain that loses a packet if a burst touches its period's ends."""
    transitions = np.einsum("a,bc,cd->abcd", np.ones(2), np.eye(2), chain.transitions).reshape(4, 4)
    delivery = np.minimum.outer(chain.delivery, chain.delivery)
    return LossChain(transitions, np.diag(chain.stationary).ravel(), delivery.ravel())


def _moments_of_draws(channel: RadioChannel, chain: LossChain) -> tuple[float, float]:
    """m₁ and m₂ for independent delays: upper sums of P(D > x), with a geometric tail."""
    law, period, (transitions, stationary, delivery) = channel.law, channel.mati, chain
    periods = min(ceil((law.longest - law.shortest) / period) + 1, _MAX_PERIODS)
    cells = min(_MAX_CELLS, _MAX_POINTS // periods)
    step, delays = period / cells, law.quantile(_QUANTILE_LEVELS[1:]) - law.shortest
    starts = step * np.arange(periods * cells).reshape(periods, cells)
    arrived = _QUANTILE_LEVELS[np.searchsorted(delays, starts, side="right")]

    # By state and cell: P(D > x), and its sums over the periods with the weights 1 and x.
    late, total, weighted = np.ones((len(transitions), cells)), 0.0, 0.0
    middles = law.shortest + starts + step / 2
    for probabilities, x in zip(arrived, middles, strict=True):
        late = (1 - np.outer(delivery, probabilities)) * (transitions @ late)
        total, weighted = total + (stationary @ late).sum(), weighted + stationary @ late @ x
    ratio = (1 - delivery * arrived[-1, 0])[:, None] * transitions
    series = np.linalg.inv(np.eye(len(transitions)) - ratio)
    rest = series @ ratio @ late
    total += (stationary @ rest).sum()
    weighted += stationary @ rest @ middles[-1] + period * (stationary @ series @ rest).sum()
    return float(law.shortest + step * total), float(law.shortest**2 + 2 * step * weighted)


def _moments_of_replay(law: Measured, chain: LossChain, period: float) -> tuple[float, float]:
    """m₁ and m₂ over one pass of a replayed log, in which an overtaken packet counts as lost.

    The others arrive in order, so D is a packet's delay if it arrives, and T + D of the next
    otherwise. That is a linear system for each moment, by index in the log and state of the chain.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, (transitions, stationary, delivery) = len(law.samples), chain
    delays = np.nan_to_num(law.samples, nan=inf)
    arrived = np.arange(2 * count) * period + np.tile(delays, 2)
    is_fresh = arrived[:count] < np.minimum.accumulate(arrived[::-1])[::-1][1 : count + 1]
    arrives = np.outer(is_fresh, delivery / (1 - law.lost_share)).ravel()
    delays = np.repeat(np.where(is_fresh, delays, 0), len(transitions))
    shift = sparse.eye(count, k=1) + sparse.eye(count, k=1 - count)
    onward = sparse.diags(1 - arrives) @ sparse.kron(shift, transitions)
    solve = splu((sparse.eye(len(arrives)) - onward).tocsc()).solve
    first = solve(arrives * delays + (1 - arrives) * period)
    second = solve(arrives * delays**2 + (1 - arrives) * period**2 + 2 * period * (onward @ first))
    weights = np.tile(stationary, count) / count
    return float(weights @ first), float(weights @ second)
