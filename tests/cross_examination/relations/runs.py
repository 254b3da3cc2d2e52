"""A run agrees with its own logs, and with runs that must be the same."""

import shutil

import numpy as np

from cross_examination import user_code
from cross_examination.relations.registry import (
    close,
    expect,
    expect_same_motion,
    expect_same_summary,
    relation,
)
from cross_examination.trial import OWN_MOTION, require, without
from orchestrator import InputError, RunError


@relation()
def summary_agrees_with_log(trial):
    """The extremes bound the logged signals, and a collision is a gap below zero."""
    run = trial.run()
    signals, collided = run.signals, {it["pair"][1] for it in run.summary["collisions"]}
    expect(run.grew == run.summary["grew"], "Run.grew is not the summary's")
    for n, car in enumerate(run.summary["vehicles"]):
        bounds = {"min_speed": -signals["speed"], "peak_deceleration": -signals["acceleration"]}
        if n:
            bounds |= {"min_gap": -signals["gap"]}
            bounds |= {"max_spacing_error": np.abs(signals["spacing_error"])}
            said = f"vehicle {n} has min_gap {car['min_gap']}"
            is_clear = abs(car["min_gap"]) > 1e-9
            expect(not is_clear or (n in collided) == (car["min_gap"] < 0), "collisions", said)
        for key, values in bounds.items():
            # At the last instant a sampled law may have a command that never takes effect.
            logged = values[:-1, n].max(initial=-np.inf)
            bound = -car[key] if key.startswith("min") else car[key]
            said = f"vehicle {n}: {car[key]}, and the log has ±{logged}"
            expect(logged <= bound + 1e-4 * (1 + abs(bound)), f"the log passes {key}", said)


@relation()
def packets_are_accounted_for(trial):
    """Each link's counts are those of the packet log, and packets keep the MIET and the law."""
    run = trial.run()
    require(run.summary["links"])
    for link in run.summary["links"]:
        n, packets = link["sender"], run.packets
        own = packets[(packets["sender"] == n) & (packets["receiver"] == link["receiver"])]
        fates = sum(link[fate] for fate in ("delivered", "discarded", "lost", "in_flight"))
        expect(link["sent"] == fates == len(own), "the counts differ", f"{link}, {len(own)} logged")
        if trial.own(n, "trigger.kind") != "cam" and trial.own(n, "trigger.guard"):
            shortest = np.diff(own["sent"]).min(initial=np.inf)
            expect(shortest > trial.own(n, "trigger.miet") - 1e-9, "MIET broken", f"vehicle {n}")
        delays = (own["arrived"] - own["sent"])[~np.isnan(own["arrived"])]
        longest = np.inf
        if trial.own(n, "link.delay.law") in ("uniform", "exponential", "gamma", "lognormal"):
            longest = trial.own(n, "link.delay.max") or np.inf
        expect(((delays >= 0) & (delays <= longest + 1e-9)).all(), "a delay outside its law")


@relation()
def limits_hold(trial):
    """No car passes its limits of acceleration and braking, or reverses if it may not."""
    require(trial.has("platoon.max_acceleration", "platoon.max_braking", "platoon.no_reversing"))
    signals = trial.run().signals
    for n in range(trial.followers + 1):
        acceleration, speed = signals["acceleration"][:, n], signals["speed"][:, n]
        for key, most in ("acceleration", acceleration.max()), ("braking", -acceleration.min()):
            limit = trial.own(n, f"platoon.max_{key}") or np.inf
            expect(most <= limit + 1e-6, f"max_{key} is passed", f"vehicle {n} reaches {most}")
        if trial.own(n, "platoon.no_reversing"):
            expect(speed.min() > -1e-6, "a car reverses", f"vehicle {n} reaches {speed.min()}")


@relation(0.15, with_code=0.5)
def saved_folder_repeats(trial):
    """A run's folder repeats its run, after it has moved and the original files have gone."""
    run, moved = trial.run(), trial.new_folder()
    shutil.copytree(run.folder, moved)
    hidden = trial.inputs.rename(trial.new_folder())
    try:
        again = trial.run_saved(moved)
    except InputError as refusal:
        expect(False, "the folder is refused", str(refusal))
    finally:
        hidden.rename(trial.inputs)
    expect_same_summary(run, again)
    expect_same_motion(run, again)


@relation(0.025, with_code=0.05)
def engine_changes_nothing(trial):
    """A process for each vehicle gives the results of the inline engine."""
    other = trial.run_saved(trial.file(), engine="processes")
    expect_same_summary(trial.run(), other)
    expect_same_motion(trial.run(), other)


@relation(0.15)
def window_and_log_change_nothing(trial):
    """The clock's window and the log's interval are no part of the model."""
    rng = trial.random("window")
    change = {"clock.window": rng.choice([1.0, 3.37, 500.0])}
    change["log.interval"] = rng.choice([0.033, 1.0, 1000.0])
    expect_same_summary(trial.run(), trial.run(trial.keys | change), str(change))


