"""Reads MATLAB's .mat files: up to v7 with SciPy, and v7.3 and plain HDF5 with h5py.

Tables, timetables and timeseries need mat-io, from the optional extra. Each variable is flattened
into arrays under their paths of field names, which `group_arrays` groups into tables.
"""

import re
from collections.abc import Iterator
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from orchestrator.reading.formats.shared.isolation import (
    EXTRA,
    UnreadableError,
    check_size,
    isolated_sheets,
)
from orchestrator.reading.formats.shared.sheets import (
    KeyPath,
    apply_scale,
    choose_table,
    group_arrays,
)
from orchestrator.reading.source import Reading
from orchestrator.reading.tables.grid import Array, Sheets
from orchestrator.reading.tables.table import Table

MAX_STRUCTURES = 200
"""A longer array of structures is a list of records, one for each sample."""

_HDF5 = b"\x89HDF\r\n\x1a\n"
_VERSION_4 = re.compile(
    rb"[\0\x01\n\x14\x1e(23]\0{3}...\0...\0[\0\x01]\0{3}.\0{3}[A-Za-z]\w*\0", re.DOTALL
)
_NEEDS_EXTRA = (
    "a table, timetable or timeseries needs an optional extra: "
    f"pip install 'platoon-cosim[{EXTRA}]'."
)
_NEEDS_MATLAB = (
    "its data are in objects that only MATLAB can open. Save arrays, a struct or a table."
)

NamedArrays = Iterator[tuple[KeyPath, Array | None]]
"""The path and the values of each array, with None for an object that cannot be opened."""


def read_matlab(reading: Reading) -> Table | None:
    """The table in a MATLAB or HDF5 file; None for another format."""
    data = reading.data
    is_mat = data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")
    if not (is_mat or data.startswith(_HDF5) or _VERSION_4.match(data)):
        return None
    kind = "HDF5" if reading.data.startswith(_HDF5) else "MATLAB"
    sheets = isolated_sheets(reading, f"{kind} file", parse, reading.edition > 2)
    return choose_table(sheets, reading, kind, "variable")


def parse(data: bytes, with_metadata: bool) -> Sheets:
    """The file's tables, from arrays at any depth of structures and cells."""
    units: dict[KeyPath, str] = {}
    is_hdf5 = _HDF5 in (data[:8], data[512:520])
    found = list(_in_hdf5(data, with_metadata, units) if is_hdf5 else _in_mat(data))
    has_objects = any(values is None for _, values in found)
    if has_objects and find_spec("matio"):
        opened = list(_in_objects(data))
        found, has_objects = found + opened, not opened
    arrays = ((path, values) for path, values in found if values is not None)
    sheets = group_arrays(arrays, units)
    if has_objects and not any(len(columns[0].values) > 3 for columns in sheets.values()):
        raise UnreadableError(_NEEDS_MATLAB if find_spec("matio") else _NEEDS_EXTRA)
    return sheets


def _in_mat(data: bytes) -> NamedArrays:
    from scipy.io import loadmat

    file: Any = BytesIO(data)
    for name, value in loadmat(file, squeeze_me=True).items():
        if not name.startswith("__"):
            yield from _walk((name,), value)


def _walk(path: KeyPath, value: Any) -> NamedArrays:
    """The arrays in a value, descending into structures and cell arrays."""
    if type(value).__name__ == "MatlabOpaque":
        yield path, None
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for name in value.dtype.names:
            yield from _walk((*path, name), value[name])
    elif value.dtype.kind in "biufU":
        yield path, value
    elif value.dtype == object and value.ndim == 0:
        yield from _walk(path, value.item())
    elif value.dtype == object and all(
        np.size(cell) <= 1 and not _is_structure(cell) for cell in value.flat
    ):
        cells = [cell if np.size(cell) else None for cell in value.flat]
        yield path, np.array(cells, object).reshape(value.shape)
    elif value.dtype == object and (value.size <= MAX_STRUCTURES or _holds_matrices(value)):
        for n, cell in enumerate(value.flat, 1):  # runs(2).speed, and not runs.speed(2)
            yield from _walk((*(path[:-1] or path), str(n), *path[1:][-1:]), cell)


