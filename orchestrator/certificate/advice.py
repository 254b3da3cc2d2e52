"""The certificate's advice: settings with which a scenario would be certified, and notes.

Each piece of advice is tried on the scenario before it is given. Times are in seconds.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import ceil, floor, inf, lcm
from typing import Any

from network.units import SECOND, nanoseconds
from orchestrator.certificate.answer import Certificate
from orchestrator.certificate.judging import pair_of
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.reasons import listing
from orchestrator.errors import InputError
from orchestrator.scenario.delay import LAWS
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle, vehicle_keys
from orchestrator.theory import dynamic
from orchestrator.theory.search import largest_integer

Settings = dict[str, Any]
Goal = Callable[[Scenario], bool]
"""Tells whether a changed scenario has the property that the advice promises."""

DRAWN_LOG_NOTE = (
    "The log's packets are drawn independently, which hides its worst periods. To keep its order, "
    "set link.delay.replay = true."
)
PERIODIC_GAINS_NOTE = (
    "Where no test or trial gives an event trigger's own gain, the gains take it as waiting for "
    "its MATI."
)
WITNESS_LIMITS_NOTE = "The witness leaves out the limits."
NO_LONGEST_MATI_NOTE = (
    "No longest MATI and no greatest delay are given: between unlike cars, or at a constant "
    "spacing, a shorter one can fail where a longer one holds. Try values with `certify --vary`."
)
FAST_SINE_NOTE = (
    "A sine above 1 Hz, which no driver produces, sets a least headway here. It hardly moves the "
    "car ahead, and packets turn it into slow noise in the car behind. Sines are tested up to half "
    "the packet rate, so a faster link can need a longer headway. To compare designs, use the "
    "headway for sines up to 1 Hz."
)
NO_HEAD_TO_TAIL_NOTE = (
    "No head-to-tail gain is given: cars pass on ripple and the network's noise, which the pairs' "
    "gains do not follow down the string. The product of their mean responses leaves both out, and "
    "a study measures the whole."
)
END_OF_SEARCH_NOTE = "The search for the greatest delay ends at 10 s, so a longer one may hold too."
_STEPS_PER_SECOND, LONGEST_SEARCHED = 10_000, 10.0
"""The resolution of the search for the greatest delay; and the longest delay or MATI to try."""


def changes_to_certify(
    scenario: Scenario,
    kinds: list[PairKind],
    max_mati: float | None,
    min_headway: float | None,
    is_certified: Goal,
) -> list[str]:
    """In words, a MATI and a headway, either of which makes the scenario certified."""
    found, channels = [], [kind.channel for kind in kinds if kind.channel]
    has_mati = any("mati" in keys.trigger.keys_read for keys in senders(scenario).values())
    if channels and has_mati and max_mati and max_mati < LONGEST_RUN:
        mati = channels[0].ticks(channels[0].whole_ticks(max_mati))
        options = [{"trigger.mati": mati}, {"trigger.mati": mati, "trigger.miet": mati}]
        is_periodic = all(keys.trigger.kind == "periodic" for keys in senders(scenario).values())
        keeps_rate = is_periodic and all(it.with_mati(mati).period == mati for it in channels)
        count = round(1 / mati, 2)
        rate = f" ({count:g} packet{'s' * (count != 1)} a second)" if keeps_rate else ""
        found += [text + rate for text in _options_that_work(scenario, options, is_certified)]
    if min_headway:
        headway = ceil(round(min_headway * 1000, 6)) / 1000
        found += _options_that_work(scenario, [{"platoon.headway": headway}], is_certified)
    return found


def changes_to_cover(scenario: Scenario, kinds: list[PairKind], is_covered: Goal) -> list[str]:
    """In words, changes of the trigger or link, each of which brings every pair under a test."""
    channels = [kind.channel for kind in kinds if kind.channel]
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
    return _options_that_work(scenario, options, is_covered)


def max_mati(scenario: Scenario, ratio: Callable[[Scenario], float]) -> float | None:
    """The longest MATI of all senders at which `ratio`, needed over actual headway, is at most 1.

    It is a whole number of ticks, and of the periods of the sampled laws that send or hear.
    """
    if not (own := longest_own_mati(scenario)):
        return None
    sampled = (it for it in every_vehicle(scenario)[1:] if it.is_sampled and it.commands_u)
    step = lcm(nanoseconds(scenario.tick), *(nanoseconds(it.control.period) for it in sampled))

    def ratio_at(steps: int) -> float:
        with suppress(InputError):
            return ratio(with_mati(scenario, steps * step / SECOND))
        return inf

    start = nanoseconds(own) // step
    allowed = range(1, max(start, nanoseconds(LONGEST_SEARCHED) // step) + 1)
    steps = _largest(ratio_at, start, allowed, within=0.005)
    return steps and steps * step / SECOND


def max_delay(
    scenario: Scenario, kinds: list[PairKind], needed_headway: Callable[[Scenario], float]
) -> float | None:
    """The greatest `kind.delay.max`, or `value`, at which the scenario's headway is enough.

    It is None if there is none, or if that key does not set the longest delay of every link.
    """
    key = _longest_delay_key(scenario)
    channels = [kind.channel for kind in kinds if kind.channel]
    delays = [keys.link.delay for keys in senders(scenario).values()]
    if scenario.link.radio or not channels or not all(key in LAWS[delay.law] for delay in delays):
        return None
    headway, longest = vehicle_keys(scenario, 1).headway, max(it.law.longest for it in channels)
    if longest not in (getattr(delay, key) for delay in delays):  # the key is not in force
        return None

    def ratio(delay: float) -> float:
        with suppress(InputError):  # as for a delay beyond the time-out
            changed = with_settings(scenario, {f"link.delay.{key}": delay})
            if all(getattr(it.link.delay, key) == delay for it in senders(changed).values()):
                return needed_headway(changed) / headway
        return inf

    least = max(1, ceil(max(delay.min or 0 for delay in delays) * _STEPS_PER_SECOND))
    allowed = range(least, floor(max(longest, LONGEST_SEARCHED) * _STEPS_PER_SECOND) + 1)
    within = 0 if all(kind.is_exact and kind.is_judged_in_chi for kind in kinds) else 0.005
    start = round((longest or 0.01) * _STEPS_PER_SECOND)
    steps = _largest(lambda steps: ratio(steps / _STEPS_PER_SECOND), start, allowed, within)
    found = steps and steps / _STEPS_PER_SECOND
    return longest if (not found or found < longest) and ratio(longest) <= 1 else found


def notes_on_margins(scenario: Scenario, certificate: Certificate) -> Iterator[str]:
    """For each margin that also replaces some vehicle's own value, a note on the keys to set."""
    margins = {
        "least headway": ("platoon.headway", certificate.min_headway),
        "longest MATI": ("trigger.mati", certificate.max_mati),
        "greatest delay": (f"link.delay.{_longest_delay_key(scenario)}", certificate.max_delay),
    }
    for name, (key, value) in margins.items():
        if value and len(keys := _for_every_vehicle(scenario, {key: value})) > 1:
            yield f"The {name} is for {listing([*keys])} together."
    if (certificate.max_delay or 0) >= LONGEST_SEARCHED:
        yield END_OF_SEARCH_NOTE


