"""Builds and runs C and C++ code with sanitizers and coverage, and parses what those print.

The code is linked with harness.c, which feeds it recorded inputs. sanitizers.py turns the results
into checks. A `Project` is source files with their include folders and macros. Its `companions` are
the further files that it needs, such as headers. `role` is "trigger" or "controller".
"""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from network.units import Records
from nodes.user.native import INCLUDE
from orchestrator.planning.compiler import CompileError, Project, compile_objects, link
from orchestrator.scenario.companions import companions

OUTCOME = np.dtype([("answer", "f8"), ("flags", "i8")])
RETURNED, INVALID, DIVIDES_BY_ZERO = 1, 2, 4
"""The outcome of one call, and its flags, as in harness.c."""

ADDRESS = ("-fsanitize=address",)
UNDEFINED = ("-fsanitize=undefined", "-fno-sanitize-recover=undefined")
ALL_BOUNDS = ("-fsanitize=bounds-strict", "-fno-sanitize-recover=bounds-strict")
CASTS = ("-fsanitize=float-cast-overflow", "-fsanitize-recover=float-cast-overflow")
COVERAGE = ("--coverage",)
FILL_WITH_PATTERN = ("-ftrivial-auto-var-init=pattern",)
FILL_WITH_ZERO = ("-ftrivial-auto-var-init=zero",)

_HARNESS = Path(__file__).with_name("harness.c")
_ENVIRONMENT = {
    "ASAN_OPTIONS": "detect_leaks=0:handle_abort=1:detect_stack_use_after_return=1",
    "UBSAN_OPTIONS": "print_stacktrace=1",
}
_FILE_AND_LINE = re.compile(r"(/[^:\n]+):(\d+)")
_REPORT = re.compile(r"^.*(runtime error:|ERROR: AddressSanitizer)", re.MULTILINE)
_CAUSES = (
    re.compile(r"runtime error: (.+)"),
    re.compile(r"ERROR: AddressSanitizer: (?:attempting )?([\w-]+)"),
)
_BAD_CAST = re.compile(r"^(.+?):(\d+):\d+: runtime error: (.+ outside the range .+)", re.MULTILINE)
_DIAGNOSTIC = re.compile(r"^(.+?):(\d+):\d+: warning: (.+) \[-W([\w+-]+)=?\]$", re.MULTILINE)


@dataclass(frozen=True)
class Outcomes:
    """The result of one run of the harness."""

    calls: Records
    """An OUTCOME for the start, and one for each call that returned."""
    error: str | None
    """What a sanitizer found, or how the program ended if none did."""
    place: str
    """The user's file and line, as " (trigger.c, line 7)", or ""."""
    hangs: bool
    bad_cast: str
    """The first cast of a number to a type too small for it, with its place, or ""."""


@dataclass(frozen=True)
class Diagnostic:
    """A compiler's warning. `option` is its name after -W."""

    place: str
    message: str
    option: str


@dataclass(frozen=True)
class Coverage:
    """The lines that were never run, by file, and the count of branches that were taken."""

    unreached: dict[str, list[int]]
    branches: int


