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
from itertools import chain
from os.path import commonprefix
from typing import Any

import numpy as np

from orchestrator.reading.source import FileError, Placeholder, Reading, listed
from orchestrator.reading.tables.grid import MAX_COLUMNS, Array, Sheets, series_of
from orchestrator.reading.tables.names import Name, casefold, look_up, position_vectors, velocities
from orchestrator.reading.tables.table import Table

KeyPath = tuple[str, ...]
"""The path to a variable: the names of the structures that contain it, and then its own."""
Variables = dict[KeyPath, Array]

Attributes = Mapping[Any, Any]


def choose_table(sheets: Sheets, reading: Reading, kind: str, noun: str = "table") -> Table:
    """The table that the user chose, or else the likely one. `noun` is the format's word for it."""
    sheets = {
        name: columns for name, columns in sheets.items() if columns and len(columns[0].values)
    }
    if not sheets:
        raise reading.error(f"has no recorded numbers, read as {kind}.")
    if (name := named_sheet(list(sheets), reading, noun)) is None:
        long = [name for name, columns in sheets.items() if len(columns[0].values) > 3]
        headers = {name: [series.name for series in sheets[name]] for name in long or sheets}
        name = likely_sheet(headers, reading, noun)
    suffix = f", {noun} {name!r}" if len(sheets) > 1 or noun in ("message", "topic") else ""
    return replace(Table.of_series(sheets[name], reading, kind + suffix), sheet=name)


def named_sheet(names: list[str], reading: Reading, noun: str) -> str | None:
    """The name of the table that the user chose with `--sheet`, by name or number, if any."""
    reading.cache["sheets"] = names  # `measure` may take each as one car
    if (wanted := reading.options.sheet) is None:
        return None
    text = casefold(str(wanted)).lstrip("/")
    named = [name for name in names if casefold(name).lstrip("/") == text]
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
    for role in options.roles:
        if not found and (named := [s for s, names in headers.items() if has_role(names, role)]):
            # A table without a header may hold anything.
            found = named + [s for s in headers if s not in named and _has_no_names(headers[s])]
    if wanted is None and len(found) == 1 and Name(found[0]).is_set_point:
        # A table of set points is not preferred to one of measured positions.
        others = (s for s, names in headers.items() if s not in found)
        found[:0] = [s for s in others if any(has_role(headers[s], r) for r in options.roles)]
    if len(found or headers) == 1:
        return next(iter(found or headers))
    if all(map(_has_no_names, headers.values())):
        found = list(headers)
    raise _ask(headers, found, reading, noun)


def _ask(
    headers: Mapping[str, Sequence[Name]], found: list[str], reading: Reading, noun: str
) -> FileError:
    """Ask the user to choose among the tables `found`, by column or else by name."""
    role, key = reading.options.roles[0], reading.options.column_keys[0]
    if not found:
        return reading.error(
            f"no {noun} has a column that is named as the {role}; there are {listed(headers)}. "
            f"Choose one with {reading.option('sheet', 'SHEET')}.",
            {"sheet": Placeholder("SHEET", next(iter(headers)))},
        )
    named = {sheet: [name for name in headers[sheet] if has_role([name], role)] for sheet in found}
    if all(named.values()):
        found = sorted(found, key=lambda s: min(name.rank_for(role) for name in named[s]))
    found = sorted(found, key=lambda sheet: Name(sheet).is_set_point)
    columns = [named[sheet] for sheet in found if not velocities(headers[sheet])]
    labels = [name.text for name in sorted(chain(*columns), key=lambda n: n.rank_for(role))]
    are_distinct = len(set(map(casefold, labels))) == len(labels)
    if len(columns) == len(found) and all(columns) and are_distinct:
        problem = f"several signals may be the {role}: {listed(labels)}"
        return reading.ask_which(problem, key, labels)
    problem = f"has several {noun}s that may hold the {role}: {listed(found)}"
    return reading.ask_which(problem, "sheet", found)


