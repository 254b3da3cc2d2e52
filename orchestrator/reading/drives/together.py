"""Reads the speeds, gaps and positions of a recorded platoon, for `measure` and `calibrate`.

Each signal keeps the times of its file's own clock, so that the caller can align them.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orchestrator.reading.asking import read_or_ask
from orchestrator.reading.drives.channels import find_channel
from orchestrator.reading.drives.clocks import ClockFinder
from orchestrator.reading.drives.selection import select_rows, vehicle_columns
from orchestrator.reading.drives.signals import read_signal
from orchestrator.reading.drives.traces import Trace, read_drive
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import FileError, Reading
from orchestrator.reading.tables.numbers import Floats
from orchestrator.reading.tables.quantities import Certainty


class Contents(NamedTuple):
    """What a file holds that may stand for several cars: sheets, speed columns or identifiers."""

    sheets: list[str]
    speeds: list[str]
    """The columns that are named as speeds."""
    identifiers: dict[str, list[str]]
    """The values of each column that tells vehicles apart."""


class RecordedDistances(NamedTuple):
    """A gap or a position: `time` in seconds, and `values` in metres, a row per coordinate."""

    time: Floats
    values: Floats
    source: str
    is_unit_stated: bool


@dataclass
class Files:
    """Reads several signals from a set of files, and unpacks each file only once."""

    _caches: dict[Path, dict[str, Any]] = field(default_factory=dict)

    def _reading(self, options: TraceOptions) -> Reading:
        return Reading(options, cache=self._caches.setdefault(options.path, {}))

    def contents(self, options: TraceOptions, id_column: str | None) -> Contents:
        """What the file holds. `id_column` is the user's choice of the column of identifiers."""
        reading = self._reading(options)
        try:
            table = read_table(reading)
        except FileError:
            if options.sheet is not None or len(reading.cache.get("sheets", ())) < 2:
                raise
            return Contents(reading.cache["sheets"], [], {})
        columns = [table.find(id_column)] if id_column else vehicle_columns(table)
        return Contents(
            reading.cache.get("sheets", []) if options.sheet is None else [],
            [table.label(k) for k in table.numeric_with_role("speed")],
            {table.label(k): [*filter(None, table.categories(k)[0])] for k in columns},
        )

    def drive(self, options: TraceOptions) -> Trace:
        """Read one car's drive as `read_trace` does, but without a pin."""
        return read_or_ask(read_drive, self._reading(options), options)

    def first_time(self, options: TraceOptions) -> float:
        """The first sample's time by the file's clock, in s, even for an implausible drive."""
        whole = options.model_copy(update={"start": None, "end": None})
        trusted = whole.model_copy(update={"trust": True})
        with suppress(FileError):
            return read_drive(self._reading(trusted), trusted).origin
        return self.drive(whole).origin

    def lengths(self, options: TraceOptions, columns: str, unit: str | None) -> RecordedDistances:
        """Read `columns` as a gap or a position, in the rows of the drive that `options` select."""
        unset = dict.fromkeys((*options.column_keys, "start", "end"))
        changes = unset | {"position_column": columns, "unit": unit, "trust": True}
        options = options.model_copy(update=changes)
        channel = find_channel(read_table(self._reading(options)), options)
        quantity = read_signal(channel)
        axis = ClockFinder(channel.table, options, channel.columns, 0.0).axis()
        rows = select_rows(channel, axis, quantity, options)
        time, firsts = np.unique(axis.seconds[rows], return_index=True)
        source = f"{channel.source}, in {quantity.unit.name}"
        is_stated = quantity.certainty is Certainty.STATED
        return RecordedDistances(
            axis.origin + time, quantity.values[:, rows[firsts]], source, is_stated
        )
