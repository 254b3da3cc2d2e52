"""Studies of IDM and of PATH cars at a period of 10 ms on all cores, beside libsumo at that step.

Both sides are whole commands. Our runs also go on to rest, and those steps are not counted, which
weighs most on short runs. Our PATH cars have random delays to draw, and SUMO's have no network.
"""

import tempfile
from pathlib import Path

import tomli_w
from peers.sumo_string import timed
from timing import VEHICLES, describe_machine, medians, peer, platoon, report

STEP, SUMO_SECONDS, OUR_SECONDS = 0.01, 6000, 120_000
DURATIONS = 60, 600
DELAYS = 'link.delay={law="uniform", max=0.055}'


def main() -> None:
    describe_machine()
    for controller in ("idm", "path"):
        commands = {"sumo": peer("sumo_string.py", controller, SUMO_SECONDS)}
        with tempfile.TemporaryDirectory() as folder:
            for duration in DURATIONS:
                scenario, runs = Path(folder, f"{duration}.toml"), str(OUR_SECONDS // duration)
                scenario.write_text(tomli_w.dumps(timed(controller, duration).scenario()))
                name = f"runs of {duration} s"
                commands[name] = platoon("study", scenario, "--runs", runs, "--set", DELAYS)
            times = medians(commands)
        sumo_rate = VEHICLES * SUMO_SECONDS / STEP / times.pop("sumo") / 1e6
        for name, seconds in times.items():
            our_rate = VEHICLES * OUR_SECONDS / STEP / seconds / 1e6
            what = f"{controller}, {name}, million steps a second: {our_rate:.1f}"
            report(
                f"{what}, libsumo {sumo_rate:.2f}", our_rate / sumo_rate, "x", "10, aiming for 30"
            )


if __name__ == "__main__":
    main()
