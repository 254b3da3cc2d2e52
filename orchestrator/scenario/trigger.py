"""The [trigger] table."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from network.units import SECOND, nanoseconds
from nodes.user.hook import MOST_PARAMS, NAME_SIZE
from orchestrator.scenario.section import BadKeyError, Instant, Section, Timer

NEEDS = {"python": "source", "c": "source", "device": "port"}
"""The kinds that run user code, and the key that says where it is."""


class Trigger(Section):
    kind: Literal["static", "periodic", "send-on-delta", "cam", "python", "c", "device"] = "static"
    sigma: float = Field(0.01, ge=0, le=1e6)
    rho: float = Field(0.04, ge=0, le=1e6)
    deadband: float = Field(1e-6, ge=0, le=1e6)
    delta: float = Field(0.05, ge=0, le=1e6)
    miet: Instant = 0.01
    mati: Timer = 0.2
    source: str | None = None
    params: dict[str, Any] | None = None
    guard: bool = True
    port: str | None = None
    baud: int = Field(115_200, ge=50, le=10**8)
    timeout: float = Field(3.0, ge=0.1, le=3600)

    @property
    def is_user_code(self) -> bool:
        return self.kind in NEEDS

    def port_of(self, vehicle: int) -> str:
        return (self.port or "").replace("{vehicle}", str(vehicle))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.miet > self.mati:
            raise BadKeyError(
                "miet",
                f"{self.miet:g} s is above trigger.mati = {self.mati:g} s. "
                "Lower miet or raise mati",
            )
        for key in ("source", "port"):
            if key == NEEDS.get(self.kind) and not getattr(self, key):
                raise BadKeyError(key, f'is missing, and kind = "{self.kind}" needs it')
            if key != NEEDS.get(self.kind) and getattr(self, key):
                kinds = " or ".join(f'"{kind}"' for kind in NEEDS if NEEDS[kind] == key)
                raise BadKeyError(key, f"would be ignored. Set trigger.kind to {kinds}")
        if self.params:
            self._check_params(self.params)
        return self

    def _check_params(self, params: dict[str, Any]) -> None:
        if not self.is_user_code:
            raise BadKeyError("params", "would be ignored: only user code takes params")
        if self.kind == "python":
            return
        if len(params) > MOST_PARAMS:
            raise BadKeyError("params", f"C code and devices take at most {MOST_PARAMS}")
        for name, value in params.items():
            is_number = isinstance(value, int | float) and abs(value) < 1e308
            if not is_number or len(name.encode()) >= NAME_SIZE:
                raise BadKeyError(
                    f"params.{name}",
                    f"C code and devices take numbers, with names under {NAME_SIZE} bytes",
                )

    def check_grid(self, tick: float) -> None:
        step = nanoseconds(tick)
        for key in ("miet", "mati") if self.kind != "cam" else ():
            timer = nanoseconds(getattr(self, key))
            if timer % step:
                nearest = max(1, round(timer / step)) * step / SECOND
                raise BadKeyError(
                    f"trigger.{key}",
                    f"{timer / SECOND:.9g} s is not a whole number of ticks of {tick:.9g} s. "
                    f"Use {nearest:.9g}, or change tick",
                )
