"""Every law, delay and uneven start against an independent integration, and against theory."""

from dataclasses import asdict
from math import inf

import numpy as np
import pytest

from oracles.mixed import Car, String
from support import assert_identical, constant, simulate

STEPS = [[0.25, 1.5], [1.503, -3], [3, 0]]
BEACONS = {"trigger.kind": "periodic", "trigger.mati": 0.1, **constant(0.03)}
BEACONS |= {"link.mode": "broadcast", "link.first": "delayed"}

STRINGS = {
    "delays": [
        Car(actuator_delay=0.2),
        Car(actuator_delay=0.123, sensor_delay=0.071, initial_speed_error=0.7),
        Car(actuator_delay=0.001, max_braking=0.8, initial_gap_error=-1.5),
        Car("acc", sensor_delay=0.3, initial_speed_error=-1, initial_gap_error=2),
    ],
    "path": [
        Car(),
        Car("path", period=0.007, params={"c": 0.3, "xi": 1.4, "omega": 0.5}),
        Car("cacc", sensor_delay=0.002),
        Car("path", actuator_delay=0.105, sensor_delay=0.05, params={"spacing": 8}),
        Car("path", period=0.25, initial_gap_error=1, max_braking=1),
    ],
    "humans": [
        Car(),
        Car("idm", 1.4, params={"reaction_time": 0.604, "desired_speed": 30}),
        Car("cacc"),
        Car("linear-acc", 1.1, sensor_delay=0.2, initial_speed_error=1, params={"k2": 0.3}),
        Car("path", period=0.02),
        Car("rajamani", actuator_delay=0.03, params={"lambda": 0.4}, period=0.003),
        Car("idm", initial_gap_error=-6, max_braking=1, actuator_delay=0.1),
    ],
}


def keys_of(cars):
    keys = {"platoon.followers": len(cars) - 1, "duration": 6, "leader.steps": STEPS, **BEACONS}
    for i, car in enumerate(cars):
        own = {key: value for key, value in asdict(car).items() if value != inf}
        control = {"period": own.pop("period"), "params": own.pop("params")}
        keys[f"vehicle.{i}"] = own | ({"control": control} if i else {})
    return keys


@pytest.mark.parametrize("name", STRINGS)
def test_signals_and_extremes_match_an_independent_integration(name):
    run = simulate(keys_of(STRINGS[name]) | {"log.interval": 0.001})
    exact = {key: rows[:-2] for key, rows in String(STRINGS[name], STEPS).solve(6).items()}
    for signal, values in exact.items():
        np.testing.assert_allclose(run.signals[signal][:-1, 1:], values[:, 1:], atol=1e-5)
    position = run.signals["position"]
    np.testing.assert_allclose(run.signals["gap"][:, 1:], -np.diff(position) - 4, atol=1e-7)
    for i, vehicle in list(enumerate(run.vehicles))[1:]:
        error, gap = run.signals["spacing_error"][:, i], run.signals["gap"][:, i]
        assert vehicle.max_spacing_error == pytest.approx(np.abs(error).max(), abs=1e-5)
        assert vehicle.min_gap == pytest.approx(gap.min(), abs=1e-5)
        assert vehicle.min_speed == pytest.approx(run.signals["speed"][:, i].min(), abs=1e-5)
        assert vehicle.max_speed == pytest.approx(run.signals["speed"][:, i].max(), abs=1e-5)
        accelerating = max(run.signals["acceleration"][:, i].max(), 0)
        assert vehicle.peak_acceleration == pytest.approx(accelerating, abs=2e-3)
        braking = -run.signals["acceleration"][:, i].min()
        assert vehicle.peak_deceleration == pytest.approx(braking, abs=2e-3)
    energies = (run.signals["acceleration"][:-1] ** 2).sum(axis=0)
    gains = [vehicle.acceleration_gain for vehicle in run.vehicles[1:]]
    np.testing.assert_allclose(gains, np.sqrt(energies[1:] / energies[:-1]), rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "mode", "window"),
    [
        ("delays", "acknowledged", 0.0171),
        ("path", "ideal-reset", 0.1),
        ("humans", "broadcast", 0.33),
    ],
)
def test_engines_and_windows_agree_to_the_bit(name, mode, window):
    keys = keys_of(STRINGS[name]) | {
        "link.mode": mode,
        "link.delay": {"law": "uniform", "max": 0.3},
    }
    keys |= {"link.loss": 0.2, "platoon.gap_noise": 0.1, "platoon.speed_noise": 0.05}
    keys |= {"platoon.fallback_after": 0.4, "duration": 3}
    inline, processes = (
        simulate(keys),
        simulate(keys | {"clock.window": window}, engine="processes"),
    )
    assert_identical(inline, processes)
    assert inline.summary["rest"] == processes.summary["rest"]


