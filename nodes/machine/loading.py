"""Caches machine code on disk, and links it into this process.

The code is kept as a shared library where one can be linked, and else as an object file, which
LLVM loads more slowly.
"""

import ctypes
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nodes.machine import cache
from nodes.machine.kernel import ENTRY_SYMBOL, EntryPoint
from nodes.system import native

_EntryPoint = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object)


def load_cached(name: str) -> EntryPoint | None:
    """The code that was cached under this name, if there is any and it loads."""
    with suppress(OSError):
        if content := cache.read(name):
            return _load(content[1:], is_library=bool(content[0]))
    return None


def compile_new(name: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> EntryPoint:
    """Compile `function` for arguments of these types, cache the code, and load it."""
    from nodes.machine import llvm
    from nodes.machine.compiler import compile_entry

    module = compile_entry(function, arguments, llvm.machine())

    def keep(is_library: bool) -> EntryPoint:
        code = llvm.machine(is_library).emit_object(module.clone())
        code = _link(code) if is_library else code
        entry = _load(code, is_library)
        cache.write(name, bytes([is_library]) + code)
        return entry

    with suppress(OSError):
        if native.HAS_GNU_LINKER:
            return keep(is_library=True)
    return keep(is_library=False)


def _link(code: bytes) -> bytes:
    with TemporaryDirectory() as folder:
        Path(folder, "kernel.o").write_bytes(code)
        command = ["cc", "-shared", "-Wl,-z,noexecstack", "-o", "kernel.so", "kernel.o", "-lm"]
        if subprocess.run(command, cwd=folder, input=b"", capture_output=True).returncode:
            raise OSError("the linker failed")
        return Path(folder, "kernel.so").read_bytes()


def _load(code: bytes, is_library: bool) -> EntryPoint:
    if is_library:
        return _EntryPoint((ENTRY_SYMBOL, native.load_copy(code)))
    from nodes.machine import llvm

    return _EntryPoint(llvm.load(code, ENTRY_SYMBOL))
