"""A key means what it says, and nothing else; a file is read as it was written."""

import numpy as np

import orchestrator as platoon
from cross_examination import schema
from cross_examination.generator import drawn_keys
from cross_examination.relations.registry import (
    close,
    differences,
    expect,
    expect_same_motion,
    expect_same_summary,
    relation,
)
from cross_examination.schema import within
from cross_examination.trial import require

BURST_KINDS = "link.burst.length", "link.burst.duration"
KINDS = {
    "platoon.controller": "platoon.control",
    "trigger.kind": "trigger",
    "link.delay.law": "link.delay",
}
"""A change of one of these is documented to drop the old kind's keys from that table."""


@relation(0.15)
def defaults_change_nothing(trial):
    """Writing out the defaults that the schema gives changes no result."""
    defaults = {
        key: field["default"]
        for key, field in schema.fields().items()
        if field["default"] is not None and key in trial.settings and key not in trial.keys
    }
    rng = trial.random("defaults")
    change = {key: value for key, value in defaults.items() if rng.random() < 0.6}
    expect_same_summary(trial.run(), trial.run(trial.keys | change), str(change))


@relation()
def one_key_changes_no_other(trial):
    """An override sets its key alone, also where it repeats the value that the key has."""
    rng, before = trial.random("one key"), trial.settings
    changes = [(key, before[key]) for key in KINDS if key in before]
    changes += [(key, schema.draw(key, rng)) for key in rng.sample(drawn_keys(), 3)]
    for key, value in changes:
        try:
            after = trial.loaded(overrides={key: value})
        except platoon.InputError as refusal:
            expect(before.get(key) != value, "a key's own value is refused", str(refusal))
            continue
        expect(after.get(key) == value, "an override is lost", f"{key} = {value!r}")
        free = [key, KINDS[key]] if key in KINDS and value != before[key] else [key]
        if key in BURST_KINDS and not before.get(key):
            free = [*BURST_KINDS, "link.burst.loss"]
        kept = {name: it for name, it in before.items() if not within(name, *free)}
        kept = {name: it for name, it in kept.items() if it or name in after}  # unset is off
        found = list(differences(kept, {name: after.get(name) for name in kept}))
        expect(not found, "another key changes", f"{key} = {value!r} changes {found[:3]}")


@relation(0.25)
def restating_a_key_changes_nothing(trial):
    """Giving one vehicle the values that it has from the platoon changes no result."""
    rng = trial.random("restate")
    vehicle = rng.randint(1, trial.followers)
    sends = any(link["sender"] == vehicle for link in trial.run().summary["links"])
    tables = ("platoon", "trigger", "link") if sends else ("platoon",)
    own = [key for key in trial.keys if within(key, f"vehicle.{vehicle}")]
    require(not trial.has_mix and not any(schema.shared_name(key) in KINDS for key in own))
    names = [key for key in drawn_keys() if within(key, *tables) and key != "link.first"]
    # A car with its own kind of trigger loads a radio at its own rate, not at its group's mean.
    names = [key for key in names if not (trial.has_radio and key == "trigger.kind")]
    change = {
        schema.for_vehicle(vehicle, key): trial.settings[key]
        for key in names
        if key in trial.settings and rng.random() < (0.7 if key in KINDS else 0.1)
    }
    require(change := {key: value for key, value in change.items() if key not in own})
    expect_same_summary(trial.run(), trial.run(trial.keys | change), str(change))


@relation(0.25)
def idle_key_changes_no_verdict(trial):
    """A key that nothing uses, or a limit that is never reached, changes no motion or verdict."""
    run, rng = trial.run(), trial.random("idle")
    vehicle = rng.randint(1, trial.followers)
    idle = [{"vehicle.0.kd": 1.9}, {"vehicle.0.standstill_gap": 9.0}]
    if np.abs(run.signals["acceleration"]).max() < 20 and run.summary["rest"]["settled"]:
        idle.append({"platoon.max_braking": 1e4, "platoon.max_acceleration": 1e4})
    if not trial.has_mix:
        idle.append({"mix.share": 1.0})
    if run.summary["vehicles"][vehicle]["chi_energy"] is None:
        idle.append({f"vehicle.{vehicle}.kp": 0.11})
    elif not trial.has("platoon.gap_noise", "platoon.speed_noise"):
        idle.append({f"vehicle.{vehicle}.control.period": 0.07})
    change = rng.choice(idle)
    require(not change.keys() & trial.keys.keys())
    other = trial.run(trial.keys | change)
    expect_same_motion(run, other, str(change), tolerance=1e-6)
    said = f"grew = {run.grew} becomes {other.grew} with {change}"
    expect(run.grew == other.grew, "the verdict changes", said)


def _recordings(trial):
    """Each that the scenario reads with the options that it was written for, and its key."""
    for key, name in trial.keys.items():
        recording = trial.case.recordings.get(name) if isinstance(name, str) else None
        if recording and recording.truth:
            table, options = key.rpartition(".")[0], recording.options
            if all(trial.keys.get(f"{table}.{it}") == options[it] for it in options):
                yield key, name, recording


@relation()
def file_is_read_as_written(trial):
    """A drive's length and speed, and a log's longest delay and losses, are as made up."""
    require(found := list(_recordings(trial)))
    for key, name, (content, options, truth, sent) in found:
        path, options = trial.inputs / name, schema.nested(options)
        if key == "leader.trace":
            trace = platoon.load_trace(path, **options)
            read = {"duration": trace.time[-1] - trace.time[0], "max_speed": trace.values.max()}
            read["mean_speed"] = trace.values.mean()
        else:
            log = platoon.load_delays(path, sent=sent and trial.inputs / f"sent-{name}", **options)
            read = {"max": np.nanmax(log.samples), "lost": log.lost}
        for figure, value in truth.items():
            said = f"{read[figure]:.5g} for {value:.5g}, in {content[:110]!r}"
            tolerance = 0.08 if key == "leader.trace" else 1e-5
            expect(close(read[figure], value, tolerance), f"{figure} is misread", said)


@relation()
def run_names_what_it_read(trial):
    """`inputs` lists the drive, with the top speed that it truly has."""
    summary = trial.run().summary
    require("inputs" in summary and "leader.trace" in trial.keys)
    entries = {entry["key"]: entry for entry in summary["inputs"]}
    expect("leader.trace" in entries, "the drive is not among the inputs", str(list(entries)))
    for key, _, recording in _recordings(trial):
        if top := recording.truth.get("max_speed"):
            read = entries[key].get("max_speed")
            expect(close(read, top, 0.03), "inputs has another speed", f"{read} for {top}")
