"""Reads a column in SI units, and builds the questions for an unknown column or unit.

Throughout, `k` is a column's index, `quantity` is "speed", "acceleration", "time" or "length", and
`key` is the option with which the user can answer.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from orchestrator.reading.source import FileError, Placeholder, listed
from orchestrator.reading.tables.grid import Lines
from orchestrator.reading.tables.names import Name, word_set
from orchestrator.reading.tables.numbers import Floats, Numbers, Unit, find_unit, units_of
from orchestrator.reading.tables.table import Table

SI_BY_DEFAULT = ("speed", "acceleration")
"""A column with just one of these names, and no unit, is assumed to be in SI units."""

_ENGINE_WORDS = word_set("rpm engine coolant obd maf")
_UNITS = re.compile(r"\W*units?\b", re.IGNORECASE)


class Certainty(Enum):
    """How a column's unit is known."""

    STATED = auto()
    ASSUMED = auto()
    """A column named only `speed` or `acceleration` is taken to be in SI units."""
    UNKNOWN = auto()
    """No unit is known, and the values are as the file has them."""


@dataclass(frozen=True)
class Quantity:
    """A column's values, and the unit that they were read in."""

    values: Floats
    """The values in SI units, with NaN where a row has none."""
    unit: Unit
    certainty: Certainty
    unreadable: list[int]
    has_one_unit: bool = True
    """False if the rows or columns differ in unit, so that `unit` is only that of the first."""


def ask_for_column(table: Table, what: str, key: str, candidates: list[int]) -> FileError:
    """Ask which of the `candidates` holds `what`, a role that all their names suggest."""
    candidates = sorted(candidates, key=lambda k: table.names[k].rank_for(what))
    labels = list(map(table.label, candidates))
    problem = f"several columns may be the {what}: {listed(labels)}"
    stems = {label.rpartition(".")[0] for label in labels if label.rpartition(".")[2].isdecimal()}
    if what == "speed" and len(labels) <= 3 and len(stems) == 1 and all("." in x for x in labels):
        return table.reading.error(
            f"{problem}. Choose one; or, if they are the components of one velocity, all, as in "
            f"{table.reading.option(key, ','.join(labels))}.",
            {key: Placeholder("COLUMNS", labels[0])},
        )
    return table.reading.ask_which(problem, key, labels)


def ask_for_unnamed(table: Table, what: str, key: str, candidates: list[int]) -> FileError:
    """Ask which of the `candidates` holds `what`, when no column's name suggests it."""
    varying = [k for k in candidates if len(set(table.sample[k])) > 1]
    labels = list(map(table.label, varying or candidates))
    is_unambiguous = len(candidates) == 1 or (len(varying) == 1 and table.has_header)
    answer = labels[0] if is_unambiguous else Placeholder("COLUMN", labels[-1])
    has_commas = isinstance(table.body, Lines) and table.body.separator == ","
    may_be_one_number = has_commas and len(table.names) == 2 and not table.has_header
    other = ", or add --decimal , if the comma is a decimal mark" if may_be_one_number else ""
    return table.reading.error(
        f"no column is named as the {what}; it may be {listed(labels)}. "
        f"Name it with {table.reading.option(key, answer)}{other}.",
        {key: answer},
    )


def ask_for_unit(table: Table, what: str, quantity: str, values: Floats) -> FileError:
    """Ask for the unit of `what`, which is a column or several, in words."""
    units = [unit.name for unit in units_of(quantity)[:4]]
    return table.reading.error(
        f"gives no unit of {quantity} for {what}, with values up to "
        f"{np.nanmax(np.abs(values), initial=0):g}. "
        f"Add {table.reading.option('unit', 'UNIT')}, such as {listed(units)}.",
        {"unit": Placeholder("UNIT", "ms" if quantity == "time" else units[0])},
    )


def given_unit(table: Table, text: str | None, quantity: str, key: str = "unit") -> Unit | None:
    """The unit that the user gave as the option `key`, or an error that lists those we know."""
    unit = find_unit(text, quantity) if text else None
    if text and not unit:
        known = listed(unit.name for unit in units_of(quantity))
        option = table.reading.option(key)
        raise table.reading.error(f"{text!r} is not a unit of {quantity}. {option} takes {known}.")
    return unit


def time_unit_in_cells(table: Table, k: int, numbers: Numbers) -> str:
    """The unit that is written beside a column's times, or "". Refuse several."""
    if len(units := set(numbers.units or ()) - {""}) > 1:
        raise table.reading.error(f"{table.title(k)} mixes units. Write all its times in one.")
    return "".join(units)


