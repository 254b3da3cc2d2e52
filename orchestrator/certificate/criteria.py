"""The tests of string stability, each with the links that it covers.

To add one, write a function that gives its `Bounds`, and enter it in TESTS.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil, inf, nextafter, pi
from typing import NamedTuple

from orchestrator.certificate.cache import cached
from orchestrator.certificate.links import LinkGroup
from orchestrator.theory import dynamic, gamma, storage
from orchestrator.theory.exact import Continuous, ExactTest, Periodic
from orchestrator.theory.pair import CarPair, OutOfReachError

PER_SECOND = 100_000
"""A proven headway is rounded up to one part in this many of a second."""


class Bounds(NamedTuple):
    """What a test finds, as headways for the pair's control loop."""

    stable_from: float = inf
    unstable_below: float = 0.0
    obstacle: str = ""
    """A clause that says why there is no proof, where the headways do not."""


class Test(NamedTuple):
    """`method` is its name in the JSON, and `title` in a sentence."""

    method: str
    title: str
    covers: Callable[[CarPair, LinkGroup], bool]
    bounds: Callable[[CarPair, LinkGroup], Bounds]


def apply(tests: Sequence[Test], pair: CarPair, link: LinkGroup) -> tuple[Test, Bounds]:
    """The first test that covers the link and finds a bound, or else the first that covers it."""
    failed = []
    for test in (test for test in tests if test.covers(pair, link)):
        found = test.bounds(pair, link)
        if found.stable_from < inf or found.unstable_below > 0:
            return test, found
        failed.append((test, found))
    return failed[0] if failed else (tests[0], Bounds())


def is_proven(tests: Sequence[Test], pair: CarPair, link: LinkGroup) -> bool:
    """Whether the link is string stable at the pair's own headway."""
    return apply(tests, pair, link)[1].stable_from <= pair.headway


def _on_disk(
    bounds: Callable[[CarPair, LinkGroup], Bounds],
) -> Callable[[CarPair, LinkGroup], Bounds]:
    """Without a sensor delay the loop does not depend on the headway, so all headways share one."""

    def from_cache(pair: CarPair, link: LinkGroup) -> Bounds:
        pair = pair if pair.loop.sensor_delay else replace(pair, headway=1.0)
        link = replace(link, followers=())
        return Bounds(*cached((bounds.__name__, pair, link), lambda: bounds(pair, link)))

    return from_cache


def _rounded_up(headway: float) -> float:
    return ceil(headway * PER_SECOND) / PER_SECOND if headway < inf else inf


@lru_cache(maxsize=8)
def _frequency_model(pair: CarPair, link: LinkGroup) -> ExactTest:
    if link.channel and link.period:
        return Periodic(pair, link.channel, link.period)
    return Continuous(pair, link.hears)


def exact_test(pair: CarPair, link: LinkGroup) -> ExactTest | None:
    """The exact test of periodic sending at the link's MATI, where that can be had."""
    if not pair.is_stable or (link.channel and not link.period):
        return None
    try:
        return _frequency_model(pair, replace(link.periodic(), followers=()))
    except OutOfReachError:
        return None


@_on_disk
def _exact(pair: CarPair, link: LinkGroup) -> Bounds:
    if not pair.is_stable:
        why = "with its actuator and sensor delays, a car's own control loop is unstable"
        return Bounds(inf, inf, why)
    try:
        lowest, highest = _frequency_model(pair, link).headway_bounds
    except OutOfReachError as error:
        return Bounds(obstacle=f"{error} for the exact test")
    return Bounds(_rounded_up(highest), lowest)


def growth_at_mati(pair: CarPair, link: LinkGroup) -> str | None:
    """In words, the worst input if the trigger waits for its MATI, where that input grows."""
    link = replace(link.periodic(), followers=())
    if not link.is_exact or not pair.headway < _exact(pair, link).unstable_below < inf:
        return None
    return growth(*cached(("gain", pair, link), lambda: _frequency_model(pair, link).peak_gain))


def growth(gain: float, omega: float) -> str:
    """An input and its gain, with digits enough to tell that from 1."""
    digits = next((n for n in (4, 6, 9) if gain - 1 >= 10**-n), 12)
    return f"a leader input at {omega / (2 * pi):.3g} Hz has a gain of {gain:.{digits}f} in χ"


