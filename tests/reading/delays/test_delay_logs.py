from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from orchestrator import InputError

from support import platoon, platoon_json, simulate

LOST = np.nan
LOGS = {
    "numbered": "seq,latency (ms)\n1,10\n2,20.5\n4,40\n",
    "numbers that wrap": "seq,rtt_us\n65534,10000\n65535,20500\n1,40000\n",
    "marked": "time;Delay [s]\n0;0,01\n1;0,0205\n2;timeout\n3;0,04\n",
    "minus one": "delay_ms\n10\n20.5\n-1\n40\n",
    "mixed units": "delay\n10 ms\n20500 us\nlost\n0.04 s\n",
    "two stamps": "tx_time(ms),rx_time(ms)\n100,110\n200,220.5\n300,\n400,440\n",
    "a remark": "n,seq,delay (ms)\n1,1,10\n# moved\n2,2,20.5\n3,3,\n4,4,40\nmean,,23.5\n",
    "a status": "delay_ms,status\n10,ok\n20.5,ok\n0,timeout\n40,ok\n",
    "a flag": "delay_ms,lost\n10,0\n20.5,0\n1000,1\n40,0\n",
    "full scale": "delay_ms\n10\n20.5\n65535\n40\n",
    "pandas": 'delay_ms\n10\n20.5\n""\n40\n',
    "a total": "packet_id,delay_ms\n1,10\n2,20.5\n4,40\n,999\n",
    "never received": "tx (ms),rx (ms)\n100,110\n200,220.5\n300,0\n400,440\n",
    "statuses that are no loss": "delay_ms,result\n10,None\n20.5,no error\n5,error\n40,None\n",
    "in words": "host,delay_ms\na,10\na,20.5\na,Request timed out\na,40\n",
    "in unknown words": "time,delay_ms\n0,10\n1,20.5\n2,xyzzy\n3,40\n",
    "a flag of arrival": "delay_ms,is_received\n10,True\n20.5,True\n5,False\n40,True\n",
    "both ends' numbers": "rx_seq,tx_seq,delay_ms\n1,1,10\n2,2,20.5\n3,4,40\n",
    "clocks past midnight": "sent,received\n23:59:59.900,23:59:59.910\n23:59:59.990,00:00:00.0105\n"
    "00:00:00.100,\n00:00:00.200,00:00:00.240\n",
    "fping": "h : [0], 64 bytes, 10 ms (10 avg)\nh : [1], 64 bytes, 20.5 ms (15 avg)\n"
    "h : [2], timed out (15 avg)\nh : [3], 64 bytes, 40 ms (23 avg)\n",
    "Linux": """PING h (192.0.2.1) 56(84) bytes of data.
        [17.1] 64 bytes from h: icmp_seq=1 ttl=64 time=10 ms
        [17.2] 64 bytes from h: icmp_seq=2 ttl=64 time=20.5 ms
        [17.3] 64 bytes from h: icmp_seq=2 ttl=64 time=99 ms (DUP!)
        From g icmp_seq=3 Destination Host Unreachable
        [17.4] 64 bytes from h: icmp_seq=4 ttl=64 time=40 ms
        4 packets transmitted, 3 received, +1 duplicates, 25% packet loss, time 3004ms
        rtt min/avg/max/mdev = 10/23/40/1 ms""",
    "macOS": """64 bytes from h: icmp_seq=0 ttl=64 time=10.000 ms
        64 bytes from h: icmp_seq=1 ttl=64 time=20.500 ms
        Request timeout for icmp_seq 2
        64 bytes from h: icmp_seq=3 ttl=64 time=40.000 ms""",
    "German Windows": """Ping wird ausgeführt für h mit 32 Bytes Daten:
        Antwort von h: Bytes=32 Zeit=10ms TTL=57
        Antwort von h: Bytes=32 Zeit=20,5ms TTL=57
        Zeitüberschreitung der Anforderung.
        Antwort von h: Bytes=32 Zeit=40ms TTL=57

        Ping-Statistik für h:
            Pakete: Gesendet = 4, Empfangen = 3, Verloren = 1
            Minimum = 10ms, Maximum = 40ms, Mittelwert = 23ms""".encode("cp850"),
}


