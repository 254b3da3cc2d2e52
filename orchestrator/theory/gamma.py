"""The γ tests of string stability: the paper's delay test, and its counterpart for real packets.

Step 1 finds γ, the L2 gain from a link's error, from the vehicles alone. ν is a multiplier of the
paper's LMI, ε and ρ are its constants, h is the headway, and S is as in pair.py. Without dead
times, the LMI holds exactly when at every frequency ω

    D = νε − ρ + ω²(ν(1 + ε)h² − 1) ≥ 0      and      γ² ≥ ν|S(jω)|²(1 + ν/D).

Step 2 asks whether the delay d and the MATI are short enough for that γ. docs/theory/paper.md
derives the steps, under "The value of γ" and "The real-packet test".
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp, inf, log, pi, sqrt, tan

import numpy as np

from network.delays import DelayLaw
from network.units import Floats
from orchestrator.scenario.platoon import HEADWAY_RANGE
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import bisect, golden_section, maximise


def least_gamma(
    pair: CarPair, epsilon: float = 0.0, rho: float = 0.0
) -> tuple[float, float] | None:
    """The least γ and its ν, or None if D(0) is negative for every ν."""
    if epsilon == 0 and rho > 0:
        return None
    slope = (1 + epsilon) * pair.headway**2
    least_nu = max(1 / slope, rho / epsilon if rho else 0.0)
    frequencies = _frequencies(pair)
    plant, characteristic = pair.loop.plant, pair.loop.characteristic

    def gamma_squared(nu: float, refinements: int = 7) -> float:
        def bound(omega: Floats) -> Floats:
            powers = np.vander(1j * omega, len(plant))
            sensitivity = np.abs(powers @ plant / (powers @ characteristic)) ** 2
            margin = nu * epsilon - rho + omega**2 * (nu * slope - 1)
            return np.asarray(nu * sensitivity * (1 + nu / margin))

        return max(nu, maximise(bound, frequencies, refinements).value)  # it tends to ν as ω grows

    # The bound is convex in ν, and no ν above a γ² that is attained can be the best.
    span = log(least_nu * 1e-9), log(gamma_squared(2 * least_nu))
    # Any ν gives a proof, so the search for a good one may locate the peaks roughly.
    nu = least_nu + exp(
        golden_section(lambda x: gamma_squared(least_nu + exp(x), refinements=3), *span)
    )
    return sqrt(gamma_squared(nu)), nu


@lru_cache(maxsize=256)
def proven_gamma(pair: CarPair) -> tuple[float, float]:
    """The least γ and its ν at ε = ρ = 0, where the theorem gives a gain of exactly 1."""
    return least_gamma(pair) or (inf, inf)


def _frequencies(pair: CarPair) -> Floats:
    """A wide grid, and a fine one across each resonance, scaled to its width."""
    poles = pair.poles
    wide = np.geomspace(np.abs(poles).min() * 1e-5, np.abs(poles).max() * 1e3, 300)
    fine = [pole.imag + pole.real * np.linspace(-8, 8, 33) for pole in poles if pole.imag > 0]
    grid = np.sort(np.concatenate([wide, *fine]))
    return grid[grid > 0]


@dataclass(frozen=True)
class PaperTest:
    """The paper's test, which covers `ideal-reset`. A value beyond the hard limit is None."""

    expected_tan: float | None
    threshold: float | None
    holds: bool


def hard_limit(gamma: float) -> float:
    """π/(2γ), in seconds. The MATI and every delay must be shorter."""
    return pi / (2 * gamma)


def paper_test(gamma: float, law: DelayLaw, mati: float) -> PaperTest:
    """Test that every delay d < mati < π/(2γ), and that E[tan γd] ≤ 1/tan(γ·mati)."""
    expected = threshold = None
    if law.longest < hard_limit(gamma):
        d, weights = law.quadrature
        expected = float(np.tan(gamma * d) @ weights)
    if mati < hard_limit(gamma):
        threshold = 1 / tan(gamma * mati)
    holds = expected is not None and threshold is not None and expected <= threshold
    return PaperTest(expected, threshold, holds and law.longest < mati)


def real_packet_test(gamma: float, law: DelayLaw, mati: float, tick: float) -> bool:
    """Whether some β in (0, π/2 − γ·max T) has E[J(d)] ≤ tan β. This covers `acknowledged`.

    T(d) is the time to the next packet after one with the delay d. J(d) is the storage function at
    sending, divided by γ and by the link's squared error.
    """
    limit = pi / 2 - gamma * max(mati, law.longest + tick)
    if limit <= 0:
        return False
    d, weights = law.quadrature
    s, c = np.sin(gamma * d), np.cos(gamma * d)
    idle = np.maximum(mati, d + tick) - d  # T(d) − d

    def slack(beta: Floats) -> Floats:
        p = np.tan(beta[:, None] + gamma * idle)
        j = s + (1 - c) * (s - p * (1 - c)) / (c - p * s)
        return np.asarray(np.tan(beta) - j @ weights)

    return maximise(slack, limit * np.linspace(1e-9, 1 - 1e-9, 33), refinements=5).value >= 0


def holds(gamma: float, channel: RadioChannel) -> bool:
    """Whether the test for the channel's mode holds."""
    if channel.mode == "ideal-reset":
        return paper_test(gamma, channel.law, channel.mati).holds
    return real_packet_test(gamma, channel.law, channel.mati, channel.tick)


def max_mati(gamma: float, channel: RadioChannel) -> float | None:
    """The longest MATI at which the test holds."""
    above = channel.law.longest + 1e-9 if channel.mode == "ideal-reset" else 0
    shortest, longest = max(channel.tick, above), hard_limit(gamma)
    return bisect(lambda mati: holds(gamma, channel.with_mati(mati)), shortest, longest)


def least_headway(pair: CarPair, channel: RadioChannel) -> float:
    """The least headway at which the test holds with that headway's least γ, or infinity."""

    def holds_at(headway: float) -> bool:
        return holds(proven_gamma(replace(pair, headway=headway))[0], channel)

    return bisect(holds_at, HEADWAY_RANGE[1], HEADWAY_RANGE[0]) or inf