class Builder:
    """Builds one project in a scratch folder. A call counts as hung after `timeout` seconds."""

    def __init__(self, project: Project, role: str, folder: Path, timeout: float) -> None:
        self._harness = Project((_HARNESS,), defines=((role.upper(), 1),))
        self._project, self._folder, self._timeout = project, folder, timeout

    def available(self, *tools: Sequence[str]) -> list[Sequence[str]]:
        """The sets of flags, among `tools`, with which the compiler makes a program that runs."""
        if self._works([flag for tool in tools for flag in tool]):
            return list(tools)
        return [tool for tool in tools if self._works(tool)]

    def build(self, name: str, tools: Sequence[Sequence[str]]) -> Path:
        """Link the harness with the user's code, unoptimised so that no fault is optimised away."""
        folder, flags = self._fresh(name), ["-O0", *(flag for tool in tools for flag in tool)]
        own, _ = compile_objects(self._project, flags, folder)
        harness, _ = compile_objects(self._harness, ["-O1"], self._fresh(f"{name}-harness"))
        return link(self._project, [*harness, *own], flags, folder / "program")

    def run(self, program: Path, inputs: bytes, calls: int, traps: bool = False) -> Outcomes:
        """Run a build on `inputs`, which are a config and then the inputs of `calls` calls.

        With `traps`, a floating-point exception stops the program.
        """
        given, taken = self._folder / "inputs", self._folder / "outcomes"
        given.write_bytes(inputs)
        taken.write_bytes(bytes((1 + calls) * OUTCOME.itemsize))
        status, output = _execute([program, given, taken, *["traps"] * traps], self._timeout, taken)
        outcomes = np.fromfile(taken, OUTCOME)
        cast = _BAD_CAST.search(output)
        # Of the reports, only the last can have ended the program.
        starts = [
            it.start() for it in _REPORT.finditer(output) if not _BAD_CAST.match(output, it.start())
        ]
        report = output[starts[-1] :] if starts else ""
        causes = [found[1] for cause in _CAUSES if (found := cause.search(report))]
        places = (self._place(*found) for found in _FILE_AND_LINE.findall(report))
        return Outcomes(
            calls=outcomes[outcomes["flags"] > 0],
            error=next(iter(causes), f"an exit with status {status}") if status != 0 else None,
            place=next(filter(None, places), ""),
            hangs=status is None,
            bad_cast=cast[3] + self._place(cast[1], cast[2]) if cast else "",
        )

    def diagnostics(self, *flags: str) -> list[Diagnostic]:
        """The compiler's warnings about the user's own files with these flags, each once."""
        found: dict[Diagnostic, None] = {}
        with suppress(CompileError):  # the compiler may not know a flag
            _, output = compile_objects(self._project, flags, self._fresh("warnings"))
            for file, line, message, option in _DIAGNOSTIC.findall(output):
                if place := self._place(file, line):
                    found[Diagnostic(place, message, option)] = None
        return list(found)

    def coverage(self, program: Path) -> Coverage | None:
        """The coverage of all runs so far of a build with COVERAGE, or None if gcov gives none."""
        counts, tool = sorted(program.parent.glob("*.gcda")), os.environ.get("GCOV", "gcov")
        if not counts or not shutil.which(tool):
            return None
        command: list[str | Path] = [tool, "--stdout", "-b", "-c", *counts]
        english = os.environ | {"LC_ALL": "C"}
        output = subprocess.run(command, capture_output=True, errors="replace", env=english).stdout
        reached: dict[tuple[Path, int], bool] = {}
        for count, number, text in re.findall(r"^ *(\S+): *(\d+):(.*)$", output, re.MULTILINE):
            if number == "0" and text.startswith("Source:"):
                file = Path(text.removeprefix("Source:")).resolve()
            elif count != "-" and file in self._own_files and text.strip() not in "{}":
                line = file, int(number)
                reached[line] = reached.get(line, False) or count[0].isdigit()
        lines: dict[str, list[int]] = {}
        for file, number in sorted(line for line, is_reached in reached.items() if not is_reached):
            lines.setdefault(str(file), []).append(number)
        branches = len(re.findall(r"^branch +\d+ taken [1-9]", output, re.MULTILINE))
        return Coverage(lines, branches) if reached else None

    @cached_property
    def _own_files(self) -> set[Path]:
        sources, ours = self._project.sources, {header.name for header in INCLUDE.iterdir()}
        files = *sources, *companions(sources, self._project.include)
        return {file.resolve() for file in files if file.name not in ours}

    def _place(self, file: str, line: str) -> str:
        is_own = "\0" not in file and Path(os.path.realpath(file)) in self._own_files
        return f" ({Path(file).name}, line {line})" if is_own else ""

    def _works(self, flags: Sequence[str]) -> bool:
        folder = self._fresh("probe")
        source = folder / ("probe.cpp" if self._project.has_cpp else "probe.c")
        source.write_text("int main(void) { return 0; }\n")
        probe = replace(self._project, sources=(source,), defines=())
        with suppress(CompileError):
            objects, _ = compile_objects(probe, flags, folder)
            program = link(probe, objects, flags, folder / "probe")
            return _execute([program], self._timeout, source)[0] == 0
        return False

    def _fresh(self, name: str) -> Path:
        shutil.rmtree(self._folder / name, ignore_errors=True)
        (self._folder / name).mkdir()
        return self._folder / name


def _execute(command: list[Path | str], timeout: float, work: Path) -> tuple[int | None, str]:
    """Run a program, and return its exit status and its standard error.

    The status is None if the program hangs: the file `work` did not change in `timeout` seconds.
    """
    quiet: Any = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}  # seen in the trials
    environment, done = os.environ | _ENVIRONMENT, b""
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment, **quiet) as process:
        try:
            while done != (done := work.read_bytes()):
                with suppress(subprocess.TimeoutExpired):
                    output = process.communicate(timeout=timeout)[1].decode(errors="replace")
                    return process.returncode, output
        finally:
            process.kill()
    return None, ""
