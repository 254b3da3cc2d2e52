"""What must not change a verdict, and what a verdict must agree with."""

import math

import numpy as np

from cross_examination.relations.registry import (
    close,
    collisions,
    expect,
    expect_same_motion,
    relation,
)
from cross_examination.trial import NOISE, OWN_MOTION, require, without

MARGIN = 0.005
"""A gain this near to 1 may fall on either side: ten times the error that the manual states."""
GRAZE = 0.25
"""In metres. A gap this near to zero may or may not close."""


def _largest_gain(run):
    """Of those to rest that decide."""
    pairs = run.summary["rest"]["pairs"]
    gains = [pair["acceleration_gain"] for pair in pairs]
    gains += [pair["gain"] for pair in pairs if pair["alike"]]
    gains += [pair.get("spacing_error_gain") for pair in pairs]
    return max(filter(None, gains), default=1)


def _has_constant_spacing(trial):
    return "path" in trial.values("platoon.controller") or trial.has("platoon.control.spacing")


def _longer(trial):
    """On a radio, an event trigger's mean rate over the whole run decides the law."""
    require(not trial.has_radio or trial.values("trigger.kind") == {"periodic"})
    return trial.run(trial.keys | {"duration": trial.run().summary["duration"] + 40})


def _longer_after_input(trial):
    """The longer run, where the manual has the leader hold its speed in both."""
    run, keys = trial.run(), trial.keys
    end = run.summary["duration"]
    require(not any(start >= end for start, _ in keys.get("link.outages", ())))
    require(not any(time >= end for time, _ in keys.get("leader.steps", ())))
    longer = _longer(trial)
    is_limited = trial.own(0, "platoon.max_acceleration") or trial.own(0, "platoon.max_braking")
    is_whole_drive = "leader.trace" in keys and "duration" not in keys
    if not is_whole_drive or is_limited or keys.get("leader.commanded"):
        speed = longer.signals["speed"][:, 0]
        require(np.ptp(speed[len(run.time) - 1 :]) <= 1e-3 * np.ptp(speed))
    return longer


@relation(0.5)
def longer_run_begins_the_same(trial):
    """Where a run will end changes nothing before that."""
    run = trial.run()
    before = np.s_[: len(run.time) - 1, :]
    expect_same_motion(run, _longer(trial), "with 40 s more", before, 1e-6)


@relation(0.5)
def longer_run_keeps_the_verdict(trial):
    """Once the input has ended, a longer run turns no verdict into its opposite."""
    run, longer = trial.run(), _longer_after_input(trial)
    require(None not in (run.grew, longer.grew))
    for it in run, longer:  # the gain over the run is of another time in each
        require(not it.grew or it.summary["rest"]["deciding"]["signal"] != "chi_over_run")
    gains = _largest_gain(run), _largest_gain(longer)
    require(max(abs(gain - 1) for gain in gains) > MARGIN)
    said = f"{run.verdict} With 40 s more: {longer.verdict}"
    expect(run.grew == longer.grew, f"grew = {run.grew} becomes {longer.grew}", said)


@relation(0.5)
def longer_run_keeps_the_collisions(trial):
    """Once the input has ended, a longer run neither adds a collision nor takes one away."""
    require(not trial.has(*NOISE))  # which goes on for as long as the log does
    run, longer = trial.run(), _longer_after_input(trial)
    foreseen, seen = collisions(run), collisions(longer)
    for n, car in enumerate(longer.summary["vehicles"][1:], 1):
        said = f"with 40 s more, vehicle {n} has a least gap of {car['min_gap']:.3f} m"
        if car["min_gap"] < -GRAZE and run.summary["rest"]["settled"]:
            expect(n in foreseen, "a collision is missed", said)
        if car["min_gap"] > GRAZE and foreseen.get(n, math.inf) < longer.summary["duration"] - 5:
            expect(n in seen, "a collision that never happens", f"at {foreseen[n]} s, but {said}")


@relation(0.5)
def leader_holds_the_last_speed_of_its_drive(trial):
    """After a recording of speed, the leader keeps the speed at which that ended."""
    keys = trial.keys
    require("leader.trace" in keys and "duration" not in keys)
    require(keys.keys().isdisjoint({"leader.acceleration_column", "leader.commanded"}))
    require(
        not trial.own(0, "platoon.max_acceleration") and not trial.own(0, "platoon.max_braking")
    )
    interval = min(trial.settings["log.interval"], 0.1)  # a sparse log can miss the last braking
    run = trial.run(keys | {"log.interval": interval})
    speed, longer = run.signals["speed"][-1, 0], _longer(trial).signals["speed"][:, 0]
    # Smoothing rounds the corner at which a manoeuvre is cut off.
    rounding = 2 * trial.settings["leader.smoothing"] + interval
    allowed = 0.05 + rounding * np.abs(run.signals["acceleration"][:, 0]).max()
    said = f"it ends at {speed:.3f} m/s, and has {longer[-1]:.3f} m/s after 40 s more"
    expect(abs(longer[-1] - speed) < allowed, "it goes on to another speed", said)
    expect(longer[-1] > -0.01, "it drives backwards for good", said)


