"""Two ends of a link, as logs and as captures, and ns-3's FlowMonitor. The truth is made first."""

import shutil
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, load_delays, load_scenario
from orchestrator.planning.inputs import read_inputs
from orchestrator.scenario.files import bundle, unpack

from support import platoon_json, shared

START, COUNT = 1_700_000_000, 400
SENT = np.arange(COUNT) / 10
TRUE = np.random.default_rng(1).uniform(0.002, 0.009, COUNT).round(6)
TRUE[[6, 7, 8, 130, 255, 256, 300]] = np.nan


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def logs(numbers=range(COUNT), delays=TRUE, heard=slice(None), listed=slice(None), twice=0):
    packets = list(zip(numbers, SENT + START, delays, strict=True))
    write("tx.csv", "seq,tx_time", [(n, f"{t:.6f}") for n, t, _ in packets[listed]])
    arrivals = [(t + d, n) for n, t, d in packets[heard] if not np.isnan(d)]
    arrivals += [(t + 0.02, n) for t, n in arrivals[:twice]]
    write("rx.csv", "timestamp,seq", [(f"{t:.6f}", n) for t, n in sorted(arrivals)])


def joined(kind="csv", **options):
    return load_delays(f"rx.{kind}", sent=f"tx.{kind}", **options)


def assert_true(log, truth=TRUE):
    np.testing.assert_allclose(log.samples, truth, atol=1.1e-6)


@pytest.mark.parametrize(
    "numbers",
    [range(COUNT), (np.arange(COUNT) + 100) % 128, np.arange(COUNT) % 150, np.arange(COUNT) * 3],
    ids=["plain", "wrapping", "restarting", "in threes"],
)
def test_numbers_of_any_kind_with_duplicates_and_reordering(numbers):
    delays = np.where(np.arange(COUNT) % 50 == 20, 0.35, TRUE)
    logs(numbers, delays, twice=30)
    log = joined()
    assert_true(log, delays)
    assert "Dropped 30 duplicates; a packet's first arrival counts." in log.notes


def test_ends_that_do_not_log_for_as_long():
    wrapping = np.arange(COUNT) % 128
    logs(wrapping, heard=slice(140, 350))
    assert_true(log := joined(), TRUE[140:350])
    assert sum("may not have been listening" in note for note in log.notes) == 2
    logs(wrapping, listed=slice(100, 140))
    assert_true(joined(), TRUE[100:140])
    logs(heard=slice(1, -2))
    assert joined().lost == 7 + 3


def test_other_units_stamps_and_widths_at_each_end():
    stamps = np.datetime64(START, "s") + (SENT * 1e6).round().astype("timedelta64[us]")
    write("tx.csv", "time,msgCount", zip(stamps, range(COUNT), strict=True))
    rows = [
        (n % 128, -70 - n % 7, round(1e6 * (START + SENT[n] + TRUE[n])), round(1e6 * SENT[n]))
        for n in np.flatnonzero(TRUE > 0)
    ]
    write("rx.csv", "msgCount,rx_power,recv_us,tx_time", rows)
    assert_true(joined())


@pytest.mark.parametrize("label", ["sender", "who"])
def test_several_senders(label):
    logs()
    rows = [("a", n, SENT[n] + TRUE[n] + START) for n in np.flatnonzero(TRUE > 0)]
    rows += [("b", n, SENT[n] + 0.05 + START) for n in range(COUNT)]
    write("rx.csv", f"{label},seq,time", sorted(rows, key=lambda row: row[2]))
    with pytest.raises(InputError, match=f"--where {label}=VALUE"):
        joined()
    assert_true(joined(where={label: "a"}))
    if label == "sender":
        write("tx.csv", "station_id,seq,time", [("a", n, SENT[n] + START) for n in range(COUNT)])
        assert_true(joined())


@pytest.mark.parametrize("period", [COUNT, 128])
@pytest.mark.parametrize(
    ("error", "said"),
    [(-0.02, "clocks are offset"), (0.25, "look offset"), (37, "offset"), (SENT * 5e-4, "drift")],
)
def test_clocks_that_disagree_are_questioned(period, error, said):
    logs(np.arange(COUNT) % period, TRUE + error)
    with pytest.raises(InputError, match=said):
        joined()


def test_a_slight_drift_is_noted_and_sound_clocks_are_not():
    logs(delays=TRUE / 10 + 0.004 + SENT * 2e-5)
    assert "(20" in joined().notes[-1] or "(19" in joined().notes[-1]
    logs()
    assert joined().notes == ()


