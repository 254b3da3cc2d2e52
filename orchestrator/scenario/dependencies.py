"""Finds the files that a user's source file depends on: those that it includes, imports or names.

A saved run keeps a copy of them. They are found without running the code. Code that mentions
neither its own path (`__file__`, or `__FILE__` in C) nor Python's import machinery needs only what
it imports or includes. Other code also gets each file, module and small folder beside it that one
of its strings names. `nodes/user/modules.py` stops Python code that reads any other file.
"""

# os.path returns False for a string that cannot be a file's name, where pathlib raises.
# ruff: noqa: PTH100, PTH112, PTH113

import ast
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

CPP_SUFFIXES = (".cpp", ".cc", ".cxx", ".C")
MOST_FILES, MOST_BYTES = 200, 16 * 2**20
"""A folder or a pattern that holds more files or bytes than this is not copied."""

_HEADER_SUFFIXES = (".h", ".hpp", ".hh", ".hxx")
_BINARY_SUFFIXES = (".so", ".dylib", ".o", ".a", ".fmu")
_OWN_PACKAGES = "network", "nodes", "orchestrator"
RESULT_FILES = "summary.json", "study.json"

_INCLUDE = re.compile(rb'^\s*#\s*include\s*(?:"([^"]+)"|<([^>]+)>|\w)', re.MULTILINE)
_IMPORTS_BY_NAME = {"import_module", "__import__"}
_FILE_LOOKUP_NAMES = {"__file__", "__path__", "__spec__", "importlib", "getfile", *_IMPORTS_BY_NAME}
_PARENT_FOLDER_NAMES = {"parent", "dirname", "pardir"}


class PythonFiles(NamedTuple):
    """The files and folders that a Python source needs."""

    dependencies: list[Path]
    searched: list[Path]
    """The folders in which it may look for files at run time. Empty if it only imports."""
    absolute: list[Path]
    """The absolute paths in its strings. Those files are not copied."""


def dependencies(sources: Sequence[Path], include: Sequence[Path] = ()) -> list[Path]:
    """The files that `sources` need, directly or not. Headers may also be in `include`."""
    files, data = list(sources), []
    for file in files:
        if file.suffix == ".py":
            data += python_files(file).dependencies
        elif file.suffix not in _BINARY_SUFFIXES:
            _add_new(files, _headers(file, include))
            data += _named_in_c(file)
    _add_new(files, iter(data))
    return files[len(sources) :]


def python_files(source: Path, text: bytes | None = None) -> PythonFiles:
    """Find the files that a Python source needs. `text` is its contents, if it is not on disk."""
    files, search = [source], _DependencySearch([source.parent])
    while True:  # a helper may name a folder in which an earlier file's import is found
        size = len(files), len(search.folders), len(search.strings)
        for file in files:
            if file.suffix == ".py":
                content = text if text and file is source else file.read_bytes()
                _add_new(files, search.files_for(file, content))
        _add_new(files, search.named_files())
        if size == (len(files), len(search.folders), len(search.strings)):
            break
    if not search.looks_up_files:
        return PythonFiles(files[1:], [], [])
    absolute = [Path(string) for string in search.strings if Path(string).parent.name]
    searched = [*search.folders, source.resolve().parent]
    return PythonFiles(files[1:], searched, [path for path in absolute if path.is_absolute()])


@dataclass
class _DependencySearch:
    """The state of the search for the dependencies of one Python source."""

    folders: list[Path]
    """The folders in which imports and strings are resolved, the source's own first."""
    strings: dict[str, None] = field(default_factory=dict)
    looks_up_files: bool = False

    def files_for(self, file: Path, content: bytes) -> Iterator[Path]:
        """The files that `file` may import. Also collects its strings and the folders it uses."""
        try:
            tree = ast.parse(content)
        except (SyntaxError, ValueError, RecursionError):
            return
        nodes = list(ast.walk(tree))
        for module, level in _imports(nodes):
            for folder in file.parents[level - 1 : level] if level else self.folders:
                yield from _module_files(folder, module)
        self.strings |= dict.fromkeys(_strings(nodes))
        if _FILE_LOOKUP_NAMES.intersection(map(_name_in, nodes)) or b"sys.path" in content:
            self.looks_up_files = True
            self._add_folders(*file.parents[: _levels_up(nodes)])
        if any(map(_imports_any_name, nodes)):
            self.strings["*.py"] = None

    def named_files(self) -> Iterator[Path]:
        """The files that the collected strings may name."""
        for folder in list(self.folders) if self.looks_up_files else ():
            for string in self.strings:
                yield from self._named(folder, string)

    def _named(self, folder: Path, string: str) -> Iterator[Path]:
        if all(map(str.isidentifier, string.split("."))):
            yield from _module_files(folder, string)
        if _is_relative_path(string):
            path = Path(os.path.normpath(folder / string))
            # From any other folder, ".." would lead on and on, up to the root.
            if os.path.isdir(path) and (".." not in string or folder == self.folders[0]):
                self._add_folders(path)
            yield from _matches(folder, string)

    def _add_folders(self, *folders: Path) -> None:
        known = {os.path.realpath(folder) for folder in self.folders}
        known.add(self.folders[0].absolute().anchor)  # the root holds the system, not a project
        self.folders += [folder for folder in folders if os.path.realpath(folder) not in known]


