"""The files that a scenario names, and copies of a scenario that carry them along."""

import os
from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from operator import getitem
from pathlib import Path

import tomli_w

from orchestrator.scenario.companions import companions
from orchestrator.scenario.merging import Tables, nest
from orchestrator.scenario.model import Scenario, tables_of

SCENARIO = "scenario.toml"
INPUTS = "inputs"

_FILE_KEYS = ("leader.trace", "trigger.source", "link.delay.file")

Bundle = dict[str, bytes]
"""Files by their paths relative to a folder."""


def split_source(source: str) -> tuple[str, str]:
    """ "mine.py:MyTrigger" as its file and its class. The class may be left out."""
    file, _, name = source.rpartition(":")
    return (file, name) if file and name.isidentifier() else (source, "")


def relocate(tables: Tables, move: Callable[[str, str], str]) -> Tables:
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
        if isinstance(table, dict) and isinstance(text := table.get(last), str):
            file, name = split_source(text) if last == "source" else (text, "")
            table[last] = move(key, file) + (f":{name}" if name else "")
    return tables


def anchor(tables: Tables, folder: Path) -> Tables:
    """The tables with every path made absolute, starting from `folder`."""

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


def named_files(scenario: Scenario) -> list[Path]:
    found = []

    def note(_: str, path: str) -> str:
        found.append(Path(path))
        return path

    relocate(tables_of(scenario), note)
    return found


def bundle(scenario: Scenario) -> Bundle:
    """The scenario with every default written out, and a copy of each file that it needs."""
    files: Bundle = {}
    copied: dict[str, str] = {}

    def copy(key: str, path: str) -> str:
        if path not in copied:
            group = [Path(path), *companions(Path(path))]
            root = os.path.commonpath([os.path.normpath(file.parent) for file in group])
            names = [f"{INPUTS}/{key}/{os.path.relpath(file, root)}" for file in group]
            files.update(zip(names, map(Path.read_bytes, group), strict=True))
            copied[path] = names[0]
        return copied[path]

    tables = relocate(tables_of(scenario), copy)
    if not tables["vehicle"]:
        del tables["vehicle"]
    return {SCENARIO: tomli_w.dumps(tables).encode(), **files}


def unpack(files: Bundle, folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
