"""The sharp tests on one link: what they prove, and how far its MATI and headway could go."""

from dataclasses import replace
from functools import lru_cache
from math import ceil, inf, pi
from typing import NamedTuple

from orchestrator.certificate.answer import Exact
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import dynamic
from orchestrator.theory.cycle import Cycle
from orchestrator.theory.exact import ACCURACY, Continuous, ExactTest, Periodic
from orchestrator.theory.pair import CarPair, OutOfReachError
from orchestrator.theory.search import Peak, largest_count
from orchestrator.theory.stores import find_stores

_FINE = 100_000
"""Headways are rounded up to one part in this many of a second."""


class Proof(NamedTuple):
    """The headway that a test needs for this loop. It is infinite where the test finds none."""

    headway: float
    method: str


def exact_test(pair: CarPair, link: LinkGroup) -> ExactTest | None:
    """For the link itself, or else for periodic sending at its MATI, where there is such a test."""
    attempt = attempt_exact(pair, link)
    return attempt if isinstance(attempt, ExactTest) else None


@lru_cache(maxsize=32)
def attempt_exact(pair: CarPair, link: LinkGroup) -> ExactTest | OutOfReachError | None:
    """The same, or what keeps the test from a link that it is meant for."""
    if not pair.is_stable:
        return None
    if not link.channel:
        return Continuous(pair, link.hears)
    try:
        return Periodic(pair, link.channel, link.period) if link.period else None
    except OutOfReachError as error:
        return error


def prove(pair: CarPair, link: LinkGroup) -> Proof:
    """By the sharpest test that covers the link."""
    if link.is_exact and (test := exact_test(pair, link)):
        return Proof(_rounded_up(test.needed_headway.value * (1 + ACCURACY)), "exact")
    channel = link.channel
    if not channel or pair.has_delays or channel.is_replayed or not channel.has_one_in_flight:
        return Proof(inf, "exact")
    if link.is_dynamic:
        has_design = dynamic.design(pair, channel) is not None
        least = _rounded_up(dynamic.least_headway(pair, channel))
        return Proof(min(least, pair.headway) if has_design else least, "dynamic")
    stores = find_stores(Cycle(pair, channel))
    return Proof(_rounded_up(stores.headway) if stores else inf, "any-trigger")


def refutation(pair: CarPair, link: LinkGroup) -> Peak | None:
    """The gain and frequency of an input that grows: on the link, or with periodic sending."""
    test = exact_test(pair, link)
    grows = test and pair.headway < test.needed_headway.value * (1 - ACCURACY)
    return test.peak_gain if test and grows else None


def min_headway(pair: CarPair, link: LinkGroup) -> float | None:
    """The least headway that is proven, with all else unchanged."""
    if not pair.loop.sensor_delay:
        least = prove(pair, link).headway
        return max(least, HEADWAYS[0]) if least <= HEADWAYS[1] else None

    # The loop then depends on the headway. The search is over a reciprocal of it.
    def load(count: int) -> float:
        return prove(replace(pair, headway=_FINE / count), link).headway * count / _FINE

    allowed = range(round(_FINE / HEADWAYS[1]), round(_FINE / HEADWAYS[0]) + 1)
    count = largest_count(load, round(_FINE / pair.headway), allowed, within=ACCURACY)
    return count and _FINE / count


def max_mati(pair: CarPair, link: LinkGroup, exactly: bool = False) -> float | None:
    """The longest MATI that is proven, in whole ticks; `exactly` leaves the LMIs out."""
    if not (channel := link.channel) or link.is_dynamic:
        return LONGEST_RUN if prove(pair, link).headway <= pair.headway else None
    tick = channel.tick

    def load(ticks: int) -> float:
        changed = link.with_mati(round(ticks * tick, 9))
        return prove(pair, changed).headway / pair.headway

    shortest = 1 if channel.waits_for_mati else max(1, round(channel.miet / tick))
    if exactly and channel.mode != "broadcast":
        shortest = max(1, round(channel.next_tick(channel.longest_flight) / tick))
    allowed = range(shortest, int(LONGEST_RUN / tick))
    ticks = largest_count(load, round(channel.mati / tick), allowed, 0 if link.is_exact else 0.005)
    return ticks and round(ticks * tick, 9)


def boundary(pair: CarPair, links: list[LinkGroup]) -> Exact | None:
    """The exact figures if every link sent periodically."""
    if any(link.channel and not link.period for link in links):
        return None
    periodic = [link.periodic() for link in links]
    tests = [test for link in periodic if (test := exact_test(pair, link))]
    if len(tests) < len(links):
        return None
    worst = max(tests, key=lambda test: test.needed_headway.value)
    leasts = [min_headway(pair, link) for link in periodic]
    mosts = [max_mati(pair, link, exactly=True) for link in periodic]
    gain, omega = worst.peak_gain
    if pair.headway >= worst.needed_headway.value:
        gain, omega = 1.0, worst.needed_headway.place
    return Exact(
        min_headway=None if None in leasts else max(filter(None, leasts)),
        max_mati=None if None in mosts else min(filter(None, mosts)),
        peak_gain=gain,
        frequency=omega / (2 * pi),
        period=worst.period,
    )


def _rounded_up(headway: float) -> float:
    return ceil(headway * _FINE) / _FINE if headway < inf else inf
