"""`run`, for scripts and notebooks."""

import os
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.engines import forkserver
from orchestrator.progress import Progress, unwatched
from orchestrator.runs.execute import EngineName, RunOptions, execute, forks, plan_run
from orchestrator.runs.result import Run, load_run, without_folder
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
    """Run a platoon once.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key. `load_scenario` lists the objects it takes.
        engine: "processes" for a process a vehicle, or "inline" for one. The results are the same.
        out: The folder to save the run in. Without one, `Run.save` can do that later.
        force: Replace an earlier run in `out`. Files that are not ours stay.
        realtime: Pace the clock to the wall.
        fail_on_miss: In real time, fail at the first missed deadline.
        progress: Is told the share done, from 0 to 1.

    Returns:
        The `Run`. Its `summary["notes"]` say what was assumed, and which settings had no effect.

    Raises:
        InputError: The scenario, one of its files or an argument cannot be used.
        RunError: The run failed.

    Example:
        >>> result = run("demo", {"duration": 60, "link.delay.max": 0.1})
        >>> print(result.verdict)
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
        return without_folder(result, plan.scenario) if out is None else result
