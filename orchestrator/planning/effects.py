"""Finds the scenario keys that are idle: they have no effect, or another key overrides them.

Each `_idle_in_` function yields such keys, with the reason. The user gets a note only on an idle
key that they chose, which is one that is off its default or that a study varies. So a saved
scenario, which has every default written out, gives the same notes as the file that it came from.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from orchestrator.planning.drive import start_speed
from orchestrator.planning.judging import constant_spacing_groups
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.draws import is_distribution
from orchestrator.scenario.leader import LEADER_INPUT_KEYS
from orchestrator.scenario.link import Radio
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import FOLLOWERS_ONLY
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.topology import edges, falls_back, senders
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle, other_vehicles, vehicle_keys

IdleReasons = dict[str, str]
"""Why a key has no effect, by its dotted name. A table's name stands for all its keys."""

_FOLLOWER_KEYS = ("controller", "kp", "kd", "standstill_gap", "fallback_after", *FOLLOWERS_ONLY)
_ONLY_LINK_IS_IDEAL = 'the only link is ideal. To send packets on it, set link.first = "delayed"'
_OVERRIDDEN = "[vehicle.N] or [mix] overrides it"
_MOST_NAMED = 6


def idle_keys(scenario: Scenario, trace: Trace | None = None) -> IdleReasons:
    """Every idle key with its reason. Reasons that depend on the recorded drive need `trace`."""
    idle, sending = dict(_idle_in_leader(scenario, trace)), senders(scenario).keys()
    vehicles = _key_use_by_vehicle(scenario, sending)
    is_one_ideal_link = len(vehicles) == 2 and vehicle_keys(scenario, 0).sends_packets
    idle |= _idle_in_radio(scenario)
    for number, changes in scenario.vehicle.items():
        reasons = ((key, idle_reason(key, vehicles[int(number)].idle)) for key in _flatten(changes))
        idle |= {f"vehicle.{number}.{key}": reason for key, reason in reasons if reason}
    others = [vehicles[number] for number in other_vehicles(scenario)]
    for key in _flatten(scenario.mix.others) if scenario.mix and others else ():
        if all(idle_reason(key, vehicle.idle) for vehicle in others):
            idle[f"mix.others.{key}"] = str(idle_reason(key, others[0].idle))
    for key in _flatten(tables_of(scenario)):
        table, _, name = key.partition(".")
        if key == "link.first":
            reason = _idle_for_all(key, vehicles[:1])
        elif table in ("trigger", "link") and sending:
            reason = _idle_for_all(key, (vehicles[number] for number in sending))
        elif table in ("trigger", "link"):
            reason = _ONLY_LINK_IS_IDEAL if is_one_ideal_link else "no car sends packets"
        elif table == "platoon" and name != "followers":
            is_of_followers = name.partition(".")[0] in _FOLLOWER_KEYS
            reason = _idle_for_all(name, vehicles[1:] if is_of_followers else vehicles)
        else:
            reason = None
        if reason:
            idle[key] = reason
    return idle


def leader_only_keys(scenario: Scenario) -> IdleReasons:
    """The keys of [platoon] that are overridden for every follower that would use them."""
    if not (scenario.vehicle or scenario.mix):
        return {}
    followers = _key_use_by_vehicle(scenario, senders(scenario).keys())[1:]
    names = (name for name in _flatten(tables_of(scenario.platoon)) if name != "followers")
    reasons = {f"platoon.{name}": _idle_for_all(name, followers) for name in names}
    return {key: why for key, why in reasons.items() if why and _OVERRIDDEN in why}


def notes_on_leader_only(keys: list[str], where: str = "") -> list[str]:
    """A note that these keys affect only the leader. `where` names a study's cases, if needed."""
    verb, them = ("reaches", "it") if len(keys) == 1 else ("reach", "them")
    why = f"[vehicle.N] or [mix] overrides {them} for every follower that would use {them}"
    return [f"{_listed(keys)} {verb} only the leader{where}: {why}."] if keys else []


