"""Prints the result of a run or a study: first the verdict, then the table and the inputs."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from orchestrator.cli.terminal import print_table, say, wrapped
from orchestrator.planning.inputs import InputSummary, describe_input
from orchestrator.wording.common import ResultText
from orchestrator.wording.of_requirements import (
    as_test_cases,
    failures,
    statement_of,
    with_commands,
)
from orchestrator.wording.of_studies import warnings_on_cases
from orchestrator.wording.tables import TextTable

MOST_ROWS, MOST_INPUTS = 30, 6


def show_result(
    text: ResultText,
    certificate: str | None,
    table: TextTable,
    inputs: Iterable[InputSummary],
    verbose: bool,
) -> None:
    """Print a result in words, its certificate, its table, and the files that were read."""
    show_text(text, verbose)
    if certificate:
        say("The design's certificate:", wrapped(certificate), "")
    show_table(table, verbose)
    lines = [f"Read {describe_input(entry)}" for entry in inputs]
    if not verbose and len(lines) > MOST_INPUTS:
        lines[1:-1] = [f"Read {len(lines) - 2} more files, down to:"]
    if any(cell.startswith("(") for row in table.rows for cell in row):
        lines.insert(0, "A gain in brackets does not count as growth.")
    say(*map(wrapped, lines))
    if not verbose:
        say("--verbose and the report show more.")


def show_text(text: ResultText, verbose: bool) -> None:
    """Print a result's conclusions, warnings and main figures, and with `verbose` its details."""
    warnings = (f"Warning: {warning}" for warning in text.warnings)
    details = text.details if verbose else ()
    say(*map(wrapped, (*map(str, text.statements), *warnings, *text.remarks, *details)), "")


def show_table(table: TextTable, verbose: bool) -> None:
    """Print a table. Unless `verbose`, it is cut to 80 columns and MOST_ROWS rows."""
    headings, rows, essential_columns = table
    if not verbose and len(rows) > MOST_ROWS:
        rows = [*rows[: MOST_ROWS // 2], ["…"] * len(headings), *rows[-MOST_ROWS // 2 :]]
    print_table(headings, rows, essential_columns=None if verbose else essential_columns)


def finish_requirements(summary: dict[str, Any], write_junit: Callable[..., None]) -> int:
    """Add a replay command to each requirement, write any JUnit file, and return the exit code."""
    requirements = with_commands(summary, Path(summary["folder"]))
    summary["requirements"] = requirements
    warnings = warnings_on_cases(summary["cases"]) if "cases" in summary else summary["warnings"]
    write_junit(as_test_cases(requirements), warnings)
    return int(not all(entry["passed"] for entry in requirements))


def show_requirements(summary: dict[str, Any]) -> None:
    """Print whether the scenario's requirements are met, and each one that is not."""
    if requirements := summary["requirements"]:
        say(wrapped(str(statement_of(requirements))))
        for text, command in failures(requirements, has_cases=len(summary.get("cases", ())) > 1):
            say(wrapped(f"- {text}"), f"  {command}")
        say("")
