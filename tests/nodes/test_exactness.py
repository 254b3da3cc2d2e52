import json

import numpy as np
import pytest
from scipy.signal import lsim

from oracles import linear, ode
from support import constant, shared, simulate

MODES = ["acknowledged", "broadcast", "ideal-reset"]


def energies(run):
    return np.array([vehicle.chi_energy for vehicle in run.vehicles])


def test_reference_runs():
    folder = shared("reference")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        run = simulate(scenario=folder / f"{name}.toml")
        np.testing.assert_allclose(energies(run), expected["chi_energy"], rtol=1e-8)
        assert [v.packets_sent for v in run.vehicles] == expected["packets_sent"]
        errors = [v.max_spacing_error for v in run.vehicles]
        np.testing.assert_allclose(errors, expected["max_spacing_error"], atol=1e-7)


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("seed", range(12))
def test_random_platoons_match_matrix_exponentials(seed):
    """Random delays, and leader steps between ticks, for quick and slow vehicles alike."""
    random = np.random.default_rng(seed)
    run = simulate(
        {
            "seed": seed,
            "duration": 4.0123,
            "tick": 0.005,
            "platoon.headway": random.uniform(0.1, 1.5),
            "platoon.actuator_lag": 10 ** random.uniform(-1.7, -0.3),
            "platoon.damping": random.choice([0, 0.4]),
            "platoon.kp": random.uniform(0.1, 1),
            "platoon.kd": random.uniform(0.7, 4),
            "leader.steps": [[0, 0.5], [1.0004321, -2], [2.5, 1]],
            "trigger.kind": "periodic" if seed > 8 else "static",
            "link.mode": MODES[seed % 3],
            "link.first": ["ideal", "delayed"][seed % 2],
            "link.delay.max": random.choice([0.003, 0.1, 0.4]),
        }
    )
    by_sender = {i: run.packets[run.packets["sender"] == i] for i in set(run.packets["sender"])}
    delays = {
        i: np.rint(np.nan_to_num(p["arrived"] - p["sent"], nan=99) * 1e9).astype(int).tolist()
        for i, p in by_sender.items()
    }
    energy, sent = linear.solve(run.scenario, delays)
    np.testing.assert_allclose(energies(run), energy, rtol=1e-7)
    assert sent == {i: np.rint(p["sent"] * 1e9).tolist() for i, p in by_sender.items()}


@pytest.mark.parametrize("mode", MODES)
def test_results_converge_to_the_continuous_trigger(mode):
    steps = [[0.53, 1], [3.07, -1]]
    exact = ode.Platoon(mode=mode, delay=0.0275, steps=steps).solve(6)[0]
    keys = {"duration": 6, "leader.steps": steps, "link.mode": mode, **constant(0.0275)}
    errors = [
        np.abs(energies(simulate({**keys, "tick": tick})) / exact - 1).max()
        for tick in (1e-2, 1e-3, 1e-4, 1e-6)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-6


@pytest.mark.parametrize("frequency", [0.2, 7.0])
def test_a_sine_burst_matches_the_transfer_function(frequency):
    sine = {"amplitude": 2.0, "frequency": frequency, "start": 1.013, "cycles": 2.0}
    run = simulate({"leader.sine": sine, "duration": 15, "log.interval": 0.001})
    phase = frequency * (run.time - 1.013)
    demand = 2 * np.sin(2 * np.pi * phase) * ((phase >= 0) & (phase < 2))
    np.testing.assert_allclose(run.signals["chi"][:, 0], demand, atol=1e-8)
    assert run.vehicles[0].chi_energy == pytest.approx(4 / frequency, rel=1e-8)
    plant = [1], np.polymul(np.polymul([0.6, 1], [0.1, 1]), [1, 0.1])
    speed = 20 + lsim(plant, demand, run.time)[1]
    np.testing.assert_allclose(run.signals["speed"][:, 0], speed, atol=1e-4)


def test_logged_signals_and_extremes_agree_with_each_other():
    run = simulate({"log.interval": 0.0002, "duration": 26, **constant(0.3)})
    position, speed, gap = (run.signals[name] for name in ("position", "speed", "gap"))
    acceleration, error = run.signals["acceleration"], run.signals["spacing_error"]
    np.testing.assert_allclose(gap[:, 1:], -np.diff(position) - 4, atol=1e-6)
    np.testing.assert_allclose(gap[:, 1:], (2.5 + 0.6 * speed + error)[:, 1:], atol=1e-9)
    np.testing.assert_allclose(np.gradient(position, run.time, axis=0), speed, atol=1e-4)
    np.testing.assert_allclose(np.gradient(speed, run.time, axis=0), acceleration, atol=1e-3)
    jerk = np.gradient(acceleration, run.time, axis=0)
    for i, vehicle in list(enumerate(run.vehicles))[1:]:
        closing = (speed[:, i] - speed[:, i - 1]) / gap[:, i]
        assert vehicle.min_gap == pytest.approx(gap[:, i].min(), abs=1e-6)
        assert vehicle.max_spacing_error == pytest.approx(np.abs(error[:, i]).max(), abs=1e-6)
        assert vehicle.peak_deceleration == pytest.approx(-acceleration[:, i].min(), abs=1e-5)
        assert vehicle.peak_jerk == pytest.approx(np.abs(jerk[:, i]).max(), rel=1e-3)
        assert vehicle.min_time_to_collision == pytest.approx(1 / closing.max(), rel=1e-5)


def test_a_cruising_platoon_has_no_gain_and_sends_at_the_mati():
    run = simulate({"leader.steps": [], "duration": 10})
    assert [v.gain for v in run.vehicles] == [None] * 4
    assert [v.packets_sent for v in run.vehicles] == [0, 49, 49, 0]
    assert run.summary["grew"] is None
