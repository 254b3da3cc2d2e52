"""The exported functions `study` and `load_study`, and the `Study` that they return."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from orchestrator.api import dataframes, notebook
from orchestrator.engines.workers import call_fork_safe
from orchestrator.errors import InputError, RunError
from orchestrator.progress import Progress, unwatched
from orchestrator.scenario.loading import ScenarioSource
from orchestrator.storage.copies import ResultFiles
from orchestrator.storage.layout import STUDY, case_name
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, UnfinishedStudyError, execute
from orchestrator.studies.saved import SavedStudy, read_study_folder
from orchestrator.wording.of_studies import text_of_study
from orchestrator.wording.study_tables import table_of_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study(SavedStudy):
    """A study's results. `study` and `load_study` return one.

    Attributes:
        complete: Whether every case has all its runs.
        folder: Where it is saved, or None if `study` was given no `out`.
        cases: A `CaseResult` for each point of the grid. The last varied key changes fastest.
        summary: The contents of study.json.

    Examples:
        >>> grid = {"platoon.headway": [0.2, 0.6]}
        >>> result = study(None, {"platoon.followers": 3}, runs=10, vary=grid)
        >>> [case.verdict for case in result.cases]
        ['unstable', 'stable']
    """

    _files: ResultFiles | None = field(default=None, kw_only=True)

    @property
    def passed(self) -> bool | None:
        """Whether all of `summary["requirements"]` are met, or None if there are none."""
        requirements = self.summary.get("requirements")
        return all(entry["passed"] for entry in requirements) if requirements else None

    def to_pandas(self, table: Literal["runs", "pairs", "cases"] = "runs") -> Any:
        """One of the study's tables as a DataFrame, in SI units. Needs pandas.

        Every row starts with the number of its case and the values of the varied keys.

        Args:
            table: "runs" has a row for each run and follower, with the columns of runs.csv;
                "pairs" one for each pair of each case; and "cases" one for each case.

        Examples:
            >>> (result.to_pandas().groupby("platoon.headway")["gain"].max() > 1).to_dict()
            {0.2: True, 0.6: False}
        """
        makers = {
            "runs": partial(dataframes.of_runs, self.summary, self._existing_files),
            "pairs": partial(dataframes.of_pairs, self.summary),
            "cases": partial(dataframes.of_cases, self.summary),
        }
        return dataframes.chosen_frame(table, makers)

    def plot(self, *charts: str) -> "Figure":
        """Draw charts of the report in a pyplot figure, and return it.

        Args:
            *charts: Their names; by default the report's first four.

        Raises:
            InputError: A name is unknown. The message lists them all.

        Examples:
            >>> figure = result.plot("sweep")
        """
        from orchestrator.reports.charts.of_studies import study_charts

        return notebook.plot_charts(study_charts(self), charts)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the study's folder, from which it can be resumed, and return its path.

        Args:
            folder: Where to write. `run` replays any run from its case's folder in there.
            force: Accept a folder that is not empty, and replace only an earlier study's files.

        Examples:
            >>> run(result.save("grid") / "case-2", {"run": 7}, engine="inline").grew
            False
        """
        return self._existing_files().save(folder, force)

    def _existing_files(self) -> ResultFiles:
        if self._files is None:
            raise InputError("this Study has no files. Get one from `study` or `load_study`.")
        self._files.check_unchanged()
        return self._files

    def __repr__(self) -> str:
        folder = "" if self.folder is None else f", in {self.folder}"
        runs = sum(case.runs for case in self.cases)
        verdict = text_of_study(self.summary).verdict
        state = "Study" if self.complete else "Incomplete study"
        return f"<{state} of {runs} {'run' if runs == 1 else 'runs'}{folder}. {verdict}>"

    def _repr_html_(self) -> str:
        text, notes = text_of_study(self.summary), self.summary.get("notes", [])
        return notebook.as_html(text, notes, table_of_study(self.summary))


def study(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    runs: int | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Study:
    """Make many seeded runs at each point of a grid of scenarios.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key. `load_scenario` lists the objects it takes.
        runs: The number of runs at each point; by default the scenario's `study.runs`.
        vary: The grid: a list of values for each dotted key.
        out: The folder to save the study in. The same study in it is resumed, or given more runs.
        force: Replace a study in `out`, and start again. Files that it did not write stay.
        workers: The number of processes; by default one for each core that may be used.
        scheduler: A Dask `Client`, cluster or scheduler's address, whose workers make the runs.
        progress: A function that is called with the share done, from 0 to 1.

    Returns:
        The `Study`. It does not depend on `workers` or `scheduler`.

    Raises:
        InputError: A case or an argument cannot be used, or a Dask worker has other code.
        RunError: A run failed. The finished runs are in `out`.

    Examples:
        >>> result = study(None, {"platoon.followers": 3}, runs=10, vary={"seed": [1, 2]})
        >>> [(case.settings, case.verdict) for case in result.cases]
        [({'seed': 1}, 'stable'), ({'seed': 2}, 'stable')]
    """
    resumed = None if out is None or force else Path(out)
    options = StudyOptions(workers, scheduler, force)
    design = design_study(scenario, overrides or {}, runs, vary or {}, resumed, workers)
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        folder = Path(scratch if out is None else out)
        job = partial(execute, design, folder, options)
        try:
            if isinstance(scheduler, str | None):
                call_fork_safe(job, progress)
            else:  # a Dask client works only in this process, and on a cluster nothing forks
                job(progress or unwatched)
        except UnfinishedStudyError as error:
            if out is None:
                raise
            again = "call again without force" if force else "repeat the call"
            advice = f"To resume, {again}."
            if error.failing:
                case, run = str(folder / case_name(error.failing[0])), error.failing[1]
                advice = f'To replay the run that failed: run({case!r}, {{"run": {run}}})'
            raise RunError(f"{error}\n{error.what_is_saved(folder)} {advice}") from None
        result = load_study(folder)
        if out is not None:
            return result
        pairs = zip(result.cases, design.cases, strict=True)
        cases = tuple(replace(case, scenario=designed.scenario) for case, designed in pairs)
        files = result._existing_files().in_memory()  # so that `save` works
        return replace(result, folder=None, cases=cases, _files=files)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study's folder, without running any of the scenario's own code.

    Args:
        folder: One that `study`, `Study.save` or `platoon study` wrote, in any release.

    Returns:
        The `Study`. One that was stopped, or is still running, has all the runs saved so far.

    Raises:
        InputError: The folder holds no study, or a damaged one.

    Examples:
        >>> _ = study(None, {"platoon.followers": 3}, runs=5, out="grid")
        >>> load_study("grid").cases[0].runs
        5
    """
    saved = read_study_folder(Path(folder))
    return Study(**vars(saved), _files=ResultFiles.of(Path(folder), STUDY))
