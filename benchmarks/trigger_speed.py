"""What users' trigger code costs beside the built-in rule."""

from timing import HERE, describe_machine, medians, platoon, report

EXAMPLES = HERE.resolve().parent / "examples"


def main() -> None:
    describe_machine()
    in_c = "--set", "trigger.kind=c", "--set", f"trigger.source={EXAMPLES / 'c' / 'trigger.c'}"
    for what, words, target in [
        ("the demo", ["run"], "at most 2"),
        # C is asked at every tick, where the built-in skips most.
        ("a study of 1,000 runs", ["study", "--runs", "1000"], "none"),
    ]:
        times = medians({"built-in": platoon(*words), "c": platoon(*words, *in_c)})
        what = f"{what} with C in every car ({times['c']:.2f} s), over the built-in"
        report(what, times["c"] / times["built-in"], "x", target)

    source = EXAMPLES / "python" / "trigger.py"
    one = "--set", "vehicle.1.trigger.kind=python", "--set", f"vehicle.1.trigger.source={source}"
    [time] = medians({"python": platoon("run", "--set", "duration=60", *one)}).values()
    report("60 s with Python in one car of 16, over real time", 60 / time, "x", "10 or more")


if __name__ == "__main__":
    main()
