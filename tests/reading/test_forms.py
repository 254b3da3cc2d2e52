"""One drive, in the many forms in which people save it."""

import gzip
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError, load_scenario

TIME = np.arange(40) * 0.5
SPEED = (20 + 3 * np.sin(TIME / 4)).round(2)
START = datetime(2024, 2, 29, 23, 59, 50)


def table(header, row, footer=""):
    rows = (
        row(n, t, v) for n, (t, v) in enumerate(zip(TIME.tolist(), SPEED.tolist(), strict=True))
    )
    return "\n".join([*filter(None, [header]), *rows, footer])


def stamped(form, cut=None):
    def row(n, t, v):
        return f'"{(START + timedelta(seconds=t)).strftime(form)[:cut]}",{v}'

    return table("when,speed", row)


def gpx(point):
    def row(n, t, v):
        return point(n, v).format(
            time=f"<time>{(START + timedelta(seconds=t)).isoformat()}Z</time>"
        )

    return table('<gpx xmlns:g="urn:g"><trk><trkseg>', row, "</trkseg></trk></gpx>")


PLAIN = table("time,speed", lambda n, t, v: f"{t},{v}")
FORMS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "German": table(
        "Zeit [s];Geschwindigkeit [km/h];°C",
        lambda n, t, v: f"{t};{v * 3.6:.4f};1".replace(".", ","),
    ).encode("cp1252"),
    "Russian": table("Время, с;Скорость, км/ч", lambda n, t, v: f"{t};{v * 3.6}").encode("cp1251"),
    "comment header": table("# made by hand\n# time   speed", lambda n, t, v: f"  {t}\t {v}"),
    "units with spaces": table("time (s) speed (m/s)", lambda n, t, v: f"{t} {v}"),
    "names in one cell": table(
        'X\tA title\n"Time, secs Speed, mph"\t', lambda n, t, v: f"{t}\t{v / 0.44704}"
    ),
    "metadata": table(
        "Rate,2\nLaps,3\nCar,7\n\ntime,speed", lambda n, t, v: f"{t},{v}", "Average,21"
    ),
    "numbers among the names": table("0,time,speed,gear", lambda n, t, v: f"{n},{t},{v},4"),
    "settings that add up, above it": table(
        "kp=2, ki=2, kd=0\ntime,speed", lambda n, t, v: f"{t},{v}"
    ),
    "a header in angle brackets": table("<time>,<speed>", lambda n, t, v: f"{t},{v}"),
    "statistics beside it": table("t (s),v (m/s),v_max (m/s)", lambda n, t, v: f"{t},{v},23"),
    "three header rows": table(
        "Time,Speed\nms,kph\nclock,gps", lambda n, t, v: f"{t * 1000},{v * 3.6}"
    ),
    "unit suffixes": table("t_us,v_kmh,engine_speed", lambda n, t, v: f"{t * 1e6},{v * 3.6},900"),
    "camel case": table("cycSecs,cycMps,cycGrade", lambda n, t, v: f"{t},{v},0"),
    "units in cells": table("time,velocity", lambda n, t, v: f"{t} s,{v * 3.6:.3f} km/h"),
    "unit column": table("time,velocity,unit", lambda n, t, v: f"{t},{v * 3.6},km/h"),
    "thousands": table("time (ms);speed", lambda n, t, v: f"{t * 1000:,.0f};{v}"),
    "text with digits": table("car\ttime\tspeed", lambda n, t, v: f"Car 1\t{t}\t{v}"),
    "a line break in a cell": table("time,note,speed", lambda n, t, v: f'{t},"a,\nb",{v}'),
    "long form": table(
        "time;signal;value;unit",
        lambda n, t, v: f"{t};Engine speed;900;rpm\n{t};Speed;{v * 3.6};km/h",
    ),
    "epoch": table("timestamp,speed", lambda n, t, v: f"{1.7e9 + t},{v}"),
    "epoch ms": table("timestamp,speed", lambda n, t, v: f"{int(1.7e12 + t * 1e3)},{v}"),
    "epoch ns": table("%time,speed", lambda n, t, v: f"{int(1.7e18 + t * 1e9)},{v}"),
    "GPS week": table(
        "gps,speed", lambda n, t, v: f"{2200 + (t >= 5)}:{(604795 + t) % 604800},{v}"
    ),
    "time of week": table("week,tow,speed", lambda n, t, v: f"1,{(604795 + t) % 604800},{v}"),
    "spreadsheet dates": table("date,speed", lambda n, t, v: f"{45000.5 + t / 86400:.12f},{v}"),
    "newest first": "time,speed\n" + "\n".join(reversed(PLAIN.split()[1:])),
    "date and clock apart": table(
        "date,time,speed", lambda n, t, v: f"{START + timedelta(seconds=t):%x,%X.%f},{v}"
    ),
    "date between spaces": table(
        "time speed", lambda n, t, v: f"{START + timedelta(seconds=t):%F %X.%f} {v}"
    ),
    "change of zone": table(
        "time,speed", lambda n, t, v: f"2024-03-31T0{1 + (n > 9)}:10:{t:04.1f}+0{n > 9:d}:00,{v}"
    ),
    "unit above the header": table(
        "Speed unit,mph\ntime,speed", lambda n, t, v: f"{t},{v / 0.44704}"
    ),
    "Chinese": table("时间(s),车速(km/h)", lambda n, t, v: f"{t},{v * 3.6}").encode("gbk"),
    "aligned": table("Time [s]   Vehicle speed [m/s]", lambda n, t, v: f"{t:8} {v:14}"),
    "R": table('"time" "speed"', lambda n, t, v: f'"{n + 1}" {t} {v}'),
    "negative": table("time,speed", lambda n, t, v: f"{t},{-v}"),
    "wrapping counter": table(
        "time (ms),speed", lambda n, t, v: f"{(60000 + 500 * n) % 65536},{v}"
    ),
    "timedelta": table("time,speed", lambda n, t, v: f"0 days 00:00:{t:09.6f},{v}"),
    "all digits": stamped("%Y%m%d%H%M%S%f", 17),
    "GPX": gpx(
        lambda n, v: f'<trkpt lat="1" lon="1">{{time}}<ext><g:speed>{v}</g:speed></ext></trkpt>'
    ),
    "SUMO": table(
        "<fcd-export>",
        lambda n, t, v: f'<timestep time="{t}"><vehicle id="a" speed="{v}"/></timestep>',
        "</fcd-export>",
    ),
    **{
        form: stamped(form)
        for form in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%y %I:%M:%S.%f %p",
            "%d.%m.%Y %H:%M:%S,%f",
            "%d-%b-%Y %H:%M:%S.%f",
            "%a %b %d %H:%M:%S.%f GMT+01:00 %Y",
            "%Y%m%dT%H%M%S.%f",
            "%H:%M:%S:%f",
            "%M:%S.%f",
        )
    },
    "hhmmss": stamped("%H%M%S.%f")
    .replace("when", "utc")
    .replace("2359", "1258")
    .replace('"0000', '"1259'),
}


