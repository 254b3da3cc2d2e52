"""Decodes CAN frames into signals, by a DBC database."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orchestrator.reading.context import Blank, FileError
from orchestrator.reading.formats.shared.isolation import UnreadableError
from orchestrator.reading.formats.shared.sheets import holds
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series, Sheets
from orchestrator.reading.tables.names import Name
from orchestrator.reading.text import read_text

LARGEST_DATABASE = 32 * 2**20

_NEEDED = re.compile(r"^ *(?:BO_|SG_|BA_\w*|SIG_VALTYPE_|SG_MUL_VAL_) +\S.*", re.MULTILINE)


class Frame(NamedTuple):
    """One data frame."""

    seconds: float
    bus: str
    identifier: int
    data: bytes
    is_extended: bool
    """Identifiers of 29 bits are apart from those of 11, even where the numbers are equal."""


def database_text(source: Source) -> str | None:
    """The text of the DBC file that the user gave, if any."""
    path = getattr(source.reading.options, "dbc", None)
    return None if path is None else read_text(Path(path), LARGEST_DATABASE).text


def ask_for_database(source: Source) -> FileError:
    """For a log of raw frames that came without one."""
    option = source.reading.option("dbc", "FILE")
    problem = f"holds raw CAN frames. Add {option}, the DBC database that describes them."
    return source.reading.error(problem, {"dbc": Blank("FILE")})


def decode_frames(frames: Iterable[Frame], dbc: str, every_message: bool, edition: int) -> Sheets:
    """A table for each message on each bus: of all, or only of those that tell of motion."""

    def key(identifier: int, is_extended: bool) -> tuple[int, bool]:
        return identifier, identifier > 0x7FF or (is_extended and edition > 2)

    database = _database(dbc)
    messages = [m for m in database.messages if every_message or _tells_of_motion(m)]
    by_identifier = {key(m.frame_id, m.is_extended_frame): m for m in messages or database.messages}
    by_group = {_group(m.frame_id): m for m in by_identifier.values() if m.protocol == "j1939"}

    logged: dict[tuple[Any, int, str], list[Frame]] = defaultdict(list)
    for frame in frames:
        message = by_identifier.get(key(frame.identifier, frame.is_extended))
        if message is None and frame.identifier > 0x7FF:
            message = by_group.get(_group(frame.identifier))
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
    """If the library balks at it, we try without the comments and tables, which we do not need."""
    from cantools.database import errors, load_string

    for text in (dbc, "\n".join(['VERSION ""', *_NEEDED.findall(dbc)])):
        try:
            return load_string(text, "dbc", strict=False)
        except errors.Error as error:
            problem = f"its DBC file cannot be read: {error!s:.150}"
    raise UnreadableError(problem)


def _group(identifier: int) -> int:
    """J1939's parameter group: the identifier without its priority and its addresses."""
    group = identifier >> 8 & 0x3FFFF
    return group if group & 0xFF00 >= 0xF000 else group & 0x3FF00


def _tells_of_motion(message: Any) -> bool:
    names = [Name(f"{signal.name} ({signal.unit or ''})") for signal in message.signals]
    return any(holds(names, role) for role in ("speed", "latitude", "acceleration"))


def _signals(message: Any, frames: list[Frame]) -> list[Series]:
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
