"""A setting that has no effect is named, and one that is named has none."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.controllers import LAWS
from orchestrator import load_run, load_scenario
from orchestrator.planning.effects import idle_keys, idle_reason, non_default_keys
from orchestrator.runs.execute import RunOptions, plan_run
from orchestrator.scenario.control import PAPER_CONTROLLERS
from orchestrator.scenario.shipped import shipped
from orchestrator.studies.design import design_study

from support import constant, platoon, simulate, write_columns

SMALL = {"platoon.followers": 2, "duration": 8, "log.interval": 0.1}
LONE, ACC = {"platoon.followers": 1}, {"platoon.controller": "acc"}
DRIVE = {"leader.trace": "drive.csv"}


@pytest.fixture(autouse=True)
def drive():
    write_columns("drive.csv", **{"time (s)": [0, 4, 8], "speed (m/s)": [10, 14, 12]})


def notes(keys, source=None):
    return plan_run(source, keys, RunOptions())[1]


def study_notes(keys, vary):
    return design_study(None, SMALL | keys, 2, vary).notes


@pytest.mark.parametrize(
    ("context", "key", "value", "why"),
    [
        (LONE, "link.delay.max", 0.1, "the only link is ideal"),
        (LONE, "trigger.sigma", 0.5, "the only link is ideal"),
        (LONE, "platoon.fallback_after", 0.001, "ideal link"),
        (ACC, "link.loss", 0.5, "ignores packets"),
        (ACC, "platoon.fallback_after", 0.001, '"acc" does not use it'),
        ({"vehicle.2.controller": "acc"}, "vehicle.1.trigger.mati", 0.5, "ignores packets"),
        ({"trigger.kind": "periodic"}, "trigger.sigma", 0.5, '"periodic" does not use it'),
        ({"trigger.kind": "cam"}, "trigger.mati", 0.3, '"cam" does not use it'),
        ({}, "trigger.delta", 0.5, '"static" does not use it'),
        ({}, "trigger.guard", False, '"static" does not use it'),
        ({"link.mode": "broadcast", "link.loss": 0.3}, "link.timeout", 0.1, "broadcast"),
        (DRIVE, "leader.speed", 30, "starts at 10 m/s"),
        (DRIVE, "leader.held", True, "holds speed"),
        ({}, "leader.unit", "km/h", "no trace"),
        ({}, "leader.smoothing", 2, "no trace"),
        ({"platoon.controller": "idm"}, "link.loss", 0.5, "no car sends packets"),
        ({"mix.share": 0, "mix.others": {"kd": 1}}, "platoon.kd", 2, "[mix] overrides it"),
        ({}, "vehicle.0.kp", 0.5, "the leader follows no car"),
        ({"vehicle.1.kp": 0.3, "vehicle.2.kp": 0.4}, "platoon.kp", 0.5, "overrides it"),
        ({f"vehicle.{n}.headway": 1 for n in range(3)}, "platoon.headway", 2, "overrides it"),
        (
            {"vehicle.1.link.delay": constant(0.1)["link.delay"]},
            "link.delay.min",
            0.05,
            "overrides",
        ),
    ],
)
def test_an_idle_key_is_named_and_changes_no_motion(context, key, value, why):
    without, chosen = (simulate(SMALL | context | keys) for keys in ({}, {key: value}))
    assert not any(key in note for note in without.summary["notes"])
    [note] = [note for note in chosen.summary["notes"] if key in note]
    assert "no effect" in note
    assert why in note
    for name, values in chosen.signals.items():
        np.testing.assert_allclose(values, without.signals[name], atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        LONE | {"link.first": "delayed", "link.delay.max": 0.1},
        {"vehicle.1.controller": "acc", "link.loss": 0.2},
        {"platoon.followers": 3, "vehicle.1.trigger.kind": "periodic", "trigger.sigma": 0.5},
        {"trigger.kind": "send-on-delta", "trigger.delta": 0.5},
        {"trigger.kind": "periodic", "trigger.mati": 0.01, "link.mode": "broadcast"},
        DRIVE | {"leader.smoothing": 1},
    ],
)
def test_keys_that_act_somewhere_give_no_note(keys):
    assert notes(SMALL | keys) == []


CHANGES = {
    "platoon.kp": 0.3,
    "platoon.kd": 0.9,
    "platoon.fallback_after": 0.05,
    "platoon.control.period": 0.05,
    "link.loss": 0.5,
    "link.delay.max": 0.3,
    "trigger.mati": 0.5,
    "trigger.sigma": 0.5,
    "trigger.delta": 0.5,
    "vehicle.1.actuator_lag": 0.3,
    "vehicle.2.damping": 0.3,
    "vehicle.2.fallback_after": 0.04,
    "vehicle.3.kp": 0.4,
}


@settings(max_examples=25)
@given(
    controllers=st.lists(st.sampled_from([*PAPER_CONTROLLERS, *LAWS]), min_size=3, max_size=3),
    kind=st.sampled_from(["static", "periodic", "send-on-delta", "cam"]),
    first=st.sampled_from(["ideal", "delayed"]),
)
def test_no_key_that_is_called_idle_moves_any_car(controllers, kind, first):
    keys = {"duration": 3, "leader.steps": [[0, 1]], "trigger.kind": kind, "link.first": first}
    keys |= {f"vehicle.{n}.controller": name for n, name in enumerate(controllers, 1)}
    keys |= {"platoon.followers": 3, "log.interval": 0.5}
    idle = {
        key: value
        for key, value in CHANGES.items()
        if idle_reason(key, idle_keys(load_scenario(None, keys | {key: value})))
    }
    changed, unchanged = (simulate(keys | more).signals["speed"] for more in (idle, {}))
    np.testing.assert_allclose(changed, unchanged, atol=1e-9, err_msg=str(idle))


@pytest.mark.parametrize("name", shipped())
def test_no_shipped_scenario_sets_a_key_in_vain(name):
    scenario = (plan := plan_run(name, {}, RunOptions())[0]).scenario
    idle = idle_keys(scenario, plan.trace)
    assert not [key for key in non_default_keys(scenario) if idle_reason(key, idle)]


@pytest.mark.parametrize("keys", [{}, LONE, ACC, DRIVE, {"trigger.kind": "cam"}])
def test_a_saved_scenario_with_every_default_gives_no_note(keys):
    simulate(SMALL | keys, out="out")
    assert notes({}, "out") == []


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"leader.steps": [[1, 1], [9, 0]]}, "leader.steps has no effect from t = 9 s on"),
        ({"leader.sine": {"start": 8}}, "leader.sine has no effect from t = 8 s on"),
        (
            {"vehicle.1.link.outages": [[20, 30]]},
            "vehicle.1.link.outages has no effect from t = 20",
        ),
        ({"link.loss": 0.1, "link.timeout": 0.5}, "for up to 0.5 s"),
        ({"study.runs": 5}, "study.runs has no effect"),
    ],
)
def test_other_notes(keys, said):
    [note] = notes(SMALL | keys)
    assert said in note


def test_a_busy_link_that_sets_the_interval_is_said_and_saved():
    keys = "--set", "trigger.kind=periodic", "--set", "trigger.mati=0.01", "--set", "duration=2"
    said = platoon("run", *keys, "--engine", "inline", "--out", "out").stderr
    run = load_run("out")
    assert run.vehicles[1].packet_rate < 50
    assert "A busy link sets the interval" in said
    assert said.strip() == "\n".join(run.summary["notes"])


@pytest.mark.parametrize("text", ["", "# nothing yet\n"])
def test_an_empty_scenario_file_gives_a_note(text):
    Path("empty.toml").write_text(text)
    assert "empty.toml sets no key" in notes({}, "empty.toml")[0]
    assert "empty.toml sets no key" in design_study("empty.toml", {}, 1, {}).notes[0]


@pytest.mark.parametrize(
    ("keys", "vary", "said"),
    [
        (LONE, {"link.delay.max": [0.055, 2]}, "link.delay.max has no effect: the only link is"),
        (LONE, {"link.delay": [{"max": 1}, {"max": 2}]}, "link.delay has no effect: the only"),
        (constant(0.1), {"seed": [1, 2]}, "seed has no effect: nothing in a run is random"),
        ({"platoon.kp": 0.3}, {"platoon.kp": [0.1, 0.2]}, "The value set for platoon.kp has no"),
        (
            {},
            {"trigger.kind": ["static", "periodic"], "trigger.sigma": [0.01, 0.1]},
            "trigger.sigma has no effect in cases 3, 4",
        ),
    ],
)
def test_a_study_names_a_key_that_it_varies_in_vain(keys, vary, said):
    of_log, *others = sorted(study_notes(keys, vary), key=lambda note: "log" not in note)
    assert of_log == "log.interval has no effect: a study writes no log."
    assert [said in note for note in others] == [True]


def test_a_key_that_some_case_of_a_study_uses_gives_no_note():
    keys = {"trigger.sigma": 0.1, "log.interval": 0.01}
    assert study_notes(keys, {"trigger.kind": ["static", "periodic", "cam"]}) == []


def test_a_key_that_every_follower_overrides_is_said_to_reach_only_the_leader():
    own = {"vehicle.1.headway": 1.2, "vehicle.2.headway": 1.7}
    (note,) = notes(SMALL | own | {"platoon.headway": 3})
    assert note.startswith("platoon.headway reaches only the leader: [vehicle.N] or [mix]")
    assert note in study_notes(own, {"platoon.headway": [1, 3]})
    assert notes(SMALL | own) == []
    assert notes(SMALL | {"vehicle.1.headway": 1.2, "platoon.headway": 3}) == []


def test_a_headway_that_shapes_only_the_leader_gets_a_note():
    def has_note(keys):
        notes = design_study(None, SMALL | keys, 2, {"platoon.headway": [0.5, 1.0]}).notes
        return any("set vehicle.0.headway" in note for note in notes)

    path = {"platoon.controller": "path", "platoon.followers": 2}
    assert has_note(path)
    assert not has_note(path | {"vehicle.0.headway": 0.5})
    assert not has_note(path | {"vehicle.2.controller": "rajamani"})
