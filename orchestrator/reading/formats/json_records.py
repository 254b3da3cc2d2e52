"""Reads JSON and JSON Lines: lists of records, named arrays, and the layouts that pandas writes.

The document is flattened into arrays, each under the path of keys that leads to it.
`group_arrays` then groups the arrays into tables.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.reading.formats.shared.sheets import KeyPath, choose_table, group_arrays, has_role
from orchestrator.reading.source import Reading, counted
from orchestrator.reading.tables.grid import MAX_COLUMNS, Array
from orchestrator.reading.tables.names import Name, look_up
from orchestrator.reading.tables.table import Table

LONGEST_TUPLE = 4
"""A list of up to this length in a record holds components, such as coordinates, not samples."""
MAX_CELLS = 50_000_000

_START = re.compile(r'\{\s*"|\[\s*[\[{]|\[\s*(-?[\d.]+([eE][-+]?\d+)?|null|NaN)\s*,')
_COMMENT = re.compile(r"^ *(//|#|```).*\n?", re.MULTILINE)
_TITLE_LINE = re.compile(r"[^\n]*[}\]]\n\s*[^\s\[\]{},\"]")

Record = dict[KeyPath, Any]


def read_json(reading: Reading) -> Table | None:
    """The table in a JSON file; None for another format, even if its first line is JSON."""
    head = _COMMENT.sub("", reading.head).lstrip()
    if not _START.match(head) or _TITLE_LINE.match(head):
        return None
    try:
        content, kind = _load(_COMMENT.sub("\n", reading.text), reading)
        sheets = group_arrays(_variables((), content, reading))
    except RecursionError:
        raise reading.error("is JSON that is nested too deep to be a table.") from None
    top_level = content.items() if isinstance(content, dict) else ()
    metadata = [f"{key}: {value}" for key, value in top_level if not isinstance(value, list | dict)]
    for key, value in top_level if reading.edition > 2 else ():
        if isinstance(value, dict) and key.lower() in ("unit", "units"):
            metadata += [f"{name} unit: {unit}" for name, unit in value.items()]
    return replace(choose_table(sheets, reading, kind, "array"), preamble=metadata)


def _load(text: str, reading: Reading) -> tuple[Any, str]:
    """Parse the text as JSON, or else as JSON Lines. Return the content and the format's name."""
    try:
        return json.loads(text), "JSON"
    except ValueError as error:
        problem = f"is not valid JSON: {error!s:.100}. Export it again."
    records, damaged = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip("[], \t"):
            try:
                records.append(json.loads(line.rstrip(", \t")))
            except ValueError:
                damaged.append(number)
    records = [record for record in records if isinstance(record, dict | list)]
    if len(damaged) > max(1, len(records) / 5) or not records:
        raise reading.error(problem)
    if damaged:
        reading.note(f"Dropped {counted(len(damaged), 'damaged line')}, from line {damaged[0]}.")
    return records, "JSON Lines"


def _variables(path: KeyPath, node: Any, reading: Reading) -> Iterator[tuple[KeyPath, Array]]:
    """The path and the values of each array in `node`, which itself lies at `path`."""
    node = _as_list(node)
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _variables((*path, key), child, reading)
    elif not isinstance(node, list):
        return
    elif 2 * sum(isinstance(item, dict) for item in node) > len(node):
        records = [item for item in node if isinstance(item, dict)]
        if series := _named_series(records):
            yield from _variables(path, series, reading)
        elif len(records) <= MAX_COLUMNS and any(map(_holds_samples, records[:5])):
            for n, record in enumerate(records, 1):
                yield from _variables((*path, str(n)), record, reading)
        else:
            expand = _should_expand_lists(records, reading)
            rows = [row for record in records for row in _rows((), record, expand)]
            yield from ((path + key, column) for key, column in _columns(rows, reading))
    elif node and all(isinstance(item, list) and len(item) == len(node[0]) for item in node):
        if len(node) > 1 and all(isinstance(cell, str) and cell[:1].isalpha() for cell in node[0]):
            yield from _variables(path, {"columns": node[0], "data": node[1:]}, reading)
        elif node[0]:
            columns = [_array(list(cells)) for cells in zip(*node, strict=True)]
            yield path, np.column_stack(columns)
    else:
        yield path, _array(node)


