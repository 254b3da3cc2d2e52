"""Adds up the runs of a study's case, and computes its means, intervals and verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from network.units import NEVER, Floats, Records
from nodes.vehicle.metrics import MEASURES, Measure, values_of
from orchestrator.growth import (
    ACCELERATION,
    CHI,
    CHI_OVER_RUN,
    SIGNALS,
    SPACING_ERROR,
    deciding,
    finite,
    judge,
    mean_gains,
)
from orchestrator.planning.judging import OWN_MOTIONS, describe_pairs, removed_own_motions
from orchestrator.planning.populations import for_run, is_population
from orchestrator.requirements import Worst, check_requirements, worse, worst_in_run
from orchestrator.runs.rest import SettlingState
from orchestrator.runs.summary import with_measures
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import cars_vary
from orchestrator.studies import pooling
from orchestrator.studies.batch import RunResult
from orchestrator.studies.intervals import Moments, intervals_of_a_case
from orchestrator.studies.timers import add_timer_faults, timer_warnings
from orchestrator.wording.warnings import on_limited_leader, warnings_on

Interval = tuple[float, float]

STUDY_MEASURES = [measure for measure in MEASURES if measure.taken == "always"]
"""The measures that every study takes."""


@dataclass(frozen=True)
@with_measures
class PairResult:
    """The pair of `vehicle` and the car ahead over all runs of a case, as in `CaseResult.pairs`.

    All intervals of a case hold together with 95% confidence. None marks a gain that is undefined,
    an interval for which there are too few runs or the string did not settle, or a figure that the
    release which saved the study did not measure. Each measure of a `VehicleResult`, such as
    `min_gap`, is that of the worst run.

    Attributes:
        vehicle: The number of the car behind.
        signals: The names of the signals whose gains count for this pair.
        alike: Whether the two cars are alike. If not, χ does not count.
        constant_spacing: Whether the car behind keeps one, and so is judged by its spacing error.
        own_motion: "noise" or "start", if that too moves the car behind in the judged runs.
        mean_gain: The mean gain in χ, over the run's duration.
        gain_interval: The confidence interval of `mean_gain`.
        mean_squared_gain: The mean squared gain in χ, over the run's duration.
        interval: The confidence interval of `mean_squared_gain`.
        mean_squared_gain_at_rest: The same, to rest. So are the gains below.
        interval_at_rest: The confidence interval of `mean_squared_gain_at_rest`.
        mean_acceleration_gain: The mean gain in true acceleration.
        mean_squared_acceleration_gain: The mean of that gain's square.
        acceleration_interval: The confidence interval of `mean_squared_acceleration_gain`.
        mean_squared_spacing_error_gain: The mean squared gain in peak spacing error.
        spacing_error_interval: The confidence interval of `mean_squared_spacing_error_gain`.
        mean_braking_gain: The mean ratio of the two cars' peak decelerations.
        unsettled: The number of runs in which this pair did not come to rest.
        min_gap: The least gap within the duration of any run, in m.
        collisions: The number of runs in which this pair collided within the duration.
        late_collisions: The number of runs in which it collided only after that.
        packet_rate: The packets a second that the car ahead sent, in the runs in which it sent any.

    Examples:
        >>> pair = study(None, {"platoon.followers": 3}, runs=5).cases[0].pairs[2]
        >>> pair.acceleration_interval[1] < 1
        True
    """

    vehicle: int
    mean_gain: float | None
    mean_squared_gain: float | None
    interval: Interval | None
    gain_interval: Interval | None
    min_gap: float
    collisions: int
    packet_rate: float
    alike: bool = True
    mean_squared_gain_at_rest: float | None = None
    interval_at_rest: Interval | None = None
    mean_acceleration_gain: float | None = None
    mean_squared_acceleration_gain: float | None = None
    acceleration_interval: Interval | None = None
    mean_braking_gain: float | None = None
    unsettled: int | None = None
    own_motion: str | None = None
    mean_squared_spacing_error_gain: float | None = None
    spacing_error_interval: Interval | None = None
    constant_spacing: bool = False
    signals: tuple[str, ...] | None = None
    late_collisions: int | None = None


_AVERAGED: dict[str, tuple[str | None, Any]] = {
    "mean_gain": ("gain_interval", lambda rest: np.sqrt(rest.squared_gains[CHI_OVER_RUN])),
    "mean_squared_gain": ("interval", lambda rest: rest.squared_gains[CHI_OVER_RUN]),
    SIGNALS["chi"].mean: ("interval_at_rest", lambda rest: rest.squared_gains[CHI]),
    SIGNALS["acceleration"].mean: (
        "acceleration_interval",
        lambda rest: rest.squared_gains[ACCELERATION],
    ),
    "mean_acceleration_gain": (None, lambda rest: np.sqrt(rest.squared_gains[ACCELERATION])),
    "mean_braking_gain": (None, lambda rest: rest.braking_gains),
    SIGNALS["spacing_error"].mean: (
        "spacing_error_interval",
        lambda rest: rest.squared_gains[SPACING_ERROR],
    ),
    "mean_head_to_tail_gain": ("head_to_tail_interval", lambda rest: rest.gains_from_leader),
    "_lowest": ("_lowest_interval", lambda rest: np.nan_to_num(rest.lowest[ACCELERATION])),
}
"""The gains that are averaged. Each key is the JSON key of a mean, and gives the JSON key of its
interval and a function for its values, by pair, in one run. Saved sums have a row for each, in this
order. The first two are over the run's duration. The last is a lower bound on the squared gain in
acceleration, which also holds if the string has not come to rest."""

_ROWS = {name: list(_AVERAGED).index(signal.mean) for name, signal in SIGNALS.items()}
_MOMENTS = [field.name for field in fields(Moments)]


def stacked(metrics: Sequence[Records]) -> Records:
    """`np.stack` for arrays of metrics, without NumPy's slow comparison of structured types."""
    joined = b"".join(own.tobytes() for own in metrics)
    return np.frombuffer(joined, metrics[0].dtype).reshape(len(metrics), -1)


