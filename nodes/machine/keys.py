"""Names machine code by all that it depends on, so that no outdated code is ever loaded."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from itertools import takewhile
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

ROOT = Path(__file__).parents[2]
_PACKAGES = "network", "nodes"
_CPUINFO_FIELDS = "model name", "flags", "Features", "CPU implementer", "CPU part"
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) )?import (\([^)]*|.*)")
_HIDDEN_IMPORTS = "from .", "import_module", "__import__", "sys.modules["


def name_of(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    """FUNCTION-USE-SOURCES, where USE is a digest of the types, versions and processor."""
    use = repr((_types_of(arguments), _captured(function), versions(), processor()))
    parts = function.__name__.strip("<>"), _digest(use.encode()), _checksum(function.__module__)
    return "-".join(parts)


@cache
def versions() -> dict[str, str]:
    """The versions of everything that takes part in compiling. Numba checks its own."""
    return {"llvmlite": llvmlite.__version__, "numpy": np.__version__, "python": sys.version}


@cache
def processor() -> object:
    """What tells this processor from others, without loading LLVM where the system says it."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        first = takewhile(str.strip, lines)
        if found := [line for line in first if line.startswith(_CPUINFO_FIELDS)]:
            return found
    from nodes.machine import llvm

    return llvm.processor()


def sources_of(module: str) -> list[Path]:
    """The files of a module and of all that it imports, directly or not, from our two packages.

    A function can reach no other code or constant. In doubt, these are all the packages' files.
    """
    found = list(_files_of([module]))
    for file in found:
        if any(sign in _text(file) for sign in _HIDDEN_IMPORTS) and file != Path(__file__):
            return _all_sources()
        found += [other for other in _imported_by(file) if other not in found]
    return sorted(found) or _all_sources()


def _all_sources() -> list[Path]:
    return sorted(path for package in _PACKAGES for path in (ROOT / package).rglob("*.py"))


@cache
def _imported_by(file: Path) -> set[Path]:
    modules = []
    for parent, names in _IMPORT.findall("\n" + _text(file)):
        modules += [parent, *(f"{parent}.{n}".lstrip(".") for n in re.findall(r"[\w.]+", names))]
    return set(_files_of(modules))


def _files_of(modules: list[str]) -> Iterator[Path]:
    return filter(None, map(_file_of, modules))


@cache
def _file_of(module: str) -> Path | None:
    if module.partition(".")[0] not in _PACKAGES or module.startswith("nodes.system"):
        return None
    stem = module.replace(".", "/")
    return next(filter(Path.is_file, (ROOT / f"{stem}.py", ROOT / f"{stem}/__init__.py")), None)


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _checksum(module: str) -> str:
    return _digest("\0".join(map(_text, sources_of(module))).encode())


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()[:16]


def _types_of(value: Any) -> Any:
    """All that machine code assumes of an argument."""
    if isinstance(value, tuple):
        return type(value), getattr(value, "_fields", ()), *map(_types_of, value)
    if isinstance(value, np.ndarray | np.void):
        return type(value), value.dtype, value.ndim, value.flags.c_contiguous
    return type(value.item() if isinstance(value, np.generic) else value)


def _captured(function: Callable[..., Any]) -> list[Any]:
    """What tells apart the functions that one factory makes."""
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__module__, function.__qualname__, *map(_identity, values)]


def _identity(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_identity, value))
    return _captured(value) if hasattr(value, "__closure__") else value
