"""Reads spreadsheets: xlsx, xlsb, xls and ods."""

import zipfile
from dataclasses import replace
from io import BytesIO

from orchestrator.reading.formats.shared.isolation import UnreadableError, isolated
from orchestrator.reading.formats.shared.sheets import likely_sheet, named_sheet
from orchestrator.reading.source import Reading
from orchestrator.reading.tables.grid import Cells
from orchestrator.reading.tables.layout import find_table
from orchestrator.reading.tables.numbers import is_number
from orchestrator.reading.tables.table import Table

LARGEST_UNPACKED = 300 * 2**20
GREATEST_RATIO = 200
"""The greatest accepted ratio of a workbook's unpacked size to its packed size."""
MAX_CELLS = 20_000_000

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}

Rows = dict[int, list[str]]
"""A sheet's rows, by their row numbers."""


def read_workbook(reading: Reading) -> Table | None:
    """The table in the user's sheet, or else in the likely one; None for another format."""
    if not reading.data.startswith((_ZIP, _COMPOUND_FILE)):
        return None
    data = reading.data
    kind = "xls" if data.startswith(_COMPOUND_FILE) else "xlsx"
    kind = "ods" if b"opendocument" in data[:200] or b"META-INF/manifest" in data[-4000:] else kind
    sheets = {n: Cells.of(rows) for n, rows in isolated(reading, f"{kind} workbook", parse).items()}
    name = named_sheet(list(sheets), reading, "sheet") or _likely(sheets, reading)
    table = None if name is None else find_table(sheets[name], reading, f"{kind}, sheet {name!r}")
    if table is None:
        raise reading.error("has no rows of numbers. Check that it is the right file and sheet.")
    return replace(table, sheet=name, has_column_letters=True)


def _likely(sheets: dict[str, Cells], reading: Reading) -> str | None:
    if len(sheets) == 1:
        return next(iter(sheets))
    headers = {}
    for name, sheet in sheets.items():
        has_numbers = sum(any(map(is_number, row)) for row in sheet.sample_rows(20)) > 2
        if has_numbers and (table := find_table(sheet, reading.with_options(reading.options), "")):
            headers[name] = table.names
    return likely_sheet(headers, reading, "sheet") if headers else None


def parse(data: bytes) -> dict[str, Rows]:
    """The rows of each sheet that are not empty, as text."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if data.startswith(_ZIP):
        _check_archive(data)
    book, sheets = CalamineWorkbook.from_filelike(BytesIO(data)), dict[str, Rows]()
    charts = {sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.ChartSheet}
    for name in book.sheet_names:
        if name in charts:  # which hold copies of what they plot
            sheets[name] = {}
            continue
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        if (last_row + 1) * (last_column + 1) > MAX_CELLS:
            raise UnreadableError(f"a sheet spans more than {MAX_CELLS} cells. Export it as CSV.")
        rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
        sheets[name] = {n: list(map(_as_text, row)) for n, row in rows if row.count("") < len(row)}
    return sheets


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, 1.234 cannot be taken for 1,234 beside text with decimal commas.
        return str(int(cell)) if cell.is_integer() else f"{cell:.16e}"
    return str(cell)


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        if not _MAIN_PARTS & set(archive.namelist()):
            raise UnreadableError("it is an archive of other files. Unpack it.")
        size = sum(member.file_size for member in archive.infolist())
        if size > min(LARGEST_UNPACKED, GREATEST_RATIO * len(data) + 2**20):
            raise UnreadableError(f"it would unpack to {size >> 20} MB. Export the sheet as CSV.")
        if archive.testzip() is not None:  # a part that is larger than it claims fails its checksum
            raise zipfile.BadZipFile("its archive is damaged")