def read_quantity(table: Table, k: int, name: Name, quantity: str) -> Quantity:
    """Read a column in SI units.

    Its unit comes from `--unit`, its cells, a `unit` column, `name`, or the lines above the table.
    """
    numbers, reading = table.numbers(k), table.reading
    chosen, named = given_unit(table, reading.options.unit, quantity), name.unit(quantity)
    if chosen and named and chosen != named:
        reading.note(f"Read {table.title(k)} in {chosen.name} as asked, and not in {named.name}.")
    texts = numbers.units
    if not (texts or chosen or named):
        texts = _units_beside(table, k)
    by_text = {text: find_unit(text, quantity) for text in dict.fromkeys(texts or ())}
    in_cells = set(filter(None, by_text.values()))
    if texts and in_cells and not _overrides_cells(table, k, chosen, in_cells):
        first = next(filter(None, by_text.values()))
        by_text[""] = chosen or named or first
        factors = np.array([getattr(by_text[text], "factor", np.nan) for text in texts])
        if (is_other_unit := np.isnan(factors) & ~np.isnan(numbers.values)).any():
            row, option = is_other_unit.argmax(), reading.option("where", "COLUMN=VALUE")
            raise reading.error(
                f"{texts[row]!r}, on {table.place(row)}, is not a unit of {quantity}. "
                f"Select rows with {option}."
            )
        values, has_one_unit = numbers.values * factors, set(by_text.values()) <= {first, None}
        return Quantity(values, first, Certainty.STATED, numbers.unreadable, has_one_unit)

    if not (chosen or named) and (named := _unit_in_preamble(table, quantity)):
        reading.note(f"Read {table.title(k)} in {named.name}, which the lines above it name.")
    if unit := chosen or (None if numbers.units else named):
        return Quantity(numbers.values * unit.factor, unit, Certainty.STATED, numbers.unreadable)
    is_plain_name = quantity in SI_BY_DEFAULT and name.is_only(quantity) and not name.has_brackets
    si, certainty = units_of(quantity)[0], Certainty.UNKNOWN
    if is_plain_name and not numbers.units and not _has_engine_readings(table):
        certainty = Certainty.ASSUMED
        reading.note(f"{name.text!r} gives no unit, so it is read as SI: {si.name}.")
    return Quantity(numbers.values, si, certainty, numbers.unreadable)


def _has_engine_readings(table: Table) -> bool:
    """Whether the log has engine readings. Such logs use the dashboard's units, so SI is unsafe."""
    has_engine = any(_ENGINE_WORDS.intersection(name.words) for name in table.names)
    return has_engine and table.reading.edition > 1


def _units_beside(table: Table, k: int) -> list[str] | None:
    """Each row's unit, from a `unit` column, or from `speed.unit` for the column `speed.value`."""
    unit_name = [*table.names[k].words[:-1], "unit"]
    siblings = [u for u, name in enumerate(table.names) if name.words == unit_name]
    return next((table.cells(u) for u in siblings or table.with_role("unit")), None)


def _overrides_cells(table: Table, k: int, chosen: Unit | None, in_cells: set[Unit]) -> bool:
    """Whether the user's `chosen` unit overrides the one in the cells, which needs `--trust`."""
    if not chosen or chosen in in_cells or len(in_cells) > 1:
        return False
    [named], reading = in_cells, table.reading
    reading.accept_if_trusted(
        f"{reading.option('unit', chosen.name)} conflicts with the cells of {table.title(k)}, "
        f"which say {named.name}. Leave it out; or, if the cells are wrong, add --trust.",
        f"Read {table.title(k)} in {chosen.name} as asked, and not in {named.name}.",
        reading.options.trust,
    )
    return True


def _unit_in_preamble(table: Table, quantity: str) -> Unit | None:
    """The one unit named in lines such as "Speed unit: mph" or "Units: km/h"."""
    role = {"time": "delay", "length": "distance"}.get(quantity, quantity)
    is_general = _UNITS.match if table.reading.edition > 2 else lambda _: None
    lines = (line for line in table.preamble if is_general(line) or Name(line[:200]).suggests(role))
    words = (word for line in lines for word in re.findall(r"[\w/^²]{2,}", line[:200]))
    units = {find_unit(word, quantity) for word in words if quantity == "time" or word != "ms"}
    units.discard(None)
    return units.pop() if len(units) == 1 else None
