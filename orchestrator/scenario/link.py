"""The [link] table: the mode, the delays and the losses of the links between cars."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from orchestrator.scenario.delay import Delay
from orchestrator.scenario.section import (
    LONGEST_RUN,
    BadKeyError,
    Duration,
    NumberPair,
    Probability,
    Section,
    empty_table,
)


class Burst(Section):
    """Losses in bursts of `length` packets or `duration` s, which cover the share `rate` in all.

    `loss` is the probability that a packet within a burst is lost.
    """

    rate: float = Field(gt=0, lt=1)
    length: float | None = Field(None, ge=1, le=1e9)
    duration: float | None = Field(None, ge=0.01, le=LONGEST_RUN)
    loss: Probability = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        either = "Give either length, in packets, or duration, in seconds"
        if self.length and self.duration:
            raise BadKeyError("duration", f"cannot be given with length. {either}")
        if not (self.length or self.duration):
            raise BadKeyError("length", f"is missing. {either}")
        if self.duration and self.loss < 1:
            raise BadKeyError(
                "loss", "a burst with a duration loses every packet. Leave loss out, or give length"
            )
        if self.length and self.rate > (most := self.length / (self.length + 1)):
            raise BadKeyError(
                "rate",
                f"bursts of {self.length:g} packets cannot cover more than {most:.3g} of all "
                "packets. Lower rate or raise length",
            )
        return self


PACKET_RATE_RANGE = 0.001, 1000
"""The range of a packet rate, in packets a second."""
Rate = Annotated[float, Field(ge=PACKET_RATE_RANGE[0], le=PACKET_RATE_RANGE[1])]


class Radio(Section):
    """An 802.11p radio and the road around it. docs/guide/radio.md describes the model."""

    density: float = Field(100.0, ge=0, le=1000)
    rate: Rate | Literal["same"] = 10.0
    bytes: int = Field(300, ge=1, le=2296)
    power: float = Field(20.0, ge=0, le=33)
    jitter: float = Field(0.001, ge=0, le=0.1)
    capture: bool = False
    dcc: bool = False
    platoon_rate: Rate | None = None

    @field_validator("rate", mode="wrap")
    @classmethod
    def _name_both_forms(cls, value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValueError:
            forms = (
                f'from {PACKET_RATE_RANGE[0]} to {PACKET_RATE_RANGE[1]} packets a second, or "same"'
            )
            raise BadKeyError("", f"must be {forms}, and is {value!r:.60}") from None


class LinkKeys(Section):
    """The keys of the link on which a car sends. docs/reference/scenario.md describes each."""

    mode: Literal["acknowledged", "broadcast", "ideal-reset"] = "acknowledged"
    first: Literal["ideal", "delayed"] = "ideal"
    delay: Delay = empty_table()
    loss: Probability = 0.0
    burst: Burst | None = None
    outages: list[NumberPair] = Field(default_factory=list)
    timeout: Duration | None = None
    radio: Radio | None = None

    @model_validator(mode="before")
    @classmethod
    def _follow_radio(cls, table: Any) -> Any:
        if not isinstance(table, dict) or table.get("radio") is None:
            return table
        if "delay" in table:
            raise BadKeyError("delay", "the delays come from [link.radio]. Keep one of the two")
        return {"mode": "broadcast", **table}

    @model_serializer(mode="wrap")
    def _without_unused_delay(self, serialize: SerializerFunctionWrapHandler) -> Any:
        table = serialize(self)
        return {key: value for key, value in table.items() if key != "delay" or not self.radio}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radio and self.mode != "broadcast":
            raise BadKeyError(
                "mode", f'[link.radio] broadcasts, so it cannot be "{self.mode}". Leave mode out'
            )
        if not all(0 <= start < end <= LONGEST_RUN for start, end in self.outages):
            raise BadKeyError(
                "outages", f"each must be [start, end] with 0 ≤ start < end ≤ {LONGEST_RUN} s"
            )
        return self
