"""Searches for the least headway at which the chance of a collision is below a target."""

from collections.abc import Callable
from math import ceil, log
from typing import Any, NamedTuple

from orchestrator.risks.estimator import Answer, Assessment
from orchestrator.risks.radio_fit import RadioFit

STEPS_PER_SECOND = 100
SHORTEST_STEPS, LONGEST_STEPS = 1, 1000
"""Headways are tried in hundredths of a second, between these two."""
MOST_TRIALS = 14
UPPER_END_RATIO = 1.3
"""About how far an interval's upper end is above its estimate."""


class HeadwayTrial(NamedTuple):
    """The string's answer at one headway."""

    headway: float
    answer: Answer
    raw_estimate: float
    """The estimate, whether established or not."""
    has_tried_worst: bool
    """Whether a search that finds no collision has tried the worst of all that is random."""
    has_near_miss: bool = False
    """As in `Assessment`. Finding no collision then meets no target."""
    radio: RadioFit = RadioFit()

    @classmethod
    def of(cls, headway: float, assessment: Assessment, radio: RadioFit) -> "HeadwayTrial":
        """The trial that an assessment at this headway amounts to."""
        has_tried_worst = not (assessment.sampler.is_noisy or assessment.sampler.has_random_order)
        answer, raw_estimate = assessment.string, assessment.raw_estimate
        return cls(headway, answer, raw_estimate, has_tried_worst, assessment.has_near_miss, radio)

    @property
    def summary(self) -> dict[str, Any]:
        """An entry of `headways` in risk.json."""
        return {"headway": self.headway, **self.answer._asdict(), **self.radio.summary}

    def meets(self, target: float) -> bool:
        """Whether the chance was shown to be below the target."""
        return self._is_below(target) and not self.radio.is_optimistic

    def _is_below(self, target: float) -> bool:
        if self.answer.interval:
            return self.answer.interval[1] < target
        if self.answer.upper_bound:
            return self.answer.upper_bound < target
        is_clear = self.has_tried_worst and not self.has_near_miss
        return self.answer.status == "no collision found" and is_clear

    def misses(self, target: float) -> bool:
        """Whether the chance was shown not to be below the target."""
        is_above = bool(self.answer.interval and self.answer.interval[0] >= target)
        return is_above and not self.radio.warnings

    def seems_to_meet(self, target: float) -> bool:
        """Whether the chance looks below the target. This only steers the search."""
        if self.answer.interval or self.answer.status == "no collision found":
            return not (self.answer.interval or self.has_near_miss) or self._is_below(target)
        return self._is_below(target) or 0 < self.raw_estimate < target / 1000


def search(
    trials: list[HeadwayTrial], target: float, evaluate: Callable[[float], HeadwayTrial]
) -> float | None:
    """The least headway that meets the target, above all that do not. Trials go into `trials`.

    It brackets the headway, by the secant method on the chance's logarithm or else by bisection.
    """
    for number in range(MOST_TRIALS):
        below = [it for it in trials if not it.seems_to_meet(target)]
        failing = max(below, default=None)
        above = [it for it in trials if not failing or it.headway > failing.headway]
        low = int(failing.headway * STEPS_PER_SECOND + 1e-6) if failing else SHORTEST_STEPS - 1
        high = ceil(min(above).headway * STEPS_PER_SECOND - 1e-6) if above else LONGEST_STEPS + 1
        if high - low <= 1:
            break
        known = sorted(below)[-2:] if not above else sorted(above)[:2]
        if failing and above:
            known = [failing, min(above)] if min(above).raw_estimate else sorted(below)[-2:]
        step = _secant(known, target) if number < 8 else None
        if not above:
            step = min(step or 3 * low // 2, 2 * low)
        elif not failing:
            step = max(step or 2 * high // 3, high // 2)
        elif not step or not low <= step <= high:
            step = (low + high) // 2
        trials.append(evaluate(min(max(step, low + 1), high - 1) / STEPS_PER_SECOND))
    floor = max((it.headway for it in trials if not it.seems_to_meet(target)), default=0)
    return min(
        (it.headway for it in trials if it.meets(target) and it.headway > floor), default=None
    )


def _secant(known: list[HeadwayTrial], target: float) -> int | None:
    """The headway, in steps, at which the line through two points' logarithms meets the target."""
    if len(known) < 2 or not 0 < known[1].raw_estimate < known[0].raw_estimate < 0.5:
        return None
    first, second = known
    share = log(first.raw_estimate * UPPER_END_RATIO / target) / log(
        first.raw_estimate / second.raw_estimate
    )
    return ceil(STEPS_PER_SECOND * (first.headway + share * (second.headway - first.headway)))
