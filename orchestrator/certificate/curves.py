"""The exact test over frequency and over packet rate, for charts."""

from dataclasses import dataclass, replace
from math import pi

import numpy as np

from network.units import Floats
from orchestrator.certificate import sharp
from orchestrator.certificate.cover import LIMITS, gaps_in_cover
from orchestrator.certificate.links import LinkGroup, links_of
from orchestrator.planning.links import Laws
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.theory.pair import CarPair

_RATES = np.geomspace(1, 100, 13)


@dataclass(frozen=True)
class Curves:
    """For real packets sent periodically, on the link that needs the longest headway."""

    headway: float
    rate: float | None
    """The design's, in packets a second. None for a link with no packets."""
    is_exact: bool
    """Whether the scenario's sender is that periodic one."""
    frequencies: Floats
    """In Hz."""
    gains: Floats
    rates: Floats
    least_headways: Floats


def curves(scenario: Scenario) -> Curves | None:
    """None where the exact test has nothing to say of the scenario's vehicles and links."""
    if any(gap.key not in LIMITS for gap in gaps_in_cover(scenario)):
        return None
    pair = CarPair.of(own_keys(scenario, 1))
    tested = [
        (test, link, periodic)
        for link in links_of(scenario, Laws())
        if (test := sharp.exact_test(pair, periodic := _periodic(pair, link)))
    ]
    if all(link.is_ideal for _, link, _ in tested):
        return None
    test, link, periodic = max(tested, key=lambda it: it[0].needed_headway.value)
    gain, peak = test.peak_gain
    middle = peak if gain > 1 + 1e-6 else max(test.needed_headway.place, pair.bandwidth / 10)
    top = min(2 * middle, test.frequencies[-1])
    omega = np.geomspace(top / 30, top, 300)
    rate = 1 / test.period if test.period else None
    rates = np.union1d(_RATES, [rate]) if rate else np.empty(0)
    leasts = np.array([sharp.min_headway(pair, periodic.with_mati(1 / it)) for it in rates], float)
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
    design = link.dynamic_design(pair)
    period = design.period if design else link.period or channel.mati
    return LinkGroup(replace(channel, mode="broadcast", miet=period, mati=period))
