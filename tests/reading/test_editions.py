"""What the reader's later editions corrected, and that pins of earlier ones still repeat."""

import gzip
import tarfile
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.reading.api import load_delays
from orchestrator.reading.text import read_bytes
from orchestrator.risks.logs import unlikely_streak

from support import platoon

gzipped = partial(gzip.compress, mtime=0)  # so that each worker collects the same cases

FIRST, SECOND = b"delay (ms)\n10\n30\n20\n", b"50\n40\n"
TWO_MEMBERS = gzipped(FIRST) + gzipped(SECOND)
CUT_SHORT = gzipped(FIRST + SECOND, 0)[:-14]
HISTOGRAM = "delay_ms,count\n1,90\n2,6\n4,3\n8,1\n"
TABLE = "# packets sent: 400\ndelay (ms)\n" + "10\n30\n20\n" * 100
WINDOWS = "Reply from 192.0.2.1: bytes=32 time=8ms TTL=1\n" * 300
WINDOWS += "Packets: Sent = 400, Received = 300, Lost = 100 (25% loss),\n"


def ping(numbers):
    replies = (f"64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time=8 ms\n" for n in numbers)
    return "".join(replies) + "400 packets transmitted, 300 received\n"


LACKS_A_REPLY = ping(n for n in range(1, 401) if n % 4 and n != 9)


def test_every_member_of_a_gzip_file_is_read(delays):
    assert 1000 * delays(TWO_MEMBERS + bytes(9)).samples == pytest.approx([10, 30, 20, 50, 40])


@pytest.mark.parametrize("content", [CUT_SHORT, TWO_MEMBERS[:-4], gzipped(FIRST) + SECOND])
def test_a_gzip_file_that_is_not_whole_is_refused(delays, content):
    with pytest.raises(InputError, match="cut short or damaged"):
        delays(content)


def test_only_its_size_limits_a_gzip_file():
    Path("file").write_bytes(gzipped(bytes(2**20)) * 2)
    assert len(read_bytes(Path("file"), 2**21)) == 2**21
    with pytest.raises(InputError, match="more than 1 MB"):
        read_bytes(Path("file"), 2**20)


def test_a_pin_does_not_hide_a_member_that_is_added(delays):
    pin = delays(gzipped(FIRST)).pin
    Path("file").write_bytes(TWO_MEMBERS)
    log = load_delays("file", pinned=pin)
    assert (len(log.samples), log.notes) == (5, ())


def test_trust_keeps_the_counts_of_a_histogram(delays):
    assert delays(HISTOGRAM, trust=True).samples.mean() == pytest.approx(0.00122)
    with pytest.raises(InputError, match="name their counts"):
        delays("delay_ms,count,share\n1,6,0.6\n2,2,0.2\n3,1,0.1\n4,1,0.1\n", trust=True)
    unsure = delays("delay_ms,seen\n1,90\n2,6\n3,3\n4,1\n", trust=True)
    assert "each row is taken as one packet" in unsure.notes[0]


@pytest.mark.parametrize(
    ("content", "arrived"),
    [(TABLE, [10, 30, 20] * 100), (WINDOWS, [8] * 300), (ping(range(101, 251)), [8] * 150)],
    ids=["table", "unnumbered ping", "part of a ping"],
)
def test_losses_known_only_from_totals_make_no_burst(delays, content, arrived):
    log = delays(content, trust=True)
    assert 1000 * log.arrived == pytest.approx(arrived)
    assert log.lost == len(arrived) / 3
    assert unlikely_streak(log.samples) is None
    assert any("bursts of losses are unknown" in note for note in log.notes)
    assert log.summary["longest_burst"] is None
    assert "(25.0%), in an unknown order" in platoon("delays", "file", "--trust").stdout


def test_losses_that_numbers_place_stay_in_place(delays):
    table = "# packets sent: 40\nseq,delay (ms)\n" + "".join(f"{n},5\n" for n in range(1, 31))
    assert np.isnan(delays(table).samples[30:]).all()
    assert np.isnan(delays(ping(range(1, 301))).samples[300:]).all()
    spread = delays(LACKS_A_REPLY)
    assert (spread.lost, unlikely_streak(spread.samples)) == (100, None)
    outage = delays(ping([*range(1, 150), *range(251, 401)]))
    assert np.flatnonzero(np.isnan(outage.samples)).tolist() == list(range(149, 249))


