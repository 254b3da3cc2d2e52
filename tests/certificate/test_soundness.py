import numpy as np
import pytest
from scipy.linalg import eigvalsh

from orchestrator import certify, study

from support import constant


@pytest.mark.parametrize("seed", range(8))
def test_a_barely_certified_platoon_amplifies_no_sine(seed):
    random = np.random.default_rng(seed)
    longest = random.uniform(0.02, 0.2)
    keys = {
        "duration": 150,
        "platoon.followers": 3,
        "platoon.actuator_lag": random.uniform(0.05, 0.5),
        "platoon.damping": random.choice([0, 0.2]),
        "platoon.kp": random.uniform(0.1, 0.8),
        "platoon.kd": random.uniform(0.6, 1.5),
        "trigger.kind": "periodic",
        "trigger.mati": round(longest + random.uniform(0.01, 0.2), 3),
        "link.mode": ["acknowledged", "ideal-reset"][seed % 2],
        "link.delay": {"law": "uniform", "min": random.uniform(0, longest), "max": longest},
        "leader.sine": {"start": 0, "cycles": 1000},
    }
    keys["platoon.headway"] = certify(None, keys).min_headway
    assert certify(None, keys).certified
    sweep = {"leader.sine.frequency": np.geomspace(0.005, 1, 16)}
    cases = study(None, keys, runs=10, vary=sweep).cases
    assert max(pair.interval[0] for case in cases for pair in case.pairs) <= 1
    assert max(pair.mean_squared_gain for case in cases for pair in case.pairs) > 0.98


def test_the_same_sweep_finds_growth_where_there_is_some():
    result = study("frequency-sweep", runs=5)
    worst = max(result.cases, key=lambda case: case.worst_pair.mean_squared_gain)
    assert (worst.verdict, worst.settings) == ("unstable", {"leader.sine.frequency": 0.1})


def test_the_real_packet_test_is_tight_for_a_constant_delay():
    """The worst ‖û − u‖/‖u'‖ over all u, by an eigenvalue computation, is 1/γ at the limit."""
    result = certify(None, constant(0.05))
    period, cells = result.max_mati, 26
    step = period / cells
    time = (np.arange(50 * cells) + 0.5) * step
    sampled = np.floor((time - 0.05) / period) * period
    error = step * np.clip((time[:, None] - time) / step + 0.5, 0, 1) * (time > sampled[:, None])
    worst = np.sqrt(eigvalsh(error.T @ error)[-1])
    assert worst == pytest.approx(1 / result.gamma, rel=3e-3)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"link.mode": "broadcast"}, "broadcast"),
        ({"link.loss": 0.001}, "packet loss"),
        ({"link.burst": {"rate": 0.01, "length": 3}}, "burst loss"),
        ({"link.outages": [[1, 2]]}, "outages"),
        ({"vehicle.3.link.delay.max": 0.01}, "links that differ"),
        ({"vehicle.3.link.loss": 0.1}, "packet loss"),
        ({"platoon.max_braking": 9}, "actuator limits"),
        ({"vehicle.0.max_acceleration": 2}, "actuator limits"),
        ({"platoon.no_reversing": True}, "no reversing"),
        ({"platoon.controller": "acc"}, "plain ACC"),
        ({"platoon.fallback_after": 1}, "fallback"),
        ({"vehicle.0.actuator_lag": 0.2}, "unlike vehicles (actuator_lag)"),
    ],
)
def test_nothing_outside_the_cover_is_certified(keys, reason):
    assert certify("demo").certified
    result = certify("demo", keys)
    assert (result.certified, result.covered, result.max_mati) == (False, False, None)
    assert result.reason.startswith("Not covered")
    assert reason in result.reason


def test_one_slow_trigger_decides():
    assert not certify("demo", {"vehicle.7.trigger.mati": 0.2}).certified
