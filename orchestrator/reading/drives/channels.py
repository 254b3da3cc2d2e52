"""Finds the column, or columns, that give a car's motion in a table that may hold many signals.

A table in long form has one measurement a row, with a column that names its signal. Throughout, `k`
is a column's index, and `names.ROLES` lists the kinds of column that a name can suggest.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from orchestrator.reading.options import Column, TraceOptions
from orchestrator.reading.source import Placeholder, listed
from orchestrator.reading.tables.names import Name, casefold, position_vectors, velocities
from orchestrator.reading.tables.numbers import find_unit, without_nans
from orchestrator.reading.tables.quantities import ask_for_column, ask_for_unnamed
from orchestrator.reading.tables.table import Table

Signal = Literal["speed", "acceleration", "position", "track"]
"""A position is in units of length, and a track is latitude and longitude."""


@dataclass(frozen=True)
class Channel:
    """A signal's place in a table: one column, or one for each component."""

    table: Table
    """The rows that belong to the signal."""
    signal: Signal
    columns: list[int]
    names: list[Name]
    source: str
    """The columns in words, for messages."""

    @classmethod
    def of(cls, table: Table, signal: Signal, columns: list[int]) -> "Channel":
        """The channel of these columns, with all the table's rows."""
        several = f"columns {listed(repr(table.label(k)) for k in columns)}"
        source = table.title(columns[0]) if len(columns) == 1 else several
        source = f"latitude and longitude, {source}" if signal == "track" else source
        return cls(table, signal, columns, [table.names[k] for k in columns], source)

    def as_option(self) -> Column:
        """The value of an option such as `--speed` that selects this channel."""
        if len(self.columns) > 1:
            return joined_labels(self.table, self.columns)
        is_long_form = self.names[0] != self.table.names[self.columns[0]]
        return self.names[0].text if is_long_form else self.table.as_option(self.columns[0])


def find_channel(table: Table, options: TraceOptions) -> Channel:
    """The signal that the user named; or else a speed, a track, an acceleration or a position."""
    named: dict[Signal, Column | None] = {
        "speed": options.speed_column,
        "acceleration": options.acceleration_column,
        "position": options.position_column,
    }
    given = [(signal, wanted) for signal, wanted in named.items() if wanted is not None]
    if len(given) > 1:
        raise table.reading.error("give only one of --speed, --acceleration and --position.")
    if given:
        return _from_option(table, *given[0], options)
    unit = options.unit or ""
    if options.commanded or find_unit(unit, "acceleration"):
        return _from_names(table, "acceleration") or _without_name(table, "acceleration", options)
    if find_unit(unit, "length"):
        return _position(table) or _without_name(table, "position", options)
    speed = _from_names(table, "speed")
    if speed and not _is_all_zero(speed):
        return speed
    logged = _position(table) if any(name.role == "distance" for name in table.names) else None
    found = logged or find_track(table) or speed or _from_names(table, "acceleration")
    return found or _position(table) or _without_name(table, "speed", options)


def find_track(table: Table) -> Channel | None:
    """The channel of the table's latitude and longitude, if it has exactly one such pair."""
    pair = [_with_numbers(table, table.with_role(role)) for role in ("latitude", "longitude")]
    if len(pair[0]) > 1:
        pair = [[k for k in found if len(table.names[k].words) == 1] for found in pair]
    if [len(found) for found in pair] != [1, 1] or pair[0] == pair[1]:
        return None
    return Channel.of(table, "track", pair[0] + pair[1])


def _from_option(table: Table, signal: Signal, wanted: Column, options: TraceOptions) -> Channel:
    """The channel that the user named: a column, a list of columns, or a signal in long form."""
    k = table.look_up(wanted)
    if k is None and "," in str(wanted):
        columns = [table.find(name.strip()) for name in str(wanted).split(",")]
        if signal == "acceleration":
            raise table.reading.error("--acceleration takes one column: that along the road.")
        is_angle = table.names[columns[0]].suggests("latitude") or options.unit == "deg"
        is_track = is_angle and signal == "position" and len(columns) == 2
        return Channel.of(table, "track" if is_track else signal, columns)
    channel = None
    if k is None or table.names[k].suggests("value"):
        channel = _in_long_form(table, signal, wanted if k is None else None)
    return channel or Channel.of(table, signal, [table.find(wanted)])


