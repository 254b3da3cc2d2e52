"""The command `platoon risk`: its options, and what it prints."""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from orchestrator.cli.options import Force, Json, Out, ScenarioName, Scheduler, Settings, Workers
from orchestrator.cli.terminal import note, print_json, print_table, progress_bar, say, wrapped


def risk(
    scenario: ScenarioName = None,
    settings: Settings = None,
    target: Annotated[
        float | None, Option(metavar="P", help="Find the least headway with a chance below P.")
    ] = None,
    witness: Annotated[
        Path | None, Option(metavar="DIR", help="Write the likeliest collision there, as a run.")
    ] = None,
    fixed_start: Annotated[
        bool, Option("--fixed-start", help="Start the manoeuvre exactly as written.")
    ] = False,
    report: Annotated[
        bool, Option("--report", help="Also try nearby headways, and write report.html.")
    ] = False,
    out: Out = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Estimate the chance of a collision, however small, and the headway that is safe."""
    from orchestrator.risks.execute import execute, make_risk_request
    from orchestrator.scenario.merging import parse_settings
    from orchestrator.storage.folders import fresh_folder
    from orchestrator.studies.execute import StudyOptions

    options = StudyOptions(workers, scheduler, force)
    asked = {"fixed_start": fixed_start, "witness": witness, "has_curve": report}
    request = make_risk_request(scenario, parse_settings(settings or []), target, **asked)
    folder = out or fresh_folder("studies", f"{Path(scenario or 'defaults').stem}-risk")
    try:
        with progress_bar("Estimating") as progress:
            summary = execute(request, folder, options, progress)
    finally:
        if not out:
            with suppress(OSError):  # it is empty only if nothing was saved
                folder.rmdir()
    for line in summary["notes"]:
        note(line)
    summary |= {"folder": str(folder), "report": None}
    if report or summary["witness"]:
        from orchestrator.reports.writing import write_report

        summary["report"] = str(write_report(folder)) if report else None
        if witness and summary["witness"]:
            write_report(witness)
    print_json(summary) if json else _show(summary, witness)
    is_unanswered = (
        summary["safe_headway"] is None if target else summary["status"] == "not converged"
    )
    raise Exit(int(is_unanswered))


def _show(summary: dict[str, Any], witness: Path | None) -> None:
    from orchestrator.cli.results import show_text
    from orchestrator.planning.inputs import describe_input
    from orchestrator.storage.layout import REPORT
    from orchestrator.wording.of_risks import text_of_risk
    from orchestrator.wording.risk_tables import table_of_drives, table_of_headways, table_of_risk

    show_text(text_of_risk(summary), verbose=False)
    tables = [table_of_risk, table_of_headways] if summary["headways"][1:] else [table_of_risk]
    tables += [table_of_drives] if summary["drives"][1:] else []
    for headings, rows, essential_columns in (table(summary) for table in tables):
        print_table(headings, rows, essential_columns=essential_columns)
    say(*(wrapped(f"Read {describe_input(entry)}") for entry in summary["inputs"]))
    say(f"{summary['runs']:,} runs. Saved in {summary['folder']}")
    if summary["report"]:
        say(f"Report: {summary['report']}")
    if witness and summary["witness"]:
        say(f"The collision's replay: {witness / REPORT}")
        say(f"To repeat it: platoon run {shlex.quote(str(witness))}")
    elif witness:
        say("There is no witness of a collision.")
