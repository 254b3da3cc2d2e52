"""What several test files need."""

import json
import subprocess
import sys
import time
from pathlib import Path
from textwrap import dedent, indent

import numpy as np
import psutil
import pytest

import orchestrator

import warm_command

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
PLATOON = str(Path(sys.executable).with_name("platoon"))


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is reference data that is not distributed with the project")
    return path


def simulate(overrides=None, scenario=None, engine="inline", **options):
    """Three followers for 30 s, unless the scenario or the overrides say otherwise."""
    small = {} if scenario else {"platoon.followers": 3, "duration": 30}
    return orchestrator.run(scenario, small | (overrides or {}), engine=engine, **options)


def constant(value):
    return {"link.delay": {"law": "constant", "value": value}}


def sets(overrides):
    return [part for key, value in overrides.items() for part in ("--set", f"{key}={value}")]


def platoon(*arguments, status=0, cold=False, **options):
    command = [PLATOON, *map(str, arguments)]
    if cold or options:
        done = subprocess.run(command, capture_output=True, text=True, timeout=200, **options)
    else:
        done = warm_command.run(command, timeout=200)
    assert "Traceback" not in done.stderr
    assert done.returncode == status, done.stdout + done.stderr
    return done


def platoon_json(*arguments, **options):
    output = platoon(*arguments, "--json", **options).stdout
    return json.loads(output, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def launch(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen([PLATOON, *map(str, arguments)], start_new_session=True, **pipes, **options)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


def assert_identical(one, other):
    """To the last bit, apart from the process ids."""
    for a, b in zip(one.summary["vehicles"], other.summary["vehicles"], strict=True):
        assert a | {"pid": 0} == b | {"pid": 0}
    assert one.packets.tobytes() == other.packets.tobytes()
    for name, values in one.signals.items():
        np.testing.assert_array_equal(values, other.signals[name], err_msg=name)


def write_columns(path, **columns):
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="", fmt="%.12g")
    return path


def python_trigger(body, header=""):
    """Scenario keys for a class whose should_send(self, s) has this body."""
    lines = [header, "class Mine:", "    def should_send(self, s):", indent(dedent(body), " " * 8)]
    Path("mine.py").write_text("\n".join(lines))
    return {"trigger.kind": "python", "trigger.source": "mine.py:Mine"}


def c_trigger(body, state=""):
    """The same in C, with the sample `s` and the state `own`."""
    Path("mine.c").write_text(f"""
        #include <stdio.h>
        #include "platoon_trigger.h"
        typedef struct {{ int vehicle; {state} }} state;
        PLATOON_TRIGGER(state);
        int platoon_trigger_init(void *memory, const platoon_config *config)
        {{ ((state *)memory)->vehicle = config->vehicle; return 0; }}
        int platoon_trigger_should_send(void *memory, const platoon_sample *s)
        {{ state *own = memory; {body} }}
    """)
    return {"trigger.kind": "c", "trigger.source": "mine.c"}
