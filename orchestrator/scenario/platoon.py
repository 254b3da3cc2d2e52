"""The [platoon] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from nodes.controllers.cacc import Loop
from orchestrator.scenario.section import BadKeyError, Section, Timer

MOST_VEHICLES = 500
HEADWAYS = 0.01, 100.0


class CarKeys(Section):
    """The keys that one vehicle may have to itself."""

    headway: float = Field(0.6, ge=HEADWAYS[0], le=HEADWAYS[1])
    actuator_lag: float = Field(0.1, ge=0.001, le=100)
    damping: float = Field(0.1, ge=0, le=100)
    kp: float = Field(0.2, gt=0, le=1000)
    kd: float = Field(0.7, ge=0, le=1000)
    standstill_gap: float = Field(2.5, ge=0, le=1000)
    length: float = Field(4.0, ge=0, le=1000)
    controller: Literal["cacc", "acc"] = "cacc"
    fallback_after: Timer | None = None
    max_acceleration: float | None = Field(None, gt=0)
    max_braking: float | None = Field(None, gt=0)
    no_reversing: bool = False

    @model_validator(mode="after")
    def _loop_is_stable(self) -> Self:
        alpha, tau = self.damping, self.actuator_lag
        limit = Loop(tau, alpha, self.kp, self.kd).highest_kp
        if self.kp >= limit:
            raise BadKeyError(
                "kp",
                f"the control loop is unstable: with kd = {self.kd:g}, actuator_lag = {tau:g} and "
                f"damping = {alpha:g}, kp must be below {limit:.4g}. Lower kp or raise kd",
            )
        return self


class PlatoonKeys(CarKeys):
    """Every vehicle's keys, unless it has its own."""

    followers: int = Field(15, ge=1, lt=MOST_VEHICLES)
