"""The options of `platoon check`, and the rules on which of them go together."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from orchestrator.errors import InputError

GROUPS = (
    "timers",
    "conduct",
    "comparison",
    "sanitizers",
    "behaviour",
    "uptime",
    "random",
    "criteria",
)
"""The groups of checks in the order in which they are made, by the names that --only takes."""
_FOR_TRIALS = "reference", "tolerance", "value_tolerance", "random_trials", "max_rate", "max_gain"


@dataclass(frozen=True, kw_only=True)
class CheckOptions:
    """The flags of `platoon check`. The function `check` describes them."""

    compare: bool = False
    reference: str | None = None
    tolerance: int = 0
    value_tolerance: float | None = None
    random_trials: int | None = None
    replay: Path | None = None
    vehicle: int | None = None
    budget: float | None = None
    max_rate: float | None = None
    max_gain: float | None = None
    strict: bool = False
    only: str | None = None
    out: Path | None = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """The options among the arguments of the command, or of the function `check`."""
        given = {field.name: arguments[field.name] for field in fields(cls)}
        for name, convert in ("reference", os.fspath), ("replay", Path), ("out", Path):
            given[name] = None if given[name] is None else convert(given[name])
        return cls(**given)

    def __post_init__(self) -> None:
        for name in ("budget", "max_rate", "max_gain", "value_tolerance"):
            if (limit := getattr(self, name)) is not None and not limit > 0:
                raise InputError(f"{_flag(name)} must be above 0.")
        if (self.value_tolerance or 0) >= 1:
            raise InputError("--value-tolerance must be below 1.")
        if self.tolerance < 0 or self.tolerance % 1:
            raise InputError("--tolerance must be a whole number of ticks, 0 or more.")
        if self.random_trials is not None and (self.random_trials < 0 or self.random_trials % 1):
            raise InputError("--random-trials must be a whole number, 0 or more.")
        for name in ("tolerance", "value_tolerance"):
            if getattr(self, name) and not (self.compare or self.reference):
                raise InputError(f"{_flag(name)} needs --compare or --reference.")
        if (self.replay is None) != (self.vehicle is None):
            raise InputError("--replay and --vehicle go together. Give both.")
        for name in _FOR_TRIALS if self.replay else ():
            if getattr(self, name):
                raise InputError(f"--replay runs no trials. Leave out {_flag(name)}.")
        if self.only not in (None, *GROUPS):
            raise InputError(f"--only takes one of {', '.join(GROUPS)}.")
        if self.out and self.out.exists() and any(self.out.iterdir()):
            raise InputError(f"{self.out} is not empty. Choose another folder with --out.")

    def flags_for(self, group: str) -> list[str]:
        """The flags that repeat one group of this check."""
        words = ["--only", group]
        for name, value in vars(self).items():
            if value and name not in ("only", "out", "replay", "vehicle"):
                words += [_flag(name)] if value is True else [_flag(name), str(value)]
        return words


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