def _from_names(table: Table, signal: Signal) -> Channel | None:
    """The channel whose name suggests `signal`: a column, a velocity's components, or long form."""
    has_vectors = signal == "speed" and table.reading.edition > 1
    vectors = _numeric_vectors(table, velocities(table.names)) if has_vectors else []
    components = {k for vector in vectors for k in vector}
    columns = [k for k in _with_numbers(table, table.with_role(signal)) if k not in components]
    if vectors and all(table.names[k].is_set_point for k in columns):
        return _one_vector(table, signal, vectors)
    if not columns or all(table.names[k].is_set_point for k in columns):
        columns += [
            k for k in table.numeric if k not in columns and table.names[k].has_unit_of(signal)
        ]
    if len(columns) > 1:
        columns = [k for k in columns if not _is_a_flag(table, k, signal)] or columns
    plain = [k for k in columns if table.names[k].words == [signal]]
    if len(columns) > 1 and len(plain) == 1 and not table.names[plain[0]].has_brackets:
        others = listed(table.label(k) for k in columns if k not in plain)
        table.reading.note(f"Took {table.title(plain[0])}, and not {others}.")
        columns = plain
    if len(columns) > 1:
        raise ask_for_column(table, signal, f"{signal}_column", columns)
    return Channel.of(table, signal, columns) if columns else _in_long_form(table, signal)


def _is_a_flag(table: Table, k: int, signal: Signal) -> bool:
    """Whether a column such as `speed_quality` is a flag: no unit, and values from 0 to 3."""
    if table.names[k].unit(signal) or table.names[k].is_only(signal):
        return False
    return bool(np.isin(without_nans(table.values(k)), range(4)).all())


def _position(table: Table) -> Channel | None:
    """The channel of the distance driven, or else of coordinates.

    A distance that also decreases is passed over, since it may be the gap to another car.
    """
    found = [
        [k] for k in _with_numbers(table, table.with_role("distance")) if _is_monotonic(table, k)
    ]
    found = found or _numeric_vectors(table, position_vectors(table.names))
    return _one_vector(table, "position", found) if found else None


def _one_vector(table: Table, signal: Signal, vectors: list[list[int]]) -> Channel:
    """The channel of the only group of columns in `vectors`. With several, ask the user."""
    if len(vectors) > 1:
        labels = [joined_labels(table, vector) for vector in vectors]
        problem = f"several columns may give the {signal}: {'; '.join(labels[:8])}"
        raise table.reading.ask_which(problem, f"{signal}_column", labels)
    return Channel.of(table, signal, vectors[0])


def joined_labels(table: Table, columns: list[int]) -> str:
    """Several columns as the value of one option."""
    return ",".join(str(k + 1) if "," in table.label(k) else table.label(k) for k in columns)


