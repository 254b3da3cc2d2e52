"""The processor time that a Dask study's client, scheduler and worker each spend on a task.

The client and the scheduler each work on one core. So one client can feed about as many workers
as a task takes a worker longer than it takes the slower of those two.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from distributed import Client
from timing import describe_machine, report

import orchestrator
from orchestrator.studies.batch import batch_size
from orchestrator.studies.cluster import FEWEST_TASKS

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


def processor_seconds(processes: list[psutil.Process]) -> list[float]:
    return [sum(process.cpu_times()[:2]) for process in processes]


def main() -> None:
    describe_machine()
    with (
        tempfile.TemporaryDirectory() as home,
        dask(home, "scheduler", "--port", "0") as scheduler,
        dask(home, "worker", "--nthreads", "1", "--no-nanny") as worker,
        Client(address_in(home)) as client,
    ):
        processes = [psutil.Process(), scheduler, worker]
        for name, keys in SCENARIOS.items():
            size = batch_size(orchestrator.load_scenario(None, keys))
            orchestrator.study(None, keys, runs=2, scheduler=client)  # warms both sides
            before = processor_seconds(processes)
            orchestrator.study(None, keys, runs=size * FEWEST_TASKS, scheduler=client)
            spent = zip(processor_seconds(processes), before, strict=True)
            ours, theirs, work = (1000 * (end - start) / FEWEST_TASKS for end, start in spent)
            print(
                f"{name}, {size} runs a task: the client takes {ours:.1f} ms, the scheduler "
                f"{theirs:.1f} ms and a worker {work:.0f} ms"
            )
            report("workers that one client can feed", work / max(ours, theirs), "", "none")


if __name__ == "__main__":
    main()
