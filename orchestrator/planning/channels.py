"""A sender's timers, and its link in the form that the theory takes."""

from network.units import SECOND, nanoseconds
from orchestrator.planning.links import Laws, acknowledgement_timeout, plan_link
from orchestrator.scenario.model import Edge, VehicleKeys
from orchestrator.scenario.trigger import Trigger
from orchestrator.theory.channel import RadioChannel


def timers(trigger: Trigger, tick: float) -> tuple[int, int]:
    """The shortest and the longest interval between a free sender's packets, in nanoseconds.

    Where the ticks do not meet a limit, the interval stays inside it.
    """
    step = nanoseconds(tick)
    shortest, longest = map(nanoseconds, trigger.own_intervals or (trigger.miet, trigger.mati))
    return max(1, -(-shortest // step)) * step, max(1, longest // step) * step


def sender_channel(sender: VehicleKeys, tick: float, laws: Laws) -> RadioChannel:
    """With the timers that the simulator keeps. A periodic trigger's MIET is its MATI."""
    link, law = sender.link, laws[sender.link.delay]
    miet, mati = (timer / SECOND for timer in timers(sender.trigger, tick))
    if sender.trigger.kind == "periodic":
        miet = mati
    bursts = plan_link(Edge(0, 1), link, law, duration=0).bursts
    timeout = acknowledgement_timeout(link, law)
    return RadioChannel(link.mode, law, tick, miet, mati, timeout, link.loss, bursts)
