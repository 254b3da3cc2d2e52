"""What makes a run start and end quickly must hold, though no result would show its loss."""

import signal
import subprocess
import sys
from textwrap import dedent

import psutil
import pytest

from orchestrator import load_run

from support import (
    all_gone,
    assert_identical,
    launch,
    platoon,
    python_trigger,
    sets,
    simulate,
    wait_for,
)


def printed_by(script, keys):
    start = f"""
        from orchestrator import load_scenario
        from orchestrator.planning.plan import make_plan
        plan = make_plan(load_scenario(None, {keys}))
    """
    command = [sys.executable, "-c", dedent(start) + dedent(script)]
    return subprocess.check_output(command, text=True).split()


@pytest.mark.parametrize("keys", [{}, {"vehicle.2.controller": "path", "trigger.kind": "dynamic"}])
def test_the_warm_up_loads_all_that_the_children_would(keys):
    script = """
        from nodes.machine import entries
        from orchestrator.engines.inline import Platoon, load_kernel
        loaded, entry_for = [], entries.entry_for
        entries.entry_for = lambda *wanted: loaded.append(wanted) or entry_for(*wanted)
        load_kernel(plan)
        print(len(loaded))
        list(Platoon(plan.nodes, plan.network).windows(plan.window))
        print(len(loaded))
    """
    before, after = printed_by(script, keys | {"platoon.followers": 3})
    assert before == after != "0"


def test_the_warm_up_of_users_code_loads_what_a_device_looks_ahead_with():
    script = """
        from nodes.machine import entries
        from orchestrator.engines.inline import load_kernel
        entry_for = entries.entry_for
        entries.entry_for = lambda *wanted: print(wanted[0].__name__) or entry_for(*wanted)
        load_kernel(plan)
    """
    assert "sample_signals" in printed_by(script, python_trigger("return False"))


def test_children_with_users_code_end_by_themselves():
    script = """
        from orchestrator.engines.processes import start_processes
        with start_processes(plan) as engine:
            engine.grant(plan.duration)
            engine.collect()
        print(*(child.process.status() for child in engine._supervisor.children))
    """
    keys = python_trigger("return False") | {"platoon.followers": 2, "duration": 1}
    assert printed_by(script, keys) == ["0"] * 4


@pytest.mark.parametrize(
    "keys",
    [
        {"link.mode": "broadcast", "link.delay.max": 0.3, "link.loss": 0.3, "trigger.mati": 0.5},
        {"link.first": "delayed", "link.loss": 0.3, "vehicle.3.controller": "path"},
    ],
)
def test_cars_that_are_silent_in_most_windows_lose_no_packet(keys):
    keys = keys | {"platoon.followers": 4, "duration": 7}
    platoon("run", "--out", "out", *sets(keys | {"clock.window": 0.013}), cold=True)
    assert_identical(load_run("out"), simulate(keys, "demo"))


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGINT])
def test_nothing_outlives_a_command_that_ends_while_it_forks(fault):
    command = launch("run", "--out", "out", "--set", "platoon.followers=200")
    wait_for(command.children)
    command.send_signal(fault)
    assert "Traceback" not in command.communicate(timeout=30)[1]
    here = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == psutil.Process().cwd()]
    wait_for(lambda: all_gone(p for p in here if p != psutil.Process()))
