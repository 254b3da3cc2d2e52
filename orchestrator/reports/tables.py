"""The tables that the terminal and the report both show."""

from collections.abc import Iterable, Mapping
from typing import Any

Columns = Mapping[str, tuple[str, str]]
"""A heading and a number format, by key."""

VEHICLES: Columns = {
    "vehicle": ("vehicle", "d"),
    "gain": ("gain", ".4f"),
    "max_spacing_error": ("worst\nspacing\nerror (m)", ".3f"),
    "min_gap": ("least\ngap (m)", ".2f"),
    "min_time_to_collision": ("least\nTTC (s)", ".1f"),
    "peak_deceleration": ("peak\ndecel.\n(m/s²)", ".2f"),
    "peak_jerk": ("peak\njerk\n(m/s³)", ".2f"),
    "packet_rate": ("packets\nper s", ".1f"),
}
LINKS: Columns = {
    key: (key.replace("_", " "), "d")
    for key in ("sender", "sent", "delivered", "discarded", "lost", "in_flight")
}


def cell(value: Any, form: str) -> str:
    if isinstance(value, tuple):
        return " to ".join(format(end, form) for end in value)
    return "-" if value is None else format(value, form)


def tabulate(
    columns: Columns, rows: Iterable[Mapping[str, Any]]
) -> tuple[list[str], list[list[str]]]:
    headings = [heading for heading, _ in columns.values()]
    return headings, [[cell(row[key], form) for key, (_, form) in columns.items()] for row in rows]
