"""`run`, for scripts and notebooks."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.engines import forkserver
from orchestrator.progress import Progress, unwatched
from orchestrator.runs.execute import EngineName, RunOptions, execute, forks, plan_run
from orchestrator.runs.result import Run, load_run
from orchestrator.scenario.loading import Source


def run(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    engine: EngineName = "processes",
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    realtime: bool = False,
    fail_on_miss: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a scenario, given as for `load_scenario`, and return its results.

    The run folder is kept only if `out` names one. `progress` is told the share done, from 0
    to 1. Raises `InputError` for bad input and `RunError` if the run fails.
    """
    options = RunOptions(engine, force, realtime, fail_on_miss)
    plan, notes = plan_run(scenario, overrides, options)
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        folder = Path(scratch if out is None else out)
        job = partial(execute, plan, folder, options, notes=notes)
        if forks(plan, options):
            forkserver.call(job, progress)
        else:
            job(progress or unwatched)
        result = load_run(folder)
    return replace(result, folder=None, scenario=plan.scenario) if out is None else result
