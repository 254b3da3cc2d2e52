"""Our own parsers give back any drive that is written in their formats."""

import json
from functools import reduce
from operator import xor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import InputError

KNOT = 1852 / 3600


def hhmmss(seconds):
    return f"{seconds // 3600 % 24:02.0f}{seconds // 60 % 60:02.0f}{seconds % 60:05.2f}"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\n"


def rmc(t, v, status="A", date=None):
    date = date or f"0{1 + int(t // 86_400)}0324"
    return sentence(f"GNRMC,{hhmmss(t)},{status},5000.0,N,00800.0,E,{v / KNOT:.5f},0.0,{date},,,A")


def gga_and_vtg(t, v):
    fix = sentence(f"GPGGA,{hhmmss(t)},5000.0,N,00800.0,E,1,08,1.1,50.0,M,20.0,M,,")
    return "logged: " + fix + sentence(f"GPVTG,0.0,T,,M,,N,{v * 3.6:.5f},K,A")


def records(rows):
    return [{"time": t, "speed": v} for t, v in rows]


def frame(rows):
    return pd.DataFrame(records(rows))


def lines(rows, row):
    return "".join(row(t, v) for t, v in rows)


def along(rows, mark):
    return [mark.join(map(str, column)) for column in zip(*rows, strict=True)]


WRITERS = {
    "NMEA": lambda rows: lines(rows, rmc),
    "NMEA without RMC": lambda rows: lines(rows, gga_and_vtg),
    "VBOX": lambda rows: (
        "[header]\nsatellites\ntime\nvelocity knots\nwheel speed\n\n[column names]\n"
        "sats time velocity wheel speed\n\n[data]\n"
        + lines(rows, lambda t, v: f"009 {hhmmss(t)} {v / KNOT:.5f} 1\n")
    ),
    "TCX": lambda rows: (
        "<TrainingCenterDatabase><Lap><MaximumSpeed>99</MaximumSpeed>"
        + lines(
            rows,
            lambda t, v: (
                f"<Trackpoint><Time>{pd.Timestamp(t, unit='s').isoformat()}Z</Time>"
                f"<Extensions><x:TPX><x:Speed>{v}</x:Speed></x:TPX></Extensions></Trackpoint>"
            ),
        )
        + "</Lap></TrainingCenterDatabase>"
    ),
    "SUMO's CSV": lambda rows: (
        "timestep_time;vehicle_id;vehicle_speed;vehicle_pos\n" + lines(rows, "{};a;{};0\n".format)
    ),
    "OMNeT++": lambda rows: (
        'version 3\nrun r\nvector 0 N.car[0] "queue length" ETV\n'
        "vector 1 N.car[0] speed:vector ETV\nattr unit mps\n"
        + lines(rows, "0\t7\t{0}\t3\n1\t7\t{0}\t{1}\n".format)
    ),
    "OMNeT++ as CSV": lambda rows: (
        "run,type,module,name,attrname,attrvalue,vectime,vecvalue\n"
        'r,vector,N.car[0],speed,,,"{}","{}"\n'.format(*along(rows, " "))
    ),
    "sideways": lambda rows: "time,{}\nspeed,{}\n".format(*along(rows, ",")),
    "JSON Lines": lambda rows: "".join(f"{json.dumps(r)}\n" for r in records(rows)) + '{"time": 1',
    "JSON, nested": lambda rows: json.dumps(
        {"laps": [1, 2], "log": [{"time": t, "gps": {"speed_kmh": v * 3.6}} for t, v in rows]}
    ),
    "JSON, arrays": lambda rows: json.dumps({"cars": [frame(rows).to_dict("list")]}),
    "JSON, frames of vehicles": lambda rows: json.dumps(
        [{"time": t, "vehicles": [{"id": "a", "speed": v}]} for t, v in rows]
    ),
    "JSON, rows under a header": lambda rows: json.dumps([["time", "speed"], *rows]),
    **{
        f"JSON, pandas' {orient}": lambda rows, orient=orient: frame(rows).to_json(orient=orient)
        for orient in ("columns", "index", "records", "split", "table")
    },
}


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=8)
@given(
    start=st.sampled_from([0, 3598, 86_397]),
    step=st.sampled_from([0.25, 1]),
    changes=st.lists(st.sampled_from([-0.5, -0.25, 0.25, 0.5]), min_size=6, max_size=30),
)
def test_any_drive_comes_back(trace, form, start, step, changes):
    time, speed = step * np.arange(len(changes)), 20 + np.cumsum(changes)
    found = trace(WRITERS[form](list(zip((start + time).tolist(), speed.tolist(), strict=True))))
    np.testing.assert_allclose(found.recorded, [time, speed], atol=1e-4)


def test_nmea_drops_what_has_no_fix_or_fails_its_checksum(trace):
    damaged = rmc(3, 10).replace("19.4", "99.4")
    found = trace(rmc(0, 0, "V") + rmc(1, 10) + rmc(2, 10) + damaged + rmc(4, 10) + rmc(5, 10)[:44])
    np.testing.assert_allclose(found.recorded, [[0, 1, 3], [10] * 3], atol=1e-4)
    assert "2 damaged sentences" in found.notes[0]


def test_nmea_of_two_days_is_two_drives(trace):
    days = [rmc(t + 20 * n, 10, date=f"0{n}0324") for n in (1, 2) for t in range(20)]
    with pytest.raises(InputError, match="two drives"):
        trace("".join(days))


