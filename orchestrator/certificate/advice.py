"""What to change, and what else a reader of a certificate must know.

Every piece of advice is tried on the scenario before it is given.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import ceil, floor, inf, lcm
from typing import Any

from network.units import SECOND, nanoseconds
from orchestrator.certificate.judging import pair_of
from orchestrator.certificate.links import LinkGroup
from orchestrator.errors import InputError
from orchestrator.scenario.delay import LAWS
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, every_vehicle, own_keys, senders
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import dynamic
from orchestrator.theory.search import largest_count

Settings = dict[str, Any]
Goal = Callable[[Scenario], bool]
"""Whether a changed scenario is what the advice promises."""

ON_DRAWN_LOG = (
    "The log's packets are drawn independently, which hides its bad stretches. To keep its order, "
    "set link.delay.replay = true."
)
ON_STAND_IN = (
    "Where no test or trial gives an event trigger's own gain, the gains take it as waiting for "
    "its MATI."
)
ON_WITNESS_LIMITS = "The witness leaves out the limits."
ON_NO_LONGEST = (
    "No longest MATI and no greatest delay are given: between unlike cars, or at a constant "
    "spacing, a shorter one can fail where a longer one holds. Try values with `certify --vary`."
)
_STEPS_A_SECOND, _LONGEST_SEARCHED = 10_000, 10.0
"""The greatest delay is sought in such steps, up to this many seconds or the scenario's own."""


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
        count = round(1 / mati, 2)
        rate = f" ({count:g} packet{'s' * (count != 1)} a second)" if keeps_rate else ""
        found += [said + rate for said in _that_work(scenario, options, is_certified)]
    if min_headway:
        headway = ceil(round(min_headway * 1000, 6)) / 1000
        found += _that_work(scenario, [{"platoon.headway": headway}], is_certified)
    return found


def to_be_covered(scenario: Scenario, links: list[LinkGroup], is_covered: Goal) -> list[str]:
    """Changes of the trigger or the link, each of which alone brings every pair under a test."""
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


