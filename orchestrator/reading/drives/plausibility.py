"""Plausibility checks on a drive, which catch a wrong unit, column or clock.

A failed check raises a question for the user. Some checks test the physical limits of a car. A
cross-check compares the speed with the table's positions, distance, other speeds or accelerations.
"""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from orchestrator.reading.drives.channels import Channel, find_track, joined_labels
from orchestrator.reading.drives.signals import QUANTITY_OF, earth_centred, read_track
from orchestrator.reading.drives.times import SHORTEST_DRIVE, Axis
from orchestrator.reading.source import FileError, Placeholder, Reading, as_flags
from orchestrator.reading.tables.names import position_vectors, velocities
from orchestrator.reading.tables.numbers import Floats, Integers, Mask, Unit, units_of
from orchestrator.reading.tables.quantities import Certainty, Quantity, ask_for_unit
from orchestrator.reading.tables.table import Table

MEAN_INTERVAL = 3.0
"""In seconds. Speeds are compared as means over intervals this long, to average out noise."""
MIN_COMPARED_SPEED = 2.0
"""In m/s. Slower intervals are not compared, since noise outweighs the motion."""

MAX_SPEED, MAX_SPEED_IF_SI_ASSUMED = 100.0, 70.0
"""The highest plausible speed in m/s, where the file states its unit and where it does not."""
G = 9.80665  # m/s²
TYRE_LIMIT, MAX_ACCELERATION = 1.3 * G, 2.5 * G
"""In m/s², held for a second. Above the first we add a note, and above the second we ask."""
MAX_SPEED_RANGE = 150.0
"""The widest plausible range of an integrated acceleration, in m/s."""


@dataclass(frozen=True)
class CrossCheck:
    """How a speed compares with what other columns of its table show."""

    source: str
    """The other columns, in words."""
    ratio: float
    """The speed as it was read, over the speed that they show."""
    is_constant: bool
    """Whether the ratio is about the same in every interval, and not only on average."""

    def unit(self, read_in: Unit) -> Unit | None:
        """The unit of speed that would make the ratio 1, if the speed was read in `read_in`."""
        errors = {u: abs(self.ratio * u.factor / read_in.factor - 1) for u in units_of("speed")}
        best = min(errors, key=errors.__getitem__)
        return best if errors[best] < 0.07 else None


def cross_check(
    channel: Channel, rows: Integers, time: Floats, quantity: Quantity
) -> list[CrossCheck]:
    """Compare a speed with the table's other columns, in the given rows and at their times.

    Positions are always used. Other speeds and accelerations are used if no unit is stated.
    """
    table, speed = channel.table, quantity.values[0, rows]
    pairs: list[tuple[str, Floats, Floats]] = []  # a source, and speeds that should be equal
    if (track := find_track(table)) and (degrees := read_track(track)):
        coordinates = earth_centred(*(column[rows] for column in degrees[0]))
        pairs.append(("positions", *_mean_speeds(time, speed, coordinates)))
    for columns in [*([k] for k in table.with_role("distance")), *position_vectors(table.names)]:
        if coordinates := _in_si_units(table, columns, "length", rows):
            pairs.append((joined_labels(table, columns), *_mean_speeds(time, speed, coordinates)))
    if quantity.certainty is not Certainty.STATED:
        for k in table.with_role("speed"):
            if k not in channel.columns and (other := _in_si_units(table, [k], "speed", rows)):
                pairs.append((table.label(k), speed, other[0]))
        for k in table.with_role("acceleration"):
            if rates := _in_si_units(table, [k], "acceleration", rows):
                ends = _interval_ends(time, ~np.isnan(rates[0]))
                gained = np.diff(integral(time, np.nan_to_num(rates[0]))[ends])
                pairs.append((table.label(k), np.diff(speed[ends]) * np.sign(gained), abs(gained)))
    return [check for pair in pairs if (check := _compared(*pair))]


def any_agrees(checks: list[CrossCheck]) -> bool:
    """Whether any other columns show about the same speed."""
    return any(0.7 < check.ratio < 1.4 for check in checks)


def check_whole_velocity(channel: Channel, rows: Integers) -> None:
    """Ask about a speed that is one component of a velocity, unless the others are small."""
    table, reading = channel.table, channel.table.reading
    for vector in velocities(table.names):
        if len(channel.columns) == 1 and channel.columns[0] in vector:
            parts = np.nan_to_num([table.values(k)[rows] for k in vector])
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
    """Ask about columns that were given as a velocity's components, but look like speeds."""
    table = channel.table
    if len(channel.columns) < 2 or any({*channel.columns} <= {*v} for v in velocities(table.names)):
        return
    parts = np.array([table.values(k)[rows] for k in channel.columns])
    means = parts.mean(axis=1)
    is_a_speed = (means > 0.25 * means.max()) & (parts.min(axis=1) > -0.05 * means)
    if is_a_speed.sum() > 1:
        raise table.reading.error(
            f"{channel.source} look like several speeds, and not like the components of one. "
            f"Choose one with {table.reading.option('speed_column', 'COLUMN')}; or, if they are "
            "components, add --trust.",
            {"speed_column": Placeholder("COLUMN", table.label(channel.columns[0]))},
        )


