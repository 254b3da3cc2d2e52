"""Finds the one signal of one vehicle in a table that may hold many of both."""

import re
from dataclasses import dataclass

import numpy as np

from network.units import Floats
from orchestrator.reading.context import listed
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.tables.names import Name, fold
from orchestrator.reading.tables.numbers import is_missing
from orchestrator.reading.tables.quantities import ask_for_column
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import find_unit


@dataclass(frozen=True)
class Channel:
    table: Table
    """The rows that belong to the signal."""
    signal: str
    """ "speed", "acceleration" or "position"."""
    columns: list[int]
    name: Name
    source: str


def find_channel(table: Table, options: TraceOptions) -> Channel:
    asked = {"speed": options.speed_column, "acceleration": options.acceleration_column}
    if None not in asked.values():
        raise table.reading.error("give --speed or --acceleration, and not both.")
    for signal, wanted in asked.items():
        if wanted is not None:
            return _asked_for(table, signal, wanted)
    is_acceleration = options.commanded or (
        options.unit and find_unit(options.unit, "acceleration")
    )
    signals = ["acceleration"] if is_acceleration else ["speed", "acceleration"]
    for signal in signals:
        channel = _by_name(table, signal) or _in_long_form(table, signal)
        if signal == "speed" and (channel is None or _is_all_zero(channel)):
            channel = positions(table) or channel
        if channel:
            return channel
    if not any(name.text for name in table.names) and len(table.numeric) <= 2 and table.numeric:
        return _column(table, signals[0], table.numeric[-1])
    raise ask_for_column(table, signals[0], f"{signals[0]}_column", [])


def _column(table: Table, signal: str, k: int) -> Channel:
    return Channel(table, signal, [k], table.names[k], table.title(k))


def _asked_for(table: Table, signal: str, wanted: str | int) -> Channel:
    k = table.look_up(wanted)
    channel = None
    if k is None or table.names[k].suggests("value"):
        channel = _in_long_form(table, signal, wanted if k is None else None)
    return channel or _column(table, signal, table.find(wanted))


def _by_name(table: Table, signal: str) -> Channel | None:
    named = table.with_role(signal)
    # A column that is filled only now and then may be empty throughout the sample.
    columns = [k for k in named if k in table.numeric or _has_numbers(table, k)]
    if not columns or all(table.names[k].is_a_target for k in columns):
        columns += [k for k in table.numeric if k not in columns and table.names[k].is_in(signal)]
    plain = [k for k in columns if table.names[k].words == [signal]]
    if len(columns) > 1 and len(plain) == 1 and not table.names[plain[0]].has_brackets:
        others = listed(table.label(k) for k in columns if k not in plain)
        table.reading.note(f"Took {table.title(plain[0])}, and not {others}.")
        columns = plain
    if len(columns) > 1:
        raise ask_for_column(table, signal, f"{signal}_column", columns)
    return _column(table, signal, columns[0]) if columns else None


def _has_numbers(table: Table, k: int) -> bool:
    return all(map(is_missing, table.sample[k])) and not np.isnan(table.numbers(k).values).all()


def _in_long_form(table: Table, signal: str, wanted: str | int | None = None) -> Channel | None:
    """One reading a row: a column of values, and another that says of what."""
    values = table.with_role("value")
    skipped = {*table.numeric, *values, *table.with_role("unit"), *table.with_role("time")}
    for k in (k for k in range(len(table.names)) if len(values) == 1 and k not in skipped):
        labels = list(dict.fromkeys(table.cells(k)))[:5000]
        if wanted is not None:
            found = [label for label in labels if fold(label) == fold(str(wanted))]
        else:
            found = [label for label in labels if Name(label).suggests(signal)]
        if len(found) > 1:
            option = table.reading.option("where", f"{table.label(k)}={found[0]}")
            problem = f"several signals may be the {signal}: {listed(found)}"
            raise table.reading.error(f"{problem}. Choose one, as in {option}.")
        if found:
            source = f"{table.title(values[0])} where {table.label(k)} = {found[0]}"
            return Channel(table.where(k, found[0]), signal, values, Name(found[0]), source)
    return None


def _is_all_zero(channel: Channel) -> bool:
    """As a logger leaves a speed that it does not know."""
    table, [k] = channel.table, channel.columns
    looks_so = not any(cell.strip("0.,e+ ") for cell in table.sample[k])
    return looks_so and not np.nan_to_num(table.numbers(k).values).any()


def degrees(channel: Channel) -> list[Floats]:
    """The latitudes and the longitudes."""
    table, both = channel.table, []
    for k in channel.columns:
        values = table.numbers(k).values
        both.append(np.degrees(values) if re.search(r"\Wrad", table.names[k].text) else values)
    both[0][(both[0] == 0) & (both[1] == 0)] = np.nan  # no fix yet
    return both


def positions(table: Table) -> Channel | None:
    columns = [k for role in ("latitude", "longitude") for k in table.with_role(role)]
    if len(columns) != 2 or not set(columns) <= set(table.numeric):
        return None
    return Channel(table, "position", columns, Name(""), "latitude and longitude")
