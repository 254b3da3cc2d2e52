"""The options that say how to read a file. The scenario's tables inherit them as keys."""

from typing import Annotated, Any, ClassVar, Literal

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
    command: ClassVar[str]
    """The command that takes them as flags."""
    sought: ClassVar[tuple[str, ...]]
    """The roles of the columns that can give the result, the best first."""
    column_key: ClassVar[str]
    """The option that names the column of the first of them."""

    unit: str | None = None
    where: dict[str, str | int | float] | None = None
    sheet: Column | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    trust: bool | None = None

    @property
    def asked_column(self) -> Column | None:
        """The column that the user named for the result."""
        return None

    def as_given(self) -> dict[str, Any]:
        """The reading options that are off their defaults, without the file's path."""
        fields = (TraceOptions if isinstance(self, TraceOptions) else DelayOptions).model_fields
        values = {key: getattr(self, key) for key in fields if key not in ("trace", "file")}
        return {
            key: value for key, value in values.items() if not (value is None or value is False)
        }


class TraceOptions(FileOptions):
    """How to read the recorded drive in the file `trace`."""

    scenario_table: ClassVar[str] = "leader"
    command: ClassVar[str] = "trace"
    sought: ClassVar[tuple[str, ...]] = ("speed", "latitude", "acceleration", "distance")
    column_key: ClassVar[str] = "speed_column"

    trace: str | None = None
    time_column: Column | None = None
    speed_column: Column | None = None
    acceleration_column: Column | None = None
    position_column: Column | None = None
    time_unit: str | None = None
    time_format: str | None = None
    rate: Annotated[float, Field(gt=0, le=1e6)] | None = None
    start: Annotated[float, Field(ge=0)] | None = None
    end: Annotated[float, Field(gt=0)] | None = None
    part: Annotated[int, Field(ge=1)] | None = None
    dbc: str | None = None
    commanded: bool = False
    trust: bool = False

    @property
    def asked_column(self) -> Column | None:
        """The column that the user named for the speed, or in its place."""
        return self.speed_column or self.acceleration_column or self.position_column


class DelayOptions(FileOptions):
    """How to read the latency log in `file`."""

    scenario_table: ClassVar[str] = "link.delay"
    command: ClassVar[str] = "delays"
    sought: ClassVar[tuple[str, ...]] = ("delay",)
    column_key: ClassVar[str] = "column"

    file: str | None = None
    column: Column | None = None
    round_trip: bool | None = None
    cutoff: DelaySeconds | None = None
    lost: str | int | float | None = None

    @property
    def asked_column(self) -> Column | None:
        """The column that the user named for the delay."""
        return self.column
