"""Runs a string in libsumo, under SUMO's own code for Plexe's controllers and for the IDM.

SUMO moves the cars and evaluates their laws. This file lays the road and carries the beacons.

Usage, for timing: sumo_string.py CONTROLLER DURATION
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, sqrt
from pathlib import Path

import libsumo

PLEXE = {"rajamani": 1, "path": 2, "cacc": 4}
"""Their numbers in SUMO's car-following model "CC"."""
LENGTH, STANDSTILL_GAP, SPACING, DESIRED_SPEED = 4.0, 2.0, 5.0, 40.0
"""SUMO's CC model has the standstill gap built in."""


@dataclass(frozen=True)
class String:
    """In SI units. `steps` are the leader's demand, and `delay` is that of every beacon."""

    controller: str
    headway: float
    delay: float = 0.0
    vehicles: int = 8
    speed: float = 20.0
    lag: float = 0.5
    beacon_interval: float = 0.1
    duration: float = 40.0
    step: float = 0.001
    steps: dict[float, float] = field(default_factory=lambda: {5: 1, 10: 0, 20: -1, 25: 0})

    def scenario(self) -> dict[str, object]:
        """The same string, as overrides of platoon-cosim's defaults."""
        return {
            "duration": self.duration,
            "platoon": {
                "followers": self.vehicles - 1,
                "controller": self.controller,
                "control": {"period": self.step},
                "headway": self.headway,
                "actuator_lag": self.lag,
                "damping": 0.0,
                "standstill_gap": STANDSTILL_GAP,
            },
            "leader": {"speed": self.speed, "steps": [list(step) for step in self.steps.items()]},
            "trigger": {"kind": "periodic", "mati": self.beacon_interval},
            "link": {
                "mode": "broadcast",
                "first": "delayed",
                "delay": {"law": "constant", "value": self.delay},
            },
        }

    def count(self, seconds: float) -> int:
        """How many of SUMO's steps these seconds are."""
        return round(seconds / self.step)


def speeds(string: String, interval: float) -> list[list[float]]:
    """Every vehicle's speed, at each multiple of `interval` from 0 to the end."""
    demands = {string.count(time): demand for time, demand in string.steps.items()}
    hears, on_the_air, rows = string.controller in ("cacc", "path"), {}, []
    with _started(string) as cars:
        for k in range(string.count(string.duration) + 1):
            if k % string.count(interval) == 0:
                rows.append(list(map(libsumo.vehicle.getSpeed, cars)))
            if k in demands:
                _demand(string, demands[k])
            if hears and k % string.count(string.beacon_interval) == 0:
                on_the_air[k + string.count(string.delay)] = list(map(_beacon, cars))
            if beacons := on_the_air.pop(k, None):
                for car, from_ahead in zip(cars[1:], beacons, strict=False):
                    _set(car, ccpsa=from_ahead, cclsa=beacons[0])
            libsumo.simulationStep()
    return rows


def race(string: String) -> None:
    """SUMO at its fastest: it reads the cars ahead itself, and seldom returns to Python."""
    with _started(string) as cars:
        if string.controller in ("cacc", "path"):
            for ahead, car in pairwise(cars):
                _set(car, ccaf=f"1:0:{ahead}")
        for time, demand in string.steps.items():
            libsumo.simulationStep(time)
            _demand(string, demand)
        libsumo.simulationStep(string.duration)
        if libsumo.vehicle.getIDCount() != string.vehicles:
            sys.exit("some vehicles left the road")


