"""Bugs within the MIET and the MATI: each is flagged for its own cause, and correct code is not."""

import os
import shlex
import shutil
from pathlib import Path

import pytest
from boards import board

from orchestrator import InputError, RunError, check_trigger, load_scenario
from orchestrator.checking.bench import Bench
from orchestrator.checking.options import CheckOptions
from orchestrator.checking.trials import Trial
from orchestrator.checking.trigger_comparison import compare
from orchestrator.planning.plan import make_plan

from support import ROOT, SAMPLES, platoon_json, python_trigger, sets, simulate

CASES = SAMPLES / "triggers"
SMALL = {"platoon.followers": 2, "duration": 10}
MULTI = {
    "trigger.source": [CASES / "multi/src/trigger.c", CASES / "multi/src/threshold.c"],
    "trigger.include": [CASES / "multi/inc"],
    "trigger.defines.ETC_SIGMA": 0.01,
}
STATIC = "ERR * ERR > thr(c, s)"


def source(code):
    """Keys for a file of the samples, or for the body of a step function, which is on line 5."""
    if isinstance(code, dict):
        return code
    if code.endswith((".c", ".cpp")):
        return {"trigger.source": CASES / code}
    shutil.copy(CASES / "common.h", ".")
    state = "#define STATE uint32_t last; float time; double held; const platoon_sample *kept;"
    head = "static int step(st *x, const platoon_config *c, const platoon_sample *s)"
    Path("mine.c").write_text(f'{state}\n#include "common.h"\n{head}\n{{\n{code}\n}}\n')
    return {"trigger.source": "mine.c"}


def check(code, **options):
    """A tick of 5 ms leaves a fifth of the calls in most trials."""
    options = {"random_trials": 2} | options
    return check_trigger(CASES / "c.toml", SMALL | {"tick": 0.005} | source(code), **options)


def findings(report):
    found = [*report.warnings, *(check for check in report.checks if not check.passed)]
    return "\n".join(f"{it.name}: {it.detail}" for it in found)


def own_timer(now, may_deliver, kind="uint32_t", last="x->last"):
    return (
        f"{kind} now = {now}; if (s->busy || s->since_sent_ns < c->miet_ns) return 0;\n"
        f"if (!({may_deliver} || {STATIC})) return 0;\n{last} = now; return 1;"
    )


MILLISECONDS = "s->time_ns / 1000000"


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    ("code", "group", "said"),
    [
        ("bug_sign.c", "behaviour", "never sends early"),
        ("bug_flood.c", "behaviour", "floods: the code sends every 0.01 s while u is constant"),
        (
            "TIMERS; return ERR * ERR * 1e6 > thr(c, s);",
            "behaviour",
            "times as often as the static",
        ),
        ("bug_brake.c", "behaviour", "deaf at large negative values"),
        ("TIMERS; return ERR > sqrt(thr(c, s));", "behaviour", "never when u rises"),
        (
            f"TIMERS; return s->speed > 1 && {STATIC};",
            "behaviour",
            "deaf at a standstill",
        ),
        ("bug_hysteresis_latch.c", "behaviour", "pace never returns: after hard braking"),
        ("bug_budget_never_reset.c", "behaviour", "pace never returns: after a burst"),
        (
            f"TIMERS; return {STATIC} && ++x->last < 20000;",
            "behaviour",
            "pace never returns: the code sends early 19999 times",
        ),
        ("TIMERS; return (int8_t)(s->u * 100) > 3;", "sanitizers", "outside the range"),
        ("bug_wrap32ms.c", "uptime", "breaks after 49.7 days"),
        (own_timer(MILLISECONDS, "now >= x->last + 170"), "uptime", "otherwise waits 0.17 s"),
        (own_timer("s->time", "now - x->time > 0.1695f", "float", "x->time"), "uptime", "float32"),
        ("bug_nan.c", "sanitizers", "a NaN, or a cast out of range) (bug_nan.c, line 6)"),
        ("TIMERS; return abs(ERR) > 0.1 / s->speed;", "sanitizers", "line 5) [-Wabsolute-value]"),
    ],
)
def test_code_that_is_plainly_wrong_gets_a_warning(code, group, said):
    report = check(code, only=group)
    assert report.passed
    assert said in findings(report)


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("bug_oob.c", "(bug_oob.c, line 6)"),
        ("bug_uninit.c", "uninitialised variable (bug_uninit.c, line 8)"),
        ("TIMERS; int e = ERR * 1e6; return e * e > 1000;", "signed integer overflow"),
        ("TIMERS; int up = x->kept && x->kept->u < s->u; x->kept = s; return up;", "after-free"),
        ("TIMERS; return s->u > 0.2 ? *(volatile int *)x->kept : 0;", "null pointer"),
    ],
)
def test_a_memory_error_or_undefined_behaviour_fails_with_its_line(code, said):
    report = check(code, only="sanitizers")
    assert not report.passed
    assert said in findings(report)
    assert ", line " in findings(report)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("code", "group"),
    [
        ({"trigger.source": CASES / "simulink/glue.c", "tick": 0.001}, None),
        ("cpp.cpp", "sanitizers"),
        (MULTI, "sanitizers"),
        (own_timer(MILLISECONDS, "now - x->last >= 170"), "uptime"),
        ("ok_float32.c", "behaviour"),
        ("ok_hysteresis_fsm.c", "behaviour"),
        ("ok_dynamic.c", "behaviour"),
        ("TIMERS; return labs(lround(s->u * 256) - lround(s->last_sent * 256)) > 8;", "behaviour"),
    ],
)
def test_correct_code_gets_no_warning(code, group):
    assert findings(check(code, only=group)) == ""


