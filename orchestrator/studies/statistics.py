"""Running means over a case's runs, their confidence intervals, and the verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from network.units import NEVER, Floats, Records
from orchestrator.runs.gains import ROUNDING, finite, ratios_to_car_ahead

CONFIDENCE = 0.95
"""That all of a case's intervals hold at once."""


@dataclass(frozen=True)
class PairResult:
    """The pair of `vehicle` and the car ahead, over all runs. None marks an undefined gain."""

    vehicle: int
    mean_gain: float | None
    mean_squared_gain: float | None
    interval: tuple[float, float] | None
    """Of the mean squared gain."""
    gain_interval: tuple[float, float] | None
    min_gap: float
    collisions: int
    packet_rate: float
    """Of the car ahead."""


class Sums:
    """Takes one run at a time, in order, so that no way of sharing out the work changes a bit."""

    def __init__(self, arrays: dict[str, Any]) -> None:
        self.arrays = arrays

    @classmethod
    def empty(cls, pairs: int) -> "Sums":
        arrays: dict[str, Any] = {name: np.zeros((2, pairs)) for name in ("mean", "scatter")}
        arrays |= {name: np.zeros(pairs) for name in ("defined", "collisions", "packets")}
        arrays |= dict.fromkeys(("runs", "runs_with_collision", "spacing_error", "table_size"), 0)
        return cls(arrays | {"min_gap": np.full(pairs, np.inf)})

    @property
    def runs(self) -> int:
        return int(self.arrays["runs"])

    def add(self, tallies: Records, spacing_error: Floats) -> None:
        sums, collided = self.arrays, tallies["collided_at"][1:] != NEVER
        squared = ratios_to_car_ahead(tallies["chi_energy"])
        defined = ~np.isnan(squared)
        gains = np.where(defined, [np.sqrt(squared), squared], sums["mean"])
        # Welford's update, for the gain and for its square.
        sums["defined"] += defined
        step = gains - sums["mean"]
        sums["mean"] += step / np.maximum(sums["defined"], 1)
        sums["scatter"] += step * (gains - sums["mean"])
        sums["min_gap"] = np.minimum(sums["min_gap"], tallies["min_gap"][1:])
        sums["collisions"] += collided
        sums["packets"] += tallies["packets_sent"][:-1]
        sums["spacing_error"] = sums["spacing_error"] + spacing_error
        sums["runs_with_collision"] += collided.any()
        sums["runs"] += 1

    def pairs(self, duration: float, is_random: bool) -> list[PairResult]:
        sums = self.arrays
        mean = np.where(sums["defined"] > 0, sums["mean"], np.nan)
        reach = self._reach() if is_random else np.zeros_like(mean)

        def interval(row: int, i: int) -> tuple[float, float] | None:
            low, high = mean[row, i] - reach[row, i], mean[row, i] + reach[row, i]
            return None if np.isnan(low) else (max(float(low), 0.0), float(high))

        return [
            PairResult(
                vehicle=i + 1,
                mean_gain=finite(mean[0, i]),
                mean_squared_gain=finite(mean[1, i]),
                interval=interval(1, i),
                gain_interval=interval(0, i),
                min_gap=float(sums["min_gap"][i]),
                collisions=int(sums["collisions"][i]),
                packet_rate=float(sums["packets"][i]) / self.runs / duration,
            )
            for i in range(mean.shape[1])
        ]

    def _reach(self) -> Floats:
        """Half the width of Student's interval, with Bonferroni's allowance for all the pairs."""
        from scipy.special import stdtrit

        count = np.where(self.arrays["defined"] > 1, self.arrays["defined"], np.nan)
        t = stdtrit(count - 1, 1 - (1 - CONFIDENCE) / (2 * len(count)))
        return np.asarray(t * np.sqrt(self.arrays["scatter"] / (count - 1) / count))


def verdict(pairs: list[PairResult]) -> str:
    intervals = [pair.interval for pair in pairs if pair.mean_gain is not None]
    if any(interval and interval[0] > 1 + ROUNDING for interval in intervals):
        return "unstable"
    if intervals and all(interval and interval[1] <= 1 + ROUNDING for interval in intervals):
        return "stable"
    return "undecided"
