"""Loads users' Python files, each with the helper modules beside it and no other file's."""

import importlib
import sys
import traceback
from copy import deepcopy
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar
from zlib import crc32

from network.frozen import frozen
from nodes.user.hook import UserCodeError
from nodes.user.seeds import PythonStreams


class _Folder:
    """The modules imported from one folder. Only one folder's are in `sys.modules` at a time."""

    _open: ClassVar["_Folder | None"] = None

    def __init__(self, path: Path) -> None:
        self._path = path
        self._modules: dict[str, ModuleType] = {}

    def open(self) -> None:
        """Make `import helper` mean this folder's helper, until another folder is opened."""
        if _Folder._open is self:
            return
        if _Folder._open:
            _Folder._open._close()
        self._others = set(sys.modules)
        sys.modules.update(self._modules)
        sys.path.insert(0, str(self._path))
        sys.dont_write_bytecode = True  # the folder may be part of a saved result
        _Folder._open = self

    def _close(self) -> None:
        new = sys.modules.keys() - self._others
        own = {name for name in new if "." not in name and self._holds(name)}
        self._modules = {n: sys.modules.pop(n) for n in new if n.partition(".")[0] in own}
        sys.path[:] = [entry for entry in sys.path if entry != str(self._path)]

    def _holds(self, name: str) -> bool:
        spec = getattr(sys.modules[name], "__spec__", None)
        places = (spec.submodule_search_locations or [spec.origin]) if spec else []
        return any(place and Path(place).parent == self._path for place in places)


class Surroundings:
    """What one vehicle's Python code finds around it: its helpers and its random streams."""

    def __init__(self, folder: _Folder, seed: int) -> None:
        self._folder, self._streams = folder, PythonStreams(seed)

    def __enter__(self) -> None:
        self._folder.open()
        self._streams.__enter__()

    def __exit__(self, *_: object) -> None:
        self._streams.__exit__()


@frozen
class PythonClass:
    """A class in a user's file. The file is run once in each process."""

    path: Path
    name: str
    digest: int = 0
    """Of the file and its helpers, so that a process that lives on sees an edit."""

    def build(self, params: dict[str, Any], seed: int, method: str) -> tuple[Any, Surroundings]:
        """A method of a new instance, and what to enter around calls of it."""
        try:
            module, folder = _load(self.path, self.digest)
            with (surroundings := Surroundings(folder, seed)):
                instance = getattr(module, self.name)(**deepcopy(params))
                return getattr(instance, method), surroundings
        except BaseException as error:
            raise UserCodeError(f"could not be built: it {self.raised(error)}") from None

    def raised(self, error: BaseException) -> UserCodeError:
        """An exception from the code, with the last line of the user's own that it passed."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).parent == self.path.parent]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        what = traceback.format_exception_only(error)[-1].strip()
        return UserCodeError(f"raised {what:.1000}{where}")


def shown(answer: object) -> str:
    """What users' code returned, without running any more of it."""
    plain = answer is None or isinstance(answer, int | float | str)
    return f"{answer!r:.60}" if plain else f"a {type(answer).__name__}"


@cache
def _load(path: Path, digest: int) -> tuple[ModuleType, _Folder]:
    """Under a name that clashes with no other, and with the same random numbers every time."""
    module, folder = ModuleType(f"platoon_user_{crc32(bytes(path)):08x}"), _Folder(path.parent)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    importlib.invalidate_caches()
    with Surroundings(folder, seed=0):
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module, folder
