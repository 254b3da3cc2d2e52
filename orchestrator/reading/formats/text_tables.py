"""Reads plain text: a table with any separator, or series that each run along one line."""

import csv
import re
from dataclasses import replace

import numpy as np

from orchestrator.reading.source import Reading
from orchestrator.reading.tables.grid import MAX_COLUMNS, NO_SEPARATOR, SPACES, Lines, Series
from orchestrator.reading.tables.layout import find_table, is_value
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.numbers import is_missing, is_number, parse_numbers
from orchestrator.reading.tables.stamps import is_date
from orchestrator.reading.tables.table import Table

SEPARATORS = {
    NO_SEPARATOR: "one column",
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    SPACES: "spaces",
    ",": "commas",
}
MAX_LINE_LENGTH = 100_000

_BLANK = ' \t,;|"\x0b\x0c\x1a\xa0'
_IS_BLANK = np.isin(np.arange(256), list(f"{_BLANK}\n".encode()))
_SEVERAL_VALUES = re.compile(r"\d[,;|\t ]|[,;|\t]\d|^[,;|]$")
_DATE_AND_TIME = re.compile(r"(?<!\S)(\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}) +(\d\d?:\d\d\S*(?: [AP]M)?)")

MAX_LINES = 200
"""A text with more lines is not tried as a transposed table."""
MIN_VALUES = 5
MANY_VALUES = 100
"""An unlabelled line with this many values is a series, and not a row of a table."""


def read_delimited(reading: Reading) -> Table:
    """The table in a text, found among any titles, metadata and footers."""
    try:
        grid = _split(reading.text, reading)
        table = find_table(grid, reading, f"text, {SEPARATORS[grid.separator]}")
    except csv.Error as error:
        raise reading.error(f"is not a table: {error}. Check its quotes.") from None
    if table is None:
        raise reading.error("has no rows of numbers. Check that it is the right file.")
    return table


def _split(text: str, reading: Reading) -> Lines:
    """The text's non-blank lines, with the separator that splits them best."""
    decimal = reading.options.decimal
    grid = Lines.of(text)
    if np.diff(grid.newlines).max() > MAX_LINE_LENGTH:
        raise reading.error(
            f"has a line of over {MAX_LINE_LENGTH} characters, so it is not a table."
        )
    if '"' in text and (grid.count('"') % 2).any():
        grid = Lines.of(text := _with_balanced_quotes(grid.records()))
    grid = _without_blank_lines(grid)
    candidates = (replace(grid, separator=mark) for mark in SEPARATORS)
    best = max(candidates, key=lambda candidate: _score(candidate, decimal))
    last = best.take(slice(-50, None)).records()
    if best.separator == SPACES and any(map(_DATE_AND_TIME.search, last)):
        quoted = Lines.of(_DATE_AND_TIME.sub(r'"\1 \2"', text))
        return replace(quoted, lines=best.lines, separator=SPACES)
    return best


def _without_blank_lines(grid: Lines) -> Lines:
    data, starts = np.frombuffer(grid.data, np.uint8), grid.newlines[:-1] + 1
    candidates = np.flatnonzero(_IS_BLANK.take(data.take(starts)))
    for divisor in (2, 3):  # most lines that start with a quote or a space show a digit here
        inside = (grid.newlines[candidates + 1] - starts[candidates]) // divisor
        candidates = candidates[_IS_BLANK[data[starts[candidates] + inside]]]
    # A lone "" is how pandas writes a missing value in a table of one column.
    records = grid.take(candidates).records()
    blank = candidates[[not record.strip(_BLANK) and record != '""' for record in records]]
    return replace(grid, lines=np.delete(grid.lines, blank)) if len(blank) else grid


def _with_balanced_quotes(records: list[str]) -> str:
    """Join the lines of a quoted cell that has line breaks, and drop quotes that never close."""
    odd = [n for n, record in enumerate(records) if record.count('"') % 2]
    while odd:
        last = odd.pop()
        opens = odd and last - odd[-1] < 20 and re.search(r'(^|[,;\t|] ?)"[^"]*$', records[odd[-1]])
        if opens and re.match(r'[^"]*"($|[,;\t|])', records[last]):
            first = odd.pop()
            joined = " ".join(records[first : last + 1])
            records[first : last + 1] = [joined] + [""] * (last - first)
        else:
            records[last] = records[last].replace('"', "")
    return "\n".join(records)


