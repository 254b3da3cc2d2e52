"""Reads ROS 1 bags, and the .db3 and .mcap files of ROS 2 bags."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from orchestrator.reading.formats.shared.isolation import check_size, isolated_sheets, require
from orchestrator.reading.formats.shared.sheets import choose_table
from orchestrator.reading.source import Placeholder, Reading, listed
from orchestrator.reading.tables.grid import Series, Sheets
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.table import Table

LARGEST_MESSAGE = 4096
"""In bytes. Anything larger is an image, a scan or a map."""

_SUFFIXES = {b"#ROSBAG V2.0": ".bag", b"\x89MCAP0\r\n": ".mcap", b"SQLite format 3\0": ".db3"}
_POSITION = re.compile(r"(.*\.)?(position|translation|point)\.[xyz]")

Row = dict[str, float]


def _suffix(data: bytes) -> str | None:
    return next((suffix for magic, suffix in _SUFFIXES.items() if data.startswith(magic)), None)


def read_bag(reading: Reading) -> Table | None:
    """A table of the numeric fields of one topic's messages; None for another format."""
    if _suffix(reading.data) is None:
        return None
    kind = f"ROS bag ({_suffix(reading.data)})"
    require(reading, f"a {kind}", "rosbags")
    sheets = isolated_sheets(reading, kind, parse)
    unread = {
        topic: columns[0].label for topic, columns in sheets.items() if not len(columns[0].values)
    }
    if not unread:
        return choose_table(sheets, reading, kind, "topic")
    topics = listed(f"{topic} ({message})" for topic, message in unread.items())
    problem = f"has messages that we cannot decode: {topics}"
    advice = "Export such a topic as CSV, or record a bag that holds its ROS definitions."
    if len(unread) == len(sheets) or f"/{reading.options.sheet}".replace("//", "/") in unread:
        raise reading.error(f"{problem}. {advice}")
    reading.caveat = f" It also {problem}."
    table = choose_table(sheets, reading, kind, "topic")
    reading.caveat = ""
    if reading.options.sheet is None:
        if Name(table.sheet or "").is_set_point:
            raise reading.error(
                f"{problem}; and {table.sheet} holds commands, not what was driven. {advice} "
                f"Or take the commands, with {reading.option('sheet', table.sheet)}.",
                {"sheet": Placeholder("TOPIC", table.sheet)},
            )
        reading.note(f"The bag also {problem}.")
    return table


def parse(data: bytes) -> Sheets:
    """A table for each topic. If its type is unknown, it has one empty column named as the type."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    rows: dict[str, list[Row]] = defaultdict(list)
    unread: Sheets = {}
    cells = 0
    with TemporaryDirectory() as folder:
        path = Path(folder, f"bag{_suffix(data)}")
        path.write_bytes(data)
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as bag:
            for connection, nanoseconds, raw in bag.messages():
                if len(raw) > LARGEST_MESSAGE:
                    continue
                if (message := _message(bag, connection, raw)) is None:
                    unread[connection.topic] = [Series(connection.msgtype, np.empty(0))]
                    continue
                row = dict(_numbers("", message))
                rows[connection.topic].append(row | {"": nanoseconds / 1e9})
                check_size(cells := cells + len(row))
    tables = {topic: _table(topic, found) for topic, found in rows.items()}
    return unread | {topic: table for topic, table in tables.items() if len(table) > 1}


def _message(bag: Any, connection: Any, raw: bytes) -> Any:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    if encoding == "json":
        return json.loads(bytes(raw))
    if connection.msgtype not in bag.typestore.fielddefs or encoding not in ("cdr", "ros1"):
        return None
    return getattr(bag.typestore, f"deserialize_{encoding}")(raw, connection.msgtype)


def _numbers(path: str, value: Any) -> Iterator[tuple[str, float]]:
    """The dotted path and the value of each numeric field in a message."""
    if isinstance(value, int | float):
        yield path or "data", value
    elif is_dataclass(value):
        names = (field.name for field in fields(value) if not field.name.isupper())  # no constants
        yield from _numbers(path, {name: getattr(value, name) for name in names})
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _numbers(f"{path}.{name}".lstrip("."), item)


def _table(topic: str, rows: list[Row]) -> list[Series]:
    """A topic's columns. The time is the header's stamp if it is set, or else that of recording."""
    columns = {name: np.array([row.get(name) for row in rows], float) for name in rows[0]}
    clock = Series("recorded", columns.pop(""), "s", "time")
    for stamp in ("header.stamp", "stamp"):
        if {f"{stamp}.sec", f"{stamp}.nanosec"} <= columns.keys():
            seconds = columns.pop(f"{stamp}.sec") + columns.pop(f"{stamp}.nanosec") / 1e9
            if len(np.unique(seconds)) > len(seconds) / 2:
                clock = Series(stamp, seconds, "s", "time")
    columns.pop("header.seq", None)
    if list(columns) == ["data"]:  # a bare number, which only its topic names
        columns = {topic.strip("/").replace("/", "."): columns["data"]}
    units = dict.fromkeys(filter(_POSITION.fullmatch, columns), "m")
    return [clock, *(Series(name, values, units.get(name, "")) for name, values in columns.items())]
