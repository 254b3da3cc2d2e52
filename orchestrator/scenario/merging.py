"""Parses overrides such as `--set` and `--vary`, and merges them into a scenario's tables."""

import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from orchestrator.errors import InputError
from orchestrator.scenario.delay import LAWS
from orchestrator.scenario.draws import is_distribution
from orchestrator.scenario.leader import LEADER_INPUT_KEYS
from orchestrator.scenario.trigger import CODE_KEYS

TomlTables = dict[str, Any]


def merge(base: TomlTables, changes: TomlTables, name: str = "") -> TomlTables:
    """The table `base`, named `name`, with `changes` applied.

    A change of kind, such as another delay law or controller, drops the keys of the old kind.
    """
    merged = {key: value for key, value in base.items() if _is_kept(name, key, base, changes)}
    if _changes_controller(base, changes) and isinstance(control := merged.get("control"), dict):
        merged["control"] = {key: value for key, value in control.items() if key == "period"}
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        is_merged = both_tables and not is_distribution(value)
        merged[key] = merge(merged[key], value, key) if is_merged else value
    return merged


def _changes_controller(base: TomlTables, changes: TomlTables) -> bool:
    return "controller" in changes and changes["controller"] != base.get("controller", "cacc")


def _is_kept(name: str, key: str, base: TomlTables, changes: TomlTables) -> bool:
    """Whether `key` of the table `name` is kept when `changes` are merged into `base`."""
    if (
        name in ("leader", "delay")
        and key.startswith("pinned")
        and changes.keys() & {key, "file", *LEADER_INPUT_KEYS}
    ):
        return False
    if name == "leader" and key in LEADER_INPUT_KEYS:
        return key in changes or not changes.keys() & LEADER_INPUT_KEYS
    if name == "delay" and "law" in changes:
        return key in LAWS.get(str(changes["law"]), {})
    if name == "burst" and (changes.get("length") or changes.get("duration")):
        return key == "rate" or bool(changes.get("duration")) == bool(base.get("duration"))
    if name == "link" and key in ("mode", "delay"):
        return changes.get("radio") is None or "radio" in base
    if name == "trigger" and any(key in keys for keys in CODE_KEYS.values()):
        kind = changes.get("kind")
        return kind is None or (str(kind) in CODE_KEYS and base.get("kind") in (None, kind))
    return True


def nest(dotted: Mapping[str, Any]) -> TomlTables:
    """Turn dotted keys into nested tables: {"link.mode": x} becomes {"link": {"mode": x}}.

    A table is merged into what earlier keys have put there.
    """
    tables: TomlTables = {}
    for key, value in dotted.items():
        *parents, last = key.split(".")
        table = tables
        for parent in parents:
            inner = table.get(parent)
            table[parent] = dict(inner) if isinstance(inner, dict) else {}
            table = table[parent]
        is_merged = isinstance(table.get(last), dict) and isinstance(value, dict)
        table[last] = (
            merge(table[last], value, last) if is_merged and not is_distribution(value) else value
        )
    return tables


def split_setting(text: str, option: str) -> tuple[str, str]:
    """Split KEY=VALUE into its two sides. `option` names the flag in an error."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} takes KEY=VALUE, and got {text!r}.")
    return key.strip(), value.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The values of --set, by dotted key."""
    pairs = (split_setting(text, "--set") for text in settings)
    return {key: parse_value(value) for key, value in pairs}


def parse_variations(variations: Iterable[str]) -> dict[str, list[Any]]:
    """The lists of --vary, by dotted key."""
    lists = {}
    for key, text in (split_setting(variation, "--vary") for variation in variations):
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(value.strip()) for value in text.split(",")]
        lists[key] = values
    return lists


def parse_value(text: str) -> Any:
    """Parse text as a TOML value, or else as a number or a truth value, or else keep it as text."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
