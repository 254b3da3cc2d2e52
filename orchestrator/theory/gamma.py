"""Step 1: γ, the weight of the network's error, from the vehicles alone.

With the pair's S, and no dead times, the paper's LMI holds exactly when at every ω

    D = νε − ρ + ω²(ν(1 + ε)h² − 1) ≥ 0      and      γ² ≥ ν|S(jω)|²(1 + ν/D).
"""

from functools import lru_cache
from math import exp, inf, log, sqrt

import numpy as np

from network.units import Floats
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import highest, lowest_point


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

    def gamma_squared(nu: float, zooms: int = 7) -> float:
        def bound(omega: Floats) -> Floats:
            powers = np.vander(1j * omega, len(plant))  # quicker than polyval, and every run pays
            sensitivity = np.abs(powers @ plant / (powers @ characteristic)) ** 2
            margin = nu * epsilon - rho + omega**2 * (nu * slope - 1)
            return np.asarray(nu * sensitivity * (1 + nu / margin))

        return max(nu, highest(bound, frequencies, zooms).value)  # it tends to ν as ω grows

    # The bound is convex in ν, and no ν above a γ² that is attained can be the best.
    span = log(least_nu * 1e-9), log(gamma_squared(2 * least_nu))
    # Any ν gives a proof, so the search for a good one may find its peaks roughly.
    nu = least_nu + exp(lowest_point(lambda x: gamma_squared(least_nu + exp(x), zooms=3), *span))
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
