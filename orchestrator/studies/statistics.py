"""Running sums over a case's runs, and each pair's figures from them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np

from network.units import NEVER, Floats, Records
from orchestrator.runs.gains import NO_BRAKING, OWN_MOTIONS, finite, like_pairs, ratios_to_car_ahead
from orchestrator.runs.rest import Rest
from orchestrator.scenario.model import Scenario
from orchestrator.studies.intervals import PER_PAIR, Moments

Interval = tuple[float, float]


@dataclass(frozen=True)
class PairResult:
    """The pair of `vehicle` and the car ahead over all runs of a case, as in `CaseResult.pairs`.

    All intervals of a case hold together with 95% confidence. None marks a gain that is undefined,
    an interval for which there are too few runs or the string did not settle, or a figure that the
    release which saved the study did not measure. Lengths are in metres.

    >>> study(runs=20).cases[0].pairs[2].acceleration_interval
    (0.96..., 0.96...)
    """

    vehicle: int
    mean_gain: float | None
    """Of χ, over the run's duration, like the next three."""
    mean_squared_gain: float | None
    interval: Interval | None
    """Of the mean squared gain."""
    gain_interval: Interval | None
    """Of the mean gain."""
    min_gap: float
    collisions: int
    """The number of runs in which this pair collided."""
    packet_rate: float
    """Of the car ahead, per second."""
    alike: bool = True
    """Whether the two cars are alike. If not, acceleration alone decides."""
    mean_squared_gain_at_rest: float | None = None
    """Of χ, with the string run on to rest, like all that follow."""
    interval_at_rest: Interval | None = None
    mean_acceleration_gain: float | None = None
    mean_squared_acceleration_gain: float | None = None
    acceleration_interval: Interval | None = None
    """Of the mean squared acceleration gain."""
    mean_braking_gain: float | None = None
    """The mean ratio of the two cars' peak decelerations."""
    unsettled: int | None = None
    """The number of runs in which this pair did not come to rest."""
    own_motion: str | None = None
    """Either "noise" or "start", if sensor noise or an uneven start also moves the car behind."""


class _Row(IntEnum):
    """What is averaged of each pair."""

    GAIN, SQUARED, SQUARED_AT_REST, SQUARED_ACCELERATION, ACCELERATION, BRAKING = range(6)


_MOMENTS = [field.name for field in fields(Moments)]


class Sums:
    """Takes one run at a time, in order, so that no way of sharing out the work changes a bit."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self.arrays = dict(arrays)
        """All that is saved."""

    @classmethod
    def empty(cls, pairs: int) -> "Sums":
        """Of no runs yet."""
        arrays = vars(Moments.empty((len(_Row), pairs)))
        arrays |= {name: np.zeros(pairs) for name in ("collisions", "packets", "unsettled")}
        arrays["own_motions"] = np.zeros(pairs, np.int64)
        counts = "runs", "runs_with_collision", "runs_with_late_collision"
        arrays |= dict.fromkeys((*counts, "spacing_error", "table_size"), 0)
        return cls(arrays | {"min_gap": np.full(pairs, np.inf), "min_speed": np.inf})

    @property
    def runs(self) -> int:
        """How many have been added."""
        return int(self.arrays["runs"])

    @property
    def lacks_measures(self) -> bool:
        """Whether a release that measured χ alone saved these. Such runs must be made again."""
        return "unsettled" not in self.arrays

    @property
    def _moments(self) -> Moments:
        return Moments(*(self.arrays[name] for name in _MOMENTS))

    def add(self, tallies: Records, spacing_error: Floats, rest: Rest) -> None:
        """Count a run: its tallies at the end, its sampled spacing errors, and its rest."""
        sums, collided = self.arrays, tallies["collided_at"][1:] != NEVER
        squared, at_rest = ratios_to_car_ahead(tallies["chi_energy"]), rest.squared_gains
        braking = ratios_to_car_ahead(rest.tallies["peak_deceleration"], NO_BRAKING)
        sample = [np.sqrt(squared), squared, *at_rest, np.sqrt(at_rest[-1]), braking]
        self._moments.add(np.array(sample))
        sums["unsettled"] += np.isinf(rest.highest).any(axis=0)
        sums["own_motions"] = np.maximum(sums["own_motions"], rest.own_motions)
        sums["min_gap"] = np.minimum(sums["min_gap"], tallies["min_gap"][1:])
        sums["min_speed"] = min(sums["min_speed"], tallies["min_speed"].min())
        sums["collisions"] += collided
        sums["packets"] += tallies["packets_sent"][:-1]
        sums["spacing_error"] = sums["spacing_error"] + spacing_error
        sums["runs_with_collision"] += collided.any()
        if not collided.any():
            sums["runs_with_late_collision"] += (rest.tallies["collided_at"] != NEVER).any()
        sums["runs"] += 1

    def pairs(self, scenario: Scenario, least_runs: int) -> list[PairResult]:
        """There are no intervals before `least_runs`. If that is 1, they have no width."""
        if not self.runs:
            return []
        sums, alike = self.arrays, like_pairs(scenario)
        means = self._moments.means
        ends = np.array([means, means])
        if least_runs > 1:
            ends = np.array(self._moments.intervals(PER_PAIR * len(alike)))
            ends[:, sums["count"] < least_runs] = np.nan
        ends[:, _Row.SQUARED_AT_REST :, sums["unsettled"] > 0] = np.nan

        def interval(row: _Row, n: int) -> Interval | None:
            low, high = ends[:, row, n].tolist()
            return None if np.isnan(low) else (low, high)

        return [
            PairResult(
                vehicle=n + 1,
                mean_gain=finite(means[_Row.GAIN, n]),
                mean_squared_gain=finite(means[_Row.SQUARED, n]),
                interval=interval(_Row.SQUARED, n),
                gain_interval=interval(_Row.GAIN, n),
                min_gap=float(sums["min_gap"][n]),
                collisions=int(sums["collisions"][n]),
                packet_rate=float(sums["packets"][n]) / self.runs / (scenario.duration or 0),
                alike=alike[n],
                mean_squared_gain_at_rest=finite(means[_Row.SQUARED_AT_REST, n]),
                interval_at_rest=interval(_Row.SQUARED_AT_REST, n),
                mean_acceleration_gain=finite(means[_Row.ACCELERATION, n]),
                mean_squared_acceleration_gain=finite(means[_Row.SQUARED_ACCELERATION, n]),
                acceleration_interval=interval(_Row.SQUARED_ACCELERATION, n),
                mean_braking_gain=finite(means[_Row.BRAKING, n]),
                unsettled=int(sums["unsettled"][n]),
                own_motion=OWN_MOTIONS[sums["own_motions"][n]],
            )
            for n in range(len(alike))
        ]