def _longest_delay_key(scenario: Scenario) -> str:
    return "value" if scenario.link.delay.law == "constant" else "max"


def _largest(
    ratio: Callable[[int], float], start: int, allowed: range, within: float
) -> int | None:
    """`largest_integer`, or the end of the search if that is within the tolerance and holds."""
    found, last = largest_integer(ratio, start, allowed, within), allowed.stop - 1
    return last if found and found < last <= found * (1 + within) and ratio(last) <= 1 else found


def _options_that_work(scenario: Scenario, options: list[Settings], goal: Goal) -> list[str]:
    """In words, the options that reach the goal, except those that contain an earlier such one."""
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


def longest_own_mati(scenario: Scenario) -> float | None:
    """The longest MATI that the senders have now, or None if a trigger has no such key."""
    triggers = [keys.trigger for keys in senders(scenario).values()]
    has_key = all("mati" in trigger.keys_read for trigger in triggers)
    return max(trigger.mati for trigger in triggers) if has_key else None


def with_mati(scenario: Scenario, mati: float) -> Scenario:
    """The scenario with this MATI. A MIET that exceeds it, or equalled the old one, follows."""
    triggers = (keys.trigger for keys in senders(scenario).values())
    moves_miet = any(it.miet > mati or it.miet == it.mati for it in triggers)
    timers = ("trigger.mati", "trigger.miet") if moves_miet else ("trigger.mati",)
    return with_settings(scenario, dict.fromkeys(timers, mati))


def with_settings(scenario: Scenario, settings: Settings) -> Scenario:
    """The scenario with these values for every vehicle. Raises InputError if it is not valid."""
    return load_scenario(scenario, _for_every_vehicle(scenario, settings))


def _for_every_vehicle(scenario: Scenario, settings: Settings) -> Settings:
    """The settings, repeated for each vehicle that overrides one of their keys."""
    result = dict(settings)
    overrides = {f"vehicle.{vehicle}": keys for vehicle, keys in scenario.vehicle.items()}
    overrides |= {"mix.others": scenario.mix.others} if scenario.mix else {}
    for key, value in settings.items():
        *tables, name = (relative := key.removeprefix("platoon.")).split(".")
        for prefix, keys in overrides.items():
            for table in tables:
                keys = keys.get(table, {})
            if name in keys:
                result[f"{prefix}.{relative}"] = value
    return result


def cam_speed_note(speed: float, within_limits: bool) -> str:
    """The note that `cam` senders are certified at or above this speed, in m/s."""
    return (
        f"It is certified for as long as every car that sends by the cam rule keeps to {speed:g} "
        f"m/s or more{', and no limit is reached' * within_limits}: such a car sends whenever it "
        "has gone 4 m."
    )


def notes(scenario: Scenario, kinds: list[PairKind], is_covered: bool) -> Iterator[str]:
    """Notes on settings whose effect is not what a user would expect."""
    if len(kinds) == 1 and kinds[0].is_ideal and kinds[0].followers == (1,):
        yield "The only link is ideal, so this answer says nothing about packets."
    for kind in kinds:
        if not (channel := kind.channel):
            continue
        if channel.longest_interval > channel.mati:
            yield (
                "A busy link sets the interval, and not the MATI: the sender waits for each "
                f"packet's fate, for up to {channel.longest_interval:.9g} s."
            )
        if channel.is_replayed or (channel.bursts and not channel.has_timed_bursts):
            counted = "A replayed log counts" if channel.is_replayed else "link.burst.length counts"
            remedy = "" if channel.is_replayed else " For that, give link.burst.duration instead."
            yield (
                f"{counted} packets, so a shorter MATI also shortens its outages. A real "
                f"channel's may not shorten.{remedy}"
            )
        pair = pair_of(scenario, kind)
        if kind.is_dynamic and is_covered and (design := dynamic.design(pair, channel)):
            yield (
                f"The dynamic trigger waits at least {design.period:.9g} s between packets. Its "
                f"proof needs no MATI: the heartbeat of {channel.mati:g} s only adds packets."
            )
