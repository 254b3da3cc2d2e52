"""platoon check-trigger"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from orchestrator.checking.results import TriggerReport, as_junit, describe
from orchestrator.cli.options import Force, Json, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say
from orchestrator.reports.tables import cell


def check_trigger(
    scenario: ScenarioName = None,
    settings: Settings = None,
    compare: Annotated[
        bool, Option("--compare", help="Show the first tick that differs from the static rule.")
    ] = False,
    replay: Annotated[
        Path | None, Option(metavar="RUN", help="Use one vehicle's inputs from a saved run.")
    ] = None,
    vehicle: Annotated[int | None, Option(help="The vehicle to replay.")] = None,
    budget: Annotated[
        float | None, Option(help="Seconds allowed for a call; by default one tick.")
    ] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to keep the trials that fail.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Run trigger code unguarded through a set of trials. Exits with 1 if it fails one."""
    from orchestrator.checking.procedure import CheckOptions, check
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings
    from orchestrator.storage.folders import check_target, writing

    options = CheckOptions(compare, replay, vehicle, budget, out)
    loaded = load_scenario(scenario, parse_settings(settings or []))
    if junit:
        is_earlier_result = junit.is_file() and b"platoon check-trigger" in junit.read_bytes()
        check_target(junit, force or is_earlier_result)
    with progress_bar("Checking") as progress:
        report = check(loaded, options, progress)
    if junit:
        with writing(junit) as partial:
            partial.write_bytes(as_junit(report))
    print_json({"passed": report.passed, **asdict(report)}) if json else _show(report)
    raise Exit(0 if report.passed else 1)


def _show(report: TriggerReport) -> None:
    rows = [(c.name, "ok", c.detail) if c.passed else (c.name, "FAILED", "") for c in report.checks]
    print_table(["check", "result", "seen"], rows, left=3)
    if report.comparison:
        ours, static = (
            f"{side['packet_rate']:.2f} packets a second and a largest gain of "
            + cell(side["largest_gain"], ".4f")
            for side in report.comparison.values()
        )
        say(f"In your scenario: {ours}.", f"With the built-in static rule: {static}.")
    if report.certificate:
        say(report.certificate["reason"])
    failures = [check for check in report.checks if not check.passed]
    say(*report.notes, *map(describe, failures))
    total = len(report.checks)
    say(f"{len(failures)} of {total} checks failed." if failures else f"All {total} checks passed.")
