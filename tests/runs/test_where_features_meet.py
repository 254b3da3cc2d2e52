"""Verdicts, warnings and their advice, in scenarios that combine features."""

import re

import numpy as np
import pytest

from orchestrator import load_scenario, report, study
from orchestrator.wording.of_runs import table_of_vehicles, text_of_run
from orchestrator.wording.of_studies import text_of_study
from orchestrator.wording.study_tables import table_of_study

from support import assert_identical, constant, platoon, simulate, write_columns

IDM = {"platoon.controller": "idm", "platoon.headway": 1.5, "platoon.damping": 0}
PATH = {"platoon.controller": "path", "platoon.damping": 0, "platoon.headway": 1.2}


def ramp(times, speeds):
    time = np.arange(0, times[-1] + 0.05, 0.1)
    return {
        "leader.trace": write_columns("drive.csv", time=time, speed=np.interp(time, times, speeds))
    }


def said(result):
    account = (text_of_study if "cases" in result.summary else text_of_run)(result.summary)
    return " ".join([account.verdict, *account.warnings, *account.remarks])


def advice(warning):
    return {
        key: value == "true" or float(value)
        for key, value in re.findall(r"([\w.]+) = (\w+)", warning)
    }


@pytest.mark.parametrize("damping", [0, 0.1])
@pytest.mark.parametrize(("end", "duration"), [(20, 20), (20, 19.5), (40, 19.2), (40, 20.3)])
def test_a_leader_that_is_stopping_at_the_end_stays_stopped(end, duration, damping):
    keys = IDM | ramp([0, 10, 20, end], [15, 15, 0, 0]) | {"duration": duration}
    run = simulate(keys | {"platoon.damping": damping})
    assert run.summary["rest"]["collisions"] == run.summary["warnings"] == []
    assert run.summary["rest"]["extremes"]["min_speed"][0] == pytest.approx(0, abs=1e-5)
    assert run.grew is False


def test_a_stop_at_the_end_is_not_followed_by_the_rest_of_the_recording():
    run = simulate(IDM | ramp([0, 10, 20, 22, 26], [5, 5, 0, 0, 20]) | {"duration": 19})
    assert run.summary["rest"]["extremes"]["max_speed"][0] == pytest.approx(5, abs=1e-3)


def test_a_longer_duration_after_a_recording_changes_no_gain():
    keys = ramp([0, 5, 10], [20, 20, 10]) | {"trigger.kind": "periodic"}
    short, long = (simulate(keys | {"duration": d}).summary for d in (10, 100))
    assert short["head_to_tail_gain"] == pytest.approx(long["head_to_tail_gain"], abs=1e-3)


def test_noise_ahead_does_not_hide_growth_from_a_study():
    keys = {"platoon.followers": 2, "platoon.controller": "linear-acc", "platoon.headway": 1.1}
    keys |= {"platoon.damping": 0, "vehicle.1": {"controller": "idm", "headway": 2.0}}
    [case] = study(None, keys | {"vehicle.1.speed_noise": 0.5}, runs=3).cases
    assert case.verdict == "unstable"
    assert case.pairs[1].mean_acceleration_gain == pytest.approx(1.1596, abs=1e-4)


def test_amplified_noise_is_named_with_its_factor():
    keys = IDM | {"platoon.headway": 1, "platoon.gap_noise": 0.3, "platoon.followers": 12}
    keys |= {"platoon.control.params.reaction_time": 1, "platoon.max_braking": 9, "duration": 200}
    run = simulate(keys | {"leader": {"speed": 10, "steps": []}})
    errors = np.abs(run.signals["spacing_error"]).max(axis=0)
    assert run.grew
    assert f"the worst spacing error grows {errors[12] / errors[1]:.0f}-fold" in said(run)


def test_path_cars_behind_a_human_follow_the_head_of_their_own_platoon():
    keys = PATH | {"vehicle.1": {"controller": "idm", "headway": 1.4}, "platoon.followers": 5}
    keys |= {"leader.steps": [[5, 1], [15, 0]], "duration": 60}
    run = simulate(keys)
    assert {(k["sender"], k["receiver"]) for k in run.summary["links"]} >= {(2, 4), (2, 5)}
    assert max(vehicle.max_spacing_error for vehicle in run.vehicles[3:]) < 1
    assert run.verdict.startswith("The disturbance did not grow")
    assert_identical(run, simulate(keys, engine="processes"))
    [case] = study(None, keys, runs=1).cases
    assert [pair.min_gap for pair in case.pairs] == [car.min_gap for car in run.vehicles[1:]]


