"""`platoon report`: writes the HTML report of a saved result."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.options import Json
from orchestrator.cli.terminal import print_json, say


def report(
    folder: Annotated[
        Path, Argument(metavar="RUN", help="The folder of a run, a study, a risk or a field test.")
    ],
    figures: Annotated[
        str | None, Option(metavar="png|svg|pdf", help="Also save each chart as a file.")
    ] = None,
    json: Json = False,
) -> None:
    """Write report.html, which works offline, in the folder."""
    from orchestrator.reports.writing import write_report
    from orchestrator.storage.layout import FIGURES

    path = write_report(folder, figures)
    saved = str(folder / FIGURES) if figures else None
    if json:
        print_json({"report": str(path), "figures": saved})
    else:
        say(*([f"Figures: {saved}"] if saved else []), f"Report: {path}")