@relation(0.15)
def faint_noise_changes_nothing(trial):
    """A nanometre of sensor noise changes no verdict and adds no collision."""
    require(not trial.has(*OWN_MOTION))
    run, noisy = trial.run(), trial.run(trial.keys | {"platoon.gap_noise": 1e-9})
    require(run.grew is not None)
    said = f"{run.verdict} With gap_noise = 1e-9: {noisy.verdict}"
    expect(run.grew == noisy.grew, f"grew = {run.grew} becomes {noisy.grew}", said)
    for n, car in enumerate(run.summary["vehicles"][1:], 1):
        hit = noisy.summary["vehicles"][n]["collision_time"] is not None
        expect(not hit or car["min_gap"] < 4 * GRAZE, "a collision is added", said)


def _has_others(keys):
    return any(key.startswith("mix.others.") for key in keys)


@relation(0.7)
def own_motion_changes_no_verdict(trial):
    """Growth is that of the same scenario without sensor noise and initial errors."""
    require(trial.has(*OWN_MOTION))
    keys = without(trial.keys, *OWN_MOTION)
    if _has_others(trial.keys) and not _has_others(keys):  # or they would become the default's
        keys |= {"mix.others.initial_gap_error": 0.0}
    run, clean = trial.run(), trial.run(keys)
    require(clean.grew is not None)  # behind a steady leader, the start is the disturbance
    said = f"{run.verdict} Without noise and initial errors: {clean.verdict}"
    expect(run.grew == clean.grew, f"grew = {clean.grew} becomes {run.grew}", said)


@relation()
def verdict_follows_the_gains(trial):
    """A run grew if a gain that decides is above 1, and did not if all are below."""
    run = trial.run()
    require(run.grew is not None and run.summary["rest"]["settled"])
    require(not trial.has(*OWN_MOTION) and not _has_constant_spacing(trial))
    require(not any(pair.get("own_motion") for pair in run.summary["rest"]["pairs"]))
    largest = _largest_gain(run)
    in_log = max(filter(None, (car["gain"] for car in run.summary["vehicles"])), default=0)
    if largest > 1 + MARGIN:
        expect(run.grew, "growth is not reported", f"a gain is {largest}. {run.verdict}")
    elif max(largest, in_log) < 1 - MARGIN:
        expect(not run.grew, "growth without a gain above 1", run.verdict)


@relation()
def head_to_tail_is_the_product(trial):
    """The head-to-tail gain is the product of the pairs' gains in acceleration."""
    summary = trial.run().summary
    require("head_to_tail_gain" in summary and not trial.has(*OWN_MOTION))
    products = []
    for pairs in summary["rest"]["pairs"], summary["vehicles"][1:]:
        gains = [pair["acceleration_gain"] for pair in pairs]
        products += [] if None in gains else [math.prod(gains)]
    require(len(products) == 2 and summary["rest"]["settled"])
    gain = summary["head_to_tail_gain"]
    said = f"{gain}, and the products to rest and over the log are {products}"
    expect(any(close(gain, product, 1e-3) for product in products), "it is not", said)


@relation()
def growing_spacing_error_is_growth(trial):
    """Under a constant-spacing law, a spacing error that plainly grows is not called stable."""
    require(trial.values("platoon.controller") == {"path"} and trial.followers > 1)
    require(not trial.has(*OWN_MOTION, "platoon.fallback_after"))
    run = _longer(trial)
    errors = run.signals["spacing_error"][:, 1:]
    peaks, norms = np.abs(errors).max(axis=0), np.linalg.norm(errors, axis=0)
    require(peaks.min() > 1e-3 and (np.abs(errors[-20:]).max(axis=0) < 0.1 * peaks).all())
    # As in the manual's rule: over the largest ahead, and from the third car if there is one.
    both = [size[1:] / np.maximum.accumulate(size)[:-1] for size in (peaks, norms)]
    gains = np.min(both, axis=0)[int(trial.followers > 2) :]
    require((largest := gains.max()) > 1.1)
    said = f"with 40 s more it grows {largest:.3g} times. {run.verdict}"
    expect(run.grew is not False, "it is called stable", said)


@relation()
def impossible_motion_warns(trial):
    """A run in which cars drive backwards, or brake at 3 g, has a warning."""
    summary = trial.run().summary
    require("warnings" in summary)
    cars = summary["vehicles"]
    require(any(car["min_speed"] < -1 or car["peak_deceleration"] > 30 for car in cars))
    expect(summary["warnings"], "there is no warning", summary["verdict"])