def _score(grid: Lines, decimal: str | None) -> float:
    """Rate a separator: the values in a typical row, less the cells that hold several values."""

    def score_of_row(row: list[str]) -> int:
        cells = row[:40]
        values = [cell for cell in cells if is_value(cell)]
        joined = [c for c in cells if c not in values and (tabbed or _SEVERAL_VALUES.search(c))]
        if grid.separator == SPACES:  # splitting a date from its time must not score
            return sum(not is_date(cell) for cell in values) - len(joined)
        return len(values) - len(joined)

    typical = grid.take(slice(len(grid) // 3, None, len(grid) // 24 + 1))
    tabbed = grid.separator == SPACES and any("\t" in record for record in typical.records())
    score = sum(map(score_of_row, typical.rows())) / max(len(typical), 1)
    if grid.separator == "\t" and score > 0 and "\t" not in _heading(grid, otherwise="\t"):
        return score - 0.5  # tabs and spaces together, as in a table lined up by hand
    if grid.separator == NO_SEPARATOR and score > 0.5:
        # 12,5 is one number, and not two, under a heading without a comma.
        return score + 1.5 * (decimal == "," or "," not in _heading(grid, otherwise=","))
    return score


def _heading(grid: Lines, otherwise: str) -> str:
    """The last of the first 50 lines that starts with a letter, which is probably the header."""
    records = reversed(grid.take(slice(50)).records())
    return next((record for record in records if record.lstrip('#% "')[:1].isalpha()), otherwise)


def read_transposed(reading: Reading) -> Table | None:
    """Read a transposed table, or one series that is spread over lines; None if it is neither."""
    has_many_lines = any(text.count("\n") > MAX_LINES for text in (reading.head, reading.text))
    if has_many_lines or not (lines := _long_lines(reading)):
        return None
    options, labels = reading.options, [label for label, _ in lines]
    columns = [Series(label, np.array(cells, object)) for label, cells in lines]
    if all(labels):
        roles = ("time", *options.roles)
        is_named = any(Name(label).suggests(role) for label in labels for role in roles)
        if not (is_named and len(set(labels)) == len(lines) and _are_equally_long(lines)):
            return None
    elif not _starts_with_times(lines):
        shortest = min(len(cells) for _, cells in lines)
        needs_no_time = "delay" in options.roles or getattr(options, "rate", None)
        is_short = len(lines) == 1 and shortest <= MAX_COLUMNS
        if not (needs_no_time or is_short) or (len(lines) > 1 and shortest < MANY_VALUES):
            return None
        if len(lines) > 1:
            reading.note(f"Joined the values of {len(lines)} lines.")
        columns = [Series("", np.concatenate([series.values for series in columns]))]
    return Table.of_series(columns, reading, "text, with its values along the lines")


def _long_lines(reading: Reading) -> list[tuple[str, list[str]]]:
    """The label and the values of each line that has many values; empty for an ordinary table."""
    found, headers = [], set()
    for cells in filter(None, map(_cells, reading.text.split("\n"))):
        has_label = cells[0][:1].isalpha() and not is_missing(cells[0])
        label, values = (cells[0].rstrip(":="), cells[1:]) if has_label else ("", cells)
        sample = values[:: len(values) // 20 + 1]
        if len(values) >= MIN_VALUES and all(is_number(c) or is_missing(c) for c in sample):
            found.append((label, values))
        elif is_number(cells[0]):
            return []
        else:
            headers.add(len(cells))
    is_wide = all(len(values) > 2 * len(found) for _, values in found)
    has_header = any({len(values), len(values) + 1} & headers for _, values in found)
    return found if is_wide and not has_header else []


def _cells(line: str) -> list[str]:
    line = line.strip(" \t,;[]")
    mark = next((mark for mark in ("\t", ";", ", ", ",") if line.count(mark) > 2), None)
    if mark == "," and len(re.findall(r"\d +\d", line)) > 2:
        mark = None  # the commas are decimal marks
    return [cell.strip(' "') for cell in line.split(mark)]


def _are_equally_long(lines: list[tuple[str, list[str]]]) -> bool:
    return len({len(cells) for _, cells in lines}) == 1


def _starts_with_times(lines: list[tuple[str, list[str]]]) -> bool:
    if len(lines) < 2 or not _are_equally_long(lines):
        return False
    first = parse_numbers([cell.replace(",", ".") for cell in lines[0][1]], ".", set()).values
    return len(first) >= 2 * MIN_VALUES and bool((np.diff(first) > 0).all())