def _in_si_units(table: Table, columns: list[int], quantity: str, rows: Integers) -> list[Floats]:
    """The columns in SI units, if they all hold numbers and name their unit; otherwise empty."""
    units = {k: u for k in columns if k in table.numeric and (u := table.names[k].unit(quantity))}
    if len(units) < len(columns):
        return []
    return [table.values(k)[rows] * unit.factor for k, unit in units.items()]


def _interval_ends(time: Floats, usable: Mask) -> Integers:
    """The first usable sample in each interval of the comparison."""
    known = np.flatnonzero(usable)
    intervals = time[known] // min(MEAN_INTERVAL, time[-1] / 4)
    return np.asarray(known[np.diff(intervals, prepend=-1) > 0])


def integral(time: Floats, values: Floats) -> Floats:
    """The integral of the values from the first time to each, by trapezoids."""
    return np.append(0.0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))


def _mean_speeds(time: Floats, speed: Floats, coordinates: list[Floats]) -> tuple[Floats, Floats]:
    """The mean speed over each interval, computed from the speed and from the positions."""
    points = np.column_stack(coordinates)
    has_moved = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    ends = _interval_ends(time, has_moved & ~np.isnan(points).any(axis=1))
    spans = np.diff(time[ends])
    covered = np.linalg.norm(np.diff(points[ends], axis=0), axis=1)
    return np.diff(integral(time, np.abs(speed))[ends]) / spans, covered / spans


def _compared(source: str, speeds: Floats, reference: Floats) -> CrossCheck | None:
    """Compare speeds with reference speeds. None if too few show motion, or they are unrelated."""
    moving = reference > MIN_COMPARED_SPEED
    ratios = speeds[moving] / reference[moving]
    if len(ratios) < 3:
        return None
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    if high - low < 0.2 * middle:
        return CrossCheck(source, float(middle), is_constant=True)
    is_related = high - low < middle and len(ratios) >= 8
    ratio = float(speeds[moving].sum() / reference[moving].sum())
    return CrossCheck(source, ratio, is_constant=False) if is_related else None


def with_unit_of_cross_checks(
    channel: Channel, quantity: Quantity, checks: list[CrossCheck]
) -> Quantity:
    """Read a signal with no stated unit in the unit that all cross-checks show, or ask."""
    checks = [check for check in checks if check.is_constant]
    units = {check.unit(quantity.unit) for check in checks}
    if len(units) != 1 or (unit := units.pop()) is None:
        what = QUANTITY_OF[channel.signal]
        raise ask_for_unit(channel.table, channel.source, what, quantity.values)
    reason = f"which agrees with its {checks[0].source}"
    channel.table.reading.note(f"Read {channel.source} in {unit.name}, {reason}.")
    # Scaling components before taking their size would round differently.
    values, has_one_unit = quantity.values * unit.factor, len(channel.columns) == 1
    return Quantity(values, unit, Certainty.STATED, quantity.unreadable, has_one_unit)


def check_top_speed(speed: Floats, quantity: Quantity, reading: Reading) -> None:
    """Ask about a speed, in m/s, that no car reaches."""
    limit = MAX_SPEED_IF_SI_ASSUMED if quantity.certainty is Certainty.ASSUMED else MAX_SPEED
    if speed.max() > limit:
        excess = speed.max() / MAX_SPEED_IF_SI_ASSUMED
        raise _ask_for_unit(f"a speed of {speed.max():.4g} m/s", excess, "speed", quantity, reading)


