"""Public recordings, against values worked out apart from this code."""

import numpy as np
import pytest

from orchestrator import InputError

from support import shared, simulate

pytestmark = pytest.mark.usefixtures("parsed_in_process")


def ngsim(vehicle):
    return {"where": {"Vehicle_ID": vehicle}, "rate": 10, "unit": "ft/s"}


TRACES = [
    ("openacc_zalazone.csv", {"speed_column": "Speed1"}, 699, 69.8, 8.217, 8.118, 8.310),
    (
        "cats_platoon.xlsx",
        {"sheet": "veh 1", "speed_column": "E", "unit": "m/s"},
        1816,
        181.5,
        0.01,
        9.218,
        16.1,
    ),
    ("ngsim_peachtree.csv", ngsim(17), 204, 20.3, 7.861, 0.81, 7.861),
    ("epa_us06.txt", {}, 601, 600, 0, 21.444, 35.897),
    ("comma_speed.txt", {"rate": 20, "unit": "m/s"}, 20400, 1019.95, 28.106, 12.183, 28.130),
    ("torque_obd.csv", {}, 422, 632.792, 0, 16.603, 31.525),
    ("carscanner_obd.csv", {}, 195, 714.903, 6.111, 8.276, 16.111),
    ("phone_sensorlog.csv", {}, 460, 45.902, 27.825, 15.281, 27.825),
    ("racetrack.gpx", {}, 50, 9, 24.09, 16.355, 25.22),
    ("sumo_fcd.xml", {"where": {"id": "carflow.0"}}, 60, 59, 0, 12.039, 14.7),
]
DELAYS = [
    ("cicv5g_rural.txt", {}, 1219, 0, 1055.702, 41, 7522.84, 8182),
    ("ping_cellular_drive.txt", {}, 88, 12, 56.505, 51.35, 115.29, 144),
    ("80211p_bench.xlsx", {"column": 1, "unit": "ns"}, 99, 0, 25.001, 24.34, 43.956, 45.111),
]


@pytest.mark.parametrize("row", TRACES, ids=lambda row: row[0])
def test_a_recorded_drive(trace, row):
    path, options = shared(f"data/traces/{row[0]}"), row[1]
    time, speed = trace(path, **options).recorded
    found = len(time), time[-1], speed[0], speed.mean(), speed.max()
    assert found == pytest.approx(row[2:], abs=6e-4)
    run = simulate({"leader": {"trace": path, **options}, "platoon.followers": 3}, "demo")
    assert run.summary["duration"] == pytest.approx(row[3])
    assert (
        -7 < run.signals["acceleration"][:, 0].min() < run.signals["acceleration"][:, 0].max() < 5
    )
    assert not run.summary["collisions"]


@pytest.mark.parametrize("row", DELAYS, ids=lambda row: row[0])
def test_a_delay_log(delays, row):
    path, options = shared(f"data/delays/{row[0]}"), row[1]
    log = delays(path, **options)
    assert (len(log.arrived), log.lost) == row[2:4]
    figures = log.arrived.mean(), *np.percentile(log.arrived, [50, 99, 100])
    assert 1000 * np.array(figures) == pytest.approx(row[4:], abs=6e-4)
    run = simulate({"link.delay": {"law": "measured", "file": path, **options}})
    assert run.summary["links"][0]["delivered"] > 10


@pytest.mark.parametrize(
    ("name", "options", "asked"),
    [
        ("openacc_zalazone.csv", {}, "--speed Speed1$"),
        ("cats_platoon.xlsx", {}, "--sheet 'veh 1' --speed COLUMN --unit UNIT$"),
        ("comma_speed.txt", {}, "--rate HZ --unit UNIT$"),
        ("sumo_fcd.xml", {}, "--where id=carflow.0$"),
        ("ngsim_peachtree.csv", {}, "--where Vehicle_ID=352 --time-unit ms --unit UNIT$"),
        ("ngsim_peachtree.csv", ngsim(70), "Total_Frames"),
        ("ngsim_peachtree.csv", ngsim(1311), "two drives"),
    ],
)
def test_what_is_ambiguous_is_asked(trace, name, options, asked):
    with pytest.raises(InputError, match=asked):
        trace(shared(f"data/traces/{name}"), **options)
