"""Replaces each Python object among a scenario's overrides by a temporary file.

The file is then an input like any other: it is saved with the run, and sent to a cluster's workers.
"""

import atexit
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, ScenarioKeyError
from orchestrator.scenario.files import FileBundle
from orchestrator.scenario.section import Section

_VEHICLE_PREFIX = re.compile(r"^(vehicle\.\d+|platoon)\.")
_SAMPLE_OPTIONS = {"column": 1, "unit": "s", "round_trip": False, "trust": True}
"""An array of delays holds one-way seconds, whatever options the scenario's own log had."""


def with_files(overrides: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The overrides, dotted or nested, with a path or a table for each object."""
    if not isinstance(overrides, Mapping):
        raise InputError('overrides map dotted keys to values, as in {"duration": 30}.')
    changed: dict[str, Any] = {}
    for name, value in overrides.items():
        key = f"{prefix}{name}"
        if is_object(key, value):
            try:
                changed[name] = _as_setting(_without_car_prefix(key), value)
            except (TypeError, ValueError) as error:
                raise ScenarioKeyError(key, str(error).rstrip(".")) from None
            if kind_key := _code_kind_key(name, _without_car_prefix(key)):
                changed[kind_key] = overrides.get(kind_key, "python")
        else:
            changed[name] = with_files(value, f"{key}.") if isinstance(value, Mapping) else value
    return changed


def is_object(key: str, value: Any) -> bool:
    """Whether this value of a dotted key is an object that must be saved to a file."""
    short_key = _without_car_prefix(key)
    if isinstance(value, str | os.PathLike | int | float | None | Section):
        return False
    if short_key in ("trigger.source", "control.source"):
        return not isinstance(value, list | tuple | Mapping)
    if short_key == "leader.trace":
        is_list = isinstance(value, list | tuple)
        return not (is_list and all(isinstance(item, str | os.PathLike) for item in value))
    return short_key == "link.delay" and not isinstance(value, Mapping)


def label(value: Any, number: int) -> str:
    """The name that a study shows for an object which is the `number`th value of a key."""
    if isinstance(value, type):
        return f"{number}: {value.__name__}"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        words = [*map(str, value.args), *(f"{key}={item}" for key, item in value.kwds.items())]
        return f"{number}: {value.dist.name}({', '.join(words)})"
    return f"{number}: {type(value).__name__}"


def _without_car_prefix(key: str) -> str:
    """The key without a leading `platoon.` or `vehicle.N.`."""
    return _VEHICLE_PREFIX.sub("", key)


def _code_kind_key(name: str, short_key: str) -> str | None:
    """For a source key, the key that must be set to "python": `kind` or `controller`."""
    if short_key == "trigger.source":
        return f"{name.removesuffix('source')}kind"
    return f"{name.removesuffix(short_key)}controller" if name.endswith("control.source") else None


def _as_setting(short_key: str, value: Any) -> str | dict[str, Any]:
    """Save an object to a file, and return the key's value that names the file."""
    if short_key == "leader.trace":
        from orchestrator.scenario.objects.drives import drive_file

        return _write_temporary(drive_file(value))
    if short_key == "link.delay":
        from orchestrator.scenario.objects import distributions

        if distributions.is_distribution(value):
            file = _write_temporary({"law.csv": distributions.law_file(value)})
            return {"law": "tabulated", "file": file}
        file = _write_temporary({"delays.csv": distributions.samples_file(value)})
        return {"law": "measured", "file": file, **_SAMPLE_OPTIONS}
    from orchestrator.scenario.objects.classes import class_files

    if not isinstance(value, type):
        raise TypeError("give the class itself. Its arguments go in the table `params` beside it")
    return f"{_write_temporary(class_files(value))}:{value.__name__}"


def _write_temporary(files: FileBundle) -> str:
    """Write the files where they last as long as this process, and return the first one's path."""
    parts = (part for name, content in files.items() for part in (name.encode(), content))
    folder = _temporary_folder(os.getpid()) / sha256(b"\0".join(parts)).hexdigest()[:16]
    for name, content in files.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
                partial.write(content)
            Path(partial.name).replace(path)  # atomic, for other threads
    return str(folder / next(iter(files)))


@cache
def _temporary_folder(pid: int) -> Path:
    """The temporary folder of the process `pid`, which is removed when that process exits."""
    folder = Path(tempfile.mkdtemp(prefix="platoon-"))

    @atexit.register
    def remove() -> None:
        if os.getpid() == pid:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return folder
