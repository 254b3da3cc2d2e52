import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from orchestrator import check_trigger, load_run

from support import ROOT, c_trigger, platoon, platoon_json, python_trigger, sets, simulate

SMALL = {"platoon.followers": 3, "duration": 10}
RULE = "(s.last_sent - s.u) ** 2 > 0.01 * (0.04 * s.u**2 + (s.u - s.chi) ** 2 / 0.36) + 1e-12"
C_TEMPLATE = ROOT / "examples" / "c" / "scenario.toml"


def failures(report):
    return {check.name: check for check in report.checks if not check.passed}


@pytest.mark.parametrize("binding", ["python", "c"])
def test_a_template_passes_as_it_comes(binding):
    platoon("template", binding, "mine")
    answer = platoon_json("check-trigger", "mine/scenario.toml", "--compare", "--junit", "j.xml")
    assert answer["passed"]
    assert answer["certificate"]["certified"]
    assert answer["first_difference"] is None
    assert answer["comparison"]["trigger"] == answer["comparison"]["static"]
    assert len(ElementTree.parse("j.xml").findall(".//testcase")) == len(answer["checks"]) == 18
    assert not Path("checks").exists()


@pytest.mark.parametrize("kind", ["static", "cam"])
def test_the_built_in_triggers_pass(kind):
    report = check_trigger(None, SMALL | {"trigger.kind": kind, "link.loss": 0.3})
    report.assert_passed()
    assert "names no trigger code" in report.notes[0]


def test_each_distinct_trigger_of_a_platoon_is_checked():
    report = check_trigger(C_TEMPLATE, SMALL | {"vehicle.2.trigger.params.sigma": 0.5})
    report.assert_passed()
    assert {"trigger 1, rest: MATI", "trigger 2, rest: MATI"} <= {c.name for c in report.checks}


BUGS = {
    "no MATI": (
        lambda: python_trigger(f"return s.since_sent >= 0.01 and {RULE}"),
        "rest: MATI",
        0.2,
    ),
    "MATI a tick late": (lambda: c_trigger("return s->since_sent > 0.2;"), "rest: MATI", 0.2),
    "MIET a tick early": (
        lambda: python_trigger(f"return s.since_sent >= 0.009 and (s.since_sent >= 0.2 or {RULE})"),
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
    "state in a static": (
        lambda: c_trigger(
            "static double last; if (s->time == 0) last = 0;"
            "int moved = s->u > last + 0.05; if (moved) last = s->u; if (s->u < last) last = s->u;"
            "return s->since_sent >= 0.2 || (moved && s->since_sent >= 0.01);"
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
            "return s.since_sent >= (0.01 if np.random.rand() < 0.1 else 0.2)", "import numpy as np"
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


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug):
    keys, name, time = BUGS[bug]
    report = check_trigger(None, SMALL | keys())
    failure = failures(report)[name]
    assert failure.time == time or (time is None and failure.time >= 0)
    assert Path(failure.scenario).exists()
    assert not name.endswith("MATI") or not report.certificate["covered"]
    with pytest.raises(AssertionError, match=name):
        report.assert_passed()


def test_a_failures_command_reproduces_it():
    keys = SMALL | BUGS["MIET a tick early"][0]()
    answer = platoon_json("check-trigger", "--junit", "j.xml", *sets(keys), status=1)
    [failure] = (check for check in answer["checks"] if check["name"] == "noise: MIET")
    assert ElementTree.parse("j.xml").find(".//failure") is not None
    Path("mine.py").unlink()
    platoon(*shlex.split(failure["command"])[1:], "--out", "again")
    sent = load_run("again").packets["sent"]
    assert np.diff(sent, prepend=0)[sent == failure["time"]] == pytest.approx([0.009])


def test_a_miet_a_tick_late_is_safe_but_pointed_out():
    keys = python_trigger(f"return s.since_sent > 0.01 and (s.since_sent >= 0.2 or {RULE})")
    report = check_trigger(None, SMALL | keys)
    assert report.passed
    assert ">= was meant" in report.notes[0]


def test_the_first_difference_comes_with_its_inputs():
    report = check_trigger(C_TEMPLATE, SMALL | {"trigger.params.sigma": 0.02}, compare=True)
    found, inputs = report.first_difference, report.first_difference["inputs"]
    weight = 0.04 * inputs["u"] ** 2 + (inputs["u"] - inputs["chi"]) ** 2 / 0.36
    assert 0.01 * weight < (inputs["u"] - inputs["last_sent"]) ** 2 < 0.02 * weight
    assert (found["vehicle"], found["sends"], found["time"]) == (1, False, inputs["time"])
    assert report.comparison["trigger"]["packet_rate"] < report.comparison["static"]["packet_rate"]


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
