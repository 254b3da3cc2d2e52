"""The options of `measure` and `calibrate` that say how to read a recorded platoon."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from orchestrator.errors import InputError
from orchestrator.reading.api import checked_options
from orchestrator.reading.asking import MissingOptionsError
from orchestrator.reading.options import TraceOptions
from orchestrator.reading.source import as_flags
from orchestrator.scenario.platoon import CarKeys

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def as_names(value: Any) -> Any:
    """A list of texts, from a list or from one text with commas."""
    items = value.split(",") if isinstance(value, str) else value
    return [str(item).strip() for item in items] if isinstance(items, list | tuple) else value


def _as_numbers(value: Any) -> Any:
    return [float(item) for item in as_names(value)] if isinstance(value, str | tuple) else value


Names = Annotated[list[str], BeforeValidator(as_names)]


class PlatoonOptions(TraceOptions):
    """The options for reading a drive, which apply to every car, and those that identify the cars.

    docs/guide/field-tests.md describes them.
    """

    files: list[str] = Field(min_length=1)
    speeds: Names | None = None
    cars: Names | None = None
    id_column: str | None = None
    gaps: Names | None = None
    positions: Names | None = None
    gap_unit: str | None = None
    length: float = Field(CarKeys.model_fields["length"].default, ge=0, le=1000)
    offsets: Annotated[list[float], BeforeValidator(_as_numbers)] | None = None
    smoothing: float = Field(0.5, ge=0.1, le=5)
    command_column: str | None = None
    held: bool = False
    """Whether the recorded command is a zero-order hold."""

    def of_car(self, **changes: Any) -> TraceOptions:
        """The options for one drive, which is in the first file unless `changes` name another."""
        shared = {key: getattr(self, key) for key in TraceOptions.model_fields}
        return TraceOptions.model_validate(shared | {"trace": self.files[0]} | changes)

    def ask(self, problem: str, **missing: object) -> "PlatoonQuestionError":
        """An error that states the problem, and asks for the `missing` options."""
        return PlatoonQuestionError(Path(self.files[0]), self.of_car(), [problem], missing)


class PlatoonQuestionError(MissingOptionsError):
    """An error that further options would resolve. The command line suggests them."""

    def __str__(self) -> str:
        problems = "\nAlso: ".join(self.problems)
        return f"{self.path}: {problems}\nThe options to add: {as_flags(self.missing)}"


def platoon_options(files: Paths, given: Mapping[str, Any]) -> PlatoonOptions:
    """The checked options. One that is None counts as not given."""
    paths: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("expected the path of a file, or a list of them with the leader's first.")
    keys = {key: value for key, value in given.items() if value is not None}
    names = [os.path.expanduser(path) for path in paths]  # noqa: PTH111
    options = checked_options(PlatoonOptions, keys | {"files": names})
    if options.end is not None and options.end <= (options.start or 0):
        raise InputError("--end must be later than --start.")
    if options.gaps and options.positions:
        raise InputError("give only one of --gaps and --positions.")
    if options.commanded:
        raise InputError("--commanded is for a leader. To fit an actuator, use --command COLUMN.")
    return options