def assert_is_the_drive(found):
    np.testing.assert_allclose(found.time, TIME, atol=2e-6)
    np.testing.assert_allclose(found.values, SPEED, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_that_needs_no_option(trace, form):
    assert_is_the_drive(trace(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "asked", "keys"),
    [
        (table("", lambda n, t, v: f"{t} {v}"), "--unit", {"unit": "m/s"}),
        (table("speed", lambda n, t, v: f"{v}".replace(".", ",")), "--rate", {"rate": 2}),
        (table("frame,speed", lambda n, t, v: f"{5 * n + 7},{v}"), "--rate", {"rate": 10}),
        (
            table("time,speed", lambda n, t, v: f"{500 * n},{v}"),
            "--time-unit ms",
            {"time_unit": "ms"},
        ),
        (table("time,speed", lambda n, t, v: f"{t},{v * 3.6}"), "--unit km/h", {"unit": "km/h"}),
        (
            table("time,station,speed", lambda n, t, v: f"{t},1.1,{v}\n{t + 0.2},1.10,9"),
            "--where station=1.1",
            {"where": {"station": "1.1"}},
        ),
        (
            table("time,target speed (m/s),actual (m/s)", lambda n, t, v: f"{t},9,{v}"),
            "--speed",
            {"speed_column": "actual"},
        ),
        (table("Dauer,speed", lambda n, t, v: f"{t},{v}"), "--time COLUMN$", {"time_column": 1}),
        (table("time,velocity", lambda n, t, v: f"{t},{v}"), "--unit", {"unit": "m/s"}),
        (table("time,speed (OBD)", lambda n, t, v: f"{t},{v}"), "--unit", {"unit": "m/s"}),
        (
            table("time,speed1,speed2", lambda n, t, v: f"{t},9,{v}"),
            "speed1, speed2",
            {"speed_column": 3},
        ),
        (
            table("lap time,run time,speed", lambda n, t, v: f"{t * 2},{t},{v}"),
            "--time",
            {"time_column": "Run Time"},
        ),
        (
            table("time,car,speed", lambda n, t, v: f"{t},1,9\n{t},2,{v}"),
            "--where car=1",
            {"where": {"CAR": 2.0}},
        ),
        (
            table("time,who,speed", lambda n, t, v: f"{t},a,9\n{t},b,{v}"),
            "--where who=a",
            {"where": {"who": "b"}},
        ),
        (
            table("time (ms);speed (mm/s)", lambda n, t, v: f"{500 * n};{v * 1000:,.0f}"),
            "--decimal",
            {"decimal": "."},
        ),
    ],
)
def test_what_cannot_be_known_is_asked_for_and_the_answer_works(trace, content, asked, keys):
    with pytest.raises(InputError, match=asked):
        trace(content)
    assert_is_the_drive(trace(content, **keys))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (PLAIN.replace(".", ","), "decimal marks"),
        (
            PLAIN + PLAIN.removeprefix("time,speed\n").replace(",2", ",1"),
            "time goes back on line 42",
        ),
        (table("time,speed", lambda n, t, v: f"{t},9\n{t},{v}"), "mix several recordings"),
        (table("time,acceleration", lambda n, t, v: f"{t},49"), "5 g for a second"),
        (table("time,speed (m/s)", lambda n, t, v: f"{t},120"), "Is it in km/h or mph"),
        (table("time,speed", lambda n, t, v: f"{t},{v if n % 3 else 'x'}"), "cannot read many"),
        (table("row,time,speed", lambda n, t, v: f"{n},{t},"), "'speed' has few numbers"),
        (table("time,speed", lambda n, t, v: f"3,{v}"), "do not advance"),
    ],
)
def test_what_would_be_misread_is_refused(trace, content, said):
    with pytest.raises(InputError, match=said):
        trace(content)