def swing_gains(keys, omega, settled):
    """Each pair's ratio of speed amplitudes behind a sine, once the start has died away."""
    sine = {"frequency": omega / (2 * np.pi), "start": 0.0, "cycles": 1e4, "amplitude": 0.1}
    run = simulate({"leader.sine": sine, "duration": settled + 30, "log.interval": 0.1} | keys)
    time = run.time[run.time >= settled]
    basis = np.column_stack([np.sin(omega * time), np.cos(omega * time), np.ones(len(time))])
    amplitudes = np.hypot(*np.linalg.lstsq(basis, run.signals["speed"][-len(time) :])[0][:2])
    return amplitudes[1:] / amplitudes[:-1]


@pytest.mark.parametrize(
    ("omega", "sensor_delay"), [(0.3, 0.0), (0.9, 0.0), (2.5, 0.0), (0.6, 0.15)]
)
def test_gains_with_dead_time_match_the_transfer_function(omega, sensor_delay):
    keys = {"platoon.damping": 0, "platoon.actuator_delay": 0.2, "platoon.followers": 2}
    keys |= {"platoon.sensor_delay": sensor_delay, "trigger.miet": 0.001, "trigger.mati": 0.001}
    # A value that is held for 1 ms is on average 0.5 ms older than its packet.
    gains = swing_gains(BEACONS | keys | constant(0.1495), omega, settled=60)
    s, h = 1j * omega, 0.6
    loop = np.exp(-0.2 * s) / (s**2 * (0.1 * s + 1)) * (0.2 + 0.7 * s)
    seen = loop * np.exp(-sensor_delay * s)
    gamma = (seen + np.exp(-0.15 * s)) / (1 + h * s + seen + loop * h * s)
    np.testing.assert_allclose(gains, abs(gamma), atol=1e-6)


def test_linear_acc_has_its_peak_gain_of_1_59():
    keys = {"platoon.controller": "linear-acc", "platoon.headway": 1.1, "platoon.followers": 2}
    keys |= {"platoon.control.period": 0.001, "platoon.damping": 0}
    below, peak, above = (swing_gains(keys, omega, settled=80) for omega in (0.39, 0.42, 0.45))
    np.testing.assert_allclose(peak, 1.59, atol=0.005)
    assert (peak > np.maximum(below, above)).all()


@pytest.mark.parametrize("controller", ["rajamani", "path", "idm", "linear-acc"])
def test_a_cruising_string_stays_exactly_in_its_equilibrium(controller):
    run = simulate({"platoon.controller": controller, "leader": {"speed": 27.7, "steps": []}})
    assert (run.signals["speed"] == 27.7).all()
    assert np.abs(run.signals["spacing_error"]).max() < 1e-12
    assert np.isnan(run.signals["chi"][:, 1:]).all()
    assert run.summary["grew"] is None


@pytest.mark.parametrize(
    ("keys", "grew"),
    [
        ({"controller": "rajamani", "headway": 0.3, "actuator_lag": 0.5}, True),
        ({"controller": "rajamani", "headway": 1.2, "actuator_lag": 0.5}, False),
        ({"controller": "linear-acc", "headway": 1.1}, True),
        ({"controller": "linear-acc", "headway": 2.8}, False),
        ({"controller": "idm", "headway": 1.5, "control": {"params": {"acceleration": 2}}}, False),
        ({"controller": "idm", "headway": 1, "control": {"params": {"acceleration": 0.3}}}, True),
        ({"controller": "acc", "headway": 3.5, "actuator_delay": 0.2}, False),
    ],
)
def test_a_run_that_is_cut_short_runs_on_to_the_verdict_of_theory(keys, grew):
    gentle = {"leader.steps": [[0, 0.05], [20, 0]], "duration": 20}
    run = simulate({"platoon": keys | {"followers": 4, "damping": 0}} | gentle)
    assert run.summary["rest"]["settled"]
    assert run.summary["grew"] is grew


