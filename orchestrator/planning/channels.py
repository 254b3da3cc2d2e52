"""A sender's link and timers, in the form that the theory takes."""

from orchestrator.planning.links import Laws, acknowledgement_timeout, plan_link
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.model import Edge
from orchestrator.theory.channel import RadioChannel


def channel_of(link: LinkKeys, laws: Laws, tick: float, miet: float, mati: float) -> RadioChannel:
    """All times are in seconds."""
    law = laws[link.delay]
    bursts = plan_link(Edge(0, 1), link, law, duration=0).bursts
    timeout = acknowledgement_timeout(link, law)
    return RadioChannel(link.mode, law, tick, miet, mati, timeout, link.loss, bursts)
