"""The [trigger] table."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from network.units import SECOND, nanoseconds
from orchestrator.scenario.section import BadKeyError, Instant, Section, Timer


class Trigger(Section):
    kind: Literal["static", "periodic"] = "static"
    sigma: float = Field(0.01, ge=0, le=1e6)
    rho: float = Field(0.04, ge=0, le=1e6)
    deadband: float = Field(1e-6, ge=0, le=1e6)
    miet: Instant = 0.01
    mati: Timer = 0.2
    source: str | None = None
    params: dict[str, Any] | None = None
    guard: bool = True

    @property
    def is_user_code(self) -> bool:
        return self.kind in ("python", "c", "device")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.miet > self.mati:
            raise BadKeyError(
                "miet",
                f"{self.miet:g} s is above trigger.mati = {self.mati:g} s. "
                "Lower miet or raise mati",
            )
        return self

    def check_grid(self, tick: float) -> None:
        step = nanoseconds(tick)
        for key in ("miet", "mati"):
            timer = nanoseconds(getattr(self, key))
            if timer % step:
                nearest = max(1, round(timer / step)) * step / SECOND
                raise BadKeyError(
                    f"trigger.{key}",
                    f"{timer / SECOND:.9g} s is not a whole number of ticks of {tick:.9g} s. "
                    f"Use {nearest:.9g}, or change tick",
                )
