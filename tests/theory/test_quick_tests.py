"""The figures were derived apart from this code. Each must hold to its last digit, ±1."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import eigvalsh

from orchestrator import certify, load_scenario, solve_lmi
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.planning.links import DelayLawCache
from orchestrator.theory.gamma import holds, least_gamma, paper_test
from orchestrator.theory.gamma import max_mati as longest_mati
from orchestrator.theory.pair import CarPair

from support import constant

UNIFORM_55 = {"law": "uniform", "max": 0.055}
UNIFORM_180 = {"law": "uniform", "max": 0.18}
EXPONENTIAL = {"law": "exponential", "rate": 28, "max": 0.18}
GAMMA = {"law": "gamma", "shape": 2, "scale": 0.018, "max": 0.18}


def near(expected, last_digit=1e-4):
    return None if expected is None else pytest.approx(expected, abs=last_digit)


def car(**keys):
    return CarPair.of(load_scenario(None, {"platoon": keys}).platoon)


def channel_with(law):
    return pair_kinds(load_scenario(None, {"link.delay": law}), DelayLawCache())[-1].channel


def quickly(keys):
    """By the γ tests alone, at the least γ."""
    gamma = least_gamma(CarPair.of(load_scenario(None, keys).platoon))[0]
    return certify(None, keys, gamma=gamma)


@pytest.mark.parametrize(
    ("keys", "epsilon", "rho", "gamma", "nu"),
    [
        ({}, 0, 0, 7.4386, 5.455),
        ({}, 0.01, 0.04, 7.1416, 5.628),
        ({"damping": 0}, 0, 0, 8.3471, 5.449),
        ({"headway": 1}, 0, 0, 2.7660, None),
    ],
)
def test_least_gamma(keys, epsilon, rho, gamma, nu):
    found = least_gamma(car(**keys), epsilon, rho)
    assert found[0] == near(gamma)
    assert nu is None or found[1] == near(nu, 1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_gamma_agrees_with_the_lmi_solver(seed):
    low, high = [0.4, 0.05, 0.02, 0.1, 0.6], [1.5, 0.5, 0.3, 0.6, 1.5]
    names = "headway", "actuator_lag", "damping", "kp", "kd"
    keys = dict(zip(names, np.random.default_rng(seed).uniform(low, high), strict=True))
    epsilon, rho = [(0, 0), (0.02, 0.04)][seed % 2]
    solution = solve_lmi(None, {"platoon": keys}, epsilon=epsilon, rho=rho)
    assert solution.verified
    assert np.shape(solution.P) == (7, 7)
    assert solution.gamma == pytest.approx(least_gamma(car(**keys), epsilon, rho)[0], rel=1e-4)


@pytest.mark.parametrize("rho", [0.04, 1e-7])
def test_the_lmi_as_printed_is_never_called_solved(rho):
    solution = solve_lmi(rho=rho)
    assert not solution.verified
    assert solution.frequency_domain_gamma is None


def test_a_lightly_damped_peak_is_not_missed():
    kp = 8.08 * (1 - 1e-6)
    gamma, nu = least_gamma(car(kp=kp))
    s = 1j * np.sqrt(8) * (1 + np.linspace(-3e-6, 3e-6, 200_001))
    d = s * (s + 0.1) * (0.1 * s + 1)
    bound = nu * np.abs(d / (d + kp + 0.7 * s)) ** 2 * (1 + nu / (s.imag**2 * (nu * 0.36 - 1)))
    assert gamma == pytest.approx(np.sqrt(bound.max()), rel=1e-6)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (UNIFORM_55, 0.1850),
        (UNIFORM_180, 0.8240),
        (EXPONENTIAL, 0.2537),
        (GAMMA, 0.2519),
        ({"law": "constant", "value": 0.18}, 2.4579),
        ({"law": "constant", "value": 0.5}, None),
    ],
)
def test_the_papers_tables(law, expected):
    keys = {"link.delay": law, "link.mode": "ideal-reset"}
    forced = certify(None, keys, gamma=6.58)
    proven = paper_test(least_gamma(car())[0], channel_with(law).law, 0.2)
    assert (forced.paper.expected_tan, forced.paper.threshold) == (near(expected), near(0.2605))
    assert forced.paper.holds == (expected is not None and expected < 0.26)
    assert "not a proven one" in forced.reason
    assert proven.threshold == near(0.0833)
    assert not (forced.certified or proven.holds)


@pytest.mark.parametrize(
    ("law", "max_mati", "max_mati_at_1_s", "min_headway"),
    [
        (UNIFORM_55, 0.1736, 0.5366, 0.636),
        ({"law": "constant", "value": 0.026}, 0.1803, 0.5400, 0.627),
        ({"law": "constant", "value": 0.05}, 0.1445, 0.5111, 0.672),
        (EXPONENTIAL, None, 0.5201, 0.670),
        (GAMMA, None, 0.5224, 0.662),
        (UNIFORM_180, None, 0.4385, 0.775),
    ],
)
def test_the_real_packet_test(law, max_mati, max_mati_at_1_s, min_headway):
    default = quickly({"link.delay": law})
    assert (default.max_mati, default.min_headway) == (near(max_mati), near(min_headway, 1e-3))
    assert not default.certified
    channel = channel_with(law)
    assert longest_mati(least_gamma(car(headway=1))[0], channel) == near(max_mati_at_1_s)
    assert holds(least_gamma(car(headway=default.min_headway))[0], channel)


def test_the_papers_test_allows_a_longer_mati_than_real_packets_do():
    ideal = quickly({**constant(0.05), "link.mode": "ideal-reset"})
    assert ideal.max_mati == near(0.161, 1e-3)


@pytest.mark.parametrize(
    ("law", "parent"),
    [
        ({"law": "gamma", "shape": 0.3, "scale": 0.1}, stats.gamma(0.3, scale=0.1)),
        ({"law": "lognormal", "median": 0.02, "sigma": 0.8}, stats.lognorm(0.8, scale=0.02)),
    ],
)
def test_expectations_agree_with_scipy_close_to_the_pole(law, parent):
    gamma = least_gamma(car())[0]
    result = paper_test(gamma, channel_with({**law, "max": 0.21}).law, 0.2)
    exact = integrate.quad(lambda d: np.tan(gamma * d) * parent.pdf(d), 0, 0.21)[0]
    assert result.expected_tan == pytest.approx(exact / parent.cdf(0.21), rel=1e-6)


def test_the_real_packet_test_is_tight_for_a_constant_delay():
    """The worst ‖û − u‖/‖u'‖ over all u, by an eigenvalue computation, is 1/γ at the limit."""
    result = quickly(constant(0.05))
    period, cells = result.max_mati, 26
    step = period / cells
    time = (np.arange(50 * cells) + 0.5) * step
    sampled = np.floor((time - 0.05) / period) * period
    error = step * np.clip((time[:, None] - time) / step + 0.5, 0, 1) * (time > sampled[:, None])
    worst = np.sqrt(eigvalsh(error.T @ error)[-1])
    assert worst == pytest.approx(1 / result.gamma, rel=3e-3)
