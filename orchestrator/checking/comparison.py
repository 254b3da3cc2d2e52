"""Runs the code back to back with the static rule, or with the user's own reference."""

from functools import partial
from math import isclose
from typing import Any

import numpy as np

from network.units import SECOND
from nodes.triggers.rules import RULES
from orchestrator.checking import trials
from orchestrator.checking.bench import Bench, Fault, Finding
from orchestrator.checking.observing import Observation, samples
from orchestrator.checking.reference import as_code, reference_keys
from orchestrator.checking.shadow import Difference, shadow
from orchestrator.checking.trials import Trial
from orchestrator.errors import RunError
from orchestrator.growth import finite, ratios_to_car_ahead
from orchestrator.planning.triggers import DESIGNS
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables

STATIC = "the built-in static rule"
SAME_VALUE = 1e-6
"""Relative, or in m/s²: well above the rounding of a float32."""
LONGEST_SHADOW = 140.0
"""With a tolerance every tick passes through Python, so a trial is followed only this far."""

_INPUTS = ("time", "since_sent", "u", "last_sent", "chi", "position", "speed", "acceleration")


def counterpart(trial: Trial, reference: str, tick_by_tick: bool = False) -> Trial:
    """The trial with the reference in the code's place, cut to the length that suits it."""
    scenario, triggers = trial.scenario, {}
    for vehicle in trial.vehicles:
        keys: Tables = reference_keys(reference, trials.unguarded(scenario, vehicle))
        triggers[vehicle] = keys = as_code(keys) if tick_by_tick else keys
        if keys["kind"] == "device":  # which serves one vehicle
            break
    longest = trials.long_drive("c" if keys["kind"] in RULES else keys["kind"], scenario.tick)
    duration = min(scenario.duration or 0, longest, LONGEST_SHADOW if tick_by_tick else longest)
    scenario = load_scenario(trials.with_triggers(scenario, triggers), {"duration": duration})
    return Trial(trial.name, scenario, tuple(triggers))


def figures(trial: Trial, seen: Observation) -> dict[str, Any]:
    """The mean packet rate of the vehicles on trial, and the largest gain: χ's, if it has one."""
    packets = np.count_nonzero(np.isin(seen.packets["sender"], trial.vehicles))
    pairs = np.sqrt(ratios_to_car_ahead(seen.energies)).T
    gains = [finite(of_chi) or finite(of_acceleration) for of_chi, of_acceleration in pairs]
    rate = packets / len(trial.vehicles) / (trial.plan.duration / SECOND)
    return {"packet_rate": float(rate), "largest_gain": max(filter(None, gains), default=None)}


def compare(bench: Bench, all_trials: list[Trial]) -> None:
    """Against --reference each trial is a check. Against the static rule it is only a note.

    The first trial is the user's own scenario.
    """
    reference, tolerance = bench.options.reference, bench.options.tolerance
    other = "the reference" if reference else STATIC
    within = f"within {tolerance} tick{'s' * (tolerance > 1)} of" if tolerance else "at exactly"
    differing, cut = [], ""
    for trial in all_trials:
        found, compared = _difference(bench, trial, all_trials[0])
        if compared.plan.duration < trial.plan.duration:
            cut += f' Of "{trial.name}", the first {compared.scenario.duration:g} s were compared.'
        name = f"{trial.name}: reference"
        if found:
            differing.append(f'"{trial.name}"')
            words = describe_difference(bench, trial, bench.observe(trial), found, other)
            if reference:
                bench.fails(Finding(name, words, trial, found.time / SECOND))
            elif len(differing) == 1:
                bench.report.notes.append(f'First difference, in the trial "{trial.name}": {words}')
        elif reference:
            bench.passes(name, f"sends {within} its ticks, for {compared.scenario.duration:g} s")
    if not differing:
        bench.report.notes.append(
            f"The trigger sends {within} the ticks at which {other} does, in all "
            f"{len(all_trials)} trials whose clock starts at 0.{cut}"
        )
    elif not reference:
        bench.report.notes.append(f"It differs from {other} in {', '.join(differing)}.")


def first_difference(
    ours: Observation, theirs: Observation, vehicles: tuple[int, ...], until: int
) -> Difference | None:
    """The first tick before `until` at which two runs' packets are not the same."""
    found = []
    for vehicle in vehicles:
        one, other = ours.sends(vehicle), theirs.sends(vehicle)
        found += [Difference(time, vehicle, time in one) for time in one.keys() ^ other.keys()]
        found += [
            Difference(time, vehicle, True, (value, other[time]))
            for time, value in one.items()
            if time in other
            and not isclose(value, other[time], rel_tol=SAME_VALUE, abs_tol=SAME_VALUE)
        ]
    return min((it for it in found if it.time < until), default=None)


def describe_difference(
    bench: Bench, trial: Trial, seen: Observation, found: Difference, other: str
) -> str:
    """The difference with the code's inputs. The first one described goes into the report."""
    ticks = range(found.time, found.time + 1, round(trial.scenario.tick * SECOND))
    [sample] = bench.in_child(partial(samples, trial.plan, seen, found.vehicle, ticks), trial)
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
    elif tolerance := bench.options.tolerance:
        what += f" within {tolerance} tick{'s' * (tolerance > 1)}"
    shown = ", ".join(f"{name} = {value}" for name, value in inputs.items())
    return f"in vehicle {found.vehicle}, {what}, given {shown}."


def _difference(bench: Bench, trial: Trial, own: Trial) -> tuple[Difference | None, Trial]:
    reference, tolerance = bench.options.reference or "static", bench.options.tolerance
    seen, other = bench.observe(trial), counterpart(trial, reference)
    if trial is not own and other.scenario.vehicle["0"]["trigger"]["kind"] in DESIGNS:
        radio = counterpart(own, reference).plan.nodes[own.vehicles[0]].radio
        assert radio
        other = trials.keeping_design(other, radio.trigger)
    try:
        found = first_difference(seen, bench.observe(other), other.vehicles, other.plan.duration)
        if found and tolerance and not found.values:
            other = counterpart(trial, reference, tick_by_tick=True)
            jobs = (
                partial(shadow, other.plan, seen, vehicle, tolerance) for vehicle in other.vehicles
            )
            found = min(filter(None, (bench.in_child(job, other) for job in jobs)), default=None)
    except Fault as fault:
        raise RunError(f'the reference failed in the trial "{trial.name}": {fault}') from None
    return found, other
