"""`platoon study`: makes many seeded runs at each point of a grid, and prints their verdicts."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option

from orchestrator.cli.options import (
    Force,
    Json,
    Junit,
    Out,
    ScenarioName,
    Scheduler,
    Settings,
    Verbose,
    Workers,
    how_to_resume,
)
from orchestrator.cli.terminal import note, print_json, progress_bar, say
from orchestrator.errors import RunError


def study(
    context: Context,
    scenario: ScenarioName = None,
    runs: Annotated[int | None, Option(help="Runs for each case (study.runs).")] = None,
    settings: Settings = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B", help="One axis of the grid. May be repeated.")
    ] = None,
    out: Out = None,
    force: Force = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    junit: Junit = None,
    verbose: Verbose = False,
    json: Json = False,
) -> None:
    """Run a Monte Carlo study. The same command with the same --out resumes it."""
    from orchestrator.cli.junit import junit_file
    from orchestrator.cli.results import finish_requirements
    from orchestrator.scenario.merging import parse_settings, parse_variations
    from orchestrator.storage.folders import fresh_folder
    from orchestrator.storage.layout import case_name
    from orchestrator.studies.design import design_study
    from orchestrator.studies.execute import StudyOptions, UnfinishedStudyError, execute

    with junit_file(junit, "platoon study", force) as write_junit:
        options = StudyOptions(workers, scheduler, force)
        design = design_study(
            scenario,
            parse_settings(settings or []),
            runs,
            parse_variations(vary or []),
            None if force else out,
            workers,
        )
        for line in design.notes:
            note(line)
        folder = out or fresh_folder("studies", Path(scenario or "defaults").stem)
        try:
            with progress_bar("Studying") as progress:
                summary = execute(design, folder, options, progress)
        except KeyboardInterrupt:
            note(f"Interrupted. {how_to_resume(context, folder)}")
            raise
        except UnfinishedStudyError as error:
            advice = how_to_resume(context, folder, saved := error.what_is_saved(folder))
            if error.failing:
                case, run = error.failing
                replay = ["platoon", "run", str(folder / case_name(case)), "--set", f"run={run}"]
                advice = f"{saved} To replay the run that failed:\n  {shlex.join(replay)}"
            raise RunError(f"{error}\n{advice}") from None
        summary["folder"] = str(folder)
        status = finish_requirements(summary, write_junit)
    print_json(summary) if json else _show(summary, folder, verbose)
    raise Exit(status)


def _show(summary: dict[str, Any], folder: Path, verbose: bool) -> None:
    from orchestrator.cli.results import show_requirements, show_result
    from orchestrator.wording.of_studies import inputs_of, text_of_study
    from orchestrator.wording.study_tables import table_of_study

    show_requirements(summary)
    text, [first, *others] = text_of_study(summary), summary["cases"]
    certificate = None if others else first["certificate"]["reason"]
    show_result(text, certificate, table_of_study(summary), inputs_of(summary), verbose)
    first_case = shlex.quote(str(folder / "case-1"))
    say(f"Saved in {folder}", f"To replay run K: platoon run {first_case} --set run=K")
