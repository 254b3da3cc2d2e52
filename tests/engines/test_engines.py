import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import assert_identical, launch, platoon, platoon_json, sets, simulate

SMALL = sets({"duration": 8, "platoon.followers": 3})


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link.mode": "broadcast", "link.delay.max": 0.5, "link.first": "delayed"},
        {"link.mode": "ideal-reset", "leader.sine.frequency": 0.4},
        {"trigger.kind": "periodic", "trigger.mati": 0.01, "link.delay.max": 0.002},
        {"platoon.followers": 1},
    ],
)
def test_processes_and_inline_agree_to_the_bit(keys):
    inline = simulate(keys)
    processes = simulate({**keys, "clock.window": 0.7301}, engine="processes")
    assert_identical(inline, processes)
    pids = {v.pid for v in processes.vehicles} | {processes.summary["emulator_pid"], os.getpid()}
    assert len(pids) == len(processes.vehicles) + 2
    assert {v.pid for v in inline.vehicles} == {os.getpid()}


@given(
    window=st.floats(0.004, 5),
    mode=st.sampled_from(["acknowledged", "broadcast", "ideal-reset"]),
    leader=st.sampled_from([{"steps": [[0, 1], [1.0005, -1]]}, {"sine": {"start": 0.31}}, {}]),
)
def test_no_window_length_changes_a_bit(window, mode, leader):
    keys = {"duration": 2, "platoon.followers": 3, "link.mode": mode, "link.delay.max": 0.3}
    keys |= {"leader": leader or {"start": 100.0}}
    assert_identical(simulate(keys, "demo"), simulate({**keys, "clock.window": window}, "demo"))


def test_a_radio_that_first_sends_many_windows_in():
    keys = {"trigger.kind": "cam", "duration": 1, "clock.window": 0.002, "platoon.followers": 2}
    assert_identical(simulate(keys), simulate(keys, engine="processes"))


def test_a_hundred_followers():
    keys = {"platoon.followers": 100}
    assert_identical(simulate(keys), simulate(keys, engine="processes"))


def test_two_runs_at_once_under_a_long_tmpdir(tmp_path):
    long = tmp_path / ("t" * 150)
    long.mkdir()
    runs = [launch("run", *SMALL, env=os.environ | {"TMPDIR": str(long)}) for _ in range(2)]
    tables = [run.communicate()[0].split("Saved")[0] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert tables[0] == tables[1]
    assert len(list(Path("runs").iterdir())) == 2
    assert not list(long.iterdir())


def test_a_users_own_modules_do_not_shadow_ours():
    for name in ("network", "nodes", "orchestrator"):
        Path(f"{name}.py").write_text("raise SystemExit('the wrong module')")
    assert len(platoon_json("run", *SMALL)["vehicles"]) == 4
    assert simulate(engine="processes").complete


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "import orchestrator\nprint(orchestrator.run(None, {'duration': 8}).signals['chi'].shape)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "(801, 16)\n"


def test_the_demo_prints_a_table_and_a_verdict():
    output = platoon("run").stdout
    assert "spacing" in output
    assert "The disturbance did not grow" in output
    assert [row[:7] for row in output.splitlines() if row[:7].strip().isdigit()][-1] == "     15"


def test_growth_and_collisions_are_reported():
    keys = {"leader.steps": "[[1, -9], [3, 0]]", "platoon.headway": 0.1, "link.delay.min": 1}
    output = platoon("run", *SMALL, *sets({**keys, "link.delay.max": 1})).stdout
    assert "The disturbance grew" in output
    run = simulate({"log.interval": 1e-4}, next(Path("runs").iterdir()))
    first = run.time[(run.signals["gap"][:, 2] < 0).argmax()]
    assert run.vehicles[2].collision_time == pytest.approx(first, abs=1e-4)
    assert f"vehicle 2 hit vehicle 1 at t = {run.vehicles[2].collision_time:.3f} s" in output
