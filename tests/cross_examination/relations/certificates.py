"""The certificate is one answer, agrees with itself, and is borne out by runs."""

import json
import math

import numpy as np

import orchestrator as platoon
from cross_examination import recordings, schema
from cross_examination.product import command
from cross_examination.relations.registry import close, expect, relation
from cross_examination.relations.studies import rows_of
from cross_examination.trial import require, without

BOUNDARY = 0.005
"""The relative error that is allowed in a least headway."""
STANDARD_ERRORS = 6
MOST_TICKS = 3e7
"""A witness whose study would take more is too costly to try."""


def _covered(trial):
    require(trial.run().summary["certificate"]["covered"])
    require((certificate := trial.certificate()).covered)
    return certificate


def _in_chi(trial):
    """The certificate of a string of like cars under the paper's law."""
    require(all(pair.signal == "chi" for pair in _covered(trial).links))
    return trial.certificate()


def _expect_same_boundary(one, other, change):
    said = f"{one.status} becomes {other.status} with {change}"
    boundaries = []
    if one.exact and other.exact and close(one.exact.period, other.exact.period):
        boundaries.append((one.exact.min_headway, other.exact.min_headway))
    if one.method == other.method == "exact":
        boundaries.append((one.min_headway, other.min_headway))
    for pair in boundaries:
        if None not in pair:  # the test may abstain
            expect(close(*pair, BOUNDARY), "the boundary moves", f"{pair}: {said}")
    expect({one.status, other.status} != {"certified", "unstable"}, "the answer flips", said)


@relation()
def run_has_the_certificates_answer(trial):
    """A run's summary has the answer that `certify` gives."""
    saved, certificate = trial.run().summary["certificate"], trial.certificate()
    is_searched = bool(trial.values("platoon.controller") & {"python", "c", "fmu"})
    if is_searched:  # only `certify` runs a user's controller, and may find that it grows
        expect(not certificate.certified, "a user's controller is certified")
        require((saved["status"], certificate.status) != ("undecided", "unstable"))
    for key in ("status", "certified", "covered", *["signal", "scope"] * (not is_searched)):
        said = f"the run says {saved['status']}, and certify {certificate.status}"
        expect(saved[key] == getattr(certificate, key), "the answers differ", said)


@relation(0.05)
def command_has_the_certificates_answer(trial):
    """`certify --json` and its exit status say what the function says."""
    certificate = trial.certificate()
    done = command("certify", trial.file(), "--json")
    printed = json.loads(done.stdout)
    expect(printed["status"] == certificate.status, "the answers differ", printed["reason"])
    expect(done.returncode == (not certificate.certified), "the exit status is wrong")


@relation()
def certificate_agrees_with_its_boundaries(trial):
    """A design is certified on the right side of its own least headway, and of the exact one."""
    certificate, headway = _in_chi(trial), trial.own(1, "platoon.headway")
    least, exact, said = certificate.min_headway, certificate.exact, certificate.reason
    if certificate.certified and least:
        expect(headway >= least * (1 - BOUNDARY), "certified below min_headway", f"{least}: {said}")
    if exact and exact.min_headway and trial.values("trigger.kind") == {"periodic"}:
        said = f"min_headway {least}, exact {exact.min_headway}: {said}"
        if certificate.certified:
            expect(exact.peak_gain <= 1 + 1e-6, "certified with a gain above 1", said)
        if least:
            expect(least >= exact.min_headway * (1 - BOUNDARY), "proven beyond the truth", said)


@relation()
def proof_for_any_trigger_covers_periodic(trial):
    """What is proven for any trigger is not refuted for one that waits for its MATI."""
    require(_in_chi(trial).certified and trial.certificate().method != "exact")
    require(
        not trial.values("trigger.kind") & {"periodic", "cam", "dynamic"} and not trial.has_radio
    )
    timers = {key: it for key, it in trial.keys.items() if key.endswith(("miet", "mati"))}
    keys = without(trial.keys, "trigger") | timers | {"trigger.kind": "periodic"}
    periodic = trial.certificate(keys)
    expect(periodic.status != "unstable", "periodic sending is unstable", periodic.reason)


