"""A run's logs as NumPy arrays: whole, or block by block where they are too long for that."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from network.units import Floats, Records
from orchestrator.storage.layout import PACKET_LOG, SIGNAL_LOG
from orchestrator.storage.logs import SCHEMAS, read_batches

Block = dict[str, Floats]
"""Consecutive instants: "time" by instant, and each signal by instant and vehicle."""

_FATE = "U9"
"""The NumPy type of the packet log's one column of text, `fate`."""


def signal_blocks(
    folder: Path, complete: bool, vehicles: int, names: Collection[str] | None = None
) -> Iterator[Block]:
    """The signal log in the blocks that it was written in, of some megabytes each.

    `complete` says whether the run finished. `names` are the signals wanted, by default all. The
    arrays are read-only.
    """
    left_over: Block = {}
    for batch in read_batches(folder, SIGNAL_LOG, complete):
        wanted = batch.schema.names if names is None else ["time", *names]
        columns = {name: _array(batch.column(name)) for name in wanted if name != "vehicle"}
        for name, start in left_over.items():
            columns[name] = np.concatenate([start, columns[name]])
        whole = len(columns["time"]) // vehicles * vehicles
        left_over = {name: c[whole:] for name, c in columns.items() if whole < len(c)}
        if whole:
            block = {name: c[:whole].reshape(-1, vehicles) for name, c in columns.items()}
            yield block | {"time": block["time"][:, 0]}


def read_signals(folder: Path, complete: bool, vehicles: int) -> Block:
    """The whole signal log, as one block."""
    blocks = list(signal_blocks(folder, complete, vehicles)) or [no_signals(vehicles)]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def no_signals(vehicles: int) -> Block:
    """An empty block, with all the usual signals."""
    names = (name for name in SCHEMAS[SIGNAL_LOG].names if name != "vehicle")
    return {name: np.empty(0 if name == "time" else (0, vehicles)) for name in names}


def signal_columns(time: Floats, signals: Mapping[str, Floats]) -> dict[str, NDArray[Any]]:
    """Signals as the log's own columns, with a row for each instant and vehicle."""
    vehicles = np.arange(signals["speed"].shape[1], dtype=np.int32)
    rows: dict[str, NDArray[Any]] = {
        "time": np.repeat(time, len(vehicles)),
        "vehicle": np.tile(vehicles, len(time)),
    }
    return rows | {name: values.ravel() for name, values in signals.items()}


def write_signals(path: Path, time: Floats, signals: Mapping[str, Floats]) -> None:
    """Write a signal log from a run in memory."""
    table = pa.table(signal_columns(time, signals), metadata=SCHEMAS[SIGNAL_LOG].metadata)
    with pa.OSFile(bytes(path), "wb") as file, pa.ipc.new_file(file, table.schema) as log:
        log.write_table(table, max_chunksize=200 * signals["speed"].shape[1])


def read_packets(folder: Path, complete: bool) -> Records:
    """The packet log, as `packets_of` gives it."""
    return packets_of(read_batches(folder, PACKET_LOG, complete))


def packets_of(batches: pa.RecordBatch | Iterable[pa.RecordBatch]) -> Records:
    """A packet log as a structured array, by sender, receiver and number."""
    parts = [batches] if isinstance(batches, pa.RecordBatch) else list(batches)
    schema = parts[0].schema if parts else SCHEMAS[PACKET_LOG]
    packets = np.empty(sum(map(len, parts)), [(field.name, _dtype(field.type)) for field in schema])
    for name in schema.names if parts else ():
        packets[name] = np.concatenate([_array(part.column(name)) for part in parts])
    del parts
    keys = [packets[name] for name in ("seq", "receiver", "sender") if name in schema.names]
    return packets[np.lexsort(keys)]


def _dtype(kind: pa.DataType) -> str:
    return str(kind) if pa.types.is_primitive(kind) else _FATE


def _array(column: pa.Array) -> NDArray[Any]:
    """An Arrow column as a NumPy array. Arrow's own conversion is slow, as it imports pandas."""
    kind = np.dtype(_dtype(column.type))
    if kind == _FATE or column.null_count or not len(column):
        return np.array(column.to_pylist(), kind)
    return np.frombuffer(column.buffers()[1], kind, len(column), column.offset * kind.itemsize)
