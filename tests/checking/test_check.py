import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from boards import board, on

from orchestrator import check_trigger, load_run
from orchestrator.checking.results import SUITE
from orchestrator.wording import junit

from support import ROOT, SAMPLES, c_trigger, platoon, platoon_json, python_trigger, sets, simulate

SMALL = {"platoon.followers": 3, "duration": 10}
QUICK = SMALL | {"tick": 0.005}
CASES = SAMPLES / "triggers"
C_TEMPLATE = ROOT / "examples" / "c" / "scenario.toml"


def failures(report):
    return {check.name: check for check in report.checks if not check.passed}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("binding", ["python", "c"])
def test_a_template_passes_as_it_comes(binding):
    platoon("template", binding, "mine")
    answer = platoon_json(
        "check-trigger",
        "mine/scenario.toml",
        "--compare",
        "--junit",
        "j.xml",
        "--random-trials",
        2,
        *sets(QUICK),
    )
    assert answer["passed"]
    assert answer["certificate"]["certified"]
    assert answer["first_difference"] is None
    assert answer["comparison"]["trigger"] == answer["comparison"]["static"]
    assert len(ElementTree.parse("j.xml").findall(".//testcase")) == len(answer["checks"]) > 30
    assert all(check["made"] for check in answer["checks"])
    assert answer["warnings"] == []
    assert not Path("checks").exists()


@pytest.mark.parametrize("kind", ["cam", "dynamic"])
def test_the_built_in_triggers_pass(kind):
    report = check_trigger(None, QUICK | {"trigger.kind": kind, "link.loss": 0.3 * (kind == "cam")})
    report.assert_passed()
    assert "names no trigger code" in report.notes[0]


@pytest.mark.slow
def test_the_dynamic_triggers_c_form_agrees_with_the_built_in_in_every_trial():
    platoon("template", "dynamic", "mine", *sets(SMALL))
    report = check_trigger("mine/scenario.toml", reference="dynamic", only="comparison")
    report.assert_passed()
    assert len(report.checks) == 25


@pytest.mark.slow
def test_each_distinct_trigger_of_a_platoon_is_checked():
    report = check_trigger(
        C_TEMPLATE, SMALL | {"vehicle.2.trigger.params.sigma": 0.5}, only="timers"
    )
    report.assert_passed()
    assert {"trigger 1, rest: MATI", "trigger 2, rest: MATI"} <= {c.name for c in report.checks}