@relation(0.5)
def negligible_loss_moves_no_boundary(trial):
    """Losing one more packet in 10¹² changes neither the answer nor the least headway."""
    certificate = _covered(trial)
    change = {"link.loss": trial.settings["link.loss"] + 1e-12}
    _expect_same_boundary(certificate, trial.certificate(trial.keys | change), change)


@relation(0.3)
def same_link_has_the_same_boundary(trial):
    """A link that is described in other words, or another leader, moves no boundary."""
    certificate, keys, settings = _covered(trial), trial.keys, trial.settings
    require(not trial.has_radio and not any(key.startswith("vehicle") for key in keys))
    law, plain = settings["link.delay.law"], without(keys, "link.delay")
    others = [(without(keys, "leader"), {"leader.speed": 7.0, "seed": 1, "duration": 5.0})]
    if certificate.speed is not None or any(key.startswith("mix") for key in keys):
        others = [(keys, {"log.interval": 0.5})]  # the speed or the seed is part of the answer
    if law == "constant":
        value = settings["link.delay.value"]
        others.append((plain, {"link.delay.min": value, "link.delay.max": value}))
    if law == "uniform" and settings["link.delay.min"] < settings["link.delay.max"]:
        ends = (
            f"delay,probability\n{settings['link.delay.min']},0\n{settings['link.delay.max']},1\n"
        )
        (trial.inputs / "uniform.csv").write_text(ends)
        others.append((plain, {"link.delay.law": "tabulated", "link.delay.file": "uniform.csv"}))
    if settings["link.loss"] and "link.burst.rate" not in keys:
        burst = {"link.burst.rate": 0.2, "link.burst.length": 4.0}
        others.append((keys, burst | {"link.burst.loss": settings["link.loss"]}))
    if settings["link.mode"] == "broadcast":
        others.append((keys, {"tick": settings["tick"] / 2}))
    base, change = trial.random("same link").choice(others)
    _expect_same_boundary(certificate, trial.certificate(base | change), change)


@relation(0.15)
def part_of_a_certified_string_is_stable(trial):
    """A certified string is not refuted when its last car is taken away."""
    require(_covered(trial).certified and trial.followers > 1 and not trial.has_radio)
    require(not any(key.startswith("mix") for key in trial.keys))  # its cars would change places
    last = trial.followers
    gone = f"vehicle.{last}", f"vehicle.{last - 1}.trigger", f"vehicle.{last - 1}.link"
    keys = {key: it for key, it in trial.keys.items() if not schema.within(key, *gone)}
    shorter = trial.certificate(keys | {"platoon.followers": last - 1})
    expect(shorter.status != "unstable", "a part of it is unstable", shorter.reason)


