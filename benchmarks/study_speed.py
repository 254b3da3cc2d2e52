"""`platoon study`, 1,000 runs of 60 s at a 1 ms tick on all cores, beside libsumo."""

from memory import peak_megabytes
from timing import VEHICLES, describe_machine, medians, peer, platoon, report

RUNS = 1000


def main() -> None:
    describe_machine()
    ours = platoon("study", "--runs", str(RUNS))
    times = medians({"ours": ours, "sumo": peer("sumo_platoon.py", 600)})
    our_rate = RUNS * VEHICLES * 60_000 / times["ours"] / 1e6
    sumo_rate = VEHICLES * 600_000 / times["sumo"] / 1e6
    what = f"million vehicle-steps a second: {our_rate:.0f}, and libsumo {sumo_rate:.2f}"
    report(what, our_rate / sumo_rate, "x", "250, aiming for 500")
    few, many = (peak_megabytes(platoon("study", "--runs", str(n))) for n in (RUNS, 10 * RUNS))
    report(f"memory for 10,000 runs, over that for 1,000 ({few:.0f} MB)", many / few, "x", "flat")


if __name__ == "__main__":
    main()
