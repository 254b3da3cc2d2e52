"""Files that are easy to misread give their right values, or a question."""

import json
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from orchestrator import InputError

from support import SAMPLES, platoon_json, simulate, write_columns

pytestmark = pytest.mark.usefixtures("parsed_in_process")

FILES = SAMPLES / "misread"
TIME = np.arange(101) / 10
SPEED = 14 + 2 * np.sin(TIME / 3)


def test_a_speed_that_is_half_negative_is_asked_about(trace):
    with pytest.raises(InputError, match=r"negative(.|\n)*carv(.|\n)*--speed COLUMN$"):
        trace(FILES / "steer_vel.csv", unit="m/s")
    found = trace(FILES / "steer_vel.csv", unit="m/s", speed_column="carv")
    figures = found.time[-1], found.values.mean(), found.values.max()
    assert figures == pytest.approx((10, 15.175, 16), abs=1e-3)


def test_a_drive_of_a_tenth_of_a_second_is_asked_about(trace):
    path = write_columns(Path("d.csv"), time=TIME / 100, speed=14 + TIME / 100)
    with pytest.raises(InputError, match=r"lasts only 0\.1 s"):
        trace(path)
    assert trace(path, time_unit="min").time[-1] == 6
    assert trace(path, trust=True).time[-1] == 0.1


@pytest.mark.parametrize(("name", "top"), [("town.h5", 12), ("town.parquet", 12), ("scale.h5", 22)])
def test_units_and_scales_in_metadata(trace, name, top):
    assert trace(FILES / name).values.max() == pytest.approx(top, abs=1e-3)


def test_an_offset_a_fill_value_and_a_unit_of_time_in_attributes(trace):
    with h5py.File("d.h5", "w") as file:
        file["car/time"], file["car/speed"] = [0, 500, 1000, 1500], [10, 12, 255, 16]
        file["car/time"].attrs["units"] = np.bytes_("milliseconds since 2024-01-01")
        file["car/speed"].attrs.update(scale_factor=[1.8], add_offset=18, _FillValue=255)
        file["car"].attrs["speed_unit"] = "km/h"
    np.testing.assert_allclose(trace(Path("d.h5")).recorded, [[0, 0.5, 1.5], [10, 11, 13]])


def test_units_by_name_for_a_whole_table(trace):
    columns, units = {"time": TIME.tolist(), "speed": (3.6 * SPEED).tolist()}, {"speed": "km/h"}
    metadata = {"PANDAS_ATTRS": json.dumps({"units": units})}
    parquet.write_table(pa.table(columns, metadata=metadata), "d.parquet")
    for content in (Path("d.parquet"), json.dumps(columns | {"units": units})):
        np.testing.assert_allclose(trace(content).values, SPEED)


def test_a_list_inside_each_record_is_not_the_drive(trace):
    crumbs = [{"latOffset": -n / 1e5, "timeOffset": n / 2} for n in range(1, 16)]
    records = (
        {
            "metadata": {"recordGeneratedAt": f"2024-01-01T10:00:{t:06.3f}Z"},
            "coreData": {"id": "AA01", "speed": v},
            "partII": [{"pathHistory": {"crumbData": crumbs}}],
        }
        for t, v in zip(TIME[::-1], SPEED[::-1], strict=True)
    )
    found = trace("\n".join(map(json.dumps, records)), unit="m/s")
    np.testing.assert_allclose(found.recorded, [TIME, SPEED])


def test_a_second_car_that_joins_late_is_asked_about(trace):
    with pytest.raises(InputError, match=r"--where OBUID=1b2c300d$"):
        trace(FILES / "two_obus.csv")


def test_recurring_zeros_are_missing_fixes(trace):
    found = trace(FILES / "gps_zeros.csv")
    slopes = np.diff(found.values) / np.diff(found.time)
    assert (slopes.max(), slopes.min()) == pytest.approx((1.5 / 3.6, 0))


def test_brief_stops_that_a_car_can_make_are_kept(trace):
    speed = np.tile([4, 2, 0, 2, 4, 5], 8)
    assert (trace(write_columns(Path("d.csv"), time=range(48), speed=speed)).values == speed).all()


def test_the_user_may_say_that_several_tracks_are_one_drive(trace):
    with pytest.raises(InputError, match="--trust reads them as one drive"):
        trace(FILES / "radar_track.csv", unit="km/h")
    time, _ = trace(FILES / "radar_track.csv", unit="km/h", trust=True).recorded
    assert (len(time), time[-1]) == (400, 39.9)
    with pytest.raises(InputError, match="OBUID"):
        trace(FILES / "two_obus.csv", trust=True)


