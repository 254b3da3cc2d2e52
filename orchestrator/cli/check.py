"""`platoon check`: tests users' triggers and controllers, and prints the findings."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from orchestrator.checking.options import GROUPS, CheckOptions
from orchestrator.checking.results import SUITE, Check, TriggerReport, as_test_cases, describe
from orchestrator.cli.junit import junit_file
from orchestrator.cli.options import Force, Json, Junit, ScenarioName, Settings, Verbose
from orchestrator.cli.terminal import print_json, print_table, progress_bar, say, wrapped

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
    verbose: Verbose = False,
    json: Json = False,
) -> None:
    """Put your triggers and controllers through trials. Exits with 1 if one fails."""
    from orchestrator.checking.procedure import make_checks
    from orchestrator.scenario.loading import load_scenario, notes_on_source
    from orchestrator.scenario.merging import parse_settings

    with junit_file(junit, SUITE, force) as write_junit:
        options = CheckOptions.from_arguments(locals())
        loaded = load_scenario(scenario, parse_settings(settings or []))
        with progress_bar("Checking") as progress:
            report = make_checks(loaded, options, progress)
        report.notes[:0] = notes_on_source(scenario, loaded)
        write_junit(as_test_cases(report), list(map(describe, report.warnings)))
    print_json({"passed": report.passed, **asdict(report)}) if json else _show(report, verbose)
    raise Exit(0 if report.passed else 1)


def _show(report: TriggerReport, verbose: bool) -> None:
    """Print the verdict, then what failed or could not run, and with `verbose` every check."""
    failures = [check for check in report.checks if not check.passed]
    warnings = [warning for warning in report.warnings if warning.passed]
    say(wrapped(_verdict(report, len(failures), len(warnings))))
    say(*map(_finding, failures), *(_finding(warning, "Warning: ") for warning in warnings))
    say(*(_finding(check, "Not made: ") for check in report.checks if not check.made))
    say(*map(wrapped, _remarks(report)))
    if verbose and report.checks:
        say("")
        print_table(["check", "result", "seen"], map(_row, report.checks), left=3)
    elif any(check.made and check.passed for check in report.checks):
        say("--verbose lists the checks that passed.")


def _verdict(report: TriggerReport, failures: int, warnings: int) -> str:
    made = sum(check.made for check in report.checks)
    verdict = f"{failures} of {made} checks failed" if failures else f"All {made} checks passed"
    verdict = verdict if made else "No check failed"
    verdict += f", with {warnings} warning{'s' * (warnings > 1)}." if warnings else "."
    unmade = len(report.checks) - made
    return verdict + (f" {unmade} more could not be made." if unmade else "")


def _finding(check: Check, prefix: str = "") -> str:
    """The finding wrapped to the terminal. Its command stays on one line, to be copied."""
    text = describe(replace(check, command=None))
    return wrapped(prefix + text) + describe(check).removeprefix(text)


def _remarks(report: TriggerReport) -> Iterator[str]:
    for device in report.devices:
        identity = f'"{device["identity"]}"' if device["identity"] else "that gives no identity"
        yield f"On {device['port']}: firmware {identity}, with protocol {device['protocol']}."
    if report.comparison:
        ours, static = map(_rate_and_gain, report.comparison.values())
        yield f"In your scenario: {ours}."
        yield f"With the built-in static rule: {static}."
    if report.certificate:
        yield report.certificate["reason"]
    yield from report.notes


def _rate_and_gain(side: dict[str, Any]) -> str:
    rate, gain = f"{side['packet_rate']:.2f} packets a second", side["largest_gain"]
    return rate if gain is None else f"{rate} and a largest gain of {gain:.4f}"


def _row(check: Check) -> tuple[str, str, str]:
    if not check.passed:
        return check.name, "FAILED", ""
    return check.name, "ok" if check.made else "not made", check.detail
