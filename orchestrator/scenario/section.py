"""What every table of a scenario has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from orchestrator.reading.options import STRICT

LONGEST_RUN = 100_000

Instant = Annotated[float, Field(ge=0, le=LONGEST_RUN)]
Timer = Annotated[float, Field(ge=1e-6, le=LONGEST_RUN)]
Chance = Annotated[float, Field(ge=0, le=1)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    """A table of a scenario: immutable, strictly typed, and with no unknown keys."""

    model_config = STRICT


def empty_table() -> Any:
    """The default of a table. Its parent checks it, so that no second schema has to be built."""
    return Field(default_factory=dict, validate_default=True)


class BadKeyError(ValueError):
    """A check across keys failed. `key` is the one to change, relative to its table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key
