"""Finds the other calibrations, each with one setting changed, in which the code is also tested.

A setting is left out if the code refuses to start with it, or seems to hard-code it. If there is a
reference to compare with, the code must respond to each setting that the reference responds to.
"""

from typing import NamedTuple

from orchestrator.checking import controller_comparison, trigger_comparison
from orchestrator.checking.bench import Bench, CodeFault
from orchestrator.checking.timers import timer_findings
from orchestrator.checking.trials import CodeUnderTest, Trial
from orchestrator.errors import InputError

_TIMERS = "trigger.miet", "trigger.mati"
_STATIC_RULE = "trigger.sigma", "trigger.rho", "trigger.deadband"


class ChangedSetting(NamedTuple):
    """One scenario key at another value, and a trial with that value."""

    key: str
    value: float
    trial: Trial


def changed_settings(
    bench: Bench, code: CodeUnderTest, reference: str | None
) -> list[ChangedSetting]:
    """The changed settings to test. A note in the report names those left out, and says why."""
    usual, accepted = code.calibration_trial("your calibration", {}), []
    left_out: dict[str, list[str]] = {}
    for key, values in code.other_settings().items():
        for value in values:
            setting = f"{key.removeprefix('platoon.').removeprefix('trigger.')} = {value:.6g}"
            try:
                trial = code.calibration_trial(setting, {key: value})
                reason = _why_left_out(bench, key, trial, usual, reference)
            except InputError:  # the value is beyond what the key takes
                continue
            if reason:
                left_out.setdefault(reason, []).append(setting)
            else:
                accepted.append(ChangedSetting(key, value, trial))
    for reason, settings in left_out.items():
        who = f"The {code.role} of vehicle {code.vehicle}"
        bench.report.notes.append(f"{who} was not judged at {', '.join(settings)}: {reason}.")
    return accepted


def _why_left_out(
    bench: Bench, key: str, trial: Trial, usual: Trial, reference: str | None
) -> str | None:
    try:
        result = bench.observe(trial)
    except CodeFault as fault:
        if fault.is_refusal:
            return "it refuses to start with that"
        raise
    may_be_hard_coded = key in _STATIC_RULE or (key in _TIMERS and not reference)
    if may_be_hard_coded and result.is_same_as(bench.observe(usual)):
        return "that made no difference to it"
    if key == "tick" and not reference and timer_findings(trial, result.packets):
        return "it then violates its MIET or MATI"
    if bench.options.compare and trial.role == "trigger":
        reference = reference or "static"
    if not reference:
        return None
    comparison = trigger_comparison if trial.role == "trigger" else controller_comparison
    try:
        theirs = bench.observe(comparison.with_reference(trial, reference))
        is_ignored = theirs.is_same_as(bench.observe(comparison.with_reference(usual, reference)))
    except CodeFault:
        return "the reference fails with that"
    is_optional = key in _STATIC_RULE or ".params." in key
    return "what it is compared with ignores that" if is_optional and is_ignored else None
