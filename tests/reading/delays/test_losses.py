"""Losses that only a clock, the log's totals, a flag or a histogram's shares show."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.reading.api import load_delays
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.pinning import digest_of


def counter_log(arrived, period=128, time=lambda n: f"{n / 10:.1f}", header="time_s,seq"):
    return f"{header},delay_ms\n" + "".join(
        f"{time(n)},{n % period},{20 + n % 7}\n" for n in arrived
    )


def without(start, count, sent=1000):
    return [n for n in range(sent) if not start <= n < start + count]


def lost_packets(log):
    return np.flatnonzero(np.isnan(log.samples)).tolist()


@pytest.mark.parametrize("period", [16, 100, 128, 256])
@pytest.mark.parametrize("count", [1, 70, 120, 127, 128, 130, 200, 256, 500])
def test_the_clock_counts_the_laps_of_an_outage(delays, period, count):
    log = delays(counter_log(without(310, count), period))
    assert (len(log.samples), lost_packets(log)) == (1000, list(range(310, 310 + count)))


JITTER = np.random.default_rng(0).uniform(0, 0.04, 1000)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("rx_time,msgCnt", lambda n: f"{1.7e9 + n / 10 + JITTER[n]:.4f}"),
        ("timestamp,msg_count", lambda n: 100 * n),
        ("time,seq", lambda n: f"12:{n // 600:02}:{n % 600 / 10:04.1f}"),
        ("time,seq", lambda n: n // 10),
    ],
)
@pytest.mark.parametrize("count", [70, 130])
def test_any_clock_will_do(delays, header, time, count):
    log = delays(counter_log(without(300, count), time=time, header=header))
    assert lost_packets(log) == list(range(300, 300 + count))


def test_an_outage_may_hide_the_only_wrap(delays):
    assert delays(counter_log(without(90, 70, 230))).lost == 70


def test_late_and_repeated_packets_are_no_outage(delays):
    arrived = [*range(120), *range(121, 150), 120, *range(150, 300), 299, *range(300, 500)]
    for header in ("time_s,seq", "other,seq"):
        log = delays(counter_log(arrived, header=header))
        assert (len(log.samples), log.lost) == (500, 0)


def test_packets_that_overtake_each_other_are_counted(delays):
    rows = sorted((n / 10 + 15 * JITTER[n], n) for n in without(300, 170))
    text = "".join(f"{time:.4f},{n % 128},{15 * JITTER[n]:.4f}\n" for time, n in rows)
    assert lost_packets(delays("time_s,seq,delay_s\n" + text)) == list(range(300, 470))


def test_each_sender_has_its_own_laps(delays):
    rows = [(n, "a", n) for n in without(300, 200)] + [(n, "b", n + 50) for n in range(1000)]
    text = "".join(f"{t / 10},{car},{n % 128},5\n" for t, car, n in sorted(rows))
    assert delays("time_s,car,seq,delay_ms\n" + text).lost == 200


def test_a_restart_and_a_short_pause_are_no_outage(delays):
    run = counter_log(range(300))
    later = counter_log(range(300), time=lambda n: 61.7 + n / 10)
    paused = counter_log(range(600), time=lambda n: n / 10 + 9 * (n > 300))
    for text in (run + run.partition("\n")[2], run + later.partition("\n")[2], paused):
        log = delays(text)
        assert (len(log.samples), log.lost) == (600, 0)


@pytest.mark.parametrize(
    ("content", "fewest"),
    [
        (counter_log(without(300, 70), header="other,seq"), 70),
        (counter_log(range(600), time=lambda n: n / 10 + 30 * (n > 300)), 0),
    ],
    ids=["no clock", "a pause that fits no laps"],
)
def test_unknown_laps_are_asked_about(delays, content, fewest):
    with pytest.raises(InputError, match="how often column 'seq' wrapped"):
        delays(content)
    log = delays(content, trust=True)
    assert (log.lost, "may have lost more" in log.notes[0]) == (fewest, True)


def every_other_pair(name):
    return f"{name},delay_ms\n" + "".join(f"{n},{20 + n % 7}\n" for n in range(98) if n % 4 < 2)


@pytest.mark.parametrize("name", ["msgCnt", "msg_count", "coreData.msgCnt", "pkt_num"])
def test_a_counter_of_messages_is_a_sequence_number(delays, name):
    assert delays(every_other_pair(name)).lost == 48


@pytest.mark.parametrize("name", ["id", "frame"])
def test_gaps_in_another_counter_are_asked_about(delays, name):
    with pytest.raises(InputError, match="skips 48 numbers"):
        delays(every_other_pair(name))
    assert delays(every_other_pair(name), trust=True).lost == 0


BINS = "delay_ms,count\n10,50\n20,20\n30,10\n40,8\n50,6\n60,3\n70,2\n80,1\n"
PACKETS = "seq,delay_ms\n" + "".join(f"{n},{20 + n % 7}\n" for n in range(100))
WIDE = "time_s,rssi,delay_ms\n" + "".join(f"{n},-7{n % 3},{20 + n % 7}\n" for n in range(100))
TABLES = pytest.mark.parametrize("table", [BINS, PACKETS, WIDE], ids=["bins", "packets", "wide"])


@TABLES
@pytest.mark.parametrize(
    "layout",
    [
        "{}Total,100\nlost,25\n",
        "{}lost,25\nTotal,125\n",
        "{}lost,25\n",
        "{}\nsent,125\nreceived,100\n",
        "{}# sent 125, received 100\n",
        "sent,125\nlost,25\n\n{}",
        "sent,received\n125,100\n\n{}",
        "# run 3 sent 125, received 100, lost 25\n{}",
        "# txPackets=125 rxPackets=100 bytes sent: 9000\n{}",
        "125 packets transmitted, 100 received, 20% packet loss, time 9ms\n{}",
    ],
)
def test_totals_count_the_losses(delays, table, layout):
    log = delays(layout.format(table))
    assert (len(log.arrived), log.lost) == (100, 25)


@TABLES
@pytest.mark.parametrize(
    "line",
    ["sent 2024-05-01", "bytes sent: 9000", "path loss 80", "sent 100, lost 0", "sent 200 Hz"],
)
def test_other_numbers_are_no_losses(delays, table, line):
    assert len(delays(f"# {line}\n{table}").samples) == 100


def test_losses_are_not_counted_twice(delays):
    listed = PACKETS.replace("\n50,21\n", "\n").replace("\n60,24\n", "\n60,-1\n")
    assert delays("# sent 100, received 98, lost 2\n" + listed).lost == 2
    assert delays("delay_ms,seq\n20,1\n21,2\n20,3\nlost,4\n").lost == 1
    assert delays("status,delay_ms\nreceived,20\nreceived,21\nlost,900\n").lost == 1


def test_a_bare_total(delays):
    assert [delays(f"{BINS}Total,{n}\n").lost for n in (100, 125)] == [0, 25]
    assert delays(f"{PACKETS}Total,{sum(20 + n % 7 for n in range(100))}\n").lost == 0


@pytest.mark.parametrize(
    ("content", "problem", "lost"),
    [
        (PACKETS + "Total,125\n", "a total of 125", 0),
        ("# sent 1,250, received 1,000\n" + PACKETS, "its totals count 1000", 25),
        ("# sent 125, received 100, lost 60\n" + PACKETS, "contradict", 0),
        ("# sent 125\n# sent 150\n" + PACKETS, "several different", 0),
        ("# packet loss: 20%\n" + BINS, "a loss of 20", 0),
        ("delay_ms,percent\n10,50\n20,20\n30,7\n40,3\n", "sums to 80, .* 'lost' with 20", 0),
        ("delay_ms,probability\n10,.1\n20,.4\n30,.2\n40,.1\n", "sums to 0.8, and not to 1", 0),
        (BINS + ">80,5\n", "the bin '>80' gives no delay", 5),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unclear_losses_are_asked_about(delays, content, problem, lost):
    with pytest.raises(InputError, match=problem):
        delays(content)
    assert delays(content, trust=True).lost == lost


def test_shares_take_their_losses_from_a_row_or_the_totals(delays):
    shares = "delay_ms,probability\n10,.1\n20,.4\n30,.2\n40,{}\n"
    for text in (shares.format(".1\nlost,.2"), "# sent 50, lost 10\n" + shares.format(".3")):
        assert np.isnan(delays(text).samples).mean() == pytest.approx(0.2)


def test_a_bound_is_a_delay(delays):
    log = delays(BINS.replace("\n10,", "\n<10,"), weight="count")
    assert (log.lost, np.count_nonzero(log.samples == 0.01)) == (0, 50)
    assert 1000 * delays("delay_ms\n2\n<1\n3\n").samples == pytest.approx([2, 1, 3])


def flagged(name, good, bad):
    return f"seq,delay_ms,{name}\n" + "".join(
        f"{n},5,{bad if n == 3 else good}\n" for n in range(9)
    )


@pytest.mark.parametrize(
    ("column", "lost"),
    [
        (("crc_ok", 1, 0), [3]),
        (("fcsError", 0, 1), [3]),
        (("rx_valid", True, False), [3]),
        (("crc", "good", "bad"), [3]),
        (("gps_ok", 1, 0), []),
    ],
)
def test_a_failed_check_is_a_loss(delays, column, lost):
    assert lost_packets(delays(flagged(*column))) == lost


def test_a_check_that_does_not_say_which_value_fails_is_asked_about(delays):
    with pytest.raises(InputError, match=r"--lost VALUE$"):
        delays(flagged("crc", 1, 0))
    assert lost_packets(delays(flagged("crc", 1, 0), lost=0)) == [3]


def test_a_failed_check_is_a_loss_in_a_join(delays):
    Path("tx.csv").write_text("seq,time_s\n" + "".join(f"{n},{n}\n" for n in range(9)))
    received = "seq,time_s,crc_ok\n" + "".join(f"{n},{n}.01,{int(n != 3)}\n" for n in range(9))
    assert lost_packets(delays(received, sent="tx.csv")) == [3]


@pytest.mark.parametrize(
    ("content", "arrived", "lost"),
    [
        (counter_log(without(300, 130)), 870, 2),
        (every_other_pair("msgCnt"), 50, 0),
        (BINS + "sent,125\nreceived,100\n", 100, 225),
        (BINS + "Total,125\n", 100, 0),
        (BINS + "<90,5\n", 100, 5),
        (flagged("crc_ok", 1, 0), 9, 0),
    ],
    ids=["laps", "counter", "footer", "total", "bound", "flag"],
)
def test_the_fourth_edition_keeps_its_reading(content, arrived, lost):
    Path("file").write_text(content)
    log = load_delays("file", pinned={"edition": 4, "digest": digest_of(DelayOptions(file="file"))})
    assert (len(log.arrived), log.lost) == (arrived, lost)
    assert "is read as the release that saved it did" in log.notes[-1]
