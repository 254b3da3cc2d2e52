"""Users' own controllers, in Python and in C."""

from pathlib import Path
from textwrap import dedent, indent

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, RunError

from support import ROOT, assert_identical, simulate

EARLY = {"leader.steps": [[0.5, 1], [2, -2], [3, 0]], "duration": 5}


def python_controller(body, header=""):
    lines = [header, "class Mine:", "    def command(self, s):", indent(dedent(body), " " * 8)]
    Path("mine.py").write_text("\n".join(lines))
    return {"platoon.controller": "python", "platoon.control.source": "mine.py"}


def c_controller(body, start="return 0;"):
    Path("mine.c").write_text(f"""
        #include <math.h>
        #include "platoon_controller.h"
        typedef struct {{ const platoon_controller_config *config; }} state;
        PLATOON_CONTROLLER(state);
        int platoon_controller_init(void *memory, const platoon_controller_config *config)
        {{ ((state *)memory)->config = config; {start} }}
        double platoon_controller_command(void *memory, const platoon_controller_sample *s)
        {{ const platoon_controller_config *config = ((state *)memory)->config; {body} }}
    """)
    return {"platoon.controller": "c", "platoon.control.source": "mine.c"}


def assert_same_motion(one, other, names=("position", "speed", "u", "gap", "spacing_error")):
    for name in names:
        np.testing.assert_array_equal(one.signals[name], other.signals[name], err_msg=name)
    assert one.packets.tobytes() == other.packets.tobytes()


@pytest.mark.parametrize(("binding", "engine"), [("python", "inline"), ("c", "processes")])
def test_the_templates_give_the_built_in_law_to_the_bit(binding, engine):
    template = ROOT / "examples" / f"controller-{binding}" / "scenario.toml"
    keys = EARLY | {"platoon.followers": 3, "link.loss": 0.2, "platoon.gap_noise": 0.05}
    params = {"platoon.control.params": {"c": 0.4, "xi": 1.3, "omega": 0.3}}
    own = simulate(keys | params | {"clock.window": 0.77}, template, engine)
    assert_same_motion(own, simulate(keys | {"platoon.controller": "path"} | params, template))


def test_a_law_of_whole_cars_can_be_copied_too():
    body = "return 0.23 * (s->gap - (config->standstill_gap + config->headway * s->speed))"
    own = c_controller(f"{body} + 0.07 * s->relative_speed;")
    keys = EARLY | {"platoon.headway": 1.1, "platoon.sensor_delay": 0.1}
    copy = simulate(keys | own | {"platoon.control.output": "acceleration"})
    built_in = simulate(keys | {"platoon.controller": "linear-acc"})
    np.testing.assert_array_equal(copy.signals["speed"], built_in.signals["speed"])


def test_the_sample_holds_the_cars_state_and_its_newest_packets():
    body = """
        row = [s.time, s.gap, s.relative_speed, s.position, s.speed, s.acceleration, s.u]
        row += [x for heard in (s.ahead, s.leader) for x in (heard.u, heard.speed, heard.age)]
        print(*row, file=open(f"{FOLDER}/seen-{s.config.vehicle}", "a"))
        return s.relative_speed + 0.5 * s.ahead.u
    """
    keys = python_controller(body, f"FOLDER = {str(Path.cwd())!r}") | EARLY
    keys |= {"platoon.control.hears": "leader", "platoon.control.period": 0.1, "log.interval": 0.1}
    run = simulate(keys | {"platoon.followers": 5, "vehicle.4.controller": "idm", "link.loss": 0.3})
    seen, logged = np.loadtxt("seen-3")[:50].T, {n: s[:50] for n, s in run.signals.items()}
    own = [logged[name][:, 3] for name in ("position", "speed", "acceleration")]
    sensed = logged["gap"][:, 3], logged["speed"][:, 2] - logged["speed"][:, 3]
    expected = [run.time[:50], *sensed, *own, np.append(0, logged["u"][:-1, 3])]
    for sender in (2, 0):
        mine = run.packets[(run.packets["sender"] == sender) & (run.packets["receiver"] == 3)]
        mine = mine[mine["fate"] == "delivered"]
        newest = np.searchsorted(mine["arrived"], run.time[:50], side="right")
        u, speed = np.append(0, mine["value"])[newest], np.append(20, mine["speed"])[newest]
        expected += [u, speed, run.time[:50] - np.append(0, mine["sent"])[newest]]
    np.testing.assert_allclose(seen, expected, atol=1e-9)
    behind_the_human = np.loadtxt("seen-5")
    assert np.isinf(behind_the_human[:, 9]).all()
    assert np.isfinite(behind_the_human[:, 12]).all()


