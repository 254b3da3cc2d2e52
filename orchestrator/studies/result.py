"""A study in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from network.units import SECOND, Floats
from orchestrator.errors import InputError
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.studies.batch import sampling_interval
from orchestrator.studies.statistics import PairResult
from orchestrator.studies.store import STUDY, case_name, read_study, read_sums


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
    """Open a saved study, finished or not. No trigger code is run."""
    folder = Path(folder)
    summary = read_study(folder)
    try:
        cases = (_load_case(folder / case_name(n), row) for n, row in enumerate(summary["cases"]))
        return Study(summary["complete"], folder, tuple(cases), summary)
    except (KeyError, TypeError):
        raise InputError(f"{folder / STUDY} is damaged. Run the study again.") from None


def _load_case(folder: Path, row: dict[str, Any]) -> CaseResult:
    scenario, sums = load_scenario(folder), read_sums(folder)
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
