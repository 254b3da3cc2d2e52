"""Reads OMNeT++ output vectors: a .vec file, or its export as CSV by scavetool or the IDE."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from orchestrator.reading.formats.shared.sheets import choose_table
from orchestrator.reading.source import Reading
from orchestrator.reading.tables.grid import Series, Sheets
from orchestrator.reading.tables.names import casefold
from orchestrator.reading.tables.numbers import parse_numbers, tidy
from orchestrator.reading.tables.table import Table

_VEC = re.compile(r"version [23]\s+run \S")
_EXPORT = re.compile(r"^(?=.*\bvectime\b)(?=.*\bvecvalue\b)[^,;\t]*([,;\t])", re.I | re.MULTILINE)
_LIFETIME = re.compile(r"(Pk|packet)LifeTime", re.IGNORECASE)
"""INET's name for the delay from end to end."""
_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')


@dataclass
class _Vector:
    run: str
    module: str
    name: str
    unit: str = ""
    times: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)


def read_omnet(reading: Reading) -> Table | None:
    """A table of the vectors of one name, from all modules; None for another format."""
    if not (_VEC.match(reading.head) or _EXPORT.search(reading.head[:2000])):
        return None
    is_native = _VEC.match(reading.head)
    vectors = _in_vec(reading.text) if is_native else _in_export(reading.text, reading)
    kind = "OMNeT++ vectors" if is_native else "OMNeT++ vectors as CSV"
    table = choose_table(reading.cached(kind, lambda: _by_name(vectors)), reading, kind, "vector")
    if "delay" in reading.options.roles:
        reading.note("A vector has only the packets that arrived. For losses, set link.loss.")
    return replace(table, holds_losses=False)


def _in_vec(text: str) -> Iterator[_Vector]:
    declared: dict[str, tuple[_Vector, str]] = {}
    run, latest = "", None
    for line in text.split("\n"):
        if line[:1].isdecimal():
            number, *cells = line.split()
            vector, layout = declared.get(number, (None, ""))
            if vector and len(cells) == len(layout):
                vector.times.append(cells[layout.index("T")])
                vector.values.append(cells[layout.index("V")])
            continue
        match [quoted or bare for quoted, bare in _WORD.findall(line[:1000])]:
            case ["run", name]:
                yield from (vector for vector, _ in declared.values())
                run, latest, declared = name, None, {}
            case ["vector", number, module, name, *more]:
                latest = _Vector(run, module, name)
                declared[number] = latest, more[0] if more and {"T", "V"} <= set(more[0]) else "TV"
            case ["attr", "unit", unit] if latest:
                latest.unit = unit
    yield from (vector for vector, _ in declared.values())


def _in_export(text: str, reading: Reading) -> Iterator[_Vector]:
    """The vectors of a CSV export, split by hand: its cells are too long for the csv module."""
    header = _EXPORT.search(text)
    assert header
    cell = re.compile(rf'(?:^|{header[1]}) *(?:"([^"]*(?:""[^"]*)*)"|([^{header[1]}]*))')
    lines = text[header.start() :].split("\n")
    rows = ([tidy(quoted or bare) for quoted, bare in cell.findall(line)] for line in lines)
    names, vectors, units = list(map(casefold, next(rows))), [], {}
    for row in (defaultdict(str, zip(names, cells, strict=False)) for cells in rows):
        key = row["run"], row["module"], row["name"]
        times, values = row["vectime"].split(), row["vecvalue"].split()
        if len(times) != len(values):
            raise reading.error(f"{row['name']!r:.60} has unequal numbers of times and values.")
        if times and times != ["vectime"]:
            vectors.append((key, times, values))
        elif casefold(row["attrname"]) == "unit":
            units[key] = row["attrvalue"]
    for key, times, values in vectors:
        yield _Vector(*key, units.get(key, ""), times, values)


def _by_name(vectors: Iterable[_Vector]) -> Sheets:
    """A table for each name and unit of vector, with the rows of all runs and modules."""
    groups: dict[tuple[str, str], list[_Vector]] = defaultdict(list)
    for vector in vectors:
        groups[vector.name, vector.unit].append(vector)
    sheets: Sheets = {}
    for (name, unit), group in groups.items():
        role = "delay" if _LIFETIME.search(name) else ""
        counts = [len(vector.times) for vector in group]
        runs, modules = np.array([(v.run, v.module) for v in group], object).repeat(counts, 0).T
        times, values = [t for v in group for t in v.times], [x for v in group for x in v.values]
        sheets[f"{name} ({unit})" if name in sheets else name] = [
            Series("run", runs, role="vehicle"),
            Series("module", modules, role="vehicle"),
            Series("time", parse_numbers(times, ".", set()).values, "s", "time"),
            Series(name, parse_numbers(values, ".", set()).values, unit, role),
        ]
    return sheets
