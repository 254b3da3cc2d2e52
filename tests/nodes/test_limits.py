from pathlib import Path

import numpy as np
import pytest

from oracles import ode
from support import assert_identical, constant, platoon, platoon_json, simulate

STEPS = [[0.5, -7], [4, 0], [6, 4], [8, 0]]
UNLIKE = {
    "headway": [0.6, 0.7, 1.2, 0.5],
    "actuator_lag": [0.1, 0.2, 0.5, 0.05],
    "damping": [0.0, 0.1, 0.05, 0.0],
    "kp": [0.2, 0.3, 0.2, 0.5],
    "kd": [0.7, 0.9, 0.7, 1.2],
    "max_acceleration": [3, 2.5, 1.2, 4],
    "max_braking": [6, 5.5, 4, 9],
}


@pytest.mark.parametrize("mode", ["acknowledged", "ideal-reset"])
def test_limits_stops_and_unlike_vehicles_agree_with_the_ode_solver(mode):
    keys = {f"vehicle.{i}.{key}": values[i] for key, values in UNLIKE.items() for i in range(4)}
    keys |= {"duration": 12, "leader": {"speed": 12, "steps": STEPS}, "platoon.no_reversing": True}
    run = simulate(keys | {"trigger.kind": "periodic", "link.mode": mode, **constant(0.0333)})
    *dynamics, most, braking = map(np.array, UNLIKE.values())
    oracle = ode.Platoon(4, *dynamics, most, -braking, True, 12, STEPS, mode, 0.0333, sigma=None)
    energies, speeds, errors = oracle.solve(12, run.time)
    np.testing.assert_allclose([v.chi_energy for v in run.vehicles], energies, rtol=1e-6)
    np.testing.assert_allclose(run.signals["speed"], speeds, atol=1e-6)
    np.testing.assert_allclose(run.signals["spacing_error"], errors, atol=1e-6)
    acceleration = run.signals["acceleration"]
    assert (acceleration.max(axis=0)[:3] == most[:3]).all()
    assert (acceleration.min(axis=0)[:3] == -braking[:3]).all()
    assert (speeds.min(axis=0)[:2] == 0).all()


@pytest.mark.parametrize(("damping", "waiting"), [(0.0, 0.0), (0.1, -1.2), (0.1, -2.0)])
def test_a_stop_and_a_restart_show_no_reversing_and_no_chatter(damping, waiting):
    """A demand of −α·12 m/s holds the leader at rest with nothing to spare."""
    keys = {"duration": 50, "log.interval": 0.001, "platoon.damping": damping}
    run = simulate(keys | {"leader.steps": [[2, -3], [8, waiting], [30, 1]]}, "stop-and-go")
    speed = run.signals["speed"]
    assert speed.min() == 0
    assert speed[-1].min() > 5
    for car in speed.T:
        # A car that stopped short closes up once when the brake ahead is released: a second stop.
        changes = run.time[1:][np.diff(car == 0)]
        assert len(changes) in (2, 4)
        assert np.diff(changes).min() > 0.5
    assert (run.signals["acceleration"][1:][(speed[1:] == 0) & (speed[:-1] == 0)] == 0).all()


@pytest.mark.slow
def test_a_stop_and_a_restart_converge_as_the_tick_shrinks():
    steps = [[0.5, -4], [4, 0], [7, 2], [9, 0]]
    keys = {"duration": 11, "leader": {"speed": 10, "steps": steps}, **constant(0.0275)}
    keys |= {"platoon": {"damping": 0, "no_reversing": True, "max_braking": 3.5, "followers": 3}}
    runs = [simulate(keys | {"tick": tick}) for tick in (0.01, 0.001, 0.0005)]
    oracle = ode.Platoon(
        alpha=0, least=-3.5, no_reversing=True, cruise=10, steps=steps, delay=0.0275
    )
    exact = oracle.solve(11, runs[0].time)[1]
    errors = [np.abs(run.signals["speed"] - exact).max() for run in runs]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 3


def test_gaps_allow_for_each_vehicles_length():
    run = simulate({"duration": 20}, "mixed-fleet")
    lengths = [4, 4, 4, 16.5, 4, 4, 4]
    gaps = -np.diff(run.signals["position"]) - lengths
    np.testing.assert_allclose(run.signals["gap"][:, 1:], gaps, atol=1e-6)


@pytest.mark.parametrize("name", ["emergency-stop", "stop-and-go", "tunnel", "mixed-fleet"])
def test_a_shipped_scenario_is_safe_and_the_engines_agree_on_it(name):
    run = simulate(scenario=name)
    assert not run.summary["collisions"]
    assert not run.summary["certificate"]["covered"]
    assert_identical(run, simulate({"clock.window": 0.937}, name, engine="processes"))


def test_shipped_scenarios_are_listed_run_by_name_and_copied():
    assert "braking case" in platoon("scenarios").stdout
    assert {"demo", "tunnel", "paper/uniform-55"} <= platoon_json("scenarios")["scenarios"].keys()
    platoon("scenarios", "mixed-fleet", "--copy", "mine")
    assert Path("mine/mixed-fleet.toml").read_text() == platoon("scenarios", "mixed-fleet").stdout
    by_name, copied = (platoon_json("run", s) for s in ("mixed-fleet", "mine/mixed-fleet.toml"))
    assert by_name["verdict"] == copied["verdict"]
    assert "Did you mean tunnel?" in platoon("run", "tunel", status=2).stderr
