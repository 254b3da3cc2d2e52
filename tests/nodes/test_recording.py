import numpy as np
import pytest

from support import ROOT, shared, simulate, write_columns


def us06():
    return np.loadtxt(ROOT / "configs" / "us06.csv", delimiter=",", skiprows=1).T


def comma():
    speed = np.loadtxt(shared("data/traces/comma_speed.txt"))
    return np.arange(len(speed)) / 20, speed


def follow(keys=None, **columns):
    keys = {"leader.trace": write_columns("drive.csv", **columns), **(keys or {})}
    return simulate({"platoon.followers": 1, **keys}, scenario="demo")


def miss(run, time, speed, shift=0.0):
    simulated = np.interp(time + shift, run.time, run.signals["speed"][:, 0])
    return np.sqrt(np.mean((simulated - speed) ** 2))


@pytest.mark.parametrize("drive", [us06, comma])
def test_the_leader_repeats_a_recorded_speed_with_no_time_shift(drive):
    time, speed = drive()
    run = follow(time=time, speed=speed)
    assert run.summary["duration"] == time[-1]
    assert miss(run, time, speed) < 0.15
    assert miss(run, time, speed) < min(miss(run, time, speed, shift) for shift in (-0.03, 0.03))


@pytest.mark.parametrize("drive", [us06, comma])
@pytest.mark.parametrize("held", [False, True])
def test_the_leader_repeats_a_speed_given_only_its_differences(drive, held):
    time, speed = drive()
    forward = np.append(np.diff(speed) / np.diff(time), 0)
    acceleration = forward if held else np.gradient(speed, time)
    keys = {"leader.speed": speed[0], "leader.held": held}
    assert miss(follow(keys, time=time, acceleration=acceleration), time, speed) < 0.15


@pytest.mark.parametrize("damping", [0.0, 0.1])
def test_a_recording_that_starts_while_braking_leaves_no_offset(damping):
    time = np.arange(0, 12, 0.1)
    run = follow({"platoon.damping": damping}, time=time, speed=30 - 2 * time)
    later = (run.time > 3) & (run.time < 10)
    np.testing.assert_allclose(run.signals["speed"][later, 0], 30 - 2 * run.time[later], atol=1e-6)
    assert run.vehicles[0].peak_deceleration < 2.4


def test_the_leader_holds_its_last_speed_after_the_recording():
    run = follow({"duration": 60}, time=[0, 5, 10], speed=[10, 10, 15])
    assert run.signals["speed"][-1, 0] == pytest.approx(15, abs=1e-6)


def test_a_commanded_acceleration_is_the_demand_itself():
    run = follow({"leader.commanded": True}, time=[0, 2, 4, 6], acceleration=[0, 1, -1, 0])
    demand = np.interp(run.time, [0, 2, 4, 6], [0, 1, -1, 0])
    np.testing.assert_allclose(run.signals["chi"][:, 0], demand, atol=1e-12)
    assert run.signals["speed"][0, 0] == 20
