"""Writes the starter projects of `platoon template`, from the folders of examples/."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nodes.triggers.rules import RULES
from nodes.user.native import INCLUDE
from orchestrator.errors import InputError
from orchestrator.planning.plan import make_plan
from orchestrator.scenario import files
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.shipped import EXAMPLES

_TRIGGER_HEADER = INCLUDE / "platoon_trigger.h"
_FMU_WRAPPER = "build.py", "fmi2.c", "model.h"
_BUILD_OUTPUTS = ".elf", ".fmu"
_EXAMPLES = {
    "python": ("python", []),
    "c": ("c", [_TRIGGER_HEADER]),
    "device": (
        "firmware",
        [EXAMPLES / "c" / "trigger.c", _TRIGGER_HEADER, *INCLUDE.glob("*device*")],
    ),
    "fmu": ("fmu", []),
    "controller-fmu": ("controller-fmu", [EXAMPLES / "fmu" / name for name in _FMU_WRAPPER]),
    "controller-python": ("controller-python", []),
    "controller-c": ("controller-c", [INCLUDE / "platoon_controller.h", _TRIGGER_HEADER]),
}
"""By template: its folder in examples/, and the further files that it needs."""
_C_TYPES = {"float64": "double", "int64": "int64_t", "bool": "uint8_t"}


def write_template(
    name: str, folder: Path, scenario: str | None, overrides: Mapping[str, Any]
) -> list[Path]:
    """Write all of a template's files, its scenario first, or none if an edit would be lost."""
    rules = [kind for kind in RULES if (EXAMPLES / kind).is_dir()]
    if name in rules:
        contents = _rule_in_c(name, scenario, overrides)
    elif name not in _EXAMPLES:
        raise InputError(f"{name!r} is no template. Choose from {', '.join([*_EXAMPLES, *rules])}.")
    elif scenario or overrides:
        raise InputError(f"--scenario and --set do nothing for {name}. Edit its scenario.toml.")
    else:
        contents = _example(*_EXAMPLES[name])
    for file, content in contents.items():
        if (folder / file).exists() and (folder / file).read_bytes() != content:
            raise InputError(f"{folder / file} exists. Choose another folder.")
    files.unpack(contents, folder)
    return [
        folder / file for file in sorted(contents, key=lambda file: file != files.SCENARIO_FILE)
    ]


def _example(folder: str, others: list[Path]) -> files.FileBundle:
    paths = sorted((EXAMPLES / folder).iterdir())
    own = [path for path in paths if path.is_file() and path.suffix not in _BUILD_OUTPUTS]
    return {path.name: path.read_bytes() for path in (*own, *others)}


def _rule_in_c(kind: str, source: str | None, overrides: Mapping[str, Any]) -> files.FileBundle:
    """A built-in trigger as C: its source, its designed constants as rule.h, and a scenario."""
    scenario = load_scenario(source, {**overrides, "trigger.kind": kind})
    triggers = [node.radio.trigger for node in make_plan(scenario).nodes if node.radio]
    states = {trigger.state for trigger in triggers if trigger.kind == kind}
    if len(states) != 1:
        raise InputError(
            f'The C form holds one design of "{kind}", and the senders of this scenario have '
            f"{len(states)}. Give it senders that are alike."
        )
    state = np.frombuffer(states.pop(), RULES[kind].state.dtype)[0]
    header = [
        f"/* The {kind} trigger as designed for scenario.toml. For another, write it again. */",
        "#include <stdint.h>\n",
        f"typedef struct {{\n{''.join(_members(state.dtype))}}} rule_state;\n",
        f"static const rule_state RULE_START = {_initializer(state)};\n",
    ]
    own_keys = {key: rule.default for key, rule in RULES[kind].keys.items()}
    in_c = {"kind": "c", "source": str(EXAMPLES / kind / "trigger.c"), **own_keys}
    return {
        **files.bundle(load_scenario(scenario, {"trigger": in_c}), beside={"trigger.source"}),
        **_example(kind, [_TRIGGER_HEADER]),
        "rule.h": "\n".join(header).encode(),
    }


def _members(record: np.dtype[Any]) -> Iterator[str]:
    """The declarations of a NumPy record's fields, as the members of a C struct."""
    for name in record.names or ():
        base, shape = record[name].base, "".join(f"[{length}]" for length in record[name].shape)
        kind = f"struct {{\n{''.join(_members(base))}    }}" if base.names else _C_TYPES[base.name]
        yield f"    {kind} {name}{shape};\n"


def _initializer(value: Any) -> str:
    """A NumPy record, array or number as a C initializer."""
    if names := (value.dtype.names if value.ndim == 0 else None):
        members = "".join(f"    .{name} = {_initializer(value[name])},\n" for name in names)
        return f"{{\n{members}}}"
    if value.ndim:
        rows = (map(_initializer, value[n : n + 3]) for n in range(0, len(value), 3))
        return "{\n" + "".join(f"        {', '.join(row)},\n" for row in rows) + "    }"
    return repr(value.item() + 0)
