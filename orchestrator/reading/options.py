"""The options that say how to read a file. The scenario's tables inherit them as keys."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

LONGEST_DELAY = 3600
"""In seconds."""

STRICT = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

Column = str | int
"""A name, or a number from 1."""
DelaySeconds = Annotated[float, Field(ge=0, le=LONGEST_DELAY)]


class FileOptions(BaseModel):
    """What applies to any table. docs/recordings.md describes each option."""

    model_config = STRICT
    scenario_table: ClassVar[str]
    """Where a scenario holds these options."""

    unit: str | None = None
    where: dict[str, str | int | float] | None = None
    sheet: Column | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class TraceOptions(FileOptions):
    """How to read the recorded drive in the file `trace`."""

    scenario_table: ClassVar[str] = "leader"

    trace: str | None = None
    time_column: Column | None = None
    speed_column: Column | None = None
    acceleration_column: Column | None = None
    time_unit: str | None = None
    time_format: str | None = None
    rate: Annotated[float, Field(gt=0, le=1e6)] | None = None
    start: Annotated[float, Field(ge=0)] | None = None
    end: Annotated[float, Field(gt=0)] | None = None
    commanded: bool = False
    trust: bool = False


class DelayOptions(FileOptions):
    """How to read the latency log in `file`."""

    scenario_table: ClassVar[str] = "link.delay"

    file: str | None = None
    column: Column | None = None
    round_trip: bool | None = None
    cutoff: DelaySeconds | None = None
    trust: bool | None = None
