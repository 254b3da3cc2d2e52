"""Finds the files beside a trigger's source that it includes or imports, without running it."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

_INCLUDE = re.compile(rb'^\s*#\s*include\s*"([^"]+)"', re.MULTILINE)


def companions(source: Path) -> list[Path]:
    found = [source]
    for file in found:
        for candidate in _mentions(file, source.parent):
            if candidate.is_file() and not any(map(candidate.samefile, found)):
                found.append(candidate)
    return found[1:]


def _mentions(file: Path, root: Path) -> Iterator[Path]:
    if file.suffix in (".c", ".h"):
        for name in _INCLUDE.findall(file.read_bytes()):
            yield file.parent / name.decode(errors="replace")
    elif file.suffix == ".py":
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
