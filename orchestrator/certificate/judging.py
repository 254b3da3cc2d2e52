"""Judges one kind of pair: by the tests, and if they do not decide, by simulated trial runs.

A `link` here is a kind of pair. Its `model` is None for like cars under the paper's law.
"""

from contextlib import suppress
from math import ceil, inf, pi
from typing import TYPE_CHECKING

from orchestrator.certificate import criteria
from orchestrator.certificate.links import LinkGroup
from orchestrator.certificate.reasons import Judgement
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import own_keys
from orchestrator.theory.pair import CarPair, NotApplicableError

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun


def pair_of(scenario: Scenario, link: LinkGroup) -> CarPair:
    """The headway and control loop of the link's followers, under the paper's law."""
    return CarPair.of(own_keys(scenario, link.followers[0]))


def judge(
    scenario: Scenario, link: LinkGroup, tests: tuple[criteria.Test, ...], may_run: bool
) -> Judgement:
    """The answer for the link's followers. Trial runs are made only if `may_run` is true."""
    pair = pair_of(scenario, link)
    headway, (test, bounds) = pair.headway, criteria.apply(tests, pair, link)
    if headway >= bounds.stable_from:
        return Judgement(link, "certified", test.method, f"{test.title} holds")
    growth = criteria.growth_at_mati(pair, link) if tests == criteria.TESTS else None
    if headway < bounds.unstable_below:
        why = bounds.obstacle or f"by {test.title}, {growth} in expectation"
        return Judgement(link, "unstable", test.method, why)
    trial = None
    searched = ". `platoon certify` searches by simulation for an input that grows"
    if may_run and link.is_user_code:
        trial, searched = _search_users_code(scenario, link)
    elif may_run:
        trial = _trial(scenario, pair, link)
    if trial:
        found = criteria.growth(trial.gain, trial.omega, link.signal)
        return Judgement(
            link, "unstable", "simulation", f"over {trial.runs} trial runs, {found}", trial
        )
    if bounds.unstable_below:
        why = f"{test.title} places the boundary only between {bounds.unstable_below:.5f} and "
        why += f"{bounds.stable_from:.5f} s"
    elif bounds.stable_from < inf:
        needed = ceil(round(bounds.stable_from * 10_000, 6)) / 10_000
        why = bounds.obstacle or f"{test.title} needs a headway of {needed:.4f} s"
    else:
        why = bounds.obstacle or f"{test.title} finds no proof"
    if link.is_user_code:
        return Judgement(link, "undecided", "simulation", why + searched)
    if growth:
        why += f". If the trigger waits for its MATI, {growth} in expectation"
    else:
        why += ". That does not mean unstable"
    return Judgement(link, "undecided", test.method, why)


def _search_users_code(scenario: Scenario, link: LinkGroup) -> "tuple[TrialRun | None, str]":
    """A growing input, or else the words for having found none. Errors in the code propagate."""
    from orchestrator.certificate.sine_trials import SEARCHED_HZ, search

    trial, unjudged = search(scenario, link)
    if unjudged:
        return trial, f", and trial runs could not judge it: {unjudged}"
    return trial, (
        f", and trial runs showed no growth behind sines from {SEARCHED_HZ[0]:g} to "
        f"{SEARCHED_HZ[-1]:g} Hz. That is no proof"
    )


def _trial(scenario: Scenario, pair: CarPair, link: LinkGroup) -> "TrialRun | None":
    """A growing input from trial runs of built-in code, where such runs could find one."""
    if not link.model and (link.is_exact or link.is_dynamic):
        return None
    if link.model and not (link.model.is_swept or (link.model.obstacle and link.response)):
        return None
    from orchestrator.certificate import sine_trials, trials

    with suppress(InputError, NotApplicableError):  # an invalid trial shows nothing
        if link.model:
            return sine_trials.find_growth(scenario, link)
        return trials.find_growth(scenario, pair, link)
    return None


def peak_of(scenario: Scenario, found: Judgement) -> tuple[float | None, float | None]:
    """The pair's greatest gain in its signal, and if that is above 1 its frequency in Hz."""
    link = found.link
    if found.status == "certified":
        return 1.0, None
    peak = (found.trial.gain, found.trial.omega) if found.trial else None
    peak = peak or criteria.peak_at_mati(pair_of(scenario, link), link)
    if not peak:
        return None, None
    return (peak[0], peak[1] / (2 * pi)) if peak[0] > 1 else (1.0, None)