def test_the_lines_that_no_trial_reached_are_listed():
    report = check(f"TIMERS;\nif (s->speed > 900)\nreturn 1;\nreturn {STATIC};", only="sanitizers")
    assert report.unreached == {str(Path("mine.c").resolve()): [7]}


def test_a_tool_that_the_compiler_lacks_is_said_not_to_have_been_used():
    Path("cc").write_text(
        '#!/bin/sh\ncase "$*" in *=address*|*--coverage*) exit 1;; esac\ncc "$@"\n'
    )
    Path("cc").chmod(0o755)
    keys = {"duration": 1, "tick": 0.01}
    words = "check-trigger", CASES / "c.toml", "--only", "sanitizers", *sets(keys)
    answer = platoon_json(*words, env=os.environ | {"CC": str(Path("cc").absolute())})
    unmade = [check["name"] for check in answer["checks"] if not check["made"]]
    assert unmade == ["memory errors", "coverage"]


def test_strict_fails_on_a_warning_and_its_command_shows_it_without_the_original():
    [failure] = check("TIMERS; return 0;", only="behaviour", strict=True).checks
    Path("mine.c").unlink()
    [again] = platoon_json(*shlex.split(failure.command)[1:], status=1)["warnings"]
    assert again["detail"] == failure.detail


@pytest.mark.slow
def test_a_difference_in_any_trial_is_shown_and_fails_only_against_a_reference():
    noted = check("bug_brake.c", compare=True, only="comparison")
    assert noted.passed
    assert noted.first_difference["trial"] == "hard braking"
    assert noted.first_difference["inputs"]["u"] < -2
    assert not any("exactly" in note for note in noted.notes)
    failed = check("bug_brake.c", reference=ROOT / "examples/c/trigger.c", only="comparison")
    assert failed.first_difference == noted.first_difference
    assert findings(failed).startswith("hard braking: reference: in vehicle 0, the reference sends")


@pytest.mark.parametrize(
    ("mati", "tolerance", "passes"),
    [(168, 2, True), (168, 1, False), (172, 2, True), (172, 1, False)],
)
def test_a_tolerance_allows_so_many_ticks_either_way_and_no_more(mati, tolerance, passes):
    Path("periodic.c").write_text(Path(CASES / "bug_sign.c").read_text())
    keys = source(f"return s->since_sent_ns >= {mati}000000;")
    plan = make_plan(load_scenario(CASES / "c.toml", SMALL | keys | {"trigger.guard": False}))
    trial = Trial("mine", plan.scenario, (1,))
    with Bench(plan.scenario, CheckOptions(reference="periodic.c", tolerance=tolerance)) as bench:
        compare(bench, [trial])
    assert bench.report.passed == passes