def _without_name(table: Table, signal: Signal, options: TraceOptions) -> Channel:
    """Choose a column when no name suggests the signal, or ask the user.

    Only a table with no header and at most two numeric columns needs no question: its last column
    is taken, unless that looks like the time.
    """
    reading, key = table.reading, f"{signal}_column"
    if reading.edition == 1 and not table.has_header and table.numeric:
        return Channel.of(table, signal, table.numeric[-1:])
    clock = None if options.time_column is None else table.find(options.time_column)
    columns = [k for k in table.numeric if k != clock and k not in table.with_role("time")]
    possible = [k for k in columns if not table.names[k].is_other_motion]
    columns = possible or [k for k in columns if table.names[k].may_be_status_of(signal)]
    if table.has_header:
        columns = [k for k in columns if not _counts_rows(table, k)]
    if signal != "position" and (named := table.with_role(signal)) and not columns:
        raise reading.error(f"{table.title(named[0])} has few numbers or none. Check the column.")
    if not columns:
        raise reading.error(f"no column is named as the {signal}; there are {table.listing()}.")
    if table.has_header or len(table.numeric) > 2:
        not_rising = [k for k in columns if signal == "position" or not table.is_rising(k)]
        raise ask_for_unnamed(table, signal, key, not_rising or columns)
    if len(columns) == 2 and _is_more_like_a_clock(table, *reversed(columns)):
        other = "position_column" if table.is_rising(columns[0]) else key
        clock_answer = {"time_column": Placeholder("TIME_COLUMN", columns[1] + 1)}
        raise reading.error(
            "has no header, and its second column looks more like the time than its first. Say "
            f"which is which, with {reading.option('time_column', 'COLUMN')} and either "
            "--speed COLUMN or --position COLUMN.",
            clock_answer | {other: Placeholder("COLUMN", columns[0] + 1)},
        )
    return Channel.of(table, signal, columns[-1:])


def _counts_rows(table: Table, k: int) -> bool:
    return len(table.body) > 5 and bool((np.diff(table.values(k)) == 1).all())


def _is_more_like_a_clock(table: Table, k: int, other: int) -> bool:
    """Whether column `k` rises and column `other` does not, or only `k` rises from zero."""
    if not table.is_rising(k):
        return False
    first, other_first = (table.values(column)[0] for column in (k, other))
    other_rises = _is_monotonic(table, other) and len(set(table.sample[other])) > 1
    return not other_rises or bool(first == 0 < other_first < 1e4)


def _is_monotonic(table: Table, k: int) -> bool:
    """Whether a column nearly always rises; or falls, unless it is named "distance"."""
    steps = np.diff(without_nans(table.values(k)))
    ahead, back = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_position = not {"distance", "dist"} & set(table.names[k].words)
    return bool(ahead > 8 * back or (is_position and back > 8 * ahead))


def _with_numbers(table: Table, columns: list[int]) -> list[int]:
    """Those of the columns that hold numbers, even if only in a few rows."""
    sparse = [k for k in columns if table.is_blank(k) and not np.isnan(table.values(k)).all()]
    return [k for k in columns if k in table.numeric or k in sparse]


def _numeric_vectors(table: Table, vectors: list[list[int]]) -> list[list[int]]:
    return [found for vector in vectors if len(found := _with_numbers(table, vector)) >= 2]


def _in_long_form(table: Table, signal: Signal, wanted: Column | None = None) -> Channel | None:
    """The channel of the rows of one signal, if the table is in long form."""
    values = table.with_role("value")
    skipped = {*table.numeric, *values, *table.with_role("unit"), *table.with_role("time")}
    for k in (k for k in table.columns if len(values) == 1 and k not in skipped):
        labels = list(dict.fromkeys(table.cells(k)))[:5000]
        if wanted is not None:
            found = [label for label in labels if casefold(label) == casefold(str(wanted))]
        else:
            found = [label for label in labels if Name(label).suggests(signal)]
        if len(found) > 1:
            problem = f"several signals may be the {signal}: {listed(found)}"
            raise table.ask_which_rows(problem, k, found)
        if found:
            source = f"{table.title(values[0])} where {table.label(k)} = {found[0]}"
            return Channel(table.where(k, found[0]), signal, values, [Name(found[0])], source)
    return None


def _is_all_zero(channel: Channel) -> bool:
    """Whether the speed is 0 throughout, as a logger writes when it has no speed."""
    table, columns = channel.table, channel.columns
    is_sample_zero = not any(cell.strip("0.,e+ ") for k in columns for cell in table.sample[k])
    return is_sample_zero and not any(np.nan_to_num(table.values(k)).any() for k in columns)
