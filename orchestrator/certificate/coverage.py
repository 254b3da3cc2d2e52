"""Finds what a scenario has that the theory leaves out, and that so makes it "not covered".

A key is covered only if it is named here or has its default value. So a key that is added to the
scenario's schema is not covered until it is entered here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from nodes.controllers import LAWS
from orchestrator.certificate.kinds import PairKind
from orchestrator.scenario.control import PAPER_CONTROLLERS, USER_CODE_CONTROLLERS
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle
from orchestrator.theory.pair import CarPair


def _keys(table: str, names: str) -> set[str]:
    return {f"{table}.{name}" for name in names.split()}


ANY_VALUE = {
    *("format_version", "seed", "run", "duration", "tick", "leader", "log", "clock", "study"),
    "require",
    "mix",  # its cars are checked key by key
    *_keys("platoon", "headway actuator_lag damping actuator_delay kp kd sensor_delay"),
    *_keys("platoon.control", "period params source include defines ports output hears spacing"),
    "platoon.control.signals",
    *_keys("platoon", "standstill_gap length sends_packets"),
    *_keys("trigger", "sigma rho deadband delta decay miet mati guard"),
    *_keys("trigger", "source params include defines ports port baud timeout signals uptime"),
    *_keys("link", "first timeout loss"),
    *_keys("link.burst", "rate length duration loss"),
    *_keys("link.radio", "density rate bytes power jitter capture dcc platoon_rate"),
    *_keys("link.delay", "max min value rate shape scale median sigma"),
    *_keys("link.delay", "file round_trip replay losses trust"),
    *_keys("link.delay", "column unit cutoff lost where sheet decimal encoding weight sent pinned"),
}
"""Keys, and whole tables, that the tests either take into account or do not depend on."""
SOME_VALUES = {
    "platoon.controller": {*PAPER_CONTROLLERS, *LAWS, *USER_CODE_CONTROLLERS},
    "trigger.kind": {
        "static",
        "periodic",
        "send-on-delta",
        "cam",
        "dynamic",
        "python",
        "c",
        "fmu",
        "device",
    },
    "link.mode": {"acknowledged", "broadcast", "ideal-reset"},
    "link.delay.law": {
        "uniform",
        "constant",
        "exponential",
        "gamma",
        "lognormal",
        "measured",
        "tabulated",
    },
}
"""Keys that are covered only at the listed values."""

LIMITS = _keys("platoon", "max_acceleration max_braking no_reversing")
"""These change nothing until a limit is reached."""

_BY_VEHICLE = {"platoon", "trigger", "link", "vehicle"}
_UNUSED_BY_LEADER = {"platoon.fallback_after"}
_IN_WORDS = {
    "platoon.max_acceleration": "actuator limits",
    "platoon.max_braking": "actuator limits",
    "platoon.no_reversing": "the rule of no reversing",
    "platoon.fallback_after": "the fallback to ACC",
    "trigger.chooses_value": "trigger code that chooses the value sent",
    "script": "packets whose fates are given",
    "platoon.gap_noise": "sensor noise",
    "platoon.speed_noise": "sensor noise",
    "platoon.initial_gap_error": "a start away from equilibrium",
    "platoon.initial_speed_error": "a start away from equilibrium",
    "link.outages": "outages",
}


class Exclusion(NamedTuple):
    """Something in a scenario that the theory leaves out, and the key that brings it in."""

    key: str
    what: str
    """The words that complete the sentence "The theory leaves out ..."."""


_DYNAMIC_UNACKNOWLEDGED = Exclusion(
    "link.mode", "the dynamic trigger without acknowledged packets, which cannot be run either"
)


def exclusions_of_senders(scenario: Scenario) -> list[Exclusion]:
    """The exclusion of a trigger that cannot run on its link, whichever cars it sends to."""
    dynamic = (keys for keys in senders(scenario).values() if keys.trigger.kind == "dynamic")
    return [_DYNAMIC_UNACKNOWLEDGED] * any(keys.link.mode != "acknowledged" for keys in dynamic)


def exclusion_of_kind(pair: CarPair, kind: PairKind) -> Exclusion:
    """The reason why no test covers this kind of pair."""
    channel = kind.channel
    assert channel
    if kind.is_dynamic and channel.mode != "acknowledged":
        return _DYNAMIC_UNACKNOWLEDGED
    if channel.is_replayed and channel.has_timed_bursts:
        return Exclusion(
            "link.delay.replay", "bursts of a length in seconds, on top of a log replayed in order"
        )
    if channel.adds_losses_to_replay:
        what = "losses on top of a log replayed in order, unless the link is a broadcast"
        return Exclusion("link.delay.replay", what)
    unless = "unless the link is a broadcast, or is acknowledged with packets at a fixed period"
    if pair.has_delays:
        return Exclusion("trigger.kind", f"an actuator or sensor delay, {unless}")
    if channel.is_replayed:
        return Exclusion("link.delay.replay", f"a log replayed in order, {unless}")
    return Exclusion("link.burst.duration", f"bursts of a length in seconds, {unless}")


def exclusion_at_gamma(vehicles: Sequence[VehicleKeys], kind: PairKind) -> Exclusion:
    """The reason why the γ tests do not cover this pair."""
    keys, what = vehicles[kind.followers[0]], "this link"
    if keys.is_sampled or keys.hears == "nobody":
        what = f'the controller "{keys.controller}"'
    elif not kind.is_judged_in_chi:
        what = "unlike cars"
    return Exclusion("gamma", f"{what} at a given γ, which only the γ tests take")


def exclusions_of(scenario: Scenario) -> list[Exclusion]:
    """Everything in the scenario that the theory leaves out, each once."""
    leader, *followers = every_vehicle(scenario)
    distinct = leader, *_each_once(followers)
    vehicles = [dict(_settings(keys, "platoon.", _BY_VEHICLE)) for keys in distinct]
    vehicles[0] = {key: it for key, it in vehicles[0].items() if key not in _UNUSED_BY_LEADER}
    settings = [*_settings(scenario, "", _BY_VEHICLE)]
    settings += [setting for vehicle in vehicles for setting in vehicle.items()]
    exclusions = []
    for sender in _each_once(senders(scenario).values()):
        settings += [*_settings(sender.trigger, "trigger."), *_settings(sender.link, "link.")]
        if sender.trigger.is_user_code and not sender.trigger.guard:
            exclusions.append(
                Exclusion("trigger.guard", "unguarded trigger code, which may miss its MATI")
            )
    for key, value in settings:
        if key not in ANY_VALUE and value not in tuple(SOME_VALUES.get(key, ())):
            setting = f'{key} = "{value}"' if key in SOME_VALUES else key
            exclusions.append(Exclusion(key, _IN_WORDS.get(setting, setting)))
    return list(dict.fromkeys(exclusions))


def _each_once(vehicles: Iterable[VehicleKeys]) -> Iterable[VehicleKeys]:
    """The distinct objects, as all vehicles without keys of their own share one."""
    return {id(keys): keys for keys in vehicles}.values()


def _settings(
    table: BaseModel, prefix: str, skipped: set[str] | None = None
) -> Iterator[tuple[str, Any]]:
    """The table's dotted keys and values. One at its default is left out, unless listed above."""
    for name, field in type(table).model_fields.items():
        key, value = prefix + name, getattr(table, name)
        if name in (skipped or ()):
            continue
        if isinstance(value, BaseModel) and key not in ANY_VALUE and _is_known(key, field.default):
            yield from _settings(value, f"{key}.")
        elif key in ANY_VALUE or key in SOME_VALUES or not _is_default(value, field):
            yield key, value


def _is_default(value: Any, field: FieldInfo) -> bool:
    """Whether a key has its default value. False counts as a default of None."""
    default = field.get_default(call_default_factory=True)
    return bool(value == default or (value is False and default is None))


def _is_known(table: str, default: Any) -> bool:
    """Whether to check a table key by key. One that is absent by default must be named above."""
    return default is not None or any(key.startswith(f"{table}.") for key in ANY_VALUE)
