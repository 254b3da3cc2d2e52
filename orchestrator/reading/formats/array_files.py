"""Reads Parquet and Feather files, with any pandas index, and NumPy's .npy and .npz files.

The `parse_` functions run in a separate process (see `isolation`). NumPy's arrays of Python objects
are pickles, which can run code, and are never opened.
"""

import re
import zipfile
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from orchestrator.reading.formats.shared.isolation import (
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
from orchestrator.reading.tables.grid import Array, Series, Sheets, series_of
from orchestrator.reading.tables.table import Table

_MAGIC = b"\x93NUMPY"


def read_arrow(reading: Reading) -> Table | None:
    """The one table of a Parquet or Feather file."""
    if not reading.data.startswith((b"PAR1", b"ARROW1\0", b"FEA1\0")):
        return None
    kind = "Parquet" if reading.data.startswith(b"PAR1") else "Feather"
    sheets = isolated_sheets(reading, f"{kind} file", parse_arrow, reading.edition > 2)
    return Table.of_series(sheets[""], reading, kind)


def parse_arrow(data: bytes, with_metadata: bool) -> Sheets:
    """The file's columns, flattened, without lists. `with_metadata` applies units and scales."""
    import pyarrow as pa
    from pyarrow import feather, parquet

    if data.startswith(b"PAR1"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_size(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read(use_threads=False)
    else:
        table = feather.read_table(pa.BufferReader(data), use_threads=False)
    check_size(max(table.nbytes // 8, table.num_rows * table.num_columns))
    columns, shared = list(_range_indices(table)), table.schema.metadata or {}
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    is_unnamed = table.column_names == list(map(str, range(table.num_columns)))
    for field, column in zip(table.schema, table.columns, strict=True):
        label = "" if is_unnamed else re.sub(r"^__index_level_\d+__$", "index", field.name)
        if pa.types.is_nested(column.type):
            continue
        series = _series(label, column)
        if with_metadata and not series.unit:
            values, unit = apply_scale(label, series.values, field.metadata or {}, shared)
            series = Series(label, values, unit)
        columns.append(series)
    return {"": columns}


def _range_indices(table: Any) -> Iterator[Series]:
    """The named range indices of a pandas table, which it stores only as start, stop and step."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] is not None:
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == len(table):
                yield Series(str(index["name"]), np.array(numbers))


def _series(label: str, column: Any) -> Series:
    """Convert an Arrow column by hand: Arrow's own conversion imports pandas, which is slow."""
    import pyarrow as pa

    column = column.combine_chunks()
    if pa.types.is_dictionary(kind := column.type):
        column, kind = column.cast(kind.value_type), kind.value_type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        ticks = _numbers(column.cast(pa.int64()).cast(pa.float64(), safe=False))
        return Series(label, ticks / 1000 ** ("s", "ms", "us", "ns").index(kind.unit), "s", "time")
    if pa.types.is_integer(kind) and not column.null_count:
        return Series(label, np.from_dlpack(column))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Series(label, _numbers(column.cast(pa.float64(), safe=False)))
    return series_of(label, np.array(column.to_pylist(), object))


def _numbers(column: Any) -> Any:
    values = np.frombuffer(column.buffers()[1] or b"", float, len(column), 8 * column.offset)
    is_missing = np.from_dlpack(column.is_null().cast("uint8"))
    return np.where(is_missing, np.nan, values)


def read_numpy(reading: Reading) -> Table | None:
    """The table that the arrays of a .npy file, or of a zip archive of them, make."""
    data = reading.data
    first_name = data[30 : 30 + int.from_bytes(data[26:28], "little")]
    is_archive = data.startswith(b"PK\x03\x04") and first_name.endswith(b".npy")
    if not (data.startswith(_MAGIC) or is_archive):
        return None
    sheets = isolated_sheets(reading, "NumPy file", parse_numpy)
    return choose_table(sheets, reading, "NumPy", "array")


def parse_numpy(data: bytes) -> Sheets:
    """The file's arrays, grouped into tables. The fields of a structured array become columns."""
    if data.startswith(_MAGIC):
        members: dict[KeyPath, bytes] = {(): data}
    else:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()) // 8)
            members = {(n.removesuffix(".npy"),): archive.read(n) for n in archive.namelist()}
    plain = {path: member for path, member in members.items() if not _is_pickled(member)}
    if not plain:
        raise UnreadableError("it holds pickles, which can run code. Save plain arrays of numbers.")
    arrays = ((key, np.load(BytesIO(member), allow_pickle=False)) for key, member in plain.items())
    return group_arrays(field for path, array in arrays for field in _fields(path, array))


def _is_pickled(member: bytes) -> bool:
    return b"'|O'" in member[: member.find(b"}")]


def _fields(path: KeyPath, array: Array) -> Iterator[tuple[KeyPath, Array]]:
    for name in array.dtype.names or ():
        yield from _fields((*path, name), array[name])
    if not array.dtype.names and array.dtype.kind != "c":
        yield path, array
