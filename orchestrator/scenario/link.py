"""The [link] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from orchestrator.scenario.delay import Delay
from orchestrator.scenario.section import (
    LONGEST_RUN,
    BadKeyError,
    Chance,
    Pair,
    Section,
    Timer,
    empty_table,
)


class Burst(Section):
    """Losses in bursts: of `length` packets or `duration` seconds, and the share `rate` in all."""

    rate: float = Field(gt=0, lt=1)
    length: float | None = Field(None, ge=1, le=1e9)
    duration: float | None = Field(None, ge=0.01, le=LONGEST_RUN)
    loss: Chance = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        either = "Give either length, in packets, or duration, in seconds"
        if self.length and self.duration:
            raise BadKeyError("duration", f"cannot stand beside length. {either}")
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


class LinkKeys(Section):
    """How a car's packets travel."""

    mode: Literal["acknowledged", "broadcast", "ideal-reset"] = "acknowledged"
    first: Literal["ideal", "delayed"] = "ideal"
    delay: Delay = empty_table()
    loss: Chance = 0.0
    burst: Burst | None = None
    outages: list[Pair] = Field(default_factory=list)
    timeout: Timer | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(0 <= start < end <= LONGEST_RUN for start, end in self.outages):
            raise BadKeyError(
                "outages", f"each must be [start, end] with 0 ≤ start < end ≤ {LONGEST_RUN} s"
            )
        return self
