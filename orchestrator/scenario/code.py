"""Checks the keys that set up a user's trigger or controller, such as `source` and `params`.

The key `ports` connects the code's inputs and outputs to the variables of an FMU.
"""

from difflib import get_close_matches
from typing import Annotated, Any

import tomli_w
from pydantic import BeforeValidator, Field
from pydantic_core import PydanticCustomError

from nodes.user.call import MOST_PARAMS, MOST_SIGNALS, NAME_SIZE
from orchestrator.scenario.section import BadKeyError


def _paths(value: Any) -> Any:
    if not all(isinstance(path, str) for path in (value if isinstance(value, list) else [value])):
        raise PydanticCustomError("paths", "must be a path or a list of paths")
    return value


Sources = Annotated[str | list[str], BeforeValidator(_paths)]
Defines = dict[str, Any]
Ports = dict[str, Any]
Signals = Annotated[list[str], Field(max_length=MOST_SIGNALS)]


def as_list(paths: Sources | None) -> list[str]:
    """A key that takes one path or several, as a list."""
    return [paths] if isinstance(paths, str) else list(paths or ())


def split_source(source: str) -> tuple[str, str]:
    """Split a source such as "mine.py:MyTrigger" into its file and its class, if it has one."""
    file, _, name = source.rpartition(":")
    return (file, name) if file and name.isidentifier() else (source, "")


def check_code_keys(
    code_kind: str, source: Sources | None, defines: Defines | None, params: dict[str, Any] | None
) -> None:
    """Refuse sources, macros or parameters that this kind of code or TOML cannot take."""
    if code_kind == "fmu":
        _check_fmu_keys(source, params or {})
        return
    if code_kind == "python" and len(as_list(source)) > 1:
        raise BadKeyError("source", "Python code is one file, which imports the others")
    for name, value in (defines or {}).items():
        is_plain = isinstance(value, int | float | str) and str(value).isprintable()
        if not (name.isidentifier() and is_plain):
            raise BadKeyError(f"defines.{name}", "a macro has a C name, and a number or text")
    if code_kind != "python" and len(params or ()) > MOST_PARAMS:
        raise BadKeyError("params", f"C code and devices take at most {MOST_PARAMS}")
    for name, value in (params or {}).items():
        (_check_storable if code_kind == "python" else _check_number)(name, value)


def check_signals(names: list[str]) -> None:
    """Refuse a signal's name that is not a short C identifier, or that is given twice."""
    for name in names:
        if not (name.isascii() and name.isidentifier() and len(name) < NAME_SIZE):
            allowed = f"at most {NAME_SIZE - 1} letters, digits and underscores"
            raise BadKeyError("signals", f"{name!r:.60} must be {allowed}")
    if len(set(names)) < len(names):
        raise BadKeyError("signals", "names a signal twice")


def check_ports(role: str, ports: Ports, signals: list[str]) -> None:
    """Refuse an FMU port that is neither a signal nor one of `role`: "trigger" or "controller"."""
    if not ports:
        return
    from nodes.user.fmu.model import PORTS  # slow to import, and only an FMU needs it

    known = [*PORTS[role].units, *signals]
    for name, variable in ports.items():
        if name not in known:
            guesses = get_close_matches(name, known, n=1)
            hint = f"Did you mean {guesses[0]}? " if guesses else ""
            advice = f"Our name goes on the left, and is one of {', '.join(known)}"
            raise BadKeyError(f"ports.{name}", f"a {role} has no such port. {hint}{advice}")
        if not isinstance(variable, str):
            raise BadKeyError(f"ports.{name}", "must be the name of one of the FMU's variables")


def dotted_params(params: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten an FMU's parameters to dotted names, since TOML reads `pid.k` as a nested table."""
    flat: dict[str, Any] = {}
    for name, value in params.items():
        key = prefix + name
        inner = dotted_params(value, f"{key}.") if isinstance(value, dict) else {key: value}
        for twice in inner.keys() & flat.keys():
            raise BadKeyError(f"params.{twice}", "is given twice. Write its name without quotes")
        flat |= inner
    return flat


def _check_fmu_keys(source: Sources | None, params: dict[str, Any]) -> None:
    if len(as_list(source)) > 1:
        raise BadKeyError("source", "an FMU is one file")
    for name, value in dotted_params(params).items():
        is_number = isinstance(value, int | float) and abs(value) < 1e308
        if not (is_number or isinstance(value, str)):
            raise BadKeyError(f"params.{name}", "must be a finite number, text, true or false")
        _check_storable(name, value)


def _check_number(name: str, value: Any) -> None:
    is_number = isinstance(value, int | float) and abs(value) < 1e308
    if not is_number or len(name.encode(errors="replace")) >= NAME_SIZE or not name.isprintable():
        raise BadKeyError(
            f"params.{name}",
            f"C code and devices take finite numbers, with names under {NAME_SIZE} bytes",
        )


def _check_storable(name: str, value: Any) -> None:
    try:
        tomli_w.dumps({name: value}).encode()
    except (TypeError, ValueError, RecursionError):
        raise BadKeyError(
            f"params.{name}",
            f"a scenario cannot hold {value!r:.60}. Give numbers, text, true or false, or lists "
            "and tables of them; for None, leave the key out",
        ) from None
