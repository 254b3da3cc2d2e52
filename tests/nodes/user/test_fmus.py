"""FMUs as controllers and triggers."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, RunError, load_scenario
from orchestrator.checking.reference import reference_keys
from orchestrator.planning.fmu_archive import describe_fmu
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.section import tables_of

from fmus import ANY_STEP, BINARY, ONCE, as_controller, as_trigger, probe, template
from support import ROOT, assert_identical, platoon, simulate

SHORT = {"leader.steps": [[0.2, 1], [1, -2], [2, 0]], "duration": 3, "platoon.followers": 2}


@pytest.fixture
def temporary(monkeypatch):
    """The folder for temporary files, here and in children."""
    (folder := Path("temporary").absolute()).mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize(
    ("name", "twin", "engine"),
    [
        ("controller-fmu", {"platoon.controller": "path"}, "processes"),
        ("fmu", {"trigger.kind": "static"}, "inline"),
    ],
)
def test_the_templates_give_the_built_in_results(name, twin, engine):
    keys = SHORT | {"link.loss": 0.2, "platoon.headway": 0.8, "trigger.rho": 4.0, "tick": 0.005}
    if name == "controller-fmu":
        keys["platoon.control.params"] = {"c": 0.4, "xi": 1.3, "omega": 0.3}
    own, built_in = simulate(keys, template(name), engine), simulate(keys | twin, template(name))
    assert np.ptp(own.signals["speed"][:, -1]) > 0.1
    for signal in ("position", "speed", "u", "spacing_error"):
        np.testing.assert_allclose(own.signals[signal], built_in.signals[signal], 0, 1e-9)
    np.testing.assert_array_equal(own.packets["sent"], built_in.packets["sent"])


def test_ports_have_their_units_types_and_instants():
    probe()
    signals = ["v", "first_speed", "end", "number", "dice", "length"]
    ports = {"end": "clock.end", "vehicle": "number", "seed": "dice"}
    params = {"gain": 50, "label": "héllo"}
    run = simulate(as_controller(signals=signals, ports=ports, params=params))
    seen = {name: run.signals[f"controller_{name}"][:-1, 1:] for name in signals}
    np.testing.assert_allclose(seen["v"] * 0.3048, run.signals["speed"][:-1, 1:], rtol=1e-12)
    np.testing.assert_allclose(seen["first_speed"], 20 / 0.3048)
    np.testing.assert_allclose(seen["end"][:, 0], run.time[:-1] + 0.01)
    np.testing.assert_allclose(run.signals["u"][:, 1:], 0.5)  # from t = 0 on
    assert seen["number"][0].tolist() == [1, 2, 3]
    assert len(set(seen["dice"][0])) == 3
    assert (seen["length"] == 6).all()
    assert "keep their start values" in (notes := " ".join(run.summary["notes"]))
    assert "sets them: blocked." in notes


def test_a_trigger_is_told_of_a_busy_radio_and_chooses_its_value():
    probe()
    own = {"ports": {"value": "y"}, "params": {"gain": 25}, "signals": ["go"], "sigma": 0.5}
    run = simulate(as_trigger(chooses_value=True, **own))
    assert set(run.packets["value"]) == {0.25}
    assert set(run.signals["trigger_go"][:, 1]) == {0, 1}
    assert any("trigger.sigma has no effect" in note for note in run.summary["notes"])


@pytest.mark.parametrize(
    ("interface", "steps"), [("", 4), (f'{ANY_STEP} fixedInternalStepSize="0.005"', 1)]
)
def test_a_fixed_step_must_divide_the_period(interface, steps):
    probe(interface)
    run = simulate(as_controller(signals=["steps"], period=0.02))
    assert run.signals["controller_steps"][[0, 2], 1].tolist() == [steps, 2 * steps]
    with pytest.raises(InputError, match=r"control.period: 0.012 s .* 0.005 s. Use 0.01\."):
        simulate(as_controller(period=0.012))


@pytest.mark.parametrize("interface", [ANY_STEP, ONCE], ids=["any", "once"])
def test_each_vehicle_and_run_has_its_own_instance(interface, temporary):
    probe(interface)
    keys = as_controller(signals=["steps", "draw"]) | {"platoon.followers": 2, "clock.window": 0.3}
    inline = simulate(keys, out="saved")
    assert (np.arange(1, 101) == inline.signals["controller_steps"][:100, 1:].T).all()
    assert len(set(inline.signals["controller_draw"][0, 1:])) == 2
    # The model fails if a run does not begin at the time 0.
    orchestrator.study(None, keys, runs=3, workers=1, out="study")
    Path("probe.fmu").unlink()
    assert_identical(inline, simulate(scenario="saved", engine="processes"))
    assert list(temporary.rglob("*.so")) == []


@pytest.mark.parametrize(
    ("interface", "how", "said"),
    [
        (ANY_STEP, 2, r'failed in a step: .*discard.*said "the solver gave up"'),
        (ONCE, 3, r'failed in a step: fmi3DoStep .*error.*said "the solver gave up"'),
        (ANY_STEP, 5, "failed in a step: the FMU asked to end"),
        (ANY_STEP, 6, "died of SIGABRT"),
        (ONCE, 6, "died of SIGABRT"),
        (ANY_STEP, 7, "gave send = 2, which is not 0 or 1"),
    ],
)
def test_a_failed_step_is_explained_and_leaves_no_files(interface, how, said, temporary):
    probe(interface)
    keys = as_trigger(params={"fail": {"at": 0.5, "how": how}})
    with pytest.raises(RunError, match=rf"the trigger of vehicle 1, at t = 0.5 s, {said}"):
        simulate(keys)
    assert list(temporary.rglob("*.so")) == []


def test_a_refusal_to_start_quotes_the_fmu():
    probe()
    with pytest.raises(RunError, match=r'vehicle 1, at t = 0 s, refused to start: .*"no licence"'):
        simulate(as_controller(params={"fail.at": -1}))
    with pytest.raises(RunError, match='"xi must be at least 1"'):
        simulate({"platoon.control.params.xi": 0.5}, template("controller-fmu"))


def test_only_a_run_loads_the_binary():
    probe(files={BINARY: "no library"})
    keys = as_trigger()
    make_plan(load_scenario(None, keys))
    assert orchestrator.certify(None, keys)
    with pytest.raises(RunError, match=r"could not be loaded: .*probe\.so"):
        simulate(keys)


@pytest.mark.parametrize(
    ("fmu", "keys", "said"),
    [
        ({}, {"ports": {"gap": "vv"}}, "ports.gap: probe.fmu has no variable 'vv'. Did you mean"),
        ({}, {"ports": {"d": "gap"}}, "ports.d: a controller has no such port.*one of time, gap"),
        ({}, {"ports": {"command": "v"}}, '\'v\' has the causality "input", not "output"'),
        ({}, {"ports": {"gap": "v"}}, "ports.gap: is in m, and 'v' is in 'ft/s'"),
        ({}, {"ports": {"command": "go"}}, "UInt8, and command needs a floating-point"),
        ({}, {"ports": {"ahead_speed": "v"}}, "'v' is already set by ports.speed"),
        ({}, {"params": {"fail.how": 2.5}}, "must be a whole number from 2 to 7, and is 2.5"),
        ({}, {"params": {"dice": 256}}, "from 0 to 255"),
        ({}, {"params": {"blocked": 1}}, "must be true or false"),
        ({}, {"params": {"list": 1}}, "is an array"),
        ({}, {"params": {"y": 1}}, 'causality "output"'),
        ({}, {"params": {"fail.at": 1, "fail": {"at": 2}}}, "given twice"),
        ({}, {"signals": ["absent"]}, "signals: probe.fmu has no variable 'absent'"),
        ({"edit": ('unit="ft/s"', 'unit="kn"')}, {}, "'kn', which probe.fmu does not define"),
        ({"edit": ("CoSimulation", "ModelExchange")}, {}, "is for model exchange only"),
        ({"edit": ("</ModelVariables>", "")}, {}, "modelDescription.xml that cannot be read"),
        ({"files": {"modelDescription.xml": None}}, {}, "has no modelDescription.xml"),
        ({"files": {BINARY: None, "binaries/x86-windows/probe.dll": ""}}, {}, "no binary.*x86-win"),
        ({"files": {"resources/../../escaped": ""}}, {}, "outside its folder"),
        ({"files": {"C:\\escaped": ""}}, {}, "outside its folder"),
        ({}, {"source": __file__}, "not a whole ZIP archive"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(fmu, keys, said):
    probe(**fmu)
    with pytest.raises(InputError, match=said):
        make_plan(load_scenario(None, as_controller(**keys)))


def test_a_missing_answer_or_extra_is_named(monkeypatch):
    probe()
    bare = load_scenario(None, {"trigger": {"kind": "fmu", "source": "probe.fmu"}})
    with pytest.raises(InputError, match=r"trigger\.ports\.send: is missing.*outputs: y, go"):
        make_plan(bare)
    describe_fmu.cache_clear()
    monkeypatch.setitem(sys.modules, "fmpy.fmi2", None)
    with pytest.raises(InputError, match=r"needs FMPy: pip install 'platoon-cosim\[fmi\]'"):
        make_plan(bare)


def test_the_check_takes_an_fmu_as_its_subject():
    shutil.copytree(template("fmu").parent, "mine")
    done = platoon("check", "mine/scenario.toml", "--only", "conduct", "--set", "tick=0.01", "-v")
    assert "no state between vehicles" in done.stdout


def test_the_check_takes_an_fmu_as_its_reference():
    fmu = template("fmu").with_name("model.fmu")
    keys = {"trigger.kind": "c", "trigger.source": str(ROOT / "examples" / "c" / "trigger.c")}
    own = tables_of(load_scenario(None, keys | {"trigger.params.sigma": 0.5}).trigger)
    reference = simulate(SHORT | {"trigger": reference_keys(str(fmu), own), "tick": 0.01})
    static = simulate(SHORT | {"tick": 0.01})
    np.testing.assert_array_equal(reference.packets["sent"], static.packets["sent"])
