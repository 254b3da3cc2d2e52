"""Searches for the least headway at which the chance of a collision is below a target."""

from collections.abc import Callable
from math import ceil, log
from typing import NamedTuple

from orchestrator.risks.estimator import Answer

PER_SECOND = 100
"""Headways are tried in hundredths of a second."""
SHORTEST, LONGEST, MOST_TRIALS = 1, 1000, 14
MARGIN = 1.3
"""About how far an interval's upper end is above its estimate."""


class Point(NamedTuple):
    """The string's answer at one headway."""

    headway: float
    answer: Answer
    guess: float
    """The estimate, whether established or not."""
    is_bounded: bool
    """Whether a search that finds no collision has tried the worst of all that is random."""

    def meets(self, target: float) -> bool:
        """Whether the chance was shown to be below the target."""
        if self.answer.interval:
            return self.answer.interval[1] < target
        if self.answer.upper_bound:
            return self.answer.upper_bound < target
        return self.answer.status == "no collision found" and self.is_bounded

    def seems_to_meet(self, target: float) -> bool:
        """For steering the search, also where nothing was established."""
        if self.answer.interval or self.answer.status == "no collision found":
            return not self.answer.interval or self.meets(target)
        return self.meets(target) or 0 < self.guess < target / 1000


def search(points: list[Point], target: float, evaluate: Callable[[float], Point]) -> float | None:
    """Add to `points`. Returns the least headway that meets the target, above all that do not."""
    for trial in range(MOST_TRIALS):
        below = [it for it in points if not it.seems_to_meet(target)]
        failing = max(below, default=None)
        above = [it for it in points if not failing or it.headway > failing.headway]
        low = _steps(failing) if failing else SHORTEST - 1
        high = ceil(min(above).headway * PER_SECOND - 1e-6) if above else LONGEST + 1
        if high - low <= 1:
            break
        known = sorted(below)[-2:] if not above else sorted(above)[:2]
        if failing and above:
            known = [failing, min(above)] if min(above).guess else sorted(below)[-2:]
        step = _aim(known, target) if trial < 8 else None
        if not above:
            step = min(step or 3 * low // 2, 2 * low)
        elif not failing:
            step = max(step or 2 * high // 3, high // 2)
        elif not step or not low <= step <= high:
            step = (low + high) // 2
        points.append(evaluate(min(max(step, low + 1), high - 1) / PER_SECOND))
    floor = max((it.headway for it in points if not it.seems_to_meet(target)), default=0)
    return min(
        (it.headway for it in points if it.meets(target) and it.headway > floor), default=None
    )


def _steps(point: Point) -> int:
    return int(point.headway * PER_SECOND + 1e-6)


def _aim(known: list[Point], target: float) -> int | None:
    """Where the line through two points' logarithms meets the target."""
    if len(known) < 2 or not 0 < known[1].guess < known[0].guess < 0.5:
        return None
    first, second = known
    share = log(first.guess * MARGIN / target) / log(first.guess / second.guess)
    return ceil(PER_SECOND * (first.headway + share * (second.headway - first.headway)))