def _as_list(node: Any) -> Any:
    """Convert pandas' layouts (rows by number, or `columns` beside `data`) to a list of rows."""
    if not isinstance(node, dict):
        return node
    names, rows = node.get("columns"), node.get("data", node.get("values"))
    if isinstance(rows, list) and all(isinstance(item, list) for item in (names, *rows)):
        return [dict(zip(map(str, node["columns"]), row, strict=False)) for row in rows]
    if len(node) > 1 and all(key.isdecimal() and len(key) < 9 for key in node):
        return list(node.values())
    return node


def _named_series(records: list[dict[str, Any]]) -> dict[str, Any]:
    """Values by name, if each record holds one name and one list of values; otherwise empty."""
    series = {}
    for record in records:
        names = [record[key] for key in ("name", "label") if isinstance(record.get(key), str)]
        lists = [v for v in record.values() if isinstance(v, list) and len(v) > LONGEST_TUPLE]
        if not names or len(lists) != 1 or isinstance(lists[0][0], dict) or names[0] in series:
            return {}
        series[names[0]] = lists[0]
    return series


def _holds_samples(record: dict[str, Any]) -> bool:
    """Whether a record holds whole series, as for one of several vehicles, and not one sample."""
    lists = [value for value in record.values() if isinstance(value, list)]
    lengths = [len(v) for v in lists if len(v) > LONGEST_TUPLE and not isinstance(v[0], dict)]
    has_several = len(set(lengths)) < len(lengths) or _count_tables(record) > 1
    times = (record.get(key) for key in ("t", "time", "timestamp"))
    return has_several and not any(isinstance(time, int | float | str) for time in times)


def _count_tables(node: Any) -> int:
    """The number of long lists of records in `node`."""
    if isinstance(node, dict):
        return sum(map(_count_tables, node.values()))
    return int(isinstance(node, list) and len(node) > 50 and isinstance(node[0], dict))


def _should_expand_lists(records: list[dict[str, Any]], reading: Reading) -> bool:
    """Whether the samples are the items of a list in each record, and not the records themselves.

    They are, unless the records hold the signal and the user named no column of the items.
    """
    options, sample = reading.options, records[:: len(records) // 20 + 1]
    unexpanded, expanded = (
        {".".join(key) for record in sample for row in _rows((), record, expand) for key in row}
        for expand in (False, True)
    )
    outer, inner = list(map(Name, unexpanded)), list(map(Name, expanded - unexpanded))
    named = [str(v) for key, v in options.as_given().items() if key.endswith("column")]
    wanted = [part for name in (*named, *(options.where or ())) for part in name.split(",")]
    if reading.edition < 3 or any(look_up(inner, n) and not look_up(outer, n) for n in wanted):
        return True
    role = options.roles[0]
    is_named = isinstance(options.asked_column, str) and look_up(outer, options.asked_column)
    return not (is_named or (has_role(outer, role) and not has_role(inner, role)))


def _rows(path: KeyPath, record: dict[str, Any], expand_lists: bool) -> list[Record]:
    """One row; or, with `expand_lists`, one for each item of a list of records in it."""
    outer: Record = {}
    inner: list[Record] = []
    for key, value in record.items():
        if isinstance(value, dict):
            rows = _rows((*path, key), value, expand_lists)
            outer, inner = (outer | rows[0], inner) if len(rows) == 1 else (outer, inner or rows)
        elif not isinstance(value, list):
            outer[*path, key] = value
        elif value and isinstance(value[0], dict):
            items = (item for item in value if expand_lists and isinstance(item, dict))
            inner = inner or [row for item in items for row in _rows(path, item, True)]
        elif len(value) <= LONGEST_TUPLE:
            outer |= {(*path, f"{key}.{n}"): item for n, item in enumerate(value, 1)}
    # A field of the outer record keeps its name, and one of the same name inside gets a longer one.
    return [
        outer | {(*k[:-1], f"item.{k[-1]}") if k in outer else k: v for k, v in row.items()}
        for row in inner
    ] or [outer]


def _columns(rows: list[Record], reading: Reading) -> Iterator[tuple[KeyPath, Array]]:
    keys = dict.fromkeys(key for row in rows for key in row)
    if len(keys) > MAX_COLUMNS or len(keys) * len(rows) > MAX_CELLS:
        raise reading.error(f"has {len(keys)} fields in {len(rows)} records. Keep those you need.")
    return (((".".join(key),), _array([row.get(key) for row in rows])) for key in keys)


def _array(cells: list[Any]) -> Array:
    kinds = set(map(type, cells))
    if kinds <= {int, float, type(None)}:
        with suppress(OverflowError):
            return np.array(cells, np.int64 if kinds == {int} else float)
    return np.array([None if isinstance(cell, list | dict) else cell for cell in cells], object)
