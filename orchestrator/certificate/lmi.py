"""Solves the paper's 9×9 LMI with CVXPY, as a check on the frequency-domain γ of theory/gamma.py.

The LMI is M ≤ 0 with P ≥ 0. P is the matrix of the storage function, ν a multiplier, γ the L2 gain
from the link's error, and ε and ρ are constants (docs/theory/paper.md, "The value of γ"). M is a
quadratic form in nine signals: v, a and u of the car ahead; the follower's spacing error e, v, a
and u; the link's error û − u; and χ of the car ahead. docs/theory/model.md defines these.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from network.units import Floats
from nodes.controllers import cacc
from nodes.vehicle.car import Car
from orchestrator.errors import InputError, RunError
from orchestrator.planning.cars import build_cars
from orchestrator.scenario.loading import ScenarioSource, load_scenario
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.theory.gamma import least_gamma
from orchestrator.theory.pair import CarPair

TOLERANCE = 1e-6
"""How far an eigenvalue may be on the wrong side of zero, relative to γ²."""
AGREEMENT = 1e-4
"""How far γ may be below the frequency-domain γ, relatively. A tiny residual can lower it much."""


@dataclass(frozen=True)
class LmiSolution:
    """What the solver returned, and what NumPy finds when it is put back into the LMI.

    Examples:
        >>> solution = solve_lmi("demo", rho=0.04)  # as the paper prints it
        >>> solution.verified, solution.frequency_domain_gamma
        (False, None)
    """

    verified: bool
    epsilon: float
    rho: float
    solver_status: str
    frequency_domain_gamma: float | None
    """None where the LMI has no solution."""
    gamma: float | None = None
    nu: float | None = None
    P: list[list[float]] | None = None
    residual: float | None = None
    """The largest eigenvalue of M, or of −P if that is larger. A solution has none above zero."""


def solve_lmi(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    epsilon: float = 0.0,
    rho: float = 0.0,
) -> LmiSolution:
    """Minimise γ in the paper's LMI with CVXPY and Clarabel, and check the answer.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key, as for `load_scenario`.
        epsilon: The LMI's ε.
        rho: The LMI's ρ.

    Returns:
        The `LmiSolution`, which depends on the scenario's vehicles alone.

    Raises:
        InputError: CVXPY is not installed, or an argument cannot be used.
        RunError: CVXPY is broken.

    Examples:
        >>> round(solve_lmi("demo").gamma, 2)
        7.44
    """
    if not (0 <= epsilon <= 1e6 and 0 <= rho <= 1e6):
        raise InputError("epsilon and rho must be numbers from 0 to 1e6.")
    loaded = load_scenario(scenario, overrides)
    exact = least_gamma(CarPair.of(vehicle_keys(loaded, 1)), epsilon, rho)
    try:
        return _solve(build_cars(loaded)[1], epsilon, rho, exact)
    except Exception as error:  # a CVXPY that does not match its NumPy fails in many ways
        if isinstance(error, ModuleNotFoundError) and error.name == "cvxpy":
            raise InputError("the LMI needs CVXPY: pip install cvxpy") from None
        raise RunError(
            f"CVXPY failed ({type(error).__name__}: {error}). "
            "Reinstall it: pip install --upgrade cvxpy"
        ) from error


def _solve(car: Car, epsilon: float, rho: float, exact: tuple[float, float] | None) -> LmiSolution:
    import cvxpy

    constants = epsilon, rho
    basis = _basis(car)
    inner, nu, square = cvxpy.Variable((4, 4), symmetric=True), cvxpy.Variable(), cvxpy.Variable()
    p = basis[:4, :7].T @ inner @ basis[:4, :7]
    projection = np.linalg.inv(basis)[:, :6]
    m = projection.T @ _matrix(car, p, nu, square, *constants) @ projection
    constraints = [inner >> 0, nu >= 0, m << 0]
    problem = cvxpy.Problem(cvxpy.Minimize(square), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cvxpy.CLARABEL)
    except cvxpy.SolverError:
        return LmiSolution(False, *constants, "failed", exact and exact[0])
    if p.value is None:
        return LmiSolution(False, *constants, problem.status, exact and exact[0])

    m = _matrix(car, p.value, nu.value, square.value, *constants)
    residual = float(max(np.linalg.eigvalsh(m)[-1], np.linalg.eigvalsh(-p.value)[-1]))
    gamma = float(square.value) ** 0.5
    return LmiSolution(
        bool(exact and residual <= TOLERANCE * gamma**2 and gamma >= exact[0] * (1 - AGREEMENT)),
        *constants,
        problem.status,
        exact and exact[0],
        gamma=gamma,
        nu=float(nu.value),
        P=p.value.tolist(),
        residual=residual,
    )


def _pair_dynamics(car: Car) -> tuple[Floats, Floats]:
    """The derivatives of the pair's seven states, and χ, as rows over the nine signals."""
    v0, a0, u0, e, v, a, u, error, chi0 = np.eye(9)
    dv = a - car.alpha * v
    de = cacc.error_rate(car.h, v0 - v, dv)
    chi = cacc.forcing(car.kp, car.kd, e, de, u0 + error)
    ahead = [a0 - car.alpha * v0, (u0 - a0) / car.tau, cacc.command_change(car.h, chi0, u0)]
    return np.array([*ahead, de, dv, (u - a) / car.tau, cacc.command_change(car.h, chi, u)]), chi


def _basis(car: Car) -> Floats:
    """Coordinates in which the LMI is well conditioned; in the paper's, Clarabel often stalls.

    Only the first four states, u ahead and e with two derivatives, reach χ. The last three
    coordinates need no storage, and M is then zero along them.
    """
    v0, a0, u0, e, _, _, _, error, chi0 = np.eye(9)
    flow, _ = _pair_dynamics(car)
    de, dv = flow[3], flow[4]
    return np.array([u0, e, de, car.tau * de[:7] @ flow, error, chi0 - u0, v0, a0, dv])


def _matrix(car: Car, p: Any, nu: Any, gamma_squared: Any, epsilon: float, rho: float) -> Any:
    """The paper's M: the quadratic form of its dissipation inequality."""
    signals, (flow, chi) = np.eye(9), _pair_dynamics(car)
    u0, du0, error, chi0 = signals[2], flow[2], signals[7], signals[8]

    def square(signal: Floats) -> Floats:
        return np.outer(signal, signal)

    stored = signals[:7].T @ p @ flow
    supply = nu * ((1 + epsilon) * square(chi0) - square(chi)) + gamma_squared * square(error)
    return stored + stored.T + rho * square(u0) + square(du0) - supply
