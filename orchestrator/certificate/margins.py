"""How far the headway and the MATI could go, each with all else unchanged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, pi

import numpy as np

from network.units import Floats
from nodes.triggers.rules import cam
from orchestrator.certificate.answer import Exact
from orchestrator.certificate.criteria import (
    EXACT,
    PER_SECOND,
    TESTS,
    Test,
    apply,
    exact_test,
    is_proven,
)
from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.theory import dynamic
from orchestrator.theory.exact import ACCURACY
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import largest_count

_RATES = np.geomspace(1, 100, 13)


def min_headway(
    pair: CarPair, links: Sequence[LinkGroup], tests: Sequence[Test] = TESTS
) -> float | None:
    """The least headway at which every link is proven, or None."""

    def needed(headway: float) -> float:
        changed = replace(pair, headway=headway)
        return max(HEADWAYS[0], *(apply(tests, changed, link)[1].stable_from for link in links))

    if not pair.loop.sensor_delay:
        return least if (least := needed(pair.headway)) <= HEADWAYS[1] else None

    # The loop then depends on the headway. The search is over a reciprocal of it.
    count = largest_count(
        lambda count: needed(PER_SECOND / count) * count / PER_SECOND,
        start=round(PER_SECOND / pair.headway),
        allowed=range(round(PER_SECOND / HEADWAYS[1]), round(PER_SECOND / HEADWAYS[0]) + 1),
        within=ACCURACY,
    )
    return count and PER_SECOND / count


def max_mati(
    pair: CarPair, links: Sequence[LinkGroup], tests: Sequence[Test] = TESTS
) -> float | None:
    """The longest MATI, in whole ticks, at which every link is proven, or None."""
    mosts = [_max_mati(pair, link, tests) for link in links]
    if None in mosts:
        return None
    most = min(filter(None, mosts))
    others = [link for link, own in zip(links, mosts, strict=True) if own != most]
    return most if all(is_proven(tests, pair, link.with_mati(most)) for link in others) else None


def _max_mati(pair: CarPair, link: LinkGroup, tests: Sequence[Test]) -> float | None:
    if not (channel := link.channel) or link.is_dynamic:
        return LONGEST_RUN if is_proven(tests, pair, link) else None

    def load(ticks: int) -> float:
        return (
            apply(tests, pair, link.with_mati(channel.ticks(ticks)))[1].stable_from / pair.headway
        )

    shortest = channel.tick if channel.waits_for_mati else channel.miet
    if tests == (EXACT,) and channel.mode != "broadcast":  # a busy link is not periodic
        shortest = channel.next_tick(channel.longest_flight)
    allowed = range(max(1, channel.whole_ticks(shortest)), channel.whole_ticks(LONGEST_RUN))
    within = 0 if link.is_exact else 0.005
    ticks = largest_count(load, channel.whole_ticks(channel.mati), allowed, within)
    return ticks and channel.ticks(ticks)


def min_speed(pair: CarPair, links: Sequence[LinkGroup]) -> float | None:
    """From this speed on, in m/s, the distance rule of `cam` keeps within a proven MATI."""
    mati = max_mati(pair, links)
    return mati and (floor(10 * (cam.POSITION_CHANGE + 2 * cam.ROUNDING) / mati) + 1) / 10


def boundary(pair: CarPair, links: Sequence[LinkGroup]) -> Exact | None:
    """The exact figures if every link sent periodically."""
    periodic = [link.periodic() for link in links]
    tests = [test for link in periodic if (test := exact_test(pair, link))]
    if len(tests) < len(links):
        return None
    worst = max(tests, key=lambda test: test.needed_headway.value)
    needed, omega = worst.needed_headway
    gain, omega = worst.peak_gain if pair.headway < needed else (1.0, omega)
    least, most = min_headway(pair, periodic, (EXACT,)), max_mati(pair, periodic, (EXACT,))
    return Exact(least, most, gain, omega / (2 * pi), worst.period)


@dataclass(frozen=True)
class Curves:
    """For charts: the exact test of periodic packets, on the link that needs most headway."""

    headway: float
    rate: float | None
    """The design's, in packets a second. None for a link with no packets."""
    is_exact: bool
    """Whether the scenario's sender is that periodic one."""
    frequencies: Floats
    """In Hz."""
    gains: Floats
    rates: Floats
    """Empty on a radio, where each rate has a law of its own."""
    least_headways: Floats


def curves(scenario: Scenario, links: Sequence[LinkGroup]) -> Curves | None:
    """For a string of like cars. None where the exact test has nothing to say of its links."""
    pair = CarPair.of(own_keys(scenario, 1))
    tested = [
        (test, link, periodic)
        for link in links
        if (test := exact_test(pair, periodic := _periodic(pair, link)))
    ]
    if all(link.is_ideal for _, link, _ in tested):
        return None
    test, link, periodic = max(tested, key=lambda it: it[0].needed_headway.value)
    gain, peak = test.peak_gain
    middle = peak if gain > 1 + 1e-6 else max(test.needed_headway.place, pair.bandwidth / 10)
    top = min(2 * middle, test.frequencies[-1])
    omega = np.geomspace(top / 30, top, 300)
    rate = 1 / test.period if test.period else None
    rates = np.union1d(_RATES, [rate]) if rate and not scenario.link.radio else np.empty(0)
    leasts = np.array(
        [min_headway(pair, [periodic.with_mati(1 / it)], (EXACT,)) for it in rates], float
    )
    known = ~np.isnan(leasts)
    return Curves(
        pair.headway,
        rate,
        link.is_exact,
        omega / (2 * pi),
        test.gains(omega),
        rates[known],
        leasts[known],
    )


def _periodic(pair: CarPair, link: LinkGroup) -> LinkGroup:
    """A sender that never waits for an acknowledgement can keep any rate."""
    if not (channel := link.channel):
        return link
    design = dynamic.design(pair, channel) if link.is_dynamic else None
    period = design.period if design else link.period or channel.mati
    return LinkGroup(channel.broadcast_every(period))
