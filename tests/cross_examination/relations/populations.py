"""Populations and requirements are the plain runs that they stand for."""

from cross_examination import schema
from cross_examination.relations.registry import (
    close,
    collisions,
    expect,
    expect_same_motion,
    relation,
)
from cross_examination.relations.studies import rows_of
from cross_examination.trial import require, without


def _with_drawn_key(trial):
    """The scenario with one of its cars' numbers as a distribution about its value."""
    require("leader.drives" in schema.fields() and not trial.has_mix)
    key = trial.random("drawn").choice(["headway", "actuator_lag", "standstill_gap", "kd"])
    value = trial.settings[f"platoon.{key}"]
    law = {f"platoon.{key}.uniform": [value, 1.2 * value]}
    return key, without(trial.keys, f"platoon.{key}") | law


@relation(0.15)
def drawn_cars_are_the_cars_with_those_values(trial):
    """A run with a distribution is the run in which each car is given what it drew."""
    key, keys = _with_drawn_key(trial)
    run = trial.run(keys)
    own = {f"vehicle.{n}.{key}": drawn[key] for n, drawn in enumerate(run.summary["drawn"])}
    expect_same_motion(run, trial.run(without(keys, f"platoon.{key}") | own), f"with {own}")


@relation(0.03)
def populations_last_run_replays(trial):
    """The last run of a study with drawn cars, and a list of drives, is that run by itself."""
    keys = _with_drawn_key(trial)[1]
    keys |= {"leader.trace": [keys["leader.trace"]]} if "leader.trace" in keys else {}
    last = trial.run(keys | {"run": trial.settings["run"] + 2}).summary["vehicles"][-1]
    gaps = float(rows_of(trial.study(keys, runs=3))[-1]["min_gap"]), last["min_gap"]
    expect(close(*gaps, 1e-9), "it does not replay", f"min_gap {gaps}")


@relation(0.3)
def list_of_one_drive_is_that_drive(trial):
    """Every run of a list with one drive has that drive."""
    require("leader.drives" in schema.fields() and "leader.trace" in trial.keys)
    listed = trial.run(trial.keys | {"leader.trace": [trial.keys["leader.trace"]]})
    expect_same_motion(trial.run(), listed, "as a list")


@relation(0.25, with_code=0)
def requirements_follow_the_results(trial):
    """They change no motion, and each is met just if the run's own figures meet it."""
    limits = {key: trial.random(key).uniform(0, 8) for key in schema.fields() if "require.m" in key}
    require(limits)
    run = trial.run(trial.keys | limits | {"require.no_collision": True, "require.no_growth": True})
    expect_same_motion(trial.run(), run, "with requirements")
    summary = run.summary
    passed = {entry["name"]: entry["passed"] for entry in summary["requirements"]}
    expect(passed["no_collision"] == (not collisions(run)), "no_collision is wrong", run.verdict)
    expect(passed["no_growth"] == (run.grew is False), "no_growth is wrong", run.verdict)
    for key, limit in limits.items():
        name = key.removeprefix("require.")
        cars = summary["vehicles"][name != "max_packet_rate" :]
        values = [car[name.replace("max_packet", "packet")] for car in cars]
        sign = -1 if name.startswith("min_") else 1
        if any(value is not None and sign * value > sign * limit for value in values):
            expect(not passed[name], f"{name} passes", f"{values} against {limit}")
