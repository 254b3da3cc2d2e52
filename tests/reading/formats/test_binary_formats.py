"""One drive, as the libraries of each format write it."""

import pickle
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

from orchestrator import InputError
from orchestrator.reading.formats.shared import isolation

pytestmark = pytest.mark.usefixtures("parsed_in_process")

TIME = np.arange(40) * 0.5
SPEED = (20 + 3 * np.sin(TIME / 4)).round(2)
MOMENTS = pd.Timestamp("2024-03-31 00:59:50.25", tz="UTC") + pd.to_timedelta(TIME, "s")
FILE = Path("file.bin")


def assert_is_the_drive(found):
    np.testing.assert_allclose(found.recorded, [TIME, SPEED], atol=1e-5)


FRAMES = {
    "plain": pd.DataFrame({"time": TIME, "speed": SPEED.astype("float32"), "tags": [[1]] * 40}),
    "dates, as the clocks change": pd.DataFrame(
        {"when": MOMENTS.tz_convert("CET"), "speed": SPEED}
    ),
    "durations": pd.DataFrame({"since": pd.to_timedelta(TIME, "s"), "speed": SPEED}),
    "an index of dates": pd.DataFrame({"speed": SPEED}, MOMENTS.tz_localize(None).as_unit("ms")),
    "an index of durations": pd.DataFrame({"speed": SPEED}, pd.to_timedelta(TIME, "s")),
    "a named index": pd.DataFrame({"speed": SPEED}, pd.Index(TIME, name="time")),
    "a range": pd.DataFrame({"speed": SPEED}, pd.RangeIndex(0, 20_000, 500, name="time_ms")),
    "text": pd.DataFrame({"time": MOMENTS.astype(str), "speed": pd.Categorical(SPEED.astype(str))}),
    "structures": pd.DataFrame({"time": TIME, "gps": [{"speed_mps": v} for v in SPEED]}),
}


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("writer", ["parquet", "feather"])
def test_a_data_frame(trace, kind, writer):
    getattr(FRAMES[kind], f"to_{writer}")(FILE)
    assert_is_the_drive(trace(FILE))


def test_delays_as_durations_and_as_two_stamps(delays):
    waits = pd.to_timedelta([10, None, 20.5], "ms")
    for columns in ({"latency": waits}, {"sent": MOMENTS[:3], "received": MOMENTS[:3] + waits}):
        pd.DataFrame(columns).to_parquet(FILE)
        np.testing.assert_allclose(delays(FILE).samples, [0.01, np.nan, 0.0205], atol=1e-6)


def structures(*cells):
    return np.array(list(cells), [("time", object), ("speed", object)])


MATRIX = np.column_stack([TIME, SPEED])
VARIABLES = {
    "vectors": ({"time": TIME, "speed": SPEED[:, None], "mass": 1500, "title": "a drive"}, {}),
    "a matrix": ({"cycle": MATRIX, "grade": np.eye(2)}, {"unit": "m/s"}),
    "a matrix on its side": ({"ans": MATRIX.T}, {"unit": "m/s"}),
    "two clocks": (
        {"gps": {"time": TIME, "speed": SPEED}, "imu": {"time": TIME / 2, "yaw": TIME}},
        {},
    ),
    "Simulink": (
        {"out": {"time": TIME, "signals": {"values": SPEED}}},
        {"speed_column": "values", "unit": "m/s"},
    ),
    "records": ({"log": structures(*map(tuple, MATRIX))}, {}),
    "runs": ({"runs": structures((TIME, SPEED / 2), (TIME, SPEED))}, {"sheet": "runs.2"}),
}


@pytest.mark.parametrize("kind", VARIABLES)
def test_matlab(trace, kind):
    variables, options = VARIABLES[kind]
    savemat(FILE, variables, do_compression=True)
    assert_is_the_drive(trace(FILE, **options))


def test_matlab_4(trace):
    savemat(FILE, {"time": TIME, "speed": SPEED}, format="4")
    assert_is_the_drive(trace(FILE))


def test_matlab_7_3_reads_no_other_file(trace):
    Path("other").write_bytes((2 * SPEED).tobytes())
    with h5py.File(FILE, "w", userblock_size=512) as file:
        file["log/time"], file["log/speed"] = TIME[None], SPEED[None]
        file.create_dataset("log/speed2", (40,), float, external=[("other", 0, 320)])
    with FILE.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    found = trace(FILE)
    assert_is_the_drive(found)
    assert "speed2" not in " ".join(found.notes)


