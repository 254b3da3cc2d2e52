"""The tables that the terminal and the report both show."""

from collections.abc import Iterable, Mapping
from typing import Any

from network.link import FATES

Columns = Mapping[str, tuple[str, str]]
"""A heading and a number format, by key."""

_VEHICLES: Columns = {
    "vehicle": ("vehicle", "d"),
    "runs": ("controller", ""),
    "gain": ("χ\ngain", ".4f"),
    "acceleration_gain": ("accel.\ngain", ".4f"),
    "gain_at_rest": ("χ gain\nto rest", ".4f"),
    "acceleration_gain_at_rest": ("accel.\ngain\nto rest", ".4f"),
    "braking_gain": ("peak\nbraking\ngain", ".3f"),
    "max_spacing_error": ("worst\nspacing\nerror (m)", ".3f"),
    "min_gap": ("least\ngap (m)", ".2f"),
    "min_time_to_collision": ("least\nTTC (s)", ".1f"),
    "peak_deceleration": ("peak\ndecel.\n(m/s²)", ".2f"),
    "peak_jerk": ("peak\njerk\n(m/s³)", ".2f"),
    "packet_rate": ("packets\nper s", ".1f"),
}
_LINKS: Columns = {
    key: (key.replace("_", " ").replace("mati", "MATI"), "d")
    for key in ("sender", "receiver", "sent", "event_sends", "mati_sends", *FATES)
}


def of_vehicles(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A run's row for each vehicle. The gains to rest are shown where they are other figures."""
    rows = [dict.fromkeys(_VEHICLES) | vehicle for vehicle in summary["vehicles"]]
    for row in rows:
        row["runs"] = what_it_runs(row)
    rest, differs = summary.get("rest"), False
    for pair in rest["pairs"] if rest and rest["settled"] else ():
        row = rows[pair["vehicle"]]
        row["braking_gain"] = pair["braking_gain"]
        for key in ("gain", "acceleration_gain"):
            row[f"{key}_at_rest"] = pair[key]
            differs |= cell(pair[key], ".4f") != cell(row[key], ".4f")
    hidden = set() if differs else {"gain_at_rest", "acceleration_gain_at_rest"}
    if {row["runs"] for row in rows} <= {"cacc", None}:
        hidden.add("runs")
    if all(row["chi_energy"] is None for row in rows[1:]):
        hidden |= {"gain", "gain_at_rest"}
    return tabulate({key: _VEHICLES[key] for key in _VEHICLES if key not in hidden}, rows)


def what_it_runs(vehicle: Mapping[str, Any]) -> str | None:
    """A vehicle's controller, with the fallback that drives in its place. None for the leader."""
    controller, fallback = vehicle.get("controller"), vehicle.get("fallback")
    return f"{controller} on {fallback}" if fallback else controller


def of_links(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """A run's row for each link, with what made its sender send."""
    rows = [summary["vehicles"][link["sender"]] | link for link in summary["links"]]
    return tabulate({key: column for key, column in _LINKS.items() if key in rows[0]}, rows)


def cell(value: Any, form: str) -> str:
    """A number or an interval as text, and a dash for None."""
    if isinstance(value, tuple):
        return " to ".join(format(end, form if end < 1000 else ".1e") for end in value)
    return "-" if value is None else format(value, form)


def tabulate(
    columns: Columns, rows: Iterable[Mapping[str, Any]]
) -> tuple[list[str], list[list[str]]]:
    """The headings and the cells of these columns."""
    headings = [heading for heading, _ in columns.values()]
    return headings, [[cell(row[key], form) for key, (_, form) in columns.items()] for row in rows]
