"""Whether a packet log keeps the MIET and the MATI. It trusts nothing but the log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from network.link import LOST
from network.units import NEVER, SECOND, Records
from nodes.plan import NodePlan
from nodes.triggers.plan import BROADCAST
from orchestrator.checking.bench import Bench, Finding
from orchestrator.checking.trials import Subject, Trial

ENOUGH_PACKETS = 10
"""To tell that they all leave on a grid."""


class Breach(NamedTuple):
    """When a timer was broken, in nanoseconds, and how."""

    time: int
    words: str


@dataclass(frozen=True)
class Timing:
    """One sender's intervals in nanoseconds, and the first breach of each timer."""

    shortest: int
    longest: int
    breaches: dict[str, Breach]


def timing(node: NodePlan, packets: Records, first: int = 0) -> Timing:
    """Of the intervals from the `first` on. Interval 0 begins at t = 0."""
    assert node.radio
    radio, rule, who = node.radio, node.radio.trigger, f"vehicle {node.vehicle}"
    own = packets[packets["sender"] == node.vehicle]
    sent = free = own["sent"]
    if radio.mode != BROADCAST:
        is_lost = (own["fate"] == LOST) | (own["arrived"] < 0)
        free = np.where(is_lost, sent + radio.timeout, own["arrived"])
    # The last silence lasts to the end of the run.
    before, after = np.append(0, sent)[first:], np.append(sent, node.duration)[first:]
    due = -(-np.maximum(before + rule.mati, np.append(0, free)[first:]) // rule.tick) * rule.tick
    intervals, breaches = after - before, {}
    for timer, limit, what, is_broken, times in (
        ("MIET", rule.miet, "sent", intervals[:-1] < rule.miet, after),
        ("MATI", rule.mati, "was free but silent", after > due, due),
    ):
        for k in np.flatnonzero(is_broken)[:1].tolist():
            last = "its last packet" if k + first else "the start"
            when = f"t = {seconds(times[k])} s, {seconds(times[k] - before[k])} s after {last}"
            words = f"{who} {what} at {when}; the {timer} is {seconds(limit)} s."
            breaches[timer] = Breach(int(times[k]), words)
    return Timing(int(intervals[:-1].min(initial=NEVER)), int(intervals.max(initial=0)), breaches)


def check_timers(bench: Bench, trial: Trial, packets: Records, hint: str = "") -> None:
    """Add a check of each timer, over the vehicles on trial. `hint` follows a broken MATI."""
    timings = [timing(trial.plan.nodes[vehicle], packets) for vehicle in trial.vehicles]
    shortest, longest = min(t.shortest for t in timings), max(t.longest for t in timings)
    closest = (
        f"the shortest interval is {seconds(shortest)} s" if shortest < NEVER else "no packets"
    )
    for timer, seen in ("MIET", closest), ("MATI", f"the longest interval is {seconds(longest)} s"):
        name = f"{trial.name}: {timer}"
        if breach := min((t.breaches[timer] for t in timings if timer in t.breaches), default=None):
            detail = breach.words + (hint if timer == "MATI" else "")
            bench.fails(Finding(name, detail, trial, breach.time / SECOND, shown_by_run=True))
        else:
            bench.passes(name, seen)


def slower_task_hint(bench: Bench, subject: Subject) -> str:
    """Code that runs less often than the tick misses a MATI that ends between two of its runs."""
    trials = (subject.trials[name] for name in ("noise", "steps", "busy link"))
    intervals = np.concatenate([np.diff(bench.observe(it).packets["sent"]) for it in trials])
    period, rule = int(np.gcd.reduce(intervals)), subject.planned
    if len(intervals) < ENOUGH_PACKETS or not rule.tick < period < rule.mati:
        return ""
    return (
        f" All its packets leave on a grid of {seconds(period)} s. If the code is a task with that "
        f"period, say so with --set tick={seconds(period)}."
    )


def remark_on_late_miet(bench: Bench, subject: Subject) -> None:
    """A > where >= was meant is safe, so it is only pointed out."""
    trial, rule = subject.trials["noise"], subject.planned
    seen = timing(trial.plan.nodes[0], bench.observe(trial).packets)
    if rule.code and seen.shortest == rule.miet + rule.tick < seen.longest:
        bench.report.notes.append(
            f"The code sends as soon as {seconds(seen.shortest)} s after a packet, but never one "
            "tick sooner, which the MIET allows. That is safe, but may be a > where >= was meant."
        )


def seconds(time: int) -> str:
    """Nanoseconds as the seconds that a user would write."""
    return f"{time / SECOND:.12g}"
