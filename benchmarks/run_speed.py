"""`platoon run`, with a process for each vehicle, a 1 ms tick and logs on.

Its peers are HELICS, libsumo, and itself with a tenth of the cars.
"""

from timing import describe_machine, medians, peer, platoon, report


def main() -> None:
    describe_machine()
    short, whole = (platoon("run", "--set", f"duration={seconds}") for seconds in (60, 600))
    for ours, name, theirs, rounds, target in [
        (short, "60 s, HELICS at 10 ms", peer("helics_platoon.py", 60), 5, "5, aiming for 10"),
        (whole, "600 s, libsumo at 1 ms", peer("sumo_platoon.py", 600), 7, "7, aiming for 12"),
    ]:
        times = medians({"ours": ours, "peer": theirs}, rounds)
        what = f"{name}: {times['peer']:.2f} s, over ours, {times['ours']:.2f} s"
        report(what, times["peer"] / times["ours"], "x", target)
    times = medians({n: [*short, "--set", f"platoon.followers={n}"] for n in ("50", "499")})
    what = f"60 s with 499 followers, {times['499']:.1f} s, over 50, {times['50']:.2f} s"
    report(what, times["499"] / times["50"], "x", "at most 10")


if __name__ == "__main__":
    main()
