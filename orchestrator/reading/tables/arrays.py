"""Tables whose columns are arrays already, as binary formats and JSON give them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.array_types import Floats
from orchestrator.reading.tables.grid import Grid
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.numbers import finite

Array = NDArray[Any]


class Series(NamedTuple):
    """One column: numbers, or an array of `str` objects."""

    label: str
    values: Array
    unit: str = ""
    role: str = ""
    """What the format says that it holds, whatever its label: see `names.ROLES`."""

    @property
    def name(self) -> Name:
        """The label with its unit, as a header would have it."""
        return Name(f"{self.label} ({self.unit})" if self.unit else self.label, self.role)


Sheets = dict[str, list[Series]]
"""The tables of a file that may hold several, by their names."""


def series_of(label: str, values: Array, unit: str = "") -> Series:
    """From a vector of any plain type. Dates and durations become clocks, in seconds."""
    if values.dtype.kind in "mM":
        span = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return Series(label, span / np.timedelta64(1, "s"), "s", "time")
    if values.dtype.kind in "biuf":
        return Series(label, values.astype(np.int8) if values.dtype.kind == "b" else values, unit)
    return Series(label, np.array([_as_text(cell) for cell in values.tolist()], object))


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e19 else repr(cell)
    return "" if cell is None else str(cell)


@dataclass(frozen=True)
class Arrays(Grid):
    """Columns of equal length. Their numbers are put into text only where it is looked at."""

    columns: list[Array]

    def column(self, k: int) -> list[str]:
        cells = self.columns[k][self.lines - 1].tolist()
        return ["" if cell != cell else _as_text(cell) for cell in cells]

    def rows(self) -> Iterator[list[str]]:
        return map(list, zip(*map(self.column, range(len(self.columns))), strict=True))

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        if any(self.columns[k].dtype == object for k in columns):
            return {}
        with np.errstate(all="ignore"):
            return {k: finite(self.columns[k][self.lines - 1].astype(float)) for k in columns}
