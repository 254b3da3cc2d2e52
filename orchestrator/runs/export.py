"""Exports the tables of a run or a study as CSV, Parquet or MATLAB files."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from orchestrator.errors import InputError
from orchestrator.storage.folders import writing
from orchestrator.wording.of_studies import shown

Batches = Iterator[pa.RecordBatch]

LARGEST_MAT_VARIABLE = 2**31 - 2**10
"""In bytes. MATLAB loads less than 2 GiB a variable from this format, with its header."""
_BYTES_OF_A_DOUBLE = 8
_BYTES_OF_A_CELL = 72
"""The size of a MATLAB cell that holds a word of up to 16 letters."""


def export(batches: Callable[[], Batches], schema: pa.Schema, path: Path, force: bool) -> int:
    """Write a table in the format that the suffix of `path` names. Returns the number of rows.

    `batches()` reads the table, and `schema` is used if it has no rows. CSV and Parquet hold only
    one batch in memory at a time.
    """
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name must end in {', '.join(_WRITERS)}.")
    if write is _write_mat:
        _check_fits_matlab(batches(), path)
    later = batches()
    first, rows = list(islice(later, 1)), 0

    def counted() -> Batches:
        nonlocal rows
        for batch in chain(first, later):
            rows += len(batch)
            yield batch

    with writing(path, force) as partial:
        write(partial, first[0].schema if first else schema, counted())
    return rows


def with_settings(runs: pa.Table, cases: Sequence[Mapping[str, Any]]) -> pa.Table:
    """A study's runs with a column for each varied key, named as MATLAB can take it."""
    for place, key in enumerate(cases[0]["settings"], 1):
        values = [case["settings"][key] for case in cases]
        if not all(type(value) in (int, float) and abs(value) <= 2**53 for value in values):
            # A spreadsheet would run a text that begins as a formula does.
            values = [re.sub(r"^(?=\s*[=+@-])", "'", shown(value)) for value in values]
        column = pa.array(values).take(np.array(runs["case"]) - 1)
        name = "first_run" if key == "run" else re.sub(r"\W", "_", key, flags=re.ASCII)
        runs = runs.add_column(place, name, column)
    return runs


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

    is_plain = all(field.type != "string" or field.name == "fate" for field in schema)
    options = csv.WriteOptions(include_header=False, quoting_style="none" if is_plain else "needed")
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
            is_text = table[name].type == "string"
            column = table[name].fill_null("") if is_text else table[name].cast("double")
            values = np.array(column, np.object_ if is_text else np.float64)
            savemat(cast(Any, file), {name: values.reshape(-1, 1)})


_WRITERS: dict[str, Callable[[Path, pa.Schema, Batches], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".mat": _write_mat,
}
