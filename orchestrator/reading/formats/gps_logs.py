"""Reads the logs of GPS receivers: NMEA 0183 sentences, and Racelogic's VBOX files (.vbo).

A sentence is one NMEA message, whose kind is three letters such as RMC. A fix is the receiver's
position and speed at one time.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from orchestrator.reading.source import Reading, counted
from orchestrator.reading.tables.grid import Series
from orchestrator.reading.tables.numbers import find_unit, parse_numbers
from orchestrator.reading.tables.stamps import DAY, hhmmss_seconds, unwrap
from orchestrator.reading.tables.table import Table

_SENTENCE = re.compile(
    r"\$(?!P)[A-Z]{2}(?:RMC|GGA|GLL|GNS|VTG),[^$*\n]{0,150}(?:\*[0-9A-Fa-f]{2})?"
)
_CLOCK_FIELD = {"RMC": 0, "GGA": 0, "GNS": 0, "GLL": 4}
"""The index of the time of day among the fields of each kind of sentence."""

_SECTION = re.compile(r"^ *\[([a-z ]{3,30})\] *$", re.IGNORECASE | re.MULTILINE)


@dataclass
class _Fix:
    hhmmss: float
    day: float = nan
    knots: float = nan
    latitude: float = nan
    longitude: float = nan


def read_nmea(reading: Reading) -> Table | None:
    """A table with a row for each time at which the receiver had a fix; None for another format.

    A sentence may be embedded in a longer line. If the user picks a column by number, or by a name
    in the first line, the file is read as a text table instead.
    """
    column, header = str(reading.options.asked_column), reading.head.partition("\n")[0]
    named = {column, str(getattr(reading.options, "time_column", None))}
    is_a_table = column.isdecimal() or named & set(map(str.strip, re.split("[,;\t]", header)))
    if is_a_table or not _SENTENCE.search(reading.head):
        return None
    fixes = np.array([list(vars(fix).values()) for fix in _fixes(reading.text, reading)])
    if not len(fixes):
        raise reading.error("is NMEA with no valid fix that has a time (RMC, GGA, GLL or GNS).")
    if np.count_nonzero(has_speed := ~np.isnan(fixes[:, 2])) >= 2:
        fixes = fixes[has_speed]
    hhmmss, day, knots, latitude, longitude = fixes.T
    time_of_day = hhmmss_seconds(hhmmss)
    seconds = unwrap(time_of_day, DAY)
    if len(dated := np.flatnonzero(~np.isnan(day + time_of_day))):
        latest = dated[np.maximum(np.searchsorted(dated, np.arange(len(day)), "right") - 1, 0)]
        seconds += (DAY * day + time_of_day - seconds)[latest]
    columns = [
        Series("time", seconds - np.nanmin(seconds, initial=np.inf), "s"),
        Series("speed", knots, "kn"),
        Series("latitude", latitude),
        Series("longitude", longitude),
    ]
    return Table.of_series(columns, reading, "NMEA")


def _fixes(text: str, reading: Reading) -> list[_Fix]:
    """Merge the sentences of each time into a fix. VTG has no time, and joins the fix before it."""
    fixes: list[_Fix] = []
    has_fix, without_fix = False, set()
    for kind, sentence, clock in _sentences(text, reading):
        if kind == "VTG":
            if has_fix and np.isnan(fixes[-1].knots) and "N" not in sentence.data[8:9]:
                from_kmh = _number(sentence.spd_over_grnd_kmph) / 1.852
                fixes[-1].knots = _number(sentence.spd_over_grnd_kts, otherwise=from_kmh)
            continue
        if not (has_fix := _has_fix(kind, sentence) and not np.isnan(clock)):
            without_fix.add(sentence.data[_CLOCK_FIELD[kind]])
            continue
        if not fixes or fixes[-1].hhmmss != clock:
            fixes.append(_Fix(clock))
        fix = fixes[-1]
        fix.latitude, fix.longitude = sentence.latitude, sentence.longitude
        if kind == "RMC":
            date = sentence.datestamp
            fix.day = date.toordinal() if hasattr(date, "toordinal") else nan
            fix.knots = _number(sentence.spd_over_grnd, otherwise=fix.knots)
    if without_fix:
        reading.note(f"Dropped {counted(len(without_fix), 'time')} at which there was no fix.")
    return fixes


def _sentences(text: str, reading: Reading) -> Iterator[tuple[str, Any, float]]:
    """The kind, the parsed fields and the time (hhmmss) of each undamaged sentence."""
    import pynmea2

    found, damaged = _SENTENCE.findall(text), 0
    # Where the receiver sends checksums, a sentence without one was cut short.
    has_checksums = 2 * sum("*" in line for line in found) > len(found)
    for line in found:
        kind = line[3:6]
        try:
            sentence = pynmea2.parse(line, check=has_checksums)
            if kind != "VTG":
                clock = _number(sentence.data[_CLOCK_FIELD[kind]])
                _ = sentence.latitude, sentence.longitude
        except (ValueError, IndexError):
            damaged += 1
        else:
            yield kind, sentence, nan if kind == "VTG" else clock
    if damaged:
        reading.note(f"Dropped {counted(damaged, 'damaged sentence')} of {len(found)}.")


def _has_fix(kind: str, sentence: Any) -> bool:
    if kind == "GGA":
        return _number(sentence.gps_qual) > 0
    return bool(sentence.mode_indicator.strip("N")) if kind == "GNS" else sentence.status == "A"


def _number(field: Any, otherwise: float = nan) -> float:
    try:
        return number if abs(number := float(field)) < 1e9 else otherwise
    except (TypeError, ValueError):
        return otherwise


def read_vbox(reading: Reading) -> Table | None:
    """A VBOX file's channels, with times in seconds and positions in degrees; or None."""
    titles = {name.lower() for name in _SECTION.findall(reading.head)}
    is_gps = re.search(r"^\s*(sats|satellites)\b", reading.head, re.IGNORECASE | re.MULTILINE)
    if "data" not in titles or not ("column names" in titles or ("header" in titles and is_gps)):
        return None
    _, *parts = _SECTION.split(reading.text)
    sections = {name.lower(): text for name, text in zip(parts[::2], parts[1::2], strict=True)}
    rows = [row for line in sections.get("data", "").split("\n") if (row := line.split())]
    if not rows:
        raise reading.error("is a VBOX file with no recorded values.")
    [(width, kept)] = Counter(map(len, rows)).most_common(1)
    if kept < len(rows):
        reading.note(f"Dropped {counted(len(rows) - kept, 'row')} with too few or too many cells.")
    channels = [line.strip() for line in sections.get("header", "").split("\n") if line.strip()]
    names = _vbox_names(sections.get("column names", "").split(), channels, width)
    cells = zip(*(row for row in rows if len(row) == width), strict=True)
    columns = [
        _vbox_series(name, list(c), channels, reading) for name, c in zip(names, cells, strict=True)
    ]
    return Table.of_series(columns, reading, "VBOX")


