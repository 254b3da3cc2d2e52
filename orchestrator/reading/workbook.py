"""Reads the sheets of an xlsx workbook, after making sure that they fit in memory."""

import re
import zipfile
from collections.abc import Sequence
from io import BytesIO

import numpy as np

from orchestrator.errors import InputError
from orchestrator.reading.context import Reading
from orchestrator.reading.grid import Cells

LARGEST_UNPACKED = 300 * 2**20
GREATEST_RATIO = 200
MOST_CELLS = 20_000_000
"""Counted over the rectangle from A1 to the farthest cell, all of which would be allocated."""

_REFERENCE = re.compile(rb"""\s(?:r|ref)\s*=\s*["'](?:\w+:)?([A-Za-z]{0,9})(\d{1,12})["']""")


def read_sheets(data: bytes, reading: Reading) -> dict[str, Cells]:
    from python_calamine import CalamineWorkbook

    try:
        _check_size(data, reading)
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # calamine reports some damage as a Rust panic
        raise reading.error(
            f"is not a readable xlsx workbook ({error!s:.80}). Save it again."
        ) from None
    return {name: _as_text(rows) for name, rows in sheets.items()}


def _check_size(data: bytes, reading: Reading) -> None:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise reading.error(
                "is an archive, but not an xlsx workbook. Unpack it, or save as xlsx."
            )
        size = sum(member.file_size for member in archive.infolist())
        if size > min(LARGEST_UNPACKED, GREATEST_RATIO * len(data) + 2**20):
            raise reading.error(f"would unpack to {size >> 20} MB. Export the sheet as CSV.")
        # Reading each part to its end also fails on one that is larger than it claims.
        cells = sum(_extent(archive.read(member)) for member in archive.infolist())
    if cells > MOST_CELLS:
        raise reading.error(
            f"spans {cells} cells, over the limit of {MOST_CELLS}. Export it as CSV."
        )


def _extent(xml: bytes) -> int:
    data = xml[xml.find(b"sheetData") : xml.rfind(b"sheetData")]
    columns, rows = set(), set()
    for found in _REFERENCE.finditer(data):
        columns.add(found[1])
        rows.add(found[2])
    numbers = [column_number(letters.decode()) for letters in columns]
    return max(numbers, default=0) * max(map(int, rows), default=0)


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters.upper())))


def _as_text(rows: Sequence[Sequence[object]]) -> Cells:
    def text(cell: object) -> str:
        if isinstance(cell, float):
            # With an exponent, 1.234 cannot be taken for 1,234 beside text with decimal commas.
            return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
        return str(cell)

    filled = [n for n, row in enumerate(rows) if any(cell != "" for cell in row)]
    return Cells([list(map(text, rows[n])) for n in filled], np.array(filled, np.int64) + 1)
