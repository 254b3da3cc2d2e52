"""Reads logs of a car's CAN buses: ASAM MDF 3 and 4, Vector's ASC and BLF, and candump's output.

Raw CAN frames are decoded by the user's DBC database, which defines each message's signals. An MDF
file may hold measured channels instead. The `parse_` functions run in a separate process (see
`isolation`).
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orchestrator.reading.formats.shared.isolation import (
    UnreadableError,
    check_size,
    isolated_sheets,
    require,
)
from orchestrator.reading.formats.shared.sheets import choose_table, has_role
from orchestrator.reading.source import FileError, Placeholder, Reading
from orchestrator.reading.tables.grid import Series, Sheets
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.table import Table
from orchestrator.reading.text import read_text

LARGEST_DATABASE = 32 * 2**20

_ESSENTIAL_LINES = re.compile(r"^ *(?:BO_|SG_|BA_\w*|SIG_VALTYPE_|SG_MUL_VAL_) +\S.*", re.MULTILINE)
"""The lines of a DBC file that decoding needs."""

_ASC = re.compile(rb"^base +(hex|dec) +timestamps +(\w+)", re.MULTILINE)
_ASC_FRAME = re.compile(r"^( *\d+\.\d+ +\d+ +)(\w+)( +[TR]x.*)", re.MULTILINE)
# As candump logs it, "(1.5) can0 123#00FF", or as it shows it, "(1.5) can0 123 [2] 00 FF".
# With -x it shows the direction and two flags before the identifier.
_CANDUMP = re.compile(
    rb"^ *\((\d+\.\d+)\) +(\S+) +(?:[RT]X +\S +\S +)?([0-9A-F]{3,8})"
    rb"(?:#(?:#[0-9A-F])?| +\[\d+\] +)((?:[0-9A-F]{2} ?)+)",
    re.MULTILINE | re.IGNORECASE,
)

_FRAME_GROUP = "CAN_DataFrame"


class Frame(NamedTuple):
    """One CAN data frame."""

    seconds: float
    bus: str
    identifier: int
    data: bytes
    is_extended: bool
    """Whether the identifier has 29 bits. It then differs from an equal one of 11 bits."""


def _database_text(reading: Reading) -> str | None:
    """The text of the DBC file that the user gave, if any."""
    path = getattr(reading.options, "dbc", None)
    return None if path is None else read_text(Path(path), LARGEST_DATABASE, reading.edition < 4)


def _ask_for_database(reading: Reading) -> FileError:
    option = reading.option("dbc", "FILE")
    problem = f"holds raw CAN frames. Add {option}, the DBC database that describes them."
    return reading.error(problem, {"dbc": Placeholder("FILE")})


def _decode_frames(frames: Iterable[Frame], dbc: str, every_message: bool, edition: int) -> Sheets:
    """A table for each message on each bus. Unless `every_message`, only those about motion."""

    def key(identifier: int, is_extended: bool) -> tuple[int, bool]:
        return identifier, identifier > 0x7FF or (is_extended and edition > 2)

    database = _database(dbc)
    messages = [m for m in database.messages if every_message or _has_motion_signal(m)]
    by_identifier = {key(m.frame_id, m.is_extended_frame): m for m in messages or database.messages}
    by_group = {
        _parameter_group(m.frame_id): m for m in by_identifier.values() if m.protocol == "j1939"
    }

    logged: dict[tuple[Any, int, str], list[Frame]] = defaultdict(list)
    for frame in frames:
        message = by_identifier.get(key(frame.identifier, frame.is_extended))
        if message is None and frame.identifier > 0x7FF:
            message = by_group.get(_parameter_group(frame.identifier))
        if message is not None:
            logged[message, frame.identifier, frame.bus].append(frame)
    if not logged:
        raise UnreadableError(
            "no message of the DBC file that gives a speed matches any of its frames, in both the "
            "identifier and its length (standard or extended). Check --dbc, or name the signal "
            "with --speed."
        )
    sheets = {}
    for (message, identifier, bus), found in logged.items():
        is_unique = sum(other is message for other, _, _ in logged) == 1
        name = message.name if is_unique else f"{message.name}@{bus}:{identifier:X}"
        sheets[name] = _signals(message, found)
    return sheets


def _database(dbc: str) -> Any:
    """Parse a DBC file. If cantools refuses it, try again without its comments and value tables."""
    from cantools.database import errors, load_string

    for text in (dbc, "\n".join(['VERSION ""', *_ESSENTIAL_LINES.findall(dbc)])):
        try:
            return load_string(text, "dbc", strict=False)
        except errors.Error as error:
            problem = f"its DBC file cannot be read: {error!s:.150}"
    raise UnreadableError(problem)


def _parameter_group(identifier: int) -> int:
    """J1939's parameter group: the identifier without its priority and its addresses."""
    group = identifier >> 8 & 0x3FFFF
    return group if group & 0xFF00 >= 0xF000 else group & 0x3FF00


