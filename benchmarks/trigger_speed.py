"""What users' trigger code costs beside the built-in rule, and whether real time holds."""

import json
import subprocess
import tempfile

from timing import HERE, describe_machine, medians, platoon, report

EXAMPLES = HERE.resolve().parent / "examples"


def main() -> None:
    describe_machine()
    in_c = "--set", "trigger.kind=c", "--set", f"trigger.source={EXAMPLES / 'c' / 'trigger.c'}"
    for what, words in [
        ("the demo", ["run"]),
        ("a study of 1,000 runs", ["study", "--runs", "1000"]),
    ]:
        times = medians({"built-in": platoon(*words), "c": platoon(*words, *in_c)})
        what = f"{what} with C in every car ({times['c']:.2f} s), over the built-in"
        report(what, times["c"] / times["built-in"], "x", "at most 2")

    source = EXAMPLES / "python" / "trigger.py"
    one = "--set", "vehicle.1.trigger.kind=python", "--set", f"vehicle.1.trigger.source={source}"
    [time] = medians({"python": platoon("run", "--set", "duration=60", *one)}).values()
    report("60 s with Python in one car of 16, over real time", 60 / time, "x", "10 or more")

    with tempfile.TemporaryDirectory() as folder:
        command = platoon("run", "--realtime", "--json", "--set", "duration=60")
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    pace = json.loads(done.stdout)["realtime"]
    what = f"real time, 60 s: windows missed (p99 response {1000 * pace['response']['p99']:.1f} ms)"
    report(what, 100 * pace["missed"] / pace["windows"], "%", "under 1")


if __name__ == "__main__":
    main()
