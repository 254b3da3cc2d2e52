"""Runs a trigger back to back with a reference, and reports the first tick at which they differ.

The reference is --reference or, for --compare, the built-in static rule. A difference in a trial is
looked at again by tolerant_comparison.py if a tolerance is given.
"""

from functools import lru_cache, partial

import numpy as np

from network.units import SECOND
from nodes.triggers.rules import RULES
from orchestrator.checking import trials
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.observing import TrialResult, samples
from orchestrator.checking.reference import as_code, reference_keys
from orchestrator.checking.tolerant_comparison import (
    Difference,
    difference_beyond_tolerance,
    is_same_value,
)
from orchestrator.checking.trials import Trial
from orchestrator.checking.trigger_trials import with_same_design
from orchestrator.errors import RunError
from orchestrator.planning.triggers import DESIGNS
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables

STATIC = "the built-in static rule"
LONGEST_WITH_TOLERANCE = 140.0
"""The seconds of a trial that are compared with a tolerance, which takes a Python call a tick."""

_INPUTS = ("time", "since_sent", "u", "last_sent", "chi", "position", "speed", "acceleration")


@lru_cache(maxsize=64)  # so that the bench runs it once
def with_reference(trial: Trial, reference: str, tick_by_tick: bool = False) -> Trial:
    """The trial with the reference in the code's place, shortened if the reference is slow.

    With `tick_by_tick`, a built-in rule is replaced by the same rule as code that can be called.
    """
    scenario, triggers = trial.scenario, {}
    for vehicle in trial.vehicles:
        own = trials.unguarded_trigger(scenario, vehicle)
        keys: TomlTables = reference_keys(reference, own)
        triggers[vehicle] = keys = as_code(keys, own["kind"] == "c") if tick_by_tick else keys
        if keys["kind"] == "device":  # a device serves only one vehicle
            break
    longest = trials.long_drive("c" if keys["kind"] in RULES else keys["kind"], scenario.tick)
    duration = min(
        scenario.duration or 0, longest, LONGEST_WITH_TOLERANCE if tick_by_tick else longest
    )
    scenario = load_scenario(trials.with_triggers(scenario, triggers), {"duration": duration})
    return Trial(trial.name, scenario, tuple(triggers))


def compare(bench: Bench, all_trials: list[Trial]) -> None:
    """Compare the trials, of which the first is the user's own scenario.

    A difference from --reference is a failure, and one from the static rule is only a note.
    """
    reference, (ticks, rounding) = bench.options.reference, _tolerances_in_words(bench)
    other = "the reference" if reference else STATIC
    within = f"within {ticks} of" if ticks else "at" if rounding else "at exactly"
    differing, cut = [], ""
    for trial in all_trials:
        found, compared = _difference(bench, trial, all_trials[0])
        if compared.plan.duration < trial.plan.duration:
            cut += f' Of "{trial.name}", the first {compared.scenario.duration:g} s were compared.'
        name, length = f"{trial.name}: reference", compared.scenario.duration
        if found:
            differing.append(f'"{trial.name}"')
            words = describe_difference(bench, trial, bench.observe(trial), found, other)
            if reference:
                bench.add_failure(Finding(name, words, trial, found.time / SECOND))
            elif len(differing) == 1:
                bench.report.notes.append(f'First difference, in the trial "{trial.name}": {words}')
        elif reference:
            bench.add_pass(name, f"sends {within} its ticks{rounding}, for {length:g} s")
    if not reference:
        bench.add_pass("comparison: runs", f"the code ran to the end of {len(all_trials)} trials")
    if not differing:
        bench.report.notes.append(
            f"The trigger sends {within} the ticks at which {other} does{rounding}, in all "
            f"{len(all_trials)} trials whose clock starts at 0.{cut}"
        )
    elif not reference:
        bench.report.notes.append(f"It differs from {other} in {', '.join(differing)}.")


