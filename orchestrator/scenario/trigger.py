"""The [trigger] table. Each built-in rule adds its own kind and keys to it."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from network.units import SECOND, nanoseconds
from nodes.triggers.rules import RULES
from orchestrator.scenario.code import (
    Defines,
    Ports,
    Signals,
    Sources,
    check_code_keys,
    check_ports,
    check_signals,
)
from orchestrator.scenario.section import BadKeyError, Duration, Section, Time

CODE_LOCATION_KEY = {"python": "source", "c": "source", "fmu": "source", "device": "port"}
"""For each kind of trigger that runs user code, the key that says where the code is."""

_ANY_CODE = ("params", "chooses_value", "signals", "uptime")
CODE_KEYS = {
    "python": ("source", *_ANY_CODE),
    "c": ("source", "include", "defines", *_ANY_CODE),
    "fmu": ("source", "ports", "params", "chooses_value", "signals"),
    "device": ("port", *_ANY_CODE),
}
"""The keys that belong to each kind's code. Any other kind refuses them."""

if TYPE_CHECKING:

    class _RuleKeys(Section):
        kind: str
        sigma: float
        rho: float
        deadband: float

else:
    _RuleKeys = create_model(
        "_RuleKeys",
        __base__=Section,
        kind=(Literal[(*RULES, *CODE_LOCATION_KEY)], "static"),
        **{
            name: (float, Field(key.default, ge=key.lowest, le=key.highest))
            for rule in RULES.values()
            for name, key in rule.keys.items()
        },
    )


class Trigger(_RuleKeys):
    """The rule or code that decides when a vehicle sends. See docs/guide/triggers.md."""

    miet: Time = 0.01
    mati: Duration = 0.2
    source: Sources | None = None
    include: Sources | None = None
    defines: Defines | None = None
    ports: Ports | None = None
    params: dict[str, Any] | None = None
    chooses_value: bool | None = None
    signals: Signals | None = None
    uptime: Annotated[float, Field(ge=0, le=1e9)] | None = None
    guard: bool = True
    port: str | None = None
    baud: int = Field(115_200, ge=50, le=10**8)
    timeout: float = Field(3.0, ge=0.1, le=3600)

    @property
    def is_user_code(self) -> bool:
        """Whether the kind runs code of the user's, here or on a device."""
        return self.kind in CODE_LOCATION_KEY

    @property
    def fixed_intervals(self) -> tuple[float, float] | None:
        """The least and most seconds between packets, for a rule that ignores the timers."""
        return None if self.is_user_code else RULES[self.kind].intervals

    @property
    def keys_read(self) -> set[str]:
        """The keys of this table that can have an effect with its kind."""
        read = {"kind"} if self.fixed_intervals else {"kind", "miet", "mati"}
        if not self.is_user_code:
            return read | set(RULES[self.kind].keys)
        serial_keys = ("baud", "timeout") if self.kind == "device" else ()
        static = {key for key in RULES["static"].keys if not self.ports or key in self.ports}
        return read | {*static, *CODE_KEYS[self.kind], *serial_keys, "guard"}

    def port_of(self, vehicle: int) -> str:
        """The port with this vehicle's number filled in, or "" if there is none."""
        return (self.port or "").replace("{vehicle}", str(vehicle))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.miet > self.mati:
            raise BadKeyError(
                "miet",
                f"{self.miet:g} s is above trigger.mati = {self.mati:g} s. "
                "Lower miet or raise mati",
            )
        for key in (key for keys in CODE_KEYS.values() for key in keys):
            if getattr(self, key) and key not in CODE_KEYS.get(self.kind, ()):
                kinds = " or ".join(
                    f'"{kind}"' for kind in CODE_LOCATION_KEY if key in CODE_KEYS[kind]
                )
                raise BadKeyError(key, f"would be ignored. Set trigger.kind to {kinds}")
        if self.is_user_code and not getattr(self, CODE_LOCATION_KEY[self.kind]):
            raise BadKeyError(
                CODE_LOCATION_KEY[self.kind], f'is missing, and kind = "{self.kind}" needs it'
            )
        check_code_keys(self.kind, self.source, self.defines, self.params)
        check_signals(self.signals or [])
        check_ports("trigger", self.ports or {}, self.signals or [])
        return self

    def check_whole_ticks(self, tick: float) -> None:
        """Refuse a tick with which the MIET or the MATI cannot be respected."""
        step = nanoseconds(tick)
        if self.fixed_intervals:
            if step > nanoseconds(longest := self.fixed_intervals[1]):
                raise BadKeyError(
                    "trigger.kind",
                    f'"{self.kind}" sends at least every {longest:g} s, which a tick of '
                    f"{tick:.9g} s does not allow. Shorten tick",
                )
            return
        for key in ("miet", "mati"):
            timer = nanoseconds(getattr(self, key))
            if timer % step:
                nearest = max(1, round(timer / step)) * step / SECOND
                raise BadKeyError(
                    f"trigger.{key}",
                    f"{timer / SECOND:.9g} s is not a whole number of ticks of {tick:.9g} s. "
                    f"Use {nearest:.9g}, or change tick",
                )
