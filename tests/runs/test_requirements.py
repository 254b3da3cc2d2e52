"""The [require] table, against figures taken from the log."""

import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from orchestrator import RunError, load_run, report, study
from orchestrator.wording.of_requirements import describe_requirement

from support import platoon, platoon_json, python_trigger, sets, simulate

SMALL = {"platoon.followers": 3, "duration": 30, "link.delay.max": 0.4}
STOP_AND_GO = [[1, -2], [4, 0], [7, 1], [13, 0]]
STRICT = {
    "min_gap": 100,
    "min_time_gap": 100,
    "min_time_to_collision": 1000,
    "max_spacing_error": 0,
    "max_deceleration": 0,
    "max_jerk": 0,
}


def from_log(run):
    """Each limit's signal by instant and follower, signed so that the worst is the greatest."""
    speed, acceleration, gap = (run.signals[name] for name in ("speed", "acceleration", "gap"))
    closing = np.maximum(np.diff(speed), 1e-9)
    speed, acceleration, gap = speed[:, 1:], acceleration[:, 1:], gap[:, 1:]

    def change(signal, rows):
        return signal - np.vstack([signal[:1].repeat(rows, axis=0), signal[:-rows]])

    return {
        "min_gap": -gap,
        "min_time_gap": -gap / speed,
        "min_time_to_collision": -gap / closing,
        "max_spacing_error": np.abs(run.signals["spacing_error"][:, 1:]),
        "max_deceleration": -change(speed, 400) / 2,
        "max_jerk": np.abs(change(acceleration, 200)),
    }


@pytest.mark.parametrize("keys", [{}, {"platoon.controller": "linear-acc", "platoon.headway": 1.1}])
def test_each_limit_has_the_value_the_vehicle_and_the_time_of_the_log(keys):
    keys = keys | {"duration": 60, "platoon.damping": 0, "leader.steps": STOP_AND_GO}
    run = simulate(SMALL | keys | {"require": STRICT, "log.interval": 0.005, "clock.window": 0.733})
    signals = from_log(run)
    assert [entry["name"] for entry in run.summary["requirements"]] == list(STRICT)
    for entry in run.summary["requirements"]:
        signal = signals[entry["name"]]
        row, column = np.unravel_index(signal.argmax(), signal.shape)
        assert entry["value"] == pytest.approx(abs(signal.max()), rel=1e-4)
        assert (entry["vehicle"], entry["passed"]) == (column + 1, False)
        assert entry["time"] == pytest.approx(run.time[row], abs=0.04)
    limits = {entry["name"]: entry["value"] for entry in run.summary["requirements"]}
    again = simulate(SMALL | keys | {"require": limits}).summary["requirements"]
    assert [entry for entry in again if not entry["passed"]] == []


@pytest.mark.parametrize("names", [list(STRICT)[:4], list(STRICT)[4:]], ids=["lanes", "means"])
def test_a_study_names_its_worst_run(names):
    keys = SMALL | {"require": {name: STRICT[name] for name in names}, "run": 3}
    result = study(None, keys, runs=9)
    runs = [simulate(keys | {"run": k}).summary["requirements"] for k in range(3, 12)]
    for entry, *of_runs in zip(result.summary["requirements"], *runs, strict=True):
        worst = (min if entry["name"].startswith("min") else max)(of_runs, key=lambda e: e["value"])
        assert entry == worst | {"case": 1}
    assert result.passed is False


def test_a_broken_requirement_fails_the_build_with_a_command_that_replays_it():
    keys = SMALL | {"require.no_collision": "true", "require.max_packet_rate": 50}
    options = "--vary", "platoon.headway=0.05,2", "--runs", 3, "--junit", "j.xml", "--out", "a b"
    crash = {"leader.steps": "[[1, -9], [3, 0]]", "link.delay.max": 1}
    output = platoon("study", *sets(keys | crash), *options, status=1).stdout
    assert output.startswith("Requirements not met: 1 of 4 (no_collision).")
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("4", "1")
    said, command = suite.find(".//failure").text.split("\nTo replay it: ")
    replayed = platoon_json(*shlex.split(command)[1:], status=1)
    first = replayed["collisions"][0]
    assert f"at vehicle {first['pair'][1]}, t = {first['time']:.2f} s" in said
    assert "Requirements not met" in report("a b").read_text()


def test_without_the_table_a_collision_still_exits_with_0():
    platoon("run", *sets(SMALL | {"leader.steps": "[[1, -9]]"}), "--junit", "j.xml")
    assert ElementTree.parse("j.xml").find("testsuite").get("skipped") == "1"


def test_a_collision_after_the_end_breaks_the_requirement():
    keys = {"platoon.controller": "acc", "duration": 7, "require.no_collision": True}
    [entry] = simulate(keys, "emergency-stop").summary["requirements"]
    assert (entry["passed"], entry["time"] > 7) == (False, True)


def test_a_near_miss_after_the_end_breaks_a_limit():
    keys = {"leader.steps": [[1, -3]], "duration": 3, "platoon.damping": 0}
    in_log = min(car.min_gap for car in simulate(keys).vehicles[1:])
    [entry] = simulate(keys | {"require.min_gap": in_log}).summary["requirements"]
    assert (entry["passed"], entry["time"] > 3) == (False, True)
    [stricter] = simulate(keys | {"require.min_gap": 100}).summary["requirements"]
    assert stricter["value"] == entry["value"]


def test_a_string_that_diverges_after_the_end_meets_no_limit():
    keys = {"platoon.followers": 2, "duration": 2, "leader.steps": [[1, -3]]}
    law = "class Law:\n  def command(self, s): return (s.time > 2.1) * (100 * s.u + 1)"
    Path("law.py").write_text(law)
    keys |= {"platoon.controller": "python", "platoon.control.source": "law.py:Law"}
    keys |= {"require": {"no_collision": True, "min_gap": 1, "max_packet_rate": 100}}
    for result in simulate(keys), study(None, keys, runs=1):
        outcomes = [(it["passed"], it["decided"]) for it in result.summary["requirements"]]
        assert outcomes == [(False, False), (False, False), (True, True)]


def test_what_is_undecided_never_passes():
    keys = {"require": {"no_growth": True, "min_gap": 1}}
    assert simulate(keys).passed
    short = {"duration": 0.2, "leader.steps": [[0, 1]], "clock.window": 0.1}
    paced = simulate(keys | short, realtime=True).summary["requirements"]
    assert [(entry["passed"], entry["decided"]) for entry in paced] == [
        (False, False),
        (True, True),
    ]
    assert "only up to the run's end" in describe_requirement(paced[1])
    assert study(None, SMALL | keys, runs=1).passed is False


def test_an_incomplete_run_never_passes_and_leaves_no_earlier_junit():
    keys = SMALL | {"require.min_gap": 1}
    platoon("run", *sets(keys), "--junit", "j.xml")
    keys |= python_trigger("return s.time > 2 and 1 / 0")
    platoon("run", *sets(keys), "--junit", "j.xml", status=3)
    assert "ZeroDivisionError" in ElementTree.parse("j.xml").find(".//error").text
    with pytest.raises(RunError):
        simulate(keys, out="out")
    assert load_run("out").passed is False


def test_a_file_that_is_not_our_junit_is_not_replaced():
    Path("j.xml").write_text("mine")
    assert "--force" in platoon("run", *sets(SMALL), "--junit", "j.xml", status=2).stderr
    assert Path("j.xml").read_text() == "mine"