@contextmanager
def _started(string: String) -> Iterator[list[str]]:
    cars = list(map(str, range(string.vehicles)))
    with tempfile.TemporaryDirectory() as folder:
        road, traffic = Path(folder, "road.net.xml"), Path(folder, "cars.rou.xml")
        road.write_text(_road(ceil(50 * string.duration + 100 * string.vehicles)))
        traffic.write_text(_traffic(string))
        options = "--step-method.ballistic --no-step-log --no-warnings --collision.action none"
        files = "-n", str(road), "-r", str(traffic)
        libsumo.start(["sumo", *files, "--step-length", str(string.step), *options.split()])
        try:
            libsumo.simulationStep()  # the cars appear, where they are at t = 0
            _configure(string, cars)
            yield cars
        finally:
            libsumo.close()


def _configure(string: String, cars: list[str]) -> None:
    # With no gains, Ploeg's law is u' = (û − u)/h: our leader, given its demand as a beacon.
    for car in cars[: 1 if string.controller == "idm" else None]:
        libsumo.vehicle.setSpeedMode(car, 0)
        law, kp, kd = (PLEXE["cacc"], 0, 0) if car == "0" else (PLEXE[string.controller], 0.2, 0.7)
        # A set speed that is never reached keeps cruise control out of the way.
        _set(car, ccac=law, ccds=100, ccpkp=kp, ccpkd=kd, ccsp=SPACING)
        _set(car, ccph=string.headway, ccaht=string.headway)
    _demand(string, 0)


def _demand(string: String, demand: float) -> None:
    _set("0", ccpsa=f"{string.speed}:0:0:0:0:{demand}:0:0:0")


def _beacon(car: str) -> str:
    """The car's state as SUMO gives it out, reordered as SUMO takes it in."""
    state = libsumo.vehicle.getParameter(car, "carFollowModel.ccsa")
    _, acceleration, u, x, y, time, *others = state.split(":")
    return ":".join([repr(libsumo.vehicle.getSpeed(car)), acceleration, x, y, time, u, *others])


def _set(car: str, **settings: object) -> None:
    for name, value in settings.items():
        libsumo.vehicle.setParameter(car, f"carFollowModel.{name}", str(value))


def _road(length: int) -> str:
    box = f"0,0,{length},0"
    return f"""<net version="1.20">
<location netOffset="0,0" convBoundary="{box}" origBoundary="{box}" projParameter="!"/>
<edge id="road" from="a" to="b">
<lane id="road_0" index="0" speed="100" length="{length}" shape="0,0 {length},0"/></edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes="" shape="0,0"/>
<junction id="b" type="dead_end" x="{length}" y="0" incLanes="road_0" intLanes="" shape="0,0"/>
</net>"""


def _traffic(string: String) -> str:
    gap = SPACING if string.controller == "path" else STANDSTILL_GAP + string.headway * string.speed
    if is_human := string.controller == "idm":
        gap /= sqrt(1 - (string.speed / DESIRED_SPEED) ** 4)
    cars = "".join(
        f'<vehicle id="{n}" type="{"human" if n and is_human else "plexe"}" route="r" depart="0" '
        f'departSpeed="{string.speed}" departPos="{(string.vehicles - n) * (gap + LENGTH)}" '
        'insertionChecks="none"/>'
        for n in range(string.vehicles)
    )
    return f"""<routes><route id="r" edges="road"/>
<vType id="plexe" carFollowModel="CC" laneChangeModel="LC2013_CC" lanesCount="1" length="{LENGTH}"
 minGap="0" tauEngine="{string.lag}" maxSpeed="100" speedDev="0" sigma="0"
 accel="50" decel="50" emergencyDecel="50"/>
<vType id="human" carFollowModel="IDM" length="{LENGTH}" minGap="{STANDSTILL_GAP}"
 tau="{string.headway}" maxSpeed="{DESIRED_SPEED}" speedDev="0" accel="1" decel="1.5"/>
{cars}</routes>"""


def timed(controller: str, duration: float) -> String:
    """The string on which speed is compared: 16 vehicles at a step of 10 ms."""
    return String(controller, 1.5, vehicles=16, duration=duration, step=0.01)


if __name__ == "__main__":
    race(timed(sys.argv[1], float(sys.argv[2])))
