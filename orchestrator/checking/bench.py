"""Runs trials in a scratch folder, and keeps what it takes to reproduce those that fail."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from shlex import quote

from orchestrator.checking.results import Check, TriggerReport
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.runs.execute import RunOptions, execute
from orchestrator.runs.result import Run, load_run
from orchestrator.scenario import files
from orchestrator.scenario.model import Scenario


class StopChecking(Exception):
    """A failure after which further trials would tell nothing, or take too long."""


class Bench:
    def __init__(self, scratch: Path, out: Callable[[], Path]) -> None:
        """`out` is called for the folder in which to keep failures, if there are any."""
        self.report = TriggerReport()
        self._scratch, self._out = scratch, out

    def run(self, name: str, scenario: Scenario, progress: Progress) -> tuple[Plan, Run]:
        plan, folder = make_plan(scenario), self._scratch / _slug(name)
        try:
            execute(plan, folder, RunOptions("inline"), progress)
        except RunError as error:
            raise self.fault(name, scenario, str(error)) from None
        return plan, load_run(folder)

    def passes(self, name: str, detail: str) -> None:
        self.report.checks.append(Check(name, True, detail))

    def fails(
        self, name: str, detail: str, time: float | None, trial: str, scenario: Scenario
    ) -> None:
        kept = self._out() / _slug(trial)
        if (self._scratch / kept.name).exists():
            shutil.copytree(self._scratch / kept.name, kept, dirs_exist_ok=True)
        else:
            files.unpack(files.bundle(scenario), kept)
        path = str(kept / files.SCENARIO)
        command = f"platoon run {quote(path)} --engine inline"
        self.report.checks.append(Check(name, False, detail, time, path, command))

    def fault(self, trial: str, scenario: Scenario, cause: str) -> StopChecking:
        time = re.search(r"t = ([\d.e+-]+) s", cause)
        self.fails(f"{trial}: runs", cause, float(time[1]) if time else None, trial, scenario)
        return StopChecking()


def _slug(name: str) -> str:
    return re.sub(r"\W+", "-", name)
