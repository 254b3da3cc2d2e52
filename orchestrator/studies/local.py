"""Makes a study's runs in forked workers on this machine."""

import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from orchestrator.engines.workers import in_workers, room_for_workers
from orchestrator.progress import tell
from orchestrator.studies.batch import Batch, Outcome, run_batch, warm_up
from orchestrator.studies.sharing import Backlog


@dataclass(frozen=True)
class LocalPool:
    """`workers` is None for one a core. `timeout` is the seconds of silence that mean a hang."""

    workers: int | None
    timeout: float

    def outcomes(self, backlog: Backlog) -> Generator[list[Outcome], None, None]:
        """Each batch's outcome, in order."""
        wanted = min(int(self.workers or usable_cores()), backlog.runs)
        if (count := room_for_workers(wanted)) < wanted:
            tell(f"The limit on open files (ulimit -n) allows only {count} workers.")

        def batches() -> Iterator[Batch]:
            while backlog:
                yield backlog.take(shares=count)

        warm_up(backlog.next_folder)
        timeout = self.timeout * max(
            1, count // usable_cores()
        )  # each gets only its share of a core
        for outcome in in_workers(run_batch, batches(), count, timeout):
            yield [outcome]


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer if its cgroup has a quota of CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """In cores, of this process's cgroup and of those above it, in version 2 or 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        # In a container, the top of the mounted tree is its own group, whatever its path.
        for level in (own := Path(group.lstrip("/")), *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # no quota is "max", or −1
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    yield ceil(quota / period)
