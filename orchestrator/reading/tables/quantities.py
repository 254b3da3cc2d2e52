"""Chooses a column, and reads it in SI units. Whatever cannot be known is asked for."""

import re
from dataclasses import dataclass

import numpy as np

from network.units import Floats
from orchestrator.errors import InputError
from orchestrator.reading.context import listed
from orchestrator.reading.tables.names import Name
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import Unit, find_unit, units_of

SI_IF_BARE = ("speed", "acceleration")


@dataclass(frozen=True)
class Quantity:
    values: Floats
    """In SI units, with NaN where a row has none."""
    unit: Unit
    is_assumed: bool
    unreadable: list[int]


def ask_for_column(table: Table, what: str, key: str, candidates: list[int]) -> InputError:
    labels = [table.label(k) for k in candidates or table.numeric or range(len(table.names))]
    problem = (
        f"several columns may be the {what}" if candidates else f"no column is named as the {what}"
    )
    option = table.reading.option(key, labels[0] if candidates else "COLUMN")
    listing = f": {listed(labels)}" if candidates else f"; there are {listed(labels)}"
    may_be_one = len(table.names) == 2 and "commas" in table.kind and not table.names[0].text
    other = ", or add --decimal , if the comma is a decimal mark" if may_be_one else ""
    return table.reading.error(f"{problem}{listing}. Choose one, as in {option}{other}.")


def given_unit(table: Table, text: str | None, quantity: str, key: str = "unit") -> Unit | None:
    unit = find_unit(text, quantity) if text else None
    if text and not unit:
        known = listed(unit.name for unit in units_of(quantity))
        option = table.reading.option(key)
        raise table.reading.error(f"{text!r} is not a unit of {quantity}. {option} takes {known}.")
    return unit


def read_quantity(table: Table, k: int, name: Name, quantity: str, unit: str | None) -> Quantity:
    """The unit is the user's, or each cell's, or that in a column of units, or that in `name`."""
    numbers = table.numbers(k)
    table.account_for(k, numbers.unreadable)
    chosen, named = given_unit(table, unit, quantity), name.unit(quantity)
    texts = numbers.units or next((table.cells(u) for u in table.with_role("unit")), None)
    by_text = {text: find_unit(text, quantity) for text in dict.fromkeys(texts or ())}
    if chosen and named and chosen != named:
        table.reading.note(
            f"Read {table.title(k)} in {chosen.name} as asked, and not in {named.name}."
        )

    if texts and any(by_text.values()) and (numbers.units or not (chosen or named)):
        first = next(filter(None, by_text.values()))
        by_text[""] = chosen or named or first
        factors = np.array([getattr(by_text[text], "factor", np.nan) for text in texts])
        if (foreign := np.isnan(factors) & ~np.isnan(numbers.values)).any():
            row, option = foreign.argmax(), table.reading.option("where", "COLUMN=VALUE")
            raise table.reading.error(
                f"{texts[row]!r}, on line {table.body.lines[row]}, is not a unit of {quantity}. "
                f"Select rows with {option}."
            )
        return Quantity(numbers.values * factors, first, False, numbers.unreadable)

    if not (chosen or named) and (named := _unit_in_preamble(table, quantity)):
        table.reading.note(f"Read {table.title(k)} in {named.name}, which the lines above it name.")
    is_bare = quantity in SI_IF_BARE and name.is_just(quantity) and not name.has_brackets
    if not (chosen or named or is_bare) or (numbers.units and not chosen):
        known = listed(unit.name for unit in units_of(quantity)[:4])
        raise table.reading.error(
            f"{table.title(k)}, with values up to {np.nanmax(numbers.values, initial=0):g}, gives "
            f"no unit of {quantity}. Add {table.reading.option('unit', 'UNIT')}, such as {known}."
        )
    found = chosen or named or units_of(quantity)[0]
    if is_assumed := not (chosen or named):
        table.reading.note(f"{name.text!r} gives no unit, so it is read as SI: {found.name}.")
    return Quantity(numbers.values * found.factor, found, is_assumed, numbers.unreadable)


def _unit_in_preamble(table: Table, quantity: str) -> Unit | None:
    """The one unit named in lines such as "Speed unit: mph"."""
    role = "delay" if quantity == "time" else quantity
    lines = (line for line in table.preamble if Name(line[:200]).suggests(role))
    words = (word for line in lines for word in re.findall(r"[\w/^²]{2,}", line[:200]))
    units = {find_unit(word, quantity) for word in words if quantity == "time" or word != "ms"}
    units.discard(None)
    return units.pop() if len(units) == 1 else None