def test_omnet_pools_the_delays_of_all_modules_unless_one_is_chosen(delays):
    declared = (f"vector {n} N.car[{n}] endToEndDelay:vector TV\nattr unit s\n" for n in range(2))
    content = "version 2\nrun r\n" + "".join(declared) + "0 1 0.01\n1 1 0.03\n0 2 0.02\n"
    assert delays(content).samples.tolist() == [0.01, 0.02, 0.03]
    chosen = delays(content, column="endToEndDelay", where={"module": "N.car[1]"})
    assert chosen.samples.tolist() == [0.03]


def test_a_column_of_times_under_a_delays_name_is_questioned(delays):
    content = "N.car delay (s),\n" + "".join(f"{n / 10},0.01{n % 3}\n" for n in range(1, 9))
    with pytest.raises(InputError, match="--column 2"):
        delays(content)


def test_json_counts_the_losses_in_its_own_totals(delays):
    log = delays(
        '{"packets_transmitted": 4, "replies": [{"rtt_ms": 5}, {"rtt_ms": null}, {"rtt_ms": 6}]}'
    )
    assert (len(log.arrived), log.lost) == (2, 2)


def test_nmea_fields_by_their_numbers(trace):
    found = trace("".join(rmc(t, 10) for t in range(9)), time_column=2, speed_column=8, unit="kn")
    np.testing.assert_allclose(found.recorded, [range(9), [10] * 9], atol=1e-4)


def test_json_with_a_unit_beside_each_value(trace):
    record = '{{"t": {0}, "air": {{"value": 9, "unit": "K"}}, "car": {{"speed": {1}}}}}\n'
    speeds = (f'{{"value": {36 + n}, "unit": "km/h"}}' for n in range(9))
    assert trace("".join(map(record.format, range(9), speeds))).values[0] == pytest.approx(10)


def test_the_header_is_on_the_line_of_the_names(trace):
    found = trace("A drive\ntime,speed\ns,km/h\n0,36\n1,37\n2,38\n")
    assert found.understood["format"].endswith("on line 2")


def test_json_series_that_each_carry_their_name(trace):
    series = {"time (s)": list(range(9)), "speed (km/h)": list(range(36, 45))}
    records = [{"name": name, "max": 44, "values": values} for name, values in series.items()]
    assert trace(json.dumps({"trip": records})).values[0] == pytest.approx(10)


@pytest.mark.parametrize("separator", [", ", ",  ", " , ", ",\t"])
def test_a_comma_before_a_space_parts_cells(trace, separator):
    rows = [[f"{x:.3f}" for x in (-183.8 + n, 80.2, 0.3 * n, n / 2)] for n in range(40)]
    found = trace("\n".join(map(separator.join, rows)), speed_column=3, time_column=4, unit="m/s")
    np.testing.assert_allclose(found.values, 0.3 * np.arange(40))


def test_a_json_record_is_not_called_a_line(trace):
    records = [{"t": n, "speed": None if n == 2 else 9} for n in range(9)]
    assert "on record 3." in " ".join(trace(json.dumps(records, indent=1)).notes)


def test_a_header_whose_first_columns_are_named_by_codes(trace):
    names = ["time", *(f"01{n}0" for n in range(7)), *(f"sensor {n}" for n in range(40)), "v (m/s)"]
    rows = (",".join([str(n), *["1.5"] * 47, str(9 + n)]) for n in range(9))
    assert trace("\n".join([",".join(names), *rows])).values[0] == 9


def test_a_table_with_nmea_in_one_cell_has_its_own_columns(trace):
    rows = (f'{n},{9 + n},"$GPGGA,22122{n}.00,4220.2,N,07105.3,W,2,11"\n' for n in range(9))
    assert trace("t,speed,raw\n" + "".join(rows), time_column="t").values[-1] == 17


def test_one_odd_column_among_many_does_not_hide_the_header(trace):
    rows = (f"{n},1,2,3,4,5,{9 + n / 99},{n if n > 400 else 'none yet'}\n" for n in range(3000))
    assert trace("t,b,c,d,e,f,speed,fix\n" + "".join(rows)).values[0] == 9


@pytest.mark.parametrize("date", ["", "2009-1-5T", "5.1.2009 "])
@pytest.mark.parametrize(("mark", "step"), [("", 1000), (".", 40), (":", 40)])
def test_a_clock_without_leading_zeros(trace, date, mark, step):
    def stamp(ms):
        fraction = f"{mark}{ms % 1000}" if mark else ""
        return f"{date}9:{8 + ms // 60_000}:{ms // 1000 % 60}{fraction}"

    rows = (f"{stamp(ms)},{9 + ms / 1e5}\n" for ms in range(0, 150_000, step))
    found = trace("time,speed\n" + "".join(rows))
    np.testing.assert_allclose(found.time, np.arange(0, 150_000, step) / 1000, atol=1e-6)


def test_fractions_without_trailing_zeros_are_what_they_say(trace):
    times = np.arange(200) / 8
    rows = (f"09:08:{t:06.3f}".rstrip("0").rstrip(".") if t else "09:08:00" for t in times)
    np.testing.assert_allclose(trace("time,speed\n" + ",9\n".join(rows) + ",9").time, times)


def test_no_list_in_a_json_record_is_left_out(trace):
    lap = [{"t": n, "speed": 9 + n / 10} for n in range(60)]
    laps = json.dumps([{"first": lap, "second": lap[:55]}, {"first": lap[:52], "second": lap}])
    assert len(trace(laps, sheet="1.second").time) == 55
