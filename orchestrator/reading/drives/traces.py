"""Reads a recorded drive."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.drives import cleaning
from orchestrator.reading.drives.channels import Channel, degrees, find_channel, positions
from orchestrator.reading.drives.ordering import check_one_vehicle, in_order
from orchestrator.reading.drives.plausibility import check_against_track, check_plausible
from orchestrator.reading.drives.times import Axis, find_axis, typical_step
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import Source
from orchestrator.reading.tables.quantities import Quantity, read_quantity
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import units_of

GREATEST_VALUE = 1000


@dataclass(frozen=True)
class Trace:
    """A recorded drive, read and repaired. `load_trace` returns one.

    Attributes:
        time: Seconds from 0, strictly increasing.
        values: The speed in m/s, or the acceleration in m/s², at each time.
        signal: Which of them it is: "speed" or "acceleration".
        recorded: The selected rows' times and values, in order but not repaired.
        understood: In words, the file's "format", and where its "time" and its signal came from.
        rate: The usual number of samples a second.
        gaps: The start and the length of each gap in the recording, in seconds.
        notes: What was assumed or repaired.

    Example:
        >>> trace = load_trace("drive.csv")
        >>> plt.plot(trace.time, trace.values)
    """

    time: Floats
    values: Floats
    signal: str
    recorded: tuple[Floats, Floats]
    understood: dict[str, str]
    rate: float
    gaps: list[tuple[float, float]]
    notes: tuple[str, ...]


def read_trace(options: TraceOptions) -> Trace:
    reading = Reading(Path(options.trace or ""), options)
    channel = find_channel(read_table(Source(reading)), options)
    table = channel.table
    check_one_vehicle(table)
    axis = find_axis(table, options, channel.columns)
    columns, quantity = _read_columns(channel, options)

    rows = _usable_rows(table, axis, columns, quantity.unreadable)
    rows = in_order(table, rows, axis.seconds, columns[0])
    rows = rows[~cleaning.strays(axis.seconds[rows], reading)]
    rows = _between(rows, axis.seconds, options, reading)
    stamps = _from_zero(axis, rows, reading)
    gaps = cleaning.note_gaps(stamps, reading)

    samples = columns[0][rows]
    if channel.signal == "position":
        distance = cleaning.distance_driven(samples, columns[1][rows])
        time, values = cleaning.speed_along(stamps, distance, reading)
        samples = np.interp(stamps, time, values)
    else:
        time, values = cleaning.one_per_stamp(stamps, samples, reading)
    if channel.signal == "speed":
        time, values = cleaning.without_holds(time, values, reading)
        time, values = cleaning.without_spikes(time, values, reading)

    signal = "acceleration" if channel.signal == "acceleration" else "speed"
    if not options.trust:
        check_plausible(time, values, signal, quantity.unit, quantity.is_assumed, reading)
        if channel.signal == "speed" and (track := positions(table)):
            latitude, longitude = (column[rows] for column in degrees(track))
            check_against_track(stamps, samples, latitude, longitude, quantity.unit, reading)
    if np.abs(values).max() > GREATEST_VALUE:
        raise reading.error(f"has a {signal} above {GREATEST_VALUE} in SI units. Check its unit.")
    source = f"{channel.source}, in {quantity.unit.name}"
    understood = {"format": table.kind, "time": axis.source, signal: source}
    notes = tuple(reading.notes)
    return Trace(time, values, signal, (stamps, samples), understood, _rate(stamps), gaps, notes)


def _from_zero(axis: Axis, rows: Integers, reading: Reading) -> Floats:
    time: Floats = (axis.seconds[rows] - axis.seconds[rows[0]]).round(6)
    if time[-1] < 1e-3:
        unit, rate = reading.option("time_unit", "UNIT"), reading.option("rate", "HZ")
        raise reading.error(f"its times, from {axis.source}, do not advance. Add {unit} or {rate}.")
    return time


def _rate(stamps: Floats) -> float:
    glance = stamps[:20_000]
    return round(len(glance) / len(np.unique(glance))) / (typical_step(glance) or float(stamps[-1]))


def _read_columns(channel: Channel, options: TraceOptions) -> tuple[list[Floats], Quantity]:
    table = channel.table
    if channel.signal == "position":
        latitude, longitude = degrees(channel)
        if (np.abs(latitude) > 90).any():
            raise table.reading.error("has no speed, and its latitudes are not in degrees.")
        return [latitude, longitude], Quantity(latitude, units_of("speed")[0], False, [])
    quantity = read_quantity(table, channel.columns[0], channel.name, channel.signal, options.unit)
    values = quantity.values
    marks = np.unique(values[values < 0] / quantity.unit.factor).round(9)
    if channel.signal == "speed" and len(marks) == 1 and (marks[0] == -1 or marks[0] <= -99):
        table.reading.note(f"Took a speed of {marks[0]:g} as the mark of a missing one.")
        values[values < 0] = np.nan
    elif channel.signal == "speed" and len(marks) and np.nanmax(values) <= 0:
        table.reading.note("Every speed is negative, as along an axis, so its size is taken.")
        values = np.abs(values)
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


def _between(rows: Integers, seconds: Floats, options: TraceOptions, reading: Reading) -> Integers:
    if options.start is None and options.end is None:
        return rows
    time = (seconds[rows] - seconds[rows[0]]).round(6)
    kept = rows[(time >= (options.start or 0)) & (time <= (options.end or np.inf))]
    if len(kept) < 2:
        raise reading.error(
            f"has fewer than two samples between {reading.option('start')} and --end. They count "
            f"from its first sample, and it lasts {time[-1]:g} s."
        )
    return np.asarray(kept)
