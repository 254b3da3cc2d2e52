"""Shows a run or a study in the terminal, with what a user decides by first."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from orchestrator.cli.terminal import print_table, say, wrapped
from orchestrator.planning.inputs import Input, describe_input
from orchestrator.wording.common import Account
from orchestrator.wording.of_requirements import (
    as_test_cases,
    failures,
    statement_of,
    with_commands,
)
from orchestrator.wording.tables import TextTable

MOST_ROWS, MOST_INPUTS = 30, 6


def show_result(
    account: Account,
    certificates: Iterable[str],
    table: TextTable,
    inputs: Iterable[Input],
    verbose: bool,
) -> None:
    """The words, the table, and what was read."""
    show_account(account, certificates, verbose)
    show_table(table, verbose)
    lines = [f"Read {describe_input(entry)}" for entry in inputs]
    if not verbose and len(lines) > MOST_INPUTS:
        lines[1:-1] = [f"Read {len(lines) - 2} more files, down to:"]
    say(*map(wrapped, lines))
    if not verbose:
        say("--verbose and the report show more.")


def show_account(account: Account, certificates: Iterable[str], verbose: bool) -> None:
    """A result in words. Its details are shown only if `verbose`."""
    warnings = (f"Warning: {warning}" for warning in account.warnings)
    details = account.details if verbose else ()
    said = *map(str, account.statements), *warnings, *certificates, *account.remarks, *details
    say(*map(wrapped, said), "")


def show_table(table: TextTable, verbose: bool) -> None:
    """Unless `verbose`, it is cut to 80 columns and MOST_ROWS rows."""
    headings, rows, kept = table
    if not verbose and len(rows) > MOST_ROWS:
        rows = [*rows[: MOST_ROWS // 2], ["…"] * len(headings), *rows[-MOST_ROWS // 2 :]]
    print_table(headings, rows, kept=None if verbose else kept)


def conclude(summary: dict[str, Any], write_junit: Callable[..., None]) -> int:
    """Add the commands that replay its requirements to a summary. Returns the exit status."""
    requirements = with_commands(summary, Path(summary["folder"]))
    summary["requirements"] = requirements
    write_junit(as_test_cases(requirements), summary.get("warnings"))
    return int(not all(entry["passed"] for entry in requirements))


def show_requirements(summary: dict[str, Any]) -> None:
    """Whether they are met, and each one that is not."""
    if requirements := summary["requirements"]:
        say(wrapped(str(statement_of(requirements))))
        for said, command in failures(requirements, has_cases=len(summary.get("cases", ())) > 1):
            say(wrapped(f"- {said}"), f"  {command}")
        say("")