@pytest.mark.parametrize("log", LOGS)
def test_a_log_with_one_loss(delays, log):
    np.testing.assert_allclose(delays(LOGS[log]).samples, [0.01, 0.0205, LOST, 0.04])


@pytest.mark.parametrize(
    "rows",
    [
        [(flow, n) for n in range(20) for flow in "ab"],
        [("a", n) for _ in range(2) for n in range(20)],
    ],
    ids=["interleaved", "starting over"],
)
def test_each_flow_counts_its_own_losses(delays, rows):
    log = delays("from,seq,delay (ms)\n" + "".join(f"{f},{n},5\n" for f, n in rows if n != 7))
    assert (len(log.arrived), log.lost) == (38, 2)


def test_heavy_losses_are_counted_too(delays):
    numbers = [0, 1, 4, 9, 11, 15, 18, 22, 29]
    assert delays("seq,delay (ms)\n" + "".join(f"{n},5\n" for n in numbers)).lost == 21


@pytest.mark.parametrize(
    ("content", "mark"),
    [
        ("delay (ms)\n20\n21\n0\n22\n23\n24\n", 0),
        ("delay (ms),status\n20,ok\n21,ok\n5,E7\n22,ok\n23,ok\n24,ok\n", "E7"),
    ],
)
def test_what_may_mark_a_loss_is_asked_about(delays, content, mark):
    with pytest.raises(InputError, match=f"--lost {mark}$"):
        delays(content)
    assert [delays(content, lost=mark).lost, delays(content, trust=True).lost] == [1, 0]


def test_two_flows_invent_no_losses(delays):
    log = delays("seq,delay (ms)\n" + "".join(f"{n},5\n{n + 300},5\n" for n in range(20)))
    assert len(log.samples) == 40
    assert "--where" in log.notes[0]


def test_unlabelled_formulas_are_no_samples(delays):
    values = [k * k for k in range(1, 13)]
    cells = [*values, np.mean(values), max(values)]
    assert len(delays("delay (ms)\n" + "\n".join(map(str, cells))).samples) == 12


@pytest.mark.parametrize(
    ("content", "keys", "said"),
    [
        ("delay\n10\n20\n", {}, "--unit"),
        ("a,b\n1,2\n3,4\n", {}, "it may be a, b"),
        ("delay (s)\n25\n30\n", {}, "--unit ms"),
        ("rtt (ms),loss (%)\n20,0\n25,40\n", {}, "counts losses"),
        ("rtt min\n0.1\n0.12\n", {}, "gives no unit"),
        ("delay (ms)\n-2\n-3\n5\n", {}, "clocks disagree"),
        ("delay (ms)\n20\n30\n", {"cutoff": 0.001}, "--cutoff"),
        ("delay (ms)\n20\n30\n", {"unit": "km/h"}, "not a unit of time"),
    ],
)
def test_a_doubtful_log_is_refused(delays, content, keys, said):
    with pytest.raises(InputError, match=said):
        delays(content, **keys)


def test_the_command_halves_and_cuts_off():
    Path("log.csv").write_text(LOGS["numbered"])
    found = platoon_json("delays", "log.csv", "--round-trip", "--cutoff", 0.015)
    assert [found[key] for key in ("count", "lost", "max", "longest_burst")] == [2, 2, 0.01025, 2]
    assert "1 (25.0%)" in platoon("delays", "log.csv").stdout


def measured(milliseconds, **keys):
    Path("log.csv").write_text("delay (ms)\n" + "\n".join(map(str, milliseconds)))
    return {"link.delay": {"law": "measured", "file": "log.csv", **keys}}


def seen(keys):
    busy = {"trigger.kind": "periodic", "trigger.mati": 0.01, "link.mode": "broadcast"}
    packets = simulate({**keys, **busy, "platoon.followers": 2}).packets[:-10]
    return ((packets["arrived"] - packets["sent"]) * 1000).round(6)