def test_a_constant_spacing_is_judged_by_its_spacing_error():
    result = study("plexe/sine", vary={"platoon": [{"controller": "path"}]})
    [case] = result.cases
    assert case.verdict == "stable"
    assert "mean squared gain of 1.0016 in acceleration" in said(result)
    errors = np.abs(simulate({}, case.scenario).signals["spacing_error"]).max(axis=0)
    gains = np.sqrt([pair.mean_squared_spacing_error_gain for pair in case.pairs[2:]])
    np.testing.assert_allclose(gains, errors[3:] / errors[2], rtol=1e-3)


def test_a_constant_spacing_without_the_leaders_packets_lets_its_error_grow():
    keys = PATH | {"platoon.control.params.c": 0, "platoon.followers": 6, "link.first": "delayed"}
    run = simulate(keys | {"link.delay": {"law": "constant", "value": 0.2}})
    assert (run.grew, run.summary["rest"]["deciding"]["signal"]) == (True, "spacing_error")


def test_the_step_in_spacing_error_behind_the_first_car_is_named():
    run = simulate({"platoon.controller": "path", "platoon.followers": 3})
    assert run.grew is False
    assert "in spacing error at vehicle 2 does not count" in str(text_of_run(run.summary))


def test_two_cars_with_a_constant_spacing_are_too_few_to_show_growth():
    run = simulate(PATH | {"platoon.followers": 2})
    assert run.grew is None
    assert "three in a row" in run.verdict


def test_a_shuffled_mix_says_that_it_is_one_order_of_cars():
    result = study("mixed-traffic", {"mix.order": "random"}, runs=2, vary={"mix.share": [0.0, 0.5]})
    gains = [case.mean_head_to_tail_gain for case in result.cases]
    assert gains == pytest.approx([1.63, 0.92], abs=0.005)
    assert "Case 2: Every run has the same order of cars" in said(result)
    assert "head-\nto-tail\ngain" in table_of_study(result.summary).headings


REACTS_LATE = {"platoon.headway": 1, "platoon.control.params.reaction_time": 1}
EMERGENCY = {"leader": {"speed": 25, "steps": [[5, -8]]}, "platoon.no_reversing": True}


@pytest.mark.parametrize(
    ("keys", "words", "collisions"),
    [
        (IDM | REACTS_LATE | EMERGENCY, "braked at up to 157 m/s²", (0, 2)),
        ({"leader.steps": [[1, 12], [4, 0]]}, "accelerated at up to", (0, 0)),
        ({"leader.steps": [[1, -9]], "duration": 4, "platoon.damping": 0}, "backwards", (3, 0)),
        (
            {"platoon.controller": "rajamani", "platoon.headway": 1.2, "duration": 80}
            | {"leader.steps": [[5, -1.8]], "vehicle.2.damping": 0.2},
            "platoon.damping = 0 and vehicle.2.damping = 0",
            (3, 0),
        ),
    ],
)
def test_a_warning_gives_advice_that_ends_it(keys, words, collisions):
    before = simulate(keys)
    [warning] = [warning for warning in before.summary["warnings"] if words in warning]
    mend = advice(warning) | ({"platoon.no_reversing": True} if "damping" in words else {})
    after = simulate(keys | mend)
    assert not any(words in warning for warning in after.summary["warnings"])
    hits = (
        len(run.summary["collisions"] + run.summary["rest"]["collisions"])
        for run in (before, after)
    )
    assert tuple(hits) == collisions
    assert any(
        words in warning for warning in study(before.scenario, runs=1).cases[0].summary["warnings"]
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"leader": {"speed": 25, "steps": []}, "vehicle.1.initial_gap_error": 200}
            | {"platoon.max_acceleration": 2, "platoon.max_braking": 6, "platoon.damping": 0},
            "47.3 m/s, behind a leader that never passed 25.0",
        ),
        ({"platoon.controller": "idm"}, "default headway"),
    ],
)
def test_other_warnings(keys, words):
    assert [words in warning for warning in simulate(keys).summary["warnings"]] == [True]


def test_a_driver_who_cannot_keep_up_has_not_settled():
    keys = IDM | {"platoon.control.params.desired_speed": 25, "leader.steps": [[5, 1], [15, 0]]}
    run = simulate(keys)
    assert (run.grew, run.summary["rest"]["settled"]) == (None, False)
    assert run.summary["warnings"][0].startswith("Vehicle 1 cannot keep up")