def _has_motion_signal(message: Any) -> bool:
    names = [Name(f"{signal.name} ({signal.unit or ''})") for signal in message.signals]
    return any(has_role(names, role) for role in ("speed", "latitude", "acceleration"))


def _signals(message: Any, frames: list[Frame]) -> list[Series]:
    """Decode the frames of one message into a column of times and a column for each signal."""
    from cantools.database import DecodeError

    def decode(data: bytes) -> Any:
        try:
            return message.decode(data, decode_choices=False, allow_truncated=True)
        except DecodeError:  # a multiplexer's value that the database does not describe
            return {}

    rows = [decode(frame.data) for frame in frames]
    columns = [Series("time", np.array([frame.seconds for frame in frames]), "s", "time")]
    for signal in message.signals:
        values = np.array([row.get(signal.name) for row in rows], float)
        if message.protocol == "j1939" and signal.maximum:
            values[values > signal.maximum * (1 + 1e-6)] = np.nan  # "not available"
        columns.append(Series(signal.name, values, signal.unit or ""))
    return columns


def _kind(data: bytes) -> str | None:
    if data.startswith(b"LOGG"):
        return "BLF" if data[6:8] == b"\0\0" else None
    head = data[:2000]
    return "ASC" if _ASC.search(head) else "candump" if _CANDUMP.search(head) else None


def read_can_log(reading: Reading) -> Table | None:
    """The signals of one message of an ASC, BLF or candump log; None for another format."""
    if _kind(reading.data) is None:
        return None
    kind, options = f"CAN log ({_kind(reading.data)})", reading.options
    require(reading, f"a {kind}", "can", "cantools")
    if (dbc := _database_text(reading)) is None:
        raise _ask_for_database(reading)
    is_chosen = bool(options.asked_column or options.sheet)
    sheets = isolated_sheets(reading, kind, parse_can_log, dbc, is_chosen, reading.edition)
    return choose_table(sheets, reading, kind, "message")


def parse_can_log(data: bytes, dbc: str, every_message: bool, edition: int) -> Sheets:
    """Decode a CAN log into a table for each message."""
    frames = _candump_frames(data) if _kind(data) == "candump" else _vector_frames(data, dbc)
    return _decode_frames(frames, dbc, every_message, edition)


def _candump_frames(data: bytes) -> Iterator[Frame]:
    """The frames in either form of candump's output. python-can reads only one of the forms."""
    for seconds, bus, identifier, content in (found.groups() for found in _CANDUMP.finditer(data)):
        name, payload = bus.decode(errors="replace"), bytes.fromhex(content.decode())
        yield Frame(float(seconds), name, int(identifier, 16), payload, len(identifier) > 4)


def _vector_frames(data: bytes, dbc: str) -> Iterator[Frame]:
    """The data frames of an ASC or BLF log."""
    import can

    reader: Any
    if header := _ASC.search(data[:2000]):
        text = _without_cut_frame(data.decode("latin-1"))
        text = _with_absolute_times(text) if header[2] == b"relative" else text
        reader = can.ASCReader(StringIO(_with_identifiers(text, dbc, header[1] == b"hex"), None))
    else:
        reader = can.BLFReader(BytesIO(data))
    for frame in reader:
        if not (frame.is_error_frame or frame.is_remote_frame):
            bus_and_id = str(frame.channel), frame.arbitration_id
            yield Frame(frame.timestamp, *bus_and_id, bytes(frame.data), frame.is_extended_id)


def _without_cut_frame(text: str) -> str:
    """Drop an unfinished last line, as a logger that lost power leaves."""
    before, _, last = text.rpartition("\n")
    frame = re.search(r" [TR]x +d +(\d)((?: +\w\w+)*)", last)
    return text if frame and len(frame[2].split()) >= int(frame[1]) else f"{before}\n"


def _with_identifiers(text: str, dbc: str, in_hex: bool) -> str:
    """Replace the message names that CANoe may log by identifiers, which python-can needs."""
    numbers = {name: int(n) for n, name in re.findall(r"^ *BO_ +(\d+) +(\w+)", dbc, re.MULTILINE)}

    def with_identifier(frame: re.Match[str]) -> str:
        # A message named like a short identifier, such as A1, is taken as that identifier.
        if frame[2] not in numbers or re.fullmatch("[0-9A-Fa-f]{1,2}", frame[2]):
            return frame[0] if re.fullmatch("[0-9A-Fa-f]+x?", frame[2]) else ""
        is_extended, identifier = divmod(numbers[frame[2]], 2**31)
        return f"{frame[1]}{identifier:{'X' if in_hex else 'd'}}{'x' * is_extended}{frame[3]}"

    return _ASC_FRAME.sub(with_identifier, text)


