"""Whatever the bytes, the readers give a result or a short error."""

import gzip
import os
import random
import zipfile
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import InputError

pytestmark = pytest.mark.filterwarnings("error")


def workbook(change=lambda name, content: content):
    book, plain, changed = openpyxl.Workbook(), BytesIO(), BytesIO()
    for row in [["time", "speed"], *([n, 5] for n in range(9))]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), change(name, old.read(name)), zipfile.ZIP_DEFLATED)
    return changed.getvalue()


def sparse_file():
    with Path("large.csv").open("wb") as file:
        file.truncate(2**30)
    return Path("large.csv")


def pipe():
    os.mkfifo("pipe")
    return Path("pipe")


ENTITIES = '<!DOCTYPE gpx [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><gpx>&b;</gpx>'


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (lambda: b"", "is empty"),
        (lambda: "just\nsome words\n", "no rows of numbers"),
        (lambda: random.Random(0).randbytes(50_000), "not a text file"),
        (sparse_file, "more than 512 MB"),
        (pipe, "not a regular file"),
        (lambda: "1," * 10**6, "a line of over"),
        (lambda: ("1," * 5000 + "\n") * 3, "more than 2000 columns"),
        (lambda: gzip.compress(bytes(10**8)), "holds more than"),
        (lambda: ENTITIES, "DOCTYPE"),
        (lambda: '<!DOCTYPE gpx [<!ENTITY a SYSTEM "file">]><gpx>&a;</gpx>', "DOCTYPE"),
        (lambda: "<gpx>" + "<a>" * 10**6, "nested"),
        (lambda: "<html></html>", "root <html>"),
        (
            lambda: workbook(lambda name, xml: xml + b" " * 10**8 * ("sheet1" in name)),
            "would unpack",
        ),
        (lambda: workbook(lambda name, xml: xml.replace(b'"B10"', b'"XFD1048576"')), "spans"),
        (lambda: workbook()[:-200], "not a readable xlsx"),
    ],
)
def test_a_hostile_file_is_refused(trace, content, said):
    with pytest.raises(InputError, match=said):
        trace(content())


def survive(trace, delays, content):
    with suppress(InputError):
        found = trace(content)
        assert found.time[0] == 0
        assert (np.diff(found.time) > 0).all()
        assert np.isfinite([*found.values, found.rate]).all()
    with suppress(InputError):
        assert 0 <= np.nanmax(delays(content).samples) <= 3600


CELLS = st.sampled_from(
    [
        *[
            "time",
            "speed",
            "delay (ms)",
            "seq",
            "id",
            "value",
            "unit",
            "lat",
            "lon",
            "frame",
            "tx",
            "rx",
        ],
        *[
            "",
            "0",
            "1",
            "2",
            "-1",
            "1,5",
            "2.5",
            "1e308",
            "1e-320",
            "nan",
            "3 ms",
            "km/h",
            '"',
            "#",
        ],
        *["12:00:01", "2024-01-02 03:04:05", "99/99/99 1:00", "2200:5", "Total", "²", "½"],
    ]
)


@settings(max_examples=300)
@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=7), st.sampled_from(",;\t "))
def test_tables_of_awkward_cells(trace, delays, rows, separator):
    survive(trace, delays, "\n".join(map(separator.join, rows)))


SEEDS = [
    "time,speed,delay (ms),seq\n" + "".join(f"{n / 2},{20 + n % 5},{n},{n}\n" for n in range(40)),
    "when;v (km/h)\n" + "".join(f'"01.02.2024 10:00:{n:02}";{n},5\n' for n in range(40)),
    "t lat lon\n" + "".join(f"{n // 2} 50.{n:05} 8.1\n" for n in range(40)),
    "".join(f"64 bytes from h: icmp_seq={n} ttl=1 time={n}.5 ms\n" for n in range(9)),
    "<gpx><trk>"
    + "".join(f'<trkpt lat="1.000{n}" lon="2"><time>10:00:0{n}</time></trkpt>' for n in range(9))
    + "</trk></gpx>",
]


def mutate(chance, data):
    data = bytearray(data)
    for _ in range(chance.choice([1, 2, 5, 20])):
        at, elsewhere = chance.randrange(len(data) + 1), chance.randrange(len(data) + 1)
        pieces = (
            b"",
            chance.randbytes(1),
            data[elsewhere : elsewhere + 30],
            b"9" * 12,
            b"-",
            b"\n",
            b'"',
        )
        data[at : at + chance.choice([0, 1, 1, 9])] = chance.choice(pieces)
    return bytes(data)


@pytest.mark.parametrize("seed", range(len(SEEDS) + 1))
def test_a_bounded_fuzz(trace, delays, seed):
    chance = random.Random(seed)
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 150)) // (1 if seed < len(SEEDS) else 10)):
        if seed < len(SEEDS):
            content = mutate(chance, SEEDS[seed].encode())
        else:
            content = workbook(lambda name, xml: mutate(chance, xml) if "sheet1" in name else xml)
        survive(trace, delays, content)
