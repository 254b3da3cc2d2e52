"""How long `platoon certify` takes: on the default scenario, and on the delay logs given."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from timing import describe_machine, platoon, report

TEN_HZ_BROADCAST = ["trigger.kind=periodic", "trigger.mati=0.1", "link.mode=broadcast"]


def seconds(settings: list[str]) -> float:
    """The median of three, with no proofs kept. Status 1 is an answer too."""
    command = platoon("certify", *(word for setting in settings for word in ("--set", setting)))
    times = []
    for _ in range(3):
        with TemporaryDirectory() as empty:
            environment, start = os.environ | {"PLATOON_PROOF_CACHE": empty}, perf_counter()
            done = subprocess.run(command, capture_output=True, text=True, env=environment)
        if done.returncode > 1:
            sys.exit(done.stderr)
        times.append(perf_counter() - start)
    return median(times)


def main() -> None:
    describe_machine()
    report("certify, the default scenario", seconds([]), "s", "under 3")
    for log in sys.argv[1:]:
        law = ["link.delay.law=measured", f"link.delay.file={log}", "link.delay.round_trip=true"]
        for replay in ("false", "true"):
            time = seconds([*TEN_HZ_BROADCAST, *law, f"link.delay.replay={replay}"])
            report(f"certify, 10 Hz on {Path(log).name}, replay = {replay}", time, "s", "under 10")


if __name__ == "__main__":
    main()
