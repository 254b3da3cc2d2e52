"""`platoon paper`: reproduces the tables and figures of the paper."""

from typing import Annotated

from typer import Context, Option

from orchestrator.cli.options import Force, Json, Out, how_to_resume
from orchestrator.cli.terminal import note, print_json, print_table, progress_bar, say
from orchestrator.reports.paper.printed import RUNS
from orchestrator.reports.paper.tables import tables


def paper(
    context: Context,
    out: Out = None,
    runs: Annotated[int, Option(min=1, help="Runs for each delay law and link mode.")] = RUNS,
    force: Force = False,
    json: Json = False,
) -> None:
    """Reproduce the paper's tables and figures. Real packets are shown beside them."""
    from orchestrator.reports.paper.reproduce import reproduce
    from orchestrator.storage.folders import fresh_folder

    folder = out or fresh_folder("studies", "paper")
    try:
        with progress_bar("Reproducing") as progress:
            summary = reproduce(folder, runs, force, progress)
    except KeyboardInterrupt:
        note(f"Interrupted. {how_to_resume(context, folder)}")
        raise
    if json:
        print_json({**summary, "folder": str(folder)})
        return
    for title, headings, rows in tables(summary):
        say(title)
        print_table(headings, rows, left=1)
    say(f"Saved in {folder}: tables.md, figures/ and studies/")
