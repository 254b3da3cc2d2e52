"""Ping in the shapes that its versions and translations give it."""

from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError

# The header, a reply, a failure and the totals. The first probe's number is in the name.
DIALECTS = {
    "Linux 1": (
        "PING h.example (192.0.2.1) 56(84) bytes of data.",
        "64 bytes from h.example (192.0.2.1): icmp_seq={n} ttl=64 time={ms} ms",
        "",
        "--- h.example ping statistics ---\n"
        "{sent} packets transmitted, {got} received, {share}% packet loss, time 900ms",
    ),
    "Linux in an unknown language 1": (
        "PING 192.0.2.1 (192.0.2.1) 56(84) octets.",
        "[1700000000.5] 64 blip 192.0.2.1: zork={n} frob=64 quux={ms} ms",
        "",
        "{sent} grue plugh, {got} xyzzy, {share}% wibble, quux 900 ms",
    ),
    "macOS 0": (
        "PING 192.0.2.1 (192.0.2.1): 56 data bytes",
        "64 bytes from 192.0.2.1: icmp_seq={n} ttl=64 time={ms} ms",
        "ping: sendto: No route to host\nRequest timeout for icmp_seq {n}",
        "{sent} packets transmitted, {got} packets received, {share}% packet loss",
    ),
    "Windows 0": (
        "Pinging h.example [2001:db8::1] with 32 bytes of data:",
        "Reply from 2001:db8::1: time={ms}ms",
        "Request timed out.",
        "Ping statistics for 2001:db8::1:\n"
        "    Packets: Sent = {sent}, Received = {got}, Lost = {lost} ({share}% loss),\n"
        "    Minimum = 1ms, Maximum = 9ms, Average = 5ms",
    ),
    "Windows in an unknown language, with dates 0": (
        "01/02/2024 10:00:00 Zork 192.0.2.1 frob 32 quux:",
        "01/02/2024 10:00:01 Blip 192.0.2.1: quux=32 grue={ms}мс TTL=64",
        "01/02/2024 10:00:02 Xyzzy plugh wibble.",
        "01/02/2024 10:00:03 Wobble 192.0.2.1:\n A = {sent}, B = {got}, C = {lost}\n ({share}% D)",
    ),
    "Windows, with milliseconds in an unknown spelling 0": (
        "Zork 192.0.2.1 frob 32 quux:",
        "Blip 192.0.2.1: quux=32 grue={ms}χδ TTL=64",
        "Xyzzy plugh wibble.",
        "Wobble 192.0.2.1:\n A = {sent}, B = {got}, C = {lost}\n ({share}% D)",
    ),
    "Windows, where a router answers 0": (
        "Pinging 192.0.2.1 with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time={ms}ms TTL=64",
        "Reply from 192.0.2.9: Destination host unreachable.",
        "    Packets: Sent = {sent}, Received = {sent}, Lost = 0 (0% loss),",
    ),
    "fping 0": (
        "",
        "h : [{n}], 64 bytes, {ms} ms (1.0 avg, 0% loss)",
        "",
        "h : xmt/rcv/%loss = {sent}/{got}/{share}%",
    ),
    "irtt 0": (
        "[Connecting] connecting to h:2112",
        "seq={n} rtt={ms}ms rd=1ms sd=1ms ipdv=n/a",
        "",
        " packets sent/received: {sent}/{got} ({share}% loss)\n timer stats: 0 missed, 1.8% error",
    ),
}


