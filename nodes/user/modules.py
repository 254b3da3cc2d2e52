"""Loads users' Python files, each with its own helper modules and random streams.

It also detects code that reads a file which is not copied with it. A study, a saved folder and a
Dask worker run a copy of the code, and a fallback for the missing file would change the results.
"""

import importlib
import os
import random
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar
from zlib import crc32

import numpy as np

from nodes.user.hook import UserCodeError

NOT_COPIED = "which would be missing from the copy that a study, a saved run or a cluster uses"

_INSTALLED = tuple(Path(__file__).parents[2] / own for own in ("network", "nodes", "orchestrator"))
_audited: list["_Folder"] = []


@dataclass(frozen=True)
class Files:
    """The files of one piece of code."""

    copied: tuple[Path, ...]
    """The files that are copied with the code."""
    searched: tuple[Path, ...] = ()
    """The folders in which it looks for files by itself."""
    absolute: tuple[Path, ...] = ()
    """Files and folders that it is given by an absolute path, and so finds from any copy."""


class _Folder:
    """One piece of code: its modules, its part of `sys.path`, and the files that it may read."""

    _open: ClassVar["_Folder | None"] = None

    def __init__(self, path: Path, files: Files) -> None:
        self.faults: list[UserCodeError] = []
        """Reads that end the run. They are not raised in the code, which might catch them."""
        self._before, self._after = [str(path)], list[str]()
        self._copied = {file.resolve() for file in files.copied}
        self._modules: dict[str, ModuleType] = {}
        self._searched = [folder.resolve() for folder in files.searched]
        places = {Path(place).resolve() for place in (sys.prefix, sys.base_prefix, *sys.path)}
        # Libraries may be installed below the code, and the code may lie below such a place.
        libraries = [p for p in places if not any(f.is_relative_to(p) for f in self._searched[:1])]
        self._allowed = {path.resolve() for path in (*files.absolute, *_INSTALLED)}
        self._allowed.update(libraries, self._copied)
        if self._searched:
            _install_audit_hook()

    def open(self) -> None:
        """Make `import helper` mean this folder's helper, until another folder is opened."""
        if _Folder._open is self:
            return
        if _Folder._open:
            _Folder._open._close()
        self._others = set(sys.modules)
        sys.modules.update(self._modules)
        self._others_path = list(sys.path)
        sys.path[:] = [*self._before, *sys.path, *self._after]
        sys.dont_write_bytecode = True  # the folder may be part of a saved result
        _Folder._open = self

    def _close(self) -> None:
        others = self._others_path
        start = next(
            (n for n in range(len(sys.path)) if sys.path[n : n + len(others)] == others),
            len(sys.path),
        )
        self._before, self._after = sys.path[:start], sys.path[start + len(others) :]
        added = [*self._before, *self._after] if start < len(sys.path) else {*sys.path} - {*others}
        folders = {Path(entry).resolve() for entry in added}
        new = sys.modules.keys() - self._others
        own = {name for name in new if "." not in name and self._holds(name, folders)}
        self._modules = {n: sys.modules.pop(n) for n in new if n.partition(".")[0] in own}
        sys.path[:] = others

    def _holds(self, name: str, folders: set[Path]) -> bool:
        spec = getattr(sys.modules[name], "__spec__", None)
        places = (spec.submodule_search_locations or [spec.origin]) if spec else []
        paths = [Path(place) for place in places if place]
        return any(p.parent.resolve() in folders or p.resolve() in self._copied for p in paths)

    def check_opened(self, name: str, flags: int) -> None:
        """Judge a file that the code opens. What it writes is its own, and not an input."""
        path = Path(name)
        if path.parent.name == "__pycache__":
            with suppress(ValueError):
                path = Path(source_from_cache(name))
        is_relative, path = not path.is_absolute(), path.resolve()
        if flags & (os.O_WRONLY | os.O_CREAT):
            self._allowed.add(path)
        elif not is_relative and self._is_not_copied(path):
            self.faults.append(
                UserCodeError(
                    f"read {path}, {NOT_COPIED}. Write its name, {path.name!r}, and those of its "
                    "folders as strings in the code, or give its absolute path in params"
                )
            )

    def _is_not_copied(self, path: Path) -> bool:
        if self._allowed.intersection((path, *path.parents)) or "site-packages" in path.parts:
            return False
        below = (path.relative_to(f).parts for f in self._searched if path.is_relative_to(f))
        # Libraries keep their settings and caches in hidden folders.
        return path.is_file() and any(not any(n[0] == "." for n in parts[:-1]) for parts in below)


class VehicleContext:
    """Entered around one vehicle's calls, since the vehicles of a process take turns.

    It opens the code's folder, and has `random` and `np.random` draw from the vehicle's streams.
    """

    def __init__(self, folder: _Folder, seed: int) -> None:
        self._folder = folder
        # Two Mersenne twisters, which must not run in step with each other or with Random(seed).
        self._python = random.Random(f"global {seed}").getstate()
        self._numpy = np.random.RandomState([seed, 1]).get_state()

    def __enter__(self) -> None:
        self._folder.open()
        self._swap_streams()
        _audited.append(self._folder)

    def __exit__(self, *_: object) -> None:
        _audited.clear()
        self._swap_streams()

    def _swap_streams(self) -> None:
        python, numpy = random.getstate(), np.random.get_state()
        random.setstate(self._python)
        np.random.set_state(self._numpy)
        self._python, self._numpy = python, numpy


@cache
def load(path: Path, digest: int, files: Files) -> tuple[ModuleType, _Folder]:
    """Run a file as a module of a name of its own, with the same random numbers every time.

    `digest`, of the code, serves only as a key of the cache.
    """
    module = ModuleType(f"platoon_user_{crc32(bytes(path)):08x}")
    folder = _Folder(path.parent, files)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    importlib.invalidate_caches()
    with VehicleContext(folder, seed=0):
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module, folder


@cache
def _install_audit_hook() -> None:
    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _audited and not isinstance(arguments[0], int):
            with suppress(OSError, ValueError):
                _audited[-1].check_opened(os.fsdecode(arguments[0]), arguments[2])

    sys.addaudithook(audit)
