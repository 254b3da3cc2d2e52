"""Loads users' shared libraries, so that each vehicle and run has global variables of its own."""

import _ctypes
import ctypes
import struct
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.user.hook import UserCodeError
from nodes.user.seeds import CStreams

_copies = count()


@dataclass(frozen=True)
class Library:
    """The contents of a shared library."""

    contents: bytes
    origin: Path | None = None
    """Where it lies, if the user built it."""

    def load(self) -> "Loaded":
        """A copy that no other vehicle or run can have changed."""
        try:
            if self.origin:
                _load_dependencies(self.origin)
            return Loaded(self.contents) if self._has_variables else _shared(self.contents)
        except OSError as error:
            raise UserCodeError(f"could not be loaded: {error}") from None

    def surroundings(self, seed: int) -> AbstractContextManager[None]:
        """What to enter around one vehicle's calls."""
        return CStreams(seed) if self._may_draw else nullcontext()

    @cached_property
    def _may_draw(self) -> bool:
        return b"rand" in self.contents

    @cached_property
    def _has_variables(self) -> bool:
        """A copy costs as much as a minute's calls, so it is made only where it could matter."""
        if self.origin or not self.contents.startswith(b"\x7fELF\x02\x01"):
            return True
        loaders_own = b".dynamic", b".got", b".data.rel.ro", b".init_array", b".fini_array"
        return any(not name.startswith(loaders_own) for name in _writable_sections(self.contents))


class Loaded:
    """A library in memory, for as long as this object lives."""

    def __init__(self, contents: bytes) -> None:
        # The loader hands out an earlier library again if it has the same name.
        with tempfile.NamedTemporaryFile(suffix=f"-{next(_copies)}.so") as file:
            file.write(contents)
            file.flush()
            self._library = ctypes.CDLL(file.name)
        weakref.finalize(self, _ctypes.dlclose, self._library._handle).atexit = False

    def function(self, name: str) -> Any:
        """A ctypes function that returns an int."""
        try:
            return self._library[name]
        except AttributeError:
            raise UserCodeError(f"could not be loaded: it lacks {name}") from None

    def constant(self, name: str) -> int:
        """The value of a `const uint32_t`."""
        try:
            return ctypes.c_uint32.in_dll(self._library, name).value
        except ValueError:
            raise UserCodeError(f"could not be loaded: it lacks {name}") from None


def zeroed_state(size: int) -> NDArray[np.uint8]:
    """Memory for a state of this many bytes, aligned for any type."""
    memory = np.zeros(size + 128, np.uint8)
    return memory[-memory.ctypes.data % 64 :]


_shared = cache(Loaded)


@cache
def _load_dependencies(origin: Path) -> None:
    """Libraries that the original finds beside itself then serve its copies too."""
    ctypes.CDLL(str(origin))


def _writable_sections(elf: bytes) -> Iterator[bytes]:
    """The names of those that are not empty, in a little-endian 64-bit ELF file."""
    table, entry_size, entries, names_entry = struct.unpack_from("<Q10x3H", elf, 0x28)
    headers = [struct.unpack_from("<I4xQ8xQQ", elf, table + n * entry_size) for n in range(entries)]
    names = headers[names_entry][2]
    for name, flags, _, size in headers:
        if flags & 1 and size:
            yield elf[names + name : elf.index(b"\0", names + name)]
