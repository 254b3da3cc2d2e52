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
        (lambda: gzip.compress(b"time,speed\n0,1\n1,2\n")[:-9], "cut short"),
        (lambda: ENTITIES, "DOCTYPE"),
        (lambda: '<!DOCTYPE gpx [<!ENTITY a SYSTEM "file">]><gpx>&a;</gpx>', "DOCTYPE"),
        (lambda: "<gpx>" + "<a>" * 10**6, "nested"),
        (lambda: "<html></html>", "root <html>"),
        (
            lambda: workbook(lambda name, xml: xml + b" " * 10**8 * ("sheet1" in name)),
            "would unpack",
        ),
        (
            lambda: workbook(lambda name, xml: xml.replace(b'"B10"', b'"XFD1048576"')),
            "spans|Cell limit",  # newer releases of the library see it first
        ),
        (lambda: "[" * 10**5, "nested too deep"),
        (lambda: b"PAR1" + bytes(99) + b"PAR1", "not a readable Parquet"),
        (lambda: workbook()[:-200], "not a readable xlsx"),
    ],
)
def test_a_hostile_file_is_refused(trace, content, said):
    with pytest.raises(InputError, match=said):
        trace(content())


def survive(trace, delays, content, **options):
    with suppress(InputError):
        found = trace(content, **options)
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


@settings(max_examples=200)
@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=7), st.sampled_from(",;\t "))
def test_tables_of_awkward_cells(trace, delays, rows, separator):
    survive(trace, delays, "\n".join(map(separator.join, rows)))


FILES, BINARY = Path(__file__).with_name("files"), (".mat", ".parquet", ".xlsx")
SEEDS = [
    "time,speed,delay (ms),seq\n" + "".join(f"{n / 2},{20 + n % 5},{n},{n}\n" for n in range(40)),
    "when;v (km/h)\n" + "".join(f'"01.02.2024 10:00:{n:02}";{n},5\n' for n in range(40)),
    "t lat lon\n" + "".join(f"{n // 2} 50.{n:05} 8.1\n" for n in range(40)),
    "".join(f"64 bytes from h: icmp_seq={n} ttl=1 time={n}.5 ms\n" for n in range(9)),
    "<gpx><trk>"
    + "".join(f'<trkpt lat="1.000{n}" lon="2"><time>10:00:0{n}</time></trkpt>' for n in range(9))
    + "</trk></gpx>",
    *(path.read_text()[:1500] for path in sorted(FILES.iterdir()) if path.suffix not in BINARY),
    "version 3\nrun r\nvector 0 m speed ETV\nvector 1 m delay ETV\nattr unit s\n"
    + "".join(f"{n % 2} {n} {n}.5 0.{n}\n" for n in range(20)),
    '{"a": [{"time": 1, "b": [{"speed": 2}]}, {"time": 2, "b": [{"speed": 3}]}], "rtt_s": [1, 2]}',
    "time,0,1,2,3,4,5\nspeed,9,8,9,8,9,8\n",
    "".join(f"({n}.5) can0 100#00{n:02}\n" for n in range(9)),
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


ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 20))


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_a_bounded_fuzz(trace, delays, seed, parsed_in_process):
    chance, options = random.Random(seed), {}
    if "can0" in SEEDS[seed] and pytest.importorskip("cantools"):
        Path("d").write_text(
            'VERSION ""\nBO_ 256 M: 2 E\n SG_ Speed : 8|8@1+ (1,0) [0|0] "m/s" X\n'
        )
        options = {"dbc": "d"}
    for _ in range(ROUNDS):
        survive(trace, delays, mutate(chance, SEEDS[seed].encode()), **options)


@pytest.mark.parametrize("suffix", BINARY)
def test_a_bounded_fuzz_of_the_libraries(trace, suffix):
    chance = random.Random(0)
    for _ in range(ROUNDS // 10):
        content = mutate(chance, next(FILES.glob(f"*{suffix}")).read_bytes())
        if suffix == ".xlsx":
            content = workbook(lambda name, xml: mutate(chance, xml) if "sheet1" in name else xml)
        with suppress(InputError):
            assert np.isfinite(trace(content).values).all()
