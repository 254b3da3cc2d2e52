"""Rows of cells, before anyone knows which of them are the table."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.array_types import Floats, Integers
from orchestrator.reading.tables.numbers import MISSING, finite

SPACES, NONE = " ", "\n"
"""As separators: any run of white space, and a file of one column."""

LARGE = 50_000
"""From this many rows on, Arrow repays the time that it takes to import."""
LONGEST_STAMP = 60
_BLOCK = 2**18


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

    def spread(self, count: int) -> list[list[str]]:
        """About this many rows, from all over."""
        return list(self.take(slice(None, None, len(self) // count + 1)).rows())

    def column(self, k: int) -> list[str]:
        """Every row's cell, which is empty in a row that is too short."""
        return [row[k] if k < len(row) else "" for row in self.rows()]

    def column_bytes(self, k: int) -> NDArray[np.uint8] | None:
        """A short cut for a long column of short cells: their bytes, padded with spaces."""
        return None

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        """A short cut for long columns that hold nothing else; empty if it does not apply."""
        return {}

    def wider_than(self, width: int) -> Integers:
        """The rows that have something beyond this many cells."""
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
        """From the rows by their numbers."""
        return cls(np.array(list(by_line), np.int64), by_line)

    def rows(self) -> Iterator[list[str]]:
        return map(self.by_line.__getitem__, self.lines.tolist())


@dataclass(frozen=True)
class Lines(Grid):
    """Text, which is split only where it is looked at. Each line's quotes are balanced."""

    data: bytes
    """UTF-8."""
    feeds: Integers
    """Line n lies between the line feeds n − 1 and n, with one imagined at each end."""
    separator: str

    @classmethod
    def of(cls, text: str) -> Self:
        """All the lines of the text, as one column."""
        data = text.encode(errors="replace")
        last = [] if data.endswith(b"\n") else [len(data)]
        feeds = np.concatenate([[-1], *_places(data, "\n"), np.array(last, np.int64)])
        return cls(np.arange(1, len(feeds)), data, feeds, NONE)

    @cached_property
    def _joined(self) -> memoryview:
        """These lines alone, with line feeds between them."""
        whole = memoryview(self.data)
        if len(self) and self.lines[-1] - self.lines[0] == len(self) - 1:
            return whole[self.feeds[self.lines[0] - 1] + 1 : self.feeds[self.lines[-1]]]
        spans = zip(
            self.feeds[self.lines - 1].tolist(), self.feeds[self.lines].tolist(), strict=True
        )
        return memoryview(b"\n".join([self.data[start + 1 : end] for start, end in spans]))

    def records(self) -> list[str]:
        """Each line's text."""
        return str(self._joined, "utf-8").split("\n") if len(self) else []

    def count(self, character: str) -> Integers:
        """How often it stands in each line."""
        places = np.concatenate(_places(self.data, character))
        return np.asarray(np.diff(np.searchsorted(places, self.feeds))[self.lines - 1])

    def rows(self) -> Iterator[list[str]]:
        if self.separator == NONE:
            return ([line.strip().strip('"')] for line in self.records())
        records = self.records()
        if self.separator == SPACES:
            records = [line.replace("\t", " ").strip() for line in records]
        if not any('"' in line for line in records):
            return (
                line.split(None if self.separator == SPACES else self.separator) for line in records
            )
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
        """These columns as an Arrow table, or None if the text is short or not that regular."""
        if len(self) < LARGE or (self.separator == SPACES and not self._is_single_spaced()):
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
                arrow_csv.ParseOptions(delimiter=self.separator.replace(NONE, "\x1f")),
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
        if self.separator in (NONE, SPACES):
            suspects = np.flatnonzero(self.count(" ") + self.count("\t") >= width)
        else:
            total = sum(
                np.count_nonzero(block == ord(self.separator)) for block in _blocks(self._joined)
            )
            if len(self) >= LARGE and total == len(self) * (width - 1):
                return np.empty(0, np.int64)
            suspects = np.flatnonzero(self.count(self.separator) >= width)
        return np.asarray(suspects[Grid.wider_than(self.take(suspects), width)])


def _blocks(data: bytes | memoryview) -> list[NDArray[np.uint8]]:
    """Working block by block keeps NumPy's temporary arrays in the processor's cache."""
    array = np.frombuffer(data, np.uint8)
    return [array[start : start + _BLOCK] for start in range(0, len(array) + 1, _BLOCK)]


def _places(data: bytes, character: str) -> list[Integers]:
    blocks = enumerate(_blocks(data))
    return [np.flatnonzero(block == ord(character)) + n * _BLOCK for n, block in blocks]
