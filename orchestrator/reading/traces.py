"""Reads a recorded drive."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading import cleaning
from orchestrator.reading.channels import Channel, find_channel
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.ordering import check_one_vehicle, in_order
from orchestrator.reading.plausibility import check_plausible
from orchestrator.reading.quantities import Quantity, read_quantity
from orchestrator.reading.table import Table, read_table
from orchestrator.reading.times import Axis, find_axis, typical_step
from orchestrator.reading.units import units_of
from orchestrator.scenario.leader import Leader

GREATEST_VALUE = 1000


@dataclass(frozen=True)
class Trace:
    time: Floats
    """In seconds from 0, strictly increasing."""
    values: Floats
    signal: str
    """ "speed" or "acceleration", in SI units."""
    recorded: tuple[Floats, Floats]
    """The selected rows' times and values, in order but not repaired."""
    understood: dict[str, str]
    rate: float
    gaps: list[tuple[float, float]]
    notes: tuple[str, ...]


def read_trace(leader: Leader) -> Trace:
    reading = Reading(Path(leader.trace or ""), "leader")
    channel = find_channel(read_table(reading, leader), leader)
    table = channel.table
    check_one_vehicle(table)
    axis = find_axis(table, leader, channel.columns)
    columns, quantity = _read_columns(channel, leader)

    rows = _usable_rows(table, axis, columns, quantity.unreadable)
    rows = in_order(table, rows, axis.seconds, columns[0])
    rows = rows[~cleaning.strays(axis.seconds[rows], reading)]
    rows = _between(rows, axis.seconds, leader, reading)
    time = (axis.seconds[rows] - axis.seconds[rows[0]]).round(6)
    if time[-1] < 1e-3:
        raise reading.error(f"its times, from {axis.source}, do not advance. Check that column.")
    gaps = cleaning.note_gaps(time, reading)

    values = columns[0][rows]
    if channel.signal == "position":
        values = cleaning.distance_driven(values, columns[1][rows])
    recorded = time, values
    time, values = cleaning.one_per_stamp(time, values, reading)
    signal = "acceleration" if channel.signal == "acceleration" else "speed"
    if channel.signal == "position":
        distance = np.interp(time, *cleaning.without_holds(time, values, reading))
        time, values = cleaning.without_spikes(
            time, cleaning.speed_from_distance(time, distance), reading
        )
        recorded = recorded[0], np.interp(recorded[0], time, values)
        reading.note("The file has no speed, so it is worked out from the positions.")
    elif signal == "speed":
        time, values = cleaning.without_spikes(
            *cleaning.without_holds(time, values, reading), reading
        )

    if not leader.trust:
        check_plausible(time, values, signal, quantity.unit, quantity.is_assumed, reading)
    if np.abs(values).max() > GREATEST_VALUE:
        raise reading.error(f"has a {signal} above {GREATEST_VALUE} in SI units. Check its unit.")
    understood = {
        "format": table.kind,
        "time": axis.source,
        signal: f"{channel.source}, in {quantity.unit.name}",
    }
    glance = recorded[0][:20_000]
    rate = round(len(glance) / len(np.unique(glance))) / (typical_step(glance) or time[-1])
    return Trace(time, values, signal, recorded, understood, rate, gaps, tuple(reading.notes))


def _read_columns(channel: Channel, leader: Leader) -> tuple[list[Floats], Quantity]:
    table = channel.table
    if channel.signal == "position":
        latitude, longitude = (table.numbers(k).values for k in channel.columns)
        latitude[(latitude == 0) & (longitude == 0)] = np.nan  # no fix yet
        if (np.abs(latitude) > 90).any():
            raise table.reading.error("has no speed, and its latitudes are not in degrees.")
        return [latitude, longitude], Quantity(latitude, units_of("speed")[0], False, [])
    quantity = read_quantity(table, channel.columns[0], channel.name, channel.signal, leader.unit)
    values = quantity.values
    marks = np.unique(values[values < 0] / quantity.unit.factor).round(9)
    if channel.signal == "speed" and len(marks) == 1 and (marks[0] == -1 or marks[0] <= -99):
        table.reading.note(f"Took a speed of {marks[0]:g} as the mark of a missing one.")
        values[values < 0] = np.nan
    return [values], quantity


def _usable_rows(
    table: Table, axis: Axis, columns: list[Floats], unreadable: list[int]
) -> Integers:
    usable = ~np.isnan(axis.seconds + sum(columns))
    missing = ~usable
    missing[[*unreadable, *axis.unreadable]] = False
    if missing.any():
        first = f"the first on line {table.body.lines[missing.argmax()]}"
        table.reading.note(
            f"Dropped {counted(missing.sum(), 'row')} with a missing value, {first}."
        )
    if usable.sum() < 2:
        raise table.reading.error("has fewer than two rows with both a time and a value.")
    return np.flatnonzero(usable)


def _between(rows: Integers, seconds: Floats, leader: Leader, reading: Reading) -> Integers:
    if leader.start is None and leader.end is None:
        return rows
    time = (seconds[rows] - seconds[rows[0]]).round(6)
    kept = rows[(time >= (leader.start or 0)) & (time <= (leader.end or np.inf))]
    if len(kept) < 2:
        raise reading.error(
            f"has fewer than two samples between {reading.option('start')} and --end. They count "
            f"from its first sample, and it lasts {time[-1]:g} s."
        )
    return np.asarray(kept)
