"""Groups a file's arrays into tables, and chooses the table that holds the wanted signal.

"Sheet" stands for any of a file's tables: a worksheet, a channel group, a message or a topic.
Vectors of equal length form one table, unless they have separate time vectors. Units and scales are
read from attributes named as in the CF (Climate and Forecast) metadata conventions.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any

import numpy as np

from orchestrator.reading.source import Blank, FileError, Reading, listed
from orchestrator.reading.tables.grid import MOST_COLUMNS, Array, Sheets, series_of
from orchestrator.reading.tables.names import Name, fold, look_up, position_vectors, velocities
from orchestrator.reading.tables.table import Table

Address = tuple[str, ...]
"""The path to a variable: the names of the structures that contain it, and then its own."""
Variables = dict[Address, Array]

Attributes = Mapping[Any, Any]


def table_of(sheets: Sheets, reading: Reading, kind: str, noun: str = "table") -> Table:
    """The table that the user chose, or else the likely one. `noun` is the format's word for it."""
    sheets = {
        name: columns for name, columns in sheets.items() if columns and len(columns[0].values)
    }
    if not sheets:
        raise reading.error(f"has no recorded numbers, read as {kind}.")
    if (name := asked_sheet(list(sheets), reading, noun)) is None:
        long = [name for name, columns in sheets.items() if len(columns[0].values) > 3]
        headers = {name: [series.name for series in sheets[name]] for name in long or sheets}
        name = likely_sheet(headers, reading, noun)
    which = f", {noun} {name!r}" if len(sheets) > 1 or noun in ("message", "topic") else ""
    return replace(Table.of_series(sheets[name], reading, kind + which), sheet=name)


def asked_sheet(names: list[str], reading: Reading, noun: str) -> str | None:
    """The name of the table that the user chose with `--sheet`, by name or number, if any."""
    reading.cache["sheets"] = names  # each may be a car of a platoon
    if (wanted := reading.options.sheet) is None:
        return None
    named = [name for name in names if fold(name).lstrip("/") == fold(str(wanted)).lstrip("/")]
    named = named or [name for n, name in enumerate(names, 1) if str(n) == str(wanted)]
    if not named:
        raise reading.error(f"has no {noun} {wanted!r}. Its {noun}s are {listed(names)}.")
    return named[0]


def likely_sheet(headers: Mapping[str, Sequence[Name]], reading: Reading, noun: str) -> str:
    """The name of the only table whose header suggests the wanted signal. Otherwise ask."""
    options, found = reading.options, list[str]()
    if isinstance(wanted := options.asked_column, str):
        found = [s for s, names in headers.items() if any(name.text == wanted for name in names)]
    if isinstance(wanted, str) and not found:
        first = wanted.split(",")[0]
        found = [
            s for s, names in headers.items() if look_up(names, wanted) or look_up(names, first)
        ]
    for role in options.sought:
        if not found and (named := [s for s, names in headers.items() if holds(names, role)]):
            # A table without a header may hold anything.
            found = named + [s for s in headers if s not in named and _has_no_names(headers[s])]
    if wanted is None and len(found) == 1 and Name(found[0]).is_set_point:
        # A table of set points is not preferred to one of measured positions.
        others = (s for s, names in headers.items() if s not in found)
        found[:0] = [s for s in others if any(holds(headers[s], r) for r in options.sought)]
    if len(found or headers) == 1:
        return next(iter(found or headers))
    if all(map(_has_no_names, headers.values())):
        found = list(headers)
    raise _ask(headers, found, reading, noun)


def _ask(
    headers: Mapping[str, Sequence[Name]], found: list[str], reading: Reading, noun: str
) -> FileError:
    """Ask the user to choose among the tables `found`, by column or else by name."""
    role, key = reading.options.sought[0], reading.options.column_keys[0]
    if not found:
        return reading.error(
            f"no {noun} has a column that is named as the {role}; there are {listed(headers)}. "
            f"Choose one with {reading.option('sheet', 'SHEET')}.",
            {"sheet": Blank("SHEET", next(iter(headers)))},
        )
    named = {sheet: [name for name in headers[sheet] if holds([name], role)] for sheet in found}
    if all(named.values()):
        found = sorted(found, key=lambda s: min(name.rank_for(role) for name in named[s]))
    found = sorted(found, key=lambda sheet: Name(sheet).is_set_point)
    columns = [named[sheet] for sheet in found if not velocities(headers[sheet])]
    labels = [name.text for name in sorted(chain(*columns), key=lambda n: n.rank_for(role))]
    if len(columns) == len(found) and all(columns) and len(set(map(fold, labels))) == len(labels):
        return reading.choice(f"several signals may be the {role}: {listed(labels)}", key, labels)
    problem = f"has several {noun}s that may hold the {role}: {listed(found)}"
    return reading.choice(problem, "sheet", found)


