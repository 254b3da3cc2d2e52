"""The list of string-stability tests, each with the kinds of pair that it covers.

To add one, write a function that gives its `Bounds`, and enter it in TESTS. The modules of
`orchestrator.theory` are imported inside the functions, since a run that finds its results in the
cache needs none of them. docs/guide/certificate.md, "The tests", describes each test.
Like cars under the paper's law are judged in χ. Other kinds of pair have a linear `model`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from math import ceil, inf, nextafter, pi
from typing import TYPE_CHECKING, NamedTuple

from orchestrator.certificate import Signal
from orchestrator.certificate.kinds import PairKind
from orchestrator.storage.cache import cached
from orchestrator.theory.pair import CarPair, NotApplicableError
from orchestrator.theory.sampled import NEGLIGIBLE_RIPPLE, SampledCar

if TYPE_CHECKING:
    from orchestrator.theory.exact import ExactTest

STEPS_PER_SECOND = 100_000
"""A proven headway is rounded up to a multiple of 1/STEPS_PER_SECOND seconds."""


class Bounds(NamedTuple):
    """The headways, in seconds, from which a test finds a pair stable, and below which unstable."""

    stable_from: float = inf
    unstable_below: float = 0.0
    why_unproven: str = ""
    """A clause that says why there is no proof, where the headways do not."""


_UNSTABLE_LOOP = Bounds(
    inf, inf, "with its actuator and sensor delays, a car's own control loop is unstable"
)


class Test(NamedTuple):
    """One test. `method` is its name in the JSON, and `title` its name in a sentence."""

    method: str
    title: str
    covers: Callable[[CarPair, PairKind], bool]
    bounds: Callable[[CarPair, PairKind], Bounds]
    may_beat: Callable[[CarPair, PairKind, float], bool] = lambda pair, kind, headway: True
    """Given a headway that another test proved, False if `bounds` cannot give a shorter one."""
    is_in_chi: bool = True
    """True for a test of like cars under the paper's law, and False for one of all other pairs."""

    def applies(self, pair: CarPair, kind: PairKind) -> bool:
        """Whether the test is for this kind of pair, and covers its link."""
        return self.is_in_chi == kind.is_judged_in_chi and self.covers(pair, kind)


def apply(tests: Sequence[Test], pair: CarPair, kind: PairKind) -> tuple[Test, Bounds]:
    """Of the tests that cover the link, the one that proves the shortest headway.

    One that also says where the link is unstable has found the boundary, and ends the search.
    """
    best: tuple[Test, Bounds] | None = None
    for test in (test for test in tests if test.applies(pair, kind)):
        least = best[1].stable_from if best else inf
        if least < inf and not test.may_beat(pair, kind, least):
            continue
        found = test.bounds(pair, kind)
        if found.unstable_below > 0 or found.stable_from == 0:
            return test, found
        if not best or found.stable_from < least:
            best = test, found
    return best or (tests[0], Bounds())


def is_proven(tests: Sequence[Test], pair: CarPair, kind: PairKind) -> bool:
    """Whether the link is string stable at the pair's own headway."""
    return apply(tests, pair, kind)[1].stable_from <= pair.headway


def _on_disk(
    bounds: Callable[[CarPair, PairKind], Bounds],
) -> Callable[[CarPair, PairKind], Bounds]:
    """Cache a test's bounds. Without a sensor delay they do not depend on the pair's headway."""

    def from_cache(pair: CarPair, kind: PairKind) -> Bounds:
        pair = pair if pair.loop.sensor_delay else replace(pair, headway=1.0)
        kind = kind.without_followers()
        return Bounds(*cached((bounds.__name__, pair, kind), lambda: bounds(pair, kind)))

    return from_cache


def _rounded_up(headway: float) -> float:
    return ceil(headway * STEPS_PER_SECOND) / STEPS_PER_SECOND if headway < inf else inf


@lru_cache(maxsize=8)
def _frequency_model(pair: CarPair, kind: PairKind) -> "ExactTest":
    from orchestrator.theory.exact import Continuous, Periodic

    if kind.channel and kind.period:
        return Periodic(pair, kind.channel, kind.period)
    return Continuous(pair, kind.hears)


def exact_test(pair: CarPair, kind: PairKind) -> "ExactTest | None":
    """The exact test for periodic packets at the link's MATI, or None if it does not apply."""
    if not pair.is_stable or (kind.channel and not kind.period):
        return None
    try:
        return _frequency_model(pair, kind.periodic().without_followers())
    except NotApplicableError:
        return None


