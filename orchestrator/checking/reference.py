"""Turns --reference into a [trigger] table."""

import ast
from pathlib import Path

from nodes.triggers.rules import RULES
from orchestrator.errors import InputError
from orchestrator.planning.compiler import is_source
from orchestrator.scenario.code import split_source
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.model import senders, tables_of
from orchestrator.scenario.shipped import EXAMPLES
from orchestrator.scenario.trigger import CODE_KEYS

_OF_CODE = {key for keys in CODE_KEYS.values() for key in keys}


def reference_keys(reference: str, own: Tables) -> Tables:
    """The reference in the place of the trigger `own`, whose timers and params it shares.

    It is a built-in kind, a port, a file of Python or C, a library, or a scenario with one.
    """
    shared = {key: value for key, value in own.items() if key not in _OF_CODE} | {"guard": False}
    if reference in RULES:
        return shared | {"kind": reference}
    shared |= {key: own[key] for key in ("chooses_value", "uptime") if key in own}
    file, name = split_source(reference)
    path, params = Path(file).expanduser().absolute(), own.get("params", {})
    numbers = {key: value for key, value in params.items() if isinstance(value, int | float)}
    if "://" in reference or path.is_char_device():
        return shared | {"kind": "device", "port": reference, "params": numbers}
    if not path.is_file():
        raise InputError(f"--reference: {reference} is not a file, a port or a built-in kind.")
    if path.suffix == ".toml":
        return _from_scenario(path) | {key: shared[key] for key in ("miet", "mati", "guard")}
    if path.suffix == ".py":
        source = f"{path}:{name}" if name else str(path)
        return shared | {"kind": "python", "source": source, "params": _accepted(path, params)}
    build = {key: own[key] for key in ("include", "defines") if key in own and is_source(path)}
    return shared | build | {"kind": "c", "source": str(path), "params": numbers}


def as_code(keys: Tables) -> Tables:
    """The same trigger as users' code, which can be asked about any sample."""
    if keys["kind"] == "static":
        source = str(EXAMPLES / "python" / "trigger.py")
        return keys | {"kind": "python", "source": source, "params": {"sigma": keys["sigma"]}}
    if keys["kind"] in RULES:
        raise InputError("--tolerance works against code or the static rule. Leave it out.")
    return keys


def _from_scenario(path: Path) -> Tables:
    scenario = load_scenario(path)
    triggers = {vehicle: keys.trigger for vehicle, keys in senders(scenario).items()}
    for vehicle, trigger in triggers.items():
        if trigger.is_user_code:
            return tables_of(trigger) | ({"port": trigger.port_of(vehicle)} if trigger.port else {})
    return tables_of(scenario.trigger)


def _accepted(path: Path, params: Tables) -> Tables:
    """Those params that some function or dataclass of the file could take."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return params  # planning says what is wrong
    if any(isinstance(node, ast.arguments) and node.kwarg for node in nodes):
        return params
    names = {node.arg for node in nodes if isinstance(node, ast.arg)}
    names |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
    return {name: value for name, value in params.items() if name in names}
