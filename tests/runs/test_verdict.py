"""The sentence under the numbers is true, wherever the run ends."""

import resource
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.vehicle.metrics import Metrics
from orchestrator import load_run, load_scenario, study
from orchestrator import run as run_platoon
from orchestrator.growth import ACCELERATION
from orchestrator.planning.plan import make_plan
from orchestrator.runs.rest import Settling
from orchestrator.scenario.files import bundle, unpack
from orchestrator.scenario.shipped import shipped
from orchestrator.studies.batch import Batch, run_batch
from orchestrator.studies.statistics import RunningSums
from orchestrator.wording.of_runs import text_of_run

from support import SAMPLES, constant, platoon, simulate, write_columns

ONRAMP = {"leader.trace": SAMPLES / "onramp.csv", "platoon.followers": 10, **constant(0.5)}


def said(run):
    account = text_of_run(run.summary)
    return " ".join([run.summary["verdict"], *account.warnings, *account.remarks, *account.details])


def logged_gains(run, signal):
    energies = np.trapezoid(run.signals[signal] ** 2, run.time, axis=0)
    return np.sqrt(energies[1:] / energies[:-1])


def test_growth_that_chi_hides_behind_a_lasting_change_of_speed():
    run = simulate(ONRAMP, "demo")
    gains = [vehicle.acceleration_gain for vehicle in run.vehicles[1:]]
    np.testing.assert_allclose(gains, logged_gains(run, "acceleration"), rtol=1e-7)
    assert (round(min(gains), 3), round(max(gains), 3)) == (0.998, 1.076)
    assert run.gains.max() < 1
    assert run.summary["grew"] is True
    assert "1.0760, in acceleration from vehicle 9 to 10" in said(run)
    assert "0.18 m/s² in the leader, 0.98 in the last car" in said(run)
    assert study("demo", ONRAMP, runs=2).cases[0].verdict == "unstable"


@pytest.mark.parametrize("duration", [7, 20, 60, 300])
def test_an_emergency_stop_under_acc_grows_at_any_length(duration):
    keys = {"platoon.controller": "acc", "duration": duration, "log.interval": 1}
    summary = simulate(keys, "emergency-stop").summary
    assert summary["grew"] is True
    assert summary["verdict"].startswith("Cars collided")
    assert ("after the end of the log" in summary["verdict"]) == (duration == 7)


def test_between_unlike_cars_acceleration_decides():
    run = simulate(scenario="mixed-fleet")
    gains = [vehicle.acceleration_gain for vehicle in run.vehicles[1:]]
    assert (round(min(gains), 3), round(max(gains), 3)) == (0.945, 0.989)
    assert round(run.gains.max(), 3) == 1.027
    assert run.summary["grew"] is False
    assert "χ does not compare unlike cars" in said(run)


def test_a_longer_car_is_still_a_like_car():
    pairs = simulate({"vehicle.1.length": 9, "vehicle.3.headway": 1}).summary["rest"]["pairs"]
    assert [pair["alike"] for pair in pairs] == [True, True, False]


def test_reversing_is_reported_with_its_mend():
    keys = {"leader.steps": [[5, -6]]}
    run = simulate(keys)
    for vehicle, speeds in zip(run.vehicles, run.signals["speed"].T, strict=True):
        assert vehicle.min_speed == pytest.approx(speeds.min(), abs=1e-9)
    assert "Vehicles 0 to 3 drove backwards at up to 34.7 m/s" in said(run)
    assert "no_reversing" in said(run)
    assert "backwards" not in said(simulate(keys | {"platoon.no_reversing": True}))


@pytest.mark.parametrize("name", [name for name in shipped() if "/" not in name])
def test_the_shipped_scenarios_are_decided(name):
    assert simulate({"log.interval": 1}, name).summary["grew"] is not None


def test_a_run_that_fails_has_no_verdict():
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    platoon("run", "--out", "out", "--engine", "inline", status=3, preexec_fn=small_files)
    summary = load_run("out").summary
    assert (summary["complete"], summary["grew"]) == (False, None)
    assert summary["verdict"] == "No verdict: the run is incomplete."


def test_real_time_is_undecided_and_says_how_long_to_run():
    keys = {"leader.steps": [[0.05, 1], [0.1, 0]], "duration": 0.2, "clock.window": 0.1}
    summary = simulate(keys, realtime=True).summary
    enough = summary["rest"]["settled_by"]
    assert summary["grew"] is None
    assert f"set duration = {enough}" in summary["verdict"]
    assert simulate(keys | {"duration": enough}).summary["rest"]["time"] == enough


