"""Whatever else a table holds has a say on its clock, its speed and its unit."""

import numpy as np
import pytest

from orchestrator import InputError

METRES_A_DEGREE = 111_195.08


def drive(count=40):
    time = np.arange(count) * 0.5
    return time, 20 + 3 * np.sin(time / 4), 20 * time + 12 * (1 - np.cos(time / 4))


TIME, SPEED, DISTANCE = drive()


def csv(columns):
    cells = [
        np.broadcast_to(column, max(map(np.size, columns.values()))) for column in columns.values()
    ]
    return "\n".join(
        [",".join(columns), *(",".join(map(str, row)) for row in zip(*cells, strict=True))]
    )


def clock(seconds):
    return [f"{s // 3600 % 24:02.0f}:{s // 60 % 60:02.0f}:{s % 60:04.1f}" for s in seconds]


NOON = clock(43_200 + TIME)
CLOCKS = {
    "a date that changes at midnight": {
        "date": np.where(TIME < 10, "31.12.2023", "01.01.2024"),
        "time": clock(86_390 + TIME),
    },
    "a local date under a clock in UTC": {"date": np.where(TIME < 10, 240101, 240102), "utc": NOON},
    "no unit beside a wall clock": {"time": TIME * 1000, "logged": NOON},
    "a timer that stops": {"logged": NOON, "moving time (s)": TIME / 2},
    "fields": {
        "hour": 7,
        "minute": (55 + TIME) // 60,
        "second": (55 + TIME) % 60 // 1,
        "ms": TIME % 1 * 1000,
    },
    "seconds and nanoseconds": {"stamp.secs": 1.7e9 + TIME // 1, "stamp.nsecs": TIME % 1 * 1e9},
    "the finer of two": {"gps time": [NOON[0], *NOON[:-1]], "device time": NOON},
    "a constant stamp": {"start time": 1.7e9, "elapsed (s)": TIME},
    "a stopwatch past the hour": {
        "time": [text.removeprefix("00:") for text in clock(3595 + TIME)]
    },
    "MATLAB's days": {"time": 739_000.5 + TIME / 86_400},
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_clock(trace, kind):
    np.testing.assert_allclose(trace(csv(CLOCKS[kind] | {"speed": SPEED})).time, TIME, atol=2e-5)


@pytest.mark.parametrize("wall", [clock(43_200 + 3 * TIME), clock(43_200 + 3 * TIME // 3 * 3)])
def test_a_column_named_time_does_not_outweigh_a_wall_clock(trace, wall):
    with pytest.raises(InputError, match=r"clocks disagree: it lasts 19\.5 s by time and 5"):
        trace(csv({"time": TIME, "logged": wall, "speed": SPEED}))


@pytest.mark.parametrize("count", [10, 20, 200])
class TestAShortFileFollowsTheRulesOfALongOne:
    def test_a_packed_clock(self, trace, count):
        time, speed, _ = drive(count)
        packed = [text.replace(":", "") for text in clock(36_058 + time)]
        np.testing.assert_allclose(trace(csv({"time": packed, "speed": speed})).time, time)

    def test_steps_too_long_for_seconds(self, trace, count):
        time, speed, _ = drive(count)
        with pytest.raises(InputError, match=r"--time-unit ms$"):
            trace(csv({"time": 1000 * time, "speed": speed}))

    def test_a_spike(self, trace, count):
        time, speed, _ = drive(count)
        found = trace(csv({"time": time, "speed": np.where(time == 2, 60, speed)}))
        np.testing.assert_allclose(found.values, speed, atol=0.02)

    def test_time_that_starts_over(self, trace, count):
        time, speed, _ = drive(count // 2)
        content = csv({"time": np.tile(time, 2), "speed": np.append(speed, speed - 5)})
        with pytest.raises(InputError, match=r"--part 1$"):
            trace(content)
        np.testing.assert_allclose(trace(content, part=2).values, speed - 5)

    def test_a_unit_that_the_distance_contradicts(self, trace, count):
        time, speed, distance = drive(count)
        with pytest.raises(InputError, match=r"--unit mph$"):
            trace(csv({"time": time, "speed": speed / 0.44704, "distance (m)": distance}))


def test_steps_of_ten_are_seconds_if_no_car_could_be_quicker(trace):
    assert trace(csv({"time": 10 * np.arange(9), "speed": [0, 10, 20] * 3})).time[-1] == 80


def test_blocks_that_fit_together_are_one_drive(trace):
    order = np.roll(np.arange(40), 15)
    np.testing.assert_allclose(
        trace(csv({"time": TIME[order], "speed": SPEED[order]})).values, SPEED
    )


def test_three_days_are_not_bridged(trace):
    time = np.concatenate([TIME + 86_400 * day for day in range(3)])
    with pytest.raises(InputError, match=r"3 \(40 samples over 19\.5 s\)"):
        trace(csv({"time": time, "speed": np.tile(SPEED, 3)}))


def test_vehicles_that_follow_on_in_time_are_still_two(trace):
    speed = np.where(TIME < 10, SPEED, SPEED - 4)
    with pytest.raises(InputError, match=r"--where vehicle=0$"):
        trace(csv({"time": TIME, "vehicle": (TIME >= 10) * 1, "speed": speed}))


WITNESSES = {
    "track": {"lat": 50 + DISTANCE / METRES_A_DEGREE, "lon": 8},
    "plane": {"x (m)": 0.6 * DISTANCE, "y (m)": 0.8 * DISTANCE},
    "odometer": {"odometer (km)": 1000 + DISTANCE / 1000},
    "another speed": {"wheel speed (m/s)": SPEED},
}


@pytest.mark.parametrize("witness", WITNESSES)
def test_a_witness_gives_a_unit_and_questions_an_assumed_one(trace, witness):
    others = {"time": TIME} | WITNESSES[witness]
    found = trace(csv(others | {"velocity": SPEED * 3.6}), speed_column="velocity")
    np.testing.assert_allclose(found.values, SPEED)
    with pytest.raises(InputError, match=r"--unit mph$"):
        trace(csv(others | {"speed": SPEED / 0.44704}))


def test_an_acceleration_questions_an_assumed_unit(trace):
    time = np.arange(0, 40, 0.1)
    columns = {
        "time": time,
        "speed": 36 + 18 * np.sin(time / 2),
        "accel (m/s2)": 2.5 * np.cos(time / 2),
    }
    with pytest.raises(InputError, match=r"--unit km/h$"):
        trace(csv(columns))


def test_positions_count_under_a_clock_that_jitters(trace):
    time, speed, distance = drive(120)
    late = time + 1.2 * np.sin(time * 0.7)
    with pytest.raises(InputError, match=r"--unit mph$"):
        trace(
            csv(
                {
                    "time": late,
                    "speed": speed / 0.44704,
                    "lat": distance / METRES_A_DEGREE,
                    "lon": 8,
                }
            )
        )


@pytest.mark.parametrize(
    "names",
    ["vx vy", "velocity_x velocity_y", "xVelocity yVelocity", "vel_north vel_east", "vn ve"],
)
def test_speed_from_components(trace, names):
    parts = dict(zip(names.split(), (SPEED * np.cos(TIME), SPEED * np.sin(TIME)), strict=True))
    others = {"angular_velocity_x": 1, "angular_velocity_y": 2}
    np.testing.assert_allclose(
        trace(csv({"time": TIME} | parts | others), unit="m/s").values, SPEED
    )


LATITUDE = 50 + DISTANCE / METRES_A_DEGREE
PLACES = {
    "distance": ({"distance (km)": DISTANCE / 1000}, {}),
    "along an axis, backwards": ({"position": -DISTANCE / 0.3048}, {"unit": "ft"}),
    "in a plane": ({"pos_x_m": 0.6 * DISTANCE, "pos_y_m": -0.8 * DISTANCE}, {}),
    "named": ({"a": 0.6 * DISTANCE, "b": 0.8 * DISTANCE}, {"position_column": "a,b", "unit": "m"}),
    "degrees and minutes": ({"lat": 5000 + (LATITUDE - 50) * 60, "lon": 830.5}, {}),
    "semicircles": ({"position_lat": (LATITUDE / 180 * 2**31).round(), "position_long": 9e7}, {}),
}


@pytest.mark.parametrize("kind", PLACES)
def test_speed_from_positions(trace, kind):
    columns, options = PLACES[kind]
    found = trace(csv({"time": TIME} | columns), **options)
    np.testing.assert_allclose(found.values[1:-1], SPEED[1:-1], atol=0.03)


def test_the_jitter_of_fast_fixes_does_not_add_up_to_a_speed(trace):
    time = np.arange(2000) / 100
    x, y = np.random.default_rng(0).normal(0, 0.02, (2, 2000))
    assert abs(trace(csv({"time": time, "x (m)": x, "y (m)": y})).values.mean()) < 0.1


def test_the_distance_to_another_car_is_no_position(trace):
    with pytest.raises(InputError, match="no column is named as the speed"):
        trace(csv({"time": TIME, "distance (m)": 20 + np.sin(TIME)}))


def test_without_a_header_a_time_in_second_place_is_not_taken_for_a_speed(trace):
    content = "\n".join(f"{100 + x} {t}" for x, t in zip(DISTANCE, TIME, strict=True))
    with pytest.raises(InputError, match="which is which"):
        trace(content, unit="m/s")
    found = trace(content, time_column=2, position_column=1, unit="m")
    np.testing.assert_allclose(found.values[1:-1], SPEED[1:-1], atol=0.03)


def test_segments_that_do_not_join_are_questioned(trace):
    content = "start speed (m/s),end speed (m/s),duration\n0,10,5\n10,20,5\n15,0,10\n"
    with pytest.raises(InputError, match="line 3 does not end"):
        trace(content)
    assert trace(content, trust=True).values.tolist() == [0, 10, 15, 0]


def test_rows_of_different_durations_are_not_read_at_a_rate(trace):
    with pytest.raises(InputError, match="differ in column 'duration'"):
        trace("speed,duration\n10,5\n20,2\n5,9\n", rate=1)


def test_a_counter_of_minutes_loses_to_one_of_seconds_that_is_not_named(trace):
    rows = "".join(f"{n // 2},{700 + n // 120},{20 + n / 99}\n" for n in range(1200))
    with pytest.raises(InputError, match=r"--time RUN --unit UNIT$"):
        trace(f"RUN,TIME_SINCE_RESET,VEHICLE_SPEED\n{rows}")


def test_a_very_coarse_counter_with_no_unit_is_asked_about(trace):
    rows = "".join(f"{700 + n // 120},{20 + n / 99}\n" for n in range(1200))
    with pytest.raises(InputError, match=r"--time-unit TIME_UNIT$"):
        trace(f"time_since_reset,speed\n{rows}")


def test_the_milliseconds_of_many_laps_do_not_pass_for_seconds(trace):
    rows = (f"{1000 * n + 5 * lap},{20 + n}\n" for lap in range(200) for n in range(9))
    with pytest.raises(InputError, match="steps of 1000 are long"):
        trace("time,speed\n" + "".join(rows))
