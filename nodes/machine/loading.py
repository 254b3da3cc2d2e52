"""Links a kernel function's machine code into this process, compiling it first if need be."""

import ctypes
import json
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from itertools import takewhile
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from nodes import pulse
from nodes.machine import cache as disk
from nodes.machine import library

_Entry = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object)
_OF_THE_PROCESSOR = "model name", "flags", "Features", "CPU implementer", "CPU part"
_loading = threading.Lock()


def entry_for(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[[Any], int]:
    """`function` as machine code for arguments of these types. It takes them as one tuple."""
    with _loading:
        key = repr((_types_of(arguments), _captured(function), llvmlite.__version__, _processor()))
        name = f"{function.__name__}-{sha256(key.encode()).hexdigest()[:16]}"
        if not (address := _kept(name)):
            with _showing_life(), disk.one_at_a_time(function.__code__.co_filename):
                address = _kept(name) or _compile(name, function, arguments)
        return _Entry(address)


def prepare() -> None:
    """Do what every entry needs, for a process that has time before it knows which are wanted."""
    _processor()
    disk.source_checksum()


def _kept(name: str) -> int | None:
    """The address of the code that was kept under this name, if there is any and it loads."""
    with suppress(OSError):
        if kept := disk.read(name):
            head, _, code = kept.partition(b"\n")
            return _load(code, *json.loads(head))
    return None


def _load(code: bytes, symbol: str, needs: list[str], is_library: bool) -> int:
    if is_library:
        return library.load(code, symbol)
    from nodes.machine import llvm

    return llvm.load(code, symbol, needs)


def _types_of(value: Any) -> Any:
    """All that machine code assumes of an argument."""
    if isinstance(value, tuple):
        return type(value), *map(_types_of, value)
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.ndim, value.flags.c_contiguous
    return type(value.item() if isinstance(value, np.generic) else value)


def _compile(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> int:
    _announce()
    from nodes.machine import llvm
    from nodes.machine.compiler import compile_entry

    symbol, module, needs = compile_entry(function, arguments, llvm.machine())

    def keep(is_library: bool) -> int:
        code = llvm.machine(is_library).emit_object(module.clone())
        code = library.link(code) if is_library else code
        address = _load(code, symbol, needs, is_library)
        disk.write(name, json.dumps([symbol, needs, is_library]).encode() + b"\n" + code)
        return address

    with suppress(OSError):
        if sys.platform == "linux" and shutil.which("cc"):
            return keep(is_library=True)
    return keep(is_library=False)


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


@cache
def _processor() -> object:
    """What tells this processor from others, without loading LLVM where the system says it."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        first = takewhile(str.strip, lines)
        if found := [line for line in first if line.startswith(_OF_THE_PROCESSOR)]:
            return found
    from nodes.machine import llvm

    return llvm.processor()
