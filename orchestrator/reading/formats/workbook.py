"""Reads the sheets of an xlsx workbook, within limits of size, memory and time."""

import json
import subprocess
import sys
import zipfile
import zlib
from io import BytesIO
from pathlib import Path

from orchestrator.reading.context import Reading
from orchestrator.reading.formats.grid import Cells

LARGEST_UNPACKED = 300 * 2**20
GREATEST_RATIO = 200
READ_WITHIN = 120

_MEND = "Save it again, or export the sheet as CSV."


def read_sheets(data: bytes, reading: Reading) -> dict[str, Cells]:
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


def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters.upper())))
