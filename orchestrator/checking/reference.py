"""Turns `platoon check --reference` into the scenario keys of a trigger or a controller."""

import ast
import re
from pathlib import Path

from nodes.controllers import LAWS
from nodes.triggers.rules import RULES
from orchestrator.checking.trials import Role, unguarded_trigger
from orchestrator.errors import InputError
from orchestrator.planning.compiler import is_source
from orchestrator.scenario.code import split_source
from orchestrator.scenario.control import PAPER_CONTROLLERS
from orchestrator.scenario.dependencies import dependencies
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.platoon import CarKeys
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.shipped import EXAMPLES
from orchestrator.scenario.topology import senders
from orchestrator.scenario.trigger import CODE_KEYS
from orchestrator.scenario.vehicles import every_vehicle

_CODE_KEYS = {key for keys in CODE_KEYS.values() for key in keys}


def reference_keys(reference: str, own: TomlTables) -> TomlTables:
    """The [trigger] table of the reference, with the MIET, MATI and params of the trigger `own`.

    `reference` is a built-in kind, a port, a Python or C file, a library, an FMU, or a scenario.
    """
    shared = {key: value for key, value in own.items() if key not in _CODE_KEYS} | {"guard": False}
    if reference in RULES:
        return shared | {"kind": reference}
    shared |= {key: own[key] for key in ("chooses_value", "uptime") if key in own}
    file, name = split_source(reference)
    path, params = Path(file).expanduser().absolute(), own.get("params", {})
    numbers = {key: value for key, value in params.items() if isinstance(value, int | float)}
    if "://" in reference or path.is_char_device():
        return shared | {"kind": "device", "port": reference, "params": numbers}
    _require_file(reference, path)
    if path.suffix == ".toml":
        return _from_scenario(path) | {key: shared[key] for key in ("miet", "mati", "guard")}
    if path.suffix == ".fmu":
        names = ("ports", "params", "signals") if own["kind"] == "fmu" else ()
        wiring = {key: own[key] for key in names if key in own}
        return shared | wiring | {"kind": "fmu", "source": str(path), "uptime": None}
    if path.suffix == ".py":
        source = f"{path}:{name}" if name else str(path)
        return shared | {"kind": "python", "source": source, "params": _accepted(path, params)}
    build = {key: own[key] for key in ("include", "defines") if key in own and is_source(path)}
    return shared | build | {"kind": "c", "source": str(path), "params": numbers}


def as_code(keys: TomlTables, in_c: bool) -> TomlTables:
    """For a built-in rule, the keys of the same rule as Python or C, which takes any sample."""
    if keys["kind"] not in RULES:
        return keys
    static = {
        "static": {},
        "send-on-delta": {"sigma": 0.0, "deadband": keys["delta"]},
        "periodic": {"deadband": 1e6},
    }
    if keys["kind"] not in static:
        raise InputError(f'a tolerance cannot be used against "{keys["kind"]}". Leave it out.')
    kind, file = ("c", "trigger.c") if in_c else ("python", "trigger.py")
    keys = keys | static[keys["kind"]] | {"kind": kind, "source": str(EXAMPLES / kind / file)}
    return keys | {"params": {"sigma": keys["sigma"]}}


def controller_keys(reference: str, own: CarKeys) -> TomlTables:
    """The controller keys of the reference, with the period and the params of the car `own`.

    `reference` is a built-in sampled law, a Python or C file, a library, an FMU, or a scenario.
    """
    control, params = tables_of(own.control), own.control.params or {}
    if reference in LAWS:
        known = {name: it for name, it in params.items() if name in LAWS[reference].params}
        return {"controller": reference, "control": {"period": control["period"], "params": known}}
    file, name = split_source(reference)
    path = Path(file).expanduser().absolute()
    if path.suffix == ".toml":
        other = next(keys for keys in every_vehicle(load_scenario(path))[1:] if keys.is_sampled)
        control = tables_of(other.control) | {"period": control["period"]}
        return {"controller": other.controller, "control": control}
    if not is_source(path):
        control = {key: it for key, it in control.items() if key not in ("include", "defines")}
    if path.suffix == ".fmu":
        wiring = {} if own.controller == "fmu" else {"params": None, "signals": None}
        return {"controller": "fmu", "control": control | wiring | {"source": str(path)}}
    control.pop("ports", None)
    if path.suffix == ".py":
        source = f"{path}:{name}" if name else str(path)
        control |= {"source": source, "params": _accepted(path, params)}
        return {"controller": "python", "control": control}
    numbers = {key: value for key, value in params.items() if isinstance(value, int | float)}
    return {"controller": "c", "control": control | {"source": str(path), "params": numbers}}


def roles_of(reference: str) -> set[Role]:
    """Whether the reference can serve as a trigger, as a controller, or as either."""
    if reference in PAPER_CONTROLLERS:
        raise InputError(
            f'--reference: "{reference}" is continuous, so it has no calls to compare. Name a '
            f"file, or one of {', '.join(LAWS)}."
        )
    path = Path(split_source(reference)[0]).expanduser()
    if reference in LAWS:
        return {"controller"}
    if reference in RULES or "://" in reference or path.is_char_device():
        return {"trigger"}
    _require_file(reference, path)
    if path.suffix == ".toml":
        if not any(keys.is_sampled for keys in every_vehicle(load_scenario(path))[1:]):
            return {"trigger"}
        return {"trigger", "controller"}
    if path.suffix == ".fmu":  # its ports are known only with those of the code on trial
        return {"trigger", "controller"}
    text = b"".join(
        file.read_bytes() for file in (path, *dependencies([path])) if file.suffix != ".h"
    )
    if not re.search(rb"platoon_controller_(init|command)|def command\b", text):
        return {"trigger"}
    return {"trigger", "controller"} if b"should_send" in text else {"controller"}


def _require_file(reference: str, path: Path) -> None:
    if not path.is_file():
        raise InputError(f"--reference: {reference} is not a file, a port or a built-in kind.")


def _from_scenario(path: Path) -> TomlTables:
    scenario = load_scenario(path)
    for vehicle, keys in senders(scenario).items():
        if keys.trigger.is_user_code:
            return unguarded_trigger(scenario, vehicle)
    return tables_of(scenario.trigger)


def _accepted(path: Path, params: TomlTables) -> TomlTables:
    """The params that some function or dataclass in the Python file could take."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return params  # `make_plan` reports the error later
    if any(isinstance(node, ast.arguments) and node.kwarg for node in nodes):
        return params
    names = {node.arg for node in nodes if isinstance(node, ast.arg)}
    names |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
    return {name: value for name, value in params.items() if name in names}
