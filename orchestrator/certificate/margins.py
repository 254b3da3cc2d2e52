"""The least headway and the longest MATI of like cars, each with all else unchanged.

It also gives the exact test's boundary, and its curves for the charts. Times are in seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor, pi

import numpy as np

from network.units import Floats
from nodes.triggers.rules import cam
from orchestrator.certificate.answer import Exact
from orchestrator.certificate.criteria import (
    EXACT,
    STEPS_PER_SECOND,
    TESTS,
    Test,
    apply,
    exact_test,
    is_proven,
)
from orchestrator.certificate.kinds import PairKind
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import HEADWAY_RANGE
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.theory import dynamic
from orchestrator.theory.exact import ACCURACY
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import largest_integer

_RATES = np.geomspace(1, 100, 13)
"""The packet rates of the chart, in packets a second."""


def min_headway(
    pair: CarPair, kinds: Sequence[PairKind], tests: Sequence[Test] = TESTS
) -> float | None:
    """The least headway at which every link is proven, or None."""

    def needed(headway: float) -> float:
        changed = replace(pair, headway=headway)
        return max(
            HEADWAY_RANGE[0], *(apply(tests, changed, kind)[1].stable_from for kind in kinds)
        )

    if not pair.loop.sensor_delay:
        return least if (least := needed(pair.headway)) <= HEADWAY_RANGE[1] else None

    # The loop then depends on the headway. The search is over whole STEPS_PER_SECOND / headway.
    count = largest_integer(
        lambda count: needed(STEPS_PER_SECOND / count) * count / STEPS_PER_SECOND,
        start=round(STEPS_PER_SECOND / pair.headway),
        allowed=range(
            round(STEPS_PER_SECOND / HEADWAY_RANGE[1]),
            round(STEPS_PER_SECOND / HEADWAY_RANGE[0]) + 1,
        ),
        within=ACCURACY,
    )
    return count and STEPS_PER_SECOND / count


def max_mati(
    pair: CarPair, kinds: Sequence[PairKind], tests: Sequence[Test] = TESTS
) -> float | None:
    """The longest MATI, in whole ticks, at which every link is proven, or None."""
    matis = [_max_mati(pair, kind, tests) for kind in kinds]
    if None in matis:
        return None
    longest_mati = min(filter(None, matis))
    others = [kind for kind, own in zip(kinds, matis, strict=True) if own != longest_mati]
    holds = all(is_proven(tests, pair, kind.with_mati(longest_mati)) for kind in others)
    return longest_mati if holds else None


def _max_mati(pair: CarPair, kind: PairKind, tests: Sequence[Test]) -> float | None:
    if not (channel := kind.channel) or kind.is_dynamic:
        return LONGEST_RUN if is_proven(tests, pair, kind) else None

    def ratio(ticks: int) -> float:
        return (
            apply(tests, pair, kind.with_mati(channel.ticks(ticks)))[1].stable_from / pair.headway
        )

    shortest = channel.tick if channel.waits_for_mati else channel.miet
    if tests == (EXACT,) and channel.mode != "broadcast":  # a busy link is not periodic
        shortest = channel.next_tick(channel.longest_flight)
    allowed = range(max(1, channel.whole_ticks(shortest)), channel.whole_ticks(LONGEST_RUN))
    within = 0 if kind.is_exact else 0.005
    ticks = largest_integer(ratio, channel.whole_ticks(channel.mati), allowed, within)
    return ticks and channel.ticks(ticks)


def min_speed(pair: CarPair, kinds: Sequence[PairKind]) -> float | None:
    """The speed, in m/s, from which the distance rule of `cam` sends within a proven MATI."""
    mati = max_mati(pair, kinds)
    return mati and (floor(10 * (cam.POSITION_CHANGE + 2 * cam.ROUNDING) / mati) + 1) / 10


def boundary(pair: CarPair, kinds: Sequence[PairKind]) -> Exact | None:
    """The exact stability boundary if every link sent periodically, or None if that is unknown."""
    periodic = [kind.periodic() for kind in kinds]
    tests = [test for kind in periodic if (test := exact_test(pair, kind))]
    if len(tests) < len(kinds):
        return None
    worst = max(tests, key=lambda test: test.needed_headway.value)
    needed, omega = worst.needed_headway
    gain, omega = worst.peak_gain if pair.headway < needed else (1.0, omega)
    least, longest_mati = min_headway(pair, periodic, (EXACT,)), max_mati(pair, periodic, (EXACT,))
    return Exact(least, longest_mati, gain, omega / (2 * pi), worst.period)


@dataclass(frozen=True)
class Curves:
    """For charts: the exact test of periodic packets, on the link that needs most headway."""

    headway: float
    rate: float | None
    """The scenario's packets a second. None for a link with no packets."""
    is_exact: bool
    """Whether the scenario's sender is itself periodic."""
    frequencies: Floats
    """In Hz."""
    gains: Floats
    rates: Floats
    """The rates that `least_headways` are for. Empty on a radio, whose delays depend on the rate.
    """
    least_headways: Floats


def curves(scenario: Scenario, kinds: Sequence[PairKind]) -> Curves | None:
    """The curves for like cars. None if the exact test applies to no link but an ideal one."""
    pair = CarPair.of(vehicle_keys(scenario, 1))
    tested = [
        (test, kind, periodic)
        for kind in kinds
        if (test := exact_test(pair, periodic := _periodic(pair, kind)))
    ]
    if all(kind.is_ideal for _, kind, _ in tested):
        return None
    test, kind, periodic = max(tested, key=lambda it: it[0].needed_headway.value)
    gain, peak = test.peak_gain
    middle = peak if gain > 1 + 1e-6 else max(test.needed_headway.location, pair.bandwidth / 10)
    top = min(2 * middle, test.frequencies[-1])
    omega = np.geomspace(top / 30, top, 300)
    rate = 1 / test.period if test.period else None
    rates = np.union1d(_RATES, [rate]) if rate and not scenario.link.radio else np.empty(0)
    headways = np.array(
        [min_headway(pair, [periodic.with_mati(1 / it)], (EXACT,)) for it in rates], float
    )
    known = ~np.isnan(headways)
    return Curves(
        pair.headway,
        rate,
        kind.is_exact,
        omega / (2 * pi),
        test.gains(omega),
        rates[known],
        headways[known],
    )


def _periodic(pair: CarPair, kind: PairKind) -> PairKind:
    """The link as a periodic broadcast, which can keep any rate as it awaits no acknowledgement."""
    if not (channel := kind.channel):
        return kind
    design = dynamic.design(pair, channel) if kind.is_dynamic else None
    period = design.period if design else kind.period or channel.mati
    return PairKind(channel.broadcast_every(period))
