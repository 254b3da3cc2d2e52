"""Reads a signal in SI units: a speed, an acceleration, positions, or a drive cycle's segments.

A `Channel` says which columns hold the signal. A track is a series of latitudes and longitudes.
"""

import re
from dataclasses import replace

import numpy as np

from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.repairs import IMPOSSIBLE_ACCELERATION
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import listed
from orchestrator.reading.tables.grid import Series
from orchestrator.reading.tables.numbers import SECOND, Floats, Unit, units_of
from orchestrator.reading.tables.quantities import (
    Certainty,
    Quantity,
    ask_for_unit,
    given_unit,
    read_quantity,
)
from orchestrator.reading.tables.table import Table

QUANTITY_OF = {"speed": "speed", "acceleration": "acceleration", "position": "length"}
"""What the unit of each signal measures."""

EARTH_RADIUS = 6_371_008.8
"""The mean radius, in metres."""

_DEGREES_IN = {
    r"(?<![a-z])rad": ("radians", 180 / np.pi),
    r"semicircle|^position_l": ("semicircles", 180 / 2**31),
    r"e-?7": ("10⁻⁷ degrees", 1e-7),
    r"e-?6|micro": ("10⁻⁶ degrees", 1e-6),
}
"""For each pattern in a latitude column's name, the unit's name and its size in degrees."""

_END_WORDS = {"start", "initial", "begin", "from"}, {"end", "final", "to"}
"""The words that name the start speed and the end speed of a segment."""


def read_signal(channel: Channel) -> Quantity:
    """A channel's values in SI units: one row, or one for each coordinate of a position."""
    table = channel.table
    if channel.signal == "track":
        if (track := read_track(channel)) is None:
            raise table.reading.error(
                "has no speed, and its latitudes are in no unit that we can tell. Put the unit in "
                "their header, as in 'lat (1e-7)', 'lat (1e-6)' or 'lat (semicircles)'."
            )
        if track[1] != "degrees":
            table.reading.note(f"Read the latitudes and longitudes as {track[1]}.")
        coordinates = track[0] if table.reading.edition == 1 else earth_centred(*track[0])
        return Quantity(np.array(coordinates), Unit(track[1], 1), Certainty.STATED, [])
    parts = [
        read_quantity(table, k, name, QUANTITY_OF[channel.signal])
        for k, name in zip(channel.columns, channel.names, strict=True)
    ]
    for k, part in zip(channel.columns, parts, strict=True):
        table.note_unreadable(k, part.unreadable)
    values = np.array([part.values for part in parts]) if len(parts) > 1 else parts[0].values[None]
    if channel.signal == "speed" and len(parts) > 1:
        values = np.linalg.norm(values, axis=0)[None]
    elif channel.signal == "speed":
        values = _without_sentinels(channel, parts[0])[None]
    least_certain = max(parts, key=lambda part: part.certainty.value)
    is_same_unit = all(part.has_one_unit and part.unit == least_certain.unit for part in parts)
    unreadable = [row for part in parts for row in part.unreadable]
    return replace(least_certain, values=values, unreadable=unreadable, has_one_unit=is_same_unit)


def _without_sentinels(channel: Channel, speed: Quantity) -> Floats:
    """The speeds, with NaN for a sentinel such as −1, and made positive if all are negative."""
    values, reading = speed.values, channel.table.reading
    sentinels = np.unique(values[values < 0] / speed.unit.factor).round(9)
    if len(sentinels) == 1 and (sentinels[0] == -1 or sentinels[0] <= -99):
        reading.note(f"Took a speed of {sentinels[0]:g} as the mark of a missing one.")
        values[values < 0] = np.nan
    elif len(sentinels) and np.nanmax(values) <= 0:
        reading.note("Every speed is negative, as along an axis, so its size is taken.")
        values = np.abs(values)
    return values


