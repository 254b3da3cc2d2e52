"""Where Numba's internals fail us, stock Numba takes over, says so once, and gives the same bits.

Compiling the whole kernel a second time would take a minute. The function here uses each thing
that stock Numba is given in another form. PLATOON_STOCK_NUMBA=1 runs any other test on it.
"""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from nodes import lanes
from nodes.machine import kernel

SCRIPT = """
import ctypes, sys
import numpy as np
for module in sys.argv[1:]:
    sys.modules[module] = None  # so that importing it fails

from nodes import lanes
from nodes.jit import call_c, compiled, fma, inlined
from nodes.lanes import all_lanes, any_lane, scratch_like, where

@inlined
def residue(x):
    return fma(x, x, -(x * x))

@compiled
def work(values, out, function):
    room = scratch_like(values, 2)
    room[0], room[1] = residue(values[0]), 1 / values[1]
    out[0] = where(any_lane(room[1] > 1e308) & all_lanes(values[0] > 0), room[0], 0)
    return call_c(function, 3, 4)

@compiled
def in_lanes(memory):
    return len(lanes.in_lanes(memory))

add = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(lambda a, b: a + b)
values, out = np.array([0.1, 0.0]), np.zeros(1)
for given in (values, np.frombuffer(values.tobytes())):
    print(work(given, out, ctypes.cast(add, ctypes.c_void_p).value), out[0].hex())
try:
    print(in_lanes(lanes.room_in_lanes(np.dtype("f8"), 2)))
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


def test_the_loader_compiles_even_with_numba_disable_jit():
    assert run_without() == ([EXACT, EXACT, "2"], "")


def test_stock_numba_takes_over_and_keeps_its_code():
    printed, said = run_without("nodes.machine.lane_records")
    assert printed == [EXACT, EXACT, "no lanes"]
    assert said.count("\n") == 1
    assert "lane_records" in said
    assert "Stock Numba takes over" in said
    [kept] = Path("kept").rglob("*.nbc")
    written = kept.stat().st_mtime_ns
    assert run_without() == (printed, said)
    assert kept.stat().st_mtime_ns == written


def test_stock_numba_has_a_form_of_all_that_the_kernel_calls():
    import orchestrator.engines.whole_run  # noqa: F401
    from nodes.machine import stock

    refused = set()
    for call, function in kernel.FUNCTIONS.items():
        if call is not function and function.__module__.startswith("nodes."):
            try:
                stock._copy(function)
            except lanes.NoLanesError:
                refused.add(function.__module__)
    assert refused == {"nodes.whole_run.side_by_side"}