BUGS = {
    "no MATI": (
        lambda: c_trigger("return s->since_sent >= 0.01 && s->u != s->last_sent;"),
        "rest: MATI",
        0.2,
    ),
    "MATI a tick late": (lambda: c_trigger("return s->since_sent > 0.2;"), "rest: MATI", 0.2),
    "MIET a tick early": (
        lambda: c_trigger("return s->since_sent >= (s->u != s->last_sent ? 0.009 : 0.2);"),
        "noise: MIET",
        None,
    ),
    "16-bit milliseconds": (
        lambda: c_trigger(
            "uint16_t now = s->time_ns / 1000000;"
            "if (s->busy || now - own->last < 200) return 0; own->last = now; return 1;",
            "uint16_t last;",
        ),
        "long drive: MATI",
        65.6,
    ),
    "32-bit microseconds": (
        lambda: c_trigger(
            "uint32_t now = s->time_ns / 1000;"
            "if (s->busy || now < own->last + 200000ULL) return 0; own->last = now; return 1;",
            "uint32_t last;",
        ),
        "long drive: MATI",
        4295.0,
    ),
    "silent once stopped": (
        lambda: c_trigger("return s->since_sent >= 0.2 && !(s->speed < 0.5 && s->last_sent < -1);"),
        "hard braking: MATI",
        None,
    ),
    "ignores busy": (
        lambda: c_trigger("return s->time_ns > 0 && s->time_ns % 200000000 == 0;"),
        "busy link: MATI",
        None,
    ),
    "state in the class": (
        lambda: python_trigger(
            """
            last = Mine.last = Mine.last if s.time else 0
            Mine.last = s.u if s.u > last + 0.02 or s.u < last else last
            return s.since_sent >= (0.01 if s.u > last + 0.02 else 0.2)
            """
        ),
        "no state between vehicles",
        None,
    ),
    "state in a global": (
        lambda: python_trigger(
            "N.append(0); return s.since_sent >= (0.01 if len(N) % 77 == 0 else 0.2)", "N = []"
        ),
        "no state between runs",
        None,
    ),
    "unseeded randomness": (
        lambda: python_trigger(
            "return s.since_sent >= (0.01 if os.urandom(1)[0] < 25 else 0.2)", "import os"
        ),
        "repeatability",
        None,
    ),
    "always slow": (
        lambda: python_trigger("time.sleep(0.003); return False", "import time"),
        "time per call",
        None,
    ),
    "slow once": (
        lambda: python_trigger(
            "time.sleep(0.02 * (s.time == 1)) if s.time == 1 else 0\nreturn s.since_sent >= 0.2",
            "import time",
        ),
        "time per call",
        1.0,
    ),
}


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug):
    keys, name, time = BUGS[bug]
    scenario = QUICK if "MATI" in name else SMALL
    report = check_trigger(None, scenario | keys(), only="timers" if ": M" in name else "conduct")
    failure = failures(report)[name]
    assert failure.time == time or (time is None and failure.time >= 0)
    assert Path(failure.scenario).exists()
    with pytest.raises(AssertionError, match=name):
        report.assert_passed()


@pytest.mark.slow
def test_code_that_misses_its_mati_is_not_certified_and_a_slow_task_is_offered_its_tick():
    report = check_trigger(CASES / "c.toml", SMALL | {"trigger.source": CASES / "ok_task10ms.c"})
    assert "--set tick=0.01" in failures(report)["busy link: MATI"].detail
    assert not report.certificate["covered"]
    assert report.comparison["trigger"]["packet_rate"] < report.comparison["static"]["packet_rate"]
    keys = SMALL | {"trigger.source": CASES / "ok_task10ms.c", "tick": 0.01}
    assert check_trigger(CASES / "c.toml", keys, only="timers").passed


@pytest.mark.parametrize(
    ("limits", "failed"),
    [
        ({"max_rate": 20, "max_gain": 1}, []),
        ({"max_rate": 5, "max_gain": 0.9}, ["packet rate", "gain"]),
    ],
)
def test_the_users_own_criteria(limits, failed):
    report = check_trigger(C_TEMPLATE, SMALL, only="criteria", **limits)
    assert [check.name for check in report.checks if check.made] == [
        "no collision",
        "packet rate",
        "gain",
    ]
    assert list(failures(report)) == failed


@pytest.mark.parametrize(
    ("keys", "status", "cause"),
    [
        (lambda: c_trigger("return nonsense;"), 2, "does not compile"),
        (
            lambda: {"vehicle.1.trigger.kind": "device", "vehicle.1.trigger.port": "./tty"},
            3,
            "open",
        ),
    ],
)
def test_a_broken_rig_is_a_junit_error_and_no_green_file_stays(keys, status, cause):
    Path("j.xml").write_bytes(
        junit.as_junit(SUITE, [junit.TestCase("trigger", "green", "passed", "")])
    )
    platoon("check-trigger", "--junit", "j.xml", *sets(keys()), status=status)
    [case] = ElementTree.parse("j.xml").iter("testcase")
    assert [child.tag for child in case] == ["error"]
    assert cause in case[0].text


def test_a_devices_time_is_judged_by_its_own_clock_or_said_not_to_be():
    def time_per_call(*flags):
        with board(flags=flags) as port:
            return check_trigger(None, SMALL | on(port), only="conduct").checks[-1]

    assert not time_per_call().made
    slow = time_per_call("-DCALL_MICROSECONDS=1500")
    assert (slow.passed, slow.detail[:9]) == (False, "1500.0 µs")


