"""Racelogic's VBOX text files (.vbo), which many lap timers write too."""

import re
from collections import Counter

import numpy as np

from orchestrator.reading.context import Reading, counted
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series
from orchestrator.reading.tables.numbers import parse_numbers
from orchestrator.reading.tables.stamps import DAY, packed_seconds, unwrap
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import find_unit

_SECTION = re.compile(r"^ *\[([a-z ]{3,30})\] *$", re.IGNORECASE | re.MULTILINE)


def recognises(source: Source) -> bool:
    """By its sections, and the first of its standard channels."""
    sections = {name.lower() for name in _SECTION.findall(source.head)}
    is_gps = re.search(r"^\s*(sats|satellites)\b", source.head, re.IGNORECASE | re.MULTILINE)
    return "data" in sections and (
        "column names" in sections or bool("header" in sections and is_gps)
    )


def read(source: Source) -> Table:
    """The channels, with the clock in seconds and the position in degrees."""
    reading = source.reading
    _, *parts = _SECTION.split(source.text)
    sections = {name.lower(): text for name, text in zip(parts[::2], parts[1::2], strict=True)}
    rows = [row for line in sections.get("data", "").split("\n") if (row := line.split())]
    if not rows:
        raise reading.error("is a VBOX file with no recorded values.")
    [(width, whole)] = Counter(map(len, rows)).most_common(1)
    if whole < len(rows):
        reading.note(f"Dropped {counted(len(rows) - whole, 'row')} with too few or too many cells.")
    channels = [line.strip() for line in sections.get("header", "").split("\n") if line.strip()]
    names = _names(sections.get("column names", "").split(), channels, width)
    cells = zip(*(row for row in rows if len(row) == width), strict=True)
    columns = [
        _series(name, list(c), channels, reading) for name, c in zip(names, cells, strict=True)
    ]
    return Table.of_series(columns, reading, "VBOX")


def _names(short: list[str], channels: list[str], width: int) -> list[str]:
    """A name with a space upsets the count, but the standard channels come first and have none."""
    for names in (short, channels):
        if len(names) == width:
            return names
    standard = (short or channels)[:7]
    return [*standard, *[""] * width][:width]


def _series(name: str, cells: list[str], channels: list[str], reading: Reading) -> Series:
    values = parse_numbers([cell.replace(",", ".") for cell in cells], ".", set()).values
    word = name.lower().partition(" ")[0]
    if name.lower() == "time":
        seconds = packed_seconds(values)
        is_packed = np.isnan(seconds).mean() <= np.isnan(values).mean() + 0.05
        return Series(name, unwrap(seconds, DAY) if is_packed else values, "s", "time")
    if name.lower() in ("lat", "latitude", "long", "longitude"):  # in minutes of arc
        return Series(name, values / 60, "", "latitude" if "lat" in word else "longitude")
    if word == "velocity" and name.count(" ") <= 1:
        said = (line.partition(" ")[2] for line in channels if line.lower().startswith("velocity "))
        unit = next(filter(None, (find_unit(text, "speed") for text in said)), None)
        if unit is None:
            reading.note("The header gives no unit of speed, so it is read as VBOX's usual km/h.")
        if unit is None or name.count(" ") == 0 or find_unit(name.partition(" ")[2], "speed"):
            return Series(word, values, unit.name if unit else "km/h", "speed")
    return Series(name, values)
