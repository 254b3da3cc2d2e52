"""Studies of IDM and of PATH cars at a period of 10 ms on all cores, beside libsumo at that step.

Both sides are whole commands. Our runs also go on to rest, and those steps are not counted.
"""

import tempfile
from pathlib import Path

import tomli_w
from peers.sumo_string import timed
from timing import VEHICLES, describe_machine, medians, peer, platoon, report

RUNS, DURATION, SUMO_DURATION, STEP = 1000, 60.0, 6000.0, 0.01

# A study makes only one run of a case in which nothing is random.
RANDOM = {
    "idm": "platoon.gap_noise=0.01",
    "path": 'link.delay={law="uniform", max=0.055}',
}


def main() -> None:
    describe_machine()
    for controller, setting in RANDOM.items():
        with tempfile.TemporaryDirectory() as folder:
            scenario = Path(folder, "string.toml")
            scenario.write_text(tomli_w.dumps(timed(controller, DURATION).scenario()))
            ours = platoon("study", scenario, "--runs", str(RUNS), "--set", setting)
            sumo = peer("sumo_string.py", controller, SUMO_DURATION)
            times = medians({"ours": ours, "sumo": sumo})
        our_rate = RUNS * VEHICLES * DURATION / STEP / times["ours"] / 1e6
        sumo_rate = VEHICLES * SUMO_DURATION / STEP / times["sumo"] / 1e6
        rates = f"{our_rate:.1f}, and libsumo {sumo_rate:.2f}"
        what = f"{controller}, million vehicle-steps a second: {rates}"
        report(what, our_rate / sumo_rate, "x", "10, aiming for 30")


if __name__ == "__main__":
    main()
