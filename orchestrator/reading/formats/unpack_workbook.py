"""A script: an xlsx workbook on standard input becomes its sheets, as JSON, on standard output.

A few damaged bytes can make calamine ask for any amount of memory, and abort its process if it
is refused. So it gets a process of its own, with a limit.
"""

import json
import resource
import sys
from contextlib import suppress
from io import BytesIO

from python_calamine import CalamineSheet, CalamineWorkbook

MEMORY = 3 * 2**30
MOST_CELLS = 20_000_000


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, 1.234 cannot be taken for 1,234 beside text with decimal commas.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    return str(cell)


def filled_rows(sheet: CalamineSheet) -> dict[int, list[str]]:
    """By their numbers in the sheet."""
    last_row, last_column = sheet.end or (0, 0)
    if (last_row + 1) * (last_column + 1) > MOST_CELLS:
        sys.exit(f"a sheet spans more than {MOST_CELLS} cells")
    rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
    return {n: list(map(as_text, row)) for n, row in rows if row.count("") < len(row)}


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    book = CalamineWorkbook.from_filelike(BytesIO(sys.stdin.buffer.read()))
    print(
        json.dumps({name: filled_rows(book.get_sheet_by_name(name)) for name in book.sheet_names})
    )
