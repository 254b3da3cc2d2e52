"""Chooses among the tables of one file: sheets, variables, channel groups, messages or topics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

from orchestrator.reading.context import Blank, FileError, Reading, listed
from orchestrator.reading.tables.arrays import Sheets
from orchestrator.reading.tables.components import places, velocities
from orchestrator.reading.tables.names import Name, fold, look_up
from orchestrator.reading.tables.table import Table


def table_of(sheets: Sheets, reading: Reading, kind: str, noun: str = "table") -> Table:
    """The one of a file's tables that is meant. `noun` is what the format calls them."""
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
    """The one that the user gave by name or number, if any."""
    if (wanted := reading.options.sheet) is None:
        return None
    named = [name for name in names if fold(name).lstrip("/") == fold(str(wanted)).lstrip("/")]
    named = named or [name for n, name in enumerate(names, 1) if str(n) == str(wanted)]
    if not named:
        raise reading.error(f"has no {noun} {wanted!r}. Its {noun}s are {listed(names)}.")
    return named[0]


def likely_sheet(headers: Mapping[str, Sequence[Name]], reading: Reading, noun: str) -> str:
    """The only one that can hold what is sought, going by its header. Otherwise we ask."""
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
            found = named + [
                s for s, names in headers.items() if s not in named and _is_mute(names)
            ]
    if wanted is None and len(found) == 1 and Name(found[0]).is_a_target:
        # What was commanded is no better than positions that were measured.
        others = (s for s, names in headers.items() if s not in found)
        found[:0] = [s for s in others if any(holds(headers[s], r) for r in options.sought)]
    if len(found or headers) == 1:
        return next(iter(found or headers))
    if all(map(_is_mute, headers.values())):
        found = list(headers)
    raise _ask(headers, found, reading, noun)


def _ask(
    headers: Mapping[str, Sequence[Name]], found: list[str], reading: Reading, noun: str
) -> FileError:
    """By the columns' names where those differ, since a group's own name often says nothing."""
    role, key = reading.options.sought[0], reading.options.column_key
    if not found:
        return reading.error(
            f"no {noun} has a column that is named as the {role}; there are {listed(headers)}. "
            f"Choose one with {reading.option('sheet', 'SHEET')}.",
            {"sheet": Blank("SHEET", next(iter(headers)))},
        )
    named = {sheet: [name for name in headers[sheet] if holds([name], role)] for sheet in found}
    if all(named.values()):
        found = sorted(found, key=lambda s: min(name.remoteness(role) for name in named[s]))
    found = sorted(found, key=lambda sheet: Name(sheet).is_a_target)
    columns = [named[sheet] for sheet in found if not velocities(headers[sheet])]
    labels = [name.text for name in sorted(chain(*columns), key=lambda n: n.remoteness(role))]
    if len(columns) == len(found) and all(columns) and len(set(map(fold, labels))) == len(labels):
        return reading.choice(f"several signals may be the {role}: {listed(labels)}", key, labels)
    problem = f"has several {noun}s that may hold the {role}: {listed(found)}"
    return reading.choice(problem, "sheet", found)


def holds(names: Sequence[Name], role: str) -> bool:
    """Whether a table with these columns seems to give what the role names."""
    if role == "speed" and (velocities(names) or any(name.is_in(role) for name in names)):
        return True
    return any(name.suggests(role) for name in names) or (
        role == "distance" and bool(places(names))
    )


def _is_mute(names: Sequence[Name]) -> bool:
    others = [name for name in names if not name.suggests("time")]
    return len(names) > 1 and bool(others) and not any(name.text for name in others)
