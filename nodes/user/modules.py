"""Loads users' Python files, each with the helper modules beside it and no other file's."""

import importlib
import sys
import traceback
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar
from zlib import crc32

from nodes.user.hook import UserCodeError
from nodes.user.reads import NO_FILES, Files, Watch
from nodes.user.seeds import PythonStreams


class _Folder:
    """The modules of one piece of code, and what it adds to `sys.path`. One is open at a time."""

    _open: ClassVar["_Folder | None"] = None

    def __init__(self, path: Path, files: Files) -> None:
        self.watch = Watch(files)
        self._before, self._after = [str(path)], list[str]()
        self._copied = {file.resolve() for file in files.copied}
        self._modules: dict[str, ModuleType] = {}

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


class Surroundings:
    """What one vehicle's Python code finds around it: its helpers and its random streams."""

    def __init__(self, folder: _Folder, seed: int) -> None:
        self._folder, self._streams = folder, PythonStreams(seed)
        self.faults = folder.watch.faults
        """Reads that end the run. They are not raised in the code, which might catch them."""

    def __enter__(self) -> None:
        self._folder.open()
        self._streams.__enter__()
        self._folder.watch.__enter__()

    def __exit__(self, *_: object) -> None:
        self._folder.watch.__exit__()
        self._streams.__exit__()


@dataclass(frozen=True)
class PythonClass:
    """A class in a user's file. The file is run once in each process."""

    path: Path
    name: str
    digest: int = 0
    """Of the file and its helpers, so that a process that lives on sees an edit."""
    files: Files = NO_FILES

    def build(self, params: dict[str, Any], seed: int, method: str) -> tuple[Any, Surroundings]:
        """A method of a new instance, and what to enter around calls of it."""
        try:
            module, folder = _load(self.path, self.digest, self.files)
            with (surroundings := Surroundings(folder, seed)):
                instance = getattr(module, self.name)(**deepcopy(params))
                bound = getattr(instance, method)
        except BaseException as error:
            raise UserCodeError(f"could not be built: it {self.raised(error)}") from None
        if surroundings.faults:
            raise surroundings.faults[0]
        return bound, surroundings

    def raised(self, error: BaseException) -> UserCodeError:
        """An exception from the code, with the last line of the user's own that it passed."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if self._is_own(Path(frame.filename))]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        what = traceback.format_exception_only(error)[-1].strip()
        return UserCodeError(f"raised {what:.1000}{where}")

    def _is_own(self, file: Path) -> bool:
        return file.parent == self.path.parent or file in self.files.copied


def shown(answer: object) -> str:
    """What users' code returned, without running any more of it."""
    plain = answer is None or isinstance(answer, int | float | str)
    return f"{answer!r:.60}" if plain else f"a {type(answer).__name__}"


@cache
def _load(path: Path, digest: int, files: Files) -> tuple[ModuleType, _Folder]:
    """Under a name that clashes with no other, and with the same random numbers every time."""
    module = ModuleType(f"platoon_user_{crc32(bytes(path)):08x}")
    folder = _Folder(path.parent, files)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    importlib.invalidate_caches()
    with Surroundings(folder, seed=0):
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module, folder