def holds(names: Sequence[Name], role: str) -> bool:
    """Whether columns with these names seem to give the `role`, such as "speed"."""
    if role == "speed" and (velocities(names) or any(name.has_unit_of(role) for name in names)):
        return True
    has_coordinates = role == "distance" and bool(position_vectors(names))
    return has_coordinates or any(name.suggests(role) for name in names)


def _has_no_names(names: Sequence[Name]) -> bool:
    others = [name for name in names if not name.suggests("time")]
    return len(names) > 1 and bool(others) and not any(name.text for name in others)


def sheets_of(
    variables: Iterable[tuple[Address, Array]], units: Mapping[Address, str] | None = None
) -> Sheets:
    """Group arrays into tables. Scalars, and arrays of over two dimensions, are left out."""
    by_length: dict[int, Variables] = defaultdict(dict)
    for address, values in variables:
        values = values.squeeze()
        if values.ndim == 2 and values.shape[0] < values.shape[1] and values.shape[1] > 3:
            values = values.T  # the longer axis is time
        if values.ndim == 1 or (values.ndim == 2 and values.shape[1] <= MOST_COLUMNS):
            by_length[len(values)][address] = values
    sheets: Sheets = {}
    for length in sorted(by_length, reverse=True):
        for table in _tables(by_length[length]):
            prefix = _common_start(list(table))
            members = dict.fromkeys(address[0] for address in list(table)[:3] if address)
            name = ".".join(prefix) or "+".join(members)
            name = f"{name} ({length} rows)" if name in sheets else name
            sheets[name] = [
                series_of(label, column, (units or {}).get(address, ""))
                for address, values in table.items()
                for label, column in _columns(address[len(prefix) :], prefix, values)
            ]
    return sheets


def _common_start(addresses: list[Address]) -> Address:
    levels = zip(*addresses, strict=False)
    return tuple(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))


def _tables(variables: Variables) -> list[Variables]:
    """Group variables by their nearest time vector. A matrix with none is a table of its own."""
    clocks = {address[:-1] for address, values in variables.items() if _is_clock(address, values)}
    tables: dict[object, Variables] = defaultdict(dict)
    for address, values in variables.items():
        above = (address[:n] for n in reversed(range(len(address))) if address[:n] in clocks)
        prefix = next(above, min(clocks) if len(clocks) == 1 else None)
        is_alone = prefix is None and values.ndim == 2
        tables[(address,) if is_alone else prefix][address] = values
    return list(tables.values())


def _is_clock(address: Address, values: Array) -> bool:
    is_named = bool(address) and Name(address[-1]).suggests("time")
    return values.ndim == 1 and (is_named or values.dtype.kind in "mM")


def _columns(address: Address, prefix: Address, values: Array) -> list[tuple[str, Array]]:
    """The label and the values of a vector, or of each column of a matrix."""
    label = ".".join(address)
    if values.ndim == 1:
        return [(label or ".".join(prefix[-1:]), values)]
    return [(label and f"{label}.{k}", column) for k, column in enumerate(values.T, 1)]


def described(label: str, values: Array, own: Attributes, above: Attributes) -> tuple[Array, str]:
    """An array's scaled values and their unit, from its `own` attributes and its parent's."""
    own, above = _decoded(own), _decoded(above)
    by_name = above.get("units")
    units = [own.get("units"), own.get("unit"), above.get(f"{label.lower()}_units")]
    units += [above.get(f"{label.lower()}_unit"), isinstance(by_name, dict) and by_name.get(label)]
    unit = next((unit for unit in units if unit and isinstance(unit, str)), "")
    scale = _number(own, "scale_factor", "scale")
    offset = _number(own, "add_offset", *["offset"] * (scale is not None))
    missing = _number(own, "_fillvalue", "missing_value")
    if values.dtype.kind in "iuf" and (scale, offset, missing) != (None, None, None):
        values = np.where(values == missing, np.nan, values.astype(float))
        values = values * (scale or 1) + (offset or 0)
    return values, re.sub(r" since .*", "", unit).strip()[:40]


def _number(attributes: Attributes, *keys: str) -> float | None:
    return next((attributes[k] for k in keys if type(attributes.get(k)) in (int, float)), None)


def _decoded(attributes: Attributes) -> dict[str, Any]:
    """The attributes with lower-case keys, and with values decoded to text, numbers or JSON."""
    plain = {}
    for key in attributes:
        try:
            [value] = np.ravel(attributes[key]).tolist()
        except (OSError, TypeError, ValueError):  # several values, or of a type that we cannot open
            continue
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        with suppress(TypeError, ValueError):
            value = json.loads(value)
        plain[(key.decode(errors="replace") if isinstance(key, bytes) else key).lower()] = value
    of_pandas = plain.get("pandas_attrs")
    return plain | _decoded(of_pandas) if isinstance(of_pandas, dict) else plain
