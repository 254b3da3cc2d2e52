"""The options and the output that `platoon measure` and `platoon calibrate` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from orchestrator.cli.file_options import DRIVE_OPTIONS, OptionSpec
from orchestrator.cli.terminal import note, say, wrapped

if TYPE_CHECKING:
    from orchestrator.api.field import FieldFindings

Recordings = Annotated[
    list[Path],
    Argument(metavar="FILE...", help="A recorded platoon, or a file a car, the leader's first."),
]
Report = Annotated[bool, Option("--report", help="Also write the report.")]

PLATOON_OPTIONS: dict[str, OptionSpec] = {
    "speeds": (str, "--speeds", "A,B,…", "Each car's column of speed, the leader's first."),
    "cars": (str, "--cars", "A,B,…", "Each car's identifier or sheet, the leader's first."),
    "id_column": (str, "--id", "COLUMN", "The column of identifiers, where cars are rows."),
    "gaps": (str, "--gaps", "A,B,…", "Each follower's column of its gap to the car ahead."),
    "positions": (str, "--positions", "A,B,…", "In place of gaps: a car's coordinates."),
    "gap_unit": (str, "--gap-unit", "UNIT", "The unit of gaps or positions, such as ft or deg."),
    "length": (float, "--length", "METRES", "The cars' length, which a distance includes."),
    "offsets": (str, "--offsets", "A,B,…", "The seconds to add to each car's clock."),
    **{key: spec for key, spec in DRIVE_OPTIONS.items() if key not in ("commanded", "held")},
}


def finish(result: "FieldFindings", out: Path | None, report: bool) -> dict[str, Any]:
    """Print the notes and write any report. Returns the summary, with the saved paths."""
    for line in result.summary["notes"]:
        note(line)
    summary = result.summary | {"folder": out and str(out)}
    if out and report:
        from orchestrator.reports.writing import write_report

        summary["report"] = str(write_report(out))
    return summary


def show_sources(summary: dict[str, Any], verbose: bool) -> None:
    """Print what was read, and where the result is saved."""
    from orchestrator.wording.of_field import what_was_read

    say(*map(wrapped, what_was_read(summary)))
    if not verbose:
        say("--verbose and the report show more.")
    places = {"folder": "Saved in", "scenario": "Scenario:", "report": "Report:"}
    say(*(f"{label} {summary[key]}" for key, label in places.items() if summary.get(key)))
