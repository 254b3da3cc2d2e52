"""Warnings for a trigger that respects the MIET and the MATI and is still plainly wrong.

No threshold is assumed. The code is mostly compared with itself, in trials of trigger_trials.py
that have the same motion mirrored, scaled, at another speed or after an excursion. A packet is
called early if it leaves before the MATI. In the ALTERNATING trials, u moves between two levels.
"""

from typing import NamedTuple

import numpy as np

from network.units import SECOND, Floats, Integers
from orchestrator.checking.bench import Bench, Finding
from orchestrator.checking.timers import seconds
from orchestrator.checking.trigger_trials import (
    ALTERNATING,
    AT_FIRST_LEVEL,
    EXCURSIONS,
    LAST_MOTION,
    RECOVERED,
    STEADY,
    STEADY_FROM,
    TriggerUnderTest,
)

MIN_PACKETS = 3
"""This many early packets in one trial, and none in its counterpart, count as a difference."""
FLOOD_RATIO = 3
"""Code floods the channel if it sends this many times as often as the static rule."""
MANY_PACKETS = 1000
"""Code that stops sending early after this many early packets has not merely adapted."""

_COUNTERPARTS = {
    "gentle braking": ("gentle acceleration", "while u is negative"),
    "gentle acceleration": ("gentle braking", "while u is positive"),
    "strong braking": ("gentle braking", "at large negative values of u"),
    "strong acceleration": ("gentle acceleration", "at large positive values of u"),
    "standstill": ("gentle braking", "at a standstill"),
    "high speed": ("gentle acceleration", "at high speed"),
}
"""By trial: the trial that it is compared with, and how a warning names its motion."""


class _EarlyPackets(NamedTuple):
    """A trial's early packets: their times and preceding intervals in ns, and the change in u."""

    times: Integers
    intervals: Integers
    changes: Floats


