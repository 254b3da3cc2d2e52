"""The loader: it links kept machine code into this process without importing Numba."""

import ctypes
import json
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nodes.machine import cache, keys, library
from nodes.machine.kernel import Entry

_Entry = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object)


def prepare() -> None:
    """Do what every entry needs, for a process that has time before it knows which are wanted."""
    keys.processor()
    keys.versions()


def kept(name: str) -> Entry | None:
    """The code that was kept under this name, if there is any and it loads."""
    with suppress(OSError):
        if content := cache.read(name):
            head, _, code = content.partition(b"\n")
            return _load(code, *json.loads(head))
    return None


def compile_and_keep(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Entry:
    """`function` for arguments of these types. This needs Numba's internals."""
    from nodes.machine import llvm
    from nodes.machine.compiler import compile_entry

    symbol, module, needs = compile_entry(function, arguments, llvm.machine())

    def keep(is_library: bool) -> Entry:
        code = llvm.machine(is_library).emit_object(module.clone())
        code = library.link(code) if is_library else code
        entry = _load(code, symbol, needs, is_library)
        cache.write(name, json.dumps([symbol, needs, is_library]).encode() + b"\n" + code)
        return entry

    with suppress(OSError):
        if sys.platform == "linux" and shutil.which("cc"):
            return keep(is_library=True)
    return keep(is_library=False)


def _load(code: bytes, symbol: str, needs: list[str], is_library: bool) -> Entry:
    if is_library:
        return _Entry(library.load(code, symbol))
    from nodes.machine import llvm

    return _Entry(llvm.load(code, symbol, needs))
