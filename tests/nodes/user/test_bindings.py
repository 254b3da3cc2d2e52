import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from boards import board

from orchestrator import InputError, RunError, certify, load_run, study

from support import (
    ROOT,
    SAMPLES,
    assert_identical,
    c_trigger,
    platoon,
    platoon_json,
    python_trigger,
    sets,
    simulate,
)

PYTHON = {"trigger.kind": "python", "trigger.source": ROOT / "examples/python/trigger.py"}
C = {"trigger.kind": "c", "trigger.source": ROOT / "examples/c/trigger.c"}
LINKS = [
    {},
    {"link.mode": "broadcast", "link.first": "delayed", "trigger.guard": False},
    {"link.mode": "ideal-reset", "link.delay.max": 0.3, "link.loss": 0.2, "clock.window": 0.0137},
]


@pytest.fixture
def port():
    with board() as name:
        yield name


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("binding", [PYTHON, C])
def test_the_static_rule_as_user_code_gives_the_built_in_log(binding, link):
    keys = {"duration": 12, **link}
    engine = "inline" if link else "processes"
    assert_identical(simulate(keys), simulate(keys | binding, engine=engine))


def test_bindings_mix_in_one_platoon_and_in_a_study(port):
    keys = {"duration": 8, "platoon.followers": 5}
    mixed = keys | {
        "vehicle.1.trigger": {"kind": "python", "source": PYTHON["trigger.source"]},
        "vehicle.2.trigger": {"kind": "c", "source": C["trigger.source"]},
        "vehicle.3.trigger": {"kind": "device", "port": port, "params": {"sigma": 0.01}},
    }
    assert_identical(simulate(keys), simulate(mixed, engine="processes"))
    ours, built_in = (study(None, it, runs=3).cases[0].pairs for it in (mixed, keys))
    assert [pair.mean_gain for pair in ours] == [pair.mean_gain for pair in built_in]


@pytest.mark.parametrize("binding", ["python", "c", "library", "device"])
def test_params_reach_the_code(binding, port):
    if binding == "library":
        include = ROOT / "nodes" / "include"
        command = ["cc", "-shared", "-fPIC", "-I", include, C["trigger.source"], "-o", "mine.so"]
        subprocess.run(command, check=True)
    keys = {
        "python": PYTHON,
        "c": C,
        "library": C | {"trigger.source": "mine.so"},
        "device": {"vehicle.1.trigger": {"kind": "device", "port": port}},
    }[binding]
    params = "vehicle.1.trigger.params" if binding == "device" else "trigger.params"
    small = {"duration": 8, "platoon.followers": 2}
    ours = simulate(small | keys | {params: {"sigma": 0.0001}})
    assert_identical(ours, simulate(small | {"trigger.sigma": 0.0001}))


def test_the_sample_holds_the_logged_signals():
    body = """
        row = s.time, s.position, s.speed, s.acceleration, s.u, s.chi, s.since_sent, s.busy
        print(*map(float, row), file=LOG, flush=True)
        return s.since_sent >= 0.1
    """
    keys = python_trigger(body, "LOG = open('seen.txt', 'w')")
    run = simulate(keys | {"platoon.followers": 2, "duration": 7, "log.interval": 0.001})
    time, *signals, since_sent, busy = np.loadtxt("seen.txt")[:7000].T
    np.testing.assert_array_equal(time, run.time[:-1])
    for name, seen in zip(["position", "speed", "acceleration", "u", "chi"], signals, strict=True):
        np.testing.assert_array_equal(seen, run.signals[name][:-1, 1])
    sent, arrived = run.packets["sent"][:, None], np.nan_to_num(run.packets["arrived"], nan=9)
    np.testing.assert_array_equal(busy, ((sent < time) & (time < arrived[:, None])).any(axis=0))
    assert since_sent.max() == 0.1


@pytest.mark.parametrize(
    ("answer", "guard", "sent", "early", "late"),
    [
        (True, True, 99, 901, 0),
        (False, True, 4, 0, 4),
        (True, False, 1000, 0, 0),
        (False, False, 0, 0, 0),
    ],
)
def test_the_guard_enforces_and_counts(answer, guard, sent, early, late):
    keys = python_trigger(f"return numpy.bool_({answer})", "import numpy")
    keys |= {"duration": 1, "link.mode": "broadcast", "trigger.guard": guard}
    result = simulate(keys).vehicles[1]
    assert (result.packets_sent, result.miet_enforced, result.mati_enforced) == (sent, early, late)


def test_only_guarded_code_is_certified():
    assert certify("demo", C).certified
    assert "unguarded" in certify("demo", C | {"trigger.guard": False}).reason


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_printing_does_not_corrupt_json(engine):
    small = "--engine", engine, *sets({"duration": 0.1, "platoon.followers": 2})
    keys = python_trigger("print('chatter'); return False", "print('loading')")
    assert platoon_json("run", *small, *sets(keys))["complete"]
    keys = c_trigger('puts("chatter"); return 0;')
    assert platoon_json("run", *small, *sets(keys))["complete"]
    assert "forced 1 for the MATI" in platoon("run", *small, *sets(keys | {"duration": 0.3})).stdout


