"""Reads a recorded drive: finds its signal and times, selects its rows, repairs and checks it."""

from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.reading.drives.channels import Channel, find_channel
from orchestrator.reading.drives.clocks import ClockFinder
from orchestrator.reading.drives.plausibility import (
    any_agrees,
    check_components,
    check_is_a_drive,
    check_not_contradicted,
    check_plausible,
    check_top_speed,
    check_whole_velocity,
    cross_check,
    with_unit_of_cross_checks,
)
from orchestrator.reading.drives.repairs import note_gaps, repaired
from orchestrator.reading.drives.selection import ask_for_vehicle, select_rows, vehicle_columns
from orchestrator.reading.drives.signals import breakpoints_of_segments, least_duration, read_signal
from orchestrator.reading.drives.times import Axis, sampling_rate
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import Pin, TraceOptions
from orchestrator.reading.pinning import read_and_pin
from orchestrator.reading.source import FileError, Reading
from orchestrator.reading.tables.numbers import Floats, Integers, units_of
from orchestrator.reading.tables.quantities import Certainty, Quantity

GREATEST_VALUE = 1000
"""In m/s or m/s². Larger values are refused even with `--trust`."""
LONGEST_RECORDING = 1e9
"""In seconds."""

_SPEED_OPTIONS = "unit", "speed_column", "sheet", "decimal"
"""Options that can make a speed implausible. `reading.trusts` skips the check of the top speed
under `--trust`, or while one of these is only a guess."""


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
        pin: The record of how the file was read, which a saved scenario keeps.
        origin: What the file's own clock reads at time 0, in seconds.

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
    origin: float = 0.0

    @property
    def series(self) -> Floats:
        """All the values on which a run depends, for the pin's checksum."""
        return np.append(self.time, self.values)


def read_trace(options: TraceOptions) -> Trace:
    """Read the drive in `options.trace`. An `InputError` names any options that it needs."""
    return read_and_pin(read_drive, options)


def read_drive(reading: Reading, options: TraceOptions) -> Trace:
    """One attempt at reading the drive, which stops at its first question."""
    table = read_table(reading)
    if breakpoints := breakpoints_of_segments(table, options):
        channel = replace(Channel.of(breakpoints, "speed", [1]), source="the ends of the segments")
    else:
        channel = find_channel(table, options)
    quantity = read_signal(channel)
    axis = _find_axis(channel, quantity, options)
    rows = select_rows(channel, axis, quantity, options)
    stamps = _from_zero(axis, rows, reading)

    is_logged_speed = channel.signal == "speed"
    checks = cross_check(channel, rows, stamps, quantity) if is_logged_speed else []
    if is_logged_speed and not options.trust and not any_agrees(checks):
        check_components(channel, rows)
    if quantity.certainty is Certainty.UNKNOWN:
        quantity, checks = with_unit_of_cross_checks(channel, quantity, checks), []
    time, values, samples = repaired(channel, stamps, quantity.values[:, rows])
    gaps = [] if breakpoints else note_gaps(stamps, reading)

    signal = "acceleration" if channel.signal == "acceleration" else "speed"
    if is_logged_speed and not options.trust:
        check_whole_velocity(channel, rows)
        check_not_contradicted(checks, quantity, axis.is_guessed, reading)
    if not breakpoints:
        check_is_a_drive(channel, axis, values if signal == "speed" else None, float(stamps[-1]))
        _record_choices(channel, axis, quantity)
    is_trusted = reading.trusts(*_SPEED_OPTIONS) if is_logged_speed else options.trust
    if signal == "speed" and not is_trusted:
        check_top_speed(values, quantity, reading)
    is_in_range = np.abs(values).max() <= GREATEST_VALUE
    if is_in_range or not options.trust:
        check_plausible(time, values, signal, quantity, any_agrees(checks), reading)
    if not is_in_range:
        raise reading.error(f"has a {signal} above {GREATEST_VALUE} in SI units. Check its unit.")
    description = f"{channel.source}, in {quantity.unit.name}"
    understood = {"format": table.format, "time": axis.source, signal: description}
    rate, notes = sampling_rate(stamps), tuple(reading.notes)
    recorded, first = (stamps, samples), axis.origin + float(axis.seconds[rows[0]])
    return Trace(time, values, signal, recorded, understood, rate, gaps, notes, origin=first)


def _record_choices(channel: Channel, axis: Axis, quantity: Quantity) -> None:
    """Record for the pin the options that select this signal and this time axis directly."""
    table, reading = channel.table, channel.table.reading
    if reading.options.asked_column is None:
        key = "position" if channel.signal == "track" else channel.signal
        reading.record_choice(f"{key}_column", channel.as_option())
    if channel.signal != "track" and quantity.has_one_unit:
        reading.record_choice("unit", quantity.unit.name)
    if axis.column is not None:
        reading.record_choice("time_column", table.as_option(axis.column))
        if axis.unit and axis.unit in units_of("time"):
            reading.record_choice("time_unit", axis.unit.name)


def _find_axis(channel: Channel, quantity: Quantity, options: TraceOptions) -> Axis:
    """Find the time axis. If there is no clock and a column names several vehicles, ask for one."""
    table, duration = channel.table, least_duration(channel, quantity)
    try:
        axis = ClockFinder(table, options, channel.columns, duration).axis()
    except FileError:
        if not vehicle_columns(table):
            raise
    else:
        if not (axis.is_row_order and vehicle_columns(table)) or table.reading.is_pinned:
            return axis
    raise ask_for_vehicle(table, vehicle_columns(table)[0])


def _from_zero(axis: Axis, rows: Integers, reading: Reading) -> Floats:
    """The rows' times in seconds from the first, rounded to microseconds."""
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
