"""Notices Python code that reads a file beside it which would not travel with it.

A study, a saved folder and a Dask worker run a copy of the code. There the file would be missing,
and code that has a fallback for that would silently give other results.
"""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from nodes.user.hook import UserCodeError

NOT_COPIED = "which would be missing from the copy that a study, a saved run or a cluster uses"

_INSTALLED = tuple(Path(__file__).parents[2] / own for own in ("network", "nodes", "orchestrator"))
_watching: list["Watch"] = []


@dataclass(frozen=True)
class Files:
    """The files of one piece of code."""

    copied: tuple[Path, ...] = ()
    """Those that travel with it."""
    searched: tuple[Path, ...] = ()
    """The folders in which it looks for files by itself."""
    absolute: tuple[Path, ...] = ()
    """Files and folders that it is given by an absolute path, and so finds from any copy."""


NO_FILES = Files()


class Watch:
    """While it is entered, it lists in `faults` each read that a copy could not make."""

    def __init__(self, files: Files) -> None:
        self.faults: list[UserCodeError] = []
        self._searched = [folder.resolve() for folder in files.searched]
        places = {Path(place).resolve() for place in (sys.prefix, sys.base_prefix, *sys.path)}
        # Libraries may be installed below the code, and the code may lie below such a place.
        libraries = [p for p in places if not any(f.is_relative_to(p) for f in self._searched[:1])]
        self._allowed = {path.resolve() for path in (*files.copied, *files.absolute, *_INSTALLED)}
        self._allowed.update(libraries)

    def __enter__(self) -> None:
        if self._searched:
            _listen()
            _watching.append(self)

    def __exit__(self, *_: object) -> None:
        _watching.clear()

    def opened(self, name: str, flags: int) -> None:
        """Judge one file. What the code writes is its own, and not an input."""
        path = Path(name)
        if path.parent.name == "__pycache__":
            with suppress(ValueError):
                path = Path(source_from_cache(name))
        is_relative, path = not path.is_absolute(), path.resolve()
        if flags & (os.O_WRONLY | os.O_CREAT):
            self._allowed.add(path)
        elif not is_relative and self._is_left_behind(path):
            self.faults.append(
                UserCodeError(
                    f"read {path}, {NOT_COPIED}. Write its name, {path.name!r}, and those of its "
                    "folders as strings in the code, or give its absolute path in params"
                )
            )

    def _is_left_behind(self, path: Path) -> bool:
        if self._allowed.intersection((path, *path.parents)) or "site-packages" in path.parts:
            return False
        below = (path.relative_to(f).parts for f in self._searched if path.is_relative_to(f))
        # Libraries keep their settings and caches in hidden folders.
        return path.is_file() and any(not any(n[0] == "." for n in parts[:-1]) for parts in below)


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watching and not isinstance(arguments[0], int):
            with suppress(OSError, ValueError):
                _watching[-1].opened(os.fsdecode(arguments[0]), arguments[2])

    sys.addaudithook(hear)
