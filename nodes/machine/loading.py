"""Links a kernel function's machine code into this process, compiling it first if need be."""

import ctypes
import json
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from nodes import pulse
from nodes.machine import cache as disk

_Entry = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object)
_linkers: list[binding.ExecutionEngine] = []
"""Each owns the memory of one entry, which lives as long as the process."""
_loading = threading.Lock()


def entry_for(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[Any], int]:
    """`function` as machine code for arguments of these types. It takes them as one tuple."""
    with _loading:
        key = repr((_types_of(arguments), _captured(function), llvmlite.__version__, _processor()))
        name = f"{function.__name__}-{sha256(key.encode()).hexdigest()[:16]}"
        if (kept := disk.read(name)) is None:
            with _showing_life(), disk.one_at_a_time(function.__code__.co_filename):
                kept = disk.read(name) or _compile(name, function, arguments)
        head, _, code = kept.partition(b"\n")
        return _Entry(_link(code, *json.loads(head)))


def prepare() -> None:
    """Do what every entry needs, for a process that has time before it knows which are wanted."""
    _machine()
    disk.source_checksum()


def _types_of(value: Any) -> Any:
    """All that machine code assumes of an argument."""
    if isinstance(value, tuple):
        return type(value), *map(_types_of, value)
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.ndim, value.flags.c_contiguous
    return type(value.item() if isinstance(value, np.generic) else value)


def _compile(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    _announce()
    from nodes.machine.compiler import compile_entry

    symbol, code, needs = compile_entry(function, arguments, _machine())
    disk.write(name, kept := json.dumps([symbol, needs]).encode() + b"\n" + code)
    return kept


@cache
def _announce() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling a part of the kernel. This is done once.", file=sys.stderr)


@contextmanager
def _showing_life() -> Iterator[None]:
    """A supervised process that compiles must not be taken for hung."""

    def beat() -> None:
        while not done.wait(0.1):
            pulse.own["windows"] += 1

    done, thread = threading.Event(), threading.Thread(target=beat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _captured(function: Callable[..., Any]) -> list[Any]:
    """What tells apart the functions that one factory makes."""
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__module__, function.__qualname__, *map(_identity, values)]


def _identity(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_identity, value))
    return _captured(value) if hasattr(value, "__closure__") else value


def _link(code: bytes, symbol: str, needs: list[str]) -> int:
    if any(name.lower().startswith(("numba", "nrt")) for name in needs):
        # Some other release of Numba may need its own helpers after all. That only costs time.
        import numba

        numba.njit(lambda: None)()  # which makes them known to LLVM
    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    linker.add_object_file(binding.ObjectFileRef.from_data(code))
    linker.finalize_object()
    _linkers.append(linker)
    return int(linker.get_function_address(symbol))


@cache
def _processor() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def _machine() -> binding.TargetMachine:
    cpu, features = _processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, jit=True)