class TriggerBehaviour:
    """Looks for each kind of wrong behaviour in one trigger's trials."""

    def __init__(self, bench: Bench, code: TriggerUnderTest) -> None:
        self._bench, self._code, self._rule = bench, code, code.trigger_plan

    def check(self, rate_ratio: float, is_periodic: bool) -> None:
        """Add the warnings, or a passed check if there are none.

        `rate_ratio` is the code's packet rate over the static rule's, in the user's scenario.
        `is_periodic` says that the code is meant to be periodic.
        """
        name, warnings = self._code.prefix + "behaviour", self._bench.report.warnings
        if self._rule.mati < 2 * self._rule.miet:
            reason = "the MATI is under twice the MIET, which leaves the rule little to decide"
            self._bench.add_skip(name, reason)
            return
        if is_periodic:
            self._bench.add_skip(name, "the reference is periodic, which leaves nothing to decide")
            return
        earlier = len(warnings)
        self._wrong_sign()
        if not (self._never_early() or self._floods(rate_ratio)):
            if not self._sends_early_in_cruise():
                self._one_direction()
                self._unresponsive_motions()
            if "many events" in self._code.trials and not self._rate_does_not_recover():
                self._stops_sending_early()
        if len(warnings) == earlier:
            self._bench.add_pass(name, "the code's packets give no cause for a warning")

    def _early(self, name: str, start: float = 0, end: float = np.inf) -> _EarlyPackets:
        packets = self._bench.observe(self._code.trials[name]).packets
        sent = packets["sent"]
        intervals, changes = np.diff(sent, prepend=0), np.diff(packets["value"], prepend=0)
        # Code with its own timer may be a tick ahead of the MATI without reacting to anything.
        is_early = intervals < self._rule.mati - self._rule.tick
        chosen = is_early & (start * SECOND < sent) & (sent <= end * SECOND)
        return _EarlyPackets(sent[chosen], intervals[chosen], changes[chosen])

    def _warn(self, name: str, detail: str, trial: str, time: float | None = None) -> bool:
        code = self._code
        self._bench.add_warning(Finding(code.prefix + name, detail, code.trials[trial], time))
        return True

    def _never_early(self) -> bool:
        if any(len(self._early(name).times) for name in self._code.trials):
            return False
        detail = "the code never sends before the MATI in any trial, whatever u does."
        return self._warn("never sends early", detail, "strong braking")

    def _floods(self, rate_ratio: float) -> bool:
        rule = self._rule
        in_all = f"{rate_ratio:.1f} times as often as the static rule in your scenario"
        for name, start, end in [("rest", 0.0, 1.2), *(("steady", *span) for span in STEADY)]:
            early = self._early(name, start, end)
            is_rapid = early.intervals <= max(rule.mati // 4, rule.miet + rule.tick)
            if early.intervals[is_rapid].sum() > (end - start) / 2 * SECOND:
                detail = (
                    f"the code sends every {seconds(int(np.median(early.intervals)))} s while u "
                    f'is constant, from t = {start:g} s of the trial "{name}", and {in_all}.'
                )
                return self._warn("floods", detail, name, start)
        return rate_ratio >= FLOOD_RATIO and self._warn(
            "floods", f"the code sends {in_all}.", "steps"
        )

    def _sends_early_in_cruise(self) -> bool:
        """A rule that sends early at a steady speed goes by distance or by chance, as CAM does."""
        return len(self._early("cruise").times) >= MIN_PACKETS

    def _one_direction(self) -> None:
        early = (self._early(name, AT_FIRST_LEVEL) for name in ALTERNATING)
        changes = np.concatenate([packets.changes for packets in early])
        counts = {"rises": np.count_nonzero(changes > 0), "falls": np.count_nonzero(changes < 0)}
        for noticed, missed in ("rises", "falls"), ("falls", "rises"):
            if counts[noticed] >= 2 * MIN_PACKETS and not counts[missed]:
                detail = (
                    f"the code sends early {counts[noticed]} times when u {noticed}, and never "
                    f"when u {missed} by as much."
                )
                self._warn("reacts in one direction only", detail, "gentle braking")

    def _unresponsive_motions(self) -> None:
        counts = {name: len(self._early(name, AT_FIRST_LEVEL).times) for name in ALTERNATING}
        for name, (counterpart, where) in _COUNTERPARTS.items():
            if not counts[name] and counts[counterpart] >= MIN_PACKETS:
                speed, low, high = ALTERNATING[name]
                detail = (
                    f"the code never sends early while u moves between {low:g} and {high:g} m/s², "
                    f"from a speed of {speed} m/s. It does so {counts[counterpart]} times in the "
                    f'trial "{counterpart}".'
                )
                self._warn(f"deaf {where}", detail, name, AT_FIRST_LEVEL)

    def _wrong_sign(self) -> None:
        """u is never positive in hard braking, so a value above 1 m/s² sent there is corrupt."""
        packets = self._bench.observe(self._code.trials["hard braking"]).packets
        for packet in packets[packets["value"] > 1][:1]:
            time = int(packet["sent"])
            detail = (
                f"the code sends {packet['value']:+.3g} at t = {seconds(time)} s, while it brakes."
            )
            self._warn("sends the wrong sign", detail, "hard braking", time / SECOND)

    def _rate_does_not_recover(self) -> bool:
        """Compare the end of each trial that has an excursion with that of the trial without."""

        def counts(name: str) -> tuple[int, int]:
            sent = self._bench.observe(self._code.trials[name]).packets["sent"] / SECOND
            at_rest = np.count_nonzero((sent > RECOVERED) & (sent <= LAST_MOTION))
            return int(at_rest), len(self._early(name, LAST_MOTION).times)

        usual, *others = EXCURSIONS
        usual_at_rest, usual_early = counts(usual)
        for name in others:
            at_rest, early = counts(name)
            if at_rest > 1.5 * usual_at_rest + MIN_PACKETS:
                what = f"sends {at_rest} packets in {LAST_MOTION - RECOVERED:g} s at a steady speed"
                what += f", and {usual_at_rest}"
            elif not early and usual_early >= 2 * MIN_PACKETS:
                what = f"never sends early as u moves, and does so {usual_early} times"
            else:
                continue
            steady = f"{RECOVERED - STEADY_FROM:g} s at a steady speed"
            detail = f"{name} and {steady}, the code {what} with {usual}."
            return self._warn("pace never returns", detail, name, RECOVERED)
        return False

    def _stops_sending_early(self) -> None:
        times = self._early("many events").times
        end = self._code.trials["many events"].plan.duration
        if len(times) >= MANY_PACKETS and times[-1] < 0.8 * end:
            detail = (
                f"the code sends early {len(times)} times up to t = {seconds(times[-1])} s, and "
                f"not once in the next {(end - times[-1]) / SECOND:.0f} s of the same motion."
            )
            self._warn("pace never returns", detail, "many events", times[-1] / SECOND)
