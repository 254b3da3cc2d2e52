"""A sender's MIET and MATI on the grid of ticks, and its link as the certificate models it."""

from typing import TYPE_CHECKING

from network.units import SECOND, nanoseconds
from orchestrator.planning.links import DelayLawCache, acknowledgement_timeout, plan_link
from orchestrator.scenario.topology import Edge
from orchestrator.scenario.trigger import Trigger
from orchestrator.scenario.vehicles import VehicleKeys
from orchestrator.theory.channel import RadioChannel

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road


def interval_limits(trigger: Trigger, tick: float, off_time: float = 0.0) -> tuple[int, int]:
    """The shortest and the longest interval between packets, in ns, if the sender is never busy.

    The MIET is rounded up to a whole tick, and the MATI down. Neither is shorter than `off_time`,
    the least interval in seconds that a radio's congestion control allows.
    """
    step = nanoseconds(tick)
    shortest, longest = map(nanoseconds, trigger.fixed_intervals or (trigger.miet, trigger.mati))
    least = max(1, -(-nanoseconds(off_time) // step))
    return max(least, -(-shortest // step)) * step, max(least, longest // step) * step


def sender_channel(
    sender: VehicleKeys,
    tick: float,
    laws: DelayLawCache,
    road: "Road | None",
    vehicle: int = 0,
    behind: int = 1,
) -> RadioChannel:
    """A sender's link, with the timers that the simulator uses. A periodic trigger's MIET is its
    MATI.

    With a `road` (see [link.radio]), the losses depend on the sender's number, `vehicle`, and on
    how many places `behind` it the receiver is.
    """
    link = plan_link(
        Edge(vehicle, vehicle + behind, behind > 1), sender.link, laws, road, duration=0
    )
    off_time = road.off_time if road else 0.0
    miet, mati = (timer / SECOND for timer in interval_limits(sender.trigger, tick, off_time))
    if sender.trigger.kind == "periodic":
        miet = mati
    timeout = acknowledgement_timeout(sender.link, link.law)
    return RadioChannel(
        sender.link.mode, link.law, tick, miet, mati, timeout, link.loss, link.bursts
    )
