"""The processor time that a Dask study's client, scheduler and worker each spend on a task.

The client and the scheduler each work on one core. So one client can feed about as many workers
as a task takes a worker longer than it takes the slower of those two.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from distributed import Client
from timing import describe_machine, report

import orchestrator
from orchestrator.studies import cluster
from orchestrator.studies.batch import batch_size

TASKS = 48
SCENARIOS = {"16 vehicles for 60 s": {"duration": 60}, "16 vehicles for 600 s": {"duration": 600}}


@contextmanager
def dask(home: str, *arguments: str) -> Iterator[psutil.Process]:
    """A scheduler or a worker, on loopback."""
    common = "--host", "127.0.0.1", "--scheduler-file", "address.json", "--no-dashboard"
    command = [Path(sys.executable).with_name("dask"), *arguments, *common]
    command += ["--dashboard-address", "127.0.0.1:0"]
    process = psutil.Popen(command, cwd=home, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def address_in(home: str) -> str:
    file = Path(home, "address.json")
    while not (file.exists() and file.read_text()):
        time.sleep(0.1)
    return json.loads(file.read_text())["address"]


def busy_seconds(processes: list[psutil.Process], work: Callable[[], object]) -> np.ndarray:
    """Each one's processor time for the work, less what it takes while it only waits."""

    def during(action: Callable[[], object]) -> tuple[np.ndarray, float]:
        before, start = [sum(p.cpu_times()[:2]) for p in processes], time.monotonic()
        action()
        after = [sum(p.cpu_times()[:2]) for p in processes]
        return np.subtract(after, before), time.monotonic() - start

    (idle, waited), (spent, worked) = during(lambda: time.sleep(5)), during(work)
    return spent - idle * worked / waited


def main() -> None:
    describe_machine()
    cluster.FEWEST_TASKS = TASKS  # so that a short study has the tasks of a long one
    with (
        tempfile.TemporaryDirectory() as home,
        dask(home, "scheduler", "--port", "0") as scheduler,
        dask(home, "worker", "--nthreads", "1", "--no-nanny") as worker,
        Client(address_in(home)) as client,
    ):
        processes = [psutil.Process(), scheduler, worker]
        for name, keys in SCENARIOS.items():
            size = cluster.BATCHES_PER_TASK * batch_size(orchestrator.load_scenario(None, keys))
            study = partial(orchestrator.study, None, keys, scheduler=client)
            study(runs=2)  # warms both sides
            spent = busy_seconds(processes, partial(study, runs=size * TASKS))
            ours, theirs, work = 1000 * spent / TASKS
            print(
                f"{name}, {size} runs a task: the client takes {ours:.1f} ms, the scheduler "
                f"{theirs:.1f} ms and a worker {work:.0f} ms"
            )
            report("workers that one client can feed", work / max(ours, theirs), "", "none")


if __name__ == "__main__":
    main()
