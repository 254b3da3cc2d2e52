"""`run`, for scripts and notebooks."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from orchestrator.engines import forkserver
from orchestrator.errors import InputError
from orchestrator.plan import make_plan
from orchestrator.runs.execute import EngineName, RunOptions, execute
from orchestrator.runs.result import Run, load_run
from orchestrator.scenario.loading import Source, load_scenario


def run(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    engine: EngineName = "processes",
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """Run a scenario, given as for `load_scenario`, and return its results.

    The run folder is kept only if `out` names one. `progress` is told the share done, from 0
    to 1. Raises `InputError` for bad input and `RunError` if the run fails.
    """
    if engine not in get_args(EngineName):
        raise InputError(f'engine must be "processes" or "inline", and is {engine!r}.')
    plan = make_plan(load_scenario(scenario, overrides))
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        folder = Path(scratch if out is None else out)
        job = partial(execute, plan, folder, RunOptions(engine, force))
        progress = progress or (lambda _: None)
        if engine == "inline":
            job(progress)
        else:
            forkserver.call(job, progress)
        result = load_run(folder)
    return replace(result, folder=None, scenario=plan.scenario) if out is None else result