def _with_absolute_times(text: str) -> str:
    """Convert an ASC file's relative time stamps, each from the event before, to absolute ones."""
    total = 0.0

    def running_total(stamp: re.Match[str]) -> str:
        nonlocal total
        total += float(stamp[0])
        return f"{total:.6f}"

    return re.sub(r"^ *\d+\.\d+(?= )", running_total, text, flags=re.MULTILINE)


def read_mdf(reading: Reading) -> Table | None:
    """One channel group or CAN message of an MDF file; None for another format."""
    if not reading.data.startswith((b"MDF     ", b"UnFinMF ")):
        return None
    require(reading, "an MDF file", "asammdf", "cantools")
    options, dbc = reading.options, _database_text(reading)
    is_chosen = bool(dbc and (options.asked_column or options.sheet))
    sheets = isolated_sheets(reading, "MDF file", parse_mdf, dbc, is_chosen, reading.edition)
    if sheets.pop(_FRAME_GROUP, None) is not None and not sheets:
        raise _ask_for_database(reading)
    return choose_table(sheets, reading, "MDF", "message" if dbc else "group")


def parse_mdf(data: bytes, dbc: str | None, every_message: bool, edition: int) -> Sheets:
    """An MDF file's tables. Raw frames with no DBC file give an empty one named `CAN_DataFrame`."""
    from asammdf import MDF

    settings: Any = {"process_bus_logging": False, "use_display_names": False}
    file: Any = MDF(BytesIO(data), **settings)
    with file:
        raw = [n for n, _ in file.whereis(_FRAME_GROUP) if file.groups[n].channel_group.cycles_nr]
        if dbc and raw:
            return _decode_frames(_mdf_frames(file, raw), dbc, every_message, edition)
        groups = {n: g for n, g in enumerate(file.groups) if not _is_bus_log(g)}
        check_size(sum(g.channel_group.cycles_nr * len(g.channels) for g in groups.values()))
        sheets: Sheets = {_FRAME_GROUP: []} if raw else {}
        for n, group in groups.items():
            if len(columns := _mdf_channels(file, n)) > 1:
                name = getattr(group.channel_group, "acq_name", "") or columns[1].label
                sheets[f"{name} ({n + 1})" if name in sheets else name] = columns
        return sheets


def _is_bus_log(group: Any) -> bool:
    names = (channel.name for channel in group.channels)
    return any(name.startswith(("CAN_", "LIN_")) and name.endswith("Frame") for name in names)


def _mdf_frames(file: Any, groups: list[int]) -> Iterator[Frame]:
    for n in groups:
        if any(_has_formula(channel.conversion) for channel in file.groups[n].channels):
            continue
        fields = ("ID", "BusChannel", "DataBytes", "DataLength")
        ids, buses, data, sizes = (file.get(f"{_FRAME_GROUP}.{field}", group=n) for field in fields)
        extended = ids.samples.astype(np.int64) >> 31
        if any(channel.name == f"{_FRAME_GROUP}.IDE" for channel in file.groups[n].channels):
            extended |= file.get(f"{_FRAME_GROUP}.IDE", group=n).samples
        columns = (signal.samples for signal in (buses, ids, data, sizes))
        for seconds, flag, bus, identifier, content, size in zip(
            ids.timestamps, extended, *columns, strict=True
        ):
            payload = bytes(content)[: int(size)]
            yield Frame(seconds, str(bus), int(identifier) & 0x1FFFFFFF, payload, bool(flag))


def _mdf_channels(file: Any, n: int) -> list[Series]:
    """The numeric channels of a group whose master channel is a time."""
    channels, master = file.groups[n].channels, file.masters_db.get(n)
    if master is None or not file.groups[n].channel_group.cycles_nr:
        return []
    if getattr(channels[master], "sync_type", 1) > 1 or _has_formula(channels[master].conversion):
        return []
    plain = (k for k, channel in enumerate(channels) if not _has_formula(channel.conversion))
    wanted = [(None, n, k) for k in plain if k != master]
    columns = [Series("time", file.get_master(n), "s", "time")]
    for signal in file.select(wanted, ignore_value2text_conversions=True) if wanted else ():
        if signal.samples.dtype.kind in "biuf" and signal.samples.shape == columns[0].values.shape:
            invalid = False if signal.invalidation_bits is None else signal.invalidation_bits
            values = np.where(invalid, np.nan, signal.samples.astype(float))
            columns.append(Series(signal.name, values, signal.unit.strip()))
    return columns


def _has_formula(conversion: Any) -> bool:
    """Whether a channel's conversion has a formula, which asammdf would run as code."""
    inner = getattr(conversion, "referenced_blocks", None) or {}
    return bool(getattr(conversion, "formula", "")) or any(map(_has_formula, inner.values()))