@relation(0.2)
def cars_behind_change_nothing(trial):
    """A car moves the same whatever follows it."""
    require(not trial.has_radio)
    last = trial.followers
    if trial.has_mix:  # the length of the string decides who is in the mix
        change, ahead = {f"vehicle.{last}.headway": 1.7}, last
    else:
        law = trial.random("behind").choice(["cacc", "path", "idm"])
        change, ahead = {"platoon.followers": last + 1}, last + 1
        change[f"vehicle.{last + 1}.controller"] = law
    other = trial.run(trial.keys | change)
    expect_same_motion(trial.run(), other, str(change), np.s_[:, :ahead], 1e-6)


@relation(0.06)
def steady_string_stays_steady(trial):
    """Behind a leader that does nothing, no car moves of itself, and nothing grows."""
    keys = without(trial.keys, "leader", *OWN_MOTION) | {"leader.steps": [], "duration": 10.0}
    require(not any(key.endswith("spacing") and "control" in key for key in keys))
    run = trial.run(keys)
    swing = np.ptp(run.signals["speed"], axis=0).max()
    may_open_its_gap = "path" in trial.values("platoon.controller") and any(
        key.endswith("fallback_after") for key in keys
    )
    expect(
        swing < 1e-6 or may_open_its_gap,
        "a car changes its speed",
        f"by {swing:.3g} m/s, with no steps",
    )
    expect(run.grew is not True, "growth without a disturbance", run.verdict)


@relation(0.5)
def linear_string_scales(trial):
    """Under the paper's law with periodic packets, the size of the input changes no gain."""
    require(trial.values("platoon.controller") <= {"cacc", "acc"} and "leader.steps" in trial.keys)
    require(trial.values("trigger.kind") == {"periodic"})
    limits = (f"platoon.{key}" for key in ("max_acceleration", "max_braking", "no_reversing"))
    keys = without(trial.keys, *OWN_MOTION, *limits)
    steps = [[time, demand / 64] for time, demand in keys["leader.steps"]]
    runs = trial.run(keys), trial.run(keys | {"leader.steps": steps})
    for one, other in zip(*(run.summary["vehicles"] for run in runs), strict=True):
        for key in ("gain", "acceleration_gain"):
            said = f"{key} {one[key]} becomes {other[key]} at 1/64 of the input"
            expect(close(one[key], other[key], 1e-5), "a gain depends on the input's size", said)


@relation(0.1)
def dead_link_is_acc(trial):
    """The paper's law with every packet lost moves as plain ACC does."""
    require(trial.values("platoon.controller") == {"cacc"})
    require("dynamic" not in trial.values("trigger.kind"))
    keys = without(trial.keys, "link", "platoon.controller") | {"link.first": "delayed"}
    dead, acc = (trial.run(keys | it) for it in ({"link.loss": 1.0}, {"platoon.controller": "acc"}))
    expect_same_motion(dead, acc, "link.loss = 1 against acc", tolerance=1e-5)


@relation(0, with_code=0.5)
def user_trigger_is_its_built_in_twin(trial):
    """Send-on-delta in Python or in C sends what the built-in rule sends."""
    require(trial.keys.get("trigger.kind") in ("python", "c"))
    require(not any(".trigger." in key or "chance" in key for key in trial.keys))
    require(not trial.has_radio or "link.radio.platoon_rate" in trial.keys)
    timers = {key: trial.settings[key] for key in ("trigger.miet", "trigger.mati")}
    twin = {"trigger.kind": "send-on-delta", "trigger.delta": user_code.DELTA} | timers
    expect_same_motion(trial.run(), trial.run(without(trial.keys, "trigger") | twin), str(twin))


@relation(0, with_code=0.3)
def controller_is_the_same_in_c(trial):
    """The same law in Python and in C drives the same."""
    require((language := trial.keys.get("platoon.controller")) in ("python", "c"))
    require(trial.values("platoon.controller") == {language})
    other = "c" if language == "python" else "python"
    keys = without(trial.keys, *(f"platoon.control.{it}" for it in ("include", "defines")))
    keys |= user_code.source_keys("platoon.control", "controller", other)
    twin = trial.run(keys | {"platoon.controller": other})
    expect_same_motion(trial.run(), twin, f"in {other}", tolerance=1e-6)


@relation(0, with_code=0.5)
def code_cannot_change_what_is_sent(trial):
    """A trigger that writes on its sample is stopped, or changes nothing."""
    require(trial.keys.get("trigger.kind") in ("python", "c"))
    run, change = trial.run(), {"trigger.params.meddle": 1.0}
    try:
        meddled = trial.run(trial.keys | change)
    except RunError:
        return
    expect_same_motion(run, meddled, str(change))
    expect_same_summary(run, meddled, str(change))
