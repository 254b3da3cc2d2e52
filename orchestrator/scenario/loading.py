"""Loads a scenario: reads its TOML file, applies overrides, and validates the result."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.errors import InputError, ScenarioKeyError
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.text import read_bytes, read_text
from orchestrator.scenario.files import (
    INPUTS_FOLDER,
    SCENARIO_FILE,
    FileBundle,
    bundle,
    make_absolute,
    with_drives,
)
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.merging import TomlTables, merge, nest
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.objects.layers import with_files
from orchestrator.scenario.pins import with_earlier_pins
from orchestrator.scenario.platoon import DEFAULT_OTHERS
from orchestrator.scenario.section import first_problem, tables_of
from orchestrator.scenario.shipped import shipped
from orchestrator.scenario.values import values_not_in_toml, with_standard_choices, with_toml_types
from orchestrator.scenario.vehicles import VehicleKeys

ScenarioSource = Scenario | str | os.PathLike[str] | None

LARGEST_FILE = 16 * 2**20


def load_scenario(
    source: ScenarioSource = None, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A TOML file, a run folder, the name of a shipped scenario, another `Scenario`, or
            None for the defaults. Paths in a file are relative to the file.
        overrides: Values in SI units by dotted key, as `--set` gives them. Some keys also take
            objects, which are written to files that last as long as this process:
            `leader.trace` a DataFrame, a mapping of column names to arrays, or (time, speed);
            `link.delay` a bounded SciPy distribution, or an array of seconds with NaN for a loss;
            `trigger.source` a class.

    Returns:
        The frozen `Scenario`, whose attributes are its keys.

    Raises:
        InputError: A key is unknown or its value cannot be used. The message names the key.

    Examples:
        >>> load_scenario("demo", {"link.delay.max": 0.1}).link.delay.max
        0.1
    """
    return validated(merged_tables(source, {} if overrides is None else overrides))


def merged_tables(source: ScenarioSource, *layers: Mapping[str, Any]) -> TomlTables:
    """A scenario's tables after each set of overrides in turn, not yet validated."""
    if not isinstance(source, Scenario | str | os.PathLike | None):
        raise InputError("a scenario is a path, a name or a Scenario. Give keys as overrides.")
    if source is None:
        tables = {}
    elif isinstance(source, Scenario):
        tables = tables_of(source)
    else:
        tables = _with_standard_spelling(read_tables(find(source)))
    for changes in map(as_tables, layers):
        if isinstance(changes.get("mix"), dict) and _lacks_others(tables):
            # An override adds to the default of mix.others, whereas a file replaces it.
            tables = merge({"mix": {"others": DEFAULT_OTHERS}}, tables)
        tables = merge(_without_old_drive(tables, changes), changes)
    return tables


def as_tables(overrides: Mapping[str, Any]) -> TomlTables:
    """Overrides as nested tables, with absolute paths and each choice in its standard spelling."""
    tables = _with_standard_spelling(nest(with_toml_types(with_files(overrides))))
    return make_absolute(tables, Path.cwd())


def validated(tables: TomlTables) -> Scenario:
    """The scenario of these tables. Raises InputError for its first problem."""
    try:
        return Scenario.model_validate(with_drives(tables))
    except ValidationError as error:
        raise ScenarioKeyError(*first_problem(error, Scenario)) from None


def _without_old_drive(tables: TomlTables, changes: TomlTables) -> TomlTables:
    """Drop the keys that came from a saved scenario's drive, if `changes` reads it differently.

    These are the duration and the start speed, if they were filled in from the drive; and, if the
    file is a different one, `start`, `end` and `part`.
    """
    old, new = tables.get("leader"), changes.get("leader")
    if not (isinstance(old, dict) and isinstance(new, dict) and "pinned" in old):
        return tables
    keys = new.keys() & TraceOptions.model_fields.keys() - {"trust", "pinned"}
    if all(new[key] == old.get(key) for key in keys):
        return tables
    from orchestrator.reading.drives.traces import read_trace

    try:
        trace = read_trace(Leader.model_validate(old))
        drive: Any = new.get("trace", old["trace"])
        is_one_file = isinstance(drive, str) and Path(drive).is_file()
        is_another = not is_one_file or read_bytes(Path(drive)) != read_bytes(Path(old["trace"]))
    except (InputError, ValidationError, TypeError):
        return tables  # loading or reading it will say what is wrong
    stale = {"start", "end", "part"} if is_another else set()
    stale |= {"speed"} if trace.signal == "speed" else set()
    tables = tables | {"leader": {key: value for key, value in old.items() if key not in stale}}
    if tables.get("duration") == round(float(trace.time[-1]), 6):
        del tables["duration"]
    return tables


