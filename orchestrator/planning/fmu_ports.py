"""Connects the variables of an FMU to the `ports`, `params` and `signals` that a scenario gives.

A port is one of our inputs or outputs for a trigger or a controller. Names, types, units and step
sizes are checked against the FMU's description. The FMU is not run.
"""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from network.units import SECOND, nanoseconds
from nodes.user.fmu.model import (
    FLAG,
    FLOATS,
    NUMBER,
    PORTS,
    TYPES,
    WHOLE,
    Model,
    Variable,
    integer_range,
)
from orchestrator.errors import InputError
from orchestrator.planning.fmu_archive import FmuError, describe_fmu
from orchestrator.planning.lists import abridged_list
from orchestrator.planning.usercode import CodeKeys
from orchestrator.scenario.code import dotted_params

_UNITS = {
    "s": (0, 1, 1.0),
    "ms": (0, 1, 1e-3),
    "m": (1, 0, 1.0),
    "m/s": (1, -1, 1.0),
    "km/h": (1, -1, 1 / 3.6),
    **dict.fromkeys(("m/s2", "m/s^2", "m/s²", "m.s-2"), (1, -2, 1.0)),
}
"""Units that need no definition in the FMU: their powers of m and of s, and their size in SI."""
_NO_UNIT = (None, "", "1", "-")


def find_model(code: CodeKeys, role: str, section: Any, interval: float) -> Model:
    """The connected FMU for a `role`, "trigger" or "controller", called every `interval` seconds.

    `section` is the scenario's [trigger] or `control` table, and `code.project` has the FMU's path.
    """
    [path] = code.project.sources
    try:
        return _PortConnector(code, role, section).model(interval)
    except FmuError as error:
        raise code.refusal(f"{path} {error}.") from None


