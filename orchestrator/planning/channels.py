"""A sender's timers, and its link in the form that the theory takes."""

from typing import TYPE_CHECKING

from network.units import SECOND, nanoseconds
from orchestrator.planning.links import Laws, acknowledgement_timeout, plan_link
from orchestrator.scenario.model import Edge, VehicleKeys
from orchestrator.scenario.trigger import Trigger
from orchestrator.theory.channel import RadioChannel

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road


def timers(trigger: Trigger, tick: float, off_time: float = 0.0) -> tuple[int, int]:
    """The shortest and the longest interval between a free sender's packets, in nanoseconds.

    Where the ticks do not meet a limit, the interval stays inside it. Neither is shorter than the
    `off_time` that a radio's congestion control asks for.
    """
    step = nanoseconds(tick)
    shortest, longest = map(nanoseconds, trigger.own_intervals or (trigger.miet, trigger.mati))
    least = max(1, -(-nanoseconds(off_time) // step))
    return max(least, -(-shortest // step)) * step, max(least, longest // step) * step


def sender_channel(
    sender: VehicleKeys,
    tick: float,
    laws: Laws,
    road: "Road | None",
    vehicle: int = 0,
    behind: int = 1,
) -> RadioChannel:
    """With the timers that the simulator keeps. A periodic trigger's MIET is its MATI.

    `road` is the scenario's, and on one the law depends on the sender's number, `vehicle`,
    and on how many places `behind` it the receiver is.
    """
    link = plan_link(
        Edge(vehicle, vehicle + behind, behind > 1), sender.link, laws, road, duration=0
    )
    off_time = road.off_time if road else 0.0
    miet, mati = (timer / SECOND for timer in timers(sender.trigger, tick, off_time))
    if sender.trigger.kind == "periodic":
        miet = mati
    timeout = acknowledgement_timeout(sender.link, link.law)
    return RadioChannel(
        sender.link.mode, link.law, tick, miet, mati, timeout, link.loss, link.bursts
    )
