"""16 vehicles under SUMO's CACC model, in libsumo, at a 1 ms step, with no network and no log.

SUMO steps from one leader manoeuvre to the next without returning to Python.
Usage: sumo_platoon.py DURATION
"""

import sys
from pathlib import Path

import libsumo

VEHICLES, ROAD = 16, 40_000

NETWORK = f"""<net version="1.20">
<location netOffset="0,0" convBoundary="0,0,{ROAD},0"
 origBoundary="0,0,{ROAD},0" projParameter="!"/>
<edge id="road" from="a" to="b">
<lane id="road_0" index="0" speed="40" length="{ROAD}" shape="0,0 {ROAD},0"/></edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes="" shape="0,0"/>
<junction id="b" type="dead_end" x="{ROAD}" y="0" incLanes="road_0" intLanes="" shape="{ROAD},0"/>
</net>"""
CARS = "".join(
    f'<vehicle id="{n}" type="cacc" route="r" depart="0" departSpeed="20" '
    f'departPos="{1000 - 18.5 * n}" insertionChecks="none"/>'
    for n in range(VEHICLES)
)
ROUTES = f"""<routes><route id="r" edges="road"/>
<vType id="cacc" carFollowModel="CACC" tau="0.6" length="4" minGap="2.5" speedDev="0"/>
{CARS}</routes>"""


def main() -> None:
    Path("road.net.xml").write_text(NETWORK)
    Path("cars.rou.xml").write_text(ROUTES)
    files = ["-n", "road.net.xml", "-r", "cars.rou.xml"]
    libsumo.start(["sumo", *files, "--step-length", "0.001", "--no-step-log", "--no-warnings"])
    for time, speed in [(0.001, 20), (5, 24), (20, 20)]:
        libsumo.simulationStep(time)
        libsumo.vehicle.setSpeed("0", speed)
    libsumo.simulationStep(float(sys.argv[1]))
    on_the_road = libsumo.vehicle.getIDCount()
    libsumo.close()
    sys.exit(0 if on_the_road == VEHICLES else f"only {on_the_road} vehicles were simulated")


if __name__ == "__main__":
    main()
