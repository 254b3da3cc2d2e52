"""Runs each law here and in SUMO at a step of 1 ms, and compares the speeds every 0.1 s.

Most of a difference is SUMO's error of integration, so it is also extrapolated to a step of zero.
With --save, it also renews the few of SUMO's speeds that the tests keep.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import libsumo
import numpy as np
from peers.sumo_string import String, speeds

import orchestrator

TOLERANCE = 0.005
INTERVAL, KEPT_EVERY, KEPT_VEHICLES = 0.1, 10, [1, 4, 7]
SAVED = Path(__file__).parent.parent / "tests" / "samples" / "sumo.json"

CASES = {
    "cacc": String("cacc", 0.5),
    "cacc, beacons 0.15 s late": String("cacc", 0.5, delay=0.15),
    "path": String("path", 0.5),
    "path, beacons 0.15 s late": String("path", 0.5, delay=0.15),
    "rajamani, h = 1.2": String("rajamani", 1.2),
    "rajamani, h = 0.7": String("rajamani", 0.7),
    "idm": String("idm", 1.5),
}


def compare(string: String) -> tuple[np.ndarray, np.ndarray]:
    """SUMO's speeds, and ours less those."""
    theirs = np.array(speeds(string, INTERVAL))
    run = orchestrator.run(None, string.scenario() | {"log.interval": INTERVAL}, engine="inline")
    return theirs, run.signals["speed"] - theirs


def main() -> None:
    print(f"The largest difference in speed from {(version := libsumo.getVersion()[1])}:")
    worst, kept = 0.0, []
    for name, string in CASES.items():
        theirs, fine = compare(string)
        _, coarse = compare(replace(string, step=2 * string.step))
        difference, limit = np.abs(fine).max(), np.abs(2 * fine - coarse).max()
        print(f"{name:<28}{difference:.5f} m/s (target: {TOLERANCE}); at no step {limit:.6f}")
        worst = max(worst, difference)
        kept.append(
            {
                "name": name,
                "source": version,
                "scenario": string.scenario() | {"log.interval": INTERVAL * KEPT_EVERY},
                "vehicles": KEPT_VEHICLES,
                "speeds": theirs[::KEPT_EVERY, KEPT_VEHICLES].T.round(5).tolist(),
            }
        )
    if "--save" in sys.argv:
        SAVED.write_text("[\n" + ",\n".join(map(json.dumps, kept)) + "\n]\n")
    sys.exit(int(not worst <= TOLERANCE))


if __name__ == "__main__":
    main()
