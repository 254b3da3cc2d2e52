"""`Table`: the named columns that every file format is read into, for drives and latency logs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from orchestrator.reading.source import FileError, Placeholder, Reading, counted, listed
from orchestrator.reading.tables.grid import MAX_COLUMNS, Arrays, Cells, Grid, Series
from orchestrator.reading.tables.names import Name, casefold, look_up
from orchestrator.reading.tables.numbers import (
    AmbiguousMarkError,
    Floats,
    Integers,
    Numbers,
    decimal_marks,
    is_missing,
    is_number,
    parse_numbers,
    without_nans,
)


@dataclass(frozen=True)
class Table:
    """Named columns of cells. Methods take a column's index `k`, counted from 0."""

    reading: Reading
    format: str
    """The file's format in words, for messages."""
    names: list[Name]
    body: Grid
    preamble: list[str] = field(default_factory=list)
    """The text above the table."""
    whole_grid: Grid | None = None
    """All the rows of a text or a sheet, with those above and below the table."""
    sheet: str | None = None
    """The table's name, in a file that may hold several."""
    row_noun: str = "line"
    """What messages call a row: "line" or "record"."""
    has_column_letters: bool = False
    """Whether columns may also be named by letters, as in a spreadsheet."""
    holds_round_trips: bool = False
    holds_losses: bool = True
    """False where the format lists only the packets that arrived."""
    is_filtered: bool = False
    """Whether the format's reader has already applied the option `where`."""
    holds_breakpoints: bool = False
    """Whether the rows are the breakpoints of a designed drive cycle, which need no repair."""
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False)
    _roles: dict[str, list[int]] = field(default_factory=dict, init=False)
    _has_read: set[int] = field(default_factory=set, init=False)
    _parsed: dict[int, Floats] = field(default_factory=dict, init=False)

    @classmethod
    def of_rows(
        cls, names: Sequence[str], rows: Iterable[list[str]], reading: Reading, kind: str
    ) -> "Table":
        """A table of rows of text."""
        body = Cells.of(dict(enumerate(rows, 1)))
        return cls(reading, kind, list(map(Name, names)), body, row_noun="record")

    @classmethod
    def of_series(cls, columns: Sequence[Series], reading: Reading, kind: str) -> "Table":
        """A table of arrays of equal length."""
        if not columns or not len(columns[0].values):
            raise reading.error(f"has no recorded numbers, read as {kind}.")
        if len(columns) > MAX_COLUMNS:
            raise reading.error(f"has more than {MAX_COLUMNS} columns. Keep those that you need.")
        body = Arrays(np.arange(len(columns[0].values)) + 1, [series.values for series in columns])
        return cls(reading, kind, [series.name for series in columns], body, row_noun="record")

    @property
    def columns(self) -> range:
        """The indices of all the columns."""
        return range(len(self.names))

    @property
    def has_header(self) -> bool:
        """Whether any column has a name."""
        return any(name.text for name in self.names)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of each column in about 60 evenly spaced rows."""
        rows = self.body.sample_rows(60)
        return [[row[k] for row in rows if k < len(row)] for k in self.columns]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return [k for k, cells in enumerate(self.sample) if _mostly_numbers(cells)]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that the sampled cells show unambiguously to be the decimal mark."""
        return decimal_marks(cell for cells in self.sample[:60] for cell in cells[::3])

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(name.text for name in self.names)

    @cached_property
    def _first_rows(self) -> "Table":
        return self.take(np.arange(2000)) if len(self.body) > 2000 else self

    def label(self, k: int) -> str:
        """What to call a column, in a message or in an option."""
        text = self.names[k].text
        return text if text and self._name_counts[text] == 1 and "=" not in text else str(k + 1)

    def as_option(self, k: int) -> str | int:
        """A column as the value of an option: its name, or else its number."""
        return self.label(k) if self.label(k) == self.names[k].text else k + 1

    def listing(self, columns: Iterable[int] | None = None) -> str:
        """The labels of these columns, or of all, for a message."""
        return listed(map(self.label, self.columns if columns is None else columns))

    def title(self, k: int) -> str:
        """A column as messages name it, such as "column 'speed'" or "column 3"."""
        return f"column {self.label(k)!r}" if self.names[k].text else f"column {k + 1}"

    def place(self, row: int | np.integer) -> str:
        """A row as messages name it, such as "line 12"."""
        return f"{self.row_noun} {self.body.lines[row]}"

    def with_role(self, role: str) -> list[int]:
        """The columns that hold a role, such as "speed": by the file's format, or else by name."""
        if role not in self._roles:
            given = [k for k, name in enumerate(self.names) if name.role == role]
            suggested = [k for k, name in enumerate(self.names) if name.suggests(role)]
            self._roles[role] = given if given and role != "time" else suggested
        return list(self._roles[role])

    def numeric_with_role(self, role: str) -> list[int]:
        """The columns that have this role and hold numbers."""
        return [k for k in self.with_role(role) if k in self.numeric]

    def is_blank(self, k: int) -> bool:
        """Whether a column has no value in the sample. Other rows may still have one."""
        return all(map(is_missing, self.sample[k]))

    def look_up(self, wanted: str | int) -> int | None:
        """A column by its name, with or without its unit; by its number; or by its letter."""
        if isinstance(wanted, str) and len(named := look_up(self.names, wanted)) == 1:
            return named[0]
        text = casefold(str(wanted))
        number = int(text) if text.isdecimal() and len(text) < 9 else 0
        if self.has_column_letters and text.isascii() and text.isalpha() and len(text) <= 2:
            number = sum((ord(letter) - 96) * 26**n for n, letter in enumerate(reversed(text)))
        return number - 1 if 1 <= number <= len(self.names) else None

    def find(self, wanted: str | int) -> int:
        """As `look_up`, with an error that lists the columns."""
        if (k := self.look_up(wanted)) is None:
            problem = f"has no single column {wanted!r}. Its columns are {self.listing()}."
            raise self.reading.error(problem)
        return k

    def cells(self, k: int) -> list[str]:
        """A column's text."""
        if k not in self._cells:
            self._cells[k] = [cell.strip() for cell in self.body.column(k)]
        return self._cells[k]

    def numbers(self, k: int) -> Numbers:
        """A column's numbers, in a fresh array."""
        mark = self.reading.options.decimal or ("," if self.decimal_marks == {","} else ".")
        if k not in self._parsed:
            # To save a pass through the text, the first also parses the column of times.
            clock = set() if self._has_read else set(self.with_role("time")[:1]) & set(self.numeric)
            read = self.body.plain_numbers
            self._parsed.update(read({k, *clock}, mark) or (read({k}, mark) if clock else {}))
            self._has_read.add(k)
        if k in self._parsed:
            return Numbers(self._parsed.pop(k), [])
        try:
            return parse_numbers(self.cells(k), self.reading.options.decimal, self.decimal_marks)
        except AmbiguousMarkError as cell:
            raise self.reading.error(
                f"in {self.title(k)}, the comma in {cell} may mark decimals or thousands. "
                f"Add {self.reading.option('decimal', ',')}, or --decimal . for thousands.",
                {"decimal": Placeholder("MARK", ",")},
            ) from None

    def values(self, k: int) -> Floats:
        """A column's numbers, with NaN where a row has none."""
        return self.numbers(k).values

    def categories(self, k: int) -> tuple[list[str], Integers]:
        """A column's distinct cells, in order of appearance, and each row's index among them."""
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(self.cells(k)))}
        return list(codes), np.fromiter(map(codes.__getitem__, self.cells(k)), np.int64)

    def is_rising(self, k: int) -> bool:
        """Whether a column's numbers grow with nearly every row, as a clock's or a counter's do."""
        steps = np.diff(without_nans(self._first_rows.values(k)))
        return len(steps) > 0 and bool(np.mean(steps > 0) > (0.95 if len(steps) > 40 else 0.85))

    def check_readable(self, k: int, unreadable: list[int]) -> None:
        """Refuse a column with many cells that are neither values nor marks of a missing one."""
        if len(unreadable) > max(3, len(self.body) / 5):
            example = self._example(k, unreadable[0])
            raise self.reading.error(f"cannot read many cells of {example}. Check the column.")

    def note_unreadable(self, k: int, unreadable: list[int]) -> None:
        """Note that the rows with unreadable cells are dropped, or refuse them if they are many."""
        self.check_readable(k, unreadable)
        if unreadable:
            rows, example = counted(len(unreadable), "row"), self._example(k, unreadable[0])
            self.reading.note(f"Dropped {rows} with other text in {example}.")

    def _example(self, k: int, row: int) -> str:
        return f"{self.title(k)}, such as {self.cells(k)[row]!r:.40} on {self.place(row)}"

    def ask_which_rows(self, problem: str, k: int, values: Iterable[str]) -> FileError:
        """Ask the user to select the rows that have one of these values in a column."""
        return self.reading.ask_which(
            problem, "where", [{self.label(k): value} for value in values]
        )

    def take(self, rows: Integers) -> "Table":
        """The table with only these rows."""
        return replace(self, body=self.body.take(rows))

    def where(self, k: int, value: str | int | float) -> "Table":
        """The rows that have this value in a column."""
        cells, wanted = self.cells(k), _comparable(str(value))
        distinct = set(cells)
        matching = {str(value)} & distinct or {
            cell for cell in distinct if _comparable(cell) == wanted
        }
        if not matching:
            raise self.reading.error(
                f"no row has {self.label(k)} = {value}. There are: {listed(dict.fromkeys(cells))}."
            )
        return self.take(np.flatnonzero([cell in matching for cell in cells]))


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) > len(present)


def _comparable(cell: str) -> str | float:
    """A cell in the form in which `where` compares it: a number, or text without case."""
    try:
        return float(cell) if cell[-1:].isdigit() and len(cell) < 16 else casefold(cell)
    except ValueError:
        return casefold(cell)
