"""Rows of cells, before anyone knows which of them are the table."""

import csv
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from network.units import Floats, Integers
from orchestrator.reading.tables.numbers import MISSING, finite

SPACES, NONE = " ", "\n"
"""As separators: any run of white space, and a file of one column."""

LARGE = 50_000
"""From this many rows on, Arrow repays the time that it takes to import."""
_BLOCK = 2**18


@dataclass(frozen=True)
class Grid(ABC):
    lines: Integers
    """Each row's number in its file, from 1."""

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | Integers) -> Self:
        return replace(self, lines=self.lines[rows])

    def spread(self, count: int) -> list[list[str]]:
        """About this many rows, from all over."""
        return list(self.take(slice(None, None, len(self) // count + 1)).rows())

    def column(self, k: int) -> list[str]:
        return [row[k] if k < len(row) else "" for row in self.rows()]

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        """A short cut for long columns that hold nothing else; empty if it does not apply."""
        return {}

    def wider_than(self, width: int) -> Integers:
        return np.flatnonzero([len(row) > width and any(row[width:]) for row in self.rows()])

    @abstractmethod
    def rows(self) -> Iterator[list[str]]: ...


@dataclass(frozen=True)
class Cells(Grid):
    by_line: dict[int, list[str]]

    @classmethod
    def of(cls, by_line: dict[int, list[str]]) -> Self:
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

    def plain_numbers(self, columns: set[int], decimal: str) -> dict[int, Floats]:
        if len(self) < LARGE or (self.separator == SPACES and not self._is_single_spaced()):
            return {}
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        types = {f"f{k}": pa.float64() for k in columns}
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(self._joined),
                arrow_csv.ReadOptions(autogenerate_column_names=True),
                arrow_csv.ParseOptions(delimiter=self.separator.replace(NONE, "\x1f")),
                arrow_csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    null_values=sorted(MISSING),
                    decimal_point=decimal,
                ),
            )
        except pa.ArrowException:
            return {}
        if len(table) != len(self):
            return {}
        return {k: finite(np.require(table[f"f{k}"], requirements="W")) for k in columns}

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
