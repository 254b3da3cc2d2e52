"""`measure`, against platoons that were worked out by Fourier transform."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from orchestrator import InputError, calibrate, measure, report
from orchestrator.field.gains import estimate_gain
from orchestrator.field.recording import Recording

from oracles.recorded import DRIVES, NOISES, STEP, random_pair, string, traffic
from support import SAMPLES, platoon, platoon_json, shared, simulate, write_columns

QUICK = {"headway": 1.0, "k1": 0.2, "k2": 0.25, "actuator_delay": 0.5}
CALM = {"headway": 2.5, "k1": 0.1, "k2": 0.6, "actuator_delay": 0.1}
TIME = np.arange(3000) * STEP
SPEEDS, GAPS, TRUE = string(traffic(np.random.default_rng(0), len(TIME)), [QUICK, CALM])
GAINS = np.linalg.norm(TRUE[:, 1:], axis=0) / np.linalg.norm(TRUE[:, :-1], axis=0)


def in_columns(speeds=SPEEDS, gaps=GAPS, names=("speed1", "speed2", "speed3")):
    columns = dict(zip(names, speeds.T, strict=False))
    return write_columns("wide.csv", time=TIME, **columns, gap2=gaps[:, 0], gap3=gaps[:, 1])


def car(n, clock=0.0, rows=slice(None)):
    gap = GAPS[:, n - 1] if n else 0 * TIME
    position = np.cumsum(SPEEDS[:, 0]) * STEP - (GAPS[:, :n] + 4).sum(axis=1)
    columns = {"time": TIME + clock, "speed": SPEEDS[:, n], "range": gap, "x": position}
    return pd.DataFrame(columns)[rows]


def in_files(*cars):
    for n, table in enumerate(cars):
        table.to_csv(f"car{n}.csv", index=False)
    return [f"car{n}.csv" for n in range(len(cars))]


def assert_right(result, tolerance=0.02):
    followers = result.vehicles[1:]
    assert [car["acceleration_gain"] for car in followers] == pytest.approx(GAINS, abs=tolerance)
    assert [car["grew"] for car in followers] == [True, False]
    assert [car["min_gap"] for car in followers] == pytest.approx(GAPS.min(axis=0), abs=0.2)


def test_cars_in_columns():
    result = measure(in_columns(), gaps="gap2,gap3")
    assert_right(result)
    assert result.grew
    assert result.head_to_tail_gain == pytest.approx(GAINS.prod(), abs=0.02)
    assert "order speed1, speed2, speed3" in result.summary["notes"][0]


def test_cars_in_rows_with_positions():
    rows = pd.concat(car(n).assign(vehicle_id=name) for n, name in enumerate((7, 3, 12)))
    rows.sort_values("time").to_csv("long.csv", index=False)
    with pytest.raises(InputError, match="--cars 7,3,12"):
        measure("long.csv")
    assert_right(measure("long.csv", cars=[7, 3, 12], positions="x"))


def test_cars_in_sheets():
    with pd.ExcelWriter("book.xlsx") as book:
        for n in range(3):
            car(n, rows=slice(0, None, 5)).to_excel(book, sheet_name=f"veh {n + 1}", index=False)
    assert_right(measure("book.xlsx", gaps="range"))


def test_files_are_put_on_one_clock_whenever_they_start():
    starts = (0, 40, 17)
    files = in_files(*(car(n, 1.7e9, slice(first, None, n + 1)) for n, first in enumerate(starts)))
    result = measure(files, gaps="range")
    assert_right(result)
    assert (result.summary["start"], result.summary["warnings"]) == (4.0, [])
    part = measure(files, start=50, end=110)
    assert part.signals["speed"][300] == pytest.approx(SPEEDS[800], abs=0.05)


def test_a_wrong_clock_is_found_by_the_gap():
    files = in_files(car(0, 500), car(1, 497), car(2, 500))
    with pytest.raises(InputError, match="--offsets 0,3,0"):
        measure(files, gaps="range")
    assert_right(measure(files, gaps="range", offsets=[0, 3, 0]))


def test_clocks_with_no_time_in_common_are_asked_about():
    files = in_files(car(0), car(1, 3600))
    for window in ({}, {"end": 100}):
        with pytest.raises(InputError, match="those are 0,-3600"):
            measure(files, **window)


def test_a_wrong_order_is_refused_and_the_right_one_offered():
    wrong = ["--speeds", "speed2,speed1,speed3"]
    error = platoon("measure", in_columns(), *wrong, status=2).stderr
    assert error.endswith("platoon measure wide.csv --speeds speed1,speed2,speed3\n")
    trusted = measure("wide.csv", speeds=wrong[1], trust=True)
    assert "speed1 moves" in trusted.summary["warnings"][0]
    with pytest.raises(InputError, match="--speeds speed3,speed2,speed1"):
        measure(in_columns(names=("speed3", "speed2", "speed1")))


def test_gaps_in_feet_or_of_other_cars_are_questioned():
    with pytest.raises(InputError, match="--gap-unit ft"):
        measure(in_columns(gaps=GAPS / 0.3048), gaps="gap2,gap3")
    assert_right(measure("wide.csv", gaps="gap2,gap3", gap_unit="ft"))
    with pytest.raises(InputError, match="as fast as their speeds say"):
        measure(in_columns(gaps=0 * GAPS + 20), gaps="gap2,gap3")


def test_holes_and_a_radars_misses_are_left_out():
    speeds, gaps = SPEEDS.copy(), GAPS.copy()
    for first in range(200, 3000, 600):
        speeds[first : first + 150, 1] = np.nan
    gaps[500:520, 0], gaps[1000:1020, 0] = 0, 3
    result = measure(in_columns(speeds, gaps), gaps="gap2,gap3")
    for vehicle, gain in zip(result.vehicles[1:], GAINS, strict=True):
        assert vehicle["acceleration_gain"] == pytest.approx(gain, abs=0.05)
    assert result.vehicles[1]["min_gap"] == pytest.approx(GAPS[:, 0].min(), abs=0.2)
    assert "holes in vehicle 1" in result.summary["warnings"][0]


@pytest.mark.parametrize("scale", [[1, 1 / 1.609, 1], [1, 1, 1.12], [0.95, 1, 1]])
def test_a_speed_on_another_scale_is_questioned(scale):
    file = in_columns(SPEEDS * scale)
    for command in (measure, calibrate):
        with pytest.raises(InputError, match=r"drive equally far.*add --trust"):
            command(file)
    with pytest.raises(InputError, match="--trust"):
        measure(file, gaps="gap2,gap3")
    assert "drive equally far" in measure(file, trust=True).summary["warnings"][0]


@pytest.mark.parametrize(("start", "end", "word"), [(61, 85, "begins"), (10, 46, "ends")])
def test_a_window_that_cuts_off_its_one_manoeuvre_decides_nothing(start, end, word):
    drive = np.sin(2 * np.pi * TIME / 20) * (TIME > 40) * (TIME < 60)
    file = in_columns(*string(drive, [QUICK, CALM])[:2])
    options = {"speeds": "speed1,speed2,speed3", "gaps": "gap2,gap3"}
    result = measure(file, **options, start=start, end=end)
    assert result.verdict.startswith(f"Undecided: the window {word} in a manoeuvre")
    assert (result.grew, result.summary["warnings"]) == (None, [])
    assert measure(file, **options, start=39, end=100).vehicles[2]["grew"] is False


def test_a_jump_in_a_gap_is_warned_of_and_is_no_closing_speed():
    gaps = GAPS.copy()
    gaps[880:1000, 0] -= 8
    result = measure(in_columns(gaps=gaps), gaps="gap2,gap3")
    least = 1 / np.max((SPEEDS[:, 1] - SPEEDS[:, 0]) / gaps[:, 0])
    assert result.vehicles[1]["min_time_to_collision"] == pytest.approx(least, rel=0.1)
    (warning,) = result.summary["warnings"]
    assert "vehicle 1 makes 2 jumps of up to 8 m" in warning
    assert "the first at 88 s" in warning


def test_a_stuck_speed_is_a_hole():
    speeds = SPEEDS.copy()
    speeds[840:1100, 1] = speeds[840, 1]
    result = measure(in_columns(speeds), gaps="gap2,gap3")
    assert_right(result, tolerance=0.04)
    assert "vehicle 1 is stuck for 26 s, first at 84.0 s" in result.summary["warnings"][0]


def test_notes_tell_a_pause_from_a_hole_and_ask_for_gaps():
    speeds = SPEEDS.copy()
    speeds[500:700, 1] = speeds[900:909, 1] = np.nan
    notes = measure(in_columns(speeds)).summary["notes"]
    bridged = [note for note in notes if "Bridged" in note]
    assert bridged == ["Vehicle 1: Bridged 1 pause of up to 1 s with straight lines."]
    assert "add --gaps" in notes[-1]


def test_clocks_that_start_near_zero_are_not_said_to_start_at_it():
    (warning,) = measure(in_files(car(0), car(1, 0.4))).summary["warnings"]
    assert "are taken to agree" in warning


def test_noise_alone_is_not_growth():
    noise = np.random.default_rng(1).normal(size=(len(TIME), 2)) * [0.02, 0.1]
    result = measure(in_columns(20 + noise), speeds="speed1,speed2")
    assert result.head_to_tail_gain > 3
    assert result.grew is None
    assert result.verdict.startswith("Undecided")


def test_a_steady_leader_leaves_no_gain():
    result = measure(in_columns(0 * SPEEDS + 20), speeds="speed1,speed2")
    assert (result.grew, result.head_to_tail_gain) == (None, None)
    assert "no disturbance" in result.verdict
    assert report(result).exists()


def test_intervals_cover_and_still_decide():
    rng, rows = np.random.default_rng(20), []
    for drive, noise, _ in product(DRIVES, NOISES, range(12)):
        speeds, truth = random_pair(rng, drive, noise)
        known = np.ones(speeds.shape, bool)
        recording = Recording(speeds, speeds * np.nan, known, ~known, np.full(2, STEP), 0.5)
        rows.append((truth, *estimate_gain(recording, 0, 1)[1:3]))
    truth, low, high = np.array(rows).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert np.mean(((low > 1) | (high < 1))[np.abs(truth - 1) > 0.1]) > 0.7


def test_the_log_of_a_run_has_that_runs_measures():
    limits = {"require.max_deceleration": 9, "require.max_jerk": 9}
    run = simulate({"duration": 60, "leader.sine.frequency": 0.06, **limits})
    run.to_pandas()[["time", "vehicle", "speed", "gap"]].to_csv("log.csv", index=False)
    result = measure("log.csv", gaps="gap", smoothing=0.1)
    names = "min_gap min_time_gap min_time_to_collision min_speed max_speed peak_deceleration"
    names += " peak_acceleration max_deceleration max_jerk acceleration_gain"
    for measured, simulated in zip(result.vehicles, run.summary["vehicles"], strict=True):
        for name in names.split():
            expected = simulated[name] and pytest.approx(simulated[name], rel=0.02)
            assert measured[name] == expected, name


def test_a_start_within_a_manoeuvre_is_no_jerk():
    speeds = 5 + 0.1 * TIME[:, None] - [0, 0.1]
    leader = measure(in_columns(speeds), speeds="speed1,speed2").vehicles[0]
    assert leader["max_jerk"] < 1e-6
    assert leader["peak_acceleration"] == pytest.approx(0.1)


def test_the_command():
    file = in_columns(names=("speed1", "speed2", "speed3 <b>"))
    options = [file, "--speeds", "speed1,speed2,speed3 <b>", "--unit", "m/s", "--gaps", "gap2,gap3"]
    lines = platoon("measure", *options, "--out", "found", "--report").stdout.splitlines()
    assert lines[0].startswith("The disturbance grew down the string: 1 of 2 pairs")
    assert max(map(len, lines)) <= 80
    page = Path("found/report.html").read_text("utf-8")
    assert "speed3 &lt;b&gt;" in page
    assert "speed3 <b>" not in page
    assert "not empty" in platoon("measure", *options, "--out", "found", status=2).stderr
    assert platoon_json("measure", *options)["vehicles"][1]["acceleration_interval"][0] > 1


@pytest.mark.parametrize("sample", ["measurement-1", "calibration-1"])
def test_saved_folders_still_open(sample):
    page = report(shutil.copytree(SAMPLES / sample, sample)).read_text("utf-8")
    assert "Gain by pair" in page


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"speeds": "speed1"}, "at least two cars"),
        ({"speeds": "speed1,speed1"}, "given twice"),
        ({"speeds": "speed1,absent"}, "no single column 'absent'"),
        ({"gaps": "gap2"}, "for 2 followers"),
        ({"gaps": "gap2,gap3", "length": 4.5}, "bumper to bumper"),
        ({"offsets": "0,1"}, "each of the 3 cars"),
        ({"start": 10, "end": 15}, "together for 5 s"),
        ({"smoothing": 0}, "smoothing"),
        ({"speed": "speed1"}, "Did you mean speeds"),
    ],
)
def test_bad_options(options, problem):
    with pytest.raises(InputError, match=problem):
        measure(in_columns(), **options)


@pytest.mark.slow
def test_real_platoons():
    cars = ["leader", *(f"follower{n}" for n in range(1, 5))]
    carma = measure(
        shared("data/platoons/carma_run10.csv"),
        speeds=[f"{name}_avg_speed_driven_wheels" for name in cars],
        gaps=[f"{name}_radar1" for name in cars[1:]],
        unit="m/s",
        start=325,
        end=699,
    )
    astazero = measure(
        shared("data/platoons/astazero_platoon7.csv"),
        gaps=[f"Spacing{n}" for n in range(2, 6)],
        unit="m/s",
        start=259,
        end=879,
    )
    for result, gains, time_gaps in (
        (carma, [0.931, 0.969, 0.991, 0.933], [0.70, 0.63, 0.68, 0.69]),
        (astazero, [1.127, 1.258, 1.185, 1.119], [1.16, 1.19, 1.27, 1.18]),
    ):
        followers = result.vehicles[1:]
        assert [car["acceleration_gain"] for car in followers] == pytest.approx(gains, abs=0.002)
        assert [car["mean_time_gap"] for car in followers] == pytest.approx(time_gaps, abs=0.01)
    assert (carma.grew, astazero.grew) == (None, True)
