"""Whether a packet log keeps the MIET and the MATI. It trusts nothing but the log."""

from dataclasses import dataclass

import numpy as np

from network.units import NEVER, SECOND, Records, all_nanoseconds
from nodes.plan import NodePlan
from nodes.triggers.plan import BROADCAST


@dataclass(frozen=True)
class Timing:
    """One sender's timing, in seconds. A breach is its time and its description."""

    shortest: float
    longest: float
    miet_breach: tuple[float, str] | None
    mati_breach: tuple[float, str] | None


def timing(node: NodePlan, packets: Records) -> Timing:
    """`packets` are those of a `Run`."""
    assert node.radio
    radio, rule, who = node.radio, node.radio.trigger, f"vehicle {node.vehicle}"
    own = packets[packets["sender"] == node.vehicle]
    sent = free = all_nanoseconds(own["sent"])
    if radio.mode != BROADCAST:
        arrived = all_nanoseconds(np.nan_to_num(own["arrived"], nan=node.duration / SECOND))
        free = np.where(own["fate"] == "lost", sent + radio.timeout, arrived)
    # The timer starts at t = 0, and the last silence lasts to the end of the run.
    before, after = np.append(0, sent), np.append(sent, node.duration)
    due = -(-np.maximum(before + rule.mati, np.append(0, free)) // rule.tick) * rule.tick
    intervals = after - before

    def breach(k: int, time: int, what: str, timer: str, limit: int) -> tuple[float, str]:
        since = f"{_s(time - before[k])} s after {'its last packet' if k else 'the start'}"
        words = f"{who} {what} at t = {_s(time)} s, {since}; the {timer} is {_s(limit)} s."
        return float(time / SECOND), words

    miet = mati = None
    for k in np.flatnonzero(intervals[:-1] < rule.miet)[:1].tolist():
        miet = breach(k, after[k], "sent", "MIET", rule.miet)
    for k in np.flatnonzero(after > due)[:1].tolist():
        mati = breach(k, due[k], "was free but silent", "MATI", rule.mati)
    shortest = intervals[:-1].min(initial=NEVER)
    return Timing(float(shortest / SECOND), float(intervals.max() / SECOND), miet, mati)


def _s(time: int) -> str:
    return f"{time / SECOND:.12g}"