@relation(0.25)
def repeated_log_has_the_same_boundary(trial):
    """A delay log moves no boundary by starting elsewhere, or by being written out many times."""
    require(_covered(trial) and not trial.has_radio)
    rng = trial.random("log")
    delays = recordings.made_up_delays(rng)
    copies, replay = rng.choice([1, 2, 3000 // len(delays)]), rng.random() < 0.7
    certificates = []
    for log in delays, np.tile(np.roll(delays, 1 - len(delays) // 2), copies):
        path = trial.new_folder().with_suffix(".csv")
        path.write_text("delay (s)\n" + "".join(f"{it:.5f}\n" for it in log).replace("nan", "-1"))
        law = {"law": "measured", "file": str(path), "replay": replay, "trust": True}
        keys = without(trial.keys, "link.delay", "link.timeout")
        certificates.append(trial.certificate(keys | schema.dotted(law, "link.delay.")))
    change = f"{copies} shifted copies of the log {delays.tolist()!s:.300}, replay = {replay}"
    _expect_same_boundary(*certificates, change)


def _excesses(trial, keys, runs):
    """By run and follower, how far the squared gain of χ is above 1."""
    gains = [float(row["gain"] or "nan") for row in rows_of(trial.study(keys, runs))]
    return np.array(gains).reshape(runs, -1) ** 2 - 1


@relation(0.6)
def certified_design_does_not_grow(trial):
    """At the least certified headway, the sine that is nearest to growing does not grow in χ."""
    certificate = _in_chi(trial)
    require(certificate.min_headway and certificate.min_headway < 10)
    require(not trial.has_radio)  # another drive has another law
    frequency = min(max(certificate.exact.frequency if certificate.exact else 0.08, 0.02), 2)
    sine = {"frequency": frequency, "amplitude": 0.3, "start": 0.0, "cycles": 8.0}
    change = {f"leader.sine.{key}": value for key, value in sine.items()}
    change |= {"duration": float(math.ceil(8 / frequency)), "log.interval": 1.0}
    change["platoon.headway"] = math.ceil(certificate.min_headway * 1000) / 1000
    keys = without(trial.keys, "leader", "platoon.headway", "clock") | change
    if not (trial.run(keys).gains > 1 + 1e-6).any():
        return
    excesses = _excesses(trial, keys, 48)
    mean, error = excesses.mean(axis=0), excesses.std(axis=0, ddof=1) / math.sqrt(len(excesses))
    said = f"the mean squared gains are 1 + {mean} ± {error}, with {change}"
    expect(not (mean > STANDARD_ERRORS * error + 1e-5).any(), "χ grows", said)


@relation(0.6)
def no_pair_passes_its_peak_gain(trial):
    """Behind a small sine, a car that hears no packets stays within its pair's certified gain."""
    certificate = _covered(trial)
    require(all(pair.peak_gain for pair in certificate.links))
    pairs = [it for it in certificate.links if it.signal == "acceleration" and it.scope != "sines"]
    require(pairs)
    frequency = min(max(pairs[0].frequency or 0.05, 0.02), 1)
    sine = {"frequency": frequency, "amplitude": 0.01 * frequency, "start": 0.0, "cycles": 4.0}
    change = {f"leader.sine.{key}": value for key, value in sine.items()}
    change |= {"duration": float(math.ceil(4 / frequency)), "log.interval": 1.0}
    change["leader.speed"] = certificate.speed or 20.0
    found = trial.run(without(trial.keys, "leader", "clock") | change).summary["rest"]["pairs"]
    for pair in pairs:
        # An unstable pair's figure is that of a sine, which the ripple ahead of it may add to.
        allowed = pair.peak_gain * (1.002 if pair.status == "certified" else 1.05)
        gain = max(found[i - 1]["acceleration_gain"] or 0 for i in pair.followers)
        expect(gain <= allowed, "a pair passes its peak gain", f"{gain} for {pair}, with {change}")


@relation(0.15)
def witness_grows(trial):
    """The study of an unstable design's witness has a mean squared gain above 1."""
    require(_covered(trial).status == "unstable")
    certificate = platoon.certify(trial.file(), witness=trial.new_folder())
    expect(path := certificate.witness, "there is no witness")
    require(certificate.signal == "chi" or not certificate.witness_caveat)
    witness = platoon.load_scenario(path)
    require(witness.study.runs * witness.duration / witness.tick < MOST_TICKS)
    try:
        case = trial.study_saved(path).summary["cases"][0]
    except platoon.InputError as refusal:
        expect(False, "the witness is refused", str(refusal))
    name = "" if certificate.signal == "chi" else certificate.signal.replace(" ", "_") + "_"
    gain = max(pair.get(f"mean_squared_{name}gain") or 0 for pair in case["pairs"])
    said = f"the mean squared gain is {gain}, and the study is {case['growth']}"
    expect(case["growth"] == "unstable" or (gain or 0) > 1, "it does not grow", said)
