"""Finds, checks and builds users' code. It never runs any: only child processes do."""

import ast
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self
from zlib import crc32

from nodes.user.modules import Files
from nodes.user.native import TRIGGER_SYMBOLS, Library
from nodes.user.python import PythonClass
from orchestrator.errors import InputError
from orchestrator.planning.compiler import CompileError, SourceSet, build_library, is_source
from orchestrator.scenario.code import as_list, split_source
from orchestrator.scenario.dependencies import dependencies, python_files


@dataclass(frozen=True)
class CodeKeys:
    """The scenario keys that say where a user's code is."""

    table: str
    """The dotted name of the TOML table that has the keys, for errors."""
    template: str
    """The argument of `platoon template` that errors advise."""
    project: SourceSet
    class_name: str = ""
    given_paths: tuple[Path, ...] = ()
    """The absolute paths among the table's `params`."""

    @classmethod
    def of(cls, table: str, section: Any, template: str) -> Self:
        """The keys of a table that has `source`, and perhaps `include` and `defines`."""
        files, names = zip(*map(split_source, as_list(section.source)), strict=True)
        include = as_list(getattr(section, "include", None))
        defines = tuple((getattr(section, "defines", None) or {}).items())
        project = SourceSet(tuple(map(Path, files)), tuple(map(Path, include)), defines)
        return cls(table, template, project, names[0], tuple(_paths_in(section.params)))

    def __post_init__(self) -> None:
        for path in self.project.sources:
            if not path.is_file():
                advice = f"`platoon template {self.template}` writes one."
                raise self.refusal(f"{path} is not a file. {advice}")
        for path in self.project.include:
            if not path.is_dir():
                raise InputError(f"{self.table}.include: {path} is not a folder.")

    @property
    def digest(self) -> int:
        """A checksum of all the files that the code is made of."""
        sources = self.project.sources
        files = [*sources, *dependencies(sources, self.project.include)]
        return crc32(b"\0".join(file.read_bytes() for file in files))

    def refusal(self, problem: str) -> InputError:
        """An error about `source`."""
        return InputError(f"{self.table}.source: {problem}")


def find_class(keys: CodeKeys, method: str) -> PythonClass:
    """The class that the keys name, or else the file's only one that has this method."""
    [path], name = keys.project.sources, keys.class_name
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, RecursionError) as error:
        raise keys.refusal(f"{path} is not valid Python: {error}.") from None
    candidates = [
        node.name
        for node in tree.body
        if isinstance(node, ast.ClassDef)
        and any(getattr(member, "name", "") == method for member in node.body)
    ]
    if not name and len(candidates) == 1:
        return _python_class(keys, candidates[0])
    # A class may also be imported or assigned, so any mention of its name will do.
    fields = "name", "asname", "id"
    if name and {name, "*"} & {getattr(n, field, "") for n in ast.walk(tree) for field in fields}:
        return _python_class(keys, name)
    problem = f"{path} has no class {name}" if name else "the class is not named"
    choices = " or ".join(f"{path.name}:{candidate}" for candidate in candidates)
    advice = f"Write {choices}" if choices else f"Give it a class with {method}(self, sample)"
    raise keys.refusal(f"{problem}. {advice}.")


def _python_class(keys: CodeKeys, name: str) -> PythonClass:
    [path] = keys.project.sources
    needed, searched, absolute = python_files(path)
    files = Files((path, *needed), tuple(searched), (*absolute, *keys.given_paths))
    return PythonClass(path, name, keys.digest, files if searched else Files(files.copied))


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)
    elif isinstance(value, str) and value.isprintable() and Path(value).is_absolute():
        yield Path(value)


def find_library(keys: CodeKeys, symbols: Sequence[str]) -> Library:
    """The shared library that the keys name, or one built from their C and C++ sources."""
    first, *others = keys.project.sources
    if others or is_source(first):
        try:
            library = _build(keys.project, keys.digest, symbols == TRIGGER_SYMBOLS)
        except CompileError as error:
            raise keys.refusal(str(error)) from None
    elif keys.project.include or keys.project.defines:
        raise keys.refusal(f"{first} is no C or C++ source, so include and defines do nothing.")
    else:
        library = Library(first.read_bytes(), origin=first)
    if missing := [symbol for symbol in symbols if symbol.encode() not in library.contents]:
        raise keys.refusal(
            f"{first} lacks {', '.join(missing)}. It must be C or C++, or a shared library, with "
            f"the header's macro and functions; see `platoon template {keys.template}`."
        )
    return library


@lru_cache(maxsize=32)
def _build(project: SourceSet, digest: int, is_trigger: bool) -> Library:
    with tempfile.TemporaryDirectory(prefix="platoon-") as folder:
        return Library(build_library(project, Path(folder), is_trigger).read_bytes())