def test_the_verdict_comes_first_and_passed_checks_only_on_request():
    words = "check", "--only", "timers", *sets(SMALL | BUGS["MIET a tick early"][0]())
    flags = ["--junit", "j.xml"], ["--verbose"]
    short, full = (platoon(*words, *flag, status=1).stdout for flag in flags)
    assert ElementTree.parse("j.xml").find(".//testsuite").get("name") == "platoon check-trigger"
    verdict, *lines = short.splitlines()
    assert "checks failed" in verdict
    assert full.startswith(verdict)
    assert all(len(line) <= 80 or line.startswith("  To reproduce it: ") for line in lines)
    assert "noise: MIET" in short
    assert "noise: MATI" in full
    assert "noise: MATI" not in short


def test_requirements_are_said_not_to_be_judged():
    keys = QUICK | {"duration": 1, "require.max_packet_rate": 0.1}
    said = platoon("check", "--only", "criteria", "--junit", "j.xml", *sets(keys)).stdout
    assert "1 more could not be made" in said
    assert "Not made: requirements: not judged" in said
    [skipped] = ElementTree.parse("j.xml").iter("skipped")
    assert "[require]" in skipped.get("message")


def test_a_failures_command_reproduces_it():
    keys = SMALL | BUGS["MIET a tick early"][0]()
    answer = platoon_json(
        "check-trigger", "--junit", "j.xml", "--only", "timers", *sets(keys), status=1
    )
    [failure] = (check for check in answer["checks"] if check["name"] == "noise: MIET")
    assert ElementTree.parse("j.xml").find(".//failure") is not None
    Path("mine.c").unlink()
    said = platoon(*shlex.split(failure["command"])[1:], "--out", "again")
    assert f"sent too soon at t = {failure['time']} s" in said.stdout + said.stderr
    sent = load_run("again").packets["sent"]
    assert np.diff(sent, prepend=0)[sent == failure["time"]] == pytest.approx([0.009])


def test_a_miet_a_tick_late_is_safe_but_pointed_out():
    keys = c_trigger("return s->since_sent >= 0.2 || (s->since_sent > 0.01 && s->chi > 1);")
    report = check_trigger(None, QUICK | keys, only="timers")
    assert report.passed
    assert ">= was meant" in report.notes[0]


def test_the_first_difference_comes_with_its_inputs():
    report = check_trigger(
        C_TEMPLATE, QUICK | {"trigger.params.sigma": 0.02}, compare=True, only="comparison"
    )
    found, inputs = report.first_difference, report.first_difference["inputs"]
    weight = 0.04 * inputs["u"] ** 2 + (inputs["u"] - inputs["chi"]) ** 2 / 0.36
    assert 0.01 * weight < (inputs["u"] - inputs["last_sent"]) ** 2 < 0.02 * weight
    assert (found["vehicle"], found["sends"], found["time"]) == (1, False, inputs["time"])


def test_a_replay_gives_a_vehicle_its_saved_inputs_without_running_the_saved_code():
    ahead = python_trigger("return s.since_sent >= 0.033", "open('ran', 'w').close()")
    keys = {f"vehicle.1.{key}": value for key, value in ahead.items()}
    simulate(keys | {"trigger.mati": 0.17, "link.loss": 0.1, "link.delay.max": 0.1}, out="saved")
    Path("ran").unlink()
    same = check_trigger(C_TEMPLATE, replay="saved", vehicle=2)
    assert (same.passed, same.first_difference) == (True, None)
    keener = check_trigger(C_TEMPLATE, {"trigger.mati": 0.1}, replay="saved", vehicle=2)
    assert keener.first_difference["time"] == 0.1
    assert not Path("ran").exists()
