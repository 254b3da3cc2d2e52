"""Writes a run's log for other tools."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.errors import InputError
from orchestrator.storage import layout
from orchestrator.storage.folders import writing
from orchestrator.storage.logs import SCHEMAS, read_batches

Batches = Iterator[pa.RecordBatch]

LARGEST_MAT_VARIABLE = 2**31 - 2**10
"""In bytes. MATLAB loads less than 2 GiB a variable from this format, with its header."""
_BYTES_OF_A_DOUBLE = 8
_BYTES_OF_A_CELL = 72
"""That holds a word of up to 16 letters."""


def export(folder: Path, complete: bool, path: Path, packets: bool, force: bool) -> int:
    """Returns the number of rows written. CSV and Parquet hold only a batch in memory at a time."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}.")
    log = layout.PACKET_LOG if packets else layout.SIGNAL_LOG
    if write is _write_mat:
        _check_fits_matlab(read_batches(folder, log, complete), path)
    batches = read_batches(folder, log, complete)
    first, rows = list(islice(batches, 1)), 0

    def counted() -> Batches:
        nonlocal rows
        for batch in chain(first, batches):
            rows += len(batch)
            yield batch

    with writing(path, force) as partial:
        write(partial, first[0].schema if first else SCHEMAS[log], counted())
    return rows


def _check_fits_matlab(batches: Batches, path: Path) -> None:
    rows, width = 0, _BYTES_OF_A_DOUBLE
    for batch in batches:
        rows += len(batch)
        if not all(map(pa.types.is_primitive, batch.schema.types)):
            width = _BYTES_OF_A_CELL
    if rows * width > LARGEST_MAT_VARIABLE:
        raise InputError(
            f"{path}: a column of {rows} rows is past MATLAB's limit of 2 GiB for a variable. "
            "Export .parquet, which MATLAB's parquetread opens."
        )


def _write_csv(path: Path, schema: pa.Schema, batches: Batches) -> None:
    from pyarrow import csv

    options = csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(",".join(schema.names).encode() + b"\n")
        for batch in batches:
            columns = [
                pc.if_else(pc.is_nan(column), None, column) if column.type == "double" else column
                for column in batch.columns
            ]
            csv.write_csv(pa.record_batch(columns, schema=schema), file, options)


def _write_parquet(path: Path, schema: pa.Schema, batches: Batches) -> None:
    from pyarrow import parquet

    with path.open("wb") as file, parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_mat(path: Path, schema: pa.Schema, batches: Batches) -> None:
    from scipy.io import savemat

    table = pa.Table.from_batches(batches, schema)
    with path.open("wb") as file:
        for name in schema.names:  # each call adds a variable, and only one is copied at a time
            # MATLAB rounds whatever is computed from an integer array, so all numbers are doubles.
            kind = np.float64 if pa.types.is_primitive(table[name].type) else np.object_
            savemat(cast(Any, file), {name: np.array(table[name], kind).reshape(-1, 1)})


_WRITERS: dict[str, Callable[[Path, pa.Schema, Batches], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".mat": _write_mat,
}
