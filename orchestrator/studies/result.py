"""A study in memory."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from network.units import SECOND, Floats
from orchestrator.errors import InputError
from orchestrator.runs.frames import chosen_frame
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.values import for_json
from orchestrator.storage.copies import ResultFiles
from orchestrator.storage.folders import damaged
from orchestrator.storage.layout import STUDY, case_name
from orchestrator.studies import frames
from orchestrator.studies.batch import sampling_interval
from orchestrator.studies.statistics import PairResult, Sums
from orchestrator.studies.store import read_study, read_sums
from orchestrator.studies.verdict import describe_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class CaseResult:
    """The results at one point of a study's grid, in SI units.

    Attributes:
        settings: The values of the varied keys.
        verdict: "stable", "unstable" or "undecided"; or "collided" if cars did and no gain is
            shown to be above 1.
        runs: How many are done.
        min_gap: The least gap in any run.
        collisions: The number of runs in which cars collided.
        packet_rate: Packets a second, as the mean over the links.
        scenario: The case's own. With `run` set, it replays one of the runs.
        pairs: A `PairResult` for each follower.
        time: About 300 instants.
        mean_spacing_error: `[k, i]` is the mean over the runs for vehicle i at `time[k]`.

    Example:
        >>> [case] = study(runs=10).cases
        >>> case.verdict, case.worst_pair.interval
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


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study's results. `study` and `load_study` return one.

    Attributes:
        complete: Whether every case has all its runs.
        folder: Where it is saved, or None if `study` was given no `out`.
        cases: A `CaseResult` for each point of the grid. The last varied key changes fastest.
        summary: The contents of study.json.

    Example:
        >>> result = study(runs=10, vary={"link.delay.max": [0.05, 0.5]})
        >>> [case.verdict for case in result.cases]
        ['stable', 'unstable']
    """

    complete: bool
    folder: Path | None
    cases: tuple[CaseResult, ...]
    summary: Mapping[str, Any]
    _files: ResultFiles | None = field(default=None, kw_only=True)

    def to_pandas(self, table: Literal["runs", "pairs", "cases"] = "runs") -> Any:
        """One of the study's tables as a DataFrame, in SI units. Needs pandas.

        "runs" has a row for each run and follower, with the columns of runs.csv; "pairs" one for
        each pair of each case; and "cases" one for each case. Every row starts with the number of
        its case and the values of the varied keys.

        >>> result.to_pandas().groupby(["link.delay.max", "vehicle"])["gain"].max()
        """
        makers = {
            "runs": partial(frames.of_runs, self.summary, self._existing_files),
            "pairs": partial(frames.of_pairs, self.summary),
            "cases": partial(frames.of_cases, self.summary),
        }
        return chosen_frame(table, makers)

    def plot(self, *charts: str) -> "Figure":
        """Draw charts of the report in a pyplot figure, and return it.

        By default these are its first four. An unknown name raises `InputError`, which lists all.

        >>> result.plot("sweep").savefig("sweep.png")
        """
        from orchestrator.reports.notebook import plot_study

        return plot_study(self, charts)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the study's folder, from which it can be resumed, and return its path.

        A folder that is not empty needs `force`, which replaces only an earlier study's files.

        >>> one_run = run(result.save("grid") / "case-2", {"run": 7})
        """
        return self._existing_files().save(folder, force)

    def _existing_files(self) -> ResultFiles:
        if self._files is None:
            raise InputError("this Study has no files. Get one from `study` or `load_study`.")
        self._files.check_unchanged()
        return self._files

    def __repr__(self) -> str:
        from orchestrator.reports.notebook import study_in_words

        folder = "" if self.folder is None else f", in {self.folder}"
        runs = sum(case.runs for case in self.cases)
        state = "Study" if self.complete else "Incomplete study"
        return (
            f"<{state} of {runs} {'run' if runs == 1 else 'runs'}{folder}. {study_in_words(self)}>"
        )

    def _repr_html_(self) -> str:
        from orchestrator.reports.notebook import study_as_html

        return study_as_html(self)


def without_folder(study: Study, scenarios: Sequence[Scenario]) -> Study:
    """The study with all that `save` needs, so that its folder may go."""
    pairs = zip(study.cases, scenarios, strict=True)
    cases = tuple(replace(case, scenario=scenario) for case, scenario in pairs)
    return replace(study, folder=None, cases=cases, _files=study._existing_files().in_memory())


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study's folder, and return the `Study`. No trigger code is run.

    One that was stopped or killed, or is still running, shows all the runs that it has saved.
    Raises `InputError` if the folder holds no study, or a damaged one.

    >>> [case.verdict for case in load_study("grid").cases]
    ['stable', 'unstable']
    """
    folder = Path(folder)
    summary, files = read_study(folder), ResultFiles.of(folder, STUDY)
    try:
        cases = []
        for index, row in enumerate(summary["cases"]):
            home = folder / case_name(index)
            scenario, sums = load_scenario(home), read_sums(home)
            if sums and sums.runs != row["runs"]:
                row |= _caught_up(row, sums, scenario)
            cases.append(_case(row, scenario, sums))
        summary["complete"] = all(case.runs >= summary["runs"] for case in cases)
        return Study(summary["complete"], folder, tuple(cases), summary, _files=files)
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
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in row.items()}
    return PairResult(**fields)
