"""Machine code as a shared library, which loads in a millisecond where LLVM takes sixty.

It needs Linux, and a C compiler to link with. Otherwise `llvm.py` loads the object file.
"""

import ctypes
import os
import subprocess
import sys
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

_loaded = count()


def link(code: bytes) -> bytes:
    """A library made of a position-independent object file. Raises OSError if none can be."""
    with TemporaryDirectory() as folder:
        Path(folder, "kernel.o").write_bytes(code)
        command = ["cc", "-shared", "-Wl,-z,noexecstack", "-o", "kernel.so", "kernel.o", "-lm"]
        if subprocess.run(command, cwd=folder, input=b"", capture_output=True).returncode:
            raise OSError("the linker failed")
        return Path(folder, "kernel.so").read_bytes()


def load(library: bytes, symbol: str) -> int:
    """The symbol's address. It is loaded from memory, as a cache may forbid running its files."""
    if sys.platform != "linux":
        raise OSError("only Linux loads a library from memory")
    with os.fdopen(os.memfd_create("kernel"), "wb") as memory:
        memory.write(library)
        memory.flush()  # raises under `ulimit -f`, where half a library would give SIGBUS
        # The loader takes a path that it has seen for the same library, so each is spelled anew.
        path = f"/proc/self/fd/{'./' * next(_loaded)}{memory.fileno()}"
        function = ctypes.CDLL(path)[symbol]
    return ctypes.cast(function, ctypes.c_void_p).value or 0
