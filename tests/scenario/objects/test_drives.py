"""A drive in memory is the same drive as in a file."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from orchestrator import InputError, load_scenario, load_trace, study

from support import assert_identical, simulate, write_columns

TIME = np.arange(40) * 0.25
SPEED = 15 + np.sin(TIME / 3)
FRAME = pd.DataFrame({"time": TIME, "speed": SPEED})
STAMPS = pd.Timestamp("2024-03-31 00:59:55", tz="Europe/London") + pd.to_timedelta(TIME, "s")


def read(drive, **keys):
    return load_trace(load_scenario(None, {"leader.trace": drive}).leader.trace, **keys)


@pytest.mark.parametrize(
    "drive",
    [
        FRAME,
        FRAME.set_index("time"),
        FRAME.set_axis(range(500, 580, 2)).assign(remark=[1, "a"] * 20),
        pd.DataFrame({"speed (km/h)": 3.6 * SPEED}, index=STAMPS),
        pd.Series(SPEED, index=pd.to_timedelta(TIME, "s")),
        pd.Series(SPEED, index=TIME),
        {"time": TIME, "speed": list(SPEED)},
        (TIME, SPEED),
        np.column_stack([TIME, SPEED]),
        np.array([TIME, SPEED]),
        FRAME.to_records(index=False),
        pa.table(FRAME),
    ],
    ids=lambda drive: type(drive).__name__,
)
def test_each_form_gives_the_same_drive(drive):
    trace = read(drive)
    np.testing.assert_array_equal(trace.time, TIME)
    np.testing.assert_allclose(trace.values, SPEED, rtol=1e-15)


def test_the_reading_keys_apply_and_a_trace_can_be_given_back():
    trace = read(3.6 * SPEED, rate=4, unit="km/h")
    np.testing.assert_allclose(read(trace).values, SPEED, rtol=1e-15)
    np.testing.assert_array_equal(read(trace).time, TIME)


def test_a_run_is_that_of_the_file_and_its_folder_repeats_it():
    drive = {"time": [0, 4, 12], "speed": [10, 14, 12]}
    run = simulate({"leader": {"trace": drive}}, out="out")
    assert_identical(run, simulate({"leader.trace": write_columns("drive.csv", **drive)}))
    assert_identical(run, simulate(scenario="out"))


def test_a_study_varies_drives():
    drives = [FRAME, FRAME.assign(speed=SPEED + 5)]
    slow, fast = study(None, {"platoon.followers": 2}, runs=1, vary={"leader.trace": drives}).cases
    assert fast.settings == {"leader.trace": "2: DataFrame"}
    assert fast.min_gap - slow.min_gap == pytest.approx(0.6 * 5)


@pytest.mark.parametrize(
    ("drive", "said"),
    [
        ({"time": TIME, "speed": SPEED[1:]}, "time has 40, speed has 39"),
        (FRAME[:0], "no rows"),
        ({}, "there are none"),
        (np.ones((5, 3)), "does not name its columns"),
        ({"time": TIME, "speed": 3}, "one-dimensional"),
        (pd.concat([FRAME, FRAME], axis=1), "the same name"),
        (object(), "must be a path, a DataFrame"),
    ],
)
def test_a_bad_drive_is_refused(drive, said):
    with pytest.raises(InputError, match=f"leader.trace: .*{said}"):
        read(drive)
