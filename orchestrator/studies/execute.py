"""Carries a study out, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from nodes.heartbeat import HAS_DIVERGED, run_named_in
from nodes.system.resources import most_workers, usable_cores
from orchestrator.engines.workers import in_workers
from orchestrator.errors import CodeError, InputError, RunError
from orchestrator.progress import Progress, tell
from orchestrator.scenario.topology import has_device
from orchestrator.storage.layout import STUDY
from orchestrator.storage.results import open_result
from orchestrator.studies.batch import Batch, BatchResult, run_batch, warm_up
from orchestrator.studies.design import StudyDesign
from orchestrator.studies.sharing import Backlog
from orchestrator.studies.store import StudyFolder

MOST_WORKERS = 512

BatchResults = Generator[list[BatchResult], None, None]
"""All of a study's outcomes in the order of their runs, as many at a time as are ready."""


class UnfinishedStudyError(RunError):
    """A study failed before its end, with `saved` of its `total` runs in its folder.

    `failing` has the case's index and the run, if that run would fail again on resuming.
    """

    def __init__(self, error: RunError, saved: int, total: int) -> None:
        super().__init__(str(error))
        is_code = isinstance(error, CodeError) and not error.is_rig
        named = run_named_in(str(error)) if is_code or HAS_DIVERGED in str(error) else None
        self.saved, self.total, self.failing = saved, total, named and (named[0] - 1, named[1])

    def what_is_saved(self, folder: Path) -> str:
        """A sentence on the runs that are in the study's folder."""
        return f"Runs saved in {folder}: {self.saved} of {self.total}."


@dataclass(frozen=True)
class StudyOptions:
    """How a study is carried out. None of this changes a result."""

    workers: int | None = None
    scheduler: Any = None
    """A Dask scheduler's address, a client or a cluster."""
    force: bool = False

    def __post_init__(self) -> None:
        workers = 1 if self.workers is None else self.workers
        if not isinstance(workers, Integral) or not 1 <= int(workers) <= MOST_WORKERS:
            raise InputError(f"workers must be from 1 to {MOST_WORKERS}, and is {workers!r}.")

    @property
    def is_on_cluster(self) -> bool:
        """Whether Dask makes the runs."""
        return self.scheduler not in (None, "")


def execute(
    design: StudyDesign, path: Path, options: StudyOptions, progress: Progress
) -> dict[str, Any]:
    """Make the missing runs, and return the summary. This may fork: see `call_fork_safe`."""
    # An unusable cluster is refused before --force removes anything.
    with _pool(design, options) as pool, open_result(path, STUDY) as folder:
        store = StudyFolder(folder, design, options.force)
        for note in store.notes:
            tell(note)
        if store.is_complete:
            return store.save()
        total = design.runs * len(design.cases)
        try:
            with store.adding(), closing(pool(Backlog(design, store))) as groups:
                for outcomes in groups:
                    store.add(outcomes)
                    progress(sum(store.done) / total)
        except RunError as error:
            raise UnfinishedStudyError(error, sum(store.done), total) from None
        finally:
            summary = store.save()
    return summary


def _pool(
    design: StudyDesign, options: StudyOptions
) -> AbstractContextManager[Callable[[Backlog], BatchResults]]:
    """A context that gives the function which makes a backlog's runs, here or on a cluster."""
    uses_device = any(has_device(case.scenario) for case in design.cases)
    if not options.is_on_cluster:
        if uses_device and (options.workers or 1) > 1:
            tell("--workers has no effect: a device serves one run at a time.")
        timeout = max(case.scenario.clock.timeout for case in design.cases)
        return nullcontext(
            partial(_on_this_machine, 1 if uses_device else options.workers, timeout)
        )
    if uses_device:
        raise InputError("a device cannot be used from a cluster. Leave out --scheduler.")
    if options.workers:
        tell("--workers has no effect: the cluster's own workers make the runs.")
    from orchestrator.studies.cluster import connect

    return connect(options.scheduler)


def _on_this_machine(workers: int | None, timeout: float, backlog: Backlog) -> BatchResults:
    wanted = min(int(workers or usable_cores()), backlog.runs)
    if (count := min(wanted, most_workers())) < wanted:
        tell(f"The limit on open files (ulimit -n, except on Windows) allows only {count} workers.")

    def batches() -> Iterator[Batch]:
        while backlog:
            yield backlog.take(count)

    warm_up(backlog.next_folder)
    timeout *= max(1, count // usable_cores())  # each worker gets only its share of a core
    for outcome in in_workers(run_batch, batches(), count, timeout):
        yield [outcome]
