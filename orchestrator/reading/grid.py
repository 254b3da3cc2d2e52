"""Rows of cells, before anyone knows which of them are the table."""

import csv
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading.numbers import finite

SPACES, NONE = " ", "\n"
"""As separators: any run of white space, and a file of one column."""


@dataclass(frozen=True)
class Grid(ABC):
    records: Sequence[Any]
    lines: Integers
    """Each row's number in its file."""

    def __len__(self) -> int:
        return len(self.records)

    def take(self, rows: slice | Integers) -> Self:
        if isinstance(rows, slice):
            return replace(self, records=self.records[rows], lines=self.lines[rows])
        return replace(
            self, records=[self.records[n] for n in rows.tolist()], lines=self.lines[rows]
        )

    def spread(self, count: int) -> list[list[str]]:
        """About this many rows, from all over."""
        return list(self.take(slice(None, None, len(self) // count + 1)).rows())

    def column(self, k: int) -> list[str]:
        return [row[k] if k < len(row) else "" for row in self.rows()]

    def plain_numbers(self, k: int) -> Floats | None:
        """A short cut for a column that holds nothing else."""
        return None

    def wider_than(self, width: int) -> Integers:
        return np.flatnonzero([len(row) > width and any(row[width:]) for row in self.rows()])

    @abstractmethod
    def rows(self) -> Iterator[list[str]]: ...


class Cells(Grid):
    def rows(self) -> Iterator[list[str]]:
        return iter(self.records)


@dataclass(frozen=True)
class Lines(Grid):
    """Text, split only when a column is asked for. Each record's quotes are balanced."""

    separator: str

    def rows(self) -> Iterator[list[str]]:
        if self.separator == SPACES:
            spaced = (line.replace("\t", " ").strip() for line in self.records)
            return csv.reader(spaced, delimiter=" ", skipinitialspace=True)
        if self.separator == NONE:
            return ([line.strip().strip('"')] for line in self.records)
        return csv.reader(self.records, delimiter=self.separator, skipinitialspace=True)

    def plain_numbers(self, k: int) -> Floats | None:
        delimiter = None if self.separator == SPACES else self.separator.replace(NONE, "\0")
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    self.records,
                    delimiter=delimiter,
                    usecols=k,
                    comments=None,
                    quotechar='"',
                    ndmin=1,
                )
        except ValueError:
            return None
        return finite(values) if len(values) == len(self) else None

    def wider_than(self, width: int) -> Integers:
        if self.separator == NONE:
            return np.empty(0, np.int64)
        if self.separator == SPACES:
            return super().wider_than(width)
        marks = np.array([line.count(self.separator) for line in self.records])
        suspects = np.flatnonzero(marks >= width)
        return np.asarray(suspects[Grid.wider_than(self.take(suspects), width)])
