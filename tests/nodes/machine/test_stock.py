"""Where our compiler fails, stock Numba takes over, says so once, and gives the same bits.

The function here uses each thing that stock Numba is given in another form. The whole kernel takes
Numba a minute, so that comparison is slow. PLATOON_STOCK_NUMBA=1 runs any other test on it.
"""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

SCRIPT = """
import ctypes, sys
import numpy as np
for module in sys.argv[1:]:
    sys.modules[module] = None  # so that importing it fails

from nodes import lanes
from nodes.jit import call_c, compiled, fma, inlined
from nodes.lanes import all_lanes, any_lane, scratch_like

@inlined
def residue(x):
    return fma(x, x, -(x * x))

@compiled
def work(values, out, function):
    room = scratch_like(values, 2)
    room[0], room[1] = residue(values[0]), 1 / values[1]
    out[0] = room[0] if any_lane(room[1] > 1e308) and all_lanes(values[0] > 0) else 0
    return call_c(function, 3, 4)

@compiled
def in_lanes(memory):
    return len(memory)

add = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(lambda a, b: a + b)
values, out = np.array([0.1, 0.0]), np.zeros(1)
for given in (values, np.frombuffer(values.tobytes())):
    print(work(given, out, ctypes.cast(add, ctypes.c_void_p).value), out[0].hex())
try:
    print(in_lanes(lanes.for_runs(np.zeros(2), lanes.LANES)))
except lanes.NoLanesError:
    print("no lanes")
"""
EXACT = f"7 {float(Fraction(0.1) ** 2 - Fraction(0.1 * 0.1)).hex()}"


def run_without(*modules, **environment):
    environment |= {"NUMBA_CACHE_DIR": "kept", "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "script.py", *modules]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines(), done.stderr


@pytest.fixture(autouse=True)
def script():
    Path("script.py").write_text(SCRIPT)


def test_our_compiler_needs_no_numba():
    assert run_without("numba") == ([EXACT, EXACT, "2"], "")


def test_stock_numba_takes_over_and_keeps_its_code():
    printed, said = run_without("nodes.machine.translator")
    assert printed == [EXACT, EXACT, "no lanes"]
    assert said.count("\n") == 1
    assert "translator" in said
    assert "Stock Numba takes over" in said
    [kept] = Path("kept").rglob("*.nbc")
    written = kept.stat().st_mtime_ns
    assert run_without() == (printed, said)
    assert kept.stat().st_mtime_ns == written


WHOLE_KERNEL = """
import hashlib, pathlib
import orchestrator
from orchestrator.planning.plan import make_plan
from orchestrator.studies.batch import _Runner

trigger = pathlib.Path(orchestrator.__file__).parents[1] / "examples/c/trigger.c"
for name, keys in [
    ("demo", {"platoon.max_braking": 1.0, "link.loss": 0.2, "vehicle.2.trigger.kind": "cam"}),
    ("demo", {"platoon.actuator_delay": 0.1, "platoon.sensor_delay": 0.05, "platoon.gap_noise": 1}),
    ("demo", {"platoon.controller": "path", "vehicle.3.controller": "idm"}),
    ("demo", {"trigger.kind": "c", "trigger.source": str(trigger)}),
    ("demo", {"trigger.kind": "dynamic", "trigger.mati": 1.0}),
    ("demo", {"link.radio.density": 40}),
]:
    keys |= {"duration": 20, "platoon.followers": 4}
    run = orchestrator.run(name, keys, engine="inline")
    [result] = _Runner(make_plan(orchestrator.load_scenario(name, keys))).make(range(1))
    fields = [result.metrics[field] for field in result.metrics.dtype.names]
    for array in (run.packets, *run.signals.values(), result.spacing_errors, *fields):
        print(hashlib.md5(array.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_whole_kernel_gives_the_bits_that_stock_numba_gives():
    Path("script.py").write_text(WHOLE_KERNEL)
    ours, _ = run_without()
    assert len(set(ours)) > 100
    assert run_without(PLATOON_STOCK_NUMBA="1") == (ours, "")