@pytest.mark.parametrize(
    ("content", "digest", "checksum", "packets"),
    [
        (TWO_MEMBERS, "93bc6821382a82efb809e238b25d3db6", "0a3ad881", 3),
        (CUT_SHORT, "93bc6821382a82efb809e238b25d3db6", "0a3ad881", 3),
        (HISTOGRAM.encode(), "e38fe3511f2de2a8bbc8dc3c55643900", "a1399bd7", 4),
        (TABLE.encode(), "0b5c7ce2b2b7287a426f21331a5721cd", "b0109e27", 400),
        (LACKS_A_REPLY.encode(), "bdf1737756bb4a50737983506313451c", "8a8dcd58", 399),
        (WINDOWS.encode(), "518290ef471966bab155484b1d403e2e", "67041a28", 400),
    ],
    ids=["two members", "cut short", "histogram", "table", "ping", "unnumbered ping"],
)
def test_a_pin_of_the_third_edition_repeats_with_a_note(content, digest, checksum, packets):
    """The digests and checksums are those that the third edition wrote."""
    Path("file").write_bytes(content)
    pin = {"edition": 3, "digest": digest, "checksum": checksum}
    log = load_delays("file", trust=True, pinned=pin)
    assert (len(log.samples), log.pin.checksum, log.pin.edition) == (packets, checksum, 3)
    assert "is read as the release that saved it did" in log.notes[-1]


CDF = b"delay_ms,percentile\n1,10\n2,30\n5,60\n50,100\n"


def tar(*contents, names=("a.csv", "b.csv")):
    with tarfile.open(fileobj=(file := BytesIO()), mode="w") as archive:
        for name, content in zip(names, contents, strict=False):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, BytesIO(content))
    return file.getvalue()


LOG = b"seq,delay (ms)\n" + b"".join(b"%d,%d\n" % (n, 5 + n % 7) for n in range(9000))


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (tar(LOG, LOG), "of 2 files"),
        (gzipped(tar(LOG, LOG)), "of 2 files"),
        (tar(LOG) + tar(LOG), "of 2 files"),
        (tar(tar(LOG, LOG)), "that we cannot unpack"),
        (tar(LOG)[:20_000], "that we cannot unpack"),
    ],
    ids=["tar", "tar.gz", "two archives", "nested", "cut short"],
)
def test_an_archive_of_several_files_is_refused(delays, trace, content, problem):
    for read in (delays, trace):
        with pytest.raises(InputError, match=f"is a tar archive {problem}. Unpack it"):
            read(content)


def test_an_archive_of_one_file_is_read_as_that_file(delays):
    found = delays(gzipped(tar(b"attributes", LOG, names=["logs/._a.csv", "logs/a.csv"])))
    assert found.summary == delays(LOG).summary


@pytest.mark.parametrize(
    ("content", "options", "digest", "checksum", "packets"),
    [
        (CDF, {}, "58b22b1a3f3f8cfc1c4a58c3edb518a3", "476e5bfd", 4),
        (CDF, {"weight": "percentile"}, "805f144bc0019ec50be2e618558027d8", "b21023a9", 200),
        (tar(LOG, LOG), {}, "88c11238874c93da9a455871ff7aef45", "b114c071", 18_000),
    ],
    ids=["percentiles as packets", "percentiles as counts", "two logs"],
)
def test_a_pin_of_the_fourth_edition_repeats(content, options, digest, checksum, packets):
    """The digests and checksums are those that the fourth edition wrote."""
    Path("file").write_bytes(content)
    log = load_delays(
        "file", **options, pinned={"edition": 4, "digest": digest, "checksum": checksum}
    )
    assert (len(log.samples), log.pin.checksum, log.pin.edition) == (packets, checksum, 4)
    assert "is read as the release that saved it did" in log.notes[-1]