def test_the_figure_of_a_verdict_is_in_the_table_also_if_the_string_never_settled():
    keys = {"platoon.followers": 3, "platoon.no_reversing": True, "platoon.fallback_after": 2}
    run = simulate(keys | {"trigger.kind": "dynamic", "trigger.mati": 5, "duration": 100}, "demo")
    [figure] = re.findall(r"\d\.\d{4}", run.verdict)
    assert any(figure in row for row in table_of_vehicles(run.summary).rows)
    assert "before the string settled" in said(run)


@pytest.mark.parametrize("keys", [{}, constant(0.3), {"trigger.kind": "cam"}])
def test_the_advised_fallback_never_acts_on_a_link_without_loss(keys):
    [warning] = simulate(keys | {"platoon.fallback_after": 0.15}).summary["warnings"]
    mended = simulate(keys | {"platoon.fallback_after": float(warning.split()[-1][:-1])})
    assert mended.summary["warnings"] == []
    np.testing.assert_array_equal(mended.signals["u_hat"], simulate(keys).signals["u_hat"])


def test_growth_just_behind_a_car_that_starts_too_fast_is_found():
    keys = {"leader.steps": [], "platoon.controller": "acc", "vehicle.3.headway": 3}
    run = simulate(keys | {"vehicle.2": {"kp": 2, "kd": 0.3}, "vehicle.1.initial_speed_error": 1})
    assert (run.grew, run.summary["rest"]["deciding"]["vehicle"]) == (True, 2)


@pytest.mark.parametrize("worse", [0, 1])
def test_a_large_error_at_the_front_hides_no_growth_behind(worse):
    keys = PATH | {"platoon.followers": 7, "platoon.actuator_lag": 0.5, "link.first": "delayed"}
    keys |= {"platoon.control.params": {"c": 0, "omega": 1}, "leader.sine": {"frequency": 0.2}}
    keys |= {"trigger": {"kind": "periodic", "mati": 0.1}, f"vehicle.{worse}.trigger.mati": 0.5}
    assert simulate(keys | constant(0.02)).grew


def test_the_least_gap_counts_the_time_after_the_log():
    run = simulate(ramp([0, 10, 15], [25, 25, 5]) | {"duration": 15})
    assert re.search(
        r"Least gap: 5.\d\d m, ahead of vehicle \d, after the end of the log", said(run)
    )


def test_a_key_silences_a_car():
    keys = {"vehicle.1": {"controller": "acc", "headway": 3}, "platoon.headway": 0.8}
    heard, silent = simulate(keys), simulate(keys | {"vehicle.1.sends_packets": False})
    assert (heard.vehicles[1].packets_sent > 0, silent.vehicles[1].packets_sent) == (True, 0)
    as_acc = simulate(keys | {"vehicle.2.controller": "acc"})
    np.testing.assert_array_equal(silent.signals["speed"], as_acc.signals["speed"])
    all_silent = simulate({"platoon.sends_packets": False})
    assert [vehicle.fallback for vehicle in all_silent.vehicles] == [None, "acc", "acc", "acc"]


def test_growth_in_acceleration_beside_a_certificate_is_one_statement():
    keys = {"platoon.followers": 3, "trigger.kind": "dynamic", "trigger.mati": 5, "duration": 3}
    keys |= {"leader.sine": {"frequency": 1.5, "start": 0.2, "cycles": 3}}
    result = study(
        load_scenario(None, keys | {"link.delay": {"law": "constant", "value": 0.03}}), runs=1
    )
    assert result.cases[0].summary["certificate"]["certified"]
    assert result.cases[0].verdict == "unstable"
    assert said(result).startswith("χ is proven not to grow, but acceleration grew: by")


@pytest.mark.parametrize("command", [["run", "mixed-traffic"], ["study", "plexe/braking"]])
def test_the_default_output_fits_80_columns_and_leads_with_the_verdict(command):
    done = platoon(*command, "--out", "out")
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert done.stdout.startswith(("The disturbance", "Cars collided"))
    assert "top" in platoon(*command, "--out", "again", "--verbose").stdout


def test_a_studys_report_claims_of_each_case_only_what_was_proven_of_it():
    keys = {"platoon.followers": 2, "platoon.controller": "linear-acc", "duration": 10}
    study(None, keys, runs=1, vary={"platoon.headway": [1.1, 3.0]}, out="out")
    page = report("out").read_text("utf-8")
    assert re.search(r"Case 2: [^<]* in acceleration", page)
    assert "χ does not grow" not in page
