"""Runs the C and C++ compilers on users' sources."""

import os
import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nodes.system import native
from nodes.user.native import INCLUDE, TICK_LOOP
from orchestrator.scenario.dependencies import CPP_SUFFIXES

COMPILE_TIMEOUT = 120
OBJECT_SUFFIXES = (".o", ".a")

# With no fused multiply-add, the code rounds as it does on a microcontroller and in Python.
_COMMON_FLAGS = ("-g", "-ffp-contract=off")
_DEFINES_TRIGGER = re.compile(rb"platoon_trigger_should_send\s*\([^;{]*\{")


class CompileError(Exception):
    """A compiler is missing, or has refused the code."""


@dataclass(frozen=True)
class SourceSet:
    """Source files, with the folders and the macros that they are compiled with."""

    sources: tuple[Path, ...]
    include: tuple[Path, ...] = ()
    defines: tuple[tuple[str, Any], ...] = ()

    @property
    def has_cpp(self) -> bool:
        """Whether the C++ compiler has to link it."""
        return any(source.suffix in CPP_SUFFIXES for source in self.sources)


def is_source(path: Path) -> bool:
    """Whether this is a C or C++ file."""
    return path.suffix in (".c", *CPP_SUFFIXES)


def build_library(project: SourceSet, folder: Path, is_trigger: bool = False) -> Path:
    """Compile the project into an optimised shared library in `folder`, and return its path."""
    objects, _ = compile_objects(project, ["-O2", *native.OBJECT_FLAGS], folder, is_trigger)
    flags, output = [*native.LIBRARY_FLAGS], folder / f"code{native.LIBRARY_SUFFIX}"
    if native.HAS_GNU_LINKER:
        # Every other name stays private, so that neither libc nor another copy can take it over.
        (folder / "exports").write_text("{ global: platoon_*; local: *; };")
        flags += [f"-Wl,--version-script={folder / 'exports'}"]
        if not project.has_cpp:
            # C's start-up files have globals, so every library would seem to have global state.
            with suppress(CompileError):  # atexit, for one, needs those files
                return link(project, objects, [*flags, "-nostartfiles"], output)
    return link(project, objects, flags, output)


def compile_objects(
    project: SourceSet, flags: Sequence[str], folder: Path, with_tick_loop: bool = False
) -> tuple[list[Path], str]:
    """Compile each source into `folder`. Returns the object files and the compilers' warnings."""
    include_flags = [f"-I{path}" for path in (*project.include, INCLUDE)]
    macros = [
        f"-D{name}={int(value) if isinstance(value, bool) else value}"
        for name, value in project.defines
    ]
    objects, warnings = [], ""
    for number, source in enumerate(project.sources):
        if source.suffix in OBJECT_SUFFIXES:
            objects.append(source)
            continue
        if not is_source(source):
            raise CompileError(f"{source} is not a C, C++ or object file. List only those.")
        is_cpp = source.suffix in CPP_SUFFIXES
        strict = [] if is_cpp else ["-Werror=implicit-function-declaration"]
        objects.append(folder / f"{number}.o")
        arguments = [*_COMMON_FLAGS, *flags, *strict, *include_flags, *macros, "-c"]
        # Our loop over ticks is appended to the trigger's source, so that it inlines the trigger.
        if with_tick_loop and _DEFINES_TRIGGER.search(source.read_bytes()):
            with_tick_loop, language = False, "c++" if is_cpp else "c"
            after_source: list[str | Path] = [
                "-include",
                source,
                "-x",
                language,
                TICK_LOOP,
                "-o",
                objects[-1],
            ]
            with suppress(CompileError):
                _run(is_cpp, [*arguments, "-fno-semantic-interposition", *after_source], "")
                continue
        warnings += _run(
            is_cpp, [*arguments, source, "-o", objects[-1]], f"{source} does not compile"
        )
    return objects, warnings


def link(project: SourceSet, objects: Sequence[Path], flags: Sequence[str], output: Path) -> Path:
    """Link the project's objects, and return `output`."""
    _run(project.has_cpp, [*flags, *objects, "-o", output, "-lm"], "the sources do not link")
    return output


def _run(is_cpp: bool, arguments: Sequence[str | Path], error_prefix: str) -> str:
    command = [*native.compiler(is_cpp), *map(str, arguments)]
    try:
        process = subprocess.run(
            command,
            capture_output=True,
            errors="replace",
            timeout=COMPILE_TIMEOUT,
            input="",
            env=os.environ | {"LC_ALL": "C"},
        )
    except (OSError, subprocess.TimeoutExpired):
        language, variable = ("C++", "CXX") if is_cpp else ("C", "CC")
        raise CompileError(
            f"the {language} compiler {command[0]!r} is missing or does not finish. "
            f"Install {native.COMPILER_TO_INSTALL}, or name one in {variable}."
        ) from None
    # Where SIGCHLD is ignored, every status reads 0.
    if process.returncode or not Path(arguments[arguments.index("-o") + 1]).exists():
        raise CompileError("\n".join([f"{error_prefix}:", *process.stderr.splitlines()[:12]]))
    return process.stderr
