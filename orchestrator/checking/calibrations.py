"""Finds the other settings with which code can fairly be tried.

Code may refuse a setting at its start, and may have a constant of its own in the place of one. The
reference, if there is one, says which settings have to be followed.
"""

from typing import NamedTuple

from orchestrator.checking import commands, comparison
from orchestrator.checking.bench import Bench, Fault
from orchestrator.checking.observing import Observation
from orchestrator.checking.timers import timer_findings
from orchestrator.checking.trials import Subject, Trial
from orchestrator.errors import InputError

_TIMERS = "trigger.miet", "trigger.mati"
_STATIC_RULE = "trigger.sigma", "trigger.rho", "trigger.deadband"


class Calibration(NamedTuple):
    """One scenario key at another value, and a trial of that."""

    key: str
    value: float
    trial: Trial


def other_calibrations(bench: Bench, subject: Subject, reference: str | None) -> list[Calibration]:
    """The calibrations to try. A note names the keys that the code refuses or does not follow."""
    usual, fair = subject.calibration_trial("your calibration", {}), []
    left_out: dict[str, list[str]] = {}
    for key, values in subject.other_settings().items():
        for value in values:
            setting = f"{key.removeprefix('platoon.').removeprefix('trigger.')} = {value:.6g}"
            try:
                trial = subject.calibration_trial(setting, {key: value})
                reason = _why_unfair(bench, key, trial, usual, reference)
            except InputError:  # the value is beyond what the key takes
                continue
            if reason:
                left_out.setdefault(reason, []).append(setting)
            else:
                fair.append(Calibration(key, value, trial))
    for reason, settings in left_out.items():
        who = f"The {subject.role} of vehicle {subject.vehicle}"
        bench.report.notes.append(f"{who} was not judged at {', '.join(settings)}: {reason}.")
    return fair


def _why_unfair(
    bench: Bench, key: str, trial: Trial, usual: Trial, reference: str | None
) -> str | None:
    if not (seen := _unless_refused(bench, trial)):
        return "it refuses to start with that"
    may_be_constant = key in _STATIC_RULE or (key in _TIMERS and not reference)
    if may_be_constant and seen.is_like(bench.observe(usual)):
        return "that made no difference to it"
    if key == "tick" and not reference and timer_findings(trial, seen.packets):
        return "it then violates its MIET or MATI"
    if bench.options.compare and trial.role == "trigger":
        reference = reference or "static"
    if not reference:
        return None
    counterpart = comparison.counterpart if trial.role == "trigger" else commands.counterpart
    try:
        theirs = bench.observe(counterpart(trial, reference))
        is_ignored = theirs.is_like(bench.observe(counterpart(usual, reference)))
    except Fault:
        return "the reference fails with that"
    is_optional = key in _STATIC_RULE or ".params." in key
    return "what it is compared with ignores that" if is_optional and is_ignored else None


def _unless_refused(bench: Bench, trial: Trial) -> Observation | None:
    try:
        return bench.observe(trial)
    except Fault as fault:
        if fault.is_refusal:
            return None
        raise
