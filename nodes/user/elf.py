"""Reads the sections and the linked names of a shared library in Linux's format, ELF."""

import struct
from contextlib import suppress
from typing import NamedTuple

_LITTLE_ENDIAN_64_BIT = b"\x7fELF\x02\x01"
_SHF_WRITE = _DT_NEEDED = 1


class Elf(NamedTuple):
    """The names in a library that tell what state it has, and what it can call."""

    writable_sections: list[bytes]
    """Empty sections are left out."""
    symbols: list[bytes]
    """The functions and variables that it imports or exports."""
    dependencies: list[bytes]
    """The files of the other libraries that it needs."""


def read_elf(library: bytes) -> Elf | None:
    """None if the library has another format, or its table of sections is missing or damaged."""
    with suppress(struct.error, LookupError, OverflowError):
        if library.startswith(_LITTLE_ENDIAN_64_BIT):
            return _read(library)
    return None


def _read(library: bytes) -> Elf:
    table, entry_size, entries, names_entry = struct.unpack_from("<Q10x3H", library, 0x28)
    headers = [
        struct.unpack_from("<I4xQ8xQQ", library, table + n * entry_size) for n in range(entries)
    ]
    names, sections, writable = headers[names_entry][2], {}, []
    for name_at, flags, start, size in headers:
        sections[name := _string(library, names + name_at)] = slice(start, start + size)
        if flags & _SHF_WRITE and size:
            writable.append(name)
    strings = library[sections[b".dynstr"]]
    symbols = struct.iter_unpack("<I20x", library[sections[b".dynsym"]])
    tags = struct.iter_unpack("<qQ", library[sections[b".dynamic"]])
    return Elf(
        writable,
        [_string(strings, start) for (start,) in symbols],
        [_string(strings, start) for tag, start in tags if tag == _DT_NEEDED],
    )


def _string(table: bytes, start: int) -> bytes:
    return table[start : table.find(b"\0", start)]
