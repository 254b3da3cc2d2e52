"""Reads the sheets of an xlsx workbook, within limits of size, memory and time."""

import json
import subprocess
import sys
import zipfile
import zlib
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from orchestrator.reading.context import Reading, listed
from orchestrator.reading.source import Source
from orchestrator.reading.tables.grid import Cells
from orchestrator.reading.tables.layout import find_layout
from orchestrator.reading.tables.names import fold
from orchestrator.reading.tables.numbers import is_number
from orchestrator.reading.tables.table import Table

LARGEST_UNPACKED = 300 * 2**20
GREATEST_RATIO = 200
READ_WITHIN = 120

_MEND = "Save it again, or export the sheet as CSV."


def recognises(source: Source) -> bool:
    """Any zip archive."""
    return source.data.startswith(b"PK\x03\x04")


def read(source: Source) -> Table:
    """The sheet that was asked for, or the only one with numbers."""
    reading, wanted = source.reading, source.reading.options.sheet
    sheets = _read_sheets(source.data, reading)
    names = list(sheets)
    if wanted is not None:
        named = [name for name in names if fold(name) == fold(str(wanted))]
        names = named or [name for n, name in enumerate(names, 1) if str(n) == str(wanted)]
        if not names:
            raise reading.error(f"has no sheet {wanted!r}. Its sheets are {listed(sheets)}.")
    if len(names) > 1:
        names = [
            name
            for name in names
            if sum(any(map(is_number, r)) for r in sheets[name].spread(20)) > 2
        ]
    if len(names) > 1:
        option = reading.option("sheet", names[0])
        raise reading.error(
            f"has several sheets with numbers: {listed(names)}. Add, say, {option}."
        )
    if not names or (layout := find_layout(sheets[names[0]], reading)) is None:
        raise reading.error("has no rows of numbers. Check that it is the right file and sheet.")
    table = Table.of(layout, reading, f"xlsx, sheet {names[0]!r}")
    return replace(table, sheet=names[0], has_letters=True)


def _read_sheets(data: bytes, reading: Reading) -> dict[str, Cells]:
    _check_archive(data, reading)
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpack_workbook.py"))]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=READ_WITHIN)
    except subprocess.TimeoutExpired:
        raise reading.error(f"takes over {READ_WITHIN} s to read. {_MEND}") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        cause = said if done.returncode > 0 else "it spans too many cells"
        raise reading.error(f"is not a readable xlsx workbook: {cause:.120}. {_MEND}")
    return {
        name: Cells.of({int(line): row for line, row in rows.items()})
        for name, rows in json.loads(done.stdout).items()
    }


def _check_archive(data: bytes, reading: Reading) -> None:
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            is_workbook = "xl/workbook.xml" in archive.namelist()
            fits = size <= min(LARGEST_UNPACKED, GREATEST_RATIO * len(data) + 2**20)
            # A part that is larger than it claims fails its checksum.
            damaged = is_workbook and fits and archive.testzip() is not None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        damaged = True
    if damaged:
        raise reading.error(f"is not a readable xlsx workbook: its archive is damaged. {_MEND}")
    if not is_workbook:
        raise reading.error("is an archive, but not an xlsx workbook. Unpack it, or save as xlsx.")
    if not fits:
        raise reading.error(f"would unpack to {size >> 20} MB. Export the sheet as CSV.")
