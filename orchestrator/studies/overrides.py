"""Combines the overrides of `--set` with the values of `--vary`, for one point of a grid.

A change of controller drops the scenario's keys under `control`. So overrides among those keys are
applied after that change, in each case whose controller takes them.
"""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from orchestrator.scenario.control import takes_key
from orchestrator.scenario.loading import ScenarioSource, load_layers
from orchestrator.scenario.merging import nest
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.values import with_toml_types
from orchestrator.studies.grid import Axes


def load_case(
    source: ScenarioSource, overrides: Mapping[str, Any], axes: Axes, point: Mapping[str, Any]
) -> Scenario:
    """The scenario with the overrides and with the varied values in `point`, which win."""
    tables, controls = deepcopy(nest(with_toml_types(overrides))), {}
    for car, control, refusing in _controls_in(tables, axes):
        controller = str(point[f"{car}.controller"]).lower()
        kept = {key: it for key, it in control.items() if controller not in refusing.get(key, ())}
        if isinstance(params := kept.pop("params", None), dict):
            params = {
                k: it for k, it in params.items() if controller not in refusing[f"params.{k}"]
            }
        controls[f"{car}.control"] = kept | ({"params": params} if params else {})
        control.clear()
    if not controls:
        return load_layers(source, overrides, point)
    return load_layers(source, tables, point, controls, point)


def notes_on_overrides(overrides: Mapping[str, Any], axes: Axes) -> Iterator[str]:
    """Notes on the overrides that have no effect, in all cases or in some."""
    for key in filter(axes.__contains__, overrides):
        yield f"The value set for {key} has no effect: it is varied."
    for car, _, refusing in _controls_in(nest(with_toml_types(overrides)), axes):
        for key, controllers in refusing.items():
            if controllers:
                names = " or ".join(f'"{name}"' for name in controllers)
                yield f"{car}.control.{key} has no effect with {car}.controller = {names}."


def _controls_in(
    tables: dict[str, Any], axes: Axes
) -> Iterator[tuple[str, dict[str, Any], dict[str, list[str]]]]:
    """For each car whose controller is varied: its table's name, its overrides under `control`,
    and by key the controllers that do not take it. A key that none takes is kept, and so refused.
    """
    for varied, axis in axes.items():
        car, _, last = varied.rpartition(".")
        control: Any = tables if last == "controller" else None
        for name in (*car.split("."), "control"):
            control = control.get(name) if isinstance(control, dict) else None
        if isinstance(control, dict):
            keys = [key for key in control if key != "params"]
            if isinstance(params := control.get("params"), dict):
                keys += [f"params.{name}" for name in params]
            controllers = list(dict.fromkeys(str(value.shown).lower() for value in axis))
            refusing = {key: [it for it in controllers if not takes_key(it, key)] for key in keys}
            yield (
                car,
                control,
                {key: it if it != controllers else [] for key, it in refusing.items()},
            )
