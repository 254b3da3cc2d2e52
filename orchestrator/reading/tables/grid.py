"""Rows of cells, before the header and the body of a table are known.

`Grid` is the interface. `Lines` implements it for text, `Cells` for workbooks, and `Arrays` for
binary formats. Throughout, `k` is a column's index.
"""

import csv
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.numbers import MISSING, Floats, Integers, finite

SPACES, NO_SEPARATOR = " ", "\n"
"""Two special separators: any run of white space, and none, for a file of one column."""

ARROW_ROWS = 50_000
"""From this many rows on, parsing with Arrow saves more time than importing it costs."""
LONGEST_STAMP = 60
MAX_COLUMNS = 2000
_BLOCK = 2**18

Array = NDArray[Any]


@dataclass(frozen=True)
class Grid(ABC):
    """Rows of cells of text."""

    lines: Integers
    """Each row's number in its file, from 1."""

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | Integers) -> Self:
        """The grid with only these rows."""
        return replace(self, lines=self.lines[rows])

    def sample_rows(self, count: int) -> list[list[str]]:
        """A sample of about `count` rows, evenly spaced."""
        return list(self.take(slice(None, None, len(self) // count + 1)).rows())

    def column(self, k: int) -> list[str]:
        """The cells of a column. A row that is too short gives an empty one."""
        return [row[k] if k < len(row) else "" for row in self.rows()]

    def column_bytes(self, k: int) -> NDArray[np.uint8] | None:
        """A fast path for long columns: a row of space-padded bytes for each cell, or None."""
        return None

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        """A fast path for long columns of numbers alone: their values by column, or nothing."""
        return {}

    def wider_than(self, width: int) -> Integers:
        """The indices of the rows that have a non-empty cell beyond the first `width`."""
        return np.flatnonzero([len(row) > width and any(row[width:]) for row in self.rows()])

    @abstractmethod
    def rows(self) -> Iterator[list[str]]:
        """Each row's cells."""


@dataclass(frozen=True)
class Cells(Grid):
    """Rows that are split already, as in a workbook."""

    by_line: dict[int, list[str]]

    @classmethod
    def of(cls, by_line: dict[int, list[str]]) -> Self:
        """The grid of these rows, which are given by their numbers."""
        return cls(np.array(list(by_line), np.int64), by_line)

    def rows(self) -> Iterator[list[str]]:
        return map(self.by_line.__getitem__, self.lines.tolist())


@dataclass(frozen=True)
class Lines(Grid):
    """Lines of text, split into cells only on demand. Each line's quotes must be balanced."""

    data: bytes
    """The whole text, in UTF-8."""
    newlines: Integers
    """The offsets of the line feeds, with one added at each end. Line n ends at entry n."""
    separator: str

    @classmethod
    def of(cls, text: str) -> Self:
        """All the lines of the text, as one column."""
        data = text.encode(errors="replace")
        last = [] if data.endswith(b"\n") else [len(data)]
        newlines = np.concatenate([[-1], *_offsets(data, "\n"), np.array(last, np.int64)])
        return cls(np.arange(1, len(newlines)), data, newlines, NO_SEPARATOR)

    @cached_property
    def _joined(self) -> memoryview:
        """The bytes of the selected lines, with line feeds between them."""
        whole = memoryview(self.data)
        if len(self) and self.lines[-1] - self.lines[0] == len(self) - 1:
            return whole[self.newlines[self.lines[0] - 1] + 1 : self.newlines[self.lines[-1]]]
        spans = np.column_stack([self.newlines[self.lines - 1], self.newlines[self.lines]]).tolist()
        return memoryview(b"\n".join([self.data[start + 1 : end] for start, end in spans]))

    def records(self) -> list[str]:
        """Each line's text."""
        return str(self._joined, "utf-8").split("\n") if len(self) else []

    def count(self, character: str) -> Integers:
        """How often the character occurs in each line."""
        offsets = np.concatenate(_offsets(self.data, character))
        return np.asarray(np.diff(np.searchsorted(offsets, self.newlines))[self.lines - 1])

    def rows(self) -> Iterator[list[str]]:
        if self.separator == NO_SEPARATOR:
            return ([line.strip().strip('"')] for line in self.records())
        records = self.records()
        if self.separator == SPACES:
            records = [line.replace("\t", " ").strip() for line in records]
        if not any('"' in line for line in records):
            mark = None if self.separator == SPACES else self.separator
            return (line.split(mark) for line in records)
        # One record at a time, so that a stray quote cannot run on into the next.
        dialect = csv.reader([], delimiter=self.separator, skipinitialspace=True).dialect
        return (next(csv.reader([line], dialect), []) for line in records)

    def column(self, k: int) -> list[str]:
        table = self._by_arrow({k: "string"})
        return super().column(k) if table is None else table[0].to_pylist()

    def column_bytes(self, k: int) -> NDArray[np.uint8] | None:
        if (table := self._by_arrow({k: "string"})) is None:
            return None
        from pyarrow import compute

        cells = compute.ascii_trim_whitespace(table[0].combine_chunks())
        width = compute.max(compute.binary_length(cells)).as_py()
        if not 0 < width <= LONGEST_STAMP:
            return None
        padded = compute.ascii_rpad(cells, width).buffers()[2]
        return np.frombuffer(padded, np.uint8, len(self) * width).reshape(-1, width)

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        if (table := self._by_arrow(dict.fromkeys(columns, "float64"), decimal)) is None:
            return {}
        return {k: finite(np.require(table[f"f{k}"], requirements="W")) for k in columns}

    def _by_arrow(self, types: dict[int, str], decimal: str = ".") -> Any:
        """Parse these columns with Arrow; None if the text is too short or too irregular for it."""
        if len(self) < ARROW_ROWS or (self.separator == SPACES and not self._is_single_spaced()):
            return None
        if "string" in types.values() and f'{self.separator} "'.encode() in self.data[:_BLOCK]:
            return None  # Arrow would keep a quote that follows a space
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        named = {f"f{k}": pa.type_for_alias(kind) for k, kind in types.items()}
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(self._joined),
                arrow_csv.ReadOptions(autogenerate_column_names=True),
                arrow_csv.ParseOptions(delimiter=self.separator.replace(NO_SEPARATOR, "\x1f")),
                arrow_csv.ConvertOptions(
                    include_columns=list(named),
                    column_types=named,
                    null_values=sorted(MISSING),
                    decimal_point=decimal,
                ),
            )
        except pa.ArrowException:
            return None
        return table if len(table) == len(self) else None

    def _is_single_spaced(self) -> bool:
        text = self._joined.tobytes()
        return not (text.startswith(b" ") or b"  " in text or b"\n " in text or b"\t" in text)

    def wider_than(self, width: int) -> Integers:
        if self.separator in (NO_SEPARATOR, SPACES):
            candidates = np.flatnonzero(self.count(" ") + self.count("\t") >= width)
        else:
            mark = ord(self.separator)
            total = sum(np.count_nonzero(block == mark) for block in _blocks(self._joined))
            if len(self) >= ARROW_ROWS and total == len(self) * (width - 1):
                return np.empty(0, np.int64)
            candidates = np.flatnonzero(self.count(self.separator) >= width)
        return np.asarray(candidates[Grid.wider_than(self.take(candidates), width)])


def _blocks(data: bytes | memoryview) -> list[NDArray[np.uint8]]:
    """The bytes in blocks, small enough for NumPy's temporary arrays to stay in the CPU's cache."""
    array = np.frombuffer(data, np.uint8)
    return [array[start : start + _BLOCK] for start in range(0, len(array) + 1, _BLOCK)]


def _offsets(data: bytes, character: str) -> list[Integers]:
    blocks = enumerate(_blocks(data))
    return [np.flatnonzero(block == ord(character)) + n * _BLOCK for n, block in blocks]


class Series(NamedTuple):
    """One column: numbers, or an array of `str` objects."""

    label: str
    values: Array
    unit: str = ""
    role: str = ""
    """What the column holds, such as "time" or "delay", if the file's format defines that."""

    @property
    def name(self) -> Name:
        """The label with its unit, as a header would have it."""
        return Name(f"{self.label} ({self.unit})" if self.unit else self.label, self.role)


Sheets = dict[str, list[Series]]
"""The tables of a file that may hold several, by their names."""


def series_of(label: str, values: Array, unit: str = "") -> Series:
    """A column from a vector of any plain type. Dates and durations become seconds."""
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
    """Columns that are arrays of equal length. Numbers are converted to text only on demand."""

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
