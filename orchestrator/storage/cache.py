"""Caches the results of slow computations on disk. Nearly all are proofs of stability.

An entry's name is a hash of all that decides it: the arguments, our source and the libraries. An
entry that is missing or damaged is computed again, and a failure to write one is ignored.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from network.delays import Measured
from nodes.system.resources import cache_folders, is_private
from orchestrator.versions import source_digest, versions

FOLDER_VARIABLE = "PLATOON_PROOF_CACHE"
_MAX_ENTRIES = 4000


def cached(inputs: object, compute: Callable[[], Any]) -> Any:
    """The result of `compute`, after a round trip through JSON. It must depend only on `inputs`."""
    key = _digest(json.dumps([_software(), inputs], default=_as_json))
    folder = _folder()
    if folder:
        with suppress(OSError, ValueError):
            checksum, text = (folder / f"{key}.proof").read_text("ascii").split("\n")
            if checksum == _digest(key + text):
                return json.loads(text)
    text = json.dumps(compute())
    if folder:
        with suppress(OSError):
            _write(folder / f"{key}.proof", f"{_digest(key + text)}\n{text}")
    return json.loads(text)


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return sha256(value.tobytes()).hexdigest()
    if isinstance(value, range):
        return value.start, value.stop
    if isinstance(value, Measured):
        return value.samples, value.replay
    if is_dataclass(value):
        return type(value).__name__, [getattr(value, field.name) for field in fields(value)]
    raise TypeError(f"a {type(value).__name__} cannot be part of a cache key")


@cache
def _software() -> object:
    """Identifies the code. SciPy and Clarabel import slowly, so file dates stand for versions."""
    specs = filter(None, map(find_spec, ("scipy", "clarabel")))
    return source_digest(), versions(), [Path(str(spec.origin)).stat().st_mtime for spec in specs]


def _folder() -> Path | None:
    """The first cache folder that this user, and no other, can write to."""
    for folder in cache_folders("platoon-cosim/proofs", os.environ.get(FOLDER_VARIABLE)):
        with suppress(OSError):
            if is_private(folder):
                return folder
    return None


def _write(path: Path, content: str) -> None:
    """Write an entry, and halve a full cache. A partial entry fails its checksum, so no lock."""
    path.write_text(content, "ascii")
    if len(entries := list(path.parent.glob("*.proof"))) > _MAX_ENTRIES:
        for old in sorted(entries, key=lambda entry: entry.stat().st_mtime)[: _MAX_ENTRIES // 2]:
            old.unlink()
