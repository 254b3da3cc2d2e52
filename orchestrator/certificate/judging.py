"""Judges one kind of pair: by the tests, and if they do not decide, by simulated trial runs."""

from contextlib import suppress
from math import ceil, inf, pi
from typing import TYPE_CHECKING

from orchestrator.certificate import criteria
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.reasons import Judgement
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import vehicle_keys
from orchestrator.theory.pair import CarPair, NotApplicableError

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun


def pair_of(scenario: Scenario, kind: PairKind) -> CarPair:
    """The headway and control loop of this kind's followers, under the paper's law."""
    return CarPair.of(vehicle_keys(scenario, kind.followers[0]))


def judge(
    scenario: Scenario, kind: PairKind, tests: tuple[criteria.Test, ...], may_run: bool
) -> Judgement:
    """The answer for this kind's followers. Trial runs are made only if `may_run` is true."""
    pair = pair_of(scenario, kind)
    headway, (test, bounds) = pair.headway, criteria.apply(tests, pair, kind)
    if headway >= bounds.stable_from:
        return Judgement(kind, "certified", test.method, f"{test.title} holds")
    growth = criteria.growth_at_mati(pair, kind) if tests == criteria.TESTS else None
    if headway < bounds.unstable_below and (bounds.why_unproven or growth):
        why = bounds.why_unproven or f"by {test.title}, {growth} in expectation"
        return Judgement(kind, "unstable", test.method, why)
    trial = None
    searched = ". `platoon certify` searches by simulation for an input that grows"
    if may_run and kind.is_user_code:
        trial, searched = _search_users_code(scenario, kind)
    elif may_run:
        trial = _trial(scenario, pair, kind)
    if trial:
        found = criteria.growth(trial.gain, trial.omega, kind.signal)
        return Judgement(
            kind, "unstable", "simulation", f"over {trial.runs} trial runs, {found}", trial
        )
    if bounds.unstable_below:
        why = f"{test.title} places the boundary only between {bounds.unstable_below:.5f} and "
        why += f"{bounds.stable_from:.5f} s"
    elif bounds.stable_from < inf and pair.loop.sensor_delay:  # the loop changes with the headway
        why = bounds.why_unproven or f"{test.title} finds no proof at this headway"
    elif bounds.stable_from < inf:
        needed = ceil(round(bounds.stable_from * 10_000, 6)) / 10_000
        why = bounds.why_unproven or f"{test.title} needs a headway of {needed:.4f} s"
    else:
        why = bounds.why_unproven or f"{test.title} finds no proof"
    if kind.is_user_code:
        return Judgement(kind, "undecided", "simulation", why + searched)
    if growth:
        why += f". If the trigger waits for its MATI, {growth} in expectation"
    else:
        why += ". That does not mean unstable"
    return Judgement(kind, "undecided", test.method, why)


def _search_users_code(scenario: Scenario, kind: PairKind) -> "tuple[TrialRun | None, str]":
    """A growing input, or else the words for having found none. Errors in the code propagate."""
    from orchestrator.certificate.sine_trials import SEARCHED_HZ, search

    trial, unjudged = search(scenario, kind)
    if unjudged:
        return trial, f", and trial runs could not judge it: {unjudged}"
    return trial, (
        f", and trial runs showed no growth behind sines from {SEARCHED_HZ[0]:g} to "
        f"{SEARCHED_HZ[-1]:g} Hz. That is no proof"
    )


def _trial(scenario: Scenario, pair: CarPair, kind: PairKind) -> "TrialRun | None":
    """A growing input from trial runs of built-in code, where such runs could find one."""
    if kind.is_judged_in_chi and (kind.is_exact or kind.is_dynamic):
        return None
    if kind.model and not (kind.model.needs_sweep or (kind.model.why_unproven and kind.response)):
        return None
    from orchestrator.certificate import sine_trials, trials

    with suppress(InputError, NotApplicableError):  # an invalid trial shows nothing
        if kind.is_judged_in_chi:
            return trials.find_growth(scenario, pair, kind)
        return sine_trials.find_growth(scenario, kind)
    return None


def peak_of(scenario: Scenario, found: Judgement) -> tuple[float | None, float | None]:
    """The pair's greatest gain in its signal, and if that is above 1 its frequency in Hz."""
    kind = found.kind
    if found.status == "certified":
        return 1.0, None
    peak = (found.trial.gain, found.trial.omega) if found.trial else None
    peak = peak or criteria.peak_at_mati(pair_of(scenario, kind), kind)
    if not peak:
        return None, None
    return (peak[0], peak[1] / (2 * pi)) if peak[0] > 1 else (1.0, None)
