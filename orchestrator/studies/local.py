"""Makes a study's runs in forked workers on this machine."""

import os
from collections.abc import Generator, Iterator

from network.frozen import frozen
from orchestrator.engines.workers import in_workers, room_for_workers
from orchestrator.progress import tell
from orchestrator.studies.batch import Batch, Outcome, run_batch, warm_up
from orchestrator.studies.sharing import Backlog


@frozen
class LocalPool:
    """`workers` is None for one a core. `timeout` is the seconds of silence that mean a hang."""

    workers: int | None
    timeout: float

    def outcomes(self, backlog: Backlog) -> Generator[list[Outcome], None, None]:
        """Each batch's outcome, in order."""
        wanted = min(int(self.workers or _cores()), backlog.runs)
        if (count := room_for_workers(wanted)) < wanted:
            tell(f"The limit on open files (ulimit -n) allows only {count} workers.")

        def batches() -> Iterator[Batch]:
            while backlog:
                yield backlog.take(shares=count)

        warm_up(backlog.next_folder)
        timeout = self.timeout * max(1, count // _cores())  # each gets only its share of a core
        for outcome in in_workers(run_batch, batches(), count, timeout):
            yield [outcome]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