@_on_disk
def _any_trigger(pair: CarPair, link: LinkGroup) -> Bounds:
    assert link.channel
    return Bounds(_rounded_up(storage.least_headway(pair, link.channel)))


@_on_disk
def _least_dynamic(pair: CarPair, link: LinkGroup) -> Bounds:
    assert link.channel
    return Bounds(_rounded_up(dynamic.least_headway(pair, link.channel)))


def _dynamic(pair: CarPair, link: LinkGroup) -> Bounds:
    """The proof is the design that the trigger runs, so it is not taken from disk."""
    assert link.channel
    least = _least_dynamic(pair, link).stable_from
    if dynamic.design(pair, link.channel):
        return Bounds(min(least, pair.headway))
    return Bounds(max(least, nextafter(pair.headway, inf)))


@_on_disk
def _least_gamma(pair: CarPair, link: LinkGroup) -> Bounds:
    assert link.channel
    return Bounds(gamma.least_headway(pair, link.channel))


def _is_ideal(pair: CarPair, link: LinkGroup) -> bool:
    """Then χ is simply the u ahead."""
    return link.is_ideal and not pair.has_delays


def _has_one_in_flight(pair: CarPair, link: LinkGroup) -> bool:
    """With independent delays and no dead times, as the dissipation inequality needs."""
    channel = link.channel
    return bool(
        channel and channel.has_one_in_flight and not (channel.is_replayed or pair.has_delays)
    )


def _is_timed(pair: CarPair, link: LinkGroup) -> bool:
    """Whether the MIET and the MATI are all that is known of the trigger."""
    return _has_one_in_flight(pair, link) and not link.is_dynamic


def _is_dynamic(pair: CarPair, link: LinkGroup) -> bool:
    is_acknowledged = link.channel and link.channel.mode == "acknowledged"
    return bool(link.is_dynamic and is_acknowledged and _has_one_in_flight(pair, link))


def _is_lossless(mode: str) -> Callable[[CarPair, LinkGroup], bool]:
    def covers(pair: CarPair, link: LinkGroup) -> bool:
        channel = link.channel
        return bool(
            channel and channel.mode == mode and not channel.is_lossy and _is_timed(pair, link)
        )

    return covers


_IDEAL = Test("exact", "the exact test", _is_ideal, lambda pair, link: Bounds(0.0))
EXACT = Test("exact", "the exact test", lambda pair, link: link.is_exact, _exact)
_GAMMA_TESTS = (
    Test("real-packet", "the real-packet test", _is_lossless("acknowledged"), _least_gamma),
    Test("paper", "the paper's delay test", _is_lossless("ideal-reset"), _least_gamma),
)
TESTS = (
    _IDEAL,
    EXACT,
    Test("any-trigger", "the test for any trigger", _is_timed, _any_trigger),
    Test("dynamic", "the dynamic trigger's proof", _is_dynamic, _dynamic),
    *_GAMMA_TESTS,
)
"""The sharpest first."""


def tests_at(given: float) -> tuple[Test, ...]:
    """The γ tests alone, evaluated at a γ of the user's."""

    def bounds(pair: CarPair, link: LinkGroup) -> Bounds:
        assert link.channel
        channel, proven = link.channel, gamma.proven_gamma(pair)[0]
        least, holds = _least_gamma(pair, link).stable_from, gamma.holds(given, channel)
        if holds and given >= proven:
            return Bounds(min(least, pair.headway))
        why = f"the delay test {'holds' if holds else 'fails'} at γ = {given:g}"
        if given < proven:
            why += f", but that γ is not a proven one; the least is {proven:.5f}"
        elif max(channel.law.longest, channel.mati) >= (limit := gamma.hard_limit(given)):
            why += f", which needs the MATI and every delay below the hard limit of {limit:.4f} s"
        why += ". Without a given γ, sharper tests run"
        return Bounds(max(least, nextafter(pair.headway, inf)), obstacle=why)

    return _IDEAL, *(test._replace(bounds=bounds) for test in _GAMMA_TESTS)
