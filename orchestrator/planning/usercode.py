"""Finds, checks and compiles users' trigger code. It never runs any: only child processes do."""

import ast
import os
import shlex
import subprocess
import tempfile
from functools import lru_cache
from pathlib import Path

from nodes.user.device import DeviceCode
from nodes.user.hook import UserCode
from nodes.user.native import INCLUDE, SYMBOLS, NativeCode
from nodes.user.python import PythonCode
from orchestrator.errors import InputError
from orchestrator.scenario.companions import companions
from orchestrator.scenario.files import split_source
from orchestrator.scenario.trigger import Trigger

# With no contraction, the code rounds as it does on a microcontroller and in Python.
_FLAGS = (
    "-O2",
    "-g",
    "-shared",
    "-fPIC",
    "-ffp-contract=off",
    "-Werror=implicit-function-declaration",
)
COMPILE_WITHIN = 120


def prepare(trigger: Trigger, vehicle: int) -> UserCode:
    params = trigger.params or {}
    if trigger.kind == "device":
        return DeviceCode(trigger.port_of(vehicle), trigger.baud, trigger.timeout, params)
    file, name = split_source(trigger.source or "")
    path = Path(file)
    if not path.is_file():
        raise InputError(
            f"trigger.source: {path} is not a file. `platoon template {trigger.kind}` writes one."
        )
    if trigger.kind == "python":
        return PythonCode(path, _find_class(path, name), params)
    return NativeCode(_library(path), params)


def _find_class(path: Path, name: str) -> str:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"trigger.source: {path} is not valid Python: {error}.") from None
    triggers = [
        node.name
        for node in tree.body
        if isinstance(node, ast.ClassDef)
        and any(getattr(member, "name", "") == "should_send" for member in node.body)
    ]
    if not name and len(triggers) == 1:
        return triggers[0]
    # A class may also be imported or assigned, so any mention of its name will do.
    fields = "name", "asname", "id"
    if name and {name, "*"} & {getattr(n, field, "") for n in ast.walk(tree) for field in fields}:
        return name
    choices = " or ".join(f"{path.name}:{found}" for found in triggers)
    raise InputError(
        f"trigger.source: {f'{path} has no class {name}' if name else 'the class is not named'}. "
        + (f"Write {choices}." if choices else "Give it a class with should_send(self, sample).")
    )


def _library(path: Path) -> Path | bytes:
    compiled = None
    if path.suffix == ".c":
        compiled = _compile(path, tuple(file.read_bytes() for file in (path, *companions(path))))
    contents = compiled or path.read_bytes()
    if missing := [symbol for symbol in SYMBOLS if symbol.encode() not in contents]:
        raise InputError(
            f"trigger.source: {path} lacks {', '.join(missing)}. It must be a .c file or a shared "
            "library with PLATOON_TRIGGER(...) and both functions; see `platoon template c`."
        )
    return compiled or path


@lru_cache(maxsize=32)
def _compile(path: Path, _contents: tuple[bytes, ...]) -> bytes:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(prefix="platoon-") as folder:
        output = Path(folder, "trigger.so")
        command = [*compiler, *_FLAGS, f"-I{INCLUDE}", str(path), "-o", str(output), "-lm"]
        try:
            done = subprocess.run(
                command, capture_output=True, errors="replace", timeout=COMPILE_WITHIN, input=""
            )
        except (OSError, subprocess.TimeoutExpired):
            raise InputError(
                f"trigger.source: the C compiler {compiler[0]!r} is missing or does not finish. "
                "Install one, or name it in CC."
            ) from None
        if done.returncode:
            said = "\n".join(done.stderr.splitlines()[:12])
            raise InputError(f"trigger.source: {path} does not compile:\n{said}")
        return output.read_bytes()
