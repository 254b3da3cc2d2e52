"""Sensor noise, and the leader's dead time."""

import numpy as np
import pytest
from scipy import stats

from orchestrator.engines.inline import Platoon
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.loading import load_scenario

from support import simulate, write_columns

CRUISE = {"leader.steps": [], "duration": 40, "platoon.followers": 2, "platoon.damping": 0}


def noise_in_chi(keys):
    """χ less what the true signals explain, in the middle of each period."""
    run = simulate(CRUISE | {"platoon.controller": "acc", "log.interval": 0.005} | keys)
    speed, error = run.signals["speed"], run.signals["spacing_error"][:, 1:]
    rate = -np.diff(speed) - 0.6 * run.signals["acceleration"][:, 1:]
    noise = run.signals["chi"][:, 1:] - 0.2 * error - 0.7 * rate
    np.testing.assert_allclose(noise[:-1:2], noise[1::2], atol=1e-8)  # it is held
    return noise[1::2]


def test_noise_is_gaussian_and_independent_between_draws_sensors_cars_and_runs():
    gap = noise_in_chi({"platoon.gap_noise": 0.3}) / (0.2 * 0.3)
    speed = noise_in_chi({"platoon.speed_noise": 0.1}) / (0.7 * 0.1)
    other_run = noise_in_chi({"platoon.gap_noise": 0.3, "run": 1}) / (0.2 * 0.3)
    draws = np.hstack([gap, speed, other_run, np.roll(gap, 1, axis=0)])
    assert stats.kstest(draws[:, :6].ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(np.cov(draws.T), np.eye(8), atol=0.07)


def test_a_sampled_law_gets_the_same_noise():
    keys = {"platoon.gap_noise": 0.3, "platoon.speed_noise": 0.1, "duration": 2}
    law = {"platoon.controller": "linear-acc", "platoon.control.params": {"k1": 0.2, "k2": 0.7}}
    signals = simulate(CRUISE | keys | law).signals
    explained = 0.2 * signals["spacing_error"][:, 1:] - 0.7 * np.diff(signals["speed"])
    np.testing.assert_allclose(
        (signals["u"][:, 1:] - explained)[:-1], noise_in_chi(keys), atol=1e-8
    )


def test_a_leader_with_dead_time_keeps_to_its_recording():
    time = np.arange(0, 20, 0.1)
    speed = 20 + 2 * np.sin(np.maximum(time - 3, 0) / 2) ** 2
    keys = {"leader.trace": str(write_columns("drive.csv", time=time, speed=speed)), "duration": 18}
    prompt, late = (simulate(keys | {"platoon.actuator_delay": delay}) for delay in (0, 0.4))
    np.testing.assert_allclose(
        late.signals["speed"][:, 0], prompt.signals["speed"][:, 0], atol=1e-3
    )


def test_a_leader_with_dead_time_holds_its_speed_as_one_without():
    """The run ends in mid-manoeuvre, and the dead time only shifts the leader's motion."""
    keys = {"leader.steps": [[1, 2], [2.8, -1]], "duration": 3, "platoon.followers": 1}
    finals = []
    for delay in (0, 0.5):
        plan = make_plan(load_scenario(None, keys | {"platoon.actuator_delay": delay}))
        platoon = Platoon(plan.nodes, plan.network)
        leader = [platoon.advance(n * plan.duration) for n in (1, 20)][-1].metrics[0]
        finals.append([leader["acceleration_energy"], leader["final_v"]])
    assert finals[1] == pytest.approx(finals[0], rel=1e-8)
