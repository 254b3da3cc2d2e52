"""Trials that start at a long uptime, where a 32-bit timer wraps or a float32 has grown coarse.

The first interval is not judged: code may take a clock that starts late for a long silence.
"""

from math import floor

import numpy as np

from network.units import SECOND
from orchestrator.checking.bench import Bench, Fault, Finding
from orchestrator.checking.timers import Breach, seconds, timing
from orchestrator.checking.trials import CRUISE, Subject, Trial, noise

DAY = 86_400
LONGEST = 50 * DAY
"""Beyond this, even a double holds the time more coarsely than a nanosecond."""


def check_uptime(bench: Bench, subject: Subject) -> None:
    """Warn of the shortest uptime at which the code breaks, if there is one."""
    name, moments = subject.prefix + "long uptime", _moments(subject.tick)
    for moment, wraps in moments.items():
        for trial in _trials(subject, moment):
            try:
                breach = _breach(bench, subject, trial)
            except Fault as fault:
                if not fault.finding.time:
                    bench.skips(name, f"the code needs a clock that starts at 0: {fault}")
                    return
                breach = Breach(round(fault.finding.time * SECOND), str(fault))
            if breach:
                start = trial.scenario.trigger.uptime or 0
                cause = "Is a time kept in float32, or in too few bits?"
                if wraps and abs(start + breach.time / SECOND - moment) < 2 * subject.beat:
                    cause = f"That is where {wraps} wraps."
                detail = (
                    f"the code breaks after {_in_words(moment)} of uptime. With its clock started "
                    f"at {start:.0f} s, {breach.words} {cause}"
                )
                bench.warns(Finding(name, detail, trial, breach.time / SECOND))
                return
    bench.passes(
        name, f"the timers hold at {len(moments)} uptimes, up to {_in_words(max(moments))}"
    )


def _moments(tick: float) -> dict[float, str]:
    """Uptimes in seconds, in order, with the kind of counter that wraps at each."""
    moments = {float(DAY): ""}
    for unit, name in (tick, "ticks"), (1e-6, "microseconds"), (1e-3, "milliseconds"):
        moments[2**31 * unit] = f"a signed 32-bit count of {name}"
        moments[2**32 * unit] = f"a 32-bit count of {name}"
    return {moment: moments[moment] for moment in sorted(moments) if moment < LONGEST}


def _trials(subject: Subject, moment: float) -> list[Trial]:
    """A quiet one, in which only the MATI can send, and one that is noisy around the moment."""
    start = max(0, floor(moment - 4 * subject.beat))
    at, keys = moment - start, {"trigger.uptime": float(start)}
    around = min(max(0.15, 15 * subject.planned.miet / SECOND), 2 * subject.beat, at)
    return [
        subject.trial(
            f"{name} at {start} s", round(at + 3 * subject.beat, 2), steps, CRUISE, **keys
        )
        for name, steps in (("quiet", []), ("noise", noise(at - around, at + around, subject.tick)))
    ]


def _breach(bench: Bench, subject: Subject, trial: Trial) -> Breach | None:
    packets = bench.observe(trial).packets
    if breaches := timing(trial.plan.nodes[0], packets, first=min(len(packets), 1)).breaches:
        return min(breaches.values())
    usual = np.diff(bench.observe(subject.trials["cruise"]).packets["sent"])
    if trial.scenario.leader.steps or len(usual) < 2 or np.ptp(usual):
        return None
    intervals = np.diff(packets["sent"])
    for k in np.flatnonzero(abs(intervals - usual[0]) > subject.planned.tick)[:1]:
        time = int(packets["sent"][k + 1])
        return Breach(
            time,
            f"it sent at t = {seconds(time)} s, {seconds(intervals[k])} s after its last packet, "
            f"where on the same inputs it otherwise waits {seconds(usual[0])} s.",
        )
    return None


def _in_words(time: float) -> str:
    if time == DAY:
        return "a day"
    return f"{time / DAY:.1f} days" if time > DAY else f"{time / 60:.1f} minutes"
