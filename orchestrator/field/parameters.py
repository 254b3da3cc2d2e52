"""What is fitted of each built-in law, within which bounds, and its keys in a scenario."""

from collections.abc import Mapping
from math import exp, log
from typing import NamedTuple

from nodes.controllers import LAWS
from orchestrator.scenario.control import PAPERS
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.platoon import CarKeys

Values = Mapping[str, float]
"""Parameters by name, in SI units."""

CONTROLLERS = (*PAPERS, *LAWS)
LINK_DELAY = "link_delay"
"""That of the packets from the car ahead, which is a key of that car's link."""
ACTUATOR = ("actuator_lag", "actuator_delay", "damping")
LIMITS = ("max_acceleration", "max_braking")
"""These can be fixed, and are never fitted."""


class Parameter(NamedTuple):
    """Where a parameter is sought, and how closely the data must tell it."""

    low: float
    high: float
    guess: float
    tolerance: float
    """The data cannot tell it if its interval reaches further: by this much, or by this factor."""
    unit: str = ""
    is_scale: bool = False
    """Whether it is sought in its logarithm, so that `tolerance` is a factor."""

    def at(self, place: float) -> float:
        """Its value at a place from 0 to 1 between its bounds."""
        if self.is_scale:
            return self.low * exp(place * log(self.high / self.low))
        return self.low + place * (self.high - self.low)

    def place_of(self, value: float) -> float:
        """The inverse of `at`, for the nearest value within the bounds."""
        value = min(max(value, self.low), self.high)
        if self.is_scale:
            return log(value / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    @property
    def tolerated(self) -> float:
        """The tolerance, as a distance between places."""
        return self.place_of(
            self.low * self.tolerance if self.is_scale else self.low + self.tolerance
        )


def _scale(low: float, high: float, guess: float, unit: str = "", factor: float = 2) -> Parameter:
    return Parameter(low, high, guess, factor, unit, is_scale=True)


_DELAY = Parameter(0, 2, 0.1, 0.3, "s")
PARAMETERS = {
    "headway": _scale(0.1, 5, 1.2, "s", factor=1.25),
    "standstill_gap": Parameter(0, 30, 2.5, 3, "m"),
    "spacing": _scale(0.5, 200, 5, "m", factor=1.25),
    "kp": _scale(0.005, 5, 0.2, "1/s²"),
    "kd": _scale(0.02, 5, 0.7, "1/s"),
    "k1": _scale(0.002, 2, 0.1, "1/s²"),
    "k2": _scale(0.01, 3, 0.3, "1/s"),
    "lambda": _scale(0.002, 3, 0.1, "1/s"),
    "c": Parameter(0, 1, 0.5, 0.25),
    "xi": _scale(1, 10, 1),
    "omega": _scale(0.01, 3, 0.2, "1/s"),
    "desired_speed": _scale(1, 120, 40, "m/s", factor=1.25),
    "acceleration": _scale(0.1, 8, 1, "m/s²"),
    "deceleration": _scale(0.1, 10, 1.5, "m/s²"),
    "reaction_time": Parameter(0, 3, 0.3, 0.3, "s"),
    "actuator_lag": _scale(0.05, 3, 0.3, "s"),
    "damping": Parameter(0, 0.5, 0, 0.1, "1/s"),
    "actuator_delay": _DELAY,
    "sensor_delay": _DELAY,
    LINK_DELAY: _DELAY,
}
OPTIONAL = ("damping", "sensor_delay")
"""Other parameters can mimic these, so each is kept at 0 unless the fit needs it."""
SPACING = ("headway", "standstill_gap", "spacing", "desired_speed")
"""These set the steady gap, which the recording gives a good first guess of."""


def commands_u(controller: str) -> bool:
    """Whether a car under this law has an actuator, and a u to send."""
    return CarKeys.model_validate({"controller": controller}).commands_u


def names_of(controller: str) -> list[str]:
    """The parameters of a law, with its car's and its delays."""
    keys, law = CarKeys.model_validate({"controller": controller}), LAWS.get(controller)
    names = [*law.platoon_keys, *law.params] if law else ["headway", "standstill_gap", "kp", "kd"]
    if "reaction_time" not in names:  # which stands for all of a driver's delays
        names += [*(ACTUATOR if keys.commands_u else ["actuator_delay"]), "sensor_delay"]
    return names + [LINK_DELAY] * (keys.hears != "nobody")


def car_keys(controller: str, values: Values) -> Tables:
    """A car's table in a scenario."""
    own = LAWS[controller].params if controller in LAWS else {}
    keys: Tables = {name: v for name, v in values.items() if name not in (*own, LINK_DELAY)}
    params = {name: value for name, value in values.items() if name in own}
    return {"controller": controller, **keys} | ({"control": {"params": params}} if params else {})