def test_a_human_stops_without_reversing_and_a_crash_is_reported():
    keys = {"platoon.controller": "idm", "leader.steps": [[1, -9]], "vehicle.0.no_reversing": True}
    keys |= {"platoon.damping": 0, "platoon.max_braking": 7, "platoon.headway": 0.9}
    alert, drowsy = (simulate(keys | {"platoon.control.params.reaction_time": t}) for t in (0, 2))
    assert alert.signals["speed"].min() == drowsy.signals["speed"].min() == 0
    assert not alert.summary["collisions"]
    assert drowsy.summary["collisions"][0]["pair"] == [0, 1]


def test_path_falls_back_to_acc_while_either_packet_is_stale():
    keys = {"platoon.controller": "path", "platoon.fallback_after": 0.25, "duration": 8}
    keys |= {"leader.steps": STEPS, "vehicle.0.link.outages": [[2, 4]], **BEACONS}
    run = simulate(keys)
    speed, gap = run.signals["speed"], run.signals["gap"][:, 3]
    acc = (speed[:, 2] - speed[:, 3] + 0.1 * (gap - 2.5 - 0.6 * speed[:, 3])) / 0.6
    on_acc = run.time[np.abs(run.signals["u"][:, 3] - acc) < 1e-9]
    np.testing.assert_allclose(on_acc, np.arange(215, 403) / 100)


def test_each_link_from_the_leader_has_its_own_fates_and_only_the_first_acknowledges():
    keys = {"platoon.controller": "path", "link.first": "delayed", "link.loss": 0.3}
    run, alone = simulate(keys), simulate(keys | {"platoon.followers": 1})
    np.testing.assert_array_equal(run.signals["speed"][:, :2], alone.signals["speed"])
    sent = run.packets[run.packets["sender"] == 0]
    copies = [sent[sent["receiver"] == receiver] for receiver in (1, 2, 3)]
    assert len({copy["sent"].tobytes() for copy in copies}) == 1
    assert len({copy["fate"].tobytes() for copy in copies}) == 3
    speeds = np.interp(sent["sent"], run.time, run.signals["speed"][:, 0])
    np.testing.assert_allclose(sent["speed"], speeds, atol=1e-4)


def test_the_jerk_of_a_whole_car_is_its_step_over_a_period():
    run = simulate({"platoon.controller": "linear-acc", "platoon.headway": 2})
    steps = np.abs(np.diff(run.signals["acceleration"][:-1, 1])).max()
    assert run.vehicles[1].peak_jerk == pytest.approx(steps / 0.01)


@pytest.mark.parametrize(
    ("law", "headway", "swing", "least_gap"),
    [
        ("rajamani", 0.3, 4.29, 0.37),
        ("rajamani", 1.2, 0.10, 2.11),
        ("path", 0.5, 1.25, 2.97),
        ("cacc", 0.5, 0.53, 2.00),
    ],
)
def test_plexes_cases_come_near_sumos_figures_at_10_ms(law, headway, swing, least_gap):
    """The first swing is SUMO's without its cap of 1.5 m/s² on ACC, which makes it 2.06."""
    keys = {"platoon.controller": law, "platoon.headway": headway}
    speed = simulate(keys, "plexe/sine").signals["speed"][-1000:]
    assert np.ptp(speed, axis=0)[[0, -1]] / 2 == pytest.approx([1.29, swing], rel=0.04, abs=0.01)
    gaps = simulate(keys, "plexe/braking").signals["gap"][:, 1:]
    assert gaps.min() == pytest.approx(least_gap, abs=0.35)