def test_a_saved_run_carries_imports_along_and_opens_without_running_them():
    Path("helper.py").write_text("open('ran', 'w').close()\nfrom lib.timing import PERIOD")
    Path("lib").mkdir()
    Path("lib/timing.py").write_text("PERIOD = 0.1")
    first = simulate(
        python_trigger("return s.since_sent >= PERIOD", "from helper import *"), out="a"
    )
    for name in ("ran", "helper.py", "mine.py", "lib/timing.py"):
        Path(name).unlink()
    shutil.rmtree("__pycache__", ignore_errors=True)
    load_run("a")
    platoon("export", "a", "a.csv")
    platoon("certify", "a")
    assert not Path("ran").exists()
    assert_identical(first, simulate(scenario="a"))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (lambda: {"trigger.kind": "python"}, "trigger.source: is missing"),
        (lambda: {"trigger.source": "x.py"}, "would be ignored"),
        (lambda: PYTHON | {"trigger.source": "absent.py"}, "absent.py is not a file"),
        (lambda: python_trigger("return ("), "not valid Python"),
        (lambda: python_trigger("pass") | {"trigger.source": "mine.py:X"}, "Write mine.py:Mine"),
        (lambda: c_trigger("return nonsense;"), "does not compile"),
        (lambda: C | {"trigger.source": ROOT / "LICENSE"}, "lacks platoon_trigger_version"),
        (lambda: C | {"trigger.params.x": "text"}, "trigger.params.x"),
        (lambda: PYTHON | {"trigger.params": {"x": None}}, "trigger.params.x: .*cannot hold None"),
        (lambda: PYTHON | {"trigger.include": "."}, "trigger.include: would be ignored"),
        (lambda: C | {"trigger.source": [1]}, "trigger.source: must be a path or a list"),
        (lambda: C | {"trigger.include": ["absent"]}, "absent is not a folder"),
        (lambda: C | {"trigger.defines": {"A B": 1}}, "a macro has a C name"),
        (lambda: C | {"trigger.signals": ["a,b"]}, "letters, digits and underscores"),
        (lambda: C | {"trigger.chooses_value": True, "link.mode": "ideal-reset"}, "delivers u"),
        (lambda: {"trigger.kind": "device", "trigger.port": "loop://"}, "a device serves one"),
    ],
)
def test_bad_trigger_input_is_refused_before_the_run(keys, said):
    with pytest.raises(InputError, match=said):
        simulate(keys())


def test_a_template_does_not_replace_edits():
    platoon("template", "python", "mine")
    Path("mine/trigger.py").write_text("# edited")
    assert "exists" in platoon("template", "python", "mine", status=2).stderr
    assert Path("mine/trigger.py").read_text() == "# edited"


QUANTISED = {
    "python": lambda: python_trigger(
        "s.choose_value(round(s.u * 4) / 4); s.log('tick', s.time); return s.since_sent >= 0.05"
    ),
    "c": lambda: c_trigger(
        "double rint(double); platoon_choose_value(s, rint(s->u * 4) / 4);"
        'platoon_log(s, "tick", s->time); return s->since_sent >= 0.05;'
    ),
}


@pytest.mark.parametrize("binding", QUANTISED)
def test_code_may_choose_the_value_and_log_signals(binding):
    keys = QUANTISED[binding]() | {"duration": 8, "trigger.signals": ["tick"], "tick": 0.01}
    with pytest.raises(RunError, match=r"needs trigger\.chooses_value"):
        simulate(keys)
    keys |= {"trigger.chooses_value": True, "log.interval": 0.007, "clock.window": 0.0333}
    run = simulate(keys, engine="processes", out="out")
    assert set(run.signals["u_hat"][:, 2]) == {0, 0.25, 0.5, 0.75, 1}
    assert not run.summary["certificate"]["covered"]
    last_tick = np.rint(run.time * 1000) // 10 / 100
    np.testing.assert_array_equal(run.signals["trigger_tick"][:, 1], last_tick)
    assert np.isnan(run.signals["trigger_tick"][:, 0]).all()
    platoon("export", "out", "out.csv")
    assert "trigger_tick" in Path("out.csv").read_text().splitlines()[0]


@pytest.mark.parametrize("binding", [{}, C])
def test_event_sends_and_mati_sends_are_counted_apart(binding):
    run = simulate(binding | {"duration": 12})
    intervals = np.diff(run.packets["sent"][run.packets["sender"] == 1], prepend=0).round(9)
    counted = run.vehicles[1].event_sends, run.vehicles[1].mati_sends
    assert counted == (sum(intervals < 0.2), sum(intervals >= 0.2))
    assert all(counted)


def test_a_saved_run_carries_a_project_of_several_files_along():
    shutil.copytree(SAMPLES / "triggers" / "multi", "multi")
    project = {
        "source": ["multi/src/trigger.c", "multi/src/threshold.c"],
        "include": "multi/inc",
        "defines": {"ETC_SIGMA": 0.001},
    }
    first = simulate({"duration": 8, "trigger": {"kind": "c", **project}}, out="a")
    assert_identical(first, simulate({"duration": 8, "trigger.sigma": 0.001}))
    shutil.rmtree("multi")
    assert_identical(first, simulate(scenario="a"))


def test_python_takes_an_infinite_param():
    keys = PYTHON | {"trigger.params.sigma": np.inf, "duration": 1, "leader.steps": [[0, 1]]}
    assert simulate(keys).vehicles[1].event_sends == 0


def test_c_is_given_aligned_memory():
    body = "return ((uintptr_t)s | (uintptr_t)s->output | (uintptr_t)own) % 8 ? 2 : 0;"
    assert simulate(c_trigger(body) | {"duration": 0.01}).complete
