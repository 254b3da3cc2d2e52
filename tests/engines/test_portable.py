"""The path that Windows takes, on any system: spawned children, and TCP with CURVE."""

import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgpack
import pytest
import zmq

from network.wire import Mailbox, Transport
from orchestrator import load_run, load_study, study

from support import (
    all_gone,
    assert_identical,
    launch,
    python_trigger,
    sets,
    simulate,
    wait_for,
)

SMALL = {"platoon.followers": 2, "duration": 3}


def test_a_script_with_threads_and_no_guard_gets_the_results_of_forks(monkeypatch):
    keys = SMALL | python_trigger("return s.since_sent > random.uniform(0.02, 2)", "import random")
    forked, forked_study = simulate(keys, "demo"), study("demo", keys, runs=2)
    Path("script.py").write_text(f"""
import os, concurrent.futures, orchestrator
del os.fork
print("started")
with concurrent.futures.ThreadPoolExecutor() as pool:
    runs = pool.submit(orchestrator.study, "demo", {keys}, runs=2, workers=1, out="study")
    orchestrator.run("demo", {keys}, out="run")
    runs.result()
""")
    monkeypatch.setenv("PLATOON_PORTABLE", "1")
    assert subprocess.check_output([sys.executable, "script.py"], timeout=200) == b"started\n"
    assert_identical(load_run("run"), forked)
    assert len({vehicle["pid"] for vehicle in load_run("run").summary["vehicles"]}) == 3
    assert load_study("study").summary["cases"] == forked_study.summary["cases"]


@pytest.mark.parametrize("victim", ["child", "parent"])
def test_a_kill_leaves_nothing_running_and_ports_are_on_loopback(victim, monkeypatch):
    monkeypatch.setenv("PLATOON_PORTABLE", "1")
    keys = {"duration": 90_000, "platoon.followers": 1, "clock.window": 0.05}
    run, log = launch("run", "--out", "out", *sets(keys)), Path("out/signals.arrow")
    try:
        wait_for(lambda: log.exists() and log.stat().st_size > 20_000)
        children = run.children()
        ports = [port for child in children for port in child.net_connections("inet")]
        assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
        (children[1] if victim == "child" else run).kill()
        said = run.communicate(timeout=30)[1]
    finally:
        run.kill() if run.poll() is None else None
    wait_for(lambda: all_gone(children))
    if victim == "child":
        assert (run.returncode, f"(process {children[1].pid}) died" in said) == (3, True)


def test_a_slow_load_of_machine_code_is_no_hang():
    header = """
import time
from nodes.jit import compiled
from nodes.machine import entries
usual, entries.entry_for = entries.entry_for, lambda *_: time.sleep(2) or (lambda _: 0)
compiled(lambda: 0)()
entries.entry_for = usual
"""
    assert simulate(SMALL | python_trigger("return False", header) | {"clock.timeout": 1}).complete


def test_a_stranger_is_refused():
    def give_up():
        if len(waits) > 6:
            raise TimeoutError
        waits.append(None)

    ours, waits = Transport(None), []
    mailbox = Mailbox(ours, "inbox", give_up, 0.05)
    endpoint, forged = mailbox.peers["inbox"], msgpack.packb({"kind": "forged"})
    with zmq.Context() as context:
        context.linger = 0
        plain, with_other_keys = context.socket(zmq.PUSH), context.socket(zmq.PUSH)
        plain.connect(endpoint)
        Transport(None).connect(with_other_keys, endpoint)
        for stranger in (plain, with_other_keys):
            with suppress(zmq.Again):
                stranger.send(forged, zmq.NOBLOCK)
        # The first version of ZeroMQ's protocol has no handshake.
        with socket.create_connection(("127.0.0.1", int(endpoint.rpartition(":")[2]))) as old:
            old.sendall(b"\x01\x00" + bytes([len(forged) + 1, 0]) + forged)
            with pytest.raises(TimeoutError):
                mailbox.receive()
        plain.close()
        with_other_keys.close()
    waits.clear()
    mailbox.send("inbox", "ours")
    assert mailbox.receive() == {"kind": "ours"}
    mailbox.close(linger_ms=0)
