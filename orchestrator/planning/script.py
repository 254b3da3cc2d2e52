"""Replaces a plan's random delays and losses with given ones, as [script] and `platoon risk` do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from network.delays import DelayLaw
from network.link import LinkPlan
from network.units import SECOND, Floats, Integers, nanoseconds
from nodes.leader.demand import Demand, Piecewise, SineBurst
from orchestrator.errors import InputError
from orchestrator.scenario.script import ScriptKeys

if TYPE_CHECKING:
    from orchestrator.planning.plan import Plan


class LinkScript(NamedTuple):
    """What becomes of one link's packets: each one's delay in seconds, or NaN if it is lost."""

    delays: Floats
    outages: Integers
    """The start and the end of each outage, in nanoseconds."""
    later_delay: float
    """The delay of every packet beyond the end of `delays`."""


@dataclass(frozen=True, eq=False)
class _ScriptedLaw(DelayLaw):
    """A delay law that gives scripted delays in order, and has the quantiles of `law`."""

    law: DelayLaw
    link_script: LinkScript

    @property
    def longest(self) -> float:
        return self.law.longest

    @property
    def is_random(self) -> bool:
        return False

    def quantile(self, p: Floats) -> Floats:
        return self.law.quantile(p)

    def draws(self, random: Generator, count: int) -> Iterator[Floats]:
        for first in range(0, len(self.link_script.delays), count):
            yield self.link_script.delays[first : first + count]
        while True:
            yield np.full(count, self.link_script.later_delay)


def median_delay(law: DelayLaw) -> float:
    """A law's median delay in seconds, rounded to a nanosecond."""
    return nanoseconds(float(law.quantile(np.array([0.5]))[0])) / SECOND


def delayed_demand(demand: Demand, by: int) -> Demand:
    """The leader's demand, delayed `by` nanoseconds."""
    if isinstance(demand, SineBurst):
        return replace(demand, start=demand.start + by, end=demand.end + by)
    assert isinstance(demand, Piecewise)
    starts = demand.starts + by
    starts[0] = demand.starts[0]
    return replace(demand, starts=starts)


def with_link_scripts(plan: "Plan", link_scripts: Sequence[LinkScript], shift: int) -> "Plan":
    """The plan with a fate for each of its links, and the leader's input `shift` ns later."""
    links = tuple(
        replace(
            link,
            law=_ScriptedLaw(link.law, link_script),
            loss=0.0,
            bursts=None,
            outages=link_script.outages,
        )
        for link, link_script in zip(plan.network.links, link_scripts, strict=True)
    )
    drive = replace(plan.drive, demand=delayed_demand(plan.drive.demand, shift))
    if drive.recorded:
        drive = replace(drive, recorded=(drive.recorded[0] + shift / SECOND, drive.recorded[1]))
    nodes = [replace(plan.nodes[0], demand=drive.demand), *plan.nodes[1:]]
    for link in reversed(links):  # a sender's radio takes the outages of its first link
        radio = nodes[link.sender].radio
        assert radio
        radio = replace(radio, outages=link.outage_plan)
        nodes[link.sender] = replace(nodes[link.sender], radio=radio)
    return replace(
        plan, nodes=tuple(nodes), network=replace(plan.network, links=links), drive=drive
    )


def with_script(plan: "Plan", script: ScriptKeys) -> "Plan":
    """The plan with the losses, the delays and the shift that the [script] table gives."""
    links = {f"{link.sender}-{link.receiver}": link for link in plan.network.links}
    for key, names in (("lost", script.lost), ("delays", script.delays)):
        for name in sorted(names.keys() - links.keys()):
            raise InputError(f"script.{key}: no packets go on a link {name}. Remove it.")
    link_scripts = [_link_script(script, name, link) for name, link in links.items()]
    return with_link_scripts(plan, link_scripts, nanoseconds(script.shift))


def _link_script(script: ScriptKeys, name: str, link: LinkPlan) -> LinkScript:
    lost, usual = script.lost.get(name, []), median_delay(link.law)
    packets, seconds = np.reshape(script.delays.get(name, []), (-1, 2)).T
    if nanoseconds(seconds.max(initial=0)) > nanoseconds(link.law.longest):
        raise InputError(
            f"script.delays: {seconds.max():g} s is more than the longest delay of link {name}, "
            f"{link.law.longest:g} s. Shorten it, or change link.delay."
        )
    delays = np.full(int(max([*lost, *packets, 0])) + 1, usual)
    delays[packets.astype(np.int64)], delays[lost] = seconds, np.nan
    return LinkScript(delays, link.outages, usual)
