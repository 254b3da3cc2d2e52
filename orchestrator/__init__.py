"""The Python API of platoon-cosim. docs/python.md describes it.

Only the names here and in `nodes` are public. They load on first use, to keep the command quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, RunError

if TYPE_CHECKING:
    from orchestrator.runs.api import run
    from orchestrator.runs.result import Run, load_run
    from orchestrator.runs.summary import VehicleResult
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.model import Scenario

__all__ = [
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "VehicleResult",
    "load_run",
    "load_scenario",
    "run",
]

_HOMES = {
    "Run": "runs.result",
    "Scenario": "scenario.model",
    "VehicleResult": "runs.summary",
    "load_run": "runs.result",
    "load_scenario": "scenario.loading",
    "run": "runs.api",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
