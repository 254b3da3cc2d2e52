"""A plan says what it read from each file."""

import json
from pathlib import Path

import pytest

from orchestrator import load_scenario
from orchestrator.planning.drive import steady_from
from orchestrator.planning.inputs import describe_input, read_inputs
from orchestrator.planning.notes import notes_on_plan
from orchestrator.planning.plan import make_plan

from support import platoon_json


@pytest.fixture
def scenario():
    Path("drive.csv").write_text("t,v (km/h)\n0,36\n5,54\n10,45\n")
    Path("log.csv").write_text("seq,delay_ms\n1,10\n2,30\n4,20\n")
    Path("law.csv").write_text("delay,probability\n0.01,0\n0.02,0.5\n0.06,1\n")
    keys = {
        "platoon.followers": 5,
        "leader.trace": "drive.csv",
        "link.delay": {"law": "measured", "file": "log.csv"},
        "vehicle.2.link.delay": {"law": "tabulated", "file": "law.csv"},
        "vehicle.3.link.delay.replay": True,
        "vehicle.4.link.delay.round_trip": True,
    }
    return load_scenario(None, keys)


def test_each_distinct_file_has_one_line(scenario):
    inputs = make_plan(scenario).inputs
    assert inputs == read_inputs(scenario) == json.loads(json.dumps(inputs, allow_nan=False))
    assert list(map(describe_input, inputs)) == [
        "drive.csv (leader.trace): speed from column 'v (km/h)', in km/h; time from column 't', "
        "in s; 3 samples over 10 s, 10.00 to 15.00 m/s.",
        "log.csv (link.delay.file): delay from column 'delay_ms', in ms; 3 arrived and 1 lost, "
        "10 to 30 ms, mean 20.",
        "law.csv (vehicle.2.link.delay.file): delay from column 'delay', in s; 10 to 60 ms, "
        "mean 27.5.",
        "log.csv (vehicle.4.link.delay.file): delay from column 'delay_ms', in ms, halved; "
        "3 arrived and 1 lost, 5 to 15 ms, mean 10.",
    ]


def test_an_entry_is_what_the_commands_print(scenario):
    drive, log, *_ = read_inputs(scenario)
    printed = platoon_json("trace", "drive.csv")
    del printed["leader"]
    assert drive == {"key": "leader.trace", "file": "drive.csv", **printed}
    assert log == {"key": "link.delay.file", "file": "log.csv", **platoon_json("delays", "log.csv")}


def test_a_scripts_shift_counts_in_when_the_leaders_input_ends():
    keys = {"platoon.followers": 1, "duration": 10, "leader.steps": [[1, 1], [8, 0]]}
    plain, shifted = (load_scenario(None, keys | {"script.shift": shift}) for shift in (0, 30))
    assert steady_from(plain, None) == 8 + 4 / plain.platoon.damping
    assert steady_from(shifted, None) == steady_from(plain, None) + 30
    assert notes_on_plan(make_plan(plain)) == []
    [note] = notes_on_plan(make_plan(shifted))
    assert note.startswith("leader.steps has no effect from t = 31 s on")
