"""Small files with invented values, each in the layout of a real tool's output."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError

from support import platoon_json

FILES = Path(__file__).with_name("files")
KMH = {"unit": "km/h"}

# The options, and then the samples, the duration, the mean speed and the top speed.
DRIVES = [
    ("minute_counter_as_time.csv", KMH | {"time_column": 1}, 36, 350, None, 12.5),
    ("date_column_ignored.csv", {"where": {"DATE": "2021/04/06"}}, 10, 45, 34.5 / 3.6, 39 / 3.6),
    ("date_column_ignored.csv", {"part": 2}, 20, 95, 24.75 / 3.6, 29.5 / 3.6),
    ("vx_vy_tracks.csv", {"where": {"track_id": 1}, "unit": "m/s"}, 18, 1.7, 8, 8),
    ("logger.vbo", {}, 20, 1.9, 14.15, 51.9 / 3.6),
    ("logger.vbo", {"speed_column": "velocity"}, 20, 1.9, 14.15, 51.9 / 3.6),
    ("logger_header_lost.vbo", {}, 20, 1.9, 14.15, 51.9 / 3.6),
    ("past_midnight.xlsx", {}, 600, 599, None, 60 / 3.6),
    ("radar_track_id.csv", KMH, 36, 3.5, None, 25.97),
    ("dotted_stamp.csv", {}, 20, 19, None, 13.75),
    ("ros_twist.csv", {}, 30, 1.45, 5.29, 5.58),
    ("unit_in_cells_loop.csv", {"unit": "mph", "trust": True}, 38, 185, 16.09, 16.09),
    ("segment_table.csv", KMH, 10, 90, None, 10),
    ("segment_table.csv", {}, 10, 90, None, 10),
    ("position_only.data", {"part": 1}, 15, 4.667, 8, 8),
    ("positions_1e7.csv", {}, 20, 19, 10, 10),
    ("drive.nmea", {}, 12, 11, 16.85, 18.26),
    ("drive.tcx", {}, 12, 11, 10, 10),
    ("signals.jsonl", KMH, 12, 11, None, 13.06),
    ("cycle.mat", {}, 12, 11, 12.75, 15.5),
    ("drive.parquet", {}, 12, 11, 12.75, 15.5),
]
# The options, and then how many arrived and were lost.
LOGS = [
    ("omnet_vectors.csv", {}, 40, 0),
    ("ping_czech.txt", {}, 28, 22),
    ("ping_german.txt", {}, 28, 22),
    ("ping_chinese.txt", {}, 28, 22),
    ("ping_windows_transmit_failed.txt", {}, 6, 4),
    ("ping_windows_interim_totals.txt", {}, 20, 0),
    ("ping_one_at_a_time.txt", {}, 30, 0),
    ("irtt_lost_tail.txt", {}, 30, 20),
    ("fping_two_hosts.txt", {"where": {"host": "127.0.0.1"}}, 50, 0),
    ("fping_one_line.txt", {}, 45, 5),
    ("status_false.txt", {"unit": "ms"}, 19, 1),
    ("values_along_a_line.list", {"unit": "ms"}, 4200, 0),
]


@pytest.mark.parametrize(("name", "options", "samples", "duration", "mean", "top"), DRIVES)
def test_a_drive(trace, name, options, samples, duration, mean, top):
    time, speed = trace(FILES / name, **options).recorded
    assert (len(time), time[-1]) == (samples, pytest.approx(duration))
    assert speed.max() == pytest.approx(top, abs=0.005)
    assert mean is None or speed.mean() == pytest.approx(mean, abs=0.005)


@pytest.mark.parametrize(("name", "options", "arrived", "lost"), LOGS)
def test_a_log(delays, name, options, arrived, lost):
    log = delays(FILES / name, **options)
    assert (len(log.arrived), log.lost) == (arrived, lost)


@pytest.mark.parametrize(
    ("name", "options", "mean", "longest"),
    [
        ("omnet_vectors.csv", {}, 13.875, 17),
        ("values_along_a_line.list", {"unit": "ms"}, 30.450, 35.9),
        ("irtt_lost_tail.txt", {}, 0.153, 0.338),  # by its own summary
    ],
)
def test_the_delays_of_a_log(delays, name, options, mean, longest):
    found = 1000 * delays(FILES / name, **options).arrived
    assert [found.mean(), found.max()] == pytest.approx([mean, longest], abs=6e-4)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("minute_counter_as_time.csv", KMH, r"--time 'ENGINE_RUN \(\)'$"),
        ("date_column_ignored.csv", {}, "10 samples over 45 s.*20 samples over 95 s"),
        ("unit_in_cells_loop.csv", {"unit": "mph"}, "conflicts with the cells"),
        ("position_only.data", {}, "--part 1$"),
        (
            "vx_vy_tracks.csv",
            {"where": {"track_id": 1}, "unit": "m/s", "speed_column": "vx"},
            "vx,vy$",
        ),
    ],
)
def test_a_drive_that_needs_a_word_from_the_user(trace, name, options, said):
    with pytest.raises(InputError, match=said):
        trace(FILES / name, **options)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("fping_two_hosts.txt", "several hosts: 127.0.0.1, 127.0.0.2"),
        ("ping_all_failed.txt", "all 4 probes were lost"),
        ("packet_list.csv", "no column is a delay(?!.*--column)"),
    ],
)
def test_a_log_that_gives_no_delays_as_it_is(delays, name, said):
    with pytest.raises(InputError, match=said):
        delays(FILES / name)


def test_a_held_speed_that_is_logged_twice_at_its_refresh(trace):
    found = trace(FILES / "held_speed_repeated_stamp.csv")
    rates = np.diff(found.values) / np.diff(found.time)
    assert [rates.min(), rates.max()] == pytest.approx([-24 / 3.6 / 4, 24 / 3.6 / 4])


def test_a_gap_in_a_short_file():
    found = platoon_json("trace", FILES / "short_with_gap.csv")
    assert found["gaps"] == [{"start": 9, "length": 6}]


def test_a_lossy_ping_in_another_language_is_not_certified():
    law = "--set", "link.delay.law=measured", "--set", f"link.delay.file={FILES}/ping_czech.txt"
    assert not platoon_json("certify", *law, status=1)["certified"]


def test_the_figures_of_the_commands():
    drive = platoon_json("trace", FILES / "cycle.mat", "--start", 1)
    keys = "samples", "duration", "rate", "first_speed", "mean_speed", "max_speed"
    assert [drive[key] for key in keys] == [11, 10, 1, 10.5, 13, 15.5]
    log = platoon_json("delays", FILES / "omnet_vectors.csv", "--lost", 0.017)
    figures = [1000 * log[key] for key in ("min", "median", "p99", "max")]
    assert (log["count"], log["lost"], figures) == (35, 5, pytest.approx([11, 13, 16, 16]))