def max_mati(scenario: Scenario, load: Callable[[Scenario], float]) -> float | None:
    """The longest MATI of all senders at which the load is at most 1, by trying the scenario.

    It is a whole number of ticks, and of the periods of the sampled laws that send or hear.
    """
    triggers = [keys.trigger for keys in senders(scenario).values()]
    if not all("mati" in trigger.keys_read for trigger in triggers):
        return None
    sampled = (it for it in every_vehicle(scenario)[1:] if it.is_sampled and it.commands_u)
    step = lcm(nanoseconds(scenario.tick), *(nanoseconds(it.control.period) for it in sampled))

    def load_at(steps: int) -> float:
        mati = steps * step / SECOND
        moves_miet = any(it.miet > mati or it.miet == it.mati for it in triggers)
        timers = dict.fromkeys(["trigger.mati", *["trigger.miet"] * moves_miet], mati)
        with suppress(InputError):
            return load(load_scenario(scenario, for_every_vehicle(scenario, timers)))
        return inf

    start = nanoseconds(max(trigger.mati for trigger in triggers)) // step
    allowed = range(1, max(start, nanoseconds(_LONGEST_SEARCHED) // step) + 1)
    steps = largest_count(load_at, start, allowed, within=0.005)
    return steps and steps * step / SECOND


def max_delay(
    scenario: Scenario, links: list[LinkGroup], needed_headway: Callable[[Scenario], float]
) -> float | None:
    """The greatest value of the key that ends the delay law at which the headway is enough.

    It is None if there is none, or if no one key ends the law of every link.
    """
    key = "value" if scenario.link.delay.law == "constant" else "max"
    channels = [link.channel for link in links if link.channel]
    delays = [keys.link.delay for keys in senders(scenario).values()]
    if scenario.link.radio or not channels or not all(key in LAWS[delay.law] for delay in delays):
        return None
    headway, longest = own_keys(scenario, 1).headway, max(it.law.longest for it in channels)
    if longest not in (getattr(delay, key) for delay in delays):  # the key is not in force
        return None

    def load(delay: float) -> float:
        with suppress(InputError):  # as for a delay beyond the time-out
            settings = for_every_vehicle(scenario, {f"link.delay.{key}": delay})
            changed = load_scenario(scenario, settings)
            if all(getattr(it.link.delay, key) == delay for it in senders(changed).values()):
                return needed_headway(changed) / headway
        return inf

    least = max(1, ceil(max(delay.min or 0 for delay in delays) * _STEPS_A_SECOND))
    allowed = range(least, floor(max(longest, _LONGEST_SEARCHED) * _STEPS_A_SECOND) + 1)
    within = 0 if all(link.is_exact and not link.model for link in links) else 0.005
    start = round((longest or 0.01) * _STEPS_A_SECOND)
    steps = largest_count(lambda steps: load(steps / _STEPS_A_SECOND), start, allowed, within)
    found = steps and steps / _STEPS_A_SECOND
    return longest if (not found or found < longest) and load(longest) <= 1 else found


def _that_work(scenario: Scenario, options: list[Settings], goal: Goal) -> list[str]:
    """In words, those that reach the goal and do not merely add to an earlier one that does."""
    working: list[Settings] = []
    for option in (for_every_vehicle(scenario, option) for option in options):
        with suppress(InputError):
            is_new = not any(earlier.items() <= option.items() for earlier in working)
            if is_new and goal(load_scenario(scenario, option)):
                working.append(option)
    return [
        " and ".join(f"{key} = {json.dumps(value)}" for key, value in option.items())
        for option in working
    ]


def for_every_vehicle(scenario: Scenario, settings: Settings) -> Settings:
    """With the same value for each vehicle that has its own."""
    result = dict(settings)
    places = {f"vehicle.{vehicle}": keys for vehicle, keys in scenario.vehicle.items()}
    places |= {"mix.others": scenario.mix.others} if scenario.mix else {}
    for key, value in settings.items():
        *tables, name = (own := key.removeprefix("platoon.")).split(".")
        for place, keys in places.items():
            for table in tables:
                keys = keys.get(table, {})
            if name in keys:
                result[f"{place}.{own}"] = value
    return result


def on_speed(speed: float, within_limits: bool) -> str:
    """What holds for `cam` at or above this speed, in m/s."""
    return (
        f"It is certified for as long as every car that sends by the cam rule keeps to {speed:g} "
        f"m/s or more{', and no limit is reached' * within_limits}: such a car sends whenever it "
        "has gone 4 m."
    )


def notes(scenario: Scenario, links: list[LinkGroup], is_covered: bool) -> Iterator[str]:
    """Where a setting does not do what it seems to."""
    if len(links) == 1 and links[0].is_ideal and links[0].followers == (1,):
        yield "The only link is ideal, so this answer says nothing about packets."
    for link in links:
        if not (channel := link.channel):
            continue
        if channel.longest_interval > channel.mati:
            yield (
                "A busy link sets the interval, and not the MATI: the sender waits for each "
                f"packet's fate, for up to {channel.longest_interval:.9g} s."
            )
        if channel.is_replayed or (channel.bursts and not channel.has_timed_bursts):
            counted = "A replayed log counts" if channel.is_replayed else "link.burst.length counts"
            mend = "" if channel.is_replayed else " For that, give link.burst.duration instead."
            yield (
                f"{counted} packets, so a shorter MATI also shortens its outages. A real "
                f"channel's may not shorten.{mend}"
            )
        pair = pair_of(scenario, link)
        if link.is_dynamic and is_covered and (design := dynamic.design(pair, channel)):
            yield (
                f"The dynamic trigger waits at least {design.period:.9g} s between packets. Its "
                f"proof needs no MATI: the heartbeat of {channel.mati:g} s only adds packets."
            )