def _worse(measure: Measure) -> np.ufunc:
    return np.fmin if measure.kind == "least" else np.fmax


def _scenario_of(result: RunResult, population: Scenario, run: int) -> Scenario:
    """The scenario of one run, with the duration and the start speed that it had."""
    own = for_run(population, run)
    leader = own.leader.model_copy(update={"speed": result.start_speed})
    return own.model_copy(update={"duration": result.duration, "leader": leader})


class RunningSums:
    """Running sums over a case's runs, added in order so that workers cannot change the result."""

    def __init__(self, pairs: int, saved: Mapping[str, Any] | None = None) -> None:
        """Start from zero, or from `saved` arrays. An array that those lack starts from zero."""
        arrays = vars(Moments.empty((len(_AVERAGED), pairs)))
        by_pair = "collisions", "late_collisions", "packets", "unsettled"
        arrays |= {name: np.zeros(pairs) for name in by_pair}
        arrays |= {f"worst_{m.name}": np.full((2, pairs + 1), np.nan) for m in STUDY_MEASURES}
        arrays["own_motions"] = np.zeros(pairs, np.int64)
        counts = "runs", "runs_with_collision", "runs_with_late_collision"
        # "table_size" is the bytes of runs.csv that these runs fill.
        arrays |= dict.fromkeys((*counts, "spacing_error", "table_size"), 0)
        self.is_outdated = saved is not None and (
            not saved.keys() >= arrays.keys()
            or pooling.has_wrongly_pooled_gains(saved)
            or (pooling.has_own_orders(saved) and "sending_seconds" not in saved)
        )
        """Whether the saved sums lack a measure, so that their runs must be made again."""
        self.has_gains = saved is None or "unsettled" in saved
        """False for sums that release 0.1.0 saved, whose gains have another form."""
        for name, value in (saved or {}).items():
            if name == "min_gap":
                arrays["worst_min_gap"][:, 1:] = value
            elif name not in _MOMENTS:
                arrays[name] = value
            elif self.has_gains:
                arrays[name][..., : value.shape[-2], :] = value
        self.arrays = arrays
        """All that is saved. Each `worst_` array has two rows by vehicle: over the run, to rest."""

    @property
    def runs(self) -> int:
        """How many runs have been added."""
        return int(self.arrays["runs"])

    @property
    def _moments(self) -> Moments:
        return Moments(*(self.arrays[name] for name in _MOMENTS))

    @property
    def _required(self) -> dict[str, Worst]:
        saved = (name for name in self.arrays if name.startswith("required_"))
        return {name.removeprefix("required_"): Worst(*self.arrays[name]) for name in saved}

    def add(self, results: Sequence[RunResult], scenario: Scenario) -> None:
        """Count the next runs of this scenario."""
        sums, at_end = self.arrays, stacked([result.metrics for result in results])
        at_rest = stacked([result.rest.metrics for result in results])
        in_run, ever = (it["collided_at"][:, 1:] != NEVER for it in (at_end, at_rest))
        sums["collisions"] += in_run.sum(axis=0)
        sums["late_collisions"] += (ever & ~in_run).sum(axis=0)
        sums["runs_with_collision"] += in_run.any(axis=1).sum()
        sums["runs_with_late_collision"] += (ever.any(axis=1) & ~in_run.any(axis=1)).sum()
        sums["packets"] += at_end["packets_sent"][:, :-1].sum(axis=0)
        if not self.runs:
            sums["packet_rates_of_first_run"] = at_end["packets_sent"][0] / results[0].duration
        add_timer_faults(sums, scenario.run + self.runs, at_end)
        runs_differ, has_own_cars = is_population(scenario), cars_vary(scenario)
        drives = len(scenario.leader.drives or ())
        for result, has_collided in zip(results, ever.any(axis=1), strict=True):
            run = scenario.run + self.runs
            own = _scenario_of(result, scenario, run) if runs_differ else scenario
            self._add_extremes(result, own, run, runs_differ)
            sample = self._add_gains(result.judged, own, has_own_cars)
            sums["seconds"] = sums.get("seconds", self.runs * result.duration) + result.duration
            if pooling.has_own_orders(sums):  # the car ahead may be one that never sends
                sends = result.metrics["packets_sent"][:-1] > 0
                sums["sending_seconds"] = sums.get("sending_seconds", 0) + result.duration * sends
            if scenario.duration:  # or else each drive has its own
                sums["spacing_error"] = sums["spacing_error"] + result.spacing_errors
            if drives > 1:
                gap = float(result.rest.metrics["min_gap"].min())
                pooling.add_to_drive(sums, drives, run, sample, gap, has_collided)
            sums["runs"] += 1

    def _add_extremes(self, result: RunResult, own: Scenario, run: int, runs_differ: bool) -> None:
        """Add one run's worst values and, if `runs_differ`, its warnings. `own` is its scenario."""
        sums, both = self.arrays, stacked([result.metrics, result.rest.metrics])
        found = worst_in_run(own, run, result.metrics, result.rest.metrics, result.rest.cut_short)
        for name, worst in found.items():
            key = f"required_{name}"
            sums[key] = worse(name, Worst(*sums[key]), worst) if key in sums else worst
        for measure in STUDY_MEASURES:
            name = f"worst_{measure.name}"
            sums[name] = _worse(measure)(sums[name], values_of(measure, both))
        if runs_differ:
            logged, to_rest = ({m.name: values_of(m, it) for m in STUDY_MEASURES} for it in both)
            warnings = [*warnings_on(own, logged, to_rest), *on_limited_leader(own, logged)]
            pooling.add_warnings(sums, run, warnings)

    def _add_gains(self, rest: SettlingState, scenario: Scenario, has_own_cars: bool) -> Floats:
        """Add one run's gains, and return them by row of `_AVERAGED` and by pair."""
        sample = np.array([of_run(rest) for _, of_run in _AVERAGED.values()])
        if has_own_cars:
            pairs = describe_pairs(scenario, [OWN_MOTIONS[n] for n in rest.own_motions])
            if (mix := scenario.mix) and mix.order == "each-run" and mix.is_shuffled(len(pairs)):
                # A gain is pooled over the runs in which it counts.
                rows = [_ROWS[name] for name in pooling.POOLED_SIGNALS]
                counts = pooling.add_order(self.arrays, pairs, sample[rows])
                sample[rows] = np.where(counts, sample[rows], np.nan)
                sample[-1] = np.where(counts[0], sample[-1], np.nan)
            else:
                pooling.add_cars(self.arrays, pairs)
        self._moments.add(sample)
        self.arrays["unsettled"] += rest.is_moving
        self.arrays["own_motions"] = np.maximum(self.arrays["own_motions"], rest.own_motions)
        return sample

    def describe(self, scenario: Scenario, least_runs: int, runs: int = 0) -> dict[str, Any]:
        """The case's results in study.json. `runs` is the number of runs that were asked for."""
        sums, motions = self.arrays, [OWN_MOTIONS[n] for n in self.arrays["own_motions"]]
        pairs = self._pairs(scenario, motions, least_runs) if self.runs and self.has_gains else []
        of_string = "mean_head_to_tail_gain", "head_to_tail_interval"
        head_to_tail = [{key: pair.pop(key) for key in of_string} for pair in pairs]
        gains, is_at_rest = list(mean_gains(pairs)), not sums["unsettled"].any()
        growth = judge(gains, is_at_rest)
        # "too_few_runs" counts runs with a gain above 1 in a row of too few cars to judge.
        if growth == "stable" and any(pair.get("too_few_runs") for pair in pairs):
            growth = "undecided"
        collisions, late = (int(sums[f"runs_with_{n}"]) for n in ("collision", "late_collision"))
        rates = [pair["packet_rate"] for pair in pairs if pair["packet_rate"] > 0]
        logged, to_rest = (
            {m.name: sums[f"worst_{m.name}"][n] for m in STUDY_MEASURES} for n in (0, 1)
        )
        has_extremes, mix = self.runs and not self.is_outdated, scenario.mix
        warnings = [str(warning) for warning in sums.get("warnings", ())]
        if has_extremes and not is_population(scenario):
            warnings = warnings_on(scenario, logged, to_rest)
        if (drives := len(scenario.leader.drives or ())) > runs > 0:
            warnings.append(f"Only {runs} of the {drives} drives get a run. Raise --runs.")
        has_one_order = mix and mix.order == "random" and mix.is_shuffled(len(motions))
        return {
            "runs": self.runs,
            "least_runs": least_runs,
            "verdict": "collided" if collisions + late and growth != "unstable" else growth,
            "growth": growth,
            "chi_growth": judge([gain for gain in gains if gain.signal == "chi_over_run"], True),
            **(head_to_tail[-1] if pairs and is_at_rest else dict.fromkeys(of_string)),
            "requirements": check_requirements(
                scenario, self._required, growth, deciding(gains), self.runs >= max(runs, drives)
            ),
            "warnings": [*timer_warnings(sums), *warnings],
            # The kinds of own motion that the scenario has, and the judged runs lack.
            "left_out": removed_own_motions(scenario, motions) if has_extremes else [],
            "has_one_order": bool(has_one_order),
            **self._drives(scenario, pairs),
            **{m.name: finite(_worse(m).reduce(logged[m.name])) for m in STUDY_MEASURES},
            "extremes": {name: list(map(finite, values)) for name, values in to_rest.items()},
            "collisions": collisions,
            "late_collisions": late,
            "packet_rate": sum(rates) / max(len(rates), 1),
            "pairs": pairs,
        }

    def _drives(self, scenario: Scenario, pairs: list[dict[str, Any]]) -> dict[str, Any]:
        if "drive_runs" not in self.arrays:
            return {}
        means = pooling.drive_means(self.arrays)
        counted = [means[:, _ROWS[name], p["vehicle"] - 1] for p in pairs for name in p["signals"]]
        largest = np.fmax.reduce([np.full(len(means), np.nan), *counted])
        head_to_tail = means[:, list(_AVERAGED).index("mean_head_to_tail_gain"), -1]
        names = scenario.leader.drive_names
        return pooling.describe_drives(self.arrays, names, largest, head_to_tail)

    @property
    def _pooled(self) -> Moments:
        has_drives = "drive_runs" in self.arrays
        return pooling.moments_of_drives(self.arrays) if has_drives else self._moments

    def _pairs(
        self, scenario: Scenario, motions: list[str | None], least_runs: int
    ) -> list[dict[str, Any]]:
        sums, means, ends = self.arrays, self._pooled.means, self._intervals(least_runs)
        pairs = describe_pairs(scenario, motions)
        seconds = float(sums.get("seconds", self.runs * (scenario.duration or 0)))
        for n, pair in enumerate(pairs):
            for row, (mean, (interval, _)) in enumerate(_AVERAGED.items()):
                pair[mean] = finite(means[row, n])
                if interval:
                    pair[interval] = None if np.isnan(ends[0, row, n]) else ends[:, row, n].tolist()
            pair |= pooling.describe_cars(sums, n) if "kinds_of_pairs" in sums else {}
            pair |= {m.name: finite(sums[f"worst_{m.name}"][0, n + 1]) for m in STUDY_MEASURES}
            pair |= {k: int(sums[k][n]) for k in ("collisions", "late_collisions", "unsettled")}
            _, lowest = pair.pop("_lowest"), pair.pop("_lowest_interval")
            pair["acceleration_lower_bound"] = lowest[0] if lowest and pair["unsettled"] else None
            sending = float(sums["sending_seconds"][n]) if "sending_seconds" in sums else seconds
            pair["packet_rate"] = float(sums["packets"][n]) / (sending or seconds)
        return pairs

    def _intervals(self, least_runs: int) -> Floats:
        """Intervals by (low, high), row and pair: NaN before `least_runs`, zero-width if 1."""
        sums, means = self.arrays, self._pooled.means
        ends = np.array([means, means])
        if least_runs > 1:
            ends = np.array(self._pooled.intervals(intervals_of_a_case(means.shape[1])))
            ends[:, sums["count"] < least_runs] = np.nan
        ends[:, 2:-1, sums["unsettled"] > 0] = np.nan
        return ends


def requirements_of(cases: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The requirements of all cases, each with its case's number."""
    numbered = enumerate(cases, 1)
    return [{**entry, "case": n} for n, case in numbered for entry in case.get("requirements", ())]
