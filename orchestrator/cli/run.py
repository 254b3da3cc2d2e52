"""`platoon run`: simulates one scenario, saves its logs and prints its verdict."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from orchestrator.cli.file_options import DRIVE_OPTIONS, reads_file
from orchestrator.cli.options import Force, Json, Junit, Out, ScenarioName, Settings, Verbose
from orchestrator.cli.terminal import note, print_json, progress_bar, say
from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.runs.execute import RunOptions


class EngineChoice(StrEnum):
    """The values of --engine."""

    processes = "processes"
    inline = "inline"


@reads_file(DRIVE_OPTIONS)
def run(
    scenario: ScenarioName = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="A recorded drive for the leader.")
    ] = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    engine: Annotated[
        EngineChoice,
        Option(case_sensitive=False, help="A process for each vehicle, or one for all."),
    ] = EngineChoice.processes,
    realtime: Annotated[bool, Option("--realtime", help="Run no faster than real time.")] = False,
    fail_on_miss: Annotated[
        bool, Option("--fail-on-miss", help="In real time, exit with 3 at a missed deadline.")
    ] = False,
    report: Annotated[bool, Option("--report", help="Also write the report.")] = False,
    junit: Junit = None,
    verbose: Verbose = False,
    json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Run a platoon and save its logs. Without SCENARIO, run the demo.

    Exits with 1 if a requirement is not met.
    """
    from orchestrator.cli.junit import junit_file
    from orchestrator.cli.results import finish_requirements
    from orchestrator.runs.execute import RunOptions
    from orchestrator.scenario.merging import parse_settings

    with junit_file(junit, "platoon run", force) as write_junit:
        keys = {**read_options, "trace": trace} if trace else read_options
        options = RunOptions(engine.value, force, realtime, fail_on_miss, report)
        summary = _carry_out(scenario, parse_settings(settings or []), keys, out, options)
        status = finish_requirements(summary, write_junit)
    print_json(summary) if json else _show(summary, verbose)
    raise Exit(status)


def _carry_out(
    scenario: str | None,
    overrides: dict[str, Any],
    read_options: dict[str, Any],
    out: Path | None,
    options: "RunOptions",
) -> dict[str, Any]:
    from orchestrator.runs.execute import execute, plan_run
    from orchestrator.scenario.shipped import DEMO
    from orchestrator.storage.folders import fresh_folder

    overrides |= {f"leader.{key}": value for key, value in read_options.items()}
    plan, notes = plan_run(scenario or DEMO, overrides, options)
    if read_options and not plan.trace:
        raise InputError("the options for reading a drive need one. Add --trace FILE.")
    for line in notes:
        note(line)
    folder = out or fresh_folder("runs", Path(read_options.get("trace") or scenario or DEMO).stem)
    kept = f"The log so far is in {folder}, marked incomplete."
    try:
        with progress_bar("Running") as progress:
            summary = execute(plan, folder, options, progress, notes)
    except KeyboardInterrupt:
        note(f"Interrupted. {kept}")
        raise
    except RunError as error:
        raise RunError(f"{error}\n{kept}") from None
    for line in summary["notes"]:
        if line not in notes:
            note(line)
    summary["folder"] = str(folder)
    if options.report:
        from orchestrator.reports.writing import write_report

        summary["report"] = str(write_report(folder))
    return summary


def _show(summary: dict[str, Any], verbose: bool) -> None:
    from orchestrator.cli.results import show_requirements, show_result
    from orchestrator.wording.of_runs import table_of_vehicles, text_of_run

    text, table = text_of_run(summary), table_of_vehicles(summary)
    show_requirements(summary)
    show_result(text, summary["certificate"]["reason"], table, summary["inputs"], verbose)
    say(f"Saved in {summary['folder']}")
    if "report" in summary:
        say(f"Report: {summary['report']}")
