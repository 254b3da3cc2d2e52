"""The kernel is compiled once, and its machine code is kept."""

import os
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from threading import Thread
from types import FunctionType
from typing import NamedTuple
from unittest.mock import Mock

import numpy as np
import pytest

from network.records import Struct
from nodes.jit import compiled, fma
from nodes.machine import cache, entries, keys
from nodes.machine.kernel import FUNCTIONS
from nodes.system import native


class Total(Struct):
    weight: float


class Weights(NamedTuple):
    scale: float
    columns: np.ndarray


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda: iter([Path("/proc/nowhere"), tmp_path / "kept"]))
    return tmp_path / "kept"


def weigher():
    @compiled
    def weigh(total, table, weights, row):
        for n in range(len(weights.columns)):
            total.weight = fma(table[row, weights.columns[n]], weights.scale, total.weight)
        return table.shape[1]

    return weigh


def is_an_object_file(kept):
    return cache.read(kept.stem)[0] == 0


def weigh_a_row(row=1):
    total, weights = Total.new(weight=1.0), Weights(0.5, np.array([0, 2]))
    return weigher()(total, np.arange(6.0).reshape(2, 3), weights, row), total.weight


def test_code_is_compiled_once_and_again_only_if_its_file_is_damaged(own_cache):
    assert weigh_a_row() == (3, 5.0)
    [file] = own_cache.iterdir()
    written = file.stat().st_mtime_ns
    assert weigh_a_row(0) == (3, 2.0)
    assert file.stat().st_mtime_ns == written
    file.write_bytes(file.read_bytes()[:-9])
    assert weigh_a_row() == (3, 5.0)


@pytest.mark.parametrize("compiler", [None, "#!/bin/sh\nexit 1\n"])
def test_with_no_compiler_that_links_llvm_loads_the_code(own_cache, monkeypatch, compiler):
    if compiler:
        Path("cc").write_text(compiler)
        Path("cc").chmod(0o755)
    monkeypatch.setenv("PATH", str(Path.cwd()))
    assert weigh_a_row() == weigh_a_row() == (3, 5.0)
    assert is_an_object_file(next(own_cache.iterdir()))


def test_each_library_is_loaded_as_itself(own_cache):
    def adder(step):
        return compiled(lambda number: number + step)

    assert [adder(step)(10) for step in (1, 2, 1)] == [11, 12, 11]


def test_a_kept_library_that_no_longer_loads_is_replaced(own_cache, monkeypatch):
    weigh_a_row()
    monkeypatch.setattr(native, "load_copy", Mock(side_effect=PermissionError))
    assert weigh_a_row() == (3, 5.0)
    assert is_an_object_file(next(own_cache.iterdir()))


def test_with_nowhere_to_keep_it_the_reason_is_given(monkeypatch, capsys):
    monkeypatch.setattr(cache, "_folders", lambda: iter([Path("/proc/nowhere")]))
    assert weigh_a_row() == (3, 5.0)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_temporary_folder_that_others_can_write_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    *_, private = cache._folders()
    assert private.parent == tmp_path
    private.chmod(0o777)
    assert private not in cache._folders()


def test_a_strided_array_is_refused_and_not_misread():
    with pytest.raises(TypeError):
        entries.entry_for(lambda values: 0, (np.arange(4.0)[::2],))


def test_later_arguments_of_another_layout_are_not_misread(own_cache):
    @compiled
    def last(table, scales):
        return int(table[-1, -1] * scales[-1])

    assert last(np.array([[1.0, 2.0]]), (3,)) == 6
    assert last(np.array([[1.0, 2.0]]), (np.int64(3),)) == 6
    assert len(list(own_cache.iterdir())) == 1
    assert last(np.array([[1.0, 2.0]]), (3, 4)) == 8
    assert last(np.array([[1.0, 2.0]]), (2.5,)) == 5
    assert last(np.array([[False, True]]), (3,)) == 3
    with pytest.raises(TypeError, match="contiguous"):
        last(np.ones((2, 6))[:, ::2], (3,))


def test_a_warm_run_imports_neither_numba_nor_scipy():
    script = (
        "import sys, orchestrator; orchestrator.run('demo', {'duration': 1}, engine='inline');"
        "print(*{'numba', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ).strip() == b""


@pytest.mark.parametrize("part", ["llvmlite", "numpy", "python"])
def test_code_is_not_shared_between_versions(part, monkeypatch):
    before, versions = keys.name_of(weigher, ()), keys.versions()
    assert versions[part].startswith(
        sys.version if part == "python" else import_module(part).__version__
    )
    monkeypatch.setattr(keys, "versions", lambda: versions | {part: "99"})
    assert keys.name_of(weigher, ()) != before


def test_the_key_covers_all_that_a_function_can_reach_and_not_the_rest():
    """The oracle follows the live objects that each function names, and reads no import."""
    import_module("orchestrator.engines.whole_run")

    def reach(value, seen):
        if isinstance(value, FunctionType) and (value := FUNCTIONS.get(value, value)) not in seen:
            seen.add(value)
            named = [value.__globals__.get(name) for name in value.__code__.co_names]
            for other in (*named, *(cell.cell_contents for cell in value.__closure__ or ())):
                reach(other, seen)
        return seen

    ours = [f for call, f in FUNCTIONS.items() if call is not f and f.__module__[:6] == "nodes."]
    assert len(ours) >= 8
    for function in ours:
        sources = keys.sources_of(function.__module__)
        assert {Path(f.__code__.co_filename) for f in reach(function, set())} <= set(sources)
        assert {keys.ROOT / "nodes/machine/compiler.py", keys.ROOT / "network/units.py"} < {
            *sources
        }
        assert keys.ROOT / "nodes/process.py" not in sources


def test_a_limit_on_file_size_never_leaves_half_a_library_to_load():
    script = """
import resource
from nodes.system import native
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    native.load_copy(open(__import__("_ctypes").__file__, "rb").read())
except OSError as error:
    print(error.strerror)
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b"File too large\n"


def test_a_suspended_compiler_holds_no_one_up_and_a_working_one_does(own_cache, monkeypatch):
    script = f"""
import pathlib, sys
from nodes.machine import cache, entries
cache._folders = lambda: [pathlib.Path({str(own_cache)!r})]
with entries._holding_lease("code"):
    print(flush=True)
    sys.stdin.read()
"""
    monkeypatch.setattr(cache, "LEASE_SECONDS", 1.0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as first:
        try:
            first.stdout.readline()
            second = Thread(target=cache.Lease("code").__enter__, daemon=True)
            second.start()
            second.join(1.5)
            assert second.is_alive()
            first.send_signal(signal.SIGSTOP)
            second.join(30)
            assert not second.is_alive()
        finally:
            first.kill()
