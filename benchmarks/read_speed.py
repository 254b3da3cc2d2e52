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

from orchestrator.reading.api import load_trace

STAMPS = "%Y-%m-%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f"


def write(
    path: Path, rows: int, extra_columns: int = 0, stamp: str | None = None
) -> Callable[[], object]:
    random, seconds = np.random.default_rng(0), np.arange(rows) / 100
    columns = {
        "time": seconds,
        "speed": 20 + 5 * np.sin(seconds / 20) + random.normal(0, 0.05, rows),
    }
    columns |= {f"x{n}": random.random(rows) for n in range(extra_columns)}
    frame = pd.DataFrame(columns).round(4)
    if stamp:
        frame["time"] = pd.date_range("2024-03-01 22:00", periods=rows, freq="10ms")
    frame.to_csv(path, index=False, date_format=stamp)
    return partial(load_trace, path)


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
        for stamp in STAMPS:
            ours = best_time(write(path, 10**6, stamp=stamp))
            theirs = best_time(partial(pd.read_csv, path, parse_dates=["time"], date_format=stamp))
            what = f"a million rows stamped {stamp} ({ours:.2f} s), over pandas"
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
