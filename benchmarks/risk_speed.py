"""`platoon risk` for eight cars at a chance of about 10⁻⁹, and with `--target`, beside a study.

The limits are of wall time on two cores. Processor time is given too, for a machine that is shared.
"""

import os

from timing import describe_machine, platoon, report, seconds

CASE = "motorway-stop", "--set", "platoon.headway=0.55"
STUDY_RUNS = 4000


def timed(*arguments: str) -> tuple[float, float]:
    """The wall time of a command, and the processor time of all its processes."""
    before = sum(os.times()[2:4])
    wall = seconds(platoon(*arguments))
    return wall, sum(os.times()[2:4]) - before


def main() -> None:
    describe_machine()
    timed("study", *CASE, "--runs", "8")  # warms the caches
    alone = timed("risk", *CASE)
    report("the chance of a collision, for eight cars", alone[0], "s", "60")
    report("  in processor time", alone[1], "s", "120")
    # The search starts from the scenario's own headway, which is far from the answer.
    search = timed("risk", "motorway-stop", "--target", "1e-9")
    report("the safe headway for 1e-9, from 0.4 s", search[0], "s", "300")
    report("  in processor time", search[1], "s", "600")
    # A factor of two between the ends of a 95% interval takes about 35 collisions.
    plain = timed("study", *CASE, "--runs", str(STUDY_RUNS))[1] * 35e9 / STUDY_RUNS
    what = "times as fast as a study that sees a chance of 1e-9, in millions"
    report(what, plain / alone[1] / 1e6, "x", "none")


if __name__ == "__main__":
    main()
