"""`study`, for scripts and notebooks."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.engines import forkserver
from orchestrator.errors import RunError
from orchestrator.progress import Progress, unwatched
from orchestrator.scenario.loading import Source
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, UnfinishedStudyError, execute
from orchestrator.studies.result import Study, load_study, without_folder


def study(
    scenario: Source = None,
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
        runs: For each point; by default the scenario's `study.runs`.
        vary: The grid: a list of values for each dotted key.
        out: The folder to save the study in. The same study in it is resumed, or given more runs.
        force: Replace a study in `out`, and start again. Files that are not ours stay.
        workers: The number of processes; by default one a core.
        scheduler: A Dask `Client`, cluster or scheduler's address, whose workers make the runs.
        progress: Is told the share done, from 0 to 1.

    Returns:
        The `Study`. No way of sharing out the work changes it.

    Raises:
        InputError: A case or an argument cannot be used, or a Dask worker has other code.
        RunError: A run failed. The finished runs are in `out`.

    Example:
        >>> result = study("demo", runs=20, vary={"platoon.headway": [0.4, 0.8]})
        >>> result.to_pandas("cases")
    """
    design = design_study(scenario, overrides or {}, runs, vary or {})
    options = StudyOptions(workers, scheduler, force)
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        folder = Path(scratch if out is None else out)
        job = partial(execute, design, folder, options)
        try:
            if isinstance(scheduler, str | None):
                forkserver.call(job, progress)
            else:  # a client cannot leave its process, and on a cluster nothing forks
                job(progress or unwatched)
        except UnfinishedStudyError as error:
            if out is None:
                raise
            again = "call again without force" if force else "repeat the call"
            raise RunError(f"{error}\nFinished runs are in {out}. To resume, {again}.") from None
        result = load_study(folder)
        scenarios = [case.scenario for case in design.cases]
        return without_folder(result, scenarios) if out is None else result
