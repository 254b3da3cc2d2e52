"""A trigger written as a Python class."""

import sys
import traceback
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any
from zlib import crc32

import numpy as np

from network.units import Record
from nodes.user.contract import Sample, TriggerConfig
from nodes.user.hook import Hook, TriggerError, python_hook


@dataclass(frozen=True)
class PythonCode:
    path: Path
    name: str
    params: dict[str, Any]

    def bind(self, config: TriggerConfig, sample: Record) -> Hook:
        try:
            kind = getattr(_load(self.path), self.name)
            should_send = kind(**deepcopy(self.params)).should_send
        except BaseException as error:
            raise TriggerError(f"could not be built: it {self._raised(error)}") from None

        def decide() -> int:
            fields = sample.item()
            try:
                answer = should_send(Sample(*fields[2:-1], bool(fields[-1]), config))  # type: ignore[call-arg]
            except BaseException as error:
                raise TriggerError(self._raised(error)) from None
            if isinstance(answer, int | np.bool_ | np.integer) and answer in (0, 1):
                return int(answer)
            raise TriggerError(f"returned {_shown(answer)}, which is not True or False")

        return python_hook(decide)

    def _raised(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).parent == self.path.parent]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        return f"raised {traceback.format_exception_only(error)[-1].strip():.1000}{where}"


def _shown(answer: object) -> str:
    plain = answer is None or isinstance(answer, int | float | str)
    return f"{answer!r:.60}" if plain else f"a {type(answer).__name__}"


@cache
def _load(path: Path) -> ModuleType:
    """Once in each process, under a name that cannot clash with any other module's."""
    module = ModuleType(f"platoon_trigger_{crc32(bytes(path)):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    np.random.seed()  # a forked process would otherwise repeat its parent's numbers
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