def notes_on_headway(scenario: Scenario) -> list[str]:
    """A note if platoon.headway sets no follower's gap, but still shapes the leader's motion."""
    leader, followers = scenario.leader, every_vehicle(scenario)[1:]
    is_recorded = (leader.trace is not None or leader.drives) and not leader.commanded
    if is_recorded or "headway" in scenario.vehicle.get("0", {}):
        return []
    if any(keys.fallback_after or keys.is_user_code for keys in followers):
        return []
    if sum(map(len, constant_spacing_groups(scenario))) < len(followers):
        return []
    return [
        "platoon.headway sets no gap, since every follower keeps a constant spacing. It still "
        "changes the results, as it is also the lag with which the leader follows its demand. To "
        "keep the leader the same, set vehicle.0.headway."
    ]


def non_default_keys(scenario: Scenario) -> list[str]:
    """The keys that are off their defaults, and all those of [vehicle.N]."""
    defaults = _defaults()
    flat = _flatten(tables_of(scenario))
    return [key for key, value in flat.items() if value != defaults.get(key)]


def idle_reason(key: str, idle: IdleReasons) -> str | None:
    """Why this key, or a table that holds it, has no effect. None if it may have one."""
    parts = key.split(".")
    names = (".".join(parts[:length]) for length in range(1, len(parts) + 1))
    return next((idle[name] for name in names if name in idle), None)


def notes_on_idle_keys(reasons: IdleReasons, where: str = "") -> list[str]:
    """One note for each reason, with the keys that it holds for."""
    keys_by_reason = defaultdict(list)
    for key, reason in reasons.items():
        keys_by_reason[reason].append(key)
    return [
        f"{_listed(keys)} {'has' if len(keys) == 1 else 'have'} no effect{where}: {reason}."
        for reason, keys in keys_by_reason.items()
    ]


def notes_on_settings(
    scenario: Scenario, trace: Trace | None = None, also_idle: IdleReasons | None = None
) -> list[str]:
    """Notes on the chosen keys that are idle, or that affect no follower.

    `also_idle` has further keys, which the calling command ignores.
    """
    idle = idle_keys(scenario, trace) | (also_idle or {})
    reasons = {key: idle_reason(key, idle) for key in non_default_keys(scenario)}
    leader_only = leader_only_keys(scenario)
    return [
        *notes_on_idle_keys({key: reason for key, reason in reasons.items() if reason}),
        *notes_on_leader_only(
            [key for key, reason in reasons.items() if key in leader_only and not reason]
        ),
        *(notes_on_headway(scenario) if "platoon.headway" in reasons.keys() - leader_only else ()),
    ]


def _idle_in_leader(scenario: Scenario, trace: Trace | None) -> Iterator[tuple[str, str]]:
    leader = scenario.leader
    if leader.trace is None and not leader.drives:
        for key in type(leader).model_fields.keys() - {"speed", *LEADER_INPUT_KEYS}:
            yield f"leader.{key}", "the leader follows no trace (leader.trace)"
    elif trace and trace.signal == "speed":
        yield "leader.held", "the trace holds speed, and not acceleration"
        # A saved scenario has the trace's own first speed written here.
        if leader.speed != (first := start_speed(leader, trace)):
            yield "leader.speed", f"the trace starts at {first:.4g} m/s"
    elif leader.commanded:
        yield "leader.smoothing", "a commanded acceleration is followed as it is"


