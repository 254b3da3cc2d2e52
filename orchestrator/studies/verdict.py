"""A case's verdict: collisions first, and then what the intervals of its gains say."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import inf
from typing import Any, NamedTuple

from orchestrator.runs.gains import ROUNDING, finite
from orchestrator.scenario.model import Scenario
from orchestrator.studies.statistics import Interval, PairResult, Sums

CHI, CHI_AT_REST, ACCELERATION = "χ", "χ to rest", "acceleration"


class Gain(NamedTuple):
    """A pair's mean squared gain in one measure."""

    vehicle: int
    measure: str
    mean: float
    interval: Interval | None
    own_motion: str | None

    @property
    def is_above_one(self) -> bool:
        """With the study's confidence, and not through the car's own motion."""
        low = self.interval[0] if self.interval and not self.own_motion else 0
        return low > (1 + ROUNDING) ** 2

    @property
    def is_at_most_one(self) -> bool:
        """Likewise. Noise can only add to a gain, but an uneven start can cancel some."""
        high = self.interval[1] if self.interval and self.own_motion != "start" else inf
        return high <= (1 + ROUNDING) ** 2


def gains_that_count(pairs: Sequence[PairResult]) -> Iterator[Gain]:
    """Those that are defined. χ counts only between like cars."""
    for pair in pairs:
        measures = [(ACCELERATION, pair.mean_squared_acceleration_gain, pair.acceleration_interval)]
        if pair.alike:
            measures.append((CHI, pair.mean_squared_gain, pair.interval))
            measures.append((CHI_AT_REST, pair.mean_squared_gain_at_rest, pair.interval_at_rest))
        for measure, mean, interval in measures:
            if mean is not None:
                yield Gain(pair.vehicle, measure, mean, interval, pair.own_motion)


def deciding_gain(pairs: Sequence[PairResult]) -> Gain | None:
    """The largest gain that is shown to be above 1, or else that is in doubt, or else of all."""

    def weight(gain: Gain) -> tuple[bool, bool, float]:
        return gain.is_above_one, not gain.is_at_most_one, gain.mean

    return max(gains_that_count(pairs), key=weight, default=None)


def _growth(gains: Sequence[Gain]) -> str:
    if any(gain.is_above_one for gain in gains):
        return "unstable"
    return "stable" if gains and all(gain.is_at_most_one for gain in gains) else "undecided"


def describe_case(sums: Sums, scenario: Scenario, least_runs: int) -> dict[str, Any]:
    """A case's results in study.json."""
    pairs = sums.pairs(scenario, least_runs)
    gains = list(gains_that_count(pairs))
    growth = _growth(gains)
    if growth == "stable" and any(pair.unsettled for pair in pairs):
        growth = "undecided"  # the wave may not even have reached a pair whose gain is undefined
    collisions, late = (int(sums.arrays[f"runs_with_{n}"]) for n in ("collision", "late_collision"))
    rates = [pair.packet_rate for pair in pairs if pair.packet_rate > 0]
    return {
        "runs": sums.runs,
        "least_runs": least_runs,
        "verdict": "collided" if collisions + late and growth != "unstable" else growth,
        "growth": growth,
        "chi_growth": _growth([gain for gain in gains if gain.measure == CHI]),
        "min_gap": min((pair.min_gap for pair in pairs), default=None),
        "min_speed": finite(sums.arrays["min_speed"]) if pairs else None,
        "collisions": collisions,
        "late_collisions": late,
        "packet_rate": sum(rates) / max(len(rates), 1),
        "pairs": [asdict(pair) for pair in pairs],
    }
