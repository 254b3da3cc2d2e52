"""Carries a study out, on this machine's cores or on a Dask cluster."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.engines.warmup import load_kernel
from orchestrator.engines.workers import in_workers
from orchestrator.errors import InputError, RunError
from orchestrator.progress import Progress
from orchestrator.scenario.model import has_device
from orchestrator.storage import folders
from orchestrator.studies.batch import Batch, Outcome, batch_size, run_batch
from orchestrator.studies.design import Design
from orchestrator.studies.store import Store, case_name

MOST_WORKERS = 512


@dataclass(frozen=True)
class StudyOptions:
    workers: int | None = None
    scheduler: str | None = None
    force: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= MOST_WORKERS:
            raise InputError(f"workers must be from 1 to {MOST_WORKERS}, and is {self.workers}.")


def execute(
    design: Design, folder: Path, options: StudyOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the summary. This may fork, so the process must have no threads and no sockets."""
    if options.scheduler and _uses_device(design):
        raise InputError("a device cannot travel to a cluster. Leave out --scheduler.")
    with folders.locked(folder):
        store = Store(folder, design, options.force)
        total = design.runs * len(design.cases)
        try:
            with closing(_outcomes(design, store, options)) as outcomes:
                for outcome in outcomes:
                    store.add(outcome)
                    progress(sum(store.done) / total)
        except RunError as error:
            raise RunError(f"{error}\n{how_to_resume(folder)}") from None
        finally:
            summary = store.save()
    return summary


def how_to_resume(folder: Path) -> str:
    return f"Any finished runs are saved. To resume, repeat the command with --out {folder}"


def _uses_device(design: Design) -> bool:
    return any(has_device(case.scenario) for case in design.cases)


def _outcomes(
    design: Design, store: Store, options: StudyOptions
) -> Generator[Outcome, None, None]:
    if min(store.done) == design.runs:
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(options.workers or cores or 1, design.runs * len(design.cases))
    if _uses_device(design):
        workers = 1  # a device serves one run at a time
    batches = _batches(design, store, workers)
    if options.scheduler:
        from orchestrator.studies.cluster import on_cluster

        yield from on_cluster(options.scheduler, batches)
    else:
        load_kernel()
        timeout = max(case.scenario.clock.timeout for case in design.cases)
        yield from in_workers(run_batch, batches, workers, timeout)


def _batches(design: Design, store: Store, workers: int) -> Iterator[Batch]:
    for index, (case, done) in enumerate(zip(design.cases, list(store.done), strict=True)):
        runs = range(case.scenario.run + done, case.scenario.run + design.runs)
        size = min(batch_size(case.scenario), max(1, len(runs) // workers))
        for first in range(0, len(runs), size):
            yield Batch(index, store.folder / case_name(index), runs[first : first + size])