def test_a_link_that_is_still_silent_at_the_end_is_waited_for():
    """The follower is in equilibrium on old data, until the outage ends and jolts it."""
    keys = {"leader.steps": [[1, 1]], "link.outages": [[0, 200]], "platoon.followers": 2}
    cut, whole = (simulate(keys | {"duration": d, "log.interval": 1}) for d in (150, 300))
    assert cut.summary["rest"]["time"] > 200
    assert cut.summary["rest"]["pairs"][1]["acceleration_gain"] == pytest.approx(
        whole.vehicles[2].acceleration_gain, abs=5e-4
    )


def test_an_earlier_releases_did_not_grow_is_not_repeated():
    run = load_run(SAMPLES / "run-1")
    assert run.grew is None
    assert "run the folder again" in run.verdict


def held_from(cut, keys):
    """The same input up to `cut`, as fine steps, and then the demand that holds the speed."""
    run = simulate(keys | {"duration": cut, "log.interval": 0.0025})
    car, cruise = run.scenario.platoon, run.scenario.leader.speed
    speed, rate, u = (run.signals[name][-1, 0] for name in ("speed", "acceleration", "u"))
    v = speed - cruise
    jerk = (u - rate - car.damping * v) / car.actuator_lag - car.damping * rate
    aim = v + (car.headway + car.actuator_lag) * rate + car.headway * car.actuator_lag * jerk
    steps = np.column_stack([run.time[::2], [*run.signals["chi"][1::2, 0], car.damping * aim]])
    return keys | {"leader": {"steps": steps, "speed": cruise}}


def lasting_change(gain, seconds):
    speed = [20, 20, 20 + gain, 20 + gain]
    return {"trace": write_columns("ramp.csv", time=[0, 2, 2 + seconds, 40], speed=speed)}


@settings(max_examples=30)
@given(
    leader=st.one_of(
        st.tuples(st.floats(0.2, 2), st.integers(2, 9)).map(
            lambda x: {"steps": [[1, x[0]], [x[1], -x[0] / 2], [12, 0]]}
        ),
        st.floats(0.03, 0.5).map(lambda f: {"sine": {"frequency": f, "start": 1}}),
        st.tuples(st.sampled_from([-8, 3, 10]), st.integers(3, 20)),
    ),
    cut=st.integers(25, 250).map(lambda n: n / 10),
    delay=st.floats(0.02, 0.3),
    damping=st.sampled_from([0, 0.1]),
    followers=st.integers(2, 8),
)
def test_no_cut_hides_growth(leader, cut, delay, damping, followers):
    keys = {"platoon.followers": followers, "platoon.damping": damping, **constant(delay)}
    keys |= {"leader": lasting_change(*leader) if isinstance(leader, tuple) else leader}
    keys |= {"trigger.kind": "periodic", "trigger.mati": 0.1}
    run = simulate(keys | {"duration": cut})
    whole = simulate(held_from(cut, keys) | {"duration": cut + 80})
    gains = logged_gains(whole, "acceleration")
    at_rest = [pair["acceleration_gain"] for pair in run.summary["rest"]["pairs"]]
    np.testing.assert_allclose(at_rest, gains, atol=5e-4)
    largest = max(gains.max(), whole.gains.max())
    if abs(largest - 1) > 1e-5:
        assert run.summary["grew"] == (largest > 1)
        assert study_verdict(run.scenario) == ("unstable" if largest > 1 else "stable")


def study_verdict(scenario):
    """A study of one run, without the second that starting its processes takes."""
    folder = Path(mkdtemp(dir="."))
    unpack(bundle(scenario), folder)
    outcome, sums = run_batch(Batch(0, folder, range(1))), RunningSums(scenario.platoon.followers)
    sums.add(outcome.results, scenario)
    return sums.describe(scenario, least_runs=1)["growth"]


STEADY = {"leader.steps": []}


@pytest.mark.parametrize("delay", [0.02, 0.5])
@pytest.mark.parametrize(
    "disturbance",
    [
        {"platoon.gap_noise": 1e-9},
        {"vehicle.1.speed_noise": 3},
        {"vehicle.2.initial_gap_error": 5},
        {"vehicle.1.initial_speed_error": 1, "platoon.gap_noise": 0.2},
        {"mix.others": {"controller": "cacc", "initial_gap_error": 0.01}},
    ],
)
def test_noise_and_an_uneven_start_neither_hide_growth_nor_block_a_verdict(disturbance, delay):
    plain, disturbed = (simulate(keys | constant(delay)) for keys in ({}, disturbance))
    assert disturbed.grew is plain.grew is (delay == 0.5)
    assert disturbed.summary["rest"]["pairs"] == plain.summary["rest"]["pairs"]
    assert disturbed.summary["head_to_tail_gain"] == plain.summary["head_to_tail_gain"]
    assert disturbed.vehicles != plain.vehicles
    assert "Growth is judged without" in said(disturbed)
    assert study_verdict(disturbed.scenario) == ("unstable" if plain.grew else "stable")


