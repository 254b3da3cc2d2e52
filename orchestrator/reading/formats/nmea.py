"""NMEA 0183 sentences, as GPS receivers send them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from orchestrator.reading.context import Reading, counted
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series
from orchestrator.reading.tables.stamps import DAY, packed_seconds, unwrap
from orchestrator.reading.tables.table import Table

_SENTENCE = re.compile(
    r"\$(?!P)[A-Z]{2}(?:RMC|GGA|GLL|GNS|VTG),[^$*\n]{0,150}(?:\*[0-9A-Fa-f]{2})?"
)
_CLOCK_FIELD = {"RMC": 0, "GGA": 0, "GNS": 0, "GLL": 4}


@dataclass
class _Fix:
    hhmmss: float
    day: float = nan
    knots: float = nan
    latitude: float = nan
    longitude: float = nan


def recognises(source: Source) -> bool:
    """By a sentence that tells of position or speed, wherever it stands in its line.

    A user who picks a field by its number, or by a name in the first line, means to read the file
    as a plain table.
    """
    if not _SENTENCE.search(source.head):
        return False
    options, header = source.reading.options, re.split("[,;\t]", source.head.partition("\n")[0])
    named = {str(options.asked_column), str(getattr(options, "time_column", None))}
    return not (str(options.asked_column).isdecimal() or named & set(map(str.strip, header)))


def read(source: Source) -> Table:
    """One row for each time at which the receiver had a fix."""
    reading = source.reading
    fixes = np.array([list(vars(fix).values()) for fix in _fixes(source.text, reading)])
    if not len(fixes):
        raise reading.error("is NMEA with no valid fix that has a time (RMC, GGA, GLL or GNS).")
    if np.count_nonzero(has_speed := ~np.isnan(fixes[:, 2])) >= 2:
        fixes = fixes[has_speed]
    hhmmss, day, knots, latitude, longitude = fixes.T
    of_day = packed_seconds(hhmmss)
    seconds = unwrap(of_day, DAY)
    if len(dated := np.flatnonzero(~np.isnan(day + of_day))):
        latest = dated[np.maximum(np.searchsorted(dated, np.arange(len(day)), "right") - 1, 0)]
        seconds += (DAY * day + of_day - seconds)[latest]
    columns = [
        Series("time", seconds - np.nanmin(seconds, initial=np.inf), "s"),
        Series("speed", knots, "kn"),
        Series("latitude", latitude),
        Series("longitude", longitude),
    ]
    return Table.of_series(columns, reading, "NMEA")


def _fixes(text: str, reading: Reading) -> list[_Fix]:
    """Sentences of one time are merged. VTG has no time, and takes that of the one before it."""
    fixes: list[_Fix] = []
    has_fix, without_fix = False, set()
    for kind, sentence, clock in _sentences(text, reading):
        if kind == "VTG":
            if has_fix and np.isnan(fixes[-1].knots) and "N" not in sentence.data[8:9]:
                knots, kmh = (
                    _number(sentence.spd_over_grnd_kts),
                    _number(sentence.spd_over_grnd_kmph),
                )
                fixes[-1].knots = kmh / 1.852 if np.isnan(knots) else knots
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
    """The kind, the fields and the clock of each sound sentence."""
    import pynmea2  # type: ignore[import-untyped, unused-ignore]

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
