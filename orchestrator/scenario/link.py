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
    """Losses in bursts: bad for the share `rate` of packets, `length` packets at a time."""

    rate: float = Field(gt=0, lt=1)
    length: float = Field(ge=1, le=1e9)
    loss: Chance = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate > (most := self.length / (self.length + 1)):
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
