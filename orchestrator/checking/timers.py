"""Checks that a trigger's packets respect the MIET and the MATI, also after a long uptime.

The uptime trials start the code's clock just before a 32-bit timer wraps, or where a float32 has
lost its resolution. Their first interval is not judged, because code may mistake the clock's large
first value for a long silence. Times that are integers are in nanoseconds.

A node's `radio` holds its settings for sending.
"""

from dataclasses import dataclass, replace
from math import floor
from typing import NamedTuple

import numpy as np

from network.link import LOST
from network.units import NEVER, SECOND, Records
from nodes.plan import NodePlan
from nodes.triggers.radio import BROADCAST
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.trials import Trial
from orchestrator.checking.trigger_trials import CRUISE, TriggerUnderTest, noise

ENOUGH_PACKETS = 10
"""The fewest packets from which to conclude that all leave at multiples of one period."""


class Violation(NamedTuple):
    """When the MIET or the MATI was violated, in nanoseconds, and how."""

    time: int
    words: str


@dataclass(frozen=True)
class Timing:
    """One sender's intervals in nanoseconds, and the first violation of each timer."""

    shortest: int
    longest: int
    violations: dict[str, Violation]


def timing(node: NodePlan, packets: Records, first: int = 0) -> Timing:
    """Measure one sender's intervals from the `first` on. Interval 0 begins at t = 0."""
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
    intervals, violations = after - before, {}
    for timer, limit, what, is_broken, times in (
        ("MIET", rule.miet, "sent", intervals[:-1] < rule.miet, after),
        ("MATI", rule.mati, "could send but had not sent", after > due, due),
    ):
        for k in np.flatnonzero(is_broken)[:1].tolist():
            last = "its last packet" if k + first else "the start"
            when = f"t = {seconds(times[k])} s, {seconds(times[k] - before[k])} s after {last}"
            words = f"{who} {what} at {when}; the {timer} is {seconds(limit)} s."
            violations[timer] = Violation(int(times[k]), words)
    return Timing(int(intervals[:-1].min(initial=NEVER)), int(intervals.max(initial=0)), violations)


def timer_findings(trial: Trial, packets: Records) -> dict[str, Finding]:
    """The first violation of the MIET and of the MATI among the vehicles on trial, by timer."""
    timings = [timing(trial.plan.nodes[vehicle], packets) for vehicle in trial.vehicles]
    found = sorted(
        ((it, timer) for t in timings for timer, it in t.violations.items()), reverse=True
    )
    return {
        timer: Finding(
            f"{trial.name}: {timer}", it.words, trial, it.time / SECOND, shown_by_run=True
        )
        for it, timer in found
    }


def check_timers(bench: Bench, trial: Trial, packets: Records, hint: str = "") -> None:
    """Add a check of the MIET and of the MATI in one trial. `hint` is added to a missed MATI."""
    timings = [timing(trial.plan.nodes[vehicle], packets) for vehicle in trial.vehicles]
    shortest, longest = min(t.shortest for t in timings), max(t.longest for t in timings)
    closest = (
        f"the shortest interval is {seconds(shortest)} s" if shortest < NEVER else "no packets"
    )
    findings = timer_findings(trial, packets)
    for timer, fact in ("MIET", closest), ("MATI", f"the longest interval is {seconds(longest)} s"):
        if found := findings.get(timer):
            detail = found.detail + (hint if timer == "MATI" else "")
            bench.add_failure(replace(found, detail=detail))
        else:
            bench.add_pass(f"{trial.name}: {timer}", fact)


def slower_task_hint(bench: Bench, code: TriggerUnderTest) -> str:
    """Advice for code that seems to run as a task slower than the tick, or else "".

    Such code misses any MATI that ends between two of its runs.
    """
    trials = (code.trials[name] for name in ("noise", "steps", "busy link"))
    intervals = np.concatenate([np.diff(bench.observe(it).packets["sent"]) for it in trials])
    period, rule = int(np.gcd.reduce(intervals)), code.trigger_plan
    if len(intervals) < ENOUGH_PACKETS or not rule.tick < period < rule.mati:
        return ""
    return (
        f" All its packets leave on a grid of {seconds(period)} s. If the code is a task with that "
        f"period, say so with --set tick={seconds(period)}."
    )


