"""The test bench of `platoon check`: runs trials in child processes, and collects the report.

For each failure or warning it saves a scenario, and gives a command that reproduces it.
"""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import call
from pathlib import Path
from typing import Any, TypeVar, cast

from orchestrator.checking.observing import TrialResult, run_trial
from orchestrator.checking.options import CheckOptions
from orchestrator.checking.results import Check, TriggerReport
from orchestrator.checking.trials import Trial
from orchestrator.engines.inline import load_kernel
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.workers import Worker
from orchestrator.errors import CodeError, RunError
from orchestrator.progress import unwatched
from orchestrator.runs.execute import RunOptions, execute, run_unsaved
from orchestrator.scenario import files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device, has_user_code
from orchestrator.storage import folders

Result = TypeVar("Result")


@dataclass(frozen=True)
class Finding:
    """A failure or a warning, with the trial and the time in seconds at which it was seen."""

    name: str
    detail: str
    trial: Trial
    time: float | None = None
    shown_by_run: bool = False
    """Whether `platoon run` reproduces it. If not, `platoon check` is needed."""


class CodeFault(Exception):
    """The code has ended a trial: it raised, crashed, hung or made the platoon diverge."""

    def __init__(self, trial: Trial, cause: str, time: float | None, shown_by_run: bool) -> None:
        super().__init__(cause)
        self.finding = Finding(f"{trial.name}: runs", cause, trial, time, shown_by_run)
        self.is_refusal = time == 0 and bool(
            re.search(", (refused to start|could not be built|raised )", cause)
        )
        """Whether the code declined its settings, at its start or in its first call."""


@contextmanager
def faults_of(trial: Trial, shown_by_run: bool) -> Iterator[None]:
    """Turn a failure of users' code into a CodeFault, but not one of a device or its line."""
    try:
        yield
    except CodeError as error:
        if error.is_rig:
            raise
        raise CodeFault(trial, str(error), error.time, shown_by_run) from None


class Bench(ExitStack):
    """Holds the child process and the report. A faulty device or serial line raises RunError."""

    def __init__(self, scenario: Scenario, options: CheckOptions) -> None:
        super().__init__()
        self.report, self.options = TriggerReport(), options
        self.group = ""
        """The name of the set of checks that is being made, such as "criteria"."""
        self._scenario = scenario
        self._worker: Worker[Callable[[], Any], Any] | None = None
        self._results: dict[Trial, TrialResult] = {}
        self._summaries: dict[Trial, dict[str, Any]] = {}

    def in_child(
        self, job: Callable[[], Result], trial: Trial, shown_by_run: bool = False
    ) -> Result:
        """Return `job()` from a child process in which no user code has run yet.

        Trials on a device share one process instead, since opening a port restarts many boards. If
        the code fails, CodeFault is raised for `trial`. `shown_by_run` says that `platoon run`
        would fail in the same way.
        """
        if self._worker is None:
            load_kernel()
            supervisor = self.enter_context(Supervisor(self._scenario.clock.timeout))
            self._worker = Worker(supervisor, "the trial", call)
        is_kept = False
        try:
            with faults_of(trial, shown_by_run):
                self._worker.ask(job)
                result = self._worker.answer()
            on_device = has_device(self._scenario) or has_device(trial.scenario)
            is_kept = on_device or not has_user_code(trial.scenario)
            return cast(Result, result)
        finally:
            if not is_kept:
                self.end_child()

    def end_child(self) -> None:
        """End the child process, which closes any serial port."""
        self.close()
        self._worker = None

    def observe(self, trial: Trial) -> TrialResult:
        """The result of a trial. It is run only once, however many checks use it."""
        if trial not in self._results:
            result = self.in_child(partial(run_trial, trial, trial.plan), trial, shown_by_run=True)
            if result.divergence:
                raise CodeFault(trial, result.divergence, None, shown_by_run=True)
            known = {device["port"] for device in self.report.devices}
            self.report.devices += [it for it in result.devices if it["port"] not in known]
            self.cache_result(trial, result)
        return self._results[trial]

    def summarise(self, trial: Trial) -> dict[str, Any]:
        """The results of a trial that runs on to rest, as `platoon run` would give them."""
        if trial not in self._summaries:
            self.end_child()
            with faults_of(trial, shown_by_run=True):
                self._summaries[trial] = run_unsaved(trial.plan)
        return self._summaries[trial]

    def cache_result(self, trial: Trial, result: TrialResult) -> None:
        """Keep the result of a trial that was run to its end, so that it is not run again."""
        self._results.setdefault(trial, result)

    def add_pass(self, name: str, detail: str) -> None:
        """Add a check that found nothing wrong."""
        self.report.checks.append(Check(name, True, detail))

    def add_skip(self, name: str, reason: str) -> None:
        """Add a check that could not be made."""
        self.report.checks.append(Check(name, True, f"not judged: {reason}", made=False))

    def add_failure(self, finding: Finding) -> None:
        """Add a failed check."""
        self.report.checks.append(self._as_check(finding, passed=False))

    def add_result(self, is_passed: bool, finding: Finding) -> None:
        """Add a check of a measured value, which `finding` describes whether it passed or not."""
        if is_passed:
            self.add_pass(finding.name, finding.detail)
        else:
            self.add_failure(replace(finding, detail=f"{finding.detail}."))

    def add_warning(self, finding: Finding) -> None:
        """Add a warning, which with --strict is a failed check too."""
        self.report.warnings.append(warning := self._as_check(finding, not self.options.strict))
        if self.options.strict:
            self.report.checks.append(warning)

    def keep_log(self, trial: Trial) -> None:
        """Run a failing trial once more, to save its logs up to the fault beside its scenario."""
        self.end_child()
        if not has_device(trial.scenario) and not self._folder(trial.name).exists():
            with suppress(RunError):
                execute(trial.plan, self._folder(trial.name), RunOptions("inline"), unwatched)

    def has_failed(self, *endings: str) -> bool:
        """Whether any check has failed whose name has one of these endings."""
        return any(it.name.endswith(endings) and not it.passed for it in self.report.checks)

    def _as_check(self, finding: Finding, passed: bool) -> Check:
        path = self._save_scenario(finding.trial.name, finding.trial.scenario)
        words = ["run", path, "--engine", "inline"]
        if not finding.shown_by_run:
            checked = self._save_scenario("checked", self._scenario)
            words = ["check", checked, *self.options.flags_for(self.group)]
        command = f"platoon {shlex.join(words)}"
        return Check(finding.name, passed, finding.detail, finding.time, path, command)

    def _save_scenario(self, name: str, scenario: Scenario) -> str:
        if not (path := self._folder(name) / files.SCENARIO_FILE).exists():
            files.unpack(files.bundle(scenario), path.parent)
        return str(path)

    def _folder(self, name: str) -> Path:
        return self._out / re.sub(r"\W+", "-", name)

    @cached_property
    def _out(self) -> Path:
        return self.options.out or folders.fresh_folder("checks", "failed")
