"""`platoon risk` for eight cars at a chance of about 10⁻⁹, and with `--target`, beside a study."""

from timing import describe_machine, platoon, report, seconds

CASE = "motorway-stop", "--set", "platoon.headway=0.55"
STUDY_RUNS = 4000


def main() -> None:
    describe_machine()
    seconds(platoon("study", *CASE, "--runs", "8"))  # warms the caches
    alone = seconds(platoon("risk", *CASE))
    report("the chance of a collision, for eight cars", alone, "s", "60")
    report(
        "the same with --target 1e-9",
        seconds(platoon("risk", *CASE, "--target", "1e-9")),
        "s",
        "300",
    )
    # A factor of two between the ends of a 95% interval takes about 35 collisions.
    plain = seconds(platoon("study", *CASE, "--runs", str(STUDY_RUNS))) * 35e9 / STUDY_RUNS
    report(
        "times as fast as a study that sees a chance of 1e-9, in millions",
        plain / alone / 1e6,
        "x",
        "none",
    )


if __name__ == "__main__":
    main()
