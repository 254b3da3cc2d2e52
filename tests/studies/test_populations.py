"""Studies whose runs have other drives, other orders of cars and other drivers."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from orchestrator import InputError, load_run, load_scenario, load_study, report, study
from orchestrator.planning.effects import notes_on_settings
from orchestrator.scenario.vehicles import drawn_values, every_vehicle
from orchestrator.studies import pooling
from orchestrator.studies.design import design_study
from orchestrator.studies.intervals import intervals_of_a_case
from orchestrator.wording.of_runs import table_of_vehicles
from orchestrator.wording.of_studies import text_of_study
from orchestrator.wording.study_tables import table_of_study

from support import assert_identical, platoon, simulate, write_columns

SMALL = {"platoon.followers": 3}
HUMANS = {"controller": "idm", "headway": {"normal": [1.4, 0.3], "min": 1.0}}
HUMANS |= {"control": {"params": {"reaction_time": {"uniform": [0.2, 0.8]}}}}
MIXED = {"platoon.followers": 4, "duration": 30, "mix": {"order": "each-run", "others": HUMANS}}


def drives(drops=(2, 9, 4)):
    """Files of one name in folders of their own, with other lengths and first speeds."""
    for n, drop in enumerate(drops):
        Path(f"drives/{n}").mkdir(parents=True)
        time = np.arange(0, 15 + n, 0.1)
        speed = np.interp(time, [2, 3 + 3 * n], [20 + n, 20 + n - drop])
        write_columns(f"drives/{n}/drive.csv", time=time, speed=speed)
    return SMALL | {"leader.trace": "drives", "leader.unit": "m/s"}


def test_run_k_has_drive_k_and_replays_without_the_original_files():
    keys = drives() | {"link.delay.max": 0.5}
    Path("drives/0/broken.csv").write_text("no drive")
    Path("drives/plot.png").write_bytes(b"\x89PNG")
    result = study(None, keys, runs=5, out="out")
    [note] = [note for note in result.summary["notes"] if "left out" in note]
    assert "0/broken.csv" in note
    assert_identical(
        simulate(keys | {"run": 4}, "demo"),
        simulate(keys | {"run": 4, "leader.trace": "drives/1/drive.csv"}, "demo"),
    )
    shutil.rmtree("drives")
    runs = [simulate({"run": k}, "out/case-1") for k in range(5)]
    assert [run.signals["speed"][0, 0] for run in runs] == [20, 21, 22, 20, 21]
    table = result.to_pandas().pivot(index="run", columns="vehicle", values="min_gap")
    np.testing.assert_array_equal(
        table, [[car.min_gap for car in run.vehicles[1:]] for run in runs]
    )
    gains = np.array([run.summary["head_to_tail_gain"] for run in runs])
    by_drive = [gains[k::3].mean() for k in range(3)]
    [case] = result.cases
    assert case.mean_head_to_tail_gain == pytest.approx(np.mean(by_drive), rel=1e-12)
    largest = [
        max(pair["acceleration_gain"] for pair in run.summary["rest"]["pairs"]) for run in runs
    ]
    assert [drive["runs"] for drive in case.summary["drives"]] == [2, 2, 1]
    worst = np.argmax([drive["largest_mean_squared_gain"] for drive in case.summary["drives"]])
    assert case.summary["drives"][2]["largest_mean_squared_gain"] == pytest.approx(largest[2] ** 2)
    assert f"The worst drive is {worst}/drive.csv" in " ".join(
        text_of_study(result.summary).remarks
    )
    assert "pooled over 3 drives" in report("out").read_text()


def test_a_folder_a_pattern_and_a_list_are_the_same_drives():
    drives()
    forms = "drives", "drives/*/d*.csv", [Path(f"drives/{n}/drive.csv") for n in range(3)]
    assert (
        len({load_scenario(None, {"leader.trace": form}).leader.drives[2] for form in forms}) == 1
    )
    with pytest.raises(InputError, match="no drive at"):
        load_scenario(None, {"leader.trace": "drives/*.gpx"})


def test_more_runs_of_few_drives_do_not_narrow_the_interval():
    keys = drives() | {"link.delay": {"law": "constant", "value": 0.05}}
    few, many = (study(None, keys, runs=runs, out="out").cases[0] for runs in (3, 12))
    assert few.head_to_tail_interval == pytest.approx(many.head_to_tail_interval)
    assert np.ptp(many.head_to_tail_interval) > 0.01
    assert load_study("out").cases[0].runs == 12


@pytest.mark.parametrize("count", [3, 8, 30])
def test_pooled_intervals_cover_where_drives_differ_more_than_runs(count):
    random, trials = np.random.default_rng(0), 400
    of_drive, sums = random.lognormal(0, 0.3, (count, trials, 1)), {}
    for run in range(4 * count):
        sample = of_drive[run % count] * random.lognormal(0, 0.02, (trials, 1))
        pooling.add_to_drive(sums, count, run, sample, 1.0, False)
    low, high = pooling.moments_of_drives(sums).intervals(intervals_of_a_case(1))
    mean = np.exp((0.3**2 + 0.02**2) / 2)
    assert ((low <= mean) & (mean <= high)).mean() >= 0.99  # each of five may miss 1% of the time


def test_draws_follow_their_laws_and_depend_on_seed_run_and_car_alone():
    keys = {"platoon.followers": 300, "platoon.max_braking": {"uniform": [5, 9]}}
    keys |= {"platoon.headway": {"normal": [1.0, 0.5], "min": 0.6, "max": 2.0}}
    cars = every_vehicle(scenario := load_scenario(None, keys))
    brakes, headways = np.array([(car.max_braking, car.headway) for car in cars]).T
    assert stats.kstest(brakes, stats.uniform(5, 4).cdf).pvalue > 0.01
    assert stats.kstest(headways, stats.truncnorm(-0.8, 2, 1, 0.5).cdf).pvalue > 0.01
    assert abs(np.corrcoef(brakes, headways)[0, 1]) < 0.15
    fewer = load_scenario(scenario, {"platoon.followers": 5, "platoon.headway": 1})
    assert drawn_values(fewer, 4) == {"max_braking": brakes[4]}
    for change in ({"run": 1}, {"seed": 1}):
        assert drawn_values(load_scenario(fewer, change), 4) != drawn_values(fewer, 4)


def test_a_study_pools_over_orders_and_drivers_and_each_run_replays():
    result = study(None, MIXED, runs=6, out="out")
    runs = [simulate({"run": k}, "out/case-1", out=f"run-{k}") for k in range(6)]
    assert len({tuple(car.controller for car in run.vehicles) for run in runs}) > 2
    gains = [run.summary["head_to_tail_gain"] for run in runs]
    [case] = result.cases
    assert case.mean_head_to_tail_gain == pytest.approx(np.mean(gains), rel=1e-12)
    assert case.head_to_tail_interval[0] < np.mean(gains) - np.std(gains) / 3
    assert not case.summary["has_one_order"]
    assert case.summary["certificate"]["status"] == "not covered"
    assert {pair.signals for pair in case.pairs} == {("acceleration",)}
    drawn = [values for values in load_run("run-2").summary["drawn"] if values]
    assert [set(values) for values in drawn] == [{"headway", "control.params.reaction_time"}] * 2
    assert_identical(runs[2], simulate({}, "run-2"))


def test_a_run_with_a_drawn_key_is_the_run_with_that_value():
    drawn = simulate({"vehicle.2.actuator_lag": {"uniform": [0.1, 0.5]}})
    lag = drawn.summary["drawn"][2]["actuator_lag"]
    assert_identical(drawn, simulate({"vehicle.2.actuator_lag": lag}))
    assert drawn.summary["notes"] == []


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("platoon.headway={uniform=[2,1]}", "platoon.headway: its lower end"),
        ("platoon.headway={uniform=[-1,1]}", "platoon.headway: must be at least 0.01"),
        ("vehicle.2.kp={uniform=[0.1,50]}", "vehicle.2.kp: the control loop is unstable"),
        ("mix.others.headway={normal=[1]}", "mix.others.headway: a distribution is"),
        ("platoon.followers={uniform=[2,5]}", "platoon.followers"),
        ("platoon.no_reversing={uniform=[0,1]}", "platoon.no_reversing"),
    ],
)
def test_a_bad_distribution_is_refused_before_any_work(setting, said):
    assert said in platoon("study", "--set", setting, status=2).stderr


def test_a_study_says_nothing_of_all_its_runs_that_holds_for_only_one():
    keys = MIXED | {"link.loss": 0.5, "mix.others.kp": 0.3, "duration": 10}
    ignored = ["link.loss has no" in " ".join(notes(keys | {"run": run})) for run in range(6)]
    run = ignored.index(True)
    assert not all(ignored)
    said = study(None, keys | {"run": run}, runs=2, out="out").summary["notes"]
    assert [note for note in said if "no effect" in note] == [
        'mix.others.kp has no effect: the controller "idm" does not use it.'
    ]
    assert all(note.startswith(f"In run {run}: ") for note in said if "fallback" in note)


def notes(keys):
    return notes_on_settings(load_scenario(None, keys))


def test_drives_that_bear_on_the_certificate_leave_a_study_without_one():
    keys = drives((2, 9)) | {"platoon.followers": 2, "trigger.kind": "periodic"}
    [case] = study(None, keys | {"link.radio.density": 10}, runs=2, out="out").summary["cases"]
    assert case["certificate"]["status"] == "not covered"
    assert case["radio"]["run"] == 0


def test_a_copy_of_a_drive_and_a_steady_drive_are_no_samples():
    keys = drives((2, 0, 4))
    shutil.copy("drives/0/drive.csv", "drives/copy.csv")
    summary = study(None, keys, runs=3, out="out").summary
    assert "The drive copy.csv is left out: it repeats 0/drive.csv." in summary["notes"]
    assert any("gains leave out 1 of them" in it for it in text_of_study(summary).remarks)


def test_a_study_that_misses_a_drive_meets_no_requirement():
    result = study(None, drives() | {"require.no_collision": True}, runs=2)
    assert result.passed is False
    assert (
        "Only 2 of the 3 drives get a run. Raise --runs." in result.summary["cases"][0]["warnings"]
    )


@pytest.mark.parametrize(("controller", "depends"), [("idm", True), ("linear-acc", False)])
def test_only_a_nonlinear_law_makes_the_certificate_depend_on_the_drive(controller, depends):
    keys = drives((2, 9)) | {"platoon.followers": 2, "vehicle.2.controller": controller}
    [case] = design_study(None, keys, 2, {}).cases
    assert ("a speed of its own" in case.description["certificate"]["reason"]) == depends


PATH = {"platoon.controller": "path", "platoon.damping": 0.0, "platoon.actuator_lag": 0.3}
PATH |= {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast", "duration": 20}
PATH |= {"link.delay": {"law": "constant", "value": 0.03}, "platoon.headway": 1.5}


def reordered(others):
    mix = {"share": 0.67, "order": "each-run", "others": others}
    return SMALL | PATH | {"mix": mix}


@pytest.mark.parametrize(
    ("others", "growth"),
    [({"controller": "cacc"}, "undecided"), ({"controller": "acc", "headway": 0.5}, "unstable")],
)
def test_too_few_in_a_row_neither_make_nor_hide_a_pooled_verdict(others, growth):
    keys = reordered(others) | {"vehicle.0.headway": 0.5}
    result = study(None, keys, runs=24, workers=1)
    [case] = result.summary["cases"]
    assert case["growth"] == growth
    assert all(pair["signals"] == ["acceleration"] for pair in case["pairs"])
    assert case["pairs"][1]["mean_squared_spacing_error_gain"] > 1
    assert ("three in a row" in text_of_study(result.summary).verdict) == (growth == "undecided")


def test_gains_that_do_not_count_are_shown_in_brackets():
    keys = PATH | {"platoon.followers": 2, "platoon.actuator_lag": {"uniform": [0.2, 0.3]}}
    result = study(None, keys, runs=3, workers=1)
    runs = [simulate(keys | {"run": run}).summary for run in range(3)]
    pairs, last = [run["rest"]["pairs"][1] for run in runs], result.cases[0].pairs[1]
    mean = np.mean([pair["acceleration_gain"] ** 2 for pair in pairs])
    assert last.mean_squared_acceleration_gain == pytest.approx(mean)
    assert last.mean_squared_spacing_error_gain > 1
    shown = {f"({mean:.4f})", f"({last.mean_squared_spacing_error_gain:.4f})"}
    assert shown <= set(table_of_study(result.summary).rows[1])
    assert f"({pairs[0]['spacing_error_gain']:.4f})" in table_of_vehicles(runs[0]).rows[2]


def test_a_population_warns_of_any_drive_that_the_leader_cannot_follow():
    keys = drives((1, 16)) | {"platoon.max_braking": 3.0}
    [case] = study(None, keys, runs=2, workers=1).summary["cases"]
    assert any(it.startswith("In run 1: The leader reached its max_b") for it in case["warnings"])


def test_the_least_gap_agrees_with_a_collision_after_the_end():
    keys = {"platoon.followers": 1, "duration": 2, "leader.steps": [[1, -8]]}
    keys |= {"vehicle.1.max_braking": 0.5, "platoon.damping": 0.0}
    for vary in {}, {"seed": [1, 2]}:
        summary = study(None, keys, runs=1, vary=vary, workers=1).summary
        assert summary["cases"][0]["min_gap"] > 0 < summary["cases"][0]["late_collisions"]
        table = table_of_study(summary)
        assert float(table.rows[0][table.headings.index("least\ngap to\nrest (m)")]) < 0
        assert "every input" not in " ".join(text_of_study(summary).remarks)
