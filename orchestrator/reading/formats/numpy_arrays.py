"""NumPy's .npy and .npz. Arrays of Python objects are pickles, and are never opened."""

import zipfile
from collections.abc import Iterator
from io import BytesIO

import numpy as np

from orchestrator.reading.formats.shared.isolation import (
    UnreadableError,
    check_size,
    isolated_sheets,
)
from orchestrator.reading.formats.shared.sheets import table_of
from orchestrator.reading.formats.shared.variables import Address, sheets_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Array, Sheets
from orchestrator.reading.tables.table import Table

_MAGIC = b"\x93NUMPY"


def recognises(source: Source) -> bool:
    """One array, or a zip archive that starts with one."""
    data = source.data
    first_name = data[30 : 30 + int.from_bytes(data[26:28], "little")]
    return data.startswith(_MAGIC) or (
        data.startswith(b"PK\x03\x04") and first_name.endswith(b".npy")
    )


def read(source: Source) -> Table:
    """The table that the arrays make."""
    return table_of(isolated_sheets(source, "NumPy file", parse), source.reading, "NumPy", "array")


def parse(data: bytes) -> Sheets:
    """The fields of a structured array are columns."""
    if data.startswith(_MAGIC):
        members: dict[Address, bytes] = {(): data}
    else:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()) // 8)
            members = {(n.removesuffix(".npy"),): archive.read(n) for n in archive.namelist()}
    plain = {address: member for address, member in members.items() if not _is_pickled(member)}
    if not plain:
        raise UnreadableError("it holds pickles, which can run code. Save plain arrays of numbers.")
    arrays = (
        (address, np.load(BytesIO(member), allow_pickle=False)) for address, member in plain.items()
    )
    return sheets_of(field for address, array in arrays for field in _fields(address, array))


def _is_pickled(member: bytes) -> bool:
    return b"'|O'" in member[: member.find(b"}")]


def _fields(address: Address, array: Array) -> Iterator[tuple[Address, Array]]:
    for name in array.dtype.names or ():
        yield from _fields((*address, name), array[name])
    if not array.dtype.names and array.dtype.kind != "c":
        yield address, array