def _holds_matrices(cells: Array) -> bool:
    """Whether each cell of a cell array is a whole recording, and not one sample's vector."""
    is_long = (np.ndim(cell) == 2 and max(np.shape(cell)) > 12 for cell in cells.flat)
    return cells.size <= 50 * MAX_STRUCTURES and all(is_long)


def _is_structure(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and (cell.dtype == object or bool(cell.dtype.names))


def _in_hdf5(data: bytes, with_metadata: bool, units: dict[KeyPath, str]) -> NamedArrays:
    """The arrays in an HDF5 file. Units that its attributes give are added to `units`."""
    import h5py

    datasets: dict[str, Any] = {}
    with h5py.File(BytesIO(data), "r") as file:
        file.visititems(lambda name, item: datasets.update({name: item}))  # it follows no links
        cells = 0
        for name, item in datasets.items():
            if name.startswith("#") or not isinstance(item, h5py.Dataset):
                continue
            if "MATLAB_object_decode" in item.attrs:
                yield (name,), None
            elif _is_readable(item):
                check_size(cells := cells + item.size)
                path, values = tuple(name.split("/")), np.asarray(item[()]).T
                if with_metadata:
                    attributes = item.attrs, item.parent.attrs
                    values, units[path] = apply_scale(path[-1], values, *attributes)
                yield from _walk(path, values)


def _is_readable(dataset: Any) -> bool:
    """Whether a dataset holds numbers, in at most two dimensions, that are stored in this file."""
    is_numeric = dataset.dtype.kind in "biuf" or bool(dataset.dtype.names)
    is_other = dataset.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in dataset.attrs
    is_elsewhere = dataset.external or dataset.is_virtual
    return is_numeric and not (is_other or is_elsewhere or dataset.ndim > 2)


def _in_objects(data: bytes) -> NamedArrays:
    """The arrays in the file's tables and timeseries, read with mat-io."""
    from matio import load_from_mat

    with TemporaryDirectory() as folder:
        (file := Path(folder, "file.mat")).write_bytes(data)
        variables = load_from_mat(str(file), add_table_attrs=True)
    for name, value in variables.items():
        yield from _walk_objects((name,), value)


def _walk_objects(path: KeyPath, value: Any) -> NamedArrays:
    """The arrays of the tables and timeseries in a variable, at any depth."""
    if hasattr(value, "columns"):
        yield from _table_arrays(path, value)
    elif getattr(value, "classname", "") == "timeseries":
        yield from _timeseries_arrays(path, value.properties)
    elif _is_structure(value) and value.size <= MAX_STRUCTURES:
        for n, cell in enumerate(value.flat, 1):
            inner = (*path, str(n)) if value.size > 1 else path
            for name in value.dtype.names or ():
                yield from _walk_objects((*inner, name), cell[name])
            yield from () if value.dtype.names else _walk_objects(inner, cell)


def _table_arrays(path: KeyPath, frame: Any) -> NamedArrays:
    if frame.index.dtype.kind in "mM":
        yield (*path, frame.index.name or "Time"), np.array(frame.index.values)
    units = list(frame.attrs.get("VariableUnits") or [])
    for k, label in enumerate(frame.columns):
        unit = f" ({units[k]})" if len(units) == len(frame.columns) and units[k] else ""
        yield (*path, f"{label}{unit}"), np.asarray(frame.iloc[:, k].values)


def _timeseries_arrays(path: KeyPath, properties: dict[str, Any]) -> NamedArrays:
    """A timeseries' times and values. MATLAB stores even times as only a start and a step."""
    stored = getattr(properties.get("Storage_"), "properties", {}).get("Data", properties["Data_"])
    values, clock = np.squeeze(stored), properties["TimeInfo"].properties
    if not values.size:
        return
    time = np.ravel(properties["Time_"] if np.size(properties["Time_"]) else clock["Time_"])
    if not len(time):
        steps = np.arange(int(np.ravel(clock["Length"])[0]))
        time = np.ravel(clock["Start_"]) + np.ravel(clock["Increment_"]) * steps
    if len(time) in values.shape:
        unit = properties["DataInfo"].properties["Units"]  # text, or Simulink's object for a unit
        unit = "".join(np.ravel(unit.properties["Name"] if hasattr(unit, "properties") else unit))
        yield (*path, f"time ({''.join(np.ravel(clock['Units']))})"), time
        yield (*path, f"{path[-1]} ({unit})" if unit else path[-1]), values
