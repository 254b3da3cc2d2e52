"""A study in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from network.units import SECOND, Floats
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.values import for_json
from orchestrator.storage.folders import damaged
from orchestrator.storage.layout import STUDY, case_name
from orchestrator.studies.batch import sampling_interval
from orchestrator.studies.statistics import PairResult, Sums
from orchestrator.studies.store import read_study, read_sums
from orchestrator.studies.verdict import describe_case


@dataclass(frozen=True, eq=False)
class CaseResult:
    """One point of a study's grid. `mean_spacing_error[k, i]` is that of vehicle i at `time[k]`."""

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
    """What the gains say, whether or not cars collided: stable, unstable or undecided."""
    chi_growth: str = field(default="undecided", repr=False)
    """The same by χ over the run's duration alone, which is the paper's measure."""
    late_collisions: int = field(default=0, repr=False)
    """The runs in which cars collided only after the end, on their way to rest."""
    min_speed: float | None = field(default=None, repr=False)
    least_runs: int | None = field(default=None, repr=False)
    """How many runs the intervals need: 1 if nothing is random. None in an older study."""

    @property
    def worst_pair(self) -> PairResult | None:
        """The pair with the largest mean squared gain."""
        defined = [pair for pair in self.pairs if pair.mean_squared_gain is not None]
        return max(defined, key=lambda pair: pair.mean_squared_gain or 0, default=None)


@dataclass(frozen=True, eq=False)
class Study:
    """A study's results, with the cases in the order of its grid."""

    complete: bool
    folder: Path | None
    cases: tuple[CaseResult, ...]
    summary: Mapping[str, Any] = field(repr=False)
    """The contents of study.json."""


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study's folder, and return the `Study`. No trigger code is run.

    One that was stopped or killed, or is still running, shows all the runs that it has saved.
    Raises `InputError` if the folder holds no study, or a damaged one.

    >>> [case.verdict for case in load_study("grid").cases]
    ['stable', 'unstable']
    """
    folder = Path(folder)
    summary = read_study(folder)
    try:
        cases = []
        for index, row in enumerate(summary["cases"]):
            home = folder / case_name(index)
            scenario, sums = load_scenario(home), read_sums(home)
            if sums and sums.runs != row["runs"]:
                row |= _caught_up(row, sums, scenario)
            cases.append(_case(row, scenario, sums))
        summary["complete"] = all(case.runs >= summary["runs"] for case in cases)
        return Study(summary["complete"], folder, tuple(cases), summary)
    except (KeyError, TypeError):
        raise damaged(folder / STUDY, "study") from None


def _caught_up(row: dict[str, Any], sums: Sums, scenario: Scenario) -> dict[str, Any]:
    """study.json is written when a command ends, and the sums after each batch."""
    if not sums.lacks_measures:
        return dict(for_json(describe_case(sums, scenario, row["least_runs"])))
    collisions = int(sums.arrays["runs_with_collision"])
    counts = {"runs": sums.runs, "collisions": collisions, "pairs": []}
    verdict = "collided" if collisions else "undecided"
    return counts | {"min_gap": float(sums.arrays["min_gap"].min()), "verdict": verdict}


def _case(row: dict[str, Any], scenario: Scenario, sums: Sums | None) -> CaseResult:
    errors = np.empty((0, scenario.platoon.followers + 1))
    if sums:
        errors = sums.arrays["spacing_error"] / sums.runs
    return CaseResult(
        **{k: row[k] for k in ("settings", "verdict", "runs", "min_gap", "collisions")},
        **{k: row.get(k, row["verdict"]) for k in ("growth", "chi_growth")},
        **{k: row[k] for k in ("late_collisions", "min_speed", "least_runs") if k in row},
        packet_rate=row["packet_rate"],
        scenario=scenario,
        pairs=tuple(map(_pair, row["pairs"])),
        time=np.arange(len(errors), dtype=np.float64) * (sampling_interval(scenario) / SECOND),
        mean_spacing_error=errors,
    )


def _pair(row: dict[str, Any]) -> PairResult:
    intervals = {key: tuple(value) for key, value in row.items() if isinstance(value, list)}
    return PairResult(**(row | intervals))
