"""Finds the C compiler, loads shared libraries, and controls C's `exit` and random numbers."""

import _ctypes
import ctypes
import os
import shlex
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

HAS_GNU_LINKER = sys.platform == "linux"
"""Whether `cc` takes the flags of the GNU linker for ELF files."""
if sys.platform == "win32":
    # Windows does not look along PATH for the compiler's own libraries, so they are linked in.
    LIBRARY_SUFFIX, OBJECT_FLAGS, LIBRARY_FLAGS = ".dll", list[str](), ["-shared", "-static"]
    COMPILER_TO_INSTALL = "MinGW-w64's GCC (as from MSYS2 or WinLibs) and put it on PATH"
else:
    LIBRARY_SUFFIX, OBJECT_FLAGS, LIBRARY_FLAGS = ".so", ["-fPIC"], ["-shared"]
    COMPILER_TO_INSTALL = "GCC or Clang"

_copies = count()
_callbacks: list[object] = []


def compiler(is_cpp: bool) -> list[str]:
    """The C or C++ compiler's command: the one in CC or CXX, or else the first usual one found."""
    if named := os.environ.get("CXX" if is_cpp else "CC"):
        return shlex.split(named.replace("\\", "/") if sys.platform == "win32" else named)
    usual = ("c++", "g++", "clang++") if is_cpp else ("cc", "gcc", "clang")
    return [next(filter(shutil.which, usual), usual[0])]


def load_copy(contents: bytes) -> ctypes.CDLL:
    """Load a shared library from its bytes, apart from any copy that was loaded before."""
    suffix = f"-{next(_copies)}{LIBRARY_SUFFIX}"  # a name that was seen gives the same library
    if sys.platform != "win32":
        with tempfile.NamedTemporaryFile(suffix=suffix) as file:
            file.write(contents)
            file.flush()
            return ctypes.CDLL(file.name)
    with tempfile.NamedTemporaryFile(suffix=suffix, dir=_folder_of_copies(), delete=False) as file:
        file.write(contents)
    return ctypes.CDLL(file.name)


def unload(handle: int, name: str) -> None:
    """Free a library from `load_copy`, given its `_handle` and `_name`."""
    if sys.platform == "win32":
        _ctypes.FreeLibrary(handle)
        with suppress(OSError):
            Path(name).unlink()
    else:
        _ctypes.dlclose(handle)


@cache
def _folder_of_copies() -> Path:
    """The folder for loaded libraries, cleared of old ones: Windows cannot remove one in use."""
    (folder := Path(tempfile.gettempdir(), "platoon-libraries")).mkdir(0o700, exist_ok=True)
    for copy in folder.glob("tmp*.dll"):
        with suppress(OSError):
            if copy.stat().st_mtime < time.time() - 60:
                copy.unlink()
    return folder


def override_c_exit(status: int) -> None:
    """End this process with this status if a library calls C's `exit`. Not on Windows."""
    process = os.getpid()

    def end(_: object) -> None:
        if os.getpid() == process:
            os._exit(status)

    if sys.platform != "win32":
        _callbacks.append(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(end))
        with suppress(AttributeError):
            _libc()["__cxa_atexit"](_callbacks[-1], None, None)


class CRandomState:
    """While this is entered, C's `random`, `drand48` and glibc's `rand` follow `seed`.

    Windows cannot save the state of `rand`, so there the vehicles of one process share a stream.
    """

    def __init__(self, seed: int) -> None:
        if sys.platform == "win32":
            for runtime in ("ucrtbase", "msvcrt"):
                ctypes.CDLL(runtime).srand(seed)
            return
        self._table = ctypes.create_string_buffer(128)
        self._inactive_table = ctypes.addressof(self._table)
        _libc().setstate(_libc().initstate(seed, self._table, len(self._table)))
        self._inactive_rand48 = b"\x0e\x33" + seed.to_bytes(4, "little")

    def __enter__(self) -> None:
        if sys.platform != "win32":
            self._inactive_table = _libc().setstate(self._inactive_table)
            previous = _libc().seed48(self._inactive_rand48)
            self._inactive_rand48 = ctypes.string_at(previous, len(self._inactive_rand48))

    def __exit__(self, *_: object) -> None:
        self.__enter__()  # which swaps the states back


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None)
    libc.initstate.argtypes = ctypes.c_uint, ctypes.c_void_p, ctypes.c_size_t
    libc.setstate.argtypes = libc.seed48.argtypes = (ctypes.c_void_p,)
    libc.initstate.restype = libc.setstate.restype = libc.seed48.restype = ctypes.c_void_p
    return libc