def test_independent_draws_follow_the_log_and_its_losses():
    drawn = seen(measured([*range(1, 31), *["lost"] * 10]))
    assert np.isnan(drawn).mean() == pytest.approx(0.25, abs=0.03)
    assert stats.chisquare(np.unique(drawn[drawn > 0], return_counts=True)[1]).pvalue > 0.01
    assert np.mean(np.diff(drawn) == 1) < 0.1
    assert not np.isnan(seen(measured([5, "lost"], losses=False))).any()


def test_a_replay_keeps_the_order():
    drawn = seen(measured(range(1, 31), replay=True))
    np.testing.assert_array_equal(drawn[1:], drawn[:-1] % 30 + 1)


def test_an_odd_row_under_a_title_is_noted(delays):
    log = delays(
        "My log\n" + "".join(f"10:00:0{n}\t{'AB'[n == 4]}\t2{n % 3}\n" for n in range(9)), unit="ms"
    )
    assert (log.lost, "--lost B" in log.notes[0]) == (0, True)


def to_hosts(header, **delay_to):
    rows = (f"{host}.example,{ms + n % 3}\n" for n in range(9) for host, ms in delay_to.items())
    return header + "".join(rows)


@pytest.mark.parametrize("header", ["target,delay (ms)\n", "to,delay (ms)\n", ""])
def test_unlike_hosts_are_not_pooled_unasked(delays, header):
    with pytest.raises(InputError, match="several hosts") as asked:
        delays(log := to_hosts(header, far=40, near=2))
    assert list(asked.value.missing["where"].values()) == ["far.example"]
    one = delays(log, unit="ms", where=asked.value.missing["where"])
    assert one.samples.mean() == pytest.approx(0.041)
    assert delays(log, unit="ms", trust=True).samples.mean() == pytest.approx(0.022)


def test_like_hosts_are_pooled_with_a_note(delays):
    log = delays(to_hosts("host,delay (ms)\n", one=40, other=42))
    assert log.notes == ("Pooled the 2 hosts in column 'host': one.example, other.example.",)


def test_a_frequent_word_in_place_of_the_delay_is_asked_about(delays):
    log = "".join(f"car {n % 4} {'OOPS' if n % 3 == 2 else f'1{n % 2}.5ms'}\n" for n in range(30))
    with pytest.raises(InputError) as asked:
        delays(log)
    assert asked.value.missing == {"column": "3", "lost": "OOPS"}
    assert delays(log, column=3, lost="OOPS").lost == 10


def test_a_delay_of_zero_in_a_vector_is_a_packet_that_arrived(delays):
    rows = (f"0 {n} {0 if n % 4 == 0 else 1 + n / 100}\n" for n in range(20))
    log = delays("version 2\nrun r\nvector 0 net delay TV\nattr unit s\n" + "".join(rows))
    assert (log.lost, len(log.samples)) == (0, 20)


USUAL = [f"0.0{70 + n % 9}" for n in range(60)]


def test_a_summary_without_labels_is_not_taken_for_delays(delays):
    with pytest.raises(InputError, match="If its last 3 rows are a summary"):
        delays("\n".join([*USUAL, "62", "0.05", "96.8"]), unit="s")


def test_a_stray_value_is_asked_about(delays):
    log = "\n".join(["RTT (s)", *USUAL, "900", *USUAL])
    with pytest.raises(InputError, match=r"1 value of up to 900(.|\n)*--cutoff SECONDS$"):
        delays(log)
    found = delays(log, cutoff=1)
    assert found.lost == 1
    assert any("round trips" in note for note in found.notes)


def test_rows_that_sum_up_many_packets_show_their_losses(delays):
    log = "nTxPDUs,nRxPDUs,delay (s)\n10,9,0.02\n10,0,0\n10,10,0.04\n"
    with pytest.raises(InputError, match=r"more packets sent than received(.|\n)*--trust$"):
        delays(log)
    assert delays(log, trust=True).samples.tolist() == [0.02, 0.04]


def test_a_few_small_negative_delays_may_be_taken_as_zero(delays):
    log = "\n".join(["delay", *USUAL, "-0.001", "-0.002", *USUAL])
    with pytest.raises(InputError, match=r"--unit UNIT --trust$"):
        delays(log)
    found = delays(log, unit="s", trust=True)
    assert (found.lost, found.samples.min()) == (0, 0)
