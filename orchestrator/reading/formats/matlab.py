"""MATLAB's .mat files: up to v7 through SciPy, and v7.3, like any plain HDF5, through h5py."""

import re
from collections.abc import Iterator
from io import BytesIO
from typing import Any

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

MOST_STRUCTURES = 200
"""A longer array of structures is a list of records, one for each sample."""

_HDF5 = b"\x89HDF\r\n\x1a\n"
_VERSION_4 = re.compile(
    rb"[\0\x01\n\x14\x1e(23]\0{3}...\0...\0[\0\x01]\0{3}.\0{3}[A-Za-z]\w*\0", re.DOTALL
)
_OBJECTS = (
    "its data are in MATLAB objects, such as a table or a timeseries, which only MATLAB can open. "
    "Save plain arrays or a struct, or use writetable."
)

Found = Iterator[tuple[Address, Array | None]]
"""Each variable, with None for an object that cannot be opened."""


def recognises(source: Source) -> bool:
    """By its header."""
    data = source.data
    is_mat = data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")
    return is_mat or data.startswith(_HDF5) or bool(_VERSION_4.match(data))


def read(source: Source) -> Table:
    """The table that the variables make."""
    kind = "HDF5" if source.data.startswith(_HDF5) else "MATLAB"
    return table_of(
        isolated_sheets(source, f"{kind} file", parse), source.reading, kind, "variable"
    )


def parse(data: bytes) -> Sheets:
    """Numeric arrays, however deep they lie in structures and cells."""
    found = list(_in_hdf5(data) if _HDF5 in (data[:8], data[512:520]) else _in_mat(data))
    sheets = sheets_of((address, values) for address, values in found if values is not None)
    if any(values is None for _, values in found) and not any(
        len(columns[0].values) > 3 for columns in sheets.values()
    ):
        raise UnreadableError(_OBJECTS)
    return sheets


def _in_mat(data: bytes) -> Found:
    from scipy.io import loadmat

    file: Any = BytesIO(data)
    for name, value in loadmat(file, squeeze_me=True).items():
        if not name.startswith("__"):
            yield from _walk((name,), value)


def _walk(address: Address, value: Any) -> Found:
    if type(value).__name__ == "MatlabOpaque":
        yield address, None
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for name in value.dtype.names:
            yield from _walk((*address, name), value[name])
    elif value.dtype.kind in "biufU":
        yield address, value
    elif value.dtype == object and value.ndim == 0:
        yield from _walk(address, value.item())
    elif value.dtype == object and all(
        np.size(cell) <= 1 and not _is_structure(cell) for cell in value.flat
    ):
        cells = [cell if np.size(cell) else None for cell in value.flat]
        yield address, np.array(cells, object).reshape(value.shape)
    elif value.dtype == object and value.size <= MOST_STRUCTURES:
        for n, cell in enumerate(value.flat, 1):  # runs(2).speed, and not runs.speed(2)
            yield from _walk((*(address[:-1] or address), str(n), *address[1:][-1:]), cell)


def _is_structure(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and (cell.dtype == object or bool(cell.dtype.names))


def _in_hdf5(data: bytes) -> Found:
    import h5py  # type: ignore[import-untyped, unused-ignore]

    datasets: dict[str, Any] = {}
    with h5py.File(BytesIO(data), "r") as file:
        file.visititems(lambda name, item: datasets.update({name: item}))  # it follows no links
        cells = 0
        for name, item in datasets.items():
            if name.startswith("#") or not isinstance(item, h5py.Dataset):
                continue
            if "MATLAB_object_decode" in item.attrs:
                yield (name,), None
            elif _is_plain(item):
                check_size(cells := cells + item.size)
                yield from _walk(tuple(name.split("/")), np.asarray(item[()]).T)


def _is_plain(dataset: Any) -> bool:
    """Numbers that lie in this file, and not in another that it names."""
    is_numeric = dataset.dtype.kind in "biuf" or bool(dataset.dtype.names)
    is_other = dataset.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in dataset.attrs
    return is_numeric and not (
        is_other or dataset.external or dataset.is_virtual or dataset.ndim > 2
    )
