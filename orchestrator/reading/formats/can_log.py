"""Logs of CAN frames, with a DBC database: Vector's ASC and BLF, and candump's."""

import re
from collections.abc import Iterator
from io import BytesIO, StringIO
from typing import Any

from orchestrator.reading.formats.shared.can_frames import (
    Frame,
    ask_for_database,
    database_text,
    decode_frames,
)
from orchestrator.reading.formats.shared.isolation import isolated_sheets, require
from orchestrator.reading.formats.shared.sheets import table_of
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Sheets
from orchestrator.reading.tables.table import Table

_ASC = re.compile(rb"^base +(hex|dec) +timestamps +(\w+)", re.MULTILINE)
_ASC_FRAME = re.compile(r"^( *\d+\.\d+ +\d+ +)(\w+)( +[TR]x.*)", re.MULTILINE)
# As candump logs it, "(1.5) can0 123#00FF", or as it shows it, "(1.5) can0 123 [2] 00 FF".
# With -x it shows the direction and two flags before the identifier.
_CANDUMP = re.compile(
    rb"^ *\((\d+\.\d+)\) +(\S+) +(?:[RT]X +\S +\S +)?([0-9A-F]{3,8})"
    rb"(?:#(?:#[0-9A-F])?| +\[\d+\] +)((?:[0-9A-F]{2} ?)+)",
    re.MULTILINE | re.IGNORECASE,
)


def _kind(data: bytes) -> str | None:
    if data.startswith(b"LOGG"):
        return "BLF" if data[6:8] == b"\0\0" else None
    return (
        "ASC" if _ASC.search(data[:2000]) else "candump" if _CANDUMP.search(data[:2000]) else None
    )


def recognises(source: Source) -> bool:
    """By its header, or by its first frames."""
    return _kind(source.data) is not None


def read(source: Source) -> Table:
    """The signals of one message."""
    kind, options = f"CAN log ({_kind(source.data)})", source.reading.options
    require(source, f"a {kind}", "can", "cantools")
    if (dbc := database_text(source)) is None:
        raise ask_for_database(source)
    is_chosen = bool(options.asked_column or options.sheet)
    sheets = isolated_sheets(source, kind, parse, dbc, is_chosen, source.reading.edition)
    return table_of(sheets, source.reading, kind, "message")


def parse(data: bytes, dbc: str, every_message: bool, edition: int) -> Sheets:
    """A table for each message."""
    frames = _of_candump(data) if _kind(data) == "candump" else _of_vector(data, dbc)
    return decode_frames(frames, dbc, every_message, edition)


def _of_candump(data: bytes) -> Iterator[Frame]:
    """python-can reads only the first of the two forms, and stops at a line that is cut short."""
    for seconds, bus, identifier, content in (found.groups() for found in _CANDUMP.finditer(data)):
        name, payload = bus.decode(errors="replace"), bytes.fromhex(content.decode())
        yield Frame(float(seconds), name, int(identifier, 16), payload, len(identifier) > 4)


def _of_vector(data: bytes, dbc: str) -> Iterator[Frame]:
    import can

    reader: Any
    if header := _ASC.search(data[:2000]):
        text = _without_cut_frame(data.decode("latin-1"))
        text = _absolute(text) if header[2] == b"relative" else text
        reader = can.ASCReader(StringIO(_numbered(text, dbc, header[1] == b"hex"), None))
    else:
        reader = can.BLFReader(BytesIO(data))
    for frame in reader:
        if not (frame.is_error_frame or frame.is_remote_frame):
            place = str(frame.channel), frame.arbitration_id
            yield Frame(frame.timestamp, *place, bytes(frame.data), frame.is_extended_id)


def _without_cut_frame(text: str) -> str:
    """A logger that lost power leaves a last line with no end, and fewer bytes than it counts."""
    before, _, last = text.rpartition("\n")
    frame = re.search(r" [TR]x +d +(\d)((?: +\w\w+)*)", last)
    return text if frame and len(frame[2].split()) >= int(frame[1]) else f"{before}\n"


def _numbered(text: str, dbc: str, in_hex: bool) -> str:
    """CANoe may log a message's name in place of its identifier, which python-can cannot read."""
    numbers = {name: int(n) for n, name in re.findall(r"^ *BO_ +(\d+) +(\w+)", dbc, re.MULTILINE)}

    def with_identifier(frame: re.Match[str]) -> str:
        # A message named like a short identifier, such as A1, is taken as that identifier.
        if frame[2] not in numbers or re.fullmatch("[0-9A-Fa-f]{1,2}", frame[2]):
            return frame[0] if re.fullmatch("[0-9A-Fa-f]+x?", frame[2]) else ""
        is_extended, identifier = divmod(numbers[frame[2]], 2**31)
        return f"{frame[1]}{identifier:{'X' if in_hex else 'd'}}{'x' * is_extended}{frame[3]}"

    return _ASC_FRAME.sub(with_identifier, text)


def _absolute(text: str) -> str:
    """In an ASC file with relative stamps, each event's time counts from the one before."""
    total = 0.0

    def running_total(stamp: re.Match[str]) -> str:
        nonlocal total
        total += float(stamp[0])
        return f"{total:.6f}"

    return re.sub(r"^ *\d+\.\d+(?= )", running_total, text, flags=re.MULTILINE)
