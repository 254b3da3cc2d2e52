"""Peak proportional memory (PSS, Linux) over a command and all of its children."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from timing import Command, describe_machine, platoon, report, seconds


def peak_megabytes(command: Command) -> float:
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        root = psutil.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while root.poll() is None:
            with suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
            time.sleep(0.01)
    if root.returncode:
        sys.exit(f"{command} failed")
    return peak / 1e6


def main() -> None:
    describe_machine()
    short, long = (peak_megabytes(platoon("run", "--set", f"duration={s}")) for s in (600, 6000))
    report("a run of 600 s", short, "MB", "under 500")
    report(f"a run of 6,000 s ({long:.0f} MB), over that", long / short, "x", "flat")
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        seconds(platoon("run", "--set", "duration=6000", "--out", run))
        for words in (["report", run], ["export", run, "a.csv"], ["export", run, "a.parquet"]):
            what = f"its {words[0]} {' '.join(map(str, words[2:]))}"
            report(what, peak_megabytes(platoon(*words)), "MB", "under 500")


if __name__ == "__main__":
    main()
