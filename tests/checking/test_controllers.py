"""Controllers: each planted bug is flagged for its own cause, and no sound law is."""

import shlex
from pathlib import Path

import pytest

from orchestrator import InputError, RunError, check

from support import ROOT, SAMPLES, platoon_json

CASES = SAMPLES / "controllers"
LAWS = [
    *("cacc", "fixed-point", "slack-acc", "whole-car-acc"),
    *("idm", "sliding-mode", "set-speed", "deadband"),
]
BUGS = [
    *("none", "gap wraps", "fallback latches", "clock wraps", "age in ms", "fixed period"),
    *("holds at rest", "divides by speed", "sign lost when near", "deaf when slow", "rare index"),
]
PLATOON = {"duration": 10, "platoon.followers": 1}


def check_law(law="cacc", bug="none", period=0.02, **options):
    """A longer period leaves fewer calls in every trial."""
    params = {"law": LAWS.index(law), "bug": BUGS.index(bug)}
    control = {"source": CASES / "laws.c", "params": params, "period": period}
    return check(None, PLATOON | {"platoon.controller": "c", "platoon.control": control}, **options)


def check_python(body, **options):
    Path("mine.py").write_text(
        f"import os\nclass Mine:\n    def command(self, s):\n        {body}\n"
    )
    keys = {"platoon.controller": "python", "platoon.control.source": "mine.py"}
    return check(None, PLATOON | keys, **options)


def findings(report):
    found = [*report.warnings, *(it for it in report.checks if not it.passed)]
    return "\n".join(f"{it.name}: {it.detail}" for it in found)


@pytest.mark.slow
def test_the_template_passes_against_its_built_in_law():
    scenario = ROOT / "examples" / "controller-c" / "scenario.toml"
    words = "--reference", "path", "--strict", "--random-trials", 2, "--set", "duration=10"
    answer = platoon_json("check", scenario, *words)
    names = {it["name"] for it in answer["checks"] if it["made"]}
    assert names >= {"controller, stop: reference", "controller, memory errors", "no collision"}
    assert answer["unreached"] == {}


@pytest.mark.parametrize("law", ["whole-car-acc", "sliding-mode", "set-speed", "deadband"])
@pytest.mark.slow
def test_a_sound_but_unusual_law_gets_no_warning(law):
    assert findings(check_law(law, only="behaviour")) == ""


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("bug", "said"),
    [
        ("gap wraps", "does not recover"),
        ("sign lost when near", "commands the wrong way: the car accelerates"),
        ("fallback latches", "does not recover"),
        ("clock wraps", "changes with time"),
        ("deaf when slow", "collides"),
        ("holds at rest", "does not settle"),
        ("divides by speed", "invalid floating-point operation"),
    ],
)
def test_plainly_wrong_driving_is_flagged_without_a_reference(bug, said):
    group = "sanitizers" if bug == "divides by speed" else "behaviour"
    assert said in findings(check_law(bug=bug, period=0.05, only=group))


@pytest.mark.slow
def test_a_reference_shows_a_wrong_time_out_and_a_fixed_period():
    def failed(bug):
        report = check_law(bug=bug, only="comparison", reference=CASES / "cacc.py")
        return report, {it.name for it in report.checks if not it.passed}

    report, names = failed("age in ms")
    assert "controller, silence while braking: reference" in names
    assert "controller, cruise: reference" not in names
    assert report.first_difference["inputs"]["ahead.age"] > 0.5
    names = failed("fixed period")[1]
    assert "controller, control.period = 0.04: reference" in names
    assert "controller, control.period = 0.01: reference" not in names


@pytest.mark.slow
def test_fixed_point_agrees_with_its_model_only_to_a_tolerance_in_value():
    options = {"only": "comparison", "reference": CASES / "cacc.py"}
    assert not check_law("fixed-point", **options).passed
    check_law("fixed-point", value_tolerance=0.01, **options).assert_passed()


def test_a_write_out_of_bounds_fails_with_its_line_and_its_command_repeats_it():
    report = check(CASES / "acc.toml", {"platoon.control.defines.OOB": 1}, only="sanitizers")
    [failure] = report.checks
    assert "(acc.c, line 19)" in failure.detail
    [again] = platoon_json(*shlex.split(failure.command)[1:], status=1)["checks"]
    assert again["detail"] == failure.detail


@pytest.mark.slow
def test_a_random_trial_reaches_an_index_that_no_manoeuvre_does():
    assert "out of bounds" in findings(check_law(bug="rare index", only="random"))


def test_a_collision_fails_the_criteria():
    report = check(CASES / "acc.toml", {"leader.steps": [[5, -8]]}, only="criteria", max_gain=1)
    assert findings(report).startswith("no collision: vehicle 1 runs into vehicle 0")


def test_a_controller_must_repeat_itself_and_fit_its_period():
    assert "repeatability" in findings(
        check_python("return os.urandom(1)[0] / 1e3", only="conduct")
    )
    assert "time per call" in findings(check_python("return 0.0", only="conduct", budget=1e-9))


def test_a_reference_that_cannot_serve_is_no_finding():
    with pytest.raises(InputError, match="continuous"):
        check_law(reference="cacc")
    with pytest.raises(InputError, match="no controller of your own"):
        check(None, reference="path")
    Path("bad.py").write_text("class Bad:\n    def command(self, s):\n        return 1 / 0\n")
    with pytest.raises(RunError, match=r"the reference failed.*ZeroDivisionError"):
        check_law(reference="bad.py", only="comparison")