@pytest.mark.filterwarnings("ignore:duration_to_mat")
def test_a_matlab_timetable(trace):
    matio = pytest.importorskip("matio")
    table = pd.DataFrame(
        {"speed": SPEED}, pd.to_timedelta(TIME * 1000, "ms").as_unit("ms").rename("Time")
    )
    matio.save_to_mat("drive.mat", {"log": table})
    assert_is_the_drive(trace(Path("drive.mat")))


def test_numpy(trace):
    np.save("matrix.npy", MATRIX)
    assert_is_the_drive(trace(Path("matrix.npy"), unit="m/s"))
    np.save(
        "fields.npy",
        np.rec.fromarrays([MOMENTS.tz_localize(None).values, SPEED], names="when,speed"),
    )
    assert_is_the_drive(trace(Path("fields.npy")))
    np.savez_compressed("both.npz", time=TIME, speed=SPEED, settings={"seed": 1})
    assert_is_the_drive(trace(Path("both.npz")))


class Marker:
    def __reduce__(self):
        return Path.touch, (Path("unpickled").absolute(),)


def test_no_pickle_is_opened(trace):
    np.save("objects.npy", np.array([Marker()] * 5))
    for content in (Path("objects.npy"), pickle.dumps(Marker())):
        with pytest.raises(InputError, match="can run code"):
            trace(content)
    assert not Path("unpickled").exists()


def test_the_size_limit_holds_after_unpacking(trace, monkeypatch):
    monkeypatch.setattr(isolation, "LARGEST_FILE", 2**20)
    zeros = np.zeros(2**18)
    parquet.write_table(pa.table({"speed": zeros}), "a.parquet")
    pd.DataFrame({"speed": zeros}).to_feather("a.feather")
    np.savez_compressed("a.npz", speed=zeros)
    savemat("a.mat", {"speed": zeros}, do_compression=True)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("speed", data=zeros, compression="gzip")
    for path in Path().glob("a.*"):
        assert path.stat().st_size < 2**16
        with pytest.raises(InputError, match="unpacks to more than"):
            trace(path)


START = datetime(2024, 2, 29, 23, 59, 50)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_of_several_sheets_the_one_with_a_speed(trace, suffix):
    stamps = [
        f"{START + timedelta(seconds=t)}" if suffix == "ods" else START + timedelta(seconds=t)
        for t in TIME
    ]
    drive = pd.DataFrame({"Time": stamps, "Speed (km/h)": SPEED * 3.6})

    def save(*names):
        with pd.ExcelWriter(f"drive.{suffix}") as book:
            pd.DataFrame({"gear": range(9), "ratio": 2.5}).to_excel(book, sheet_name="Gears")
            for name in names:
                drive.to_excel(book, sheet_name=name, startrow=2, startcol=1, index=False)
        return Path(f"drive.{suffix}")

    assert_is_the_drive(trace(save("Drive")))
    with pytest.raises(InputError, match="--sheet Drive"):
        trace(save("Drive", "Again"))
    assert_is_the_drive(trace(Path(f"drive.{suffix}"), sheet=3, speed_column="C"))


def test_xls(trace):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("Drive")
    for n, row in enumerate([("time", "speed"), *MATRIX]):
        sheet.write(n, 0, row[0])
        sheet.write(n, 1, row[1])
    book.save(str(FILE))
    assert_is_the_drive(trace(FILE))


def test_a_long_cell_array_of_recordings(trace):
    events = np.empty(300, object)
    events[:] = [MATRIX[: 20 + n % 21] for n in range(300)]
    savemat(FILE, {"events": events})
    assert_is_the_drive(trace(FILE, sheet="events.21", unit="m/s"))


@pytest.mark.filterwarnings("ignore:duration_to_mat")
def test_a_matlab_table_inside_a_structure(trace):
    matio = pytest.importorskip("matio")
    matio.save_to_mat("drive.mat", {"test": {"log": pd.DataFrame({"time": TIME, "speed": SPEED})}})
    assert_is_the_drive(trace(Path("drive.mat")))
