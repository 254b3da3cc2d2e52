"""Units that a tool's output never states, since the tool has no others."""

import re
from dataclasses import replace
from typing import NamedTuple

from orchestrator.reading.tables.names import Name, fold
from orchestrator.reading.tables.table import Table


class _Convention(NamedTuple):
    sign: str
    """A column that shows that the table is this tool's."""
    units: dict[str, str]
    """By a pattern for the column's whole name."""


_CONVENTIONS = {
    "SUMO": _Convention(
        "timestep_time",
        {"timestep_time": "s", "(vehicle_)?speed": "m/s", "(vehicle_)?acceleration": "m/s²"},
    ),
    "ROS": _Convention(
        r"(.*[./])?(linear|position)[./]x",
        {r"(?!.*accel)(.*[./])?linear[./][xyz]": "m/s", r"(.*[./])?pose[./]position[./][xyz]": "m"},
    ),
}


def with_conventional_units(table: Table) -> Table:
    """The table with units in the names that lack them, if it is the output of a known tool."""
    for sign, units in _CONVENTIONS.values():
        if any(re.fullmatch(sign, fold(name.text[:200])) for name in table.names):
            table = replace(table, names=[_with_unit(name, units) for name in table.names])
    return table


def _with_unit(name: Name, units: dict[str, str]) -> Name:
    found = (
        unit for pattern, unit in units.items() if re.fullmatch(pattern, fold(name.text[:200]))
    )
    return Name(f"{name.text} ({unit})", name.role) if (unit := next(found, None)) else name
