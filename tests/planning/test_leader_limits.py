"""The note on a leader whose limits keep it from its drive, against the simulator."""

import re

import numpy as np
import pytest

from orchestrator import load_scenario
from orchestrator.planning.plan import make_plan
from orchestrator.studies.design import design_study

from support import simulate, write_columns

ONE = {"platoon.followers": 1, "duration": 15}
STOP = {"leader.steps": [[1, -6], [8, 0]], "platoon.damping": 0.0, "platoon.no_reversing": True}


def notes(keys):
    return [it for it in make_plan(load_scenario(None, keys)).notes if "keep to its drive" in it]


@pytest.mark.parametrize(
    ("drive", "key", "measure"),
    [
        ({"leader.trace": "drive.csv", "leader.unit": "m/s"}, "max_braking", "peak_deceleration"),
        (STOP, "max_braking", "peak_deceleration"),
        ({"leader.steps": [[1, 5], [2, 0]]}, "max_acceleration", "peak_acceleration"),
        (
            {"leader.sine": {"amplitude": 9, "frequency": 1, "start": 1, "cycles": 5}},
            "max_acceleration",
            "peak_acceleration",
        ),
    ],
)
def test_the_note_comes_where_the_limit_binds_and_its_mend_works(drive, key, measure):
    time = np.arange(0, 10, 0.1)
    write_columns("drive.csv", time=time, speed=np.interp(time, [2, 6], [24, 0]))
    keys = ONE | drive | {"platoon.actuator_delay": 0.1}
    needed = simulate(keys).summary["vehicles"][0][measure]
    assert notes(keys | {f"platoon.{key}": 1.001 * needed}) == []
    keys[f"platoon.{key}"] = 0.97 * needed
    [note] = notes(keys)
    assert note in design_study(None, keys, 2, {}).notes
    mend = float(re.search(rf"vehicle\.0\.{key} = ([\d.]+)\.$", note)[1])
    assert needed < mend < 1.02 * needed + 0.1
