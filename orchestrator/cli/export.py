"""platoon export"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.options import Force, Json
from orchestrator.cli.terminal import note, print_json, say


def export(
    run: Annotated[Path, Argument(help="A run folder.")],
    file: Annotated[Path, Argument(help="The file to write: .csv, .parquet or .mat.")],
    packets: Annotated[bool, Option("--packets", help="Write the packet log.")] = False,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a run's log as CSV, Parquet or MAT."""
    from orchestrator.runs.export import export
    from orchestrator.runs.result import read_summary

    complete = read_summary(run)["complete"]
    rows = export(run, complete, file, packets, force)
    if not complete:
        note("This run is incomplete, so the file ends where its log does.")
    if json:
        print_json({"file": str(file), "rows": rows, "complete": complete})
    else:
        say(f"Wrote {rows} rows to {file}")