@pytest.mark.parametrize(
    ("keys", "grew", "words"),
    [
        ({"vehicle.1.initial_gap_error": 5}, False, "desired gap, in vehicle 1"),
        ({"vehicle.1.initial_speed_error": 1}, False, "desired gap, in vehicle 1"),
        ({"vehicle.1.initial_gap_error": 5, **constant(0.5)}, True, "initial error"),
        ({"platoon.initial_gap_error": 5, **constant(0.5)}, True, "in the cars behind it"),
        ({"platoon.gap_noise": 0.1}, False, "sensor noise in vehicle 1"),
        ({"vehicle.3.initial_gap_error": 5}, None, "too few cars behind"),
    ],
)
def test_behind_a_steady_leader_the_foremost_disturbance_is_judged(keys, grew, words):
    run = simulate(STEADY | keys)
    assert run.summary["grew"] is grew
    assert words in said(run)
    growth = {True: "unstable", False: "stable", None: "undecided"}[grew]
    assert study_verdict(run.scenario) == growth


def test_a_collision_that_only_the_uneven_start_causes_is_counted():
    keys = {"vehicle.2.initial_speed_error": 20, "platoon.max_braking": 3, "duration": 0.2}
    run = simulate(keys | {"leader.steps": [[0, 1]]})
    assert [hit["pair"] for hit in run.summary["rest"]["collisions"]][:1] == [[1, 2]]
    [case] = study(run.scenario, runs=2).cases
    assert (case.late_collisions, case.pairs[1].late_collisions) == (2, 2)


def test_what_is_left_of_a_wave_keeps_the_string_running_while_a_gain_is_near_one():
    """The follower is quiet, but one more span like the last would lift its gain above 1."""
    plan = make_plan(load_scenario(None, {"platoon.followers": 1, "platoon.damping": 0}))
    metrics = np.zeros(2, Metrics.dtype)
    metrics["chi_energy"], metrics["acceleration_energy"] = (1, 0.5), (1, 0.9999)
    metrics["transient_energy"] = 0, 1e-3
    rest = next(Settling(plan).stages(metrics, advance=None))
    assert not rest.is_moving.any()
    assert rest.highest[ACCELERATION, 0] > 0.9999 + 1e-3
    assert not rest.is_settled


def test_the_head_to_tail_gain_is_that_of_the_logged_accelerations():
    run = simulate({"duration": 120, "platoon.damping": 0, **constant(0.3)})
    expected = logged_gains(run, "acceleration").prod()
    assert run.summary["head_to_tail_gain"] == pytest.approx(expected, rel=1e-6)
    [case] = study(run.scenario, runs=1).cases
    assert case.mean_head_to_tail_gain == run.summary["head_to_tail_gain"]
    assert simulate(STEADY).summary["head_to_tail_gain"] is None


def test_another_law_has_no_chi_and_is_named():
    run = simulate({"vehicle.2.controller": "idm", "vehicle.2.headway": 1.5})
    assert [vehicle.gain is None for vehicle in run.vehicles] == [True, False, True, True]
    assert [(v.controller, v.fallback) for v in run.vehicles[2:]] == [
        ("idm", None),
        ("cacc", "acc"),
    ]
    assert run.vehicles[2].chi_energy is None
    assert [pair["signals"] for pair in run.summary["rest"]["pairs"][1:]] == [["acceleration"]] * 2


def test_each_listener_has_its_own_count_of_packets():
    run = simulate({"platoon.controller": "path", "link.loss": 0.2, "link.first": "delayed"})
    links = run.summary["links"]
    assert [(k["sender"], k["receiver"]) for k in links[:3]] == [(0, 1), (0, 2), (0, 3)]
    for k in links:
        assert k["sent"] == k["delivered"] + k["discarded"] + k["lost"] + k["in_flight"]


@pytest.mark.parametrize("steps", [[], [[1, -1], [3, 0]]])
def test_the_gap_that_a_fallback_opens_is_no_growth(steps):
    keys = {"platoon.controller": "path", "platoon.followers": 4, "duration": 10}
    keys |= {"leader.steps": steps, "platoon.fallback_after": 0.5}
    run = run_platoon(None, keys | {"vehicle.3.link.outages": [[2, 4]]}, engine="inline")
    pairs = run.summary["rest"]["pairs"]
    assert [pair["own_motion"] for pair in pairs] == [None, None, None, "start"]
    assert run.grew is None
    assert ("fallback" if steps else "begins at vehicle 4") in run.verdict
    assert "uneven" not in said(run)


def test_a_key_that_a_cars_law_does_not_use_leaves_it_alike():
    keys = {"platoon.followers": 2, "duration": 5, "vehicle.1.control.period": 0.07}
    pairs = run_platoon(None, keys, engine="inline").summary["rest"]["pairs"]
    assert all(pair["alike"] and "chi" in pair["signals"] for pair in pairs)
