"""The [leader] table: the leader's input, as steps, a sine or recorded drives."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from network.units import nanoseconds
from orchestrator.reading.options import Pin, TraceOptions
from orchestrator.scenario.section import LONGEST_RUN, BadKeyError, NumberPair, Section, Time

LEADER_INPUT_KEYS = ("steps", "sine", "trace", "drives")
"""The keys that each give the leader's input. A scenario has one of them."""
DEFAULT_STEPS = [[5.0, 1.0], [10.0, 0.0], [20.0, -1.0], [25.0, 0.0]]
GREATEST_DEMAND = 1000
"""In m/s²."""


class Sine(Section):
    """A burst of sinusoidal demand: `amplitude` in m/s², `frequency` in Hz, `start` in s."""

    amplitude: float = Field(1.0, ge=-GREATEST_DEMAND, le=GREATEST_DEMAND)
    frequency: float = Field(0.1, ge=1e-5, le=50)
    start: Time = 5.0
    cycles: float = Field(3.0, gt=0)


class Leader(Section, TraceOptions):
    """What the leader does: steps of demand, a sine, or a recorded drive and how to read it."""

    speed: float = Field(20.0, ge=0, le=1000)
    steps: list[NumberPair] | None = None
    sine: Sine | None = None
    smoothing: float = Field(0.3, ge=0.01, le=10)
    held: bool = False
    """Whether each recorded acceleration lasts until the next sample."""
    drives: Annotated[list[str], Field(min_length=1)] | None = None
    """The files of a `trace` that is a folder, a pattern or a list. Runs take them in turn."""
    pinned_drives: list[Pin] | None = None

    @property
    def drive_names(self) -> list[str]:
        """The drives' paths below the folder that holds them all."""
        root = os.path.commonpath([Path(path).parent for path in self.drives or ["."]])
        return [Path(path).relative_to(root).as_posix() for path in self.drives or ()]

    def on_drive(self, number: int) -> Self:
        """A copy of this table with the drive of this index as its `trace`."""
        assert self.drives
        pin = self.pinned_drives[number] if self.pinned_drives else None
        one = {"trace": self.drives[number], "pinned": pin, "drives": None, "pinned_drives": None}
        return self.model_copy(update=one)

    @model_validator(mode="before")
    @classmethod
    def _default_to_steps(cls, table: Any) -> Any:
        if isinstance(table, dict) and not table.keys() & LEADER_INPUT_KEYS:
            return {**table, "steps": DEFAULT_STEPS}
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in LEADER_INPUT_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadKeyError(given[1], f"the leader already has leader.{given[0]}. Keep one")
        if self.pinned_drives and len(self.pinned_drives) != len(self.drives or ()):
            raise BadKeyError("pinned_drives", "does not match leader.drives. Remove it")
        steps = self.steps or []
        if not all(0 <= time <= LONGEST_RUN for time, _ in steps):
            raise BadKeyError("steps", f"each time must be from 0 to {LONGEST_RUN} s")
        if any(nanoseconds(a[0]) >= nanoseconds(b[0]) for a, b in pairwise(steps)):
            raise BadKeyError("steps", "the times must increase from one step to the next")
        if any(abs(demand) > GREATEST_DEMAND for _, demand in steps):
            raise BadKeyError("steps", f"each demand must be within ±{GREATEST_DEMAND} m/s²")
        if self.end is not None and self.end <= (self.start or 0):
            raise BadKeyError("end", "must be later than leader.start")
        return self