def has_role(names: Sequence[Name], role: str) -> bool:
    """Whether columns with these names seem to give the `role`, such as "speed"."""
    if role == "speed" and (velocities(names) or any(name.has_unit_of(role) for name in names)):
        return True
    has_coordinates = role == "distance" and bool(position_vectors(names))
    return has_coordinates or any(name.suggests(role) for name in names)


def _has_no_names(names: Sequence[Name]) -> bool:
    others = [name for name in names if not name.suggests("time")]
    return len(names) > 1 and bool(others) and not any(name.text for name in others)


def group_arrays(
    variables: Iterable[tuple[KeyPath, Array]], units: Mapping[KeyPath, str] | None = None
) -> Sheets:
    """Group arrays into tables. Scalars, and arrays of over two dimensions, are left out."""
    by_length: dict[int, Variables] = defaultdict(dict)
    for path, values in variables:
        values = values.squeeze()
        if values.ndim == 2 and values.shape[0] < values.shape[1] and values.shape[1] > 3:
            values = values.T  # the longer axis is time
        if values.ndim == 1 or (values.ndim == 2 and values.shape[1] <= MAX_COLUMNS):
            by_length[len(values)][path] = values
    sheets: Sheets = {}
    for length in sorted(by_length, reverse=True):
        for table in _tables(by_length[length]):
            prefix = tuple(commonprefix(list(table)))  # noqa: RUF071 (it compares whole keys)
            members = dict.fromkeys(path[0] for path in list(table)[:3] if path)
            name = ".".join(prefix) or "+".join(members)
            name = f"{name} ({length} rows)" if name in sheets else name
            sheets[name] = [
                series_of(label, column, (units or {}).get(path, ""))
                for path, values in table.items()
                for label, column in _columns(path[len(prefix) :], prefix, values)
            ]
    return sheets


def _tables(variables: Variables) -> list[Variables]:
    """Group variables by their nearest time vector. A matrix with none is a table of its own."""
    clocks = {path[:-1] for path, values in variables.items() if _is_clock(path, values)}
    tables: dict[object, Variables] = defaultdict(dict)
    for path, values in variables.items():
        parents = (path[:n] for n in reversed(range(len(path))) if path[:n] in clocks)
        prefix = next(parents, min(clocks) if len(clocks) == 1 else None)
        is_alone = prefix is None and values.ndim == 2
        tables[(path,) if is_alone else prefix][path] = values
    return list(tables.values())


def _is_clock(path: KeyPath, values: Array) -> bool:
    is_named = bool(path) and Name(path[-1]).suggests("time")
    return values.ndim == 1 and (is_named or values.dtype.kind in "mM")


def _columns(path: KeyPath, prefix: KeyPath, values: Array) -> list[tuple[str, Array]]:
    """The label and the values of a vector, or of each column of a matrix."""
    label = ".".join(path)
    if values.ndim == 1:
        return [(label or ".".join(prefix[-1:]), values)]
    return [(label and f"{label}.{k}", column) for k, column in enumerate(values.T, 1)]


def apply_scale(
    label: str, values: Array, own: Attributes, parent: Attributes
) -> tuple[Array, str]:
    """An array's scaled values and their unit, from its `own` attributes and its parent's."""
    own, parent = _decoded(own), _decoded(parent)
    by_name = parent.get("units")
    units = [own.get("units"), own.get("unit"), parent.get(f"{label.lower()}_units")]
    units += [parent.get(f"{label.lower()}_unit"), isinstance(by_name, dict) and by_name.get(label)]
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
    decoded = {}
    for key in attributes:
        try:
            [value] = np.ravel(attributes[key]).tolist()
        except (OSError, TypeError, ValueError):  # several values, or of a type that we cannot open
            continue
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        with suppress(TypeError, ValueError):
            value = json.loads(value)
        decoded[(key.decode(errors="replace") if isinstance(key, bytes) else key).lower()] = value
    from_pandas = decoded.get("pandas_attrs")
    return decoded | _decoded(from_pandas) if isinstance(from_pandas, dict) else decoded
