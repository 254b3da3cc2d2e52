"""Writes and reads a run's two Arrow logs, of signals and of packets.

They are written in batches during the run, so that they can be read even after it was killed.
"""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from network.link import FATES, IN_FLIGHT, LOST, fate_times, join
from network.units import NEVER, SECOND, Floats, Records
from nodes.plan import SIGNALS
from orchestrator.errors import InputError
from orchestrator.storage.layout import FORMAT_VERSION, PACKET_LOG, SIGNAL_LOG
from orchestrator.storage.window import Window

_METADATA = {"format_version": str(FORMAT_VERSION)}
SCHEMAS = {
    SIGNAL_LOG: pa.schema(
        [("time", pa.float64()), ("vehicle", pa.int32()), *((s, pa.float64()) for s in SIGNALS)],
        _METADATA,
    ),
    PACKET_LOG: pa.schema(
        [
            ("sender", pa.int32()),
            ("seq", pa.int64()),
            ("sent", pa.float64()),
            ("arrived", pa.float64()),
            ("value", pa.float64()),
            ("fate", pa.string()),
            ("receiver", pa.int32()),
            ("speed", pa.float64()),
        ],
        _METADATA,
    ),
}

BATCH_ROWS = 10_000
BATCH_SECONDS = 0.5
"""Windows are buffered until they hold this many rows, or for this many wall-clock seconds."""

_FILE_MAGIC = b"ARROW1\0\0"
_DAMAGED_FILE_ERRORS = pa.ArrowInvalid, pa.ArrowIndexError, pa.ArrowNotImplementedError, OSError
"""The errors that a damaged file raises. A shortage of memory raises none of these."""


class LogWriter:
    """Writes both logs. `interval` is in ns, and `user_signals` are logged by users' code."""

    def __init__(self, folder: Path, interval: int, user_signals: Sequence[str] = ()) -> None:
        self._interval, self._schema = interval, SCHEMAS[SIGNAL_LOG]
        for name in user_signals:
            self._schema = self._schema.append(pa.field(name, pa.float64()))
        self._files = [pa.OSFile(bytes(folder / name), "wb") for name in SCHEMAS]
        self._signals, self._packets = map(
            pa.ipc.new_file, self._files, [self._schema, SCHEMAS[PACKET_LOG]]
        )
        self._pending: list[Window] = []
        self._pending_rows = self._logged_instants = 0
        self._last_flush = time.monotonic()

    def append(self, window: Window) -> None:
        """Log the next window."""
        self._pending.append(window)
        self._pending_rows += len(window.signals) * window.signals[0].shape[1]
        if self._pending_rows >= BATCH_ROWS or time.monotonic() > self._last_flush + BATCH_SECONDS:
            self._flush()

    def close(self) -> None:
        """Write what is pending, and the footers."""
        try:
            self._flush()
        finally:
            for closable in (self._signals, self._packets, *self._files):
                closable.close()

    def _flush(self) -> None:
        windows, self._pending, self._pending_rows = self._pending, [], 0
        self._last_flush = time.monotonic()
        if not windows:
            return
        blocks = [np.stack(window.signals, axis=-1) for window in windows]
        signals = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
        self._signals.write_batch(self._signal_batch(signals))
        self._packets.write_batch(packet_batch(join([window.packets for window in windows])))

    def _signal_batch(self, signals: Floats) -> pa.RecordBatch:
        _, instants, vehicles = signals.shape
        times = (self._logged_instants + np.arange(instants)) * self._interval / SECOND
        self._logged_instants += instants
        numbers = np.tile(np.arange(vehicles, dtype=np.int32), instants)
        columns: list[NDArray[Any]] = [np.repeat(times, vehicles), numbers]
        columns += list(signals.reshape(len(signals), -1))
        return pa.record_batch(list(map(_column, columns)), schema=self._schema)


def packet_batch(packets: Records) -> pa.RecordBatch:
    """The packets as rows of the log, in the order in which they arrived or were lost.

    That order does not depend on how the run was divided into windows.
    """
    settled = np.where(packets["fate"] == IN_FLIGHT, NEVER, fate_times(packets))
    packets = packets.take(
        np.lexsort([packets["receiver"], packets["seq"], packets["sender"], settled])
    )
    never_arrived = np.isin(packets["fate"], [LOST, IN_FLIGHT])
    columns = [
        packets["sender"].astype(np.int32),
        packets["seq"],
        packets["sent"] / SECOND,
        np.where(never_arrived, np.nan, packets["arrived"] / SECOND),
        packets["value"],
    ]
    arrays = [*map(_column, columns), _fates(packets["fate"])]
    arrays += map(_column, [packets["receiver"].astype(np.int32), packets["speed"]])
    return pa.record_batch(arrays, schema=SCHEMAS[PACKET_LOG])


# Arrays are built from buffers because pa.array imports pandas, which is slow.
def _column(values: NDArray[Any]) -> pa.Array:
    buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _fates(codes: NDArray[Any]) -> pa.Array:
    ends = np.append(0, np.cumsum(np.take([len(fate) for fate in FATES], codes))).astype(np.int32)
    text = np.array(FATES, "S").take(codes).tobytes().replace(b"\0", b"")
    return pa.Array.from_buffers(pa.string(), len(codes), [None, *map(pa.py_buffer, (ends, text))])


def read_batches(folder: Path, log: str, complete: bool) -> Iterator[pa.RecordBatch]:
    """A log's batches. Unless the run was `complete`, a log that was cut off is read to the cut."""
    path, options = folder / log, pa.ipc.IpcReadOptions(use_threads=False)
    try:
        with pa.OSFile(bytes(path)) as file:
            if complete:
                pa.ipc.open_file(file, options=options)
            file.seek(len(_FILE_MAGIC))
            batches = pa.ipc.open_stream(file, options=options)
            is_old = log == PACKET_LOG and "receiver" not in batches.schema.names
            yield from map(_with_receivers, batches) if is_old else batches
    except _DAMAGED_FILE_ERRORS:
        if complete:
            advice = "Restore it, or run the scenario into another folder."
            raise InputError(f"{path} is missing or damaged. {advice}") from None


def _with_receivers(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Add `receiver` and `speed` to a packet log of an earlier release, which lacked them."""
    added = np.array(batch["sender"]) + 1, np.full(len(batch), np.nan)
    return pa.record_batch([*batch.columns, *map(_column, added)], schema=SCHEMAS[PACKET_LOG])
