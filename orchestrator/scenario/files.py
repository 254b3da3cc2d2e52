"""Finds the files that a scenario names, and bundles a scenario with copies of them."""

import os
import re
from collections.abc import Callable, Container
from copy import deepcopy
from functools import reduce
from glob import glob
from operator import getitem
from pathlib import Path
from typing import Any

import tomli_w

from orchestrator.errors import ScenarioKeyError
from orchestrator.scenario.code import split_source
from orchestrator.scenario.dependencies import RESULT_FILES, dependencies
from orchestrator.scenario.merging import TomlTables, nest
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.pins import with_pins
from orchestrator.scenario.section import tables_of

SCENARIO_FILE = "scenario.toml"
INPUTS_FOLDER = "inputs"

_CODE_TABLES = ("trigger", "platoon.control", "control")
_FILE_KEYS = (
    *("leader.trace", "leader.drives", "leader.dbc"),
    *(f"{table}.{key}" for table in _CODE_TABLES for key in ("source", "include")),
    *("link.delay.file", "link.delay.sent"),
)

_NOT_A_RECORDING = re.compile(
    r"^(readme|licen[cs]e)|\.(png|jpe?g|svg|pdf|md|html|toml|dbc|py)$", re.I
)

FileBundle = dict[str, bytes]
"""The contents of files, by their paths relative to a folder."""


def relocate(tables: TomlTables, move: Callable[[str, str], str]) -> TomlTables:
    """The tables with each file's path replaced by `move(key, path)`."""
    tables = deepcopy(tables)
    vehicles = tables.get("vehicle")
    prefixes = (
        ["", *(f"vehicle.{name}." for name in vehicles)] if isinstance(vehicles, dict) else [""]
    )
    for key in (prefix + key for prefix in prefixes for key in _FILE_KEYS):
        *parents, last = key.split(".")
        table: object = tables
        for parent in parents:
            table = table.get(parent) if isinstance(table, dict) else None
        if isinstance(table, dict) and last in table:
            table[last] = _moved(key, table[last], move)
    return tables


def _moved(key: str, value: Any, move: Callable[[str, str], str]) -> Any:
    if isinstance(value, list):
        return [_moved(key, item, move) for item in value]
    if not isinstance(value, str):
        return value
    file, name = split_source(value) if key.endswith(".source") else (value, "")
    return move(key, file) + (f":{name}" if name else "")


def make_absolute(tables: TomlTables, folder: Path) -> TomlTables:
    """The tables with every relative path made absolute, as a path within `folder`."""

    def absolute(_: str, path: str) -> str:
        return str(Path(folder, os.path.expanduser(path)).absolute())  # noqa: PTH111

    tables = relocate(tables, absolute)
    study = tables.get("study")
    vary = study.get("vary") if isinstance(study, dict) else None
    for key, values in vary.items() if isinstance(vary, dict) else ():
        if isinstance(values, list):
            moved = (relocate(nest({key: value}), absolute) for value in values)
            values[:] = [reduce(getitem, key.split("."), table) for table in moved]
    return tables


def with_drives(tables: TomlTables) -> TomlTables:
    """Expand a `leader.trace` that is a folder, a pattern or a list into `leader.drives`."""
    leader = tables.get("leader")
    trace = leader.get("trace") if isinstance(leader, dict) else None
    paths = trace if isinstance(trace, list) else [trace]
    if not isinstance(leader, dict) or not all(isinstance(path, str) for path in paths):
        return tables
    drives = [file for path in paths for file in _drives_at(str(path))]
    if drives == [trace]:
        return tables
    if not drives:
        raise ScenarioKeyError("leader.trace", f"there is no drive at {trace}")
    others = {key: value for key, value in leader.items() if key != "trace"}
    return tables | {"leader": others | {"drives": list(dict.fromkeys(drives))}}


def _drives_at(path: str) -> list[str]:
    """The files of a path, a pattern or a folder. A folder's documents and results are skipped."""
    if Path(path).is_dir():
        found = []
        for folder, folders, names in os.walk(path):
            is_result = any(name in names for name in RESULT_FILES)
            folders[:] = [name for name in folders if not (is_result or name.startswith("."))]
            found += [] if is_result else [Path(folder, name) for name in names]
        kept = (p for p in found if not (p.name.startswith(".") or _NOT_A_RECORDING.search(p.name)))
        return sorted(map(str, kept))
    if Path(path).exists() or not re.search(r"[*?[]", path):
        return [path]
    return sorted(file for file in glob(path, recursive=True) if Path(file).is_file())  # noqa: PTH207


def named_files(scenario: Scenario) -> list[Path]:
    """Every file that the scenario names."""
    return [path for key, path in _named_paths(scenario) if not key.endswith(".include")]


def bundle(scenario: Scenario, beside: Container[str] = ()) -> FileBundle:
    """The scenario with every default written out, and a copy of each file that it needs.

    Each recording gets a pin. A study's fingerprint depends on the files' names and order. The
    files of the keys in `beside` are left for the caller to put next to the scenario.
    """
    files: FileBundle = {}
    copies = _copy_project(_named_paths(scenario), files)
    if drives := scenario.leader.drives:  # as one tree, since their names may be alike
        copies |= _copy_tree(list(map(Path, drives)), f"{INPUTS_FOLDER}/leader.drives", files)

    def copy(key: str, name: str) -> str:
        if key in beside:
            return Path(name).name
        if (path := Path(name)) not in copies:
            group = [path, *(dependencies([path]) if key.endswith(".source") else ())]
            copies[path] = _copy_tree(group, f"{INPUTS_FOLDER}/{key}", files)[path]
        return copies[path]

    tables = relocate(tables_of(with_pins(scenario)), copy)
    if not tables["vehicle"]:
        del tables["vehicle"]
    return {SCENARIO_FILE: tomli_w.dumps(tables).encode(), **files}


def _named_paths(scenario: Scenario) -> list[tuple[str, Path]]:
    found = []

    def collect(key: str, path: str) -> str:
        found.append((key, Path(path)))
        return path

    relocate(tables_of(scenario), collect)
    return found


def _copy_project(named: list[tuple[str, Path]], files: FileBundle) -> dict[Path, str]:
    """If code has several sources or include folders, copy it as one tree. Return the new names."""
    sources = {(key, path): None for key, path in named if key.endswith(".source")}
    folders = [path for key, path in named if key.endswith(".include")]
    if not folders and len({key for key, _ in sources}) == len(sources):
        return {}
    paths = [path for _, path in sources]
    return _copy_tree(
        [*paths, *dependencies(paths, folders), *folders], f"{INPUTS_FOLDER}/code", files
    )


def _copy_tree(paths: list[Path], under: str, files: FileBundle) -> dict[Path, str]:
    """Add the files to the bundle's folder `under`, in their layout. Return the new names."""
    root = os.path.commonpath([os.path.normpath(p if p.is_dir() else p.parent) for p in paths])
    names = {
        path: _in_utf8(f"{under}/{Path(os.path.relpath(path, root)).as_posix()}") for path in paths
    }
    for path, name in names.items():
        if path.is_dir():
            files[Path(name, ".keep").as_posix()] = b""  # keeps a folder with no header in use
        else:
            files[name] = path.read_bytes()
    return names


def _in_utf8(name: str) -> str:
    return os.fsencode(name).decode(errors="replace").replace("\ufffd", "_")


def unpack(files: FileBundle, folder: Path) -> None:
    """Write a bundle into a folder."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
