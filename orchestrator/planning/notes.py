"""Notes on a plan's inputs and settings, which the user sees before the results."""

from collections.abc import Iterator

from network.delays import Measured
from orchestrator.planning.links import acknowledgement_timeout
from orchestrator.planning.plan import Plan
from orchestrator.planning.triggers import longest_interval
from orchestrator.scenario.leader import DEFAULT_STEPS
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_user_code, senders


def notes_on_plan(plan: Plan) -> list[str]:
    """The notes that apply both to a single run and to a case of a study."""
    return [
        *plan.notes,
        *_on_late_events(plan.scenario),
        *_on_busy_links(plan),
        *_on_mix(plan.scenario),
        *dict.fromkeys(_on_user_code(plan) if has_user_code(plan.scenario) else ()),
    ]


def _on_user_code(plan: Plan) -> Iterator[str]:
    from nodes.user.fmu.code import FmuCode, FmuController
    from orchestrator.planning.params import notes_on_params

    yield from notes_on_params(plan.scenario)
    for node in plan.nodes:
        for code in (node.code, node.radio and node.radio.trigger.code):
            if isinstance(code, FmuCode | FmuController):
                yield from code.model.notes


def _on_mix(scenario: Scenario) -> Iterator[str]:
    """A note if both kinds of car in a mixed platoon run the same controller."""
    if scenario.mix and "controller" not in scenario.mix.others:
        yield f'mix.others names no controller, so they run "{scenario.platoon.controller}" too.'


def _on_late_events(scenario: Scenario) -> Iterator[str]:
    """Notes on steps, sines and outages that begin after the run's end."""
    end, leader = scenario.duration or 0, scenario.leader
    shift = scenario.script.shift if scenario.script else 0.0
    starts = {"leader.sine": [shift + leader.sine.start] if leader.sine else []}
    if leader.steps != DEFAULT_STEPS:
        starts["leader.steps"] = [shift + time for time, _ in leader.steps or ()]
    starts["link.outages"] = [start for start, _ in scenario.link.outages]
    for number, changes in scenario.vehicle.items():
        outages = changes.get("link", {}).get("outages") or ()
        starts[f"vehicle.{number}.link.outages"] = [start for start, _ in outages]
    for key, times in starts.items():
        if late := [time for time in times if time >= end]:
            yield (
                f"{key} has no effect from t = {min(late):g} s on, since the run ends at "
                f"duration = {end:g} s."
            )


def _on_busy_links(plan: Plan) -> Iterator[str]:
    """A note if a sender may wait longer than its MATI for an acknowledgement."""
    waits = []
    for keys in senders(plan.scenario).values():
        if (link := keys.link).mode == "broadcast":
            continue
        law = plan.laws[link.delay]
        loses = link.loss or link.burst or link.outages or (isinstance(law, Measured) and law.lost)
        busy = acknowledgement_timeout(link, law) if loses else law.longest
        mati = longest_interval(keys.trigger, plan.scenario.tick)
        if busy > mati:
            waits.append((busy, mati))
    if waits:
        busy, mati = max(waits)
        yield (
            f"A busy link sets the interval, and not the MATI of {mati:g} s, whenever a packet "
            f"takes longer than that: the sender waits for each, for up to {busy:.4g} s. With "
            'link.mode = "broadcast" it does not wait.'
        )
