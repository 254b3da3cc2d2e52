"""`platoon check`: tests users' triggers and controllers, and prints the findings."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from orchestrator.checking.options import GROUPS, CheckOptions
from orchestrator.checking.results import SUITE, TriggerReport, as_test_cases, describe
from orchestrator.cli.junit import junit_file
from orchestrator.cli.options import Force, Json, Junit, ScenarioName, Settings
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say
from orchestrator.wording.tables import cell

_REFERENCE = "Code, a built-in, a port or a scenario that the code must agree with in every trial."
_VALUES = "Rounding allowed in compared inputs and outputs, as for fixed-point code."


def check(
    scenario: ScenarioName = None,
    settings: Settings = None,
    compare: Annotated[
        bool, Option("--compare", help="Show the first tick that differs from the static rule.")
    ] = False,
    reference: Annotated[str | None, Option(metavar="SOURCE", help=_REFERENCE)] = None,
    tolerance: Annotated[int, Option(help="Calls by which a compared answer may differ.")] = 0,
    value_tolerance: Annotated[float | None, Option(help=_VALUES)] = None,
    random_trials: Annotated[
        int | None, Option(help="How many; by default 30 for C and 10 for Python.")
    ] = None,
    replay: Annotated[
        Path | None, Option(metavar="RUN", help="Use one vehicle's inputs from a saved run.")
    ] = None,
    vehicle: Annotated[int | None, Option(help="The vehicle to replay.")] = None,
    budget: Annotated[
        float | None, Option(help="Seconds allowed for a call; by default its period.")
    ] = None,
    max_rate: Annotated[float | None, Option(help="Packets a second allowed a vehicle.")] = None,
    max_gain: Annotated[float | None, Option(help="The largest gain allowed a pair.")] = None,
    strict: Annotated[bool, Option("--strict", help="Fail on any warning.")] = False,
    only: Annotated[str | None, Option(metavar="GROUP", help=f"{', '.join(GROUPS)}.")] = None,
    junit: Junit = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to keep the trials that fail.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Put your triggers and controllers through trials. Exits with 1 if one fails."""
    from orchestrator.checking.procedure import make_checks
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings

    with junit_file(junit, SUITE, force) as write_junit:
        options = CheckOptions(
            compare=compare,
            reference=reference,
            tolerance=tolerance,
            value_tolerance=value_tolerance,
            random_trials=random_trials,
            replay=replay,
            vehicle=vehicle,
            budget=budget,
            max_rate=max_rate,
            max_gain=max_gain,
            strict=strict,
            only=only,
            out=out,
        )
        loaded = load_scenario(scenario, parse_settings(settings or []))
        with progress_bar("Checking") as progress:
            report = make_checks(loaded, options, progress)
        write_junit(as_test_cases(report), list(map(describe, report.warnings)))
    print_json({"passed": report.passed, **asdict(report)}) if json else _show(report)
    raise Exit(0 if report.passed else 1)


def _show(report: TriggerReport) -> None:
    rows = [
        (check.name, "ok" if check.made else "not made", check.detail)
        if check.passed
        else (check.name, "FAILED", "")
        for check in report.checks
    ]
    if rows:
        print_table(["check", "result", "seen"], rows, left=3)
    for device in report.devices:
        identity = f'"{device["identity"]}"' if device["identity"] else "that gives no identity"
        say(f"On {device['port']}: firmware {identity}, with protocol {device['protocol']}.")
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
    warnings = [f"Warning: {describe(warning)}" for warning in report.warnings if warning.passed]
    say(*report.notes, *map(describe, failures), *warnings)
    made = sum(check.made for check in report.checks)
    verdict = (
        f"{len(failures)} of {made} checks failed" if failures else f"All {made} checks passed"
    )
    verdict = verdict if made else "No check failed"
    verdict += f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}." if warnings else "."
    unmade = len(report.checks) - made
    say(verdict + (f" {unmade} more could not be made." if unmade else ""))