def _add_new(files: list[Path], candidates: Iterator[Path]) -> None:
    known = {os.path.abspath(file) for file in files}
    for candidate in candidates:
        name = os.path.abspath(candidate)
        if name not in known and os.path.isfile(candidate):
            known.add(name)
            files.append(candidate)


def _headers(file: Path, include: Sequence[Path]) -> Iterator[Path]:
    for quoted, bracketed in _INCLUDE.findall(file.read_bytes()):
        for folder in include if bracketed else (file.parent, *include):
            if name := (quoted or bracketed).decode(errors="replace"):
                yield folder / name
            else:  # a macro names the header, so it may be any of them
                yield from sorted(p for p in folder.iterdir() if p.suffix in _HEADER_SUFFIXES)


def _named_in_c(file: Path) -> Iterator[Path]:
    if "__FILE__" in (text := file.read_text(encoding="utf-8", errors="replace")):
        for string in re.findall(r'"(?:%[.*]*s)?/?([^"\n]+)"', text):
            if _is_relative_path(string):
                yield from _matches(file.parent, string)


def _imports(nodes: list[ast.AST]) -> Iterator[tuple[str, int]]:
    """Each name that may be a module, with the number of dots before it."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            yield from ((prefix + alias.name, node.level) for alias in node.names)


def _module_files(folder: Path, module: str) -> Iterator[Path]:
    """The files in `folder` that importing `module` could load. They need not exist."""
    parts = module.split(".")
    if parts[0] in _OWN_PACKAGES or not all(parts):
        return
    for depth in range(1, len(parts) + 1):
        yield folder.joinpath(*parts[:depth]).with_suffix(".py")
    for depth in range(1, len(parts) + 1):
        if os.path.isfile(folder.joinpath(*parts[:depth], "__init__.py")):
            yield from sorted(folder.joinpath(*parts[:depth]).rglob("*.py"))
            break


def _name_in(node: ast.AST) -> str:
    """The name that a node of the syntax tree mentions, if any."""
    words = (getattr(node, key, None) for key in ("id", "attr", "name", "module"))
    return next((word.partition(".")[0] for word in words if isinstance(word, str)), "")


def _levels_up(nodes: list[ast.AST]) -> int:
    """How many of the folders above itself a file may reach, counting its own."""
    levels = 0
    for node in nodes:
        if isinstance(node, ast.Attribute | ast.Name) and _name_in(node) in _PARENT_FOLDER_NAMES:
            levels += 1
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            levels += node.value.split("/").count("..")
        elif isinstance(node, ast.Subscript) and _name_in(node.value) == "parents":
            index = getattr(node.slice, "value", None)
            levels += 1 + (index if isinstance(index, int) else 1)
    return max(1, levels)


def _imports_any_name(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Call) and _name_in(node.func) in _IMPORTS_BY_NAME):
        return False
    return not (node.args and isinstance(node.args[0], ast.Constant))


def _strings(nodes: list[ast.AST]) -> Iterator[str]:
    """The string literals, with `*` for each field that is filled in at run time."""
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            parts = (p.value if isinstance(p, ast.Constant) else "{}" for p in node.values)
            string = "".join(map(str, parts))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            string = node.value
        else:
            continue
        string = re.sub(r"(\{[^{}]*\}|%[\d.]*[sdfg]|\*)+", "*", string)
        if string.strip("*/") and len(string) < 250 and string.isprintable():
            yield from (string, string.removeprefix("*").lstrip("/"))  # `HERE + "/gains.csv"`


def _is_relative_path(string: str) -> bool:
    return bool(string.strip()) and not Path(string).anchor


def _matches(folder: Path, name: str) -> list[Path]:
    """The file of that name, or else those of that pattern or folder if they are few and small."""
    with suppress(OSError, ValueError):
        if (path := Path(os.path.normpath(folder / name))).is_file():
            return [path]
        is_specific = "*" not in name or re.search(r"\.\w+$|\w/", name)  # unlike "*s"
        if is_specific and not folder.is_relative_to(path):
            matches = sorted(folder.glob(name)) if "*" in name else [path]
            files = list(
                islice((f for match in matches for f in _files_under(match)), MOST_FILES + 1)
            )
            if len(files) <= MOST_FILES and sum(f.stat().st_size for f in files) <= MOST_BYTES:
                return files
    return []


def _files_under(match: Path) -> Iterator[Path]:
    """The files under a path, except hidden ones, Python's caches and result folders."""
    if match.name.startswith((".", "__pycache__")):
        return
    if match.is_file():
        yield match
    elif match.is_dir() and not any((match / name).exists() for name in RESULT_FILES):
        for child in sorted(match.iterdir()):
            if not (child.is_symlink() and child.is_dir()):
                yield from _files_under(child)
