"""Finds the settings that have no effect, or that another setting overrides.

A rule names keys that are idle in a scenario, and says why. An idle key is worth a note only if
the user chose it: it is off its default, or a study varies it. So a saved scenario, which has
every default written out, gives the same notes as the short file that it came from.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.leader import DEFAULT_STEPS, INPUTS
from orchestrator.scenario.model import Scenario, VehicleKeys, every_vehicle, senders, tables_of

Reasons = dict[str, str]
"""Why a key has no effect, by its dotted name. A table's name stands for all its keys."""

_OF_A_FOLLOWER = ("controller", "kp", "kd", "standstill_gap", "fallback_after")
_MOST_NAMED = 6


def idle_keys(scenario: Scenario, trace: Trace | None = None) -> Reasons:
    """Every idle key, chosen or not. Without `trace`, nothing is said that depends on it."""
    idle = dict(_of_leader(scenario, trace))
    vehicles, sending = every_vehicle(scenario), senders(scenario)
    own = [dict(_of_vehicle(number, vehicles, sending)) for number in range(len(vehicles))]
    for name, changes in scenario.vehicle.items():
        reasons = ((key, reason_for(key, own[int(name)])) for key in _leaves(changes))
        idle |= {f"vehicle.{name}.{key}": reason for key, reason in reasons if reason}
    for key in _leaves(tables_of(scenario)):
        table = key.partition(".")[0]
        if key == "link.first":
            readers: Collection[int] = [0]
        elif table in ("trigger", "link"):
            readers = sending.keys()
        elif table == "platoon" and key != "platoon.followers":
            readers = range(key.removeprefix("platoon.") in _OF_A_FOLLOWER, len(vehicles))
        else:
            continue
        if reason := _idle_for_all(key, readers, scenario, own):
            idle[key] = reason
    return idle


def chosen_keys(scenario: Scenario) -> list[str]:
    """The keys that are off their defaults, and all those of [vehicle.N]."""
    defaults = _defaults()
    leaves = _leaves(tables_of(scenario))
    return [key for key, value in leaves.items() if value != defaults.get(key)]


def reason_for(key: str, idle: Reasons) -> str | None:
    """Why this key, or a table that holds it, has no effect. None if it may have one."""
    parts = key.split(".")
    names = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    return next((idle[name] for name in names if name in idle), None)


def in_words(reasons: Reasons, where: str = "") -> list[str]:
    """One note for each reason, with the keys that it holds for."""
    keys_by_reason = defaultdict(list)
    for key, reason in reasons.items():
        keys_by_reason[reason].append(key)
    return [
        f"{_listed(keys)} {'has' if len(keys) == 1 else 'have'} no effect{where}: {reason}."
        for reason, keys in keys_by_reason.items()
    ]


def notes_on_settings(
    scenario: Scenario, trace: Trace | None = None, also_idle: Reasons | None = None
) -> list[str]:
    """Notes on the chosen keys that are idle. `also_idle` are those that the command ignores."""
    idle = idle_keys(scenario, trace) | (also_idle or {})
    reasons = {key: reason_for(key, idle) for key in chosen_keys(scenario)}
    return in_words({key: reason for key, reason in reasons.items() if reason})


def notes_on_late_events(scenario: Scenario) -> Iterator[str]:
    """Steps, bursts and outages that the run does not reach. `duration` must be filled in."""
    end, leader = scenario.duration or 0, scenario.leader
    starts = {"leader.sine": [leader.sine.start] if leader.sine else []}
    if leader.steps != DEFAULT_STEPS:
        starts["leader.steps"] = [time for time, _ in leader.steps or ()]
    for key, outages in _leaves(tables_of(scenario)).items():
        if f".{key}".endswith(".link.outages"):
            starts[key] = [start for start, _ in outages]
    for key, times in starts.items():
        if late := [time for time in times if time >= end]:
            yield (
                f"{key} has no effect from t = {min(late):g} s on, since the run ends at "
                f"duration = {end:g} s."
            )


def _of_leader(scenario: Scenario, trace: Trace | None) -> Iterator[tuple[str, str]]:
    leader = scenario.leader
    if leader.trace is None:
        for key in type(leader).model_fields.keys() - {"speed", *INPUTS}:
            yield f"leader.{key}", "the leader follows no trace (leader.trace)"
    elif trace and trace.signal == "speed":
        yield "leader.held", "the trace holds speed, and not acceleration"
        # A saved scenario has the trace's own first speed written here.
        if leader.speed != (first := max(0.0, float(trace.values[0]))):
            yield "leader.speed", f"the trace starts at {first:.4g} m/s"
    elif leader.commanded:
        yield "leader.smoothing", "a commanded acceleration is followed as it is"


def _of_vehicle(
    number: int, vehicles: list[VehicleKeys], sending: Mapping[int, VehicleKeys]
) -> Iterator[tuple[str, str]]:
    """The keys are named as in [vehicle.N]."""
    keys = vehicles[number]
    if number == 0:
        yield from ((key, "the leader follows no car") for key in _OF_A_FOLLOWER)
    elif keys.controller == "acc":
        yield "fallback_after", "an ACC follower uses no packets anyway"
    elif number - 1 not in sending:
        yield "fallback_after", "data on an ideal link is never old"
    if number + 1 < len(vehicles) and vehicles[number + 1].controller == "acc":
        reason = "an ACC follower ignores packets, so only the figures of the packets change"
        yield from (("trigger", reason), ("link", reason))
    if number not in sending:
        return
    for key in type(keys.trigger).model_fields.keys() - keys.trigger.keys_read:
        yield f"trigger.{key}", f'a trigger of kind "{keys.trigger.kind}" does not use it'
    if keys.link.mode == "broadcast":
        yield "link.timeout", "a broadcasting sender waits for no acknowledgement"


def _idle_for_all(
    key: str, readers: Collection[int], scenario: Scenario, own: list[Reasons]
) -> str | None:
    """Why a shared key is idle for each of the vehicles that would read it, if it is."""
    if not readers:
        return 'the only link is ideal. To send packets on it, set link.first = "delayed"'
    name, reasons = key.removeprefix("platoon."), {}
    for number in readers:
        if _overrides(scenario.vehicle.get(str(number), {}), name, scenario):
            reasons["[vehicle.N] overrides it wherever it would apply"] = True
        elif reason := reason_for(name, own[number]):
            reasons[reason] = True
        else:
            return None
    return ", or ".join(reasons)


def _overrides(table: Mapping[str, Any], name: str, scenario: Scenario) -> bool:
    leaves = _leaves(table)
    own_law = leaves.get("link.delay.law", scenario.link.delay.law)
    return name in leaves or (name.startswith("link.delay.") and own_law != scenario.link.delay.law)


def _leaves(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for name, value in tables.items():
        is_table = isinstance(value, dict)
        leaves |= _leaves(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return leaves


@cache
def _defaults() -> dict[str, Any]:
    return _leaves(tables_of(Scenario.model_validate({})))


def _listed(keys: list[str]) -> str:
    if len(keys) > _MOST_NAMED:
        keys = [*keys[: _MOST_NAMED - 1], f"{len(keys) - _MOST_NAMED + 1} more keys"]
    return " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
