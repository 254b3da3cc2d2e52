"""Every command reports a fault of users' code, whenever it comes."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from orchestrator import RunError, certify, check_trigger, load_run, load_scenario, study
from orchestrator.checking.trials import unguarded_trigger, with_triggers
from orchestrator.planning.effects import notes_on_settings
from orchestrator.wording.of_studies import text_of_study
from orchestrator.wording.study_tables import table_of_study

from support import c_trigger, platoon, python_trigger, sets, simulate

SHORT = {"platoon.followers": 2, "duration": 2, "tick": 0.01, "leader.steps": [[1, -3]]}
CRASH = "*(volatile int *)0 = 1;"


def late_in_c(fault):
    return SHORT | c_trigger(f"if (s->time >= 3) {{ {fault} }} return s->since_sent > 0.1;")


def controller(command):
    Path("law.py").write_text(f"class Law:\n    def command(self, s):\n        return {command}\n")
    return SHORT | {"platoon.controller": "python", "platoon.control.source": "law.py:Law"}


@pytest.mark.parametrize("fault", [CRASH, "return 2;"])
@pytest.mark.parametrize("command", [["run"], ["study", "--runs", 2, "--workers", 1]])
def test_a_failure_after_the_end_is_status_3_and_an_error_in_junit(command, fault):
    keys = late_in_c(fault) | {"require.max_packet_rate": 100}
    said = platoon(*command, *sets(keys), "--junit", "a.xml", "--out", "out", status=3).stderr
    assert "the trigger of vehicle 1, at t = 3 s," in said
    assert "vehicle 1, at t = 3 s" in ElementTree.parse("a.xml").find(".//error").get("message")
    if command == ["run"]:
        assert load_run("out").time[-1] == 2
    else:
        assert "case 1, run 0: " in said
        assert "Runs saved in out: 0 of 2" in said
        assert said.endswith(f"platoon run {Path('out/case-1')} --set run=0\n")


def test_a_failure_after_the_end_fails_the_check():
    report = check_trigger(None, late_in_c(CRASH), only="criteria")
    [failure] = report.checks
    assert (failure.passed, failure.time, "SIGSEGV" in failure.detail) == (False, 3, True)


def test_a_failure_in_the_judged_run_alone_is_a_failure():
    keys = controller("1 / (s.time > 0.5 or s.relative_speed != 0) * 0")
    with pytest.raises(RunError, match=r"ZeroDivisionError.* the run on which growth is judged"):
        simulate(keys | {"platoon.speed_noise": 0.1})


def test_a_divergence_after_the_end_costs_only_the_verdict():
    keys = controller("0.0 if s.time < 2.5 else 100 * s.u + 1") | {"platoon.followers": 1}
    summary = simulate(keys).summary
    assert (summary["complete"], summary["grew"]) == (True, None)
    assert "diverged" in summary["rest"]["error"]
    assert study(None, keys, runs=1).cases[0].growth == "undecided"


def test_an_impossible_output_is_blamed_on_the_code():
    with pytest.raises(RunError, match=r"controller of vehicle 1, at t = 1 s, returned 2e\+09"):
        simulate(controller("2e9 * (s.time >= 1)"))
    keys = python_trigger("s.choose_value(1e300); return True") | {"trigger.chooses_value": True}
    with pytest.raises(RunError, match=r"trigger of vehicle 1, .* chose to send 1e\+300"):
        simulate(SHORT | keys)


def test_check_compares_the_gain_that_the_verdict_rests_on():
    keys = SHORT | python_trigger("return s.since_sent >= 0.1 - 1e-9")
    pairs = simulate(keys).summary["rest"]["pairs"]
    judged = max(pair[name] for pair in pairs for name in ("gain", "acceleration_gain"))
    report = check_trigger(None, keys, random_trials=0)
    assert report.comparison["trigger"]["largest_gain"] == judged


@pytest.mark.parametrize("in_c", [True, False])
@pytest.mark.parametrize(
    ("answer", "guard", "words"),
    [
        (1, False, "broke its MIET"),
        (0, False, "broke its MATI"),
        (1, True, "held back"),
        (0, True, "forced"),
    ],
)
def test_a_study_warns_of_timer_violations(in_c, answer, guard, words):
    keys = c_trigger(f"return {answer};") if in_c else python_trigger(f"return {bool(answer)}")
    keys |= {"trigger.guard": guard, "trigger.miet": 0.1, "run": 4}
    [warning] = study(None, SHORT | keys, runs=2, workers=1).cases[0].summary["warnings"]
    assert re.search(f"{words}.* in 2 of 2 runs. .* is run 4, for vehicle 1.$", warning)


def test_a_study_checks_the_radio_against_the_rates_of_users_code():
    keys = SHORT | c_trigger("return s->since_sent > 0.015;") | {"link.mode": "broadcast"}
    keys |= {"link.radio": {"density": 200, "rate": "same"}}
    [warning] = study(None, keys, runs=1).cases[0].summary["radio_warnings"]
    assert "the cars sent 49.5 packets a second for the 5 assumed" in warning


def test_a_study_names_a_parameter_and_signals_that_have_no_effect():
    keys = SHORT | c_trigger("return s->since_sent > 0.1;") | {"trigger.signals": ["cuont"]}
    keys |= {"leader.steps": [[0, 1]]}
    summary = study(None, keys, runs=1, vary={"trigger.params.detla": [1, 2]}, workers=1).summary
    assert "trigger.params.detla gave the same results" in " ".join(text_of_study(summary).remarks)
    assert "trigger.signals has no effect: a study writes no log." in summary["notes"]


def test_no_braking_gain_stands_beside_no_braking():
    summary = study(None, SHORT, runs=1).summary
    assert "peak\nbraking\ngain" in table_of_study(summary).headings
    summary["cases"][0]["pairs"][0]["peak_deceleration"] = 0.004
    assert "peak\nbraking\ngain" not in table_of_study(summary).headings


def test_a_scenario_that_check_writes_gets_no_notes_on_defaults():
    scenario = load_scenario(None, SHORT | c_trigger("return 0;"))
    assert not notes_on_settings(with_triggers(scenario, {1: unguarded_trigger(scenario, 1)}))


def test_logged_signals_are_no_obstacle_to_a_certificate():
    keys = controller("0.0") | {"platoon.control.signals": ["e"], "link.outages": [[0, 1]]}
    assert certify(None, keys).reason == (
        "Not covered: the theory leaves out outages and your own controller."
    )