@_on_disk
def _exact(pair: CarPair, kind: PairKind) -> Bounds:
    if not pair.is_stable:
        return _UNSTABLE_LOOP
    try:
        lowest, highest = _frequency_model(pair, kind).headway_bounds
    except NotApplicableError as error:
        return Bounds(why_unproven=f"{error} for the exact test")
    return Bounds(_rounded_up(highest), lowest)


def peak_at_mati(pair: CarPair, kind: PairKind) -> tuple[float, float] | None:
    """The peak gain and its frequency in rad/s if the trigger waits for its MATI, or None."""
    if not kind.is_judged_in_chi:
        with suppress(NotApplicableError):
            if (response := kind.response) and response.is_stable:
                return response.peak if response.grows else (1.0, 0.0)
        return None
    kind = kind.periodic().without_followers()
    if not kind.is_exact or not 0 < (needed := _exact(pair, kind).unstable_below) < inf:
        return None
    if pair.headway >= needed:
        return 1.0, 0.0
    gain, omega = cached(("gain", pair, kind), lambda: _frequency_model(pair, kind).peak_gain)
    return (gain, omega) if gain > 1 else (1.0, 0.0)


def growth_at_mati(pair: CarPair, kind: PairKind) -> str | None:
    """In words, the worst input if the trigger waits for its MATI, where that input grows."""
    peak = peak_at_mati(pair, kind)
    return growth(*peak, kind.signal) if peak and peak[1] else None


def growth(gain: float, omega: float, signal: Signal) -> str:
    """A clause on a growing input at `omega` rad/s, with enough digits to tell its gain from 1."""
    digits = next((n for n in (4, 6, 9) if gain - 1 >= 10**-n), 12)
    what, name = ("a leader input", "χ") if signal == "chi" else ("a sine", signal)
    return f"{what} at {omega / (2 * pi):.3g} Hz has a gain of {gain:.{digits}f} in {name}"


def _by_response(pair: CarPair, kind: PairKind) -> Bounds:
    """The test by frequency. It checks only the pair's own headway, so bounds are 0 or infinite."""
    assert kind.model
    response = kind.response
    try:
        if not all(loop.is_stable for loop in kind.model.loops):
            return Bounds(inf, inf, "with its delays and sampling, a car's own loop is unstable")
        if kind.model.why_unproven or not response:
            return Bounds(why_unproven=kind.model.why_unproven)
        if response.grows:
            why = growth(*response.peak, kind.signal)
            if isinstance(response, SampledCar) and response.plant.ripple_gain > NEGLIGIBLE_RIPPLE:
                why += (
                    ". At any headway, the ripple of the held command makes the slowest inputs "
                    "grow. To remove that, shorten control.period or leave out the damping"
                )
            return Bounds(inf, inf, why)
        if response.is_proven:
            return Bounds(0.0)
    except NotApplicableError as error:
        return Bounds(why_unproven=kind.model.why_unproven or str(error))
    return Bounds(why_unproven="no sine is found to grow, but the bound on the gain is above 1")


@_on_disk
def _broadcast(pair: CarPair, kind: PairKind) -> Bounds:
    from orchestrator.theory import broadcast

    assert kind.channel
    if not pair.is_stable:
        return _UNSTABLE_LOOP
    return Bounds(_rounded_up(broadcast.least_headway(pair, kind.channel)))


@_on_disk
def _any_trigger(pair: CarPair, kind: PairKind) -> Bounds:
    from orchestrator.theory import storage

    assert kind.channel
    return Bounds(_rounded_up(storage.least_headway(pair, kind.channel)))


@_on_disk
def _least_dynamic(pair: CarPair, kind: PairKind) -> Bounds:
    from orchestrator.theory import dynamic

    assert kind.channel
    return Bounds(_rounded_up(dynamic.least_headway(pair, kind.channel)))


def _dynamic(pair: CarPair, kind: PairKind) -> Bounds:
    """The proof at the pair's own headway gives the trigger's constants. No file caches it."""
    from orchestrator.theory import dynamic

    assert kind.channel
    least = _least_dynamic(pair, kind).stable_from
    if dynamic.design(pair, kind.channel):
        return Bounds(min(least, pair.headway))
    return Bounds(max(least, nextafter(pair.headway, inf)))


def _dynamic_in_search(pair: CarPair, kind: PairKind) -> Bounds:
    """`_dynamic` without the design, where the proof at the shortest period leaves no doubt."""
    bounds = _least_dynamic(pair, kind)
    return _dynamic(pair, kind) if 1 < bounds.stable_from / pair.headway < 1.25 else bounds


