"""The order of the checks, and what they add up to."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from network.units import SECOND, Records
from orchestrator.certificate.verdict import Certifier
from orchestrator.checking import trials
from orchestrator.checking.bench import Bench, StopChecking
from orchestrator.checking.conduct import Conduct
from orchestrator.checking.probes import first_disagreement
from orchestrator.checking.replay import inputs_at, replay
from orchestrator.checking.results import TriggerReport
from orchestrator.checking.timers import timing
from orchestrator.errors import InputError, RunError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress, part_of, unwatched
from orchestrator.runs.result import Run, load_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, is_sender, own_keys, senders
from orchestrator.storage import folders


@dataclass(frozen=True)
class CheckOptions:
    compare: bool = False
    replay: Path | None = None
    vehicle: int | None = None
    budget: float | None = None
    out: Path | None = None

    def __post_init__(self) -> None:
        if self.budget is not None and not self.budget > 0:
            raise InputError("--budget must be a time in seconds, above 0.")
        if (self.replay is None) != (self.vehicle is None):
            raise InputError("--replay and --vehicle go together. Give both.")
        if self.out and self.out.exists() and any(self.out.iterdir()):
            raise InputError(f"{self.out} is not empty. Choose another folder with --out.")


def check(scenario: Scenario, options: CheckOptions, progress: Progress) -> TriggerReport:
    """This forks. Its children touch neither the logs nor Arrow, whose threads they lack."""
    plan = make_plan(scenario)
    if not senders(scenario):
        raise InputError("platoon.followers: no vehicle sends packets. Use 2 or more.")
    out = cache(lambda: options.out or folders.fresh_folder("checks", "failed"))
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        bench = Bench(Path(scratch), out)
        with suppress(StopChecking):
            if options.replay and options.vehicle is not None:
                _check_replay(bench, scenario, load_run(options.replay), options.vehicle)
            else:
                _check_all(bench, plan, options, progress)
    return bench.report


def _subjects(scenario: Scenario) -> list[int]:
    """One vehicle for each distinct trigger: those with user code, if any have."""
    first: dict[str, int] = {}
    for vehicle, keys in senders(scenario).items():
        first.setdefault(keys.trigger.model_dump_json(), vehicle)
    own = [v for v in first.values() if own_keys(scenario, v).trigger.is_user_code]
    return own or list(first.values())


def _check_all(bench: Bench, plan: Plan, options: CheckOptions, progress: Progress) -> None:
    subjects = _subjects(plan.scenario)
    todo, conducts = {"your scenario": trials.own_trial(plan.scenario)}, {}
    for vehicle in subjects:
        prefix = f"trigger {vehicle}, " if len(subjects) > 1 else ""
        own = trials.trials(plan.scenario, vehicle)
        todo |= {prefix + name: trial for name, trial in own.items()}
        if own["noise"].trigger.is_user_code:
            conducts[prefix + "noise"] = Conduct(bench, prefix, own["noise"], options.budget)
    if not conducts:
        bench.report.notes.append(
            "This scenario names no trigger code, so only a built-in trigger was checked. "
            "`platoon template python` writes a scenario that does."
        )
    for conduct in conducts.values():
        conduct.glimpse()

    total, done = sum(trial.duration or 0 for trial in todo.values()), 0.0
    for name, trial in todo.items():
        share = (trial.duration or 0) / total
        tried, run = bench.run(name, trial, part_of(progress, done, share))
        done += share
        _check_timers(bench, name, tried, run.packets, keen=name.endswith("noise"))
        if name == "your scenario":
            _compare_with_static(bench, run, options.compare)
        if name in conducts:
            conducts[name].check()
    bench.report.certificate = _certificate(bench.report, plan)


def _check_timers(
    bench: Bench,
    name: str,
    plan: Plan,
    packets: Records,
    keen: bool = False,
    only: int | None = None,
) -> None:
    nodes = [node for node in plan.nodes if node.radio and only in (None, node.vehicle)]
    timings = [timing(node, packets) for node in nodes]
    shortest, longest = min(t.shortest for t in timings), max(t.longest for t in timings)
    closest = f"the shortest interval is {shortest:g} s" if shortest <= longest else "no packets"
    for timer, breaches, fine in (
        ("MIET", [t.miet_breach for t in timings], closest),
        ("MATI", [t.mati_breach for t in timings], f"the longest interval is {longest:g} s"),
    ):
        if first := min(filter(None, breaches), default=None):
            bench.fails(f"{name}: {timer}", first[1], first[0], name, plan.scenario)
        else:
            bench.passes(f"{name}: {timer}", fine)
    rule = nodes[0].radio and nodes[0].radio.trigger
    if keen and rule and rule.code and shortest == (rule.miet + rule.tick) / SECOND < longest:
        bench.report.notes.append(
            f"The code sends as soon as {shortest:g} s after a packet, but never one tick sooner, "
            "which the MIET allows. That is safe, but it may be a > where >= was meant."
        )


def _compare_with_static(bench: Bench, run: Run, find_difference: bool) -> None:
    def figures(run: Run) -> dict[str, Any]:
        gains = [vehicle.gain for vehicle in run.vehicles if vehicle.gain is not None]
        rates = [run.vehicles[sender].packet_rate for sender in senders(run.scenario)]
        return {"packet_rate": sum(rates) / len(rates), "largest_gain": max(gains, default=None)}

    plan, static = bench.run("static rule", trials.built_in(run.scenario), unwatched)
    bench.report.comparison = {"trigger": figures(run), "static": figures(static)}
    if find_difference:
        _note_difference(bench, plan, run.packets, static.packets, "the built-in static rule")


def _note_difference(bench: Bench, plan: Plan, ours: Records, log: Records, other: str) -> None:
    if found := first_disagreement(ours, log):
        found["inputs"] = inputs = inputs_at(plan, log, found["vehicle"], found["time"])
        who = f"the trigger sends and {other} does not"
        who = who if found["sends"] else f"{other} sends and the trigger does not"
        shown = ", ".join(f"{name} = {value}" for name, value in inputs.items())
        note = f"First difference: in vehicle {found['vehicle']}, {who}, given {shown}."
    else:
        note = f"The trigger sends at exactly the ticks at which {other} does."
    bench.report.first_difference = found
    bench.report.notes.append(note)


def _check_replay(bench: Bench, scenario: Scenario, saved: Run, vehicle: int) -> None:
    if vehicle < 0 or not is_sender(saved.scenario, vehicle) or len(saved.time) < 2:
        raise InputError(f"--vehicle: vehicle {vehicle} sent nothing in {saved.folder}.")
    subjects = _subjects(scenario)
    trigger = trials.unguarded(scenario, vehicle if vehicle in subjects else subjects[0])
    logged = {} if saved.complete else {"duration": saved.time[-1]}
    passive = load_scenario(trials.built_in(saved.scenario), logged)
    plan = make_plan(trials.with_trigger(passive, vehicle, trigger))
    # Outside a replay, the cars ahead need their own triggers to give the same inputs.
    plan = replace(plan, scenario=trials.with_trigger(saved.scenario, vehicle, trigger))
    try:
        packets = replay(plan, saved.packets, vehicle)
    except RunError as error:
        raise bench.fault("replay", plan.scenario, str(error)) from None
    _check_timers(bench, "replay", plan, packets, only=vehicle)
    ahead = saved.packets[saved.packets["sender"] < vehicle]
    log = saved.packets[saved.packets["sender"] <= vehicle]
    _note_difference(bench, plan, np.concatenate([ahead, packets]), log, "the saved run")


def _certificate(report: TriggerReport, plan: Plan) -> dict[str, Any]:
    if any(check.name.endswith("MATI") and not check.passed for check in report.checks):
        reason = "Not covered: the code misses its MATI, on which the certificate rests."
        return {"certified": False, "covered": False, "reason": reason}
    return Certifier(trials.everywhere(plan.scenario, "guard", True), plan.laws).in_brief()