def check_plausible(
    time: Floats,
    values: Floats,
    signal: str,
    quantity: Quantity,
    is_unit_confirmed: bool,
    reading: Reading,
) -> None:
    """Ask about accelerations, and speeds in reverse, that no car reaches.

    `values` is the speed or the acceleration, as `signal` says, in SI units. `is_unit_confirmed`
    means that a cross-check agreed with the unit.
    """
    speed = integral(time, values) if signal == "acceleration" else values
    span = min(1.0, time[-1])
    step = max(1, int(0.05 * len(time) / time[-1]))  # twenty samples a second are enough
    starts = time[: np.searchsorted(time, time[-1] - span, "right") : step]
    rates = np.abs(np.interp(starts + span, time, speed) - speed[::step][: len(starts)]) / span
    peak = f"{rates.max() / G:.3g} g for a second from t = {starts[rates.argmax()]:g} s"

    if rates.max() > TYRE_LIMIT:
        reading.note(f"It has {peak}, which is more than a road car's tyres give.")
    if reading.options.trust:
        return
    if rates.max() > MAX_ACCELERATION:
        is_local = signal == "speed" and np.mean(rates > MAX_ACCELERATION / 2) < 0.02
        # No common unit of speed is smaller than km/h, so another unit cannot explain it.
        if is_local and (is_unit_confirmed or quantity.unit.name == "km/h"):
            raise _ask_to_trim(peak, starts[rates > MAX_ACCELERATION], float(time[-1]), reading)
        raise _ask_for_unit(peak, rates.max() / MAX_ACCELERATION, signal, quantity, reading)
    if signal == "acceleration" and (speed_range := np.ptp(speed)) > MAX_SPEED_RANGE:
        problem = f"a change in speed of {speed_range:.4g} m/s"
        raise _ask_for_unit(problem, speed_range / MAX_SPEED_RANGE, signal, quantity, reading)
    if signal == "speed" and speed.min() < -10:
        raise _ask_for_unit(f"a speed of {speed.min():.4g} m/s", np.inf, signal, quantity, reading)


def _ask_for_unit(
    problem: str, excess: float, signal: str, quantity: Quantity, reading: Reading
) -> FileError:
    """A question that offers the units which are smaller by at least the factor `excess`."""
    unit = quantity.unit
    others = units_of(signal) if unit in units_of(signal) else []  # none for a position
    likely = [other.name for other in others if other.factor * excess <= unit.factor][:2]
    # A unit a tenth of the size does not explain a slight excess.
    likely = [name for name in likely if excess > 3 or name not in ("cm/s", "mm/s")]
    return reading.ask_about_unit(unit.name, f"it has {problem}, which is implausible", likely)


def _ask_to_trim(problem: str, faults: Floats, duration: float, reading: Reading) -> FileError:
    """A question that offers to keep the longest part of the drive between the times `faults`."""
    edges = np.concatenate([[-1.0], faults, [duration]])
    longest, offset = np.diff(edges).argmax(), getattr(reading.options, "start", None) or 0
    start, end = offset + edges[longest] + 1, offset + edges[longest + 1]
    cut = {"start": ceil(start)} if longest else {}
    cut |= {"end": floor(end)} if longest < len(faults) else {}
    return reading.error(
        f"has {problem}, which is implausible, as after a gap in reception. Take the longest "
        f"part without that, with {as_flags(cut)}; or keep it all, with "
        f"{reading.option('trust')}.",
        cut,
    )


def check_is_a_drive(channel: Channel, axis: Axis, speed: Floats | None, duration: float) -> None:
    """Ask about a very short drive or many negative speeds, which usually mean a wrong column."""
    table, reading = channel.table, channel.table.reading
    trust = f"or, if it is right, add {reading.option('trust')}."
    is_chosen = axis.is_row_order or getattr(reading.options, "end", None)
    if duration < SHORTEST_DRIVE and not (is_chosen or reading.options.trust):
        raise reading.error(
            f"lasts only {duration:g} s by {axis.source}. Name another clock with "
            f"{reading.option('time_column', 'COLUMN')}, or its unit with --time-unit; {trust}"
        )
    if speed is None:
        return
    if not speed.any():
        reading.note("The speed is zero throughout.")
    elif speed.min() < -0.2 * speed.max() and (share := np.mean(speed < 0)) > 0.1:
        sign = f"{share:.0%} of the speeds are negative, down to {speed.min():.3g} m/s"
        if share > 0.25 and not reading.options.trust:
            others = [k for k in table.numeric if k not in (axis.column, *channel.columns)]
            among = f", among {table.listing(others)}," if others else ""
            raise reading.error(
                f"in {channel.source}, {sign}, so it may not be the car's speed. Name that{among} "
                f"with {reading.option('speed_column', 'COLUMN')}; {trust}",
                *([{"speed_column": Placeholder("COLUMN")}] if others else []),
            )
        reading.note(f"{sign}.")


def check_not_contradicted(
    checks: list[CrossCheck], quantity: Quantity, is_time_guessed: bool, reading: Reading
) -> None:
    """Ask about a speed that one cross-check contradicts and none agrees with.

    If the file states the units of both speed and time, ask only if another unit fits.
    """
    if any_agrees(checks):
        return
    for check in checks:
        other = check.unit(quantity.unit)
        is_clear = check.is_constant or not 0.4 < check.ratio < 2.5
        is_uncertain = is_time_guessed or quantity.certainty is not Certainty.STATED
        if (other and (check.is_constant or is_uncertain)) or (is_uncertain and is_clear):
            evidence = f"its speeds are {check.ratio:.2g} times those of its {check.source}"
            likely = [other.name] if other else []
            raise reading.ask_about_unit(quantity.unit.name, evidence, likely)
