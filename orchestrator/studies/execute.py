"""Carries a study out, on this machine's cores or on a Dask cluster."""

from collections.abc import Generator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol

from orchestrator.errors import InputError, RunError
from orchestrator.progress import Progress, tell
from orchestrator.scenario.model import has_device
from orchestrator.storage.layout import STUDY
from orchestrator.storage.results import open_result
from orchestrator.studies.batch import Outcome
from orchestrator.studies.design import Design
from orchestrator.studies.local import LocalPool
from orchestrator.studies.sharing import Backlog
from orchestrator.studies.store import Store

MOST_WORKERS = 512


class UnfinishedStudyError(RunError):
    """A study failed part of the way. The runs until then are in its folder."""


class Pool(Protocol):
    """Where a study's runs are made."""

    def outcomes(self, backlog: Backlog) -> Generator[list[Outcome], None, None]:
        """All the outcomes in the order of their runs, as many at a time as are ready."""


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
    design: Design, path: Path, options: StudyOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the summary. Off a cluster this forks, so there must be no threads or sockets."""
    # A cluster that cannot serve is refused before --force removes anything.
    with _pool(design, options) as pool, open_result(path, STUDY) as folder:
        store = Store(folder, design, options.force)
        for note in store.notes:
            tell(note)
        if store.is_complete:
            return store.save()
        total = design.runs * len(design.cases)
        try:
            with store.adding(), closing(pool.outcomes(Backlog(design, store))) as groups:
                for outcomes in groups:
                    store.add(outcomes)
                    progress(sum(store.done) / total)
        except RunError as error:
            raise UnfinishedStudyError(str(error)) from None
        finally:
            summary = store.save()
    return summary


def _pool(design: Design, options: StudyOptions) -> AbstractContextManager[Pool]:
    uses_device = any(has_device(case.scenario) for case in design.cases)
    if not options.is_on_cluster:
        if uses_device and (options.workers or 1) > 1:
            tell("--workers has no effect: a device serves one run at a time.")
        timeout = max(case.scenario.clock.timeout for case in design.cases)
        return nullcontext(LocalPool(1 if uses_device else options.workers, timeout))
    if uses_device:
        raise InputError("a device cannot travel to a cluster. Leave out --scheduler.")
    if options.workers:
        tell("--workers has no effect: the cluster's own workers make the runs.")
    from orchestrator.studies.cluster import connect

    return connect(options.scheduler)
