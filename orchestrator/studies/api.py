"""`study`, for scripts and notebooks."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.engines import forkserver
from orchestrator.errors import RunError
from orchestrator.progress import Progress, unwatched
from orchestrator.scenario.loading import Source
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, UnfinishedStudyError, execute
from orchestrator.studies.result import Study, load_study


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
    """Make `runs` seeded runs at each point of the grid `vary`, which maps dotted keys to lists.

    The study folder is kept only if `out` names one; the same study in it is resumed.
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
    pairs = zip(result.cases, design.cases, strict=True)
    cases = tuple(replace(case, scenario=planned.scenario) for case, planned in pairs)
    return result if out is not None else replace(result, folder=None, cases=cases)
