import re
import subprocess
import time

import numpy as np
import pytest
from boards import END, INCLUDE, RESTART, after, board, noise, on, once, paced

from nodes.user.contract import TriggerConfig
from nodes.user.device.speed import LineSpeed, Load, too_slow_note
from orchestrator import RunError, load_run

from support import assert_identical, c_trigger, platoon, sets, simulate

SHORT = {"platoon.followers": 2, "duration": 4, "leader.steps": [[0.2, 2], [1.5, -3], [3, 0]]}
HANDSHAKE = 12
"""More replies than come before the first batch."""

# It counts its calls and sums all that it is given, so one tick decided twice, or any wrong
# input, changes every later packet.
FORGETS_NOTHING = """
    own->sum += 1 + s->time + s->since_sent + s->busy + 7 * s->last_sent + s->u + s->chi;
    own->sum += s->position + s->speed + s->acceleration;
    platoon_log(s, "sum", own->sum);
    if (s->time_ns % 3000000) platoon_choose_value(s, s->u + own->sum * 1e-12);
    return (uint64_t)(own->sum * 1e6) % 61 == 0;
"""
LINKS = [
    {"link.loss": 0.3, "link.outages": [[1.0, 1.3]], "link.delay.max": 0.3, "log.interval": 0.0037},
    {"link.burst": {"rate": 0.3, "duration": 0.05}},
    {"link.mode": "broadcast", "link.outages": [[1.0, 1.3]], "trigger.guard": False},
    {"link.delay": {"law": "constant", "value": 0.0}, "clock.window": 0.0137},
]
OUTPUTS = {"chooses_value": True, "signals": ["unused", "sum"], "uptime": 1000.0}


@pytest.mark.parametrize("link", LINKS)
def test_a_device_is_given_what_code_on_the_host_is_even_on_a_noisy_line(link):
    c_trigger(FORGETS_NOTHING, "double sum;")
    host = simulate(
        SHORT | link | {"vehicle.1.trigger": {"kind": "c", "source": "mine.c", **OUTPUTS}}
    )
    with board("mine.c", requests=noise(1e-4), replies=noise(1e-3)) as port:
        device = simulate(SHORT | link | on(port, **OUTPUTS))
    assert_identical(host, device)
    assert device.summary["devices"][0]["retries"] > 5
    assert np.all(np.diff(device.signals["trigger_sum"][:-1, 1]) > 0)


@pytest.mark.parametrize("version", [1, 2])
def test_either_version_gives_the_built_in_log_on_an_ideal_reset_link(version):
    keys = SHORT | {"link.mode": "ideal-reset", "link.loss": 0.2}
    with board(version=version) as port:
        run = simulate(keys | on(port), engine="processes")
    assert_identical(simulate(keys), run)
    [device] = run.summary["devices"]
    assert (device["protocol"], device["identity"], device["time_per_call"]) == (
        version,
        None,
        None,
    )


def test_the_boards_identity_and_own_time_are_recorded():
    with board(flags=["-DCALL_MICROSECONDS=40", "-DPLATOON_FRAME_CAPACITY=800"]) as port:
        run = simulate(SHORT | on(port))
    [device] = run.summary["devices"]
    assert device["identity"] == "rev 3"
    assert device["time_per_call"] == pytest.approx({"mean": 40e-6, "max": 40e-6})
    assert_identical(simulate(SHORT), run)


def test_the_loop_is_strict_c99():
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "-fsyntax-only", INCLUDE[2] / "platoon_device.c"], check=True)


