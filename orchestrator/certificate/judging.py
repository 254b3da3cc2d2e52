"""The answer for one kind of pair: from the tests, and where they leave it open from trial runs."""

from contextlib import suppress
from math import ceil, inf, pi
from typing import TYPE_CHECKING

from orchestrator.certificate import criteria
from orchestrator.certificate.links import LinkGroup
from orchestrator.certificate.reasons import Judgement
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario, own_keys
from orchestrator.theory.pair import CarPair, OutOfReachError

if TYPE_CHECKING:
    from orchestrator.certificate.trials import TrialRun


def pair_of(scenario: Scenario, link: LinkGroup) -> CarPair:
    """The followers' headway, and their loop under the paper's law."""
    return CarPair.of(own_keys(scenario, link.followers[0]))


def judge(
    scenario: Scenario, link: LinkGroup, tests: tuple[criteria.Test, ...], may_run: bool
) -> Judgement:
    """`may_run` allows trial runs."""
    pair = pair_of(scenario, link)
    headway, (test, bounds) = pair.headway, criteria.apply(tests, pair, link)
    if headway >= bounds.stable_from:
        return Judgement(link, "certified", test.method, f"{test.title} holds")
    growth = criteria.growth_at_mati(pair, link) if tests == criteria.TESTS else None
    if headway < bounds.unstable_below:
        why = bounds.obstacle or f"by {test.title}, {growth} in expectation"
        return Judgement(link, "unstable", test.method, why)
    is_users, trial = bool(link.model and link.model.is_user_code), None
    searched = ". `platoon certify` searches by simulation for an input that grows"
    if may_run and is_users:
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
    if is_users:
        return Judgement(link, "undecided", "simulation", why + searched)
    if growth:
        why += f". If the trigger waits for its MATI, {growth} in expectation"
    else:
        why += ". That does not mean unstable"
    return Judgement(link, "undecided", test.method, why)


def _search_users_code(scenario: Scenario, link: LinkGroup) -> "tuple[TrialRun | None, str]":
    """An input that grows, and what to say without one. A fault in the code is not caught."""
    from orchestrator.certificate.sines import SEARCHED, search

    trial, unjudged = search(scenario, link)
    if unjudged:
        return trial, f", and trial runs could not judge it: {unjudged}"
    return trial, (
        f", and trial runs showed no growth behind sines from {SEARCHED[0]:g} to "
        f"{SEARCHED[-1]:g} Hz. That is no proof"
    )


def _trial(scenario: Scenario, pair: CarPair, link: LinkGroup) -> "TrialRun | None":
    if not link.model and (link.is_exact or link.is_dynamic):
        return None
    if link.model and not (link.model.obstacle and link.response):
        return None
    from orchestrator.certificate import sines, trials

    with suppress(InputError, OutOfReachError):  # a trial that is no valid scenario shows nothing
        if link.model:
            return sines.find_growth(scenario, link)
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
