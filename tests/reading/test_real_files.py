"""Public recordings, against values worked out apart from this code."""

import shlex

import pytest

from support import platoon, platoon_json, sets, shared

TRACES = [
    ("openacc_zalazone.csv", "--speed Speed1", 699, 69.8, 8.217, 8.118, 8.310),
    ("cats_platoon.xlsx", "--sheet 'veh 1' --speed E --unit m/s", 1816, 181.5, 0.01, 9.218, 16.1),
    (
        "ngsim_peachtree.csv",
        "--where Vehicle_ID=17 --rate 10 --unit ft/s",
        204,
        20.3,
        7.861,
        0.81,
        7.861,
    ),
    ("epa_us06.txt", "", 601, 600, 0, 21.444, 35.897),
    ("comma_speed.txt", "--rate 20 --unit m/s", 20400, 1019.95, 28.106, 12.183, 28.130),
    ("torque_obd.csv", "", 422, 632.792, 0, 16.603, 31.525),
    ("carscanner_obd.csv", "", 195, 714.903, 6.111, 8.276, 16.111),
    ("phone_sensorlog.csv", "", 460, 45.902, 27.825, 15.281, 27.825),
    ("racetrack.gpx", "", 50, 9, 24.09, 16.355, 25.22),
    ("sumo_fcd.xml", "--where id=carflow.0", 60, 59, 0, 12.039, 14.7),
]
DELAYS = [
    ("cicv5g_rural.txt", {}, 1219, 0, 1055.702, 41, 7522.84, 8182),
    ("ping_cellular_drive.txt", {}, 88, 12, 56.505, 51.35, 115.29, 144),
    ("80211p_bench.xlsx", {"column": 1, "unit": "ns"}, 99, 0, 25.001, 24.34, 43.956, 45.111),
]


@pytest.mark.parametrize("row", TRACES, ids=lambda row: row[0])
def test_a_recorded_drive(row):
    path, options = shared(f"data/traces/{row[0]}"), shlex.split(row[1])
    found = platoon_json("trace", path, *options)
    keys = "samples", "duration", "first_speed", "mean_speed", "max_speed"
    assert [found[key] for key in keys] == pytest.approx(row[2:], abs=6e-4)
    assert found["leader"]["peak_acceleration"] < 5
    settings = "--engine", "inline", "--set", "platoon.followers=3"
    run = platoon_json("run", "--trace", path, *options, *settings)
    assert run["duration"] == pytest.approx(row[3])
    assert run["vehicles"][0]["peak_deceleration"] < 7
    assert not run["collisions"]


@pytest.mark.parametrize("row", DELAYS, ids=lambda row: row[0])
def test_a_delay_log(row):
    path, keys = shared(f"data/delays/{row[0]}"), row[1]
    found = platoon_json("delays", path, *(x for k, v in keys.items() for x in (f"--{k}", v)))
    assert (found["count"], found["lost"]) == row[2:4]
    figures = [1000 * found[key] for key in ("mean", "median", "p99", "max")]
    assert figures == pytest.approx(row[4:], abs=6e-4)
    law = {f"link.delay.{k}": v for k, v in {"law": "measured", "file": path, **keys}.items()}
    assert (
        platoon_json("run", "--engine", "inline", *sets(law | {"duration": 30}))["links"][0][
            "delivered"
        ]
        > 10
    )


@pytest.mark.parametrize(
    ("name", "options", "asked"),
    [
        ("openacc_zalazone.csv", "", "--speed Speed1"),
        ("cats_platoon.xlsx", "", "--sheet 'veh 1'"),
        ("comma_speed.txt", "", "--rate"),
        ("sumo_fcd.xml", "", "--where id=carflow.0"),
        ("ngsim_peachtree.csv", "--where Vehicle_ID=17 --unit ft/s", "--time-unit ms"),
        ("ngsim_peachtree.csv", "--where Vehicle_ID=17 --rate 10", "--unit"),
        ("ngsim_peachtree.csv", "--where Vehicle_ID=70 --rate 10 --unit ft/s", "Total_Frames"),
        ("ngsim_peachtree.csv", "--where Vehicle_ID=1311 --rate 10 --unit ft/s", "two drives"),
    ],
)
def test_what_is_ambiguous_is_asked(name, options, asked):
    path = shared(f"data/traces/{name}")
    assert asked in platoon("trace", path, *shlex.split(options), status=2).stderr
