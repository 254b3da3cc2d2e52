import json
import os
import signal
from pathlib import Path

import psutil
import pytest

import orchestrator

from support import all_gone, launch, platoon, sets, simulate, wait_for

LONG = {"duration": 90_000, "platoon.followers": 3, "clock.window": 0.05, "clock.timeout": 3}


@pytest.fixture
def running():
    """A run that has logged something, and its children: vehicles 0 to 3, then the emulator."""
    run = launch("run", "--out", "out", *sets(LONG))
    log = Path("out/signals.arrow")
    wait_for(lambda: log.exists() and log.stat().st_size > 20_000)
    children = sorted(run.children(), key=lambda child: child.name().replace("the", "z"))
    assert len(children) == 5
    yield run, children
    run.kill() if run.poll() is None else None
    run.communicate()


def assert_incomplete_but_readable():
    run = orchestrator.load_run("out")
    assert not run.complete
    assert len(run.time) > 10
    assert "incomplete" in platoon("export", "out", "out.csv").stderr


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    ("child", "fault", "said"),
    [
        (0, signal.SIGKILL, "vehicle 0 (process {}) died of SIGKILL"),
        (2, signal.SIGTERM, "vehicle 2 (process {}) died of SIGTERM"),
        (4, signal.SIGKILL, "the emulator (process {}) died of SIGKILL"),
        (2, signal.SIGSTOP, "vehicle 2 (process {}) hangs"),
        (4, signal.SIGSTOP, "the emulator (process {}) hangs"),
    ],
)
def test_a_child_that_dies_or_hangs_is_named(running, child, fault, said):
    run, children = running
    children[child].send_signal(fault)
    error = run.communicate(timeout=30)[1]
    assert run.returncode == 3
    assert said.format(children[child].pid) in error
    assert (
        said.format(children[child].pid)
        in json.loads(Path("out/summary.json").read_text())["error"]
    )
    assert all_gone(children)
    assert_incomplete_but_readable()


def test_ctrl_c(running):
    run, children = running
    os.killpg(run.pid, signal.SIGINT)
    error = run.communicate(timeout=30)[1]
    assert run.returncode == 130
    assert "Traceback" not in error
    assert all_gone(children)
    assert_incomplete_but_readable()


def test_nothing_outlives_a_killed_orchestrator(running):
    run, children = running
    sockets = [Path(c.laddr) for c in run.net_connections("unix") if c.laddr]
    children[1].suspend()
    run.kill()
    wait_for(lambda: all_gone(children))
    assert sockets
    assert not sockets[0].parent.exists()
    assert_incomplete_but_readable()


def test_no_tcp_port_is_opened(running):
    run, children = running
    for process in (psutil.Process(run.pid), *children):
        assert process.net_connections("unix")
        assert not process.net_connections("inet")


def test_a_folder_in_use_is_not_replaced(running):
    assert "another command" in platoon("run", "--out", "out", "--force", status=2).stderr


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_a_diverging_run_says_so(engine):
    keys = {"platoon.followers": 20, "platoon.kp": 7.9, "platoon.headway": 0.01, "duration": 200}
    with pytest.raises(orchestrator.RunError, match="diverged"):
        simulate(keys, engine=engine, out="out")
    assert not orchestrator.load_run("out").complete
