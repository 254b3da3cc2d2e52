"""A study is made of the runs that `run` makes."""

import csv

from cross_examination.relations.registry import (
    close,
    collisions,
    differences,
    expect,
    expect_same_motion,
    relation,
)
from cross_examination.trial import OWN_MOTION, has_user_code, require, without
from orchestrator import InputError


def _study_of_one_run(trial):
    try:
        return trial.study().summary["cases"][0]
    except InputError as refusal:
        require(not has_user_code(trial.keys))  # code that cannot travel may be refused
        expect(False, "a study refuses what runs", str(refusal))


def rows_of(study):
    """The first case's figures for each run and follower."""
    with (study.folder / "case-1" / "runs.csv").open() as file:
        return list(csv.DictReader(file))


@relation(0.12, with_code=0.6)
def study_agrees_with_run(trial):
    """A study of one run has that run's figures, collisions and verdict, with user code too."""
    run, case = trial.run(), _study_of_one_run(trial)
    summary, is_clean = run.summary, not trial.has(*OWN_MOTION)
    for pair, car, rest in zip(
        case["pairs"], summary["vehicles"][1:], summary["rest"]["pairs"], strict=True
    ):
        ahead = summary["vehicles"][car["vehicle"] - 1]
        figures = {"min_gap": car["min_gap"], "packet_rate": ahead["packet_rate"]}
        if is_clean:
            figures["mean_gain"] = car["gain"]
        if is_clean and summary["rest"]["settled"]:
            figures["mean_acceleration_gain"] = rest["acceleration_gain"]
        for key, value in figures.items():
            said = f"{key} of vehicle {car['vehicle']} is {pair[key]}, and {value} in the run"
            expect(close(pair[key], value, 1e-6), "the figures differ", said)
    collided = case["collisions"] + case["late_collisions"]
    expect(collided == bool(collisions(run)), "the collisions differ", run.verdict)
    if "mean_head_to_tail_gain" in case and summary["rest"]["settled"]:
        gains = case["mean_head_to_tail_gain"], summary["head_to_tail_gain"]
        expect(close(*gains, 1e-6), "the head-to-tail gains differ", str(gains))
    if case["least_runs"] == 1:
        growth = {"unstable": True, "stable": False}.get(case["growth"])
        said = f"the study is {case['growth']}. {run.verdict}"
        expect(growth == run.grew, "the verdicts differ", said)
    statuses = case["certificate"]["status"], summary["certificate"]["status"]
    has_one_order = trial.keys.get("mix.order") != "each-run"  # or else a study has no certificate
    expect(
        statuses[0] == statuses[1] or not has_one_order, "the certificates differ", str(statuses)
    )


@relation(0.12)
def one_run_suffices_only_without_chance(trial):
    """Where a study says that one run is enough, another run is the same."""
    require(_study_of_one_run(trial)["least_runs"] == 1 and not trial.has(*OWN_MOTION))
    change = {"run": trial.settings["run"] + 1}
    expect_same_motion(trial.run(), trial.run(trial.keys | change), str(change))


@relation(0.01)
def sharing_the_work_changes_nothing(trial):
    """A study that is resumed on two workers is the one made at once, and its runs replay."""
    whole, file = trial.study(runs=9), trial.file(without(trial.keys, "study"))
    begun = trial.study_saved(file, "--runs", 2)
    resumed = trial.study_saved(file, "--runs", 9, out=begun.folder, workers=2)
    found = list(differences(*(it.summary["cases"] for it in (whole, resumed)), {"inputs"}))
    expect(not found, "a resumed study differs", "; ".join(found[:3]))
    last = trial.run(trial.keys | {"run": trial.settings["run"] + 8})
    gaps = float(rows_of(whole)[-1]["min_gap"]), last.summary["vehicles"][-1]["min_gap"]
    expect(close(*gaps, 1e-5), "the last run does not replay", f"min_gap {gaps}")


@relation(0.015)
def varying_a_key_is_setting_it(trial):
    """A case of a grid is the study with its key set."""
    key = trial.random("vary").choice(["platoon.headway", "trigger.mati", "link.loss"])
    keys = without(trial.keys, "study")
    grid = trial.study_saved(trial.file(keys), "--runs", 1, "--vary", f"{key}=0.9,0.3")
    alone = trial.study(keys | {key: 0.3})
    pairs = grid.summary["cases"][1]["pairs"], alone.summary["cases"][0]["pairs"]
    found = list(differences(*pairs))
    expect(not found, "the case differs", f"{key} = 0.3: {found[:3]}")