@pytest.mark.parametrize("version", [1, 2])
def test_text_is_shown_and_a_slow_start_connects(version):
    def replies(data):
        time.sleep(0.7 if b"\x81" in data[:2] else 0)
        return (b"\x1b[32mboot: rev 3\x1b[0m\r\n" if b"\x81" in data[:2] else b"") + data

    with board(version=version, replies=replies) as port:
        keys = {"vehicle.1.trigger.kind": "device", "vehicle.1.trigger.port": port, "duration": 0.3}
        assert f"{port}: boot: rev 3\n" in platoon("run", *sets(SHORT | keys)).stderr


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        (2, lambda reply: b"", "went silent"),
        (2, lambda reply: None, "disconnected"),
        (2, lambda reply: reply[:2], "left a frame unfinished"),
        (2, lambda reply: b"\x83" + reply[1:], "sent a garbled frame.*Check the baud rate"),
        (1, lambda reply: b"\x83" + reply[1:], "sent a garbled frame.*protocol 2"),
    ],
)
def test_a_faulty_line_is_named(version, change, cause):
    with (
        board(
            version=version, replies=after(HANDSHAKE + (3 if version == 2 else 1500), change)
        ) as port,
        pytest.raises(RunError, match=rf"vehicle 1, at t = \S+ s, .* on {port} {cause}"),
    ):
        simulate(SHORT | on(port, timeout=0.6), out="out")
    assert not load_run("out").complete


def test_a_board_that_never_answered_is_not_said_to_have_gone_silent():
    with board(replies=lambda _: b"") as port, pytest.raises(RunError, match="never answered"):
        simulate(SHORT | on(port, timeout=0.6))


def test_a_board_that_stops_in_a_batch_is_reported_with_the_batchs_span():
    c_trigger("if (s->time >= 0.301) __builtin_trap(); return s->since_sent >= 0.1;")
    with board("mine.c") as port, pytest.raises(RunError) as raised:
        simulate(SHORT | on(port, timeout=2))
    first, last = re.search(r"ticks from t = (\S+) to (\S+) s", str(raised.value)).groups()
    assert float(first) <= 0.301 <= float(last)


def test_a_restart_is_named_with_the_boards_last_words():
    named = pytest.raises(RunError, match=r"has restarted.*watchdog reset")
    with board(replies=once(HANDSHAKE, lambda _: RESTART)) as port, named:
        simulate(SHORT | on(port))


def test_a_reply_that_lost_its_end_is_not_a_second_answer():
    with board(replies=once(HANDSHAKE, lambda reply: reply.rstrip(END))) as port:
        assert_identical(simulate(SHORT), simulate(SHORT | on(port)))


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(RunError, match=r"vehicle 1.*could not open"):
        simulate(on(str(tmp_path / "tty")))


def test_version_1_is_told_what_it_lacks():
    with board(version=1) as port, pytest.raises(RunError, match="neither signals nor chosen"):
        simulate(SHORT | on(port, signals=["eta"]))


def test_a_line_too_slow_for_real_time_is_measured_and_said_to_be():
    with board(requests=paced(115_200), replies=paced(115_200, latency=0.016)) as port:
        run = simulate(SHORT | on(port) | {"duration": 0.2}, realtime=True)
    [device], note = run.summary["devices"], run.summary["notes"][-1]
    assert device["latency"] > 0.016
    assert device["bytes_per_second"] == pytest.approx(11_520, rel=0.5)
    assert "cannot carry a tick of 0.001 s in real time" in note


@pytest.mark.parametrize(
    ("baud", "tick", "window", "advice"),
    [
        (115_200, 0.01, 0.2, None),
        (921_600, 0.001, 0.2, None),
        (115_200, 0.001, 0.2, "with tick = 0.005, or a line of 921,600 baud."),
        (115_200, 0.01, 0.02, "with clock.window = 0.1, or a line of 3,000,000 baud."),
    ],
)
def test_the_advice_is_what_would_do(baud, tick, window, advice):
    load = Load(LineSpeed(0.016, 10 / baud), 4400, tick, window)
    said = too_slow_note(load, TriggerConfig(1, tick, 0.01, 0.2, 0.6, 0, 0, 0), "port")
    assert said is None if advice is None else said.endswith(advice)
