"""Tables of results as text, for the terminal, the report and the notebook."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nodes.vehicle.metrics import MEASURES

Columns = Mapping[str, tuple[str, str]]
"""A heading and a number format, by key."""


class TextTable(NamedTuple):
    """A table whose columns are in order of importance. A terminal may cut the later ones."""

    headings: list[str]
    rows: list[list[str]]
    essential_columns: int


def cell(value: Any, form: str) -> str:
    """A number or an interval as text, and a dash for None."""
    if isinstance(value, tuple | list) and value[0] == value[1]:
        return "no spread"
    if isinstance(value, tuple | list):
        return "–".join(format(end, form if end < 1000 else ".1e") for end in value)
    return "-" if value is None else value if isinstance(value, str) else format(value, form)


def measure_columns() -> Columns:
    """A column for each per-vehicle measure, such as the least gap."""
    return {measure.name: (measure.heading, f".{measure.decimals}f") for measure in MEASURES}


def tabulate(
    columns: Columns, rows: Sequence[Mapping[str, Any]], essential_columns: int = 1
) -> TextTable:
    """The rows as a table of text, without the columns in which no row has a value."""
    shown = {
        key: column
        for key, column in columns.items()
        if not rows or any(row.get(key) is not None for row in rows)
    }
    cells = [[cell(row.get(key), form) for key, (_, form) in shown.items()] for row in rows]
    return TextTable([heading for heading, _ in shown.values()], cells, essential_columns)


def hide_gains_without_braking(rows: list[dict[str, Any]], key: str) -> None:
    """Blank a row's braking gain, under `key`, if its or the previous row's braking prints as 0."""
    shows_zero = [round(row.get("peak_deceleration") or 0, 2) == 0 for row in rows]
    for n, row in enumerate(rows):
        if any(shows_zero[max(n - 1, 0) : n + 1]):
            row[key] = None
