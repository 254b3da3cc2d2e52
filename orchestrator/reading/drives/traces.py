"""Reads a recorded drive."""

from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.reading.array_types import Floats, Integers
from orchestrator.reading.context import FileError, Reading, counted
from orchestrator.reading.drives import cleaning
from orchestrator.reading.drives.channels import Channel, find_channel
from orchestrator.reading.drives.clocks import Clocks
from orchestrator.reading.drives.plausibility import (
    bear_out,
    check_fastest,
    check_is_a_drive,
    check_plausible,
    check_testimonies,
)
from orchestrator.reading.drives.positions import speed_along
from orchestrator.reading.drives.recordings import Samples, ask_for_vehicle, vehicle_columns
from orchestrator.reading.drives.sampling import sampling_rate
from orchestrator.reading.drives.segments import corners_of_segments
from orchestrator.reading.drives.signals import least_duration, read_signal, with_known_unit
from orchestrator.reading.drives.times import Axis
from orchestrator.reading.drives.witnesses import (
    check_components,
    check_whole_velocity,
    testimonies,
)
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import Pin, TraceOptions
from orchestrator.reading.pinning import read_and_pin
from orchestrator.reading.source import Source
from orchestrator.reading.tables.quantities import Certainty, Quantity
from orchestrator.reading.tables.units import units_of

GREATEST_VALUE = 1000
LONGEST_RECORDING = 1e9

