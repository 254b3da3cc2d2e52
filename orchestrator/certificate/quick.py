"""The tests that use γ. They take milliseconds, and cover one packet in flight with no loss."""

from dataclasses import replace

from orchestrator.certificate.links import LinkGroup
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.delay_tests import hard_limit, paper_test, real_packet_test
from orchestrator.theory.gamma import proven_gamma
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import last_that_holds


def applies(pair: CarPair, link: LinkGroup) -> bool:
    """Whether one of the two tests covers the link."""
    channel = link.channel
    if not channel or pair.has_delays or link.is_dynamic:
        return False
    return channel.mode != "broadcast" and not channel.is_lossy and not channel.is_replayed


def method(channel: RadioChannel) -> str:
    """The name of the test for this link mode."""
    return "paper" if channel.mode == "ideal-reset" else "real-packet"


def holds(gamma: float, channel: RadioChannel) -> bool:
    """Whether the test for this link mode holds."""
    if channel.mode == "ideal-reset":
        return paper_test(gamma, channel.law, channel.mati).holds
    return real_packet_test(gamma, channel.law, channel.mati, channel.tick)


def max_mati(gamma: float, channel: RadioChannel) -> float | None:
    """The longest MATI at which it does."""
    above = channel.law.longest + 1e-9 if channel.mode == "ideal-reset" else 0
    shortest, longest = max(channel.tick, above), hard_limit(gamma)
    return last_that_holds(lambda mati: holds(gamma, channel.with_mati(mati)), shortest, longest)


def min_headway(pair: CarPair, channel: RadioChannel, at_most: float = HEADWAYS[1]) -> float | None:
    """The least headway at which it does, each with its own least γ."""
    return last_that_holds(
        lambda h: holds(proven_gamma(replace(pair, headway=h))[0], channel), at_most, HEADWAYS[0]
    )


def obstacle(gamma: float, channel: RadioChannel) -> str:
    """Why the test fails, as a clause."""
    limit, longest = hard_limit(gamma), channel.law.longest
    for what, time in (("the longest delay", longest), ("the MATI", channel.mati)):
        if time >= limit:
            return f"{what}, {time:g} s, is beyond the hard limit of {limit:.4f} s"
    if channel.mode == "ideal-reset" and longest >= channel.mati:
        return f"the paper's delay test needs the longest delay, {longest:g} s, below the MATI"
    return f"the delay test fails for these delays at a MATI of {channel.mati:g} s"
