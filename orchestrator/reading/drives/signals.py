"""Reads a channel's columns in SI units."""

from dataclasses import replace

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.cleaning import IMPOSSIBLE
from orchestrator.reading.drives.positions import on_the_globe, read_track
from orchestrator.reading.drives.witnesses import Testimony
from orchestrator.reading.tables.quantities import Certainty, Quantity, ask_for_unit, read_quantity
from orchestrator.reading.tables.units import Unit

_QUANTITIES = {"speed": "speed", "acceleration": "acceleration", "position": "length"}


def read_signal(channel: Channel) -> Quantity:
    """Its values have one row for a speed or an acceleration, and one a coordinate for a place."""
    table = channel.table
    if channel.signal == "track":
        if (track := read_track(channel)) is None:
            raise table.reading.error(
                "has no speed, and its latitudes are in no unit that we can tell. Put the unit in "
                "their header, as in 'lat (1e-7)', 'lat (1e-6)' or 'lat (semicircles)'."
            )
        if track[1] != "degrees":
            table.reading.note(f"Read the latitudes and longitudes as {track[1]}.")
        places = track[0] if table.reading.edition == 1 else on_the_globe(*track[0])
        return Quantity(np.array(places), Unit(track[1], 1), Certainty.STATED, [])
    parts = [
        read_quantity(table, k, name, _QUANTITIES[channel.signal])
        for k, name in zip(channel.columns, channel.names, strict=True)
    ]
    for k, part in zip(channel.columns, parts, strict=True):
        table.account_for(k, part.unreadable)
    values = np.array([part.values for part in parts]) if len(parts) > 1 else parts[0].values[None]
    if channel.signal == "speed":
        speed = np.linalg.norm(values, axis=0) if len(parts) > 1 else _forwards(channel, parts[0])
        values = speed[None]
    least_sure = max(parts, key=lambda part: part.certainty.value)
    is_one = all(part.has_one_unit and part.unit == least_sure.unit for part in parts)
    unreadable = [row for part in parts for row in part.unreadable]
    return replace(least_sure, values=values, unreadable=unreadable, has_one_unit=is_one)


def _forwards(channel: Channel, speed: Quantity) -> Floats:
    """Without the negative numbers that mark a missing speed, or only a direction."""
    values, reading = speed.values, channel.table.reading
    marks = np.unique(values[values < 0] / speed.unit.factor).round(9)
    if len(marks) == 1 and (marks[0] == -1 or marks[0] <= -99):
        reading.note(f"Took a speed of {marks[0]:g} as the mark of a missing one.")
        values[values < 0] = np.nan
    elif len(marks) and np.nanmax(values) <= 0:
        reading.note("Every speed is negative, as along an axis, so its size is taken.")
        values = np.abs(values)
    return values


def with_known_unit(channel: Channel, quantity: Quantity, found: list[Testimony]) -> Quantity:
    """A signal that names no unit, in the one on which all witnesses agree. Otherwise we ask."""
    found = [testimony for testimony in found if testimony.is_steady]
    units = {testimony.unit(quantity.unit) for testimony in found}
    if len(units) != 1 or (unit := units.pop()) is None:
        what = _QUANTITIES[channel.signal]
        raise ask_for_unit(channel.table, channel.source, what, quantity.values)
    channel.table.reading.note(
        f"Read {channel.source} in {unit.name}, which agrees with its {found[0].witness}."
    )
    # Scaling components before taking their size would round differently.
    values, is_one = quantity.values * unit.factor, len(channel.columns) == 1
    return Quantity(values, unit, Certainty.STATED, quantity.unreadable, is_one)


def least_duration(channel: Channel, quantity: Quantity) -> float:
    """The seconds that a car needs for the range of the speed, leaving out its outliers."""
    values = quantity.values[0, :: quantity.values.shape[1] // 2000 + 1]
    if channel.signal != "speed" or np.isnan(values).all():
        return 0.0
    smallest_unit = 1 / 3.6 if quantity.certainty is Certainty.UNKNOWN else 1.0
    return float(np.ptp(np.nanpercentile(values, [5, 95]))) * smallest_unit / IMPOSSIBLE
