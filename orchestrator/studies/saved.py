"""Reads a saved study back from its folder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from network.units import SECOND, Floats
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.storage.folders import damaged
from orchestrator.storage.layout import RUNS_TABLE, STUDY, case_name
from orchestrator.studies.batch import sampling_interval
from orchestrator.studies.statistics import Interval, PairResult, RunningSums, requirements_of
from orchestrator.studies.store import read_study, read_sums


@dataclass(frozen=True, eq=False)
class CaseResult:
    """The results at one point of a study's grid, in SI units.

    None marks a figure that does not exist, or that the release which saved the study lacked.

    Attributes:
        settings: The values of the varied keys.
        verdict: "stable", "unstable" or "undecided"; or "collided" if cars did and no gain is
            shown to be above 1.
        runs: How many runs are done.
        min_gap: The least gap in any run, in m.
        collisions: The number of runs in which cars collided.
        packet_rate: Packets a second, as the mean over the links.
        scenario: The case's own. With `run` set, it replays one of the runs.
        pairs: A `PairResult` for each follower.
        time: About 300 instants, in s.
        mean_spacing_error: `[k, i]` is the mean over the runs for vehicle i at `time[k]`, in m.
        growth: What the gains say, whether or not cars collided: stable, unstable or undecided.
        chi_growth: The same by χ over the run's duration alone, which is the paper's measure.
        late_collisions: The number of runs in which cars collided only after `duration`.
        min_speed: The least speed of any car in any run, in m/s.
        least_runs: How many runs the confidence intervals need: 1 if nothing is random.
        mean_head_to_tail_gain: The L2 norm of the last car's acceleration over the leader's, as
            the mean over the runs.
        head_to_tail_interval: The confidence interval of that mean.
        summary: The case's entry in study.json.

    Examples:
        >>> [case] = study(None, {"platoon.followers": 3}, runs=10).cases
        >>> case.verdict, case.collisions, case.worst_pair.vehicle
        ('stable', 0, 3)
    """

    settings: Mapping[str, Any]
    verdict: str
    runs: int
    min_gap: float | None
    collisions: int
    packet_rate: float
    scenario: Scenario = field(repr=False)
    pairs: tuple[PairResult, ...] = field(repr=False)
    time: Floats = field(repr=False)
    mean_spacing_error: Floats = field(repr=False)
    growth: str = field(default="undecided", repr=False)
    chi_growth: str = field(default="undecided", repr=False)
    late_collisions: int = field(default=0, repr=False)
    min_speed: float | None = field(default=None, repr=False)
    least_runs: int | None = field(default=None, repr=False)
    mean_head_to_tail_gain: float | None = field(default=None, repr=False)
    head_to_tail_interval: Interval | None = field(default=None, repr=False)
    summary: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def worst_pair(self) -> PairResult | None:
        """The pair with the largest mean squared gain in χ over the run, if any has one."""
        defined = [pair for pair in self.pairs if pair.mean_squared_gain is not None]
        return max(defined, key=lambda pair: pair.mean_squared_gain or 0, default=None)


@dataclass(frozen=True, eq=False, repr=False)
class SavedStudy:
    """What a study's folder holds. `Study` describes the fields."""

    complete: bool
    folder: Path | None
    cases: tuple[CaseResult, ...]
    summary: Mapping[str, Any]


def read_study_folder(folder: Path) -> SavedStudy:
    """Read a study with all its saved runs, also those that study.json does not count yet."""
    summary = read_study(folder)
    try:
        cases = []
        for index, row in enumerate(summary["cases"]):
            home = folder / case_name(index)
            scenario, sums = load_scenario(home), read_sums(home)
            if sums and sums.runs != row["runs"]:
                row |= sums.describe(scenario, row.get("least_runs", 2), summary["runs"])
                row["warnings"] += row.get("radio_warnings", [])
            cases.append(_case(row, scenario, sums))
        summary["requirements"] = requirements_of(summary["cases"])
        summary["complete"] = all(case.runs >= summary["runs"] for case in cases)
        return SavedStudy(summary["complete"], folder, tuple(cases), summary)
    except (KeyError, TypeError):
        raise damaged(folder / STUDY, "study") from None


def read_runs(summary: Mapping[str, Any], read: Callable[[str], bytes]) -> Any:
    """The cases' runs.csv one below the other, as an Arrow table, with each row's case.

    `read` gives the contents of a file of the study.
    """
    import pyarrow as pa
    from pyarrow import csv

    parts = []
    for number, case in enumerate(summary["cases"], 1):
        if case["runs"]:
            rows = csv.read_csv(BytesIO(read(f"{case['name']}/{RUNS_TABLE}")))
            runs = np.array(rows["run"])
            rows = rows.filter(runs < runs.min() + case["runs"])  # a kill may leave more
            numbers = (pa.field(f.name, "double") if f.type == "null" else f for f in rows.schema)
            rows = rows.cast(pa.schema(numbers))
            parts.append(rows.add_column(0, "case", pa.array(np.full(len(rows), number))))
    empty = pa.table({"case": np.empty(0, int)})
    return pa.concat_tables(parts, promote_options="permissive") if parts else empty


def _case(row: dict[str, Any], scenario: Scenario, sums: RunningSums | None) -> CaseResult:
    errors = np.empty((0, scenario.platoon.followers + 1))
    if sums and scenario.duration:
        errors = sums.arrays["spacing_error"] / sums.runs
    time = np.arange(len(errors), dtype=np.float64) * (sampling_interval(scenario) / SECOND)
    made: dict[str, Any] = {
        "scenario": scenario,
        "time": time,
        "mean_spacing_error": errors,
        "summary": row,
    }
    made["pairs"] = tuple(PairResult(**_fields_of(PairResult, pair)) for pair in row["pairs"])
    older = dict.fromkeys(("growth", "chi_growth"), row["verdict"])
    return CaseResult(**older | _fields_of(CaseResult, row) | made)


def _fields_of(kind: type, row: Mapping[str, Any]) -> dict[str, Any]:
    known = {own.name for own in fields(kind)}
    return {k: tuple(v) if isinstance(v, list) else v for k, v in row.items() if k in known}
