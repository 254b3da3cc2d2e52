"""Compares the radio's delivery and busy ratio with those of ns-3, averaged over many roads.

It needs g++ and ns-3 3.37 (Debian's libns3-dev), and takes about five minutes. With --save, it
also renews the results that the tests keep.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from orchestrator.planning.radio.simulation import Traffic, simulate_channel

HERE = Path(__file__).parent
SAVED = HERE.parent / "tests" / "samples" / "ns3.json"
LIBRARIES = "core", "network", "mobility", "propagation", "wifi", "wave"
DELIVERY_TOLERANCE, BUSY_TOLERANCE = 0.025, 0.03

USUAL = {"ring": 1000, "rate": 10, "bytes": 300, "power": 20, "platoon": 0}
LOADS = [
    USUAL | {"density": density, "distances": [30, 60, 120, 250, 400], "seeds": seeds}
    for density, seeds in ((25, 300), (100, 40), (200, 14), (300, 8), (400, 7))
]
PLATOONS = [
    USUAL
    | {"platoon": cars, "spacing": spacing, "platoon_rate": own_rate, "seeds": seeds}
    | {"distances": [spacing, 4 * spacing, 7 * spacing]}
    | road
    for cars, spacing, own_rate, seeds, road in (
        (16, 25, 10, 70, {"density": 100}),
        (16, 25, 25, 200, {"density": 60, "bytes": 100, "power": 23, "ring": 1600}),
        (12, 30, 20, 90, {"density": 100, "rate": 5, "bytes": 800, "power": 14}),
        (8, 40, 50, 70, {"density": 40, "bytes": 500, "power": 30, "ring": 2200}),
    )
]


def build(folder: Path) -> Path:
    program, source = folder / "ns3_road", HERE / "peers" / "ns3_road.cc"
    links = [f"-lns3-{name}" for name in LIBRARIES]
    if subprocess.run(["g++", "-O1", "-std=c++17", source, "-o", program, *links]).returncode:
        sys.exit("This needs ns-3 3.37. On Debian 12, install libns3-dev.")
    return program


def in_ns3(program: Path, setting: dict) -> dict:
    """Means over the roads, and their standard errors from the spread between the roads."""
    flags = [f"--{key}={','.join(map(str, np.atleast_1d(it)))}" for key, it in setting.items()]
    lines = subprocess.run([program, *flags], stdout=subprocess.PIPE, check=True).stdout
    roads = list(map(json.loads, lines.splitlines()))
    busy, wait, offered, received = (np.array([road[key] for road in roads]) for key in roads[0])
    delivery, root = received.sum(0) / offered.sum(0), np.sqrt(len(roads))
    figures = {
        "busy_ratio": busy.mean(),
        "busy_ratio_error": busy.std(ddof=1) / root,
        "delivery": delivery,
        "delivery_error": (received - delivery * offered).std(0, ddof=1) / offered.mean(0) / root,
        "wait_ms": 1000 * wait.mean(),
    }
    return {"setting": setting} | {key: it.round(4).tolist() for key, it in figures.items()}


def ours(setting: dict) -> tuple[float, np.ndarray]:
    """The busy ratio, and the delivery at the setting's distances."""
    cars, rate = setting["platoon"], float(setting.get("platoon_rate", 0))
    places = tuple(float(car * setting["spacing"]) for car in range(cars)) or (0.0,)
    road = (setting[key] for key in ("density", "rate", "bytes", "power"))
    found = simulate_channel(
        Traffic(places, (rate,) * len(places), *road, jitter=0.001, captures=False)
    )
    return found.busy_ratio, found.delivery(np.array(setting["distances"]), rate)


def agrees(theirs: dict) -> bool:
    setting = theirs["setting"]
    busy, delivery = ours(setting)
    print(", ".join(f"{key} {it}" for key, it in setting.items() if key != "distances"))
    rows = [("busy ratio", busy, theirs["busy_ratio"], theirs["busy_ratio_error"])]
    names = (f"delivery at {distance} m" for distance in setting["distances"])
    rows += zip(names, delivery, theirs["delivery"], theirs["delivery_error"], strict=True)
    for name, own, other, error in rows:
        print(f"    {name:<20}{own:.3f}, and in ns-3 {other:.3f} ± {error:.3f}", flush=True)
    is_near = np.abs(delivery - theirs["delivery"]).max() <= DELIVERY_TOLERANCE
    return is_near and abs(busy - theirs["busy_ratio"]) <= BUSY_TOLERANCE


def main() -> None:
    results, verdicts = [], []
    with tempfile.TemporaryDirectory() as folder:
        program = build(Path(folder))
        for setting in LOADS + PLATOONS:
            results.append(in_ns3(program, setting))
            verdicts.append(agrees(results[-1]))
    print(
        f"{sum(verdicts)} of {len(verdicts)} settings are within {DELIVERY_TOLERANCE} in ", end=""
    )
    print(f"delivery and {BUSY_TOLERANCE} in busy ratio.")
    if "--save" in sys.argv:
        SAVED.write_text("[\n" + ",\n".join(map(json.dumps, results)) + "\n]\n")
    sys.exit(int(not all(verdicts)))


if __name__ == "__main__":
    main()