def _lacks_others(tables: TomlTables) -> bool:
    mix = tables.get("mix", {})
    return isinstance(mix, dict) and "others" not in mix


def savable_files(scenario: Scenario) -> FileBundle:
    """The scenario and its inputs as files, or an error if a value has no form in TOML."""
    for key, value in values_not_in_toml(tables_of(scenario)):
        raise ScenarioKeyError(
            key,
            f"{value!r:.40} cannot be saved with the results. Give a number, text, true or false, "
            "or a list or table of those; or leave the key out",
        )
    try:
        return bundle(scenario)
    except UnicodeEncodeError as error:
        raise InputError(
            f"the scenario holds text that is not UTF-8, near "
            f"{error.object[max(0, error.start - 30) : error.end + 10]!a}. Retype or rename that."
        ) from None


def notes_on_source(source: ScenarioSource, scenario: Scenario) -> list[str]:
    """Notes on a file that sets no key, and on its parameters that `scenario`'s code has lost."""
    path = find(source) if isinstance(source, str | os.PathLike) else None
    given = merged_tables(source)
    if path and path.is_file() and not given:  # the user may have forgotten to save it
        return [f"{path} sets no key, so the scenario starts from the defaults."]
    return list(_on_dropped_params(given, tables_of(scenario)))


def _on_dropped_params(given: TomlTables, final: Any, prefix: str = "") -> Iterator[str]:
    """A note for each `params` of users' code that a change to other code of theirs has dropped."""
    if not isinstance(final, dict):
        return
    if (
        isinstance(params := given.get("params"), dict)
        and given.get("source")
        and final.get("source")
    ):
        if dropped := [name for name in params if name not in (final.get("params") or {})]:
            yield (
                f"The change of language drops {prefix}params ({', '.join(dropped)}), so the new "
                "code runs with its own defaults. To keep them, set them again."
            )
        return
    for name, table in given.items():
        if isinstance(table, dict):
            yield from _on_dropped_params(table, final.get(name), f"{prefix}{name}.")


def _with_standard_spelling(tables: TomlTables) -> TomlTables:
    """The tables with each choice, such as a controller's name, in its standard spelling."""
    tables = with_standard_choices(tables, Scenario)
    if isinstance(vehicles := tables.get("vehicle"), dict):
        tables["vehicle"] = {
            name: with_standard_choices(keys, VehicleKeys) if isinstance(keys, dict) else keys
            for name, keys in vehicles.items()
        }
    if isinstance(mix := tables.get("mix"), dict) and isinstance(mix.get("others"), dict):
        mix["others"] = with_standard_choices(mix["others"], VehicleKeys)
    return tables


def find(source: str | os.PathLike[str]) -> Path:
    """The TOML file that a path, a run folder or a shipped name stands for."""
    path, known = Path(source), shipped()
    name = source.removeprefix("shipped:") if isinstance(source, str) else ""
    file = path / SCENARIO_FILE if path.is_dir() else path
    if file.exists() and name in known:
        raise InputError(
            f"{name} is both here and a shipped scenario. Write ./{name} or shipped:{name}."
        )
    if file.exists() or name in known:
        return known.get(name, file)
    if (path / "case-1").is_dir():
        raise InputError(
            f"{path} is a study. Name a case, such as {path / 'case-1'}, or resume it with --out."
        )
    close = get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]}?" if close else "`platoon scenarios` lists the shipped ones."
    raise InputError(f"{source}: no such scenario file. {hint}")


def read_tables(path: Path) -> TomlTables:
    """A file's tables, not yet validated, with their paths made absolute."""
    text = read_text(path, largest=LARGEST_FILE)
    try:
        tables = make_absolute(tomllib.loads(text), path.parent)
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        number = re.search(r"at line (\d+)", str(error))
        line = f"that line: {lines[int(number[1]) - 1]!r:.100}" if number else "its end"
        raise InputError(f"{path} is not valid TOML: {error}. Correct {line}.") from None
    return with_earlier_pins(tables, (path.parent / INPUTS_FOLDER).absolute())
