"""The outcome of a [require] table in words, as a table and as test cases.

An entry's "cut_short" says why its run stopped before the string came to rest, if it did.
"""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from orchestrator.storage.layout import case_name
from orchestrator.wording.common import Statement, Summary
from orchestrator.wording.junit import TestCase
from orchestrator.wording.tables import TextTable, tabulate

_UNITS = {
    "min_gap": " m",
    "min_time_gap": " s",
    "min_time_to_collision": " s",
    "max_spacing_error": " m",
    "max_deceleration": " m/s²",
    "max_jerk": " m/s³",
    "max_packet_rate": " a second",
}
_UP_TO_THE_END = "That is only up to the run's end, when the string was still moving."


def with_commands(summary: Summary, folder: Path) -> list[dict[str, Any]]:
    """The result's requirements, each with a `command` that replays it from `folder`."""

    def command(entry: Summary) -> str:
        case_folder = folder / case_name(entry["case"] - 1) if "case" in entry else folder
        place = (
            str(case_folder) if len(case_folder.parts) > 1 else f"./{case_folder}"
        )  # and not a shipped name
        if "case" in entry and entry["name"] == "no_growth":  # no one run gives that verdict
            return shlex.join(["platoon", "study", place, "--runs", str(summary["runs"])])
        has_run = "case" in entry and entry["run"] is not None
        return shlex.join(["platoon", "run", place, *["--set", f"run={entry['run']}"] * has_run])

    return [{**entry, "command": command(entry)} for entry in summary["requirements"]]


def describe_requirement(entry: Summary) -> str:
    """One requirement in words: its worst value, where and when that was, and its limit."""
    return _finding(entry) + f" {_UP_TO_THE_END}" * (entry["passed"] and bool(entry["cut_short"]))


def _finding(entry: Summary) -> str:
    name, value, unit = entry["name"], entry["value"], _UNITS.get(entry["name"], "")
    if not entry["decided"]:
        why = "the verdict is undecided" if name == "no_growth" else "the result is incomplete"
        if entry["cut_short"] == "failure":
            why = "a run failed after its end, before the string came to rest"
        return f"{name} is not shown to hold, as {why}."
    where = "".join(
        form.format(entry[key])
        for key, form in (("vehicle", " at vehicle {}"), ("time", ", t = {:z.2f} s"))
        if entry[key] is not None
    )
    where += f", in run {entry['run']}" if "case" in entry and entry["run"] is not None else ""
    if name == "no_collision":
        pairs = f"{value:g} {'pair' if value == 1 else 'pairs'} collided, first{where}"
        return f"{name}: {pairs if value else 'no cars collided'}."
    if value is None:
        return f"{name}: no car ever had a finite one."
    # Enough digits to tell the value from the limit.
    digits = next((n for n in range(4, 17) if f"{value:.{n}g}" != f"{entry['limit']:.{n}g}"), 4)
    found = f"{'the deciding gain is ' * (name == 'no_growth')}{value:.{digits}g}{unit}"
    return f"{name}: {found}{where}; the limit is {entry['limit']:.12g}{unit}."


def statement_of(requirements: Sequence[Summary]) -> Statement:
    """The statement on how many of the requirements are met."""
    count, unmet = len(requirements), sum(not entry["passed"] for entry in requirements)
    if not unmet:
        caveat = f" {_UP_TO_THE_END}" * any(entry["cut_short"] for entry in requirements)
        return Statement("good", "Requirements met", f"{count} of {count}.{caveat}")
    names = dict.fromkeys(entry["name"] for entry in requirements if not entry["passed"])
    return Statement("bad", "Requirements not met", f"{unmet} of {count} ({', '.join(names)}).")


def failures(requirements: Sequence[Summary], has_cases: bool) -> Iterator[tuple[str, str]]:
    """A sentence and a replay command for each requirement that is not met."""
    for entry in requirements:
        if not entry["passed"]:
            case = f"Case {entry['case']}: " if has_cases else ""
            yield f"{case}{describe_requirement(entry)}", entry["command"]


def table_of_requirements(requirements: Sequence[Summary]) -> TextTable:
    """The report's table, with a row for each requirement and case."""
    columns = {key: (key, "d") for key in ("case", "name", "result")}
    columns |= {"value": ("value", ".6g"), "limit": ("limit", ".6g"), "vehicle": ("vehicle", "d")}
    columns |= {"time": ("time (s)", ".2f"), "run": ("run", "d"), "command": ("replay", "")}
    rows = [{**entry, "result": _result(entry)} for entry in requirements]
    return tabulate(columns, rows)


def _result(entry: Summary) -> str:
    return "met" if entry["passed"] else "broken" if entry["decided"] else "undecided"


def as_test_cases(requirements: Sequence[Summary]) -> list[TestCase]:
    """A JUnit test case for each requirement and case, or one skipped case if there are none."""
    cases = [
        TestCase(
            f"case {entry['case']}" if "case" in entry else "run",
            entry["name"],
            "passed" if entry["passed"] else "failure",
            (said := describe_requirement(entry)),
            f"{said}\nTo replay it: {entry['command']}",
        )
        for entry in requirements
    ]
    return cases or [TestCase("run", "requirements", "skipped", "The scenario has no [require].")]
