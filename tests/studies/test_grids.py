"""What a grid of cases, or a population of runs, does to overrides, notes and certificates."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from orchestrator import certify, load_scenario, report, run, study
from orchestrator.reports.charts.of_studies import study_charts
from orchestrator.studies.grid import axes_of, points_of
from orchestrator.studies.overrides import CaseLoader

from support import constant, platoon, write_columns

SHORT = {"platoon.followers": 2, "duration": 10, "leader.steps": [[1, -1], [3, 0]]}
PERIODIC = {"trigger.kind": "periodic", "trigger.mati": 0.1}
MIX = {"platoon.followers": 4, "mix.share": 0.5, "mix.order": "each-run"}


@pytest.mark.parametrize(
    "given",
    [{"platoon.control.params.k1": 1.0}, {"platoon": {"control": {"params": {"k1": 1.0}}}}],
)
def test_a_set_parameter_reaches_each_varied_law_that_has_it(given):
    keys = given | {"platoon.headway": 1.5}
    laws = {"platoon.controller": ["cacc", "linear-acc", "idm"]}
    result = study(None, keys | SHORT, runs=1, vary=laws, workers=1)
    params = [case.scenario.platoon.control.params for case in result.cases]
    assert params == [None, {"k1": 1.0}, None]
    notes = [note for note in result.summary["notes"] if "params.k1 has no effect" in note]
    assert [note.split("effect ")[1][:9] for note in notes] == ["in case 1", "in case 3"]
    # k1·h² + 2·k2·h is 2.46 with this k1, and 0.73 with the default. The boundary is 2.
    designs = certify(None, keys, vary={"platoon.controller": ["linear-acc", "idm"]}, workers=1)
    assert designs.cases[0].certified


def test_a_varied_parameter_wins():
    grid = {"platoon.controller": ["linear-acc"], "platoon.control.params.k1": [0.4]}
    given = {"platoon.control.params": {"k1": 1.0, "k2": 0.5}}
    [case] = study(None, given | SHORT, runs=1, vary=grid, workers=1).cases
    assert case.scenario.platoon.control.params == {"k1": 0.4, "k2": 0.5}


def cases_and_notes(source, overrides, vary):
    loader = CaseLoader(source, overrides)
    return [loader.load(point) for _, point in points_of(axes_of(vary))], [*loader.notes()]


def test_a_table_adds_to_an_earlier_key_of_its_own():
    table = {"mode": "broadcast"}
    link = load_scenario(None, {"link.loss": 0.9, "link": table}).link
    assert (link.loss, link.mode) == (0.9, "broadcast")
    cases, notes = cases_and_notes(None, {}, {"link.loss": [0, 0.9], "link": [table]})
    assert ([case.link.loss for case in cases], notes) == ([0, 0.9], [])
    _, notes = cases_and_notes(None, {}, {"link.loss": [0.5, 0.9], "link": [{"loss": 0.5}]})
    assert notes == [
        "A varied value of link.loss has no effect in case 2: another varied key replaces it."
    ]


@pytest.mark.parametrize(
    ("source", "overrides", "note"),
    [
        ("frequency-sweep", {"leader.steps": [[1, -8], [4, 0]]}, "leader.steps has no effect: "),
        ("frequency-sweep", {"leader.sine": {"frequency": 0.33}}, "frequency has no effect: "),
        ("plexe/sine", {"platoon.headway": 2}, "platoon.headway has no effect in cases"),
    ],
)
def test_an_override_that_a_scenarios_own_grid_displaces_gets_a_note(source, overrides, note):
    _, [said] = cases_and_notes(source, overrides, load_scenario(source).study.vary)
    assert note in said


def test_a_saved_runs_drive_takes_its_duration_along_but_not_the_overrides():
    Path("fleet").mkdir()
    for name, length in ("a", 8), ("fleet/b", 20), ("fleet/c", 30):
        time = np.arange(0, length + 0.05, 0.1)
        write_columns(f"{name}.csv", time=time, speed=20 + np.sin(time / 3))
    run(None, {"platoon.followers": 1, "leader.trace": "a.csv"}, engine="inline", out="saved")
    for drives in "fleet", "fleet/*.csv", ["fleet/b.csv", "fleet/c.csv"]:
        assert load_scenario("saved", {"leader.trace": drives}).duration is None
    given = {"leader.end": 12, "duration": 8}
    [case], notes = cases_and_notes("saved", given, {"leader.trace": ["fleet/c.csv"]})
    assert (case.leader.end, case.duration, notes) == (12, 8, [])
    [cut] = study("saved", {"leader.trace": "fleet", "duration": 9}, runs=2, workers=1).cases
    assert [entry["run_duration"] for entry in cut.summary["inputs"]] == [9, 9]


def test_a_seed_that_is_no_double_is_exported_whole():
    study(None, SHORT, runs=1, vary={"seed": [2**53 + 1]}, workers=1, out="seeds")
    platoon("export", "seeds", "seeds.mat")
    assert loadmat("seeds.mat", squeeze_me=True)["seed"][0] == str(2**53 + 1)


def test_a_note_on_some_cases_names_them():
    laws = {"platoon.controller": ["cacc", "path"]}
    notes = study(None, SHORT | {"platoon.headway": 1}, runs=1, vary=laws).summary["notes"]
    [note] = [note for note in notes if "constant spacing" in note]
    assert note.startswith("Case 2: ")


def test_the_packet_rate_is_of_the_cars_that_send_in_whatever_order():
    [case] = study(None, SHORT | PERIODIC | MIX, runs=8, workers=1).cases
    rates = [pair.packet_rate for pair in case.pairs if pair.packet_rate]
    assert len(rates) > 2
    assert [*rates, case.packet_rate] == pytest.approx([9.9] * (len(rates) + 1))


def test_a_design_map_says_that_it_is_of_one_runs_cars():
    designs = certify(None, PERIODIC | MIX, vary={"mix.share": [0.25, 1]}, workers=1)
    assert any("for one run only" in note for note in designs.notes)


def test_a_certificate_of_several_drives_is_at_the_speed_of_its_runs_drive():
    time = np.arange(0, 20, 0.1)
    drives = [
        write_columns(f"{speed}.csv", time=time, speed=speed + 0.2 * np.sin(time))
        for speed in (10, 25)
    ]
    keys = {"platoon.followers": 2, "platoon.controller": "idm", "platoon.headway": 2.5}
    for number, (drive, speed) in enumerate(zip(drives, (10, 25), strict=True)):
        answer = certify(None, keys | {"leader.trace": drives, "run": number})
        assert answer.speed == pytest.approx(speed, abs=0.1)
        assert answer.status == ("unstable", "certified")[number]
        assert answer.min_headway == certify(None, keys | {"leader.trace": drive}).min_headway
        assert f"for the drive of run {number} only" in answer.reason
        assert [entry["file"] for entry in answer.inputs] == [f"{speed}.csv"]
    page = report(study(None, keys | {"leader.trace": drives}, runs=2, workers=1))
    assert "Not covered by the certificate" in page.read_text(encoding="utf-8")


def test_like_cars_on_unlike_links_name_the_worst_pair_and_the_keys_of_the_greatest_delay():
    keys = {"platoon.followers": 2, "platoon.headway": 0.8, "platoon.actuator_lag": 0.3}
    keys |= {"platoon.damping": 0, "trigger.kind": "periodic", "trigger.mati": 0.02}
    keys |= {"link.mode": "broadcast", "link.first": "delayed"}
    keys |= constant(0.2) | {"vehicle.1.link.delay": {"law": "constant", "value": 0.4}}
    answer = certify(None, keys)
    assert [pair.followers for pair in answer.links] == [(2,), (1,)]
    assert "at vehicle 2" in answer.reason
    assert f"{answer.peak_gain:.4f}" in answer.reason
    both = "link.delay.value", "vehicle.1.link.delay.value"
    assert f"The greatest delay is for {' and '.join(both)} together." in answer.notes
    assert certify(None, keys | dict.fromkeys(both, answer.max_delay)).certified


def test_a_chart_says_where_it_cuts_an_interval():
    result = study(None, SHORT, runs=2, vary={"platoon.headway": [0.6, 1.0]}, workers=1)
    case = result.cases[0]
    pairs = tuple(
        replace(pair, interval_at_rest=(0, 9), acceleration_interval=(0, 9)) for pair in case.pairs
    )
    wide = replace(result, cases=(replace(case, pairs=pairs), result.cases[1]))
    for name in "sweep", "rate", "acceleration-gain":
        [usual, cut] = (
            next(c for c in study_charts(it) if c.name == name) for it in (result, wide)
        )
        assert "cut" not in usual.y_label
        assert cut.y_label.endswith("(bars cut at 2)")


@pytest.mark.parametrize(
    ("table", "kind"), [("platoon.control", "platoon.controller"), ("trigger", "trigger.kind")]
)
def test_parameters_that_a_change_of_language_drops_get_a_note(table, kind):
    keys = {kind: "c", f"{table}.source": "own.c", f"{table}.params": {"a": 1, "b": 2}}
    in_c = load_scenario(None, keys)
    python = {kind: "python", f"{table}.source": "own.py:Own", f"{table}.params.b": 2}
    _, [note] = cases_and_notes(in_c, python, {"seed": [1, 2]})
    assert f"drops {table}.params (a), so the new code runs with its own defaults" in note
    assert cases_and_notes(in_c, {f"{table}.source": "other.c"}, {"seed": [1]})[1] == []


def test_a_varied_controller_leaves_another_cars_code_alone():
    given = {"vehicle.2.controller": "c", "vehicle.2.control.source": "two.c"}
    given |= {"platoon.control.source": "own.py:Own"}
    cases, [note] = cases_and_notes(None, given, {"platoon.controller": ["python", "cacc"]})
    assert [case.platoon.control.source is None for case in cases] == [False, True]
    assert all(case.vehicle["2"]["control"]["source"].endswith("two.c") for case in cases)
    assert note.startswith("The value set for platoon.control.source has no effect in case 2")


def test_a_varied_value_that_switches_a_key_off_or_on_wins():
    cases, _ = cases_and_notes(None, {"platoon.max_braking": 5}, {"platoon.max_braking": [None, 3]})
    assert [case.platoon.max_braking for case in cases] == [None, 3]
    burst = {"rate": 0.1, "length": 3}
    [case], _ = cases_and_notes(None, {"link.burst": None}, {"link.burst": [burst]})
    assert case.link.burst.length == 3
    [case], _ = cases_and_notes(None, {"link.burst": burst}, {"link.burst": [None]})
    assert case.link.burst is None
