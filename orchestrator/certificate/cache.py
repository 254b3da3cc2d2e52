"""Keeps the results of slow tests on disk, so that every command can afford every test.

An entry's name is a digest of all that decides it: the arguments, our source and the libraries.
An entry that is missing or damaged, or cannot be written, only costs time.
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
_MOST_ENTRIES = 4000


def cached(inputs: object, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, as JSON holds it. It must depend on `inputs` alone."""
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
    raise TypeError(f"a {type(value).__name__} cannot be part of a proof's key")


@cache
def _software() -> object:
    """SciPy and Clarabel are slow to import, so the dates of their files stand for versions."""
    specs = filter(None, map(find_spec, ("scipy", "clarabel")))
    return source_digest(), versions(), [Path(str(spec.origin)).stat().st_mtime for spec in specs]


def _folder() -> Path | None:
    """The first that this user, and no other, can write to."""
    for folder in cache_folders("platoon-cosim/proofs", os.environ.get(FOLDER_VARIABLE)):
        with suppress(OSError):
            if is_private(folder):
                return folder
    return None


def _write(path: Path, content: str) -> None:
    """Half an entry fails its checksum, so this needs no lock. A full cache is halved."""
    path.write_text(content, "ascii")
    if len(entries := list(path.parent.glob("*.proof"))) > _MOST_ENTRIES:
        for old in sorted(entries, key=lambda entry: entry.stat().st_mtime)[: _MOST_ENTRIES // 2]:
            old.unlink()
