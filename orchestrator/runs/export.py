"""Writes a run's log for other tools."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.errors import InputError
from orchestrator.storage import layout
from orchestrator.storage.folders import writing
from orchestrator.storage.logs import SCHEMAS, read_batches

Batches = Iterator[pa.RecordBatch]


def export(folder: Path, complete: bool, path: Path, packets: bool, force: bool) -> int:
    """Returns the number of rows written."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}.")
    log = layout.PACKET_LOG if packets else layout.SIGNAL_LOG
    rows = 0

    def batches() -> Batches:
        nonlocal rows
        for batch in read_batches(folder, log, complete):
            rows += len(batch)
            yield batch

    with writing(path, force) as partial:
        write(partial, SCHEMAS[log], batches())
    return rows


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

    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for batch in batches:
            writer.write_batch(batch)


def _write_mat(path: Path, schema: pa.Schema, batches: Batches) -> None:
    from scipy.io import savemat

    table = pa.Table.from_batches(batches, schema)
    savemat(path, {name: np.array(table[name]) for name in schema.names}, oned_as="column")


_WRITERS: dict[str, Callable[[Path, pa.Schema, Batches], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".mat": _write_mat,
}
