"""Converts the values of keys between the forms that users give and those of TOML and JSON."""

import os
from collections.abc import Iterator, Mapping
from datetime import date, time
from math import isfinite
from typing import Any, Literal, get_args, get_origin

from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.section import Section, inner_section, tables_of


def with_toml_types(value: Any) -> Any:
    """Convert paths, tuples, sections and NumPy values to the types that TOML gives."""
    if isinstance(value, Mapping):
        return {str(key): with_toml_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [with_toml_types(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Section):
        return tables_of(value)
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def for_json(value: Any) -> Any:
    """Convert to text each value that strict JSON lacks, such as inf or a date."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    is_number = isinstance(value, int) or (isinstance(value, float) and isfinite(value))
    return value if is_number or isinstance(value, str | None) else str(value)


def values_not_in_toml(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values that TOML cannot hold, each with its dotted key."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from values_not_in_toml(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            yield from values_not_in_toml(item, key)
    elif not isinstance(value, str | int | float | date | time):
        yield key, value


def with_standard_choices(tables: TomlTables, section: type[Section]) -> TomlTables:
    """The tables with each choice in its standard spelling, such as "cacc" for "CACC"."""
    result = dict(tables)
    for name in tables.keys() & section.model_fields.keys():
        value, annotation = tables[name], section.model_fields[name].annotation
        if isinstance(value, dict) and (inner := inner_section(annotation)):
            result[name] = with_standard_choices(value, inner)
        elif isinstance(value, str):
            choices = {_normalised(choice): choice for choice in _choices(annotation)}
            result[name] = choices.get(_normalised(value), value)
    return result


def _choices(annotation: Any) -> Iterator[str]:
    for part in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(part)
        elif isinstance(part, str):
            yield part


def _normalised(choice: str) -> str:
    return choice.casefold().replace("_", "-").replace(" ", "-")