def test_an_extended_identifier_is_not_the_standard_one(trace):
    pytest.importorskip("cantools")
    with pytest.raises(InputError, match=r"no message .* matches"):
        trace(FILES / "extended_id.log", dbc=FILES / "standard_id.dbc")
    Path("x.dbc").write_text((FILES / "standard_id.dbc").read_text().replace("256", "2147483904"))
    assert trace(FILES / "extended_id.log", dbc="x.dbc").values[0] == pytest.approx(10)


@pytest.mark.parametrize("name", ["cut.asc", "candump_x.log"])
def test_a_can_log_that_is_cut_or_has_flags(trace, name):
    pytest.importorskip("cantools")
    found = trace(FILES / name, dbc=FILES / "standard_id.dbc")
    assert found.values.max() == pytest.approx(22)


def test_a_database_is_never_ignored_in_silence(trace):
    with pytest.raises(InputError, match="cannot decode frames in a table"):
        trace(FILES / "can_frames.csv", dbc=FILES / "can_frames.dbc")
    found = trace("t,v (m/s)\n0,1\n1,2\n", dbc=FILES / "can_frames.dbc")
    assert "DBC file is not used" in found.notes[0]


def test_two_speeds_are_not_the_components_of_one(trace):
    path = write_columns(Path("d.csv"), time=TIME, Speed1=0.6 * SPEED, Speed2=0.8 * SPEED)
    with pytest.raises(InputError, match="several speeds"):
        trace(path, speed_column="Speed1,Speed2")
    np.testing.assert_allclose(trace(path, speed_column="2,3", trust=True).values, SPEED)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("histogram_named.csv", {}),
        ("histogram.tsv", {"unit": "ms"}),
        ("histogram.tsv", {"unit": "ms", "column": 1}),
        ("histogram.tsv", {"unit": "ms", "weight": 2}),
    ],
)
def test_a_histogram(delays, name, options):
    arrived = delays(FILES / name, **options).arrived
    assert (arrived.mean(), arrived.max()) == pytest.approx((0.0050575, 0.0085))


def test_delays_in_equal_steps_are_asked_about():
    Path("d.csv").write_text("delay_ms,seen,cdf\n1,1,0.1\n2,6,0.7\n3,2,0.9\n4,1,1\n")
    with pytest.raises(InputError, match=r"--weight WEIGHT$"):
        simulate({"link.delay": {"law": "measured", "file": "d.csv"}})
    for words, mean in (("--weight seen", 2.3), ("--weight cdf", 2.3), ("--trust", 2.5)):
        assert platoon_json("delays", "d.csv", *words.split())["mean"] == pytest.approx(mean / 1000)


def test_a_histogram_cannot_be_replayed():
    keys = {"law": "measured", "file": FILES / "histogram_named.csv", "replay": True}
    with pytest.raises(InputError, match="no order to replay"):
        simulate({"link.delay": keys})


def test_an_interpolated_identifier_names_no_vehicles(trace):
    """A radar's target, resampled with the rest of the log."""
    target = np.interp(TIME, [0, 3, 6.5, 10], [387, 387, 394.1, 394.1]) + (TIME > 6) * 1e-3
    rows = [f"{t},{v + 0.9 * (t > 5)},{k}" for t, v, k in zip(TIME, SPEED, target, strict=True)]
    found = trace("\n".join(["time (s),speed (m/s),TrackID", *rows]))
    assert found.time[-1] == pytest.approx(10)
    flows = [f"{t},{v + k},1.{k}" for t, v in zip(TIME, SPEED, strict=True) for k in (0, 1, 2)]
    with pytest.raises(InputError, match="several vehicles"):
        trace("\n".join(["time (s),speed (m/s),TrackID", *flows]))


def test_the_two_speeds_of_a_segment_both_need_a_unit(trace):
    segment = "start speed (km/h),end speed,duration (s)\n36,72,10\n72,72,5\n"
    with pytest.raises(InputError, match="a unit for only one"):
        trace(segment, trust=True)
    assert trace(segment, unit="km/h").values[-1] == pytest.approx(20)


@pytest.mark.parametrize("above", ["# Units: km/h", "unit = km/h", "% Units: s, km/h"])
def test_a_line_of_units_above_the_header_counts(trace, above):
    rows = [f"{t}\t{3.6 * v}" for t, v in zip(TIME, SPEED, strict=True)]
    assert trace("\n".join([above, "time (s)\tspeed", *rows])).values == pytest.approx(SPEED)


def test_a_bin_that_happens_to_be_the_sum_of_the_others_is_no_total(delays):
    bins = [11, 15, 18, 19, 20, 21, 22, 24, 32, 34, 216]
    rows = [f"{delay},{1 + (delay == 18)}" for delay in bins]
    assert delays("\n".join(["delay (ms),seen", *rows]), weight="seen").samples.max() == 0.216