def least_duration(channel: Channel, quantity: Quantity) -> float:
    """A lower bound on the recording's duration, from the range of its speeds less outliers."""
    values = quantity.values[0, :: quantity.values.shape[1] // 2000 + 1]
    if channel.signal != "speed" or np.isnan(values).all():
        return 0.0
    smallest_unit = 1 / 3.6 if quantity.certainty is Certainty.UNKNOWN else 1.0
    spread = float(np.ptp(np.nanpercentile(values, [5, 95])))
    return spread * smallest_unit / IMPOSSIBLE_ACCELERATION


def read_track(channel: Channel) -> tuple[list[Floats], str] | None:
    """Latitudes and longitudes in degrees, and the file's own unit; None if that is unclear."""
    table = channel.table
    latitude, longitude = (table.values(k) for k in channel.columns)
    latitude[(latitude == 0) & (longitude == 0)] = np.nan  # no fix yet
    fixes = np.abs([latitude, longitude])[:, ~np.isnan(latitude + longitude)]
    north, east = np.median(fixes, axis=1) if fixes.size else (0, 0)
    name = table.names[channel.columns[0]].text.lower()
    named = next((unit for pattern, unit in _DEGREES_IN.items() if re.search(pattern, name)), None)
    if north <= 90 and east <= 360:
        unit, factor = named if named and named[0] == "radians" else ("degrees", 1.0)
    elif named or ((north > 9e7 or east > 1.8e8) and not (fixes % 1).any()):
        unit, factor = named or _DEGREES_IN["e-?7"]
    elif north <= 9000 and east <= 18_000 and (fixes % 100 < 60).all() and (fixes % 1).any():
        degrees = (np.fix(v / 100) + np.fmod(v, 100) / 60 for v in (latitude, longitude))
        return list(degrees), "degrees and minutes"
    else:
        return None
    latitude[np.abs(latitude * factor) > 90] = np.nan
    return [latitude * factor, longitude * factor], unit


def earth_centred(latitude: Floats, longitude: Floats) -> list[Floats]:
    """Earth-centred Cartesian coordinates in metres, from degrees, on a spherical Earth."""
    lat, lon = np.radians(latitude), np.radians(longitude)
    from_axis = EARTH_RADIUS * np.cos(lat)
    return [from_axis * np.cos(lon), from_axis * np.sin(lon), EARTH_RADIUS * np.sin(lat)]


def breakpoints_of_segments(table: Table, options: TraceOptions) -> Table | None:
    """Convert a drive cycle's table of segments to one of times and speeds; None if it is not one.

    A segment is a row with a start speed, an end speed and a duration.
    """
    names = table.names
    speeds = [k for k in table.numeric if names[k].suggests("speed") or "v" in names[k].words]
    found = [[k for k in speeds if words & set(table.names[k].words)] for words in _END_WORDS]
    found.append(table.numeric_with_role("duration"))
    if [len(columns) for columns in found] != [1, 1, 1] or options.time_column is not None:
        return None
    columns, reading = [k for [k] in found], table.reading
    is_comment = np.isnan([table.values(k) for k in columns]).all(axis=0)
    table = table.take(np.flatnonzero(~is_comment))
    first, last = (read_quantity(table, k, table.names[k], "speed") for k in columns[:2])
    time_unit = given_unit(table, options.time_unit, "time", "time_unit")
    time_unit = time_unit or table.names[columns[2]].unit("time") or SECOND
    durations = table.values(columns[2]) * time_unit.factor
    if (unusable := np.isnan(first.values + last.values) | ~(durations > 0)).any():
        line = table.body.lines[unusable.argmax()]
        raise reading.error(f"the segment on line {line} needs two speeds and a duration above 0.")

    start, end, unit = first.values, last.values, first.unit
    if (first.certainty is Certainty.STATED) != (last.certainty is Certainty.STATED):
        raise reading.error(
            f"gives a unit for only one of {table.title(columns[0])} and "
            f"{table.title(columns[1])}. Give both one, or add {reading.option('unit')}."
        )
    if first.certainty is not Certainty.STATED:
        if (inferred := _unit_by_acceleration(table, (end - start) / durations)) is None:
            raise ask_for_unit(table, table.title(columns[0]), "speed", start)
        reading.note(f"Read the speeds in {inferred.name}, as the accelerations show.")
        start, end, unit = start * inferred.factor, end * inferred.factor, inferred
    breaks = np.flatnonzero(~np.isclose(end[:-1], start[1:], atol=0.05))
    if len(breaks):
        lines = listed(table.body.lines[breaks])
        problem = f"the segment on line {lines} does not end at the speed at which the next starts"
        advice = f"Correct it, or add {reading.option('trust')} to use the start speeds."
        note = f"Used the start speeds, where {problem}."
        reading.accept_if_trusted(f"{problem}. {advice}", note, options.trust)
    breakpoints = [
        Series(table.label(columns[2]), np.append(0.0, np.cumsum(durations)), "s", "time"),
        Series("breakpoints", np.append(start, end[-1]) / unit.factor, unit.name, "speed"),
    ]
    return replace(Table.of_series(breakpoints, reading, table.format), holds_breakpoints=True)


def _unit_by_acceleration(table: Table, slopes: Floats) -> Unit | None:
    """The unit of speed in which the segments' slopes equal the table's column of accelerations."""
    for k in table.numeric_with_role("acceleration"):
        unit = table.names[k].unit("acceleration") or units_of("acceleration")[0]
        listed_rates = table.values(k)[slopes != 0] * unit.factor
        ratios = listed_rates / slopes[slopes != 0]
        for candidate in units_of("speed") if len(ratios) else ():
            if np.mean(np.abs(ratios / candidate.factor - 1) < 0.04) > 0.7:
                return candidate
    return None
