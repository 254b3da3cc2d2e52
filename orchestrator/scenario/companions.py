"""Finds the files beside users' sources that they include or import, without running any."""

import ast
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

CPP_SUFFIXES = (".cpp", ".cc", ".cxx", ".C")
_HEADER_SUFFIXES = (".h", ".hpp", ".hh", ".hxx")
_BINARY_SUFFIXES = (".so", ".dylib", ".o", ".a")

_INCLUDE = re.compile(rb'^\s*#\s*include\s*(?:"([^"]+)"|<([^>]+)>|\w)', re.MULTILINE)


def companions(sources: Sequence[Path], include: Sequence[Path] = ()) -> list[Path]:
    """The files that `sources` need, directly or not. Headers may also be in `include`."""
    found = [(source, source.parent) for source in sources]
    for file, root in found:
        for candidate in _modules(file, root) if file.suffix == ".py" else _headers(file, include):
            if candidate.is_file() and not any(candidate.samefile(known) for known, _ in found):
                found.append((candidate, root))
    return [file for file, _ in found[len(sources) :]]


def _headers(file: Path, include: Sequence[Path]) -> Iterator[Path]:
    if file.suffix in _BINARY_SUFFIXES:
        return
    for quoted, bracketed in _INCLUDE.findall(file.read_bytes()):
        for folder in include if bracketed else (file.parent, *include):
            if name := (quoted or bracketed).decode(errors="replace"):
                yield folder / name
            else:  # a macro names it, so it may be any
                yield from sorted(p for p in folder.iterdir() if p.suffix in _HEADER_SUFFIXES)


def _modules(file: Path, root: Path) -> Iterator[Path]:
    for module in _imports(file):
        parts = module.split(".")
        for depth in range(1, len(parts) + 1):
            yield root.joinpath(*parts[:depth]).with_suffix(".py")
        if (root / parts[0] / "__init__.py").is_file():
            yield from sorted((root / parts[0]).rglob("*.py"))


def _imports(file: Path) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
