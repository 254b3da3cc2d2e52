"""What a check of a trigger is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError

GROUPS = ("timers", "conduct", "comparison", "sanitizers", "behaviour", "uptime", "criteria")
"""The checks, in their order, by the names that --only takes."""


@dataclass(frozen=True, kw_only=True)
class CheckOptions:
    """The flags of `platoon check-trigger`. `check_trigger` describes them."""

    compare: bool = False
    reference: str | None = None
    tolerance: int = 0
    replay: Path | None = None
    vehicle: int | None = None
    budget: float | None = None
    max_rate: float | None = None
    max_gain: float | None = None
    strict: bool = False
    only: str | None = None
    out: Path | None = None

    def __post_init__(self) -> None:
        for name in ("budget", "max_rate", "max_gain"):
            if (limit := getattr(self, name)) is not None and not limit > 0:
                raise InputError(f"{_flag(name)} must be above 0.")
        if self.tolerance < 0 or self.tolerance % 1:
            raise InputError("--tolerance must be a whole number of ticks, 0 or more.")
        if self.tolerance and not (self.compare or self.reference):
            raise InputError("--tolerance needs --compare or --reference.")
        if (self.replay is None) != (self.vehicle is None):
            raise InputError("--replay and --vehicle go together. Give both.")
        if self.replay and any((self.reference, self.tolerance, self.max_rate, self.max_gain)):
            raise InputError(
                "--replay runs no trials. Leave out --reference, --tolerance, --max-rate and "
                "--max-gain."
            )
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
