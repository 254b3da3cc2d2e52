"""Reading, checking and repairing a million-row drive, beside pandas reading it alone."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import describe_machine, report

from orchestrator import load_scenario
from orchestrator.reading.drives.traces import read_trace


def write(path: Path, rows: int, extra_columns: int) -> Callable[[], object]:
    random, seconds = np.random.default_rng(0), np.arange(rows) / 100
    columns = {
        "time": seconds,
        "speed": 20 + 5 * np.sin(seconds / 20) + random.normal(0, 0.05, rows),
    }
    columns |= {f"x{n}": random.random(rows) for n in range(extra_columns)}
    pd.DataFrame(columns).round(4).to_csv(path, index=False)
    return partial(read_trace, load_scenario(None, {"leader.trace": path}).leader)


def best_time(job: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "drive.csv")
        for extra in (0, 8):
            ours, theirs = (
                best_time(write(path, 10**6, extra)),
                best_time(partial(pd.read_csv, path)),
            )
            what = f"a million rows of {2 + extra} columns ({ours:.2f} s), over pandas"
            report(what, ours / theirs, "x", "at most 3")
        small, large = (write(Path(folder, f"{n}.csv"), n * 10**6, 0) for n in (3, 9))
        for what, measure in (("time", best_time), ("memory", peak_memory)):
            report(
                f"{what} for 9 million rows, over 3 million",
                measure(large) / measure(small),
                "x",
                "3",
            )


if __name__ == "__main__":
    main()