def remark_on_late_miet(bench: Bench, code: TriggerUnderTest) -> None:
    """Note a MIET that is one tick too long, as from a > where >= was meant. That is safe."""
    trial, rule = code.trials["noise"], code.trigger_plan
    noisy = timing(trial.plan.nodes[0], bench.observe(trial).packets)
    if rule.code and noisy.shortest == rule.miet + rule.tick < noisy.longest:
        bench.report.notes.append(
            f"The code sends as soon as {seconds(noisy.shortest)} s after a packet, but never one "
            "tick sooner, which the MIET allows. That is safe, but may be a > where >= was meant."
        )


def seconds(time: int) -> str:
    """A time in nanoseconds as text in seconds."""
    return f"{time / SECOND:.12g}"


DAY = 86_400
LONGEST_UPTIME = 50 * DAY
"""In seconds. Beyond it, even a double holds the time more coarsely than a nanosecond."""


def check_uptime(bench: Bench, code: TriggerUnderTest) -> None:
    """Warn of the shortest uptime at which the code breaks, if there is one."""
    name, uptimes = code.prefix + "long uptime", _critical_uptimes(code.period)
    for uptime, wraps in uptimes.items():
        for trial in _uptime_trials(code, uptime):
            try:
                violation = _uptime_violation(bench, code, trial)
            except CodeFault as fault:
                if not fault.finding.time:
                    bench.add_skip(name, f"the code needs a clock that starts at 0: {fault}")
                    return
                violation = Violation(round(fault.finding.time * SECOND), str(fault))
            if violation:
                start = trial.scenario.trigger.uptime or 0
                cause = "Is a time kept in float32, or in too few bits?"
                if wraps and abs(start + violation.time / SECOND - uptime) < 2 * code.interval:
                    cause = f"That is where {wraps} wraps."
                detail = (
                    f"the code breaks after {_in_words(uptime)} of uptime. With its clock started "
                    f"at {start:.0f} s, {violation.words} {cause}"
                )
                bench.add_warning(Finding(name, detail, trial, violation.time / SECOND))
                return
    longest = _in_words(max(uptimes))
    bench.add_pass(name, f"the MIET and the MATI hold at {len(uptimes)} uptimes, up to {longest}")


def _critical_uptimes(tick: float) -> dict[float, str]:
    """The uptimes to try, in seconds and in order, each with the counter that wraps there."""
    uptimes = {float(DAY): ""}
    for unit, name in (tick, "ticks"), (1e-6, "microseconds"), (1e-3, "milliseconds"):
        uptimes[2**31 * unit] = f"a signed 32-bit count of {name}"
        uptimes[2**32 * unit] = f"a 32-bit count of {name}"
    return {uptime: uptimes[uptime] for uptime in sorted(uptimes) if uptime < LONGEST_UPTIME}


def _uptime_trials(code: TriggerUnderTest, uptime: float) -> list[Trial]:
    """Two trials around `uptime`: a quiet one, in which only the MATI sends, and a noisy one."""
    start = max(0, floor(uptime - 4 * code.interval))
    at, keys = uptime - start, {"trigger.uptime": float(start)}
    around = min(max(0.15, 15 * code.trigger_plan.miet / SECOND), 2 * code.interval, at)
    return [
        code.trial(f"{name} at {start} s", round(at + 3 * code.interval, 2), steps, CRUISE, **keys)
        for name, steps in (("quiet", []), ("noise", noise(at - around, at + around, code.period)))
    ]


def _uptime_violation(bench: Bench, code: TriggerUnderTest, trial: Trial) -> Violation | None:
    """A violated timer or, in the quiet trial, an interval unlike that at an uptime of 0."""
    packets = bench.observe(trial).packets
    if violations := timing(trial.plan.nodes[0], packets, first=min(len(packets), 1)).violations:
        return min(violations.values())
    usual = np.diff(bench.observe(code.trials["cruise"]).packets["sent"])
    if trial.scenario.leader.steps or len(usual) < 2 or np.ptp(usual):
        return None
    intervals = np.diff(packets["sent"])
    for k in np.flatnonzero(abs(intervals - usual[0]) > code.trigger_plan.tick)[:1]:
        time = int(packets["sent"][k + 1])
        return Violation(
            time,
            f"it sent at t = {seconds(time)} s, {seconds(intervals[k])} s after its last packet, "
            f"where on the same inputs it otherwise waits {seconds(usual[0])} s.",
        )
    return None


def _in_words(time: float) -> str:
    if time == DAY:
        return "a day"
    return f"{time / DAY:.1f} days" if time > DAY else f"{time / 60:.1f} minutes"