def test_a_reference_may_be_python_or_a_device_and_its_values_count():
    quantised = source(f"platoon_choose_value(s, round(s->u * 10) / 10); TIMERS; return {STATIC};")
    scenario = load_scenario(CASES / "c.toml", SMALL | quantised | {"trigger.chooses_value": True})
    trial = Trial("mine", scenario, (1,))

    def against(reference):
        with Bench(scenario, CheckOptions(reference=str(reference))) as bench:
            compare(bench, [trial])
        return findings(bench.report)

    assert "the trigger sends 0 and the reference 0.0" in against(
        ROOT / "examples/python/trigger.py"
    )
    with board("mine.c", flags=["-I", str(Path.cwd())]) as port:
        assert against(port) == ""
    with pytest.raises(RunError, match="the reference failed"):
        against(python_trigger("1 / 0")["trigger.source"])
    with pytest.raises(InputError, match="not a file, a port or a built-in kind"):
        against("absent.c")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("code", "reference", "trial"),
    [
        ("bug_shadow_after_loss.c", "static", "lossy link"),
        ("bug_init_order.c", "static", "headway = 0.3"),
        ("bug_hysteresis_latch.c", CASES / "ok_hysteresis_fsm.c", "after hard braking"),
        ("bug_budget_never_reset.c", "send-on-delta", "many events"),
    ],
)
def test_a_bug_of_a_rare_situation_fails_against_its_reference(code, reference, trial):
    report = check(code, reference=reference, only="comparison")
    assert f"{trial}: reference" in [it.name for it in report.checks if not it.passed]
    assert report.checks[0].passed  # the user's own scenario does not show it


@pytest.mark.parametrize(
    ("code", "rounding", "passes"),
    [
        ("ok_q16_static.c", None, False),
        ("ok_q16_static.c", 0.001, True),
        ("TIMERS; return ERR * ERR > 1.1 * thr(c, s);", 0.001, False),
        ("TIMERS; return ERR * ERR > 0.9 * thr(c, s);", 0.001, False),
    ],
)
def test_a_tolerance_in_value_allows_rounding_and_no_wrong_threshold(code, rounding, passes):
    keys = SMALL | source(code) | {"trigger.guard": False, "duration": 45}
    scenario = load_scenario(CASES / "c.toml", keys)
    with Bench(scenario, CheckOptions(reference="static", value_tolerance=rounding)) as bench:
        compare(bench, [Trial("mine", scenario, (1,))])
    assert bench.report.passed == passes


@pytest.mark.slow
def test_a_setting_is_judged_only_if_the_code_follows_it():
    fixed = check("return s->since_sent_ns >= 170000000;", only="timers")
    assert fixed.passed
    assert any("mati = 0.085" in note for note in fixed.notes)
    late = check(
        "return s->since_sent_ns >= (c->mati_ns + 9999999) / 10000000 * 10000000;", only="timers"
    )
    assert findings(late).startswith("mati = 0.085: MATI")


@pytest.mark.slow
def test_a_random_trial_finds_a_rare_branch_and_is_shrunk():
    code = f"if (s->speed > 53 && s->u < -1) return 0;\nTIMERS; return {STATIC};"
    [failure] = (it for it in check(code, only="random", random_trials=30).checks if not it.passed)
    shrunk = load_scenario(failure.scenario)
    assert failure.name.endswith("MATI")
    assert len(shrunk.leader.steps) <= 2
    assert shrunk.duration <= max(failure.time + 0.2, 1.2)
    assert "could send but had not sent" in "".join(simulate({}, shrunk).summary["notes"])


def test_a_check_of_nothing_fails():
    report = check("ok_float32.c", only="comparison")
    assert [(it.name, it.passed) for it in report.checks] == [("something is checked", False)]
