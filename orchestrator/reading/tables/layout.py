"""Finds a table's header and body among titles, metadata and footers."""

import re
from collections import Counter
from itertools import pairwise, zip_longest

import numpy as np

from orchestrator.reading.source import Reading, counted
from orchestrator.reading.tables.grid import MAX_COLUMNS, SPACES, Grid, Lines
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.numbers import is_missing, is_number, is_unit, tidy
from orchestrator.reading.tables.stamps import is_date, is_stamp
from orchestrator.reading.tables.table import Table

PREAMBLE_ROWS, FOOTER_ROWS = 300, 12
"""How many rows are searched for the header, and for summary rows."""
MAX_METADATA_ROWS = 60
"""This many consecutive rows of numbers must be the table's body, and not metadata."""

_COMMENT = re.compile(r"^\s*(#+|%|//)\s*")
SUMMARY_LABEL = re.compile(
    r"\W*(grand )?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|max(imum)?"
    r"|min(imum)?|count|std|stdev|st\.? ?dev|p\d\d|合计|平均|итого)\b.{0,20}",
    re.IGNORECASE,
)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a time stamp or a date."""
    return is_number(cell) or is_stamp(cell) or is_date(cell)


def find_table(grid: Grid, reading: Reading, kind: str) -> Table | None:
    """The table in a grid, or None if it has no rows of numbers. `kind` names the format."""
    rows = [row[: MAX_COLUMNS + 1] for row in grid.sample_rows(40)]
    typical = [row for row in rows[len(rows) // 3 :] if any(map(is_value, row))]
    if not typical:
        return None
    width = Counter(map(_width, typical)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise reading.error(f"has more than {MAX_COLUMNS} columns. Keep those that you need.")
    columns = list(zip_longest(*typical, fillvalue=""))
    numeric = [k for k, cells in enumerate(columns) if 2 * sum(map(is_value, cells)) >= len(cells)]
    top = list(grid.take(slice(PREAMBLE_ROWS)).rows())
    header, start = _find_start(top, numeric[:: len(numeric) // 16 + 1] or [0], width)

    names, header = ([], None) if header is None else _names(top, header, width, grid)
    if len(names) == 1 and width > 2:
        names = []  # a title
    if 0 < len(names) < width:
        raise reading.error(
            f"its rows have {width} cells, and its header, on line {grid.lines[header]}, has "
            f"{len(names)}. Name every column; if commas are decimal marks, use semicolons too."
        )
    body = _without_footer(grid.take(slice(start, None)), reading)
    names = names or [""] * max(map(_width, typical))
    if len(names) - 1 in numeric and len(wide := body.wider_than(len(names))):
        first = body.lines[wide[0]]
        reading.note(f"Dropped {counted(len(wide), 'row')} with too many cells, from line {first}.")
        body = body.take(np.delete(np.arange(len(body)), wide))
    line = int(grid.lines[header]) if header is not None and any(names) else None
    if header is None and any(sum(map(is_value, row)) >= max(2, width / 2) for row in top[:start]):
        reading.note(f"Skipped the rows above line {grid.lines[start]}, which are unlike the rest.")
    # The header's own units belong to their columns, and say nothing of the others.
    above = [
        row for row in top[: header if line else start] if not 2 < width <= _width(row) or not line
    ]
    kind += f", with its header on line {line}" if line else ""
    table = Table(reading, kind, list(map(Name, names)), body, list(map(" ".join, above)), grid)
    return table if len(body) else None


def _width(row: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def _find_start(top: list[list[str]], numeric: list[int], width: int) -> tuple[int | None, int]:
    """The index in `top` of the header's last row (None if no header), and of the body's first.

    `numeric` lists the columns that hold values in the body, and `width` is the body's cell count.
    """

    def kind(row: list[str]) -> str:
        cells = [row[k] for k in numeric if k < len(row) and not is_missing(row[k])]
        values = sum(map(is_value, cells))
        if values and 3 * values <= len(cells) and _width(row) >= width:
            return "words"  # a few columns are named by numbers
        if values:
            return "data" if values > 0.8 * len(cells) and 2 * _width(row) >= width else "mixed"
        # With only two columns, both must be named, or a title would pass for the header.
        enough = 2 if width == len(numeric) == 2 else len(numeric) / 2
        is_joined = width > 1 and _split_names(" ".join(row), width)
        named = sum(any(map(str.isalpha, row[k])) for k in numeric if k < len(row))  # "lost", too
        return "words" if (cells and max(len(cells), named) >= enough) or is_joined else "other"

    kinds: list[str] = []
    for row in top:
        kinds.append(kind(row))
        if kinds[-MAX_METADATA_ROWS:] == ["data"] * MAX_METADATA_ROWS:
            break
    headers = [-1, *(n for n, found in enumerate(kinds) if found == "words"), len(kinds)]
    sizes = {above: kinds[above + 1 : below].count("data") for above, below in pairwise(headers)}
    # Metadata may look like data, but there is less of it than of the table under the header.
    header = next(above for above, size in sizes.items() if 3 * size >= max(sizes.values()))
    if header >= 0:
        return header, header + 1
    return None, kinds.index("data") if "data" in kinds else 0


def _names(top: list[list[str]], header: int, width: int, grid: Grid) -> tuple[list[str], int]:
    """The columns' names, with any units from a row below, and the index of the row of names."""

    def cells(n: int) -> list[str]:
        row = top[n]
        first = _COMMENT.sub("", row[0]) if len(row[0].strip()) > 1 else row[0]
        row = [tidy(cell) for cell in (first, *row[1:])]
        if isinstance(grid, Lines) and grid.separator == SPACES:
            return _from_words(row, grid.take(slice(n, n + 1)).records()[0], width)
        return (_split_names(row[0], width) if _width(row) == 1 < width else []) or row

    # A row of units lies under the names, and some loggers put one more row under that.
    for row in range(header, max(0, header - 2), -1):
        units, above = cells(row), cells(row - 1)
        if _are_units(units) and _can_name(above, units, width):
            pairs = zip_longest(above, (unit.strip("()[] ") for unit in units), fillvalue="")
            names = [name if is_missing(unit) else f"{name} ({unit})" for name, unit in pairs]
            return names, row - 1
    return cells(header), header


