"""Puts the chances of a collision in risk.json into tables: by pair, by headway and by drive."""

from math import ceil

from orchestrator.wording.common import Summary
from orchestrator.wording.of_risks import chance, interval
from orchestrator.wording.tables import TextTable, tabulate


def table_of_risk(summary: Summary) -> TextTable:
    """A row for each pair."""
    least_gap = "least gap of\nmedian cars" if summary["model"]["car_keys"] else "least gap"
    columns = {
        "vehicle": ("vehicle", "d"),
        "chance": ("chance of hitting\nthe car ahead", ""),
        "interval": ("95% CI", ""),
        "gap_without_loss": (f"{least_gap}\nwith no\nloss (m)", ".2f"),
        "gap_all_lost": (f"{least_gap}\nwith all\nlost (m)", ".2f"),
    }
    return tabulate(
        columns, [pair | _cells(pair) for pair in summary["pairs"]], essential_columns=3
    )


def table_of_headways(summary: Summary) -> TextTable:
    """A row for each headway that was tried."""
    columns = {
        "headway": ("headway (s)", "g"),
        "chance": ("chance", ""),
        "interval": ("95% CI", ""),
    }
    rows = [point | _cells(point) for point in summary["headways"]]
    if any(row.get("radio_warnings") for row in rows):
        columns["fit"] = "radio's law", ""
        for row in rows:
            misfit = "loses too few" if row["radio_is_optimistic"] else "loses too many"
            row["fit"] = misfit if row["radio_warnings"] else None
    return tabulate(columns, rows, essential_columns=len(columns))


def table_of_drives(summary: Summary) -> TextTable:
    """A row for each drive."""
    columns = {"file": ("drive", ""), "chance": ("chance", ""), "interval": ("95% CI", "")}
    return tabulate(
        columns, [drive | _cells(drive) for drive in summary["drives"]], essential_columns=3
    )


def _cells(answer: Summary) -> dict[str, str | None]:
    if answer["probability"]:
        return {"chance": chance(answer["probability"]), "interval": interval(answer["interval"])}
    if answer["upper_bound"]:
        return {"chance": f"below {chance(answer['upper_bound'], ceil)}", "interval": None}
    is_none = answer["status"] == "no collision found"
    return {"chance": "none found" if is_none else "not converged", "interval": None}
