"""`calibrate` recovers what a noisy platoon was made with, and says where it cannot."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

from orchestrator import InputError, calibrate, certify, run, study
from orchestrator.field.parameters import CONTROLLERS, PARAMETERS, car_keys, parameter_names
from orchestrator.wording.of_field import table_of_parameters

from oracles.recorded import STEP, string, traffic
from support import platoon, shared, simulate, write_columns

CARS = [
    {"headway": 1.1, "k1": 0.15, "k2": 0.3, "actuator_delay": 0.5},
    {"headway": 1.5, "k1": 0.1, "k2": 0.35, "actuator_delay": 0.25},
]
TIME = np.arange(1600) * STEP
DRIVE = traffic(np.random.default_rng(3), len(TIME), smoothness=1.5, size=0.7)


def recorded(speeds, gaps, noise=0.05):
    """The options of `calibrate` for this platoon, with noise."""
    rng = np.random.default_rng(4)
    speeds = {f"speed{n}": v + rng.normal(0, noise, len(v)) for n, v in enumerate(speeds.T)}
    gaps = {f"g{n}": g + rng.normal(0, 2 * noise, len(g)) for n, g in enumerate(gaps.T, 1)}
    file = write_columns("test.csv", time=TIME, **speeds, **gaps)
    return {"files": file, "speeds": list(speeds), "gaps": list(gaps)}


def test_linear_cars_are_recovered_and_their_scenario_runs():
    speeds, gaps, _ = string(DRIVE, CARS)
    result = calibrate(**recorded(speeds, gaps), out="fitted")
    for found, true in zip(result.vehicles[1:], CARS, strict=True):
        for name, value in (true | {"standstill_gap": 3.0}).items():
            low, high = found["intervals"][name]
            assert low <= value <= high, name
            assert found["params"][name] == pytest.approx(
                value, rel=0.05, abs=0.05 * ("delay" in name)
            )
        checked = found["validation"]
        assert checked["speed_rmse"] < 0.03
        assert checked["gap_rmse"] < 0.1
        assert checked["model_gain"] == pytest.approx(checked["real_gain"], abs=0.01)
    (warning,) = result.summary["warnings"]
    assert warning.startswith("The window begins in a manoeuvre")

    again = run("fitted/scenario.toml", {"log.interval": STEP}, engine="inline")
    assert again.signals["speed"][800:] == pytest.approx(
        result.signals["model_speed"][800:], abs=0.01
    )
    assert again.summary["notes"] == []
    assert study("fitted/scenario.toml", runs=1, workers=1).complete
    assert certify("fitted/scenario.toml").status == "unstable"


def test_a_string_of_one_fitted_car_has_its_limit_but_the_leader_does_not():
    speeds, gaps, _ = string(DRIVE, CARS[:1])
    known = CARS[0] | {"max_braking": 0.8, "sensor_delay": 0}
    scenario = calibrate(**recorded(speeds, gaps), fix=known).scenario
    longer = run(scenario, {"platoon.followers": 3}, engine="inline")
    leader, *followers = (car.peak_deceleration for car in longer.vehicles)
    assert leader > 1
    assert followers == pytest.approx([0.8] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "true", "known"),
    [
        (
            "idm",
            {"headway": 1.4, "acceleration": 1.4, "deceleration": 2.2, "reaction_time": 0.5},
            {},
        ),
        ("rajamani", {"headway": 1.2, "lambda": 0.2, "actuator_lag": 0.5}, {"actuator_delay": 0}),
        ("acc", {"headway": 1.5, "kp": 0.3, "kd": 0.9}, {"actuator_lag": 0.4, "actuator_delay": 0}),
        ("cacc", {"headway": 0.7, "kd": 0.6}, {"actuator_lag": 0.3, "actuator_delay": 0.1}),
        (
            "path",
            {"spacing": 8.0, "omega": 0.3},
            {"actuator_lag": 0.3, "actuator_delay": 0, "xi": 1},
        ),
    ],
)
def test_every_other_law_is_recovered(law, true, known):
    if "damping" in parameter_names(law):
        known = known | {"damping": 0, "sensor_delay": 0}
    followers = 2 if law == "path" else 1  # whose second car hears the leader on a link of its own
    link = {"first": "delayed", "mode": "broadcast", "delay": {"law": "constant", "value": 0.2}}
    made = simulate(
        {
            "platoon": car_keys(law, true | known),
            "platoon.followers": followers,
            "duration": TIME[-1],
            "log.interval": STEP,
            "leader.trace": (TIME, 20 + np.cumsum(DRIVE) * STEP),
            "link": link,
            "trigger": {"kind": "periodic", "mati": 0.02},
        }
    ).signals
    result = calibrate(
        **recorded(made["speed"], made["gap"][:, 1:], 0.02), controller=law, fix=known
    )
    true = true | ({"link_delay": 0.2} if law in ("cacc", "path") else {})
    for found in result.vehicles[1:]:
        assert {name: found["params"][name] for name in true} == pytest.approx(true, rel=0.15)
        assert found["validation"]["speed_rmse"] < 0.05


def test_every_parameter_of_every_law_has_bounds():
    assert {name for law in CONTROLLERS for name in parameter_names(law)} == set(PARAMETERS)


def test_a_steady_start_is_not_warned_of_but_a_length_beside_gaps_is():
    drive = np.sin(2 * np.pi * TIME / 20) * (TIME % 80 > 20) * (TIME % 80 < 40)
    options = recorded(*string(drive, CARS[:1])[:2], noise=0.01)
    result = calibrate(**options, length=12, fix=CARS[0] | {"sensor_delay": 0})
    (warning,) = result.summary["warnings"]
    assert warning.startswith("--length only sets")
    assert result.scenario.platoon.length == 12


def test_a_parameter_shows_both_of_its_marks():
    car = {"vehicle": 1, "params": {"k1": 2, "k2": 1}, "undetermined": ["k1"], "at_bound": ["k1"]}
    rows = table_of_parameters({"vehicles": [car]}, with_intervals=False).rows
    assert rows == [["k1", "2.000?*"], ["k2", "1.000 "]]


def test_the_second_half_is_not_fitted():
    speeds, gaps, _ = string(DRIVE, CARS[:1])
    first = calibrate(**recorded(speeds, gaps), fix={"sensor_delay": 0}).vehicles[1]
    gaps[900:, 0] += np.linspace(0, 3, 700)
    second = calibrate(**recorded(speeds, gaps), fix={"sensor_delay": 0}).vehicles[1]
    assert second["params"] == first["params"]
    assert second["validation"]["gap_rmse"] > 1


def test_one_speed_cannot_tell_the_headway_from_the_standstill_gap():
    speeds, gaps, _ = string(DRIVE / 100, CARS[:1])
    result = calibrate(**recorded(speeds, gaps))
    assert {"headway", "standstill_gap"} <= set(result.vehicles[1]["undetermined"])
    assert any("do not determine headway" in warning for warning in result.summary["warnings"])


def test_a_bound_and_an_understated_gain_are_warned_of():
    speeds, gaps, _ = string(0.5 * np.sin(2 * np.pi * TIME / 20), CARS[:1], standstill_gap=50)
    result = calibrate(**recorded(speeds, gaps), fix={"k2": 2, "actuator_delay": 0, "headway": 1.1})
    assert "standstill_gap" in result.vehicles[1]["at_bound"]
    warnings = " ".join(result.summary["warnings"])
    assert "At a bound of the search: standstill_gap" in warnings
    assert "understates the gain of vehicle 1" in warnings


@pytest.mark.slow
def test_speeds_alone_and_unlike_laws():
    options = recorded(*string(DRIVE, CARS)[:2]) | {"gaps": None}
    result = calibrate(**options, controller="linear-acc,idm")
    assert result.vehicles[1]["params"]["headway"] == pytest.approx(1.1, rel=0.1)
    assert result.vehicles[1]["validation"]["gap_rmse"] is None
    assert [v.controller for v in run(result.scenario, engine="inline").vehicles[1:]] == [
        "linear-acc",
        "idm",
    ]
    assert any("No gaps" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("held", [False, True])
def test_an_actuator(held):
    fine, rng = np.arange(30_000) / 1000, np.random.default_rng(5)
    time, command = fine[::100], np.repeat(rng.uniform(-1, 1, 20), 15)
    late = fine - 0.23
    u = command[(late * 10).astype(int).clip(0)] if held else np.interp(late, time, command)
    measured = lsim(([1], [0.4, 1]), u - u[0], fine)[1][::100] + u[0] + 0.1
    file = write_columns("a.csv", time=time, u=command, a=measured + rng.normal(0, 0.02, 300))
    result = calibrate(file, command_column="u", acceleration_column="a", unit="m/s2", held=held)
    keys = result.scenario.platoon
    assert (keys.actuator_lag, keys.actuator_delay) == pytest.approx((0.4, 0.23), abs=0.015)
    assert result.summary["actuator"] == pytest.approx({"gain": 1, "offset": 0.1}, abs=0.02)


def test_the_command():
    recorded(*string(DRIVE, CARS[:1])[:2])
    options = ["test.csv", "--speeds", "speed0,speed1", "--gaps", "g1", "--fix", "sensor_delay=0"]
    lines = platoon("calibrate", *options, "--out", "fitted", "--report").stdout.splitlines()
    assert lines[0].startswith("Fitted linear-acc to 1 follower: on the last 80 s")
    assert max(map(len, lines)) <= 80
    assert "Gap of vehicle 1" in Path("fitted/report.html").read_text("utf-8")
    assert "not empty" in platoon("calibrate", *options, "--out", "fitted", status=2).stderr


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"controller": "python"}, "--controller takes cacc"),
        ({"controller": "idm,cacc"}, "sends it no packets"),
        ({"fix": {"kp": 1}}, "--fix takes headway"),
        ({"fix": {"k1": -1}}, "k1: must be a number"),
        ({"split": 0.99}, "each needs 15 s"),
        ({"command_column": "speed0"}, "one car's actuator"),
    ],
)
def test_bad_options(options, problem):
    with pytest.raises(InputError, match=problem):
        calibrate(**recorded(*string(DRIVE, CARS)[:2]), **options)


@pytest.mark.slow
def test_a_real_platoon_is_fitted_as_well_as_by_differential_evolution():
    file, gaps = shared("data/platoons/astazero_platoon7.csv"), [f"Spacing{n}" for n in range(2, 6)]
    result = calibrate(file, gaps=gaps, unit="m/s", start=259, end=879, controller="idm")
    assert result.summary["validation"]["speed_rmse"] <= 0.60
    assert result.summary["validation"]["gap_rmse"] <= 2.2
