"""Step 1: γ, the weight of the network's error, from the vehicles alone.

With d = s(s + α)(τs + 1) and S = d/(d + kp + kd·s), the paper's LMI holds exactly when at every ω

    D = νε − ρ + ω²(ν(1 + ε)h² − 1) ≥ 0      and      γ² ≥ ν|S(jω)|²(1 + ν/D).
"""

from math import exp, log, sqrt

import numpy as np

from network.units import Floats
from nodes.vehicle.car import Car
from orchestrator.certificate.search import highest, lowest_point


def least_gamma(car: Car, epsilon: float = 0.0, rho: float = 0.0) -> tuple[float, float] | None:
    """The least γ and its ν, or None if D(0) is negative for every ν."""
    if epsilon == 0 and rho > 0:
        return None
    slope = (1 + epsilon) * car.h**2
    least_nu = max(1 / slope, rho / epsilon if rho else 0.0)
    frequencies = _frequencies(car)

    def gamma_squared(nu: float) -> float:
        def bound(omega: Floats) -> Floats:
            s = 1j * omega
            d = s * (s + car.alpha) * (car.tau * s + 1)
            sensitivity = np.abs(d / (d + car.kp + car.kd * s)) ** 2
            margin = nu * epsilon - rho + omega**2 * (nu * slope - 1)
            return np.asarray(nu * sensitivity * (1 + nu / margin))

        return max(nu, highest(bound, frequencies))  # the bound tends to ν as ω grows

    # The bound is convex in ν, and no ν above a γ² that is attained can be the best.
    span = log(least_nu * 1e-9), log(gamma_squared(2 * least_nu))
    nu = least_nu + exp(lowest_point(lambda x: gamma_squared(least_nu + exp(x)), *span))
    return sqrt(gamma_squared(nu)), nu


def _frequencies(car: Car) -> Floats:
    """A wide grid, and a fine one across each resonance, scaled to its width."""
    poles = np.roots(car.loop)
    wide = np.geomspace(np.abs(poles).min() * 1e-5, np.abs(poles).max() * 1e3, 300)
    fine = [pole.imag + pole.real * np.linspace(-8, 8, 33) for pole in poles if pole.imag > 0]
    grid = np.sort(np.concatenate([wide, *fine]))
    return grid[grid > 0]