def test_speed_comes_from_positions_where_there_is_none(trace):
    degrees = 10 / 111_195.08 / np.cos(np.radians(60))
    found = trace(gpx(lambda n, v: f'<trkpt lat="60" lon="{n * degrees:.9f}">{{time}}</trkpt>'))
    np.testing.assert_allclose(found.values, 20, rtol=1e-4)


def test_a_start_and_an_end(trace):
    found = trace(PLAIN, start=2, end=5)
    assert (found.time[-1], found.values.tolist()) == (3, SPEED[4:11].tolist())


@given(
    separator=st.sampled_from([",", ";", "\t", " ", "|", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str.upper, str.lower, str.title]),
    title=st.sampled_from(["", "Café run\n", "Export 3\nDate: 2024-01-02 10:00\n\n"]),
    order=st.permutations(range(3)),
    comma=st.booleans(),
    quoted=st.booleans(),
)
def test_any_mix_of_ordinary_choices(
    trace, separator, encoding, ending, case, title, order, comma, quoted
):
    def line(*cells):
        cells = [str(cells[k]) for k in order]
        if comma and (quoted or "," not in separator):
            cells = [cell.replace(".", ",") for cell in cells]
        return separator.join(f'"{cell}"' if quoted else cell for cell in cells)

    text = title + table(case(line("time", "speed", "gear")), lambda n, t, v: line(t, v, 4))
    assert_is_the_drive(trace(text.replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_in_another_encoding(encoding):
    Path("s.toml").write_bytes("# café\r[platoon]\r\nheadway = 0.7".encode(encoding))
    assert load_scenario("s.toml").platoon.headway == 0.7


@pytest.mark.parametrize("separator", [",", ";", " ", "  "])
@pytest.mark.parametrize("blemish", [None, "", "0.5", "x y z"])
def test_a_large_file_reads_as_a_small_one_does(trace, separator, blemish):
    time = np.arange(60_000) / 50
    speed = (20 + np.sin(time)).round(4)
    lines = [f"{t} {v} 7" for t, v in zip(time.tolist(), speed.tolist(), strict=True)]
    lines[9000:9000] = [] if blemish is None else [blemish]
    text = "\n".join(["time speed gear", *lines]).replace(" ", separator)
    found = trace(text.replace(".", ",") if separator == ";" else text)
    np.testing.assert_array_equal(found.recorded, [time, speed])


@pytest.mark.parametrize(("logged", "asked"), [(10, None), (0, None), (36, "--unit km/h")])
def test_a_speed_is_held_against_the_track(trace, logged, asked):
    content = table(
        "time,speed,lat (rad),lon (rad)", lambda n, t, v: f"{t},{logged},{1 + t * 10 / 6371008.8},1"
    )
    if asked:
        with pytest.raises(InputError, match=asked):
            trace(content)
    else:
        np.testing.assert_allclose(trace(content).values, 10, rtol=1e-6)


def test_dot_net_ticks_to_the_13_microseconds_that_a_float_holds_of_them(trace):
    found = trace(table("time,speed", lambda n, t, v: f"{638 * 10**15 + n * 5 * 10**6},{v}"))
    np.testing.assert_allclose(found.time, TIME, atol=13e-6)


def test_a_rare_signal_named_like_a_total_is_no_footer(trace):
    def row(n, t, v):
        return f"{t},Average speed,5\n" * (n in (3, 37)) + f"{t},Speed,{v}"

    assert_is_the_drive(trace(table("time,signal,value", row)))