def _vbox_names(short: list[str], channels: list[str], width: int) -> list[str]:
    """The names of `width` columns, from the `[column names]` or the `[header]` section.

    A name with a space upsets the count. Then only the seven standard channels are named.
    """
    for names in (short, channels):
        if len(names) == width:
            return names
    standard = (short or channels)[:7]
    return [*standard, *[""] * width][:width]


def _vbox_series(name: str, cells: list[str], channels: list[str], reading: Reading) -> Series:
    values = parse_numbers([cell.replace(",", ".") for cell in cells], ".", set()).values
    word = name.lower().partition(" ")[0]
    if name.lower() == "time":
        seconds = hhmmss_seconds(values)
        is_hhmmss = np.isnan(seconds).mean() <= np.isnan(values).mean() + 0.05
        return Series(name, unwrap(seconds, DAY) if is_hhmmss else values, "s", "time")
    if name.lower() in ("lat", "latitude", "long", "longitude"):  # in minutes of arc
        return Series(name, values / 60, "", "latitude" if "lat" in word else "longitude")
    if word == "velocity" and name.count(" ") <= 1:
        stated = (
            line.partition(" ")[2] for line in channels if line.lower().startswith("velocity ")
        )
        unit = next(filter(None, (find_unit(text, "speed") for text in stated)), None)
        if unit is None:
            reading.note("The header gives no unit of speed, so it is read as VBOX's usual km/h.")
        if unit is None or name.count(" ") == 0 or find_unit(name.partition(" ")[2], "speed"):
            return Series(word, values, unit.name if unit else "km/h", "speed")
    return Series(name, values)