def udp(payload, number=0, ttl=64, source=1, destination=2):
    header = struct.pack(">BBHHHBBH", 0x45, 0, 28 + len(payload), number, 0, ttl, 17, ttl)
    ends = bytes([10, 0, 0, source, 10, 0, 0, destination])
    return b"\x08\x00" + header + ends + struct.pack(">4H", 9, 2001, 8 + len(payload), 0) + payload


def ethernet(body):
    return (b"\xff" * 6 + b"\2\0\0\0\0\1" + body).ljust(60, b"\0")


def radiotap(body):
    header = b"\x88\0\0\0" + b"\xff" * 6 + b"\2\0\0\0\0\1" + b"\xff" * 6 + b"\x10\0\0\0"
    frame = header + b"\xaa\xaa\3\0\0\0" + body
    return b"\0\0\x09\0\2\0\0\0\x10" + frame + struct.pack("<I", zlib.crc32(frame))


def pcap(name, packets, snap=65535):
    records = (
        struct.pack("<4I", START + int(t), round(t % 1 * 1e6), len(f[:snap]), len(f)) + f[:snap]
        for t, f in sorted(packets)
    )
    Path(name).write_bytes(
        struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, snap, 1) + b"".join(records)
    )


def pcapng(name, packets):
    """The packets are on a second interface, with radiotap and nanoseconds."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [
        block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack("<HHI", 1, 0, 0)),
        block(1, struct.pack("<HHIHHB3xI", 127, 0, 0, 9, 1, 9, 0)),
    ]
    for time, frame in sorted(packets):
        ticks = divmod(START * 10**9 + round(time * 1e9), 2**32)
        blocks.append(block(6, struct.pack("<5I", 1, *ticks, len(frame), len(frame)) + frame))
    Path(name).write_bytes(b"".join(blocks))


def arrivals(frame, delays=TRUE):
    return [(SENT[n] + delays[n], frame(n)) for n in np.flatnonzero(delays > 0)]


@pytest.mark.parametrize(
    "body",
    [
        lambda n, hops: udp(b"%d" % n, ttl=hops, source=hops),
        lambda n, hops: udp(b"same", n, hops),
        lambda n, hops: udp(b"same"),
        lambda n, hops: b"\x89\x47\x11\0\x1a" + bytes([hops]) + b"%5d" % n * 30,
    ],
    ids=["translated", "identical but numbered", "identical", "geonetworking"],
)
def test_captures_whose_headers_differ(body):
    pcap("tx.cap", [(SENT[n], ethernet(body(n, 9))) for n in range(COUNT)], snap=96)
    pcapng("rx.cap", arrivals(lambda n: radiotap(body(n, 8))))
    assert_true(joined("cap"))


def test_identical_packets_that_are_late_are_questioned():
    pcap("tx.cap", [(t, ethernet(udp(b"same"))) for t in SENT])
    pcap("rx.cap", arrivals(lambda n: ethernet(udp(b"same")), TRUE + 0.13))
    with pytest.raises(InputError, match="cannot tell which packet"):
        joined("cap")


def test_replies_and_other_traffic_are_no_part_of_the_link():
    def reply(n):
        return ethernet(udp(b"re %d" % n, source=2, destination=1))

    def capture(offset):
        own = [(SENT[n], ethernet(udp(b"%d" % n))) for n in range(COUNT)]
        local = [(t, ethernet(udp(b"log", destination=7))) for t in SENT]
        pcap("tx.cap", own + local + [(SENT[n] + 0.055, reply(n)) for n in range(COUNT)])
        heard = arrivals(lambda n: ethernet(udp(b"%d" % n)), TRUE + offset)
        pcap("rx.cap", heard + [(SENT[n] + 0.05 + offset, reply(n)) for n in range(COUNT)])

    capture(0)
    assert_true(joined("cap"))
    capture(0.03)
    with pytest.raises(InputError, match=r"--where source=10\.0\.0\.\d$"):
        joined("cap")


def test_what_cannot_be_joined_is_refused():
    logs()
    write("runs.csv", "seq,time (s)", [(n % 50, n % 50 / 10) for n in range(100)])
    pcap("rx.cap", [(0, ethernet(udp(b"a")))])
    pcap("tx.cap", [(0, ethernet(udp(b"b")))])
    for file, options, said in [
        ("rx.cap", {}, "--sent FILE$"),
        ("rx.csv", {}, "--sent FILE$"),
        ("rx.cap", {"sent": "tx.csv"}, "two captures, or two tables"),
        ("rx.cap", {"sent": "tx.cap"}, "no packet in common"),
        ("rx.csv", {"sent": "rx.csv"}, "same times"),
        ("rx.csv", {"sent": "runs.csv"}, "several runs"),
        ("rx.csv", {"sent": "gone.csv"}, "gone.csv"),
    ]:
        with pytest.raises(InputError, match=said):
            load_delays(file, **options)


def test_a_damaged_capture_gives_an_answer_or_an_error():
    pcap("tx.cap", [(SENT[n], ethernet(udp(b"%d" % n))) for n in range(5)])
    pcapng("rx.cap", [(SENT[n] + 0.005, radiotap(udp(b"%d" % n))) for n in range(5)])
    rng, read = np.random.default_rng(0), 0
    for path in map(Path, ("tx.cap", "rx.cap")):
        whole = path.read_bytes()
        for _ in range(150):
            data = bytearray(whole[: rng.integers(len(whole) // 2, 2 * len(whole))])
            data[rng.integers(len(data))] = rng.integers(256)
            path.write_bytes(data)
            with suppress(InputError):
                read += len(joined("cap").samples) > 0
        path.write_bytes(whole)
    assert 100 < read < 300


def test_the_senders_file_is_saved_pinned_and_named():
    logs()
    keys = {"link.delay": {"law": "measured", "file": "rx.csv", "sent": "tx.csv"}}
    before = read_inputs(load_scenario(None, keys))
    assert [(entry["key"], entry["file"]) for entry in before] == [
        ("link.delay.file", "rx.csv"),
        ("link.delay.sent", "tx.csv"),
    ]
    unpack(bundle(load_scenario(None, keys)), Path("saved"))
    logs(listed=slice(100))
    assert read_inputs(load_scenario("saved")) == before
    shutil.copy("tx.csv", "saved/inputs/link.delay.sent/tx.csv")
    [entry, _] = read_inputs(load_scenario("saved"))
    assert (entry["count"], entry["lost"]) == (97, 3)
    assert not any("not exactly" in note for note in entry["notes"])


def flow(number, total, sent, lost, *bins):
    cells = "".join(f'<bin start="{ms / 1000}" width="0.001" count="{n}"/>' for ms, n in bins)
    return (
        f'<Flow flowId="{number}" delaySum="{total}" txPackets="{sent}" lostPackets="{lost}" '
        f'rxPackets="{sum(n for _, n in bins)}"><delayHistogram>{cells}</delayHistogram>'
        '<jitterHistogram><bin start="0" width="0.001" count="9"/></jitterHistogram></Flow>'
    )


def test_flow_monitor(delays):
    flows = flow(1, "+2.2e+07ns", 12, 1, (1, 2), (2, 6), (3, 2)) + flow(2, "+0.9ms", 3, 0, (0, 3))
    ends = '<Ipv4FlowClassifier><Flow flowId="2" sourceAddress="10.1.1.2"/></Ipv4FlowClassifier>'
    text = f"<FlowMonitor><FlowStats>{flows}</FlowStats>{ends}</FlowMonitor>"
    with pytest.raises(InputError, match=r"--where flow=1$"):
        delays(text)
    log = delays(text, where={"flow": 1})
    assert (len(log.arrived), log.lost, log.is_histogram) == (10, 2, True)
    assert (log.arrived.mean(), log.arrived.max()) == pytest.approx((0.0022, 0.0032))
    assert delays(text, where={"source": "10.1.1.2"}).arrived == pytest.approx([0.0003] * 3)
    assert len(delays(text, trust=True).samples) == 15
    with pytest.raises(InputError, match="SerializeToXmlFile"):
        delays(text.replace("delayHistogram", "other"), where={"flow": 1})


@pytest.mark.parametrize("kind", ["csv", "pcap"])
def test_the_command_on_a_shared_pair(kind):
    rx, tx = (shared(f"cases/files/pair_{end}.{kind}") for end in ("rx", "tx"))
    found = platoon_json("delays", rx, "--sent", tx)
    assert (found["count"], found["lost"], found["max"]) == (18, 2, 0.008)
    assert found["mean"] == pytest.approx(0.006389, abs=1e-6)
