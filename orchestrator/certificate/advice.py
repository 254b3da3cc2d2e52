"""What to change, and what else a reader of a certificate must know.

Every piece of advice is tried on the scenario before it is given.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import ceil
from typing import Any

from network.delays import Measured
from orchestrator.certificate.links import LinkGroup
from orchestrator.errors import InputError
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, senders
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import dynamic
from orchestrator.theory.pair import CarPair

Settings = dict[str, Any]
Goal = Callable[[Scenario], bool]
"""Whether a changed scenario is what the advice promises."""


def to_be_certified(
    scenario: Scenario,
    links: list[LinkGroup],
    max_mati: float | None,
    min_headway: float | None,
    is_certified: Goal,
) -> list[str]:
    """A MATI and a headway, each of which alone is certified, in values that can be set."""
    found, channels = [], [link.channel for link in links if link.channel]
    has_mati = any("mati" in keys.trigger.keys_read for keys in senders(scenario).values())
    if channels and has_mati and max_mati and max_mati < LONGEST_RUN:
        mati = channels[0].ticks(channels[0].whole_ticks(max_mati))
        options = [{"trigger.mati": mati}, {"trigger.mati": mati, "trigger.miet": mati}]
        is_periodic = all(keys.trigger.kind == "periodic" for keys in senders(scenario).values())
        keeps_rate = is_periodic and all(it.with_mati(mati).period == mati for it in channels)
        rate = f" ({round(1 / mati, 2):g} packets a second)" if keeps_rate else ""
        found += [said + rate for said in _that_work(scenario, options, is_certified)]
    if min_headway:
        headway = ceil(round(min_headway * 1000, 6)) / 1000
        found += _that_work(scenario, [{"platoon.headway": headway}], is_certified)
    return found


def to_be_covered(scenario: Scenario, links: list[LinkGroup], is_covered: Goal) -> list[str]:
    """Changes of the trigger or the link, each of which alone brings the scenario into cover."""
    channels = [link.channel for link in links if link.channel]
    if not channels:
        return []
    periodic: Settings = {"trigger.kind": "periodic"}
    if scenario.trigger.is_user_code:
        periodic = {"trigger.miet": scenario.trigger.mati}
    broadcast = {"link.mode": "broadcast"}
    options: list[Settings] = [
        {"link.mode": "acknowledged"},
        periodic,
        broadcast,
        periodic | broadcast,
    ]
    if any(channel.is_replayed for channel in channels):
        drawn = {"link.delay.replay": False}
        options += [drawn, *(drawn | option for option in options)]
    return _that_work(scenario, options, is_covered)


def _that_work(scenario: Scenario, options: list[Settings], goal: Goal) -> list[str]:
    """In words, those that reach the goal and do not merely add to an earlier one that does."""
    working: list[Settings] = []
    for option in (_for_every_vehicle(scenario, option) for option in options):
        with suppress(InputError):
            is_new = not any(earlier.items() <= option.items() for earlier in working)
            if is_new and goal(load_scenario(scenario, option)):
                working.append(option)
    return [
        " and ".join(f"{key} = {json.dumps(value)}" for key, value in option.items())
        for option in working
    ]


def _for_every_vehicle(scenario: Scenario, settings: Settings) -> Settings:
    """With the same value for each vehicle that has its own."""
    result = dict(settings)
    for key, value in settings.items():
        *tables, name = (own := key.removeprefix("platoon.")).split(".")
        for vehicle, keys in scenario.vehicle.items():
            for table in tables:
                keys = keys.get(table, {})
            if name in keys:
                result[f"vehicle.{vehicle}.{own}"] = value
    return result


def notes(pair: CarPair, links: list[LinkGroup], is_covered: bool) -> Iterator[str]:
    """Where a setting does not do what it seems to."""
    if len(links) == 1 and links[0].is_ideal:
        yield "The only link is ideal, so this answer says nothing about packets."
    for link in links:
        if not (channel := link.channel):
            continue
        if channel.longest_interval > channel.mati:
            yield (
                "A busy link sets the interval, and not the MATI: the sender waits for each "
                f"packet's fate, for up to {channel.longest_interval:.9g} s."
            )
        if isinstance(channel.law, Measured) and not channel.is_replayed:
            yield (
                "The log's packets are drawn independently, which hides its bad stretches. To "
                "keep its order, set link.delay.replay = true."
            )
        if channel.is_replayed or channel.bursts:
            yield (
                "Bursts and replayed logs count packets, so a shorter MATI also shortens their "
                "outages. A real channel's may not shorten."
            )
        if link.is_dynamic and is_covered and (design := dynamic.design(pair, channel)):
            yield (
                f"The dynamic trigger waits at least {design.period:.9g} s between packets. Its "
                f"proof needs no MATI: the heartbeat of {channel.mati:g} s only adds packets."
            )
