"""Speed from where a car was: along a road, in a plane, or on the globe."""

import re

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import Reading
from orchestrator.reading.drives import cleaning
from orchestrator.reading.drives.channels import Channel
from orchestrator.reading.drives.sampling import typical_step

EARTH_RADIUS = 6_371_008.8
REACH = 0.5
"""In seconds. Fixes that are closer in time differ more by their noise than by the motion."""

_DEGREES_IN = {
    r"(?<![a-z])rad": ("radians", 180 / np.pi),
    r"semicircle|^position_l": ("semicircles", 180 / 2**31),
    r"e-?7": ("10⁻⁷ degrees", 1e-7),
    r"e-?6|micro": ("10⁻⁶ degrees", 1e-6),
}


def read_track(channel: Channel) -> tuple[list[Floats], str] | None:
    """Latitudes and longitudes in degrees, and the file's own unit; None if that is unclear."""
    table = channel.table
    latitude, longitude = (table.numbers(k).values for k in channel.columns)
    latitude[(latitude == 0) & (longitude == 0)] = np.nan  # no fix yet
    fixes = np.abs([latitude, longitude])[:, ~np.isnan(latitude + longitude)]
    north, east = np.median(fixes, axis=1) if fixes.size else (0, 0)
    name = table.names[channel.columns[0]].text.lower()
    named = next((unit for sign, unit in _DEGREES_IN.items() if re.search(sign, name)), None)
    if north <= 90 and east <= 360:
        unit, factor = named if named and named[0] == "radians" else ("degrees", 1.0)
    elif named or ((north > 9e7 or east > 1.8e8) and not (fixes % 1).any()):
        unit, factor = named or _DEGREES_IN["e-?7"]
    elif north <= 9000 and east <= 18_000 and (fixes % 100 < 60).all() and (fixes % 1).any():
        packed = (np.fix(v / 100) + np.fmod(v, 100) / 60 for v in (latitude, longitude))
        return list(packed), "degrees and minutes"
    else:
        return None
    latitude[np.abs(latitude * factor) > 90] = np.nan
    return [latitude * factor, longitude * factor], unit


def on_the_globe(latitude: Floats, longitude: Floats) -> list[Floats]:
    """Three coordinates in metres, from the Earth's centre."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    across = EARTH_RADIUS * np.cos(phi)
    return [across * np.cos(lam), across * np.sin(lam), EARTH_RADIUS * np.sin(phi)]


def speed_along(time: Floats, coordinates: list[Floats], reading: Reading) -> tuple[Floats, Floats]:
    """Central differences of the distance driven, over at least a second."""
    origin = "distance" if len(coordinates) == 1 else "positions"
    reading.note(f"The speed is worked out from the {origin}.")
    if len(coordinates) == 1:
        distance = coordinates[0]
    else:
        is_first = reading.edition == 1
        distance = _by_haversines(*coordinates) if is_first else _distance_driven(time, coordinates)
    time, distance = cleaning.one_per_stamp(time, distance, reading)
    fixes = cleaning.without_holds(time, distance, reading)
    reach = max(REACH, typical_step(time))
    before, after = np.maximum(time - reach, time[0]), np.minimum(time + reach, time[-1])
    covered = np.interp(after, *fixes) - np.interp(before, *fixes)
    direction = -1 if distance[-1] < distance[0] else 1
    return cleaning.without_spikes(time, direction * covered / (after - before), reading)


def _by_haversines(latitude: Floats, longitude: Floats) -> Floats:
    """The distance driven in edition 1, from each fix to the next."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    across = np.cos(phi[:-1]) * np.cos(phi[1:]) * np.sin(np.diff(lam) / 2) ** 2
    haversine = np.clip(np.sin(np.diff(phi) / 2) ** 2 + across, 0, 1)
    return np.append(0.0, np.cumsum(2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine))))


def _distance_driven(time: Floats, coordinates: list[Floats]) -> Floats:
    """Each row's distance from a recent fix, so that the jitter in between does not add up."""
    points = np.column_stack(coordinates)
    is_anchor = np.diff(time // REACH, prepend=-np.inf) > 0
    anchors = points[is_anchor]
    legs = np.linalg.norm(np.diff(anchors, axis=0), axis=1)
    latest = np.cumsum(is_anchor) - 1
    beyond = np.linalg.norm(points - anchors[latest], axis=1)
    return np.asarray(np.append(0.0, np.cumsum(legs))[latest] + beyond)