_OF_THE_VALUES = "unit", "speed_column", "sheet", "decimal"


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
        pin: How it was read, as a saved scenario holds that.

    Examples:
        >>> trace = load_trace("drive.csv")
        >>> trace.signal, trace.values.shape
        ('speed', (241,))
    """

    time: Floats
    values: Floats
    signal: str
    recorded: tuple[Floats, Floats]
    understood: dict[str, str]
    rate: float
    gaps: list[tuple[float, float]]
    notes: tuple[str, ...]
    pin: Pin | None = field(default=None, repr=False)

    @property
    def series(self) -> Floats:
        """All of it that a run depends on."""
        return np.append(self.time, self.values)


def read_trace(options: TraceOptions) -> Trace:
    """The drive in the file `options.trace`, or an `InputError` that asks for what is missing."""
    return read_and_pin(_read, options)


def _read(source: Source, options: TraceOptions) -> Trace:
    reading, table = source.reading, read_table(source)
    if corners := corners_of_segments(table, options):
        channel = replace(Channel.of(corners, "speed", [1]), source="the ends of the segments")
    else:
        channel = find_channel(table, options)
    quantity = read_signal(channel)
    axis = _find_axis(channel, quantity, options)
    rows = _select_rows(channel, axis, quantity, options)
    stamps = _from_zero(axis, rows, reading)

    found = []
    if channel.signal == "speed":
        is_stated = quantity.certainty is Certainty.STATED
        found = testimonies(channel, rows, stamps, quantity.values[0, rows], not is_stated)
    if channel.signal == "speed" and not options.trust and not bear_out(found):
        check_components(channel, rows)
    if quantity.certainty is Certainty.UNKNOWN:
        quantity, found = with_known_unit(channel, quantity, found), []
    time, values, samples = _repaired(channel, stamps, quantity.values[:, rows])
    gaps = [] if corners else cleaning.note_gaps(stamps, reading)

    signal = "acceleration" if channel.signal == "acceleration" else "speed"
    if not options.trust:
        if channel.signal == "speed":
            check_whole_velocity(channel, rows)
        check_testimonies(found, quantity, axis.is_guessed, reading)
    if not corners:
        check_is_a_drive(channel, axis, values if signal == "speed" else None, float(stamps[-1]))
        _choose(channel, axis, quantity)
    is_trusted = options.trust if channel.signal != "speed" else reading.trusts(*_OF_THE_VALUES)
    if signal == "speed" and not is_trusted:
        check_fastest(values, quantity, reading)
    is_in_range = np.abs(values).max() <= GREATEST_VALUE
    if is_in_range or not options.trust:
        check_plausible(time, values, signal, quantity, bear_out(found), reading)
    if not is_in_range:
        raise reading.error(f"has a {signal} above {GREATEST_VALUE} in SI units. Check its unit.")
    origin = f"{channel.source}, in {quantity.unit.name}"
    understood = {"format": table.kind, "time": axis.source, signal: origin}
    rate, notes = sampling_rate(stamps), tuple(reading.notes)
    return Trace(time, values, signal, (stamps, samples), understood, rate, gaps, notes)


def _choose(channel: Channel, axis: Axis, quantity: Quantity) -> None:
    """Record the options that lead straight to this signal and this clock."""
    table, reading = channel.table, channel.table.reading
    if reading.options.asked_column is None:
        key = "position" if channel.signal == "track" else channel.signal
        reading.choose(f"{key}_column", channel.as_option())
    if channel.signal != "track" and quantity.has_one_unit:
        reading.choose("unit", quantity.unit.name)
    if axis.column is not None:
        reading.choose("time_column", table.as_option(axis.column))
        reading.choose("time_unit", axis.unit in units_of("time") and axis.unit and axis.unit.name)


def _find_axis(channel: Channel, quantity: Quantity, options: TraceOptions) -> Axis:
    """Only a clock can show that several names of vehicles belong to one drive."""
    table = channel.table
    try:
        axis = Clocks(table, options, channel.columns, least_duration(channel, quantity)).axis()
    except FileError:
        if not vehicle_columns(table):
            raise
    else:
        if not (axis.is_row_order and vehicle_columns(table)) or table.reading.is_pinned:
            return axis
    raise ask_for_vehicle(table, vehicle_columns(table)[0])


def _select_rows(
    channel: Channel, axis: Axis, quantity: Quantity, options: TraceOptions
) -> Integers:
    """The rows of one drive of one vehicle, in order of time."""
    table, reading = channel.table, channel.table.reading
    samples = Samples(
        table,
        axis.seconds,
        quantity.values[0] if len(quantity.values) == 1 else quantity.values.sum(axis=0),
        channel.columns,
    )
    rows = _usable_rows(samples, [*quantity.unreadable, *axis.unreadable])
    if not table.holds_corners:
        stray = cleaning.strays(axis.seconds[rows], reading)
        rows = rows[~stray] if stray.any() else rows
    if options.part is not None:
        rows = samples.part(rows, options.part)
    if not reading.is_pinned:
        samples.check_one_vehicle(rows)
        if options.part is None:
            samples.check_no_restart(rows)
    rows = samples.in_order(rows)
    kept = _between(rows, axis.seconds, options, reading)
    if options.part is None and not table.holds_corners:
        samples.check_no_pause(kept, rows)
    return kept


def _repaired(channel: Channel, stamps: Floats, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """The repaired times and values, and the value at each of the `stamps` before any repair."""
    reading = channel.table.reading
    if channel.signal in ("position", "track"):
        time, speed = speed_along(stamps, list(columns), reading)
        return time, speed, np.interp(stamps, time, speed)
    is_measured = channel.signal == "speed" and not channel.table.holds_corners
    time, values = stamps, columns[0]
    if is_measured:
        time, values = cleaning.without_marks_of_no_fix(time, values, reading)
    time, values = cleaning.one_per_stamp(time, values, reading)
    if is_measured:
        time, values = cleaning.without_holds(time, values, reading)
        time, values = cleaning.without_spikes(time, values, reading)
    return time, values, columns[0]


def _from_zero(axis: Axis, rows: Integers, reading: Reading) -> Floats:
    time: Floats = axis.seconds[rows]
    time -= time[0]
    time.round(6, out=time)
    if time[-1] < 1e-3:
        raise reading.error(
            f"its times, from {axis.source}, do not advance. Check the column, or give the rate "
            f"of the rows with {reading.option('rate', 'HZ')}."
        )
    if time[-1] > LONGEST_RECORDING:
        raise reading.error(f"lasts {time[-1]:.3g} s by {axis.source}. Check its times.")
    return time


def _usable_rows(samples: Samples, unreadable: list[int]) -> Integers:
    table, usable = samples.table, ~(np.isnan(samples.time) | np.isnan(samples.values))
    missing = ~usable
    missing[unreadable] = False
    if missing.any():
        first = f"the first on {table.place(missing.argmax())}"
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
