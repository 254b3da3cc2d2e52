"""Holds a speed against whatever else in its table tells how fast the car went."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator.reading.array_types import Floats, Integers
from orchestrator.reading.context import Blank
from orchestrator.reading.drives.channels import Channel, find_track, joined_labels
from orchestrator.reading.drives.positions import on_the_globe, read_track
from orchestrator.reading.tables.components import places, velocities
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import Unit, units_of

LEG = 3.0
"""Speeds are compared over legs of this many seconds, against the noise of positions."""
MOVING = 2.0
"""In m/s. Below it, noise outweighs the motion."""


@dataclass(frozen=True)
class Testimony:
    """What other columns say of a speed."""

    witness: str
    ratio: float
    """The speed as it was read, over the speed that the witness shows."""
    is_steady: bool
    """The ratio is much the same throughout, and not only on the whole."""

    def unit(self, read_in: Unit) -> Unit | None:
        """The unit of the speed that would make the two agree."""
        misfit = {u: abs(self.ratio * u.factor / read_in.factor - 1) for u in units_of("speed")}
        best = min(misfit, key=misfit.__getitem__)
        return best if misfit[best] < 0.07 else None


def testimonies(
    channel: Channel, rows: Integers, time: Floats, speed: Floats, all_kinds: bool
) -> list[Testimony]:
    """Those of positions. With `all_kinds`, those of other speeds and of accelerations too."""
    found = (
        _testimony(witness, mine, theirs)
        for witness, mine, theirs in _comparisons(channel, rows, time, speed, all_kinds)
    )
    return [testimony for testimony in found if testimony]


def check_whole_velocity(channel: Channel, rows: Integers) -> None:
    """Question one component of a velocity, if the others are not small beside it."""
    table, reading = channel.table, channel.table.reading
    for vector in velocities(table.names):
        if len(channel.columns) == 1 and channel.columns[0] in vector:
            parts = np.nan_to_num([table.numbers(k).values[rows] for k in vector])
            whole = np.linalg.norm(parts, axis=0)
            part = np.abs(parts[vector.index(channel.columns[0])])
            if part.sum() < 0.95 * whole.sum():
                labels = joined_labels(table, vector)
                raise reading.error(
                    f"{channel.source} is one component of a velocity, and only "
                    f"{part.sum() / whole.sum():.0%} of it. "
                    f"Add {reading.option('speed_column', labels)}; "
                    "or, if it is right, add --trust.",
                    {"speed_column": labels},
                )


def check_components(channel: Channel, rows: Integers) -> None:
    """Question columns that are not named as one velocity, and of which several could be speeds."""
    table = channel.table
    if len(channel.columns) < 2 or any({*channel.columns} <= {*v} for v in velocities(table.names)):
        return
    parts = np.array([table.numbers(k).values[rows] for k in channel.columns])
    means = parts.mean(axis=1)
    is_a_speed = (means > 0.25 * means.max()) & (parts.min(axis=1) > -0.05 * means)
    if is_a_speed.sum() > 1:
        raise table.reading.error(
            f"{channel.source} look like several speeds, and not like the components of one. "
            f"Choose one with {table.reading.option('speed_column', 'COLUMN')}; or, if they are "
            "components, add --trust.",
            {"speed_column": Blank("COLUMN", table.label(channel.columns[0]))},
        )


def _comparisons(
    channel: Channel, rows: Integers, time: Floats, speed: Floats, all_kinds: bool
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each witness, with pairs of values in m/s that should be equal."""
    table = channel.table
    if (track := find_track(table)) and (degrees := read_track(track)):
        coordinates = on_the_globe(*(column[rows] for column in degrees[0]))
        yield "positions", *_over_legs(time, speed, coordinates)
    for columns in [*([k] for k in table.with_role("distance")), *places(table.names)]:
        if coordinates := _stated(table, columns, "length", rows):
            yield joined_labels(table, columns), *_over_legs(time, speed, coordinates)
    if not all_kinds:
        return
    for k in table.with_role("speed"):
        if k not in channel.columns and (other := _stated(table, [k], "speed", rows)):
            yield table.label(k), speed, other[0]
    for k in table.with_role("acceleration"):
        if rates := _stated(table, [k], "acceleration", rows):
            ends = _ends_of_legs(time, ~np.isnan(rates[0]))
            gained = np.diff(integral(time, np.nan_to_num(rates[0]))[ends])
            yield table.label(k), np.diff(speed[ends]) * np.sign(gained), np.abs(gained)


def _stated(table: Table, columns: list[int], quantity: str, rows: Integers) -> list[Floats]:
    """The columns in SI units, if they all hold numbers and name their unit."""
    units = [table.names[k].unit(quantity) if k in table.numeric else None for k in columns]
    if not all(units):
        return []
    return [
        table.numbers(k).values[rows] * u.factor for k, u in zip(columns, units, strict=True) if u
    ]


def _ends_of_legs(time: Floats, usable: NDArray[np.bool_]) -> Integers:
    known = np.flatnonzero(usable)
    legs = time[known] // min(LEG, time[-1] / 4)
    return np.asarray(known[np.diff(legs, prepend=-1) > 0])


def integral(time: Floats, values: Floats) -> Floats:
    """By trapezoids, from the first time to each."""
    return np.append(0.0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))


def _over_legs(time: Floats, speed: Floats, coordinates: list[Floats]) -> tuple[Floats, Floats]:
    """The mean speed over each leg, by the speed itself and by the positions."""
    points = np.column_stack(coordinates)
    is_fresh = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    ends = _ends_of_legs(time, is_fresh & ~np.isnan(points).any(axis=1))
    spans = np.diff(time[ends])
    covered = np.linalg.norm(np.diff(points[ends], axis=0), axis=1)
    return np.diff(integral(time, np.abs(speed))[ends]) / spans, covered / spans


def _testimony(witness: str, mine: Floats, theirs: Floats) -> Testimony | None:
    """None unless the car moves, by the witness, for a few legs."""
    moving = theirs > MOVING
    ratios = mine[moving] / theirs[moving]
    if len(ratios) < 3:
        return None
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    if high - low < 0.2 * middle:
        return Testimony(witness, float(middle), is_steady=True)
    is_related = high - low < middle and len(ratios) >= 8
    return (
        Testimony(witness, float(mine[moving].sum() / theirs[moving].sum()), False)
        if is_related
        else None
    )