def _are_units(cells: list[str]) -> bool:
    marked = sum(bool(is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in cells)
    return 4 * marked >= sum(not is_missing(cell) for cell in cells) and marked > 0


def _can_name(names: list[str], units: list[str], width: int) -> bool:
    """Whether the row `names` has a name for every column that has a unit."""
    pairs = zip(names[:width], units, strict=False)
    return len(names) >= width and all(name for name, unit in pairs if unit)


def _from_words(words: list[str], record: str, width: int) -> list[str]:
    """Split a space-separated header, whose names may hold spaces, into `width` names, or none."""
    words = [word for word in words if word.strip("#%/")]
    line = " ".join(words)
    aligned = re.split(r"\s{2,}", _COMMENT.sub("", record).strip())
    with_row_names = ["", *words] if record.startswith('"') else []  # as R writes a table
    bracketed = re.split(r" (?![(\[])", line)
    for names in (words, bracketed, aligned, _split_names(line, width), with_row_names):
        if len(names) == width:
            return names
    return []


def _split_names(text: str, width: int) -> list[str]:
    """Split one cell into `width` names that each end in a unit, as in "Time, s Speed, mph"."""
    found = re.findall(r"\s*([^,(\[]{1,80}?)\s*(?:, *(\S+)|[(\[]([^)\]]{1,20})[)\]])", text[:1000])
    units = [(name, after_comma or in_brackets) for name, after_comma, in_brackets in found]
    names = [f"{name} ({unit})" for name, unit in units if is_unit(unit)]
    return names if len(names) == len(found) == width else []


def _without_footer(body: Grid, reading: Reading) -> Grid:
    """Drop the final summary rows. They start at a label such as "Total" not seen above."""
    first = max(1, len(body) - FOOTER_ROWS)
    for n, row in enumerate(body.take(slice(first, None)).rows(), first):
        above = body.take(slice(max(0, n - 5000), n))
        for k, cell in enumerate(row):
            if SUMMARY_LABEL.fullmatch(tidy(cell)) and cell not in above.column(k):
                reading.note(f"Dropped the summary rows from line {body.lines[n]} ({cell!r}) on.")
                return body.take(slice(n))
    return body
