"""Values that run along their lines, and not down a column."""

import re

import numpy as np

from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series
from orchestrator.reading.tables.layout import MOST_COLUMNS
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.numbers import is_missing, is_number, parse_numbers
from orchestrator.reading.tables.table import Table

MOST_LINES = 200
FEWEST_VALUES = 5
LONG_LINE = 100
"""With this many values, a line without a label is no row of a table."""


def recognises(source: Source) -> bool:
    """A few long lines of numbers under no header. A drive needs a time, or a rate, as well."""
    is_tall = any(text.count("\n") > MOST_LINES for text in (source.head, source.text))
    if is_tall or not (lines := _lines(source)):
        return False
    if all(label for label, _ in lines):
        sought = ("time", *source.reading.options.sought)
        is_named = any(Name(label).suggests(role) for label, _ in lines for role in sought)
        return is_named and len({label for label, _ in lines}) == len(lines) and _are_even(lines)
    options, shortest = source.reading.options, min(len(cells) for _, cells in lines)
    if _have_a_clock(lines):
        return True
    needs_no_time = "delay" in options.sought or getattr(options, "rate", None)
    is_short = len(lines) == 1 and shortest <= MOST_COLUMNS
    return bool(needs_no_time or is_short) and (len(lines) == 1 or shortest >= LONG_LINE)


def read(source: Source) -> Table:
    """A column for each line if they are different things, or else all values in one."""
    lines, kind = _lines(source), "text, with its values along the lines"
    if all(label for label, _ in lines) or _have_a_clock(lines):
        columns = [Series(label, np.array(cells, object)) for label, cells in lines]
        return Table.of_series(columns, source.reading, kind)
    if len(lines) > 1:
        source.reading.note(f"Joined the values of {len(lines)} lines.")
    values = np.array([cell for _, cells in lines for cell in cells], object)
    return Table.of_series([Series("", values)], source.reading, kind)


def _lines(source: Source) -> list[tuple[str, list[str]]]:
    """The label and the values of each line that has many; none if the lines make a table."""
    found, headers = [], set()
    for cells in filter(None, map(_cells, source.text.split("\n"))):
        has_label = cells[0][:1].isalpha() and not is_missing(cells[0])
        label, values = (cells[0].rstrip(":="), cells[1:]) if has_label else ("", cells)
        sample = values[:: len(values) // 20 + 1]
        if len(values) >= FEWEST_VALUES and all(is_number(c) or is_missing(c) for c in sample):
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


def _are_even(lines: list[tuple[str, list[str]]]) -> bool:
    return len({len(cells) for _, cells in lines}) == 1


def _have_a_clock(lines: list[tuple[str, list[str]]]) -> bool:
    if len(lines) < 2 or not _are_even(lines):
        return False
    first = parse_numbers([cell.replace(",", ".") for cell in lines[0][1]], ".", set()).values
    return len(first) >= 2 * FEWEST_VALUES and bool((np.diff(first) > 0).all())
