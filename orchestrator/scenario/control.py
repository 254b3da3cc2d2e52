"""The `control` table of a vehicle, whose keys depend on its controller."""

from difflib import get_close_matches
from typing import Any

from pydantic import Field

from network.units import SECOND, nanoseconds
from nodes.controllers import LAWS
from nodes.controllers.law import Hears, Law, Output
from orchestrator.scenario.code import (
    Defines,
    Ports,
    Signals,
    Sources,
    check_code_keys,
    check_ports,
    check_signals,
)
from orchestrator.scenario.section import BadKeyError, Section

PAPER_CONTROLLERS = ("cacc", "acc")
"""The controllers with the paper's control law, with and without packets."""
USER_CODE_CONTROLLERS = ("python", "c", "fmu")
"""The controllers that run the user's own code."""
CONTROLLERS = (*PAPER_CONTROLLERS, *LAWS, *USER_CODE_CONTROLLERS)

_CONTROLLERS_BY_KEY = {
    **dict.fromkeys(("source", "output", "hears", "spacing", "signals"), USER_CODE_CONTROLLERS),
    **dict.fromkeys(("include", "defines"), ("c",)),
    "ports": ("fmu",),
}
"""For each key that sets up a user's code, the controllers that accept it."""


class ControlKeys(Section):
    """The period and the parameters of a sampled controller, and the source of a user's own."""

    period: float = Field(0.01, ge=1e-6, le=10)
    params: dict[str, Any] | None = None
    source: Sources | None = None
    include: Sources | None = None
    defines: Defines | None = None
    output: Output | None = None
    hears: Hears | None = None
    spacing: float | None = Field(None, ge=0, le=1e4)
    signals: Signals | None = None
    ports: Ports | None = None

    def check_for(self, controller: str) -> None:
        """Refuse a missing key, or one that this controller would ignore."""
        for key, controllers in _CONTROLLERS_BY_KEY.items():
            if getattr(self, key) is not None and controller not in controllers:
                names = " or ".join(f'"{name}"' for name in controllers)
                raise BadKeyError(key, f"would be ignored. Set controller to {names}")
        if controller in USER_CODE_CONTROLLERS:
            if not self.source:
                raise BadKeyError("source", f'is missing, and controller = "{controller}" needs it')
            check_code_keys(controller, self.source, self.defines, self.params)
            check_signals(self.signals or [])
            check_ports("controller", self.ports or {}, self.signals or [])
        elif controller in LAWS:
            for name, value in (self.params or {}).items():
                _check_param(LAWS[controller], controller, name, value)
        elif self.params:
            raise BadKeyError(
                f"params.{next(iter(self.params))}",
                f'unknown parameter: "{controller}" has none. Its gains are platoon.kp and kd',
            )

    def check_whole_ticks(self, tick: float) -> None:
        """Refuse a period that is no whole number of ticks."""
        step, period = nanoseconds(tick), self.period * SECOND
        nearest = max(1, round(period / step)) * step
        if abs(period - nearest) > 1e-3:
            raise BadKeyError(
                "control.period",
                f"{self.period:.12g} s is not a whole number of ticks of {tick:.9g} s. "
                f"Use {nearest / SECOND:.9g}, or change tick",
            )


def _check_param(law: Law, controller: str, name: str, value: Any) -> None:
    key = f"params.{name}"
    if name not in law.params:
        guesses = get_close_matches(name.lower(), law.params, n=1)
        hint = f". Did you mean {guesses[0]}?" if guesses else ""
        if name in law.platoon_keys:
            hint = f". Use platoon.{name}"
        known = ", ".join(law.params)
        raise BadKeyError(key, f'unknown parameter: "{controller}" has {known}{hint}')
    least, most = law.params[name].limits
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise BadKeyError(key, f"must be a number from {least:g} to {most:g}, and is {value!r:.60}")