def test_random_code_has_its_own_seeded_stream_whatever_the_engine_and_the_workers():
    law = "s.relative_speed + 0.2 * (s.gap - 2.5 - 0.6 * s.speed)"
    keys = python_controller(f"return {law} + (s.time < 1) * random.random()", "import random")
    keys |= {"duration": 2, "platoon.control.period": 0.1, "platoon.followers": 2}
    inline = simulate(keys)
    assert_identical(inline, simulate(keys | {"clock.window": 0.3}, engine="processes"))
    first = [*inline.signals["u"][0, 1:], *simulate(keys | {"run": 1}).signals["u"][0, 1:]]
    assert len(set(first)) == 4
    assert inline.summary["grew"] is None  # it moved the cars by itself
    for workers in (1, 2):
        orchestrator.study(None, keys, runs=3, workers=workers, out=f"by-{workers}")
    assert Path("by-1/case-1/runs.csv").read_text() == Path("by-2/case-1/runs.csv").read_text()


def test_single_precision_does_not_disturb_a_cruising_string():
    keys = c_controller("return (float)s->gap - 2.5f - 0.6f * (float)s->speed;")
    run = simulate(keys | {"leader": {"speed": 23.3, "steps": []}, "duration": 2})
    assert (run.signals["speed"] == 23.3).all()


@pytest.mark.parametrize(
    ("write", "body", "engine", "said"),
    [
        (python_controller, "return 0 if s.time < 2.5 else float('nan')", "inline", "returned nan"),
        (python_controller, "return 0 if s.time < 2.5 else None", "processes", "returned None"),
        (python_controller, "return 0 / (s.time < 2.5)", "inline", r"raised Zero.*line 4"),
        (c_controller, "return s->time < 2.5 ? 0 : INFINITY;", "processes", "returned inf"),
        (c_controller, "return s->time < 2.5 ? 0 : *(volatile int *)0;", "inline", ".*SIGSEGV"),
    ],
)
def test_a_failure_names_the_vehicle_and_the_time_and_keeps_the_log(write, body, engine, said):
    keys = {key.replace("platoon", "vehicle.2"): value for key, value in write(body).items()}
    with pytest.raises(RunError, match=f"the controller of vehicle 2, at t = 2.5 s, {said}"):
        simulate(keys, engine=engine, out="failed")
    saved = orchestrator.load_run("failed")
    assert not saved.complete
    assert saved.time[-1] == pytest.approx(1.99)


def test_code_that_cannot_start_is_explained():
    with pytest.raises(RunError, match=r"vehicle 1.*platoon_controller_init returned 7"):
        simulate(c_controller("return 0;", start="return 7;"))
    with pytest.raises(RunError, match=r"unexpected keyword argument|takes no arguments"):
        simulate(python_controller("return 0") | {"platoon.control.params.gain": 1})
    with pytest.raises(InputError, match=r"platoon.control.source.*template controller-c"):
        simulate({"platoon.controller": "c", "platoon.control.source": "absent.c"})


def test_a_saved_run_carries_its_controller():
    first = simulate(python_controller("return s.relative_speed") | EARLY, out="saved")
    Path("mine.py").unlink()
    assert_identical(first, simulate(scenario="saved"))


LOGGING = {
    "python": lambda: python_controller("s.log('at', s.time); s.log('other', 1); return 0.0"),
    "c": lambda: c_controller('platoon_controller_log(config, "at", s->time); return 0;'),
}


@pytest.mark.parametrize(("binding", "engine"), [("python", "processes"), ("c", "inline")])
def test_a_controller_may_log_signals(binding, engine):
    keys = {"platoon.control.signals": ["unset", "at"], "platoon.followers": 2, "duration": 1.001}
    keys |= {"log.interval": 0.007, "clock.window": 0.0333, "leader.steps": []}
    run = simulate(LOGGING[binding]() | keys, engine=engine)
    last_call = np.rint(run.time * 1000) // 10 / 100
    np.testing.assert_array_equal(run.signals["controller_at"][:, 2], last_call)
    assert np.isnan(run.signals["controller_at"][:, 0]).all()
    assert np.isnan(run.signals["controller_unset"]).all()


def test_a_controller_built_against_version_1_of_the_header_gives_the_same_run():
    keys = EARLY | c_controller("return s->relative_speed + 0.1 * (s->gap - 14.5);")
    old = {"platoon.control.include": [ROOT / "tests" / "samples" / "include-1"]}
    assert_same_motion(simulate(keys | old), simulate(keys))