class _PortConnector:
    """Finds the FMU's variable for each key of a trigger's or a controller's table."""

    def __init__(self, code: CodeKeys, role: str, section: Any) -> None:
        [path] = code.project.sources
        self._fmu, self._file = describe_fmu(path.read_bytes()), path.name
        self._table, self._role, self._section = code.table, role, section
        self._ports, self._params = PORTS[role], dotted_params(section.params or {})
        self._names: dict[str, str] = section.ports or {
            port: port
            for port in self._ports.units
            if port not in self._params
            and port in self._fmu.variables
            and self._fmu.variables[port].causality in ("input", "output", "parameter")
        }

    def model(self, interval: float) -> Model:
        ports, names, main_output = self._ports, self._names, next(iter(self._ports.outputs))
        if main_output not in names:
            advice = f"Name the output that gives it. {self._choices('output')}"
            raise self._refusal(f"ports.{main_output}", f"is missing. {advice}")
        if "value" in names and "value" in ports.outputs and not self._section.chooses_value:
            raise self._refusal("ports.value", "needs trigger.chooses_value = true.")
        connected = {port: self._port(port) for port in ports.units if port in names}
        params = tuple(self._param(name, value) for name, value in self._params.items())
        unset = self._unset_inputs()
        return Model(
            self._fmu.archive,
            params,
            {port: connected[port] for port in ports.settings if port in names},
            {n: connected[port] for n, port in enumerate(ports.inputs) if port in names},
            tuple(connected[port] for port in ports.outputs if port in names),
            {name: self._signal(name) for name in self._section.signals or ()},
            *self._steps(interval),
            notes=tuple(self._notes(unset)),
        )

    def _port(self, port: str) -> Variable:
        key, name, unit = f"ports.{port}", self._names[port], self._ports.units[port]
        if port in self._ports.settings:
            declared = self._find(key, name, "parameter", "input")
        else:
            declared = self._find(key, name, "input" if port in self._ports.inputs else "output")
        variable = self._variable(key, declared)
        # In place of a unit, a port may have FLAG (true or false), WHOLE (an integer) or NUMBER.
        refused = {FLAG: ["String"], WHOLE: ["String", "Boolean"]}.get(unit, TYPES.keys() - FLOATS)
        if variable.type in refused:
            needs = f"is {unit}" if unit in (FLAG, WHOLE) else "needs a floating-point variable"
            raise self._refusal(key, f"{name!r} is of type {declared.type}, and {port} {needs}.")
        if unit in (FLAG, WHOLE, NUMBER):
            return variable
        factor, offset = self._conversion(key, declared, unit)
        return variable._replace(factor=factor, offset=offset)

    def _conversion(self, key: str, declared: Any, port_unit: str) -> tuple[float, float]:
        """The factor and the offset that convert a variable's values to SI units."""
        unit = declared.unit or (declared.declaredType and declared.declaredType.unit)
        if unit in _NO_UNIT:
            return 1.0, 0.0
        base = getattr(self._fmu.units.get(unit), "baseUnit", None)
        if unit in _UNITS:
            powers, factor, offset = _UNITS[unit][:2], _UNITS[unit][2], 0.0
        elif base and base.factor:
            others = filter(None, (base.kg, base.A, base.K, base.mol, base.cd, base.rad))
            powers, factor, offset = (base.m, base.s, *others), base.factor, base.offset
        else:
            problem = f"{declared.name!r} is in {unit!r}, which {self._file} does not define."
            raise self._refusal(key, f"{problem} Give it a BaseUnit, or the unit {port_unit}.")
        if powers != _UNITS[port_unit][:2]:
            raise self._refusal(key, f"is in {port_unit}, and {declared.name!r} is in {unit!r}.")
        return factor, offset

    def _param(self, name: str, value: Any) -> tuple[Variable, Any]:
        key, declared = f"params.{name}", self._fmu.variables.get(name)
        if not (declared and _has_start_value(declared)):
            declared = self._find(key, name, "parameter", "input")
        variable = self._variable(key, declared)
        if variable.type in ("String", "Boolean"):
            kind, words = (str, "text") if variable.type == "String" else (bool, "true or false")
            if not isinstance(value, kind):
                raise self._refusal(key, f"must be {words}, and is {value!r:.60}.")
            return variable, value
        least, most = _limits(declared, variable.type)
        is_whole = variable.type not in FLOATS
        if isinstance(value, str | bool) or not least <= value <= most or (is_whole and value % 1):
            kind_of_number = WHOLE if is_whole else NUMBER
            limits = f" from {least:.12g} to {most:.12g}" if most - least < 1e308 else ""
            limits = limits or (f" of at least {least:.12g}" if least > -1e308 else "")
            limits = limits or (f" of at most {most:.12g}" if most < 1e308 else "")
            raise self._refusal(key, f"must be {kind_of_number}{limits}, and is {value!r:.60}.")
        return variable, int(value) if is_whole else float(value)

    def _signal(self, signal: str) -> Variable:
        key = f"ports.{signal}" if signal in self._names else "signals"
        name = self._names.get(signal, signal)
        variable = self._variable(key, self._fmu.variables.get(name) or self._find(key, name))
        if variable.type == "String":
            raise self._refusal(key, f"{name!r} is text, and a signal is a number.")
        return variable

    def _find(self, key: str, name: str, *causalities: str) -> Any:
        declared = self._fmu.variables.get(name)
        if declared and declared.causality in causalities:
            return declared
        choices = self._choices(*causalities or ("output", "local"))
        if declared:
            problem = f'{name!r} has the causality "{declared.causality}", not "{causalities[0]}"'
            raise self._refusal(key, f"{problem}. {choices}")
        guesses = get_close_matches(name, self._fmu.variables, n=1)
        hint = f"Did you mean {guesses[0]!r}? " if guesses else ""
        raise self._refusal(key, f"{self._file} has no variable {name!r:.100}. {hint}{choices}")

    def _variable(self, key: str, declared: Any) -> Variable:
        enumeration = "Integer" if self._fmu.archive.version == 2 else "Int64"
        kind = enumeration if declared.type == "Enumeration" else declared.type
        if declared.dimensions or kind not in TYPES or declared.clocks:
            what = (
                "an array" if declared.dimensions else "clocked" if declared.clocks else f"a {kind}"
            )
            raise self._refusal(
                key, f"{declared.name!r} is {what}. Only plain scalars can be used."
            )
        return Variable(kind, declared.valueReference, declared.causality == "input")

    def _unset_inputs(self) -> list[str]:
        """The inputs that nothing sets. Refuses a variable that two keys set, by any alias."""
        ports = (port for port in self._ports.inputs | self._ports.settings if port in self._names)
        keys = {f"ports.{port}": self._names[port] for port in ports}
        setters: dict[tuple[str, int], str] = {}
        for key, name in (keys | {f"params.{name}": name for name in self._params}).items():
            declared = self._fmu.variables[name]
            if (first := setters.setdefault((declared.type, declared.valueReference), key)) != key:
                raise self._refusal(key, f"{name!r} is already set by {first}. Leave one out.")
        return [
            name
            for name, declared in self._fmu.variables.items()
            if declared.causality == "input"
            and (declared.type, declared.valueReference) not in setters
        ]

    def _steps(self, interval: float) -> tuple[int, int]:
        """The nanoseconds of a communication step, and how many make one call."""
        interval_ns, fixed_step = nanoseconds(interval), self._fmu.fixed_step
        if fixed_step is None:
            return interval_ns, 1
        count = round(interval / fixed_step)
        if abs(count * fixed_step - interval) > 1e-9 * interval or (
            interval_ns % count and not self._fmu.takes_any_step
        ):
            key = "tick" if self._role == "trigger" else f"{self._table}.period"
            raise InputError(
                f"{key}: {interval_ns / SECOND:.9g} s is not a whole number of the fixed steps of "
                f"{self._file}, which are {fixed_step:.9g} s. "
                f"Use {max(count, 1) * fixed_step:.9g}."
            )
        return (interval_ns, 1) if self._fmu.takes_any_step else (interval_ns // count, count)

    def _notes(self, unset: list[str]) -> Iterator[str]:
        if unset:
            yield (
                f"These inputs of {self._file} keep their start values, since neither "
                f"{self._table}.ports nor params sets them: {abridged_list(unset)}."
            )
        if self._role == "controller":
            hears = self._section.hears or "ahead"
            unheard = {"nobody": ("ahead_", "leader_"), "ahead": ("leader_",)}.get(hears, ())
            ports = (port for port in self._ports.inputs if port in self._names)
            if unreached := [port for port in ports if port.startswith(unheard)]:
                yield (
                    f"No packet reaches these ports of {self._file}, since {self._table}.hears is "
                    f'"{hears}": {abridged_list(unreached)}.'
                )

    def _choices(self, *causalities: str) -> str:
        names = [
            name
            for name, declared in self._fmu.variables.items()
            if declared.causality in causalities
        ]
        kinds = " and ".join(f"{causality}s" for causality in causalities)
        return f"The FMU's {kinds}: {abridged_list(names) or 'none'}."

    def _refusal(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._table}.{key}: {problem}")


def _has_start_value(declared: Any) -> bool:
    """Whether this is an internal or output variable, such as a state, with a start value."""
    is_given = declared.initial in ("exact", "approx") and declared.variability != "constant"
    return is_given and declared.causality in ("local", "output")


def _limits(declared: Any, kind: str) -> tuple[float, float]:
    """The least and the greatest value that a variable's type and its declaration allow."""
    if kind in FLOATS:
        most = 3.4e38 if kind == "Float32" else float("inf")
        least = -most
    else:
        least, most = integer_range(kind)[0], integer_range(kind)[-1]
    for limits in filter(None, (declared.declaredType, declared)):
        try:
            least = max(least, float(limits.min or least))
            most = min(most, float(limits.max or most))
        except ValueError:
            raise FmuError(f"gives {declared.name!r} a limit that is not a number") from None
    return least, most
