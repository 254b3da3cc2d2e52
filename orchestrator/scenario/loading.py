"""Reads a scenario and checks it."""

import os
import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.errors import InputError
from orchestrator.reading.text import read_text
from orchestrator.scenario.files import SCENARIO, anchor
from orchestrator.scenario.merging import Tables, merge, nest
from orchestrator.scenario.model import Scenario, tables_of
from orchestrator.scenario.problems import first_problem
from orchestrator.scenario.shipped import shipped

Source = Scenario | str | os.PathLike[str] | None

LARGEST_FILE = 16 * 2**20


def load_scenario(source: Source = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    `source` is a TOML file, a run folder, the name of a shipped scenario, another `Scenario`, or
    None for the defaults. `overrides` maps dotted keys to values, as `--set` does. Paths in a
    file are relative to the file, and those in `overrides` to the working folder.
    """
    return load_layers(source, overrides or {})


def load_layers(source: Source, *layers: Mapping[str, Any]) -> Scenario:
    """Only the sum of the layers has to be a valid scenario."""
    if not isinstance(source, Scenario | str | os.PathLike | None):
        raise InputError("a scenario is a path, a name or a Scenario. Give keys as overrides.")
    if source is None:
        tables = {}
    elif isinstance(source, Scenario):
        tables = tables_of(source)
    else:
        tables = read_tables(find(source))
    for layer in layers:
        tables = merge(tables, anchor(nest(plain(layer)), Path.cwd()))
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        key, problem = first_problem(error, Scenario)
        raise InputError(f"{key}: {problem}{'' if problem.endswith('?') else '.'}") from None


def find(source: str | os.PathLike[str]) -> Path:
    path, known = Path(source), shipped()
    name = source.removeprefix("shipped:") if isinstance(source, str) else ""
    own = path / SCENARIO if path.is_dir() else path
    if own.exists() and name in known:
        raise InputError(
            f"{name} is both here and a shipped scenario. Write ./{name} or shipped:{name}."
        )
    if own.exists() or name in known:
        return known.get(name, own)
    if (path / "case-1").is_dir():
        raise InputError(
            f"{path} is a study. Name a case, such as {path / 'case-1'}, or resume it with --out."
        )
    close = get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]}?" if close else "`platoon scenarios` lists the shipped ones."
    raise InputError(f"{source}: no such scenario file. {hint}")


def read_tables(path: Path) -> Tables:
    text = read_text(path, largest=LARGEST_FILE).text
    try:
        return anchor(tomllib.loads(text), path.parent)
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        number = re.search(r"at line (\d+)", str(error))
        line = f": {lines[int(number[1]) - 1]!r:.100}" if number else ""
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line{line}.") from None


def plain(value: Any) -> Any:
    """Paths, tuples and NumPy values as TOML would have given them."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
