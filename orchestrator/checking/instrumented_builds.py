"""Builds and runs C and C++ code with sanitizers and coverage, and parses what those print.

The code is linked with harness.c, which feeds it recorded inputs. sanitizers.py turns the results
into checks.
"""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from network.units import Records
from nodes.user.native import INCLUDE
from orchestrator.planning.compiler import CompileError, SourceSet, compile_objects, link
from orchestrator.scenario.dependencies import dependencies

OUTCOME = np.dtype([("answer", "f8"), ("flags", "i8")])
RETURNED, INVALID, DIVIDES_BY_ZERO = 1, 2, 4
"""The outcome of one call, and its flags, as in harness.c."""

ADDRESS = ("-fsanitize=address",)
UNDEFINED = ("-fsanitize=undefined", "-fno-sanitize-recover=undefined")
ALL_BOUNDS = ("-fsanitize=bounds-strict", "-fno-sanitize-recover=bounds-strict")
CASTS = ("-fsanitize=float-cast-overflow", "-fsanitize-recover=float-cast-overflow")
SANITIZERS = ADDRESS, UNDEFINED, ALL_BOUNDS, CASTS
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
    location: str
    """The user's file and line, as " (trigger.c, line 7)", or ""."""
    hangs: bool
    bad_cast: str
    """The first cast of a number to a type too small for it, with its location, or ""."""


@dataclass(frozen=True)
class Diagnostic:
    """A compiler's warning. `option` is its name after -W."""

    location: str
    message: str
    option: str


@dataclass(frozen=True)
class Coverage:
    """The lines that were never run, by file, and the count of branches that were taken."""

    unreached: dict[str, list[int]]
    branches: int


class Builder:
    """Builds one project in a scratch folder. A call counts as hung after `timeout` seconds."""

    def __init__(self, project: SourceSet, role: str, folder: Path, timeout: float) -> None:
        self._harness = SourceSet((_HARNESS,), defines=((role.upper(), 1),))
        self._project, self._folder, self._timeout = project, folder, timeout

    def available(self, *flag_sets: Sequence[str]) -> list[Sequence[str]]:
        """Those sets of flags with which the compiler makes a program that runs."""
        if self._works(list(chain(*flag_sets))):
            return list(flag_sets)
        return list(filter(self._works, flag_sets))

    def build(self, name: str, flag_sets: Sequence[Sequence[str]]) -> Path:
        """Link the harness with the user's code, unoptimised so that no fault is optimised away."""
        folder, flags = self._empty_folder(name), ["-O0", *chain(*flag_sets)]
        own, _ = compile_objects(self._project, flags, folder)
        harness, _ = compile_objects(self._harness, ["-O1"], self._empty_folder(f"{name}-harness"))
        return link(self._project, [*harness, *own], flags, folder / "program")

    def run(self, program: Path, inputs: bytes, calls: int, traps: bool = False) -> Outcomes:
        """Run a build on `inputs`, which are a config and then the inputs of `calls` calls.

        With `traps`, a floating-point exception stops the program.
        """
        input_file, outcome_file = self._folder / "inputs", self._folder / "outcomes"
        input_file.write_bytes(inputs)
        outcome_file.write_bytes(bytes((1 + calls) * OUTCOME.itemsize))
        command: list[Path | str] = [program, input_file, outcome_file, *["traps"] * traps]
        status, output = _execute(command, self._timeout, outcome_file)
        outcomes = np.fromfile(outcome_file, OUTCOME)
        cast = _BAD_CAST.search(output)
        # Of the reports, only the last can have ended the program.
        starts = [
            it.start() for it in _REPORT.finditer(output) if not _BAD_CAST.match(output, it.start())
        ]
        report = output[starts[-1] :] if starts else ""
        causes = [found[1] for cause in _CAUSES if (found := cause.search(report))]
        locations = (self._location(*found) for found in _FILE_AND_LINE.findall(report))
        return Outcomes(
            calls=outcomes[outcomes["flags"] > 0],
            error=next(iter(causes), f"an exit with status {status}") if status != 0 else None,
            location=next(filter(None, locations), ""),
            hangs=status is None,
            bad_cast=cast[3] + self._location(cast[1], cast[2]) if cast else "",
        )

    def diagnostics(self, *flags: str) -> list[Diagnostic]:
        """The compiler's warnings about the user's own files with these flags, each once."""
        found: dict[Diagnostic, None] = {}
        with suppress(CompileError):  # the compiler may not know a flag
            _, output = compile_objects(self._project, flags, self._empty_folder("warnings"))
            for file, line, message, option in _DIAGNOSTIC.findall(output):
                if location := self._location(file, line):
                    found[Diagnostic(location, message, option)] = None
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
        files = *sources, *dependencies(sources, self._project.include)
        return {file.resolve() for file in files if file.name not in ours}

    def _location(self, file: str, line: str) -> str:
        is_own = "\0" not in file and Path(os.path.realpath(file)) in self._own_files
        return f" ({Path(file).name}, line {line})" if is_own else ""

    def _works(self, flags: Sequence[str]) -> bool:
        folder = self._empty_folder("probe")
        source = folder / ("probe.cpp" if self._project.has_cpp else "probe.c")
        source.write_text("int main(void) { return 0; }\n")
        probe = replace(self._project, sources=(source,), defines=())
        with suppress(CompileError):
            objects, _ = compile_objects(probe, flags, folder)
            program = link(probe, objects, flags, folder / "probe")
            return _execute([program], self._timeout, source)[0] == 0
        return False

    def _empty_folder(self, name: str) -> Path:
        shutil.rmtree(self._folder / name, ignore_errors=True)
        (self._folder / name).mkdir()
        return self._folder / name


def _execute(command: Sequence[Path | str], timeout: float, log: Path) -> tuple[int | None, str]:
    """Run a program, and return its exit status and its standard error.

    The status is None if the program hangs: the file `log` did not change in `timeout` seconds.
    """
    quiet: Any = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}  # seen in the trials
    environment, done = os.environ | _ENVIRONMENT, b""
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment, **quiet) as process:
        try:
            while done != (done := log.read_bytes()):
                with suppress(subprocess.TimeoutExpired):
                    output = process.communicate(timeout=timeout)[1].decode(errors="replace")
                    return process.returncode, output
        finally:
            process.kill()
    return None, ""
