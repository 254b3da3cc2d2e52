"""All that is missing is asked for at once, as a command that works."""

import pickle
import shlex
from pathlib import Path

import pytest

from orchestrator import InputError
from orchestrator.reading.api import load_delays, load_trace

from support import platoon, platoon_json

TWO_CARS = "car,time,speed a (km/h),speed b (km/h)\n" + "".join(
    f"{car},{100 * n},{36 + n / 10},9\n" for car in ("my car", "yours") for n in range(40)
)


def command_in(message):
    program, *arguments = shlex.split(message.strip().splitlines()[-1])
    assert program == "platoon"
    return arguments


def test_three_questions_come_as_one_command_that_keeps_the_options_given():
    Path("a b.csv").write_text(TWO_CARS)
    with pytest.raises(InputError) as asked:
        load_trace("a b.csv", end=2.0)
    assert asked.value.missing == {
        "speed_column": "speed a (km/h)",
        "where": {"car": "my car"},
        "time_unit": "ms",
    }
    found = platoon_json(*command_in(str(asked.value)))
    assert (found["duration"], found["first_speed"]) == (2, pytest.approx(10))
    assert str(pickle.loads(pickle.dumps(asked.value))) == str(asked.value)


def test_a_run_is_offered_its_own_command():
    Path("d.csv").write_text(TWO_CARS)
    typed = "run", "--trace", "d.csv", "--engine", "inline", "--set", "platoon.followers=2"
    offered = command_in(platoon(*typed, status=2).stderr)
    assert tuple(offered[: len(typed)]) == typed
    assert platoon_json(*offered)["duration"] == pytest.approx(3.9)


def test_what_only_the_user_knows_is_left_blank(trace):
    with pytest.raises(InputError, match=r"Fill in HZ, UNIT(.|\n)*--rate HZ --unit UNIT$"):
        trace("velocity\n10\n11\n12\n")


def test_a_choice_that_leads_nowhere_is_not_the_one_offered(trace):
    rows = "".join(f"{n},2,10\n" for n in range(9))
    with pytest.raises(InputError, match=r"--where car=2$"):
        trace(f"time,car,speed\n0,1,10\n{rows}")


def test_no_command_is_offered_if_none_works(trace):
    with pytest.raises(InputError, match=r"But then: .*do not advance") as refused:
        trace("time,speed1,speed2\n3,10,11\n3,10,11\n3,10,11\n")
    assert "platoon trace" not in str(refused.value)


@pytest.mark.parametrize(
    ("load", "options", "said"),
    [
        (load_trace, {"units": "km/h"}, "units: unknown option. Did you mean unit?"),
        (load_trace, {"rate": -1}, "rate: input should be greater than 0"),
        (load_delays, {"speed_column": 1}, "unknown option"),
    ],
)
def test_a_bad_option_from_python(load, options, said):
    with pytest.raises(InputError, match=said):
        load("file", **options)


def drive_with(**columns):
    rows = (",".join(map(str, [n, *(c(n) for c in columns.values())])) for n in range(40))
    return "\n".join([",".join(["time", *columns]), *rows])


def cruise(n):
    return 20 + n / 10


def test_the_plainest_name_is_offered_first(trace):
    names = "Front left speed (m/s)", "Speed demand (m/s)", "Vehicle speed (m/s)"
    with pytest.raises(InputError) as asked:
        trace(drive_with(**dict.fromkeys(names, cruise)))
    assert asked.value.missing == {"speed_column": "Vehicle speed (m/s)"}


@pytest.mark.parametrize(
    ("name", "values"), [("HighSpeedGear", lambda n: n % 2), ("rotational_velocity", cruise)]
)
def test_what_cannot_be_the_speed_is_not_offered(trace, name, values):
    found = trace(drive_with(**{name: values, "WheelSpeed (m/s)": cruise}))
    assert found.values[-1] == pytest.approx(23.9)


def test_numbered_columns_may_be_components(trace):
    with pytest.raises(InputError, match=r"--speed vel\.1,vel\.2(.|\n)*taking --speed vel\.1"):
        trace(drive_with(**{"vel.1": cruise, "vel.2": cruise}))


def test_the_users_unit_is_never_replaced_by_a_guess():
    Path("slow.csv").write_text("delay\n40\n41\n43\n")
    offered = command_in(platoon("delays", "slow.csv", "--unit", "s", status=2).stderr)
    assert offered == ["delays", "slow.csv", "--unit", "UNIT"]


def test_a_doubt_that_no_rate_can_settle_comes_with_the_rate(trace):
    with pytest.raises(InputError, match=r"--rate HZ --unit UNIT$"):
        trace("speed\n110\n111\n112\n")


def test_a_speed_that_is_called_a_status_is_offered(trace):
    with pytest.raises(InputError, match=r"--speed speed_status --unit UNIT$"):
        trace(drive_with(speed_status=cruise, steering=cruise))


def test_a_fault_in_one_place_is_cut_out_and_not_blamed_on_the_unit(trace):
    drive = "t,v (km/h)\n" + "".join(f"{n},{15 + n % 2 + 100 * (n > 50)}\n" for n in range(200))
    with pytest.raises(InputError) as asked:
        trace(drive, start=10)
    assert asked.value.missing == {"start": 51}
    assert trace(drive, start=51).values.min() == pytest.approx(115 / 3.6)


def test_a_bare_speed_beside_an_engines_readings_is_not_taken_as_si(trace):
    with pytest.raises(InputError, match=r"--unit UNIT$"):
        trace(drive_with(rpm=cruise, speed=cruise))


@pytest.mark.parametrize(
    ("header", "asked"),
    [("Frame_ID,frame out,speed", "--time"), ("time,v_leader,v_follower", "--speed v_leader")],
)
def test_like_columns_are_asked_about(trace, header, asked):
    with pytest.raises(InputError, match=f"several columns may be(.|\n)*{asked}"):
        trace(header + "".join(f"\n{n},{n + 5},{9 + n / 9}" for n in range(20)))