@_on_disk
def _least_gamma(pair: CarPair, kind: PairKind) -> Bounds:
    from orchestrator.theory import gamma

    assert kind.channel
    return Bounds(gamma.least_headway(pair, kind.channel))


def _gamma_holds(pair: CarPair, kind: PairKind, headway: float) -> bool:
    pair, channel = replace(pair, headway=headway), kind.channel

    def holds() -> bool:
        from orchestrator.theory import gamma

        assert channel
        return gamma.holds(gamma.proven_gamma(pair)[0], channel)

    return bool(cached(("gamma holds", pair, channel), holds))


def _is_ideal(pair: CarPair, kind: PairKind) -> bool:
    """On an ideal link without dead times, χ equals the u ahead, which is stable at any headway."""
    return kind.is_ideal and not pair.has_delays


def _is_broadcast(pair: CarPair, kind: PairKind) -> bool:
    """The broadcast test needs a sender that never learns whether its packets arrived."""
    channel = kind.channel
    if not channel or channel.mode != "broadcast" or kind.is_dynamic:
        return False
    return not (channel.is_replayed and channel.has_timed_bursts)


def _has_one_in_flight(pair: CarPair, kind: PairKind) -> bool:
    """Whether storage functions apply: they also need independent delays and no dead times."""
    channel = kind.channel
    if not channel or channel.is_replayed or channel.has_timed_bursts or pair.has_delays:
        return False
    return channel.has_one_in_flight


def _is_any_trigger(pair: CarPair, kind: PairKind) -> bool:
    """Whether storage functions apply, to a trigger that is known only by its MIET and MATI."""
    return _has_one_in_flight(pair, kind) and not kind.is_dynamic


def _is_dynamic(pair: CarPair, kind: PairKind) -> bool:
    is_acknowledged = kind.channel and kind.channel.mode == "acknowledged"
    return bool(kind.is_dynamic and is_acknowledged and _has_one_in_flight(pair, kind))


def _is_lossless(mode: str) -> Callable[[CarPair, PairKind], bool]:
    def covers(pair: CarPair, kind: PairKind) -> bool:
        channel = kind.channel
        return bool(
            channel
            and channel.mode == mode
            and not channel.is_lossy
            and _is_any_trigger(pair, kind)
        )

    return covers


_IDEAL = Test("exact", "the exact test", _is_ideal, lambda pair, kind: Bounds(0.0))
EXACT = Test("exact", "the exact test", lambda pair, kind: kind.is_exact, _exact)
_GAMMA_TESTS = tuple(
    Test(method, title, _is_lossless(mode), _least_gamma, _gamma_holds)
    for method, title, mode in (
        ("real-packet", "the real-packet test", "acknowledged"),
        ("paper", "the paper's delay test", "ideal-reset"),
    )
)
TESTS = (
    _IDEAL,
    EXACT,
    Test("broadcast", "the test for any trigger on a broadcast link", _is_broadcast, _broadcast),
    Test("any-trigger", "the test for any trigger", _is_any_trigger, _any_trigger),
    Test("dynamic", "the dynamic trigger's proof", _is_dynamic, _dynamic),
    *_GAMMA_TESTS,
    Test(
        "frequency-response",
        "the test by frequency",
        lambda *_: True,
        _by_response,
        is_in_chi=False,
    ),
)
"""The exact tests come first. The γ tests are the best only at a very long or very short MATI."""
SEARCH_TESTS = tuple(
    test._replace(bounds=_dynamic_in_search) if test.bounds is _dynamic else test for test in TESTS
)
"""TESTS for a search over many scenarios, which needs no trigger's design."""


def tests_at(given: float) -> tuple[Test, ...]:
    """The γ tests alone, evaluated at a γ of the user's."""
    from orchestrator.theory import gamma

    def bounds(pair: CarPair, kind: PairKind) -> Bounds:
        assert kind.channel
        channel, proven = kind.channel, gamma.proven_gamma(pair)[0]
        least, holds = _least_gamma(pair, kind).stable_from, gamma.holds(given, channel)
        if holds and given >= proven:
            return Bounds(min(least, pair.headway))
        why = f"the delay test {'holds' if holds else 'fails'} at γ = {given:g}"
        if given < proven:
            why += f", but that γ is not a proven one; the least is {proven:.5f}"
        elif max(channel.law.longest, channel.mati) >= (limit := gamma.hard_limit(given)):
            why += f", which needs the MATI and every delay below the hard limit of {limit:.4f} s"
        why += ". Without a given γ, sharper tests run"
        return Bounds(max(least, nextafter(pair.headway, inf)), why_unproven=why)

    return _IDEAL, *(test._replace(bounds=bounds) for test in _GAMMA_TESTS)
