"""`platoon run`, with 16 vehicle processes, a 1 ms tick and logs on, beside HELICS and libsumo."""

from timing import describe_machine, medians, peer, platoon, report


def main() -> None:
    describe_machine()
    for duration, name, script, target in [
        (60, "HELICS at 10 ms", "helics_platoon.py", "5, aiming for 10"),
        (600, "libsumo at 1 ms", "sumo_platoon.py", "2, aiming for 5"),
    ]:
        ours = platoon("run", "--set", f"duration={duration}")
        times = medians({"ours": ours, "peer": peer(script, duration)})
        what = f"{duration} s: {times['ours']:.2f} s, and {name} {times['peer']:.2f} s"
        report(what, times["peer"] / times["ours"], "x", target)


if __name__ == "__main__":
    main()
