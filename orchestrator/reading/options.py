"""The options that say how to read a file. The scenario's tables inherit them as keys."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

LONGEST_DELAY = 3600
"""In seconds."""

EDITION = 5
"""The version of the reader's rules. Raise it when a change gives other values for some file, and
keep the old rule for pins of earlier editions. The first four releases had editions 1 to 4."""

STRICT = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

Column = str | int
"""A column's name, or its number counted from 1."""
DelaySeconds = Annotated[float, Field(ge=0, le=LONGEST_DELAY)]


class Pin(BaseModel):
    """How one file was read. A saved scenario holds it as `pinned`, beside the user's options."""

    model_config = STRICT

    edition: int = Field(ge=1)
    digest: str
    """A hash of the file and the user's options. The pin applies only while it matches."""
    checksum: str | None = None
    """A hash of the values that were read."""
    time_column: Column | None = None
    speed_column: Column | None = None
    acceleration_column: Column | None = None
    position_column: Column | None = None
    column: Column | None = None
    weight: Column | None = None
    unit: str | None = None
    time_unit: str | None = None
    sheet: Column | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    understood: dict[str, str] | None = None
    notes: list[str] | None = None

    @property
    def choices(self) -> dict[str, Any]:
        """The options that the reader chose, where the user gave none."""
        others = {"edition", "digest", "checksum", "understood", "notes"}
        return self.model_dump(exclude=others, exclude_none=True)


class FileOptions(BaseModel):
    """The options common to drives and latency logs. docs/guide/recordings.md describes each."""

    model_config = STRICT
    scenario_table: ClassVar[str]
    """The table of a scenario that holds these options."""
    command: ClassVar[str]
    """The command that takes them as flags."""
    roles: ClassVar[tuple[str, ...]]
    """The kinds of column (see `names.ROLES`) that can give the result, the preferred first."""
    column_keys: ClassVar[tuple[str, ...]]
    """The options with which the user names such a column, in order of preference."""
    file_key: ClassVar[str]
    """The option that names the file."""

    unit: str | None = None
    where: dict[str, str | int | float] | None = None
    sheet: Column | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    trust: bool | None = None
    pinned: Pin | None = None

    @property
    def path(self) -> Path:
        """The file to read."""
        return Path(getattr(self, self.file_key) or "")

    @property
    def asked_column(self) -> Column | None:
        """The column that the user named as the signal or the delay, if any."""
        return next(filter(None, (getattr(self, key) for key in self.column_keys)), None)

    def as_given(self) -> dict[str, Any]:
        """The reading options that differ from their defaults, without the file's path."""
        fields = (TraceOptions if isinstance(self, TraceOptions) else DelayOptions).model_fields
        values = {key: getattr(self, key) for key in fields if key not in (self.file_key, "pinned")}
        return {
            key: value for key, value in values.items() if not (value is None or value is False)
        }


class TraceOptions(FileOptions):
    """How to read the recorded drive in the file `trace`."""

    scenario_table = "leader"
    command = "trace"
    roles = ("speed", "latitude", "acceleration", "distance")
    column_keys = "speed_column", "acceleration_column", "position_column"
    file_key = "trace"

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


class DelayOptions(FileOptions):
    """How to read the latency log in `file`, perhaps with the sender's log in `sent`."""

    scenario_table = "link.delay"
    command = "delays"
    roles = ("delay",)
    column_keys = ("column",)
    file_key = "file"

    file: str | None = None
    sent: str | None = None
    column: Column | None = None
    weight: Column | None = None
    round_trip: bool | None = None
    cutoff: DelaySeconds | None = None
    lost: str | int | float | None = None