def output(dialect, probes):
    header, reply, failure, totals = DIALECTS[dialect]
    numbered = enumerate(probes, int(dialect[-1]))
    lines = [failure.format(n=n) if ms is None else reply.format(n=n, ms=ms) for n, ms in numbered]
    sent, lost = len(probes), probes.count(None)
    counts = {"sent": sent, "got": sent - lost, "lost": lost, "share": 100 * lost // sent}
    return "\n".join([header, *lines, "", totals.format(**counts), ""])


@pytest.mark.parametrize("dialect", DIALECTS)
@given(st.lists(st.lists(st.none() | st.integers(2, 900), min_size=1, max_size=9), max_size=3))
def test_every_probe_of_every_run_is_in_its_place(delays, dialect, runs):
    runs = [[20, None], *runs]
    found = delays("".join(output(dialect, probes) for probes in runs)).samples
    expected = np.array([ms for probes in runs for ms in probes], float)
    np.testing.assert_allclose(np.sort(found), np.sort(expected) / 1000)
    if dialect.endswith("1") or DIALECTS[dialect][2]:  # elsewhere the first number is not known
        np.testing.assert_allclose(found, expected / 1000)


def replies(*numbers, host="192.0.2.1"):
    return "".join(f"64 bytes from {host}: icmp_seq={n} ttl=64 time=8 ms\n" for n in numbers)


HEADER = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n"
WINDOWS = "Reply from 192.0.2.1: bytes=32 time=8ms TTL=1\n"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (HEADER + replies(3, 4), [nan, nan, 8, 8]),
        (replies(300, 302), [8, nan, 8]),
        (replies(65534, 65535, 1), [8, 8, nan, 8]),
        (replies(1, 3, 2), [8, 8, 8]),
        (replies(1, 2, 1, 3), [8, 8, 8, nan, 8]),
        (HEADER + replies(1) + "no answer yet for icmp_seq=2\n" + replies(2), [8, 8]),
        (
            replies(1) + "From 192.0.2.9 icmp_seq=1 Destination Host Unreachable\n" + replies(1),
            [8, nan, 8],
        ),
        (replies(1) + "connect: Network is unreachable\n" + replies(1), [8, nan, 8]),
        ("Request timed out.\n" + WINDOWS + "Request timed out.\n", [nan, 8, nan]),
        (WINDOWS + "Mon Jan  1 10:00:00 UTC 2024\n" + WINDOWS, [8, 8]),
        (WINDOWS + "Xyzzy plugh.\n" + WINDOWS + "Xyzzy plugh.\n", [8, nan, 8, nan]),
        (replies(9, 10) + "10 packets transmitted, 10 received, 0% packet loss\n", [8, 8]),
        ("h : [0], 64 bytes, 8 ms (8 avg, 0% loss)\nh : 8.00 -\n", [8, nan]),
    ],
)
def test_a_log_that_is_not_whole(delays, content, expected):
    np.testing.assert_allclose(1000 * delays(content).samples, expected)


def test_replies_that_were_cut_from_a_lossy_log_are_not_taken_for_losses(delays):
    content = replies(*range(91, 101)) + "100 packets transmitted, 50 received, 50% packet loss\n"
    with pytest.raises(InputError, match="totals count 50 answers, and it lists 10"):
        delays(content)
    assert delays(content, trust=True).lost == 10


def test_totals_alone_are_no_log(delays):
    with pytest.raises(InputError, match="without -q"):
        delays(HEADER + "5 packets transmitted, 5 received, 0% packet loss\n")


def test_pings_to_two_hosts_that_share_a_file(delays):
    other = HEADER.replace("2.1", "2.2")
    content = HEADER + other + replies(1) + replies(2, host="192.0.2.2") + replies(2)
    with pytest.raises(InputError, match="several hosts"):
        delays(content)
    assert [delays(content, where={"host": f"192.0.2.{n}"}).lost for n in (1, 2)] == [0, 1]


REPLIES = "Reply from 192.0.2.1: bytes=32 time=3ms TTL=64\n" * 5


@pytest.mark.parametrize(
    "farewell",
    [
        '>> TerminatingError(): "The pipeline has been stopped."',
        "PS C:\\logs> Write-Error done",
        "pi@car:~$ grep unreachable ping.txt",
        "subprocess.CalledProcessError: ping returned 1",
    ],
)
def test_the_shell_around_ping_loses_no_probe(delays, farewell):
    assert len(delays(f"{REPLIES}{farewell}\n{farewell}\n").samples) == 5


def test_failures_that_nothing_vouches_for_are_shown(delays):
    log = delays(f"{REPLIES}General failure.\n")
    assert log.lost == 1
    assert any("General failure." in note for note in log.notes)


def test_another_hosts_damaged_run_is_not_spoken_of(delays):
    run = "PING {0} ({0}) 56(84) bytes of data.\n64 bytes from {0}: icmp_seq=1 ttl=9 time=3 ms\n"
    totals = "{} packets transmitted, {} received, 0% packet loss\n"
    log = run.format("192.0.2.1") + totals.format(1, 1)
    log += run.format("192.0.2.2") + totals.format(50, 40)
    assert not any("totals" in note for note in delays(log, where={"host": "192.0.2.1"}).notes)


def test_runs_that_a_script_printed_as_bytes(delays):
    run = f"\nPinging 192.0.2.1 with 32 bytes of data:\n{REPLIES}Request timed out.\n"
    run += "\nPing statistics for 192.0.2.1:\n Packets: Sent = 6, Received = 5, Lost = 1\n"
    log = delays(3 * (repr(run.replace("\n", "\r\n").encode()) + "\n"))
    assert (len(log.samples), log.lost) == (18, 3)


def test_totals_with_no_replies_of_their_own_may_be_left_out(delays):
    log = "64 bytes from 192.0.2.1: icmp_seq=1 ttl=9 time=3 ms\n"
    log += "1 packets transmitted, 1 received\n9 packets transmitted, 8 received\n"
    with pytest.raises(InputError, match="one run's totals count 8"):
        delays(log)
    assert len(delays(log, trust=True).samples) == 1
