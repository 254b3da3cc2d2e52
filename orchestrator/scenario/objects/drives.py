"""Saves a drive given as a DataFrame or as arrays to a file, with its names and every digit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.files import FileBundle

_UNITS = {"speed": "m/s", "acceleration": "m/s²"}
_FORMS = "a DataFrame, a mapping of column names to arrays, or a pair of arrays (time, speed)"


def drive_file(drive: Any) -> FileBundle:
    """The drive as a CSV or Feather file, which is then read like any recording."""
    columns = {str(name): _column(name, values) for name, values in _columns(drive).items()}
    if len(lengths := {len(column) for column in columns.values()}) != 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the columns must be equally long, and {sizes or 'there are none'}")
    if lengths == {0}:
        raise ValueError("the drive has no rows")
    table, file = pa.table(columns).combine_chunks(), pa.BufferOutputStream()
    if _fits_csv(table):
        csv.write_csv(table, file)
        return {"drive.csv": bytes(file.getvalue())}
    with pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)
    return {"drive.feather": bytes(file.getvalue())}


def _fits_csv(table: pa.Table) -> bool:
    """Whether CSV, which is much quicker to read, holds the table without ambiguity."""
    are_numbers = all(kind in (pa.float64(), pa.int64()) for kind in table.schema.types)
    are_words = all(name[:1].isalpha() and name.isprintable() for name in table.column_names)
    return are_numbers and are_words and table.num_columns > 1


def _columns(drive: Any) -> Mapping[Any, Any]:
    if isinstance(drive, Mapping):
        return drive
    if isinstance(drive, Trace):
        return {"time (s)": drive.time, f"{drive.signal} ({_UNITS[drive.signal]})": drive.values}
    if hasattr(drive, "reset_index"):
        return _pandas_columns(drive)
    if hasattr(drive, "columns") and hasattr(drive, "__arrow_c_stream__"):  # Arrow or Polars
        table = pa.table(drive)
        return dict(zip(table.column_names, table.columns, strict=True))
    if names := getattr(getattr(drive, "dtype", None), "names", None):
        return {name: drive[name] for name in names}
    return _array_columns(drive)


def _pandas_columns(frame: Any) -> dict[Any, Any]:
    """The columns and the index. Mere row numbers are left out, as they would pass for times."""
    if frame.ndim == 1:
        frame = frame.to_frame("speed" if frame.name is None else frame.name)
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise ValueError("two columns have the same name. Rename or drop one")
    index, columns = frame.index, dict(frame.items())
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and values.dtype.kind in "fmM":
            name = "time"
        if name is not None and name not in columns:
            columns = {name: values, **columns}
    return columns


def _array_columns(drive: Any) -> dict[str, Any]:
    """The columns of (time, speed), of rows of time and speed, or of speeds alone.

    A 2 × 2 input is two columns if it is a tuple, and otherwise two rows.
    """
    if not hasattr(drive, "__len__") or isinstance(drive, bytes):
        raise TypeError(f"must be a path, {_FORMS}, and is a {type(drive).__name__}")
    is_pair = len(drive) == 2 and all(np.ndim(part) == 1 for part in drive)
    if is_pair and (isinstance(drive, tuple) or len(drive[0]) != 2):
        return dict(zip(("time", "speed"), drive, strict=True))
    rows = np.asarray(drive)
    if rows.ndim == 1 and rows.dtype.kind in "fiu":
        return {"speed": rows}  # which needs leader.rate
    if rows.ndim == 2 and rows.shape[1] == 2:
        return {"time": rows[:, 0], "speed": rows[:, 1]}
    raise TypeError(f"an array of shape {rows.shape} does not name its columns. Give {_FORMS}")


def _column(name: Any, values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if np.ndim(values) != 1:
        raise TypeError(f"the column {name!r} must be one-dimensional")
    try:
        return pa.array(values)
    except pa.ArrowException:  # such as numbers among words
        return pa.array([None if value is None else str(value) for value in values])
