"""A cruise, an emergency stop at 9 m/s² and a wait, recorded badly in many ways."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError

from support import platoon, platoon_json, simulate, write_columns

TIME = np.arange(400) / 10
RANDOM = np.random.default_rng(1)


def truth(time):
    return np.clip(27 - 9 * (time - 20), 0, 27 + np.sin(np.minimum(time, 20) * np.pi / 5))


def changed(values, where, value):
    values = values.copy()
    values[where] = value
    return values


SPEED, SHUFFLED, UNEVEN = (
    truth(TIME),
    RANDOM.permutation(TIME),
    np.cumsum(RANDOM.uniform(0.02, 0.18, 400)),
)
GAPPED = np.delete(TIME, slice(50, 90))
RECORDINGS = {
    "clean": (TIME, SPEED, None),
    "uneven steps": (UNEVEN, truth(UNEVEN), None),
    "noise": (TIME, SPEED + RANDOM.normal(0, 0.25, 400), None),
    "unsorted": (SHUFFLED, truth(SHUFFLED), "Sorted"),
    "rows twice": (TIME.repeat(2), SPEED.repeat(2), "Averaged"),
    "whole-second stamps": (TIME // 1, SPEED, "Spread"),
    "held between fixes": (TIME, truth(TIME // 1), "refreshed about every 1 s"),
    "a gap": (GAPPED, truth(GAPPED), "Bridged 1 gap"),
    "a spike": (TIME, changed(SPEED, 70, 60), "Replaced 1 speed"),
    "a first fix of zero": (TIME, changed(SPEED, 0, 0), "Replaced 1 speed"),
    "zeros before the first fix": (TIME, changed(SPEED, slice(4), 0), "Replaced 4 speeds"),
    "zero in a tunnel": (TIME, changed(SPEED, slice(60, 100), 0), "Replaced 40 speeds"),
    "-1 for no fix": (TIME, changed(SPEED, slice(60, 63), -1), "mark of a missing"),
    "missing values": (TIME, changed(SPEED, 80, np.nan), "line 82"),
    "a stray stamp": (changed(TIME, 99, 1234), SPEED, "far from"),
    "a run of them": (changed(TIME, slice(99, 103), TIME[99:103] + 1234), SPEED, "Dropped 4 rows"),
}


@pytest.mark.parametrize("fault", RECORDINGS)
def test_no_braking_is_invented_and_the_real_stop_survives(fault):
    time, speed, note = RECORDINGS[fault]
    path = write_columns("drive.csv", **{"time": time, "speed (m/s)": speed})
    run = simulate({"leader.trace": path, "platoon.followers": 2}, "demo")
    acceleration = run.signals["acceleration"][:, 0]
    assert np.abs(acceleration[(run.time < 18.5) | (run.time > 24.5)]).max() < 1.5
    assert 8.5 < run.vehicles[0].peak_deceleration < 9.6
    assert run.summary["duration"] == pytest.approx(40, abs=1.5)
    notes = " ".join(run.summary["notes"])
    assert note in notes if note else not notes


def test_a_real_stop_at_one_hertz_is_no_spike(trace):
    speed = [18] * 10 + [9, 0, 3, 6, 9, 12] + [12] * 10
    found = trace(write_columns(Path("d.csv"), time=np.arange(26), speed=speed))
    assert found.values.tolist() == speed


def test_smoothing_is_a_setting_and_the_command_reports_the_fit():
    write_columns("drive.csv", time=TIME, speed=SPEED)
    sharp, soft = (platoon_json("trace", "drive.csv", "--smoothing", s)["leader"] for s in (0.1, 2))
    assert sharp["rms_error"] < 0.05 < soft["rms_error"]
    assert soft["peak_deceleration"] < 6 < sharp["peak_deceleration"]
    output = platoon("trace", "drive.csv", "--plot", "fit.svg").stdout
    assert "400 over 39.9 s, at about 10 Hz" in output
    assert "read as SI" in output
    assert "<svg" in Path("fit.svg").read_text()
    assert "exists" in platoon("trace", "drive.csv", "--plot", "fit.svg", status=2).stderr


def test_a_held_stop_from_a_steady_speed_is_not_overstated(trace):
    speed = np.clip(27 - 9 * (TIME // 1 - 20), 0, 27)
    found = trace(write_columns(Path("d.csv"), time=TIME, speed=speed))
    assert (np.diff(found.values) / np.diff(found.time)).min() == pytest.approx(-9)


def test_a_drive_sketched_by_hand_is_left_as_it_is(trace):
    time, speed = [0, 4, 5, 9, 10, 14, 15, 19, 20], [9, 9, 12, 12, 9, 9, 12, 12, 9]
    found = trace(write_columns(Path("d.csv"), time=time, speed=speed))
    assert (found.time.tolist(), found.values.tolist()) == (time, speed)


def at_50_hz(speeds):
    return "time,speed\n" + "".join(f"{n / 50},{speed}\n" for n, speed in enumerate(speeds))


def test_heavy_noise_is_left_to_the_smoothing(trace):
    speeds = 15 + np.arange(2000) / 400 + np.random.default_rng(2).normal(0, 1.5, 2000)
    found = trace(at_50_hz(speeds))
    np.testing.assert_array_equal(found.values, speeds)
    assert any("noisy, by 1.5 m/s" in note for note in found.notes)


@pytest.mark.parametrize("cars", [[15, 18], [12, 15, 18], [15, 15, 19]])
def test_the_shuffled_rows_of_several_cars_are_no_noise(trace, cars):
    speeds = np.random.default_rng(3).choice(cars, 2000) + np.arange(2000) / 400
    with pytest.raises(InputError, match="too much for one car"):
        trace(at_50_hz(speeds))


@pytest.mark.parametrize(
    ("speeds", "said"), [(np.zeros(99), "zero throughout"), (np.linspace(-3, 3, 100), "50% of")]
)
def test_odd_speeds_are_remarked_on(trace, speeds, said):
    assert any(said in note for note in trace(at_50_hz(speeds), trust=True).notes)


@pytest.mark.parametrize(
    "time", [(np.arange(600) / 60).round(3), np.arange(600) // 3 / 20 + np.arange(600) % 3 / 200]
)
def test_the_rate_of_rounded_stamps_and_of_bursts(trace, time):
    found = trace("time,speed\n" + "".join(f"{t},{9 + t}\n" for t in time))
    assert found.rate == pytest.approx(60, rel=0.005)