def find_difference(bench: Bench, trial: Trial, scenario_trial: Trial) -> Finding | None:
    """The trigger's first difference from --reference in a trial, if there is one."""
    if found := _difference(bench, trial, scenario_trial)[0]:
        words = describe_difference(bench, trial, bench.observe(trial), found, "the reference")
        return Finding(f"{trial.name}: reference", words, trial, found.time / SECOND)
    return None


def first_difference(
    ours: TrialResult, theirs: TrialResult, vehicles: tuple[int, ...], until: int
) -> Difference | None:
    """The first tick before `until` at which two runs' packets are not the same."""
    found = []
    for vehicle in vehicles:
        one, other = (it.packets[it.packets["sender"] == vehicle] for it in (ours, theirs))
        for time in np.setxor1d(one["sent"], other["sent"], assume_unique=True)[:1].tolist():
            found.append(Difference(time, vehicle, time in one["sent"]))
        # Up to that tick, the packets pair off in order.
        one, other = one[: len(other)], other[: len(one)]
        differs = (one["sent"] == other["sent"]) & ~is_same_value(one["value"], other["value"])
        for k in np.flatnonzero(differs)[:1]:
            values = float(one["value"][k]), float(other["value"][k])
            found.append(Difference(int(one["sent"][k]), vehicle, True, values))
    return min((it for it in found if it.time < until), default=None)


def describe_difference(
    bench: Bench, trial: Trial, result: TrialResult, found: Difference, other: str
) -> str:
    """The difference and the code's inputs in words. The first is also put in the report."""
    job = partial(samples, trial.plan, result, found.vehicle, found.time, found.time + 1)
    [sample] = bench.in_child(job, trial)
    inputs = {name: float(sample[name]) for name in _INPUTS} | {"busy": bool(sample["busy"])}
    bench.report.first_difference = bench.report.first_difference or {
        "time": found.time / SECOND,
        "vehicle": found.vehicle,
        "sends": found.code_sends,
        "inputs": inputs,
        "trial": trial.name,
    }
    sender, silent = ("the trigger", other) if found.code_sends else (other, "the trigger")
    what = f"{sender} sends and {silent} does not"
    if found.values:
        what = f"the trigger sends {found.values[0]:.9g} and {other} {found.values[1]:.9g}"
    else:
        ticks, rounding = _tolerances_in_words(bench)
        what += (f" within {ticks}" if ticks else "") + rounding
    shown = ", ".join(f"{name} = {value}" for name, value in inputs.items())
    return f"in vehicle {found.vehicle}, {what}, given {shown}."


def _tolerances_in_words(bench: Bench) -> tuple[str, str]:
    """The tolerances in time and in value as words, each "" if it was not given."""
    ticks, value = bench.options.tolerance, bench.options.value_tolerance
    return (
        f"{ticks} tick{'s' * (ticks > 1)}" if ticks else "",
        f", allowing {value:g} for rounding" if value else "",
    )


def _difference(
    bench: Bench, trial: Trial, scenario_trial: Trial
) -> tuple[Difference | None, Trial]:
    options, reference = bench.options, bench.options.reference or "static"
    result, other = bench.observe(trial), with_reference(trial, reference)
    if trial is not scenario_trial and other.scenario.vehicle["0"]["trigger"]["kind"] in DESIGNS:
        designed = with_reference(scenario_trial, reference).plan
        radio = designed.nodes[scenario_trial.vehicles[0]].radio
        assert radio
        other = with_same_design(other, radio.trigger)
    try:
        found = first_difference(result, bench.observe(other), other.vehicles, other.plan.duration)
        if found and (options.value_tolerance or (options.tolerance and not found.values)):
            other = with_reference(trial, reference, tick_by_tick=True)
            allowed = options.tolerance, options.value_tolerance or 0.0
            jobs = (
                partial(difference_beyond_tolerance, other.plan, result, n, *allowed)
                for n in other.vehicles
            )
            found = min(filter(None, (bench.in_child(job, other) for job in jobs)), default=None)
    except CodeFault as fault:
        raise RunError(f'the reference failed in the trial "{trial.name}": {fault}') from None
    return found, other
