"""Combines the overrides of `--set` with the values of `--vary`, for each point of a grid.

A varied value can displace an override: it may set the same key, or change a kind, such as the
controller, which drops the keys of the old kind. An override that was only dropped is put back
wherever the scenario takes it. Any other that is not in force gets a note.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.errors import InputError
from orchestrator.scenario.draws import is_distribution
from orchestrator.scenario.loading import (
    ScenarioSource,
    as_tables,
    merged_tables,
    notes_on_source,
    validated,
)
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.wording.common import named

Values = dict[tuple[str, ...], Any]
"""Single values, each by the names of its tables and of its key."""


class CaseLoader:
    """Loads the cases of a grid in order, and notes which settings were not in force."""

    def __init__(self, source: ScenarioSource, overrides: Mapping[str, Any]) -> None:
        self._source, self._overrides, self._count = source, overrides, 0
        self._on_source: dict[str, None] = {}
        self._wanted = _values_in(as_tables(overrides))
        self._cases: dict[tuple[str, str], list[int]] = defaultdict(list)
        """By a setting and the reason why it has no effect, the numbers of those cases."""

    def load(self, point: Mapping[str, Any]) -> Scenario:
        """The scenario of the next case, in which the varied keys have the values in `point`."""
        self._count += 1
        tables = merged_tables(self._source, self._overrides, point)
        in_force = _values_in(tables)
        for varied, setting in point.items():
            for key, value in _values_in(as_tables({varied: setting})).items():
                if in_force.get(key) != value:
                    self._note("A varied value of", key, "another varied key replaces it")
        wanted = {}
        for key, value in self._wanted.items():
            is_replaced = any(_one_holds_the_other(key, other) for other in in_force)
            if is_replaced or in_force.get(key, value) != value:
                self._note("The value set for", key, "it is varied")
            else:
                wanted[key] = value
        # A case with the scenario's own controller is no change of kind, so it has dropped nothing.
        cars = [key.split(".")[:-1] for key in point if key.endswith(".controller")]
        for car in cars if cars and _problem_in(tables) else ():
            for key in wanted.keys() & in_force.keys():
                if key[: len(car) + 1] == (*car, "control"):
                    tables = _with_value(tables, key, None)
                    del in_force[key]
        dropped = {key: value for key, value in wanted.items() if key not in in_force}
        scenario = validated(self._restored(tables, dropped))
        self._on_source |= dict.fromkeys(notes_on_source(self._source, scenario))
        return scenario

    def _restored(self, tables: TomlTables, dropped: Values) -> TomlTables:
        """The tables with each dropped value that they can take. One may need another first."""
        reasons = {}
        for key, value in dropped.items():
            if not (problem := _problem_in(changed := _with_value(tables, key, value))):
                return self._restored(changed, {k: v for k, v in dropped.items() if k != key})
            reasons[key] = f"with the varied values it is refused ({problem.rstrip('.')})"
        for key, reason in reasons.items():
            self._note("The value set for", key, reason)
        return tables

    def _note(self, what: str, key: tuple[str, ...], reason: str) -> None:
        self._cases[f"{what} {'.'.join(key)}", reason].append(self._count)

    def notes(self) -> Iterator[str]:
        """A note on each setting that had no effect, in all cases so far or in some."""
        yield from self._on_source
        for (setting, reason), cases in self._cases.items():
            where = "" if len(cases) == self._count else f" in {named(cases, 'case')}"
            yield f"{setting} has no effect{where}: {reason}."


def _one_holds_the_other(key: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """Whether one of the keys names a table in which the other lies."""
    return key != other and key[: len(other)] == other[: len(key)]


def _problem_in(tables: TomlTables) -> str | None:
    try:
        validated(tables)
    except InputError as error:
        return str(error)
    return None


def _values_in(tables: TomlTables, above: tuple[str, ...] = ()) -> Values:
    values: Values = {}
    for name, value in tables.items():
        if isinstance(value, dict) and not is_distribution(value):
            values |= _values_in(value, (*above, str(name)))
        else:
            values[*above, str(name)] = value
    return values


def _with_value(tables: TomlTables, key: tuple[str, ...], value: Any) -> TomlTables:
    """A copy of the tables with this value, or without the key for None."""
    name, *below = key
    if below:
        value = _with_value(tables.get(name) or {}, tuple(below), value)
    if value is None or value == {}:
        return {other: it for other, it in tables.items() if other != name}
    return tables | {name: value}