def _idle_in_radio(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if not (radio := scenario.link.radio):
        return
    if not radio.density:
        yield "link.radio.rate", "there are no other cars (link.radio.density)"
    sending = senders(scenario).values()
    triggers = (keys.trigger for keys in sending if keys.trigger.kind != "periodic")
    if not any(trigger.fixed_intervals or trigger.miet < trigger.mati for trigger in triggers):
        yield "link.radio.platoon_rate", "the triggers' timers fix their rate"


def _idle_in_controller(number: int, vehicles: list[VehicleKeys]) -> Iterator[tuple[str, str]]:
    """A vehicle's idle control keys, named as in [vehicle.N], each with its reason."""
    keys = vehicles[number]
    if number == 0:
        yield from ((key, "the leader follows no car") for key in _FOLLOWER_KEYS)
        return
    unused = ["kp", "kd"] if keys.is_sampled else []
    if not keys.commands_u:  # such a law gives the car's acceleration itself
        unused += ["actuator_lag", "damping"]
    if not (keys.is_sampled or keys.is_noisy):
        unused.append("control.period")
    if keys.hears == "nobody" or keys.is_user_code:
        unused.append("fallback_after")
    elif number == 1 and vehicles[0].link.first == "ideal":
        yield "fallback_after", "data on an ideal link is never old"
    elif falls_back(vehicles, number):
        yield "fallback_after", "the car ahead sends no packets"
    yield from ((key, f'the controller "{keys.controller}" does not use it') for key in unused)


def _idle_in_transmitter(
    keys: VehicleKeys, sends: bool, receivers: list[VehicleKeys]
) -> Iterator[tuple[str, str]]:
    """A vehicle's idle keys of [trigger] and [link], given the cars that receive its packets."""
    if receivers and all(receiver.hears == "nobody" for receiver in receivers):
        follower = f'a follower under "{receivers[0].controller}"'
        reason = f"{follower} ignores packets, so only the figures of the packets change"
        yield from (("trigger", reason), ("link", reason))
    if not sends:
        return
    for key in type(keys.trigger).model_fields.keys() - keys.trigger.keys_read:
        yield f"trigger.{key}", f'a trigger of kind "{keys.trigger.kind}" does not use it'
    if keys.link.mode == "broadcast":
        yield "link.timeout", "a broadcasting sender waits for no acknowledgement"


class _KeyUse(NamedTuple):
    """The keys that are idle for one vehicle, and those that it overrides."""

    idle: IdleReasons
    values: dict[str, Any] | None
    """The values of its keys, or None if it overrides none."""
    overrides: Collection[str]


def _key_use_by_vehicle(scenario: Scenario, sending: Collection[int]) -> list[_KeyUse]:
    """The idle and the overridden keys of each vehicle. `sending` has the senders' numbers."""
    vehicles, mix = every_vehicle(scenario), scenario.mix
    others = other_vehicles(scenario)
    overheard = [edge for edge in edges(scenario) if edge.overheard]
    uses = []
    for number, keys in enumerate(vehicles):
        listeners = [vehicles[edge.receiver] for edge in overheard if edge.sender == number]
        receivers = vehicles[number + 1 : number + 2] + listeners
        rules = (
            *_idle_in_controller(number, vehicles),
            *_idle_in_transmitter(keys, number in sending, receivers),
        )
        overrides = _flatten(mix.others) if mix and number in others else {}
        overrides |= _flatten(scenario.vehicle.get(str(number), {}))
        values = _flatten(tables_of(keys)) if overrides else None
        uses.append(_KeyUse(dict(rules), values, overrides))
    return uses


def _idle_for_all(name: str, readers: Iterable[_KeyUse]) -> str | None:
    """Why a shared key is idle for all the vehicles that would read it. None if one uses it."""
    reasons: dict[str, None] = {}
    for vehicle in readers:
        # A change of law or of kind drops the old one's keys.
        if name in vehicle.overrides or (vehicle.values and name not in vehicle.values):
            reasons[_OVERRIDDEN] = None
        elif reason := idle_reason(name, vehicle.idle):
            reasons[reason] = None
        else:
            return None
    if reasons.keys() == {_OVERRIDDEN} or len(reasons) > 1:
        return f"for each vehicle that would use it, {', or '.join(reasons)}"
    return next(iter(reasons))


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values in nested tables, by dotted key."""
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        if f".{prefix}{name}".endswith((".leader.pinned", ".pinned_drives", ".delay.pinned")):
            continue  # a pin, which the program wrote and the user did not
        is_table = isinstance(value, dict) and not is_distribution(value)
        flat |= _flatten(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return flat


@cache
def _defaults() -> dict[str, Any]:
    of_radio = _flatten(tables_of(Radio.model_validate({})), "link.radio.")
    return _flatten(tables_of(Scenario.model_validate({}))) | of_radio


def _listed(keys: list[str]) -> str:
    if len(keys) > _MOST_NAMED:
        keys = [*keys[: _MOST_NAMED - 1], f"{len(keys) - _MOST_NAMED + 1} more keys"]
    return " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
