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
        for flag, limit in self._limits.items():
            if limit is not None and not limit > 0:
                raise InputError(f"{flag} must be above 0.")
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
        """Those that repeat one group of this check."""
        words = [word for flag, value in self._values.items() for word in (flag, str(value))]
        switches = {"--compare": self.compare, "--strict": self.strict}
        return ["--only", group, *words, *(flag for flag, is_on in switches.items() if is_on)]

    @property
    def _limits(self) -> dict[str, float | None]:
        return {"--budget": self.budget, "--max-rate": self.max_rate, "--max-gain": self.max_gain}

    @property
    def _values(self) -> dict[str, object]:
        values = {**self._limits, "--reference": self.reference, "--tolerance": self.tolerance}
        return {flag: value for flag, value in values.items() if value}
