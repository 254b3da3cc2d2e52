"""Searches for the least headway and the longest MATI on a link with `kind.radio`.

The delays and losses of a radio depend on the headway and on the MATI, but the tests give those
bounds for fixed delays and losses. So the scenario is rebuilt at the bound, which gives new delays
and a new bound, and so on. Only a value at which the rebuilt scenario is proven is returned.
"""

from collections.abc import Callable, Iterator
from math import ceil
from typing import NamedTuple

from network.units import SECOND, nanoseconds
from orchestrator.certificate.advice import longest_own_mati, with_mati, with_settings
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import senders

MAX_ROUNDS = 6
TOLERANCE = 0.01
"""The relative size of a cautious step. The search ends when a step is a third of this."""
QUIET_MATI = 1.0
"""In seconds: where the search for a MATI restarts if the scenario's own overloads the channel."""


class Outcome(NamedTuple):
    """What the tests say of one scenario, with its radio's delays and losses held fixed."""

    is_proven: bool
    bound: float | None
    """The least headway or the longest MATI, in seconds."""


Evaluate = Callable[[Scenario], Outcome]


def least_headway(scenario: Scenario, evaluate: Evaluate) -> float | None:
    """The least headway that was proven, in seconds, rounded up to a millisecond."""

    def rounded(headway: float) -> float:
        return ceil(round(headway * 1000, 6)) / 1000

    def at(headway: float) -> Outcome:
        return evaluate(with_settings(scenario, {"platoon.headway": headway}))

    return min(_proven_values(evaluate(scenario).bound, at, rounded, safe_sign=1), default=None)


def longest_mati(scenario: Scenario, evaluate: Evaluate) -> float | None:
    """The longest MATI that was proven, rounded down to a tick. None if a trigger has no MATI."""
    if not (longest := longest_own_mati(scenario)):
        return None
    tick = nanoseconds(scenario.tick)

    def rounded(mati: float) -> float:
        return max(1, nanoseconds(mati) // tick) * tick / SECOND

    def at(mati: float) -> Outcome:
        return evaluate(with_mati(scenario, mati))

    own = evaluate(scenario)
    found = [*_proven_values(own.bound, at, rounded, safe_sign=-1)]
    if own.is_proven and all(it.trigger.mati == longest for it in senders(scenario).values()):
        found.append(longest)
    return max(found or _proven_values(QUIET_MATI, at, rounded, safe_sign=-1), default=None)


def _proven_values(
    bound: float | None,
    outcome_at: Callable[[float], Outcome],
    rounded: Callable[[float], float],
    safe_sign: int,
) -> Iterator[float]:
    """Iterate from `bound`, and yield each proven value. Repeated failures add a safety margin."""
    tried, failures = set[float](), 0
    while bound and len(tried) < MAX_ROUNDS:
        value = rounded(bound * (1 + safe_sign * TOLERANCE * max(0, failures - 1) ** 2))
        if value in tried:
            return
        tried.add(value)
        try:
            is_proven, bound = outcome_at(value)
        except InputError:  # such as a saturated channel
            return
        failures += not is_proven
        if is_proven:
            yield value
            if failures or not bound or abs(bound / value - 1) <= TOLERANCE / 3:
                return
