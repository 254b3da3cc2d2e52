"""The parameters that `calibrate` fits for each built-in law: bounds, guesses and scenario keys."""

from collections.abc import Mapping
from math import exp, log
from typing import NamedTuple

from nodes.controllers import LAWS
from orchestrator.scenario.control import PAPER_CONTROLLERS
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.platoon import CarKeys

Params = Mapping[str, float]
"""Parameters by name, in SI units."""

CONTROLLERS = (*PAPER_CONTROLLERS, *LAWS)
LINK_DELAY = "link_delay"
"""The delay of the packets from the car ahead. In a scenario it is a key of that car's link."""
ACTUATOR_PARAMETERS = ("actuator_lag", "actuator_delay", "damping")
ACTUATOR_LIMITS = ("max_acceleration", "max_braking")
"""These can be fixed, and are never fitted."""


class Parameter(NamedTuple):
    """The bounds and first guess of a parameter, and how closely the data must determine it."""

    low: float
    high: float
    guess: float
    tolerance: float
    """The parameter is undetermined if its interval extends by more than this amount or factor."""
    is_logarithmic: bool = False
    """Whether it is fitted on a logarithmic scale, so that `tolerance` is a factor."""

    def value_at(self, fraction: float) -> float:
        """The value at this fraction, from 0 to 1, of the way between the bounds."""
        if self.is_logarithmic:
            return self.low * exp(fraction * log(self.high / self.low))
        return self.low + fraction * (self.high - self.low)

    def normalise(self, value: float) -> float:
        """The inverse of `value_at`, for the nearest value within the bounds."""
        value = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return log(value / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    @property
    def normalised_tolerance(self) -> float:
        """The tolerance, as a fraction of the way between the bounds."""
        value = self.low * self.tolerance if self.is_logarithmic else self.low + self.tolerance
        return self.normalise(value)


def _logarithmic(low: float, high: float, guess: float, factor: float = 2) -> Parameter:
    return Parameter(low, high, guess, factor, is_logarithmic=True)


_DELAY = Parameter(0, 2, 0.1, 0.3)  # s
PARAMETERS = {
    "headway": _logarithmic(0.1, 5, 1.2, factor=1.25),  # s
    "standstill_gap": Parameter(0, 30, 2.5, 3),  # m
    "spacing": _logarithmic(0.5, 200, 5, factor=1.25),  # m
    "kp": _logarithmic(0.005, 5, 0.2),  # 1/s²
    "kd": _logarithmic(0.02, 5, 0.7),  # 1/s
    "k1": _logarithmic(0.002, 2, 0.1),  # 1/s²
    "k2": _logarithmic(0.01, 3, 0.3),  # 1/s
    # Gains: lambda is that of Rajamani's law, and c, xi and omega are PATH's.
    "lambda": _logarithmic(0.002, 3, 0.1),  # 1/s
    "c": Parameter(0, 1, 0.5, 0.25),
    "xi": _logarithmic(1, 10, 1),
    "omega": _logarithmic(0.01, 3, 0.2),  # 1/s
    "desired_speed": _logarithmic(1, 120, 40, factor=1.25),  # m/s
    "acceleration": _logarithmic(0.1, 8, 1),  # m/s²
    "deceleration": _logarithmic(0.1, 10, 1.5),  # m/s²
    "reaction_time": Parameter(0, 3, 0.3, 0.3),  # s
    "actuator_lag": _logarithmic(0.05, 3, 0.3),  # s
    "damping": Parameter(0, 0.5, 0, 0.1),  # 1/s
    "actuator_delay": _DELAY,
    "sensor_delay": _DELAY,
    LINK_DELAY: _DELAY,
}
OPTIONAL_PARAMETERS = ("damping", "sensor_delay")
"""Other parameters can mimic these, so each is kept at 0 unless the fit needs it."""
STEADY_GAP_PARAMETERS = ("headway", "standstill_gap", "spacing", "desired_speed")
"""The recorded gap gives a good first guess of these."""


def has_actuator(controller: str) -> bool:
    """Whether a car under this law has an actuator, and a u to send."""
    return CarKeys.model_validate({"controller": controller}).commands_u


def parameter_names(controller: str) -> list[str]:
    """The parameters to fit under this law, including the actuator's and the delays."""
    keys, law = CarKeys.model_validate({"controller": controller}), LAWS.get(controller)
    names = [*law.platoon_keys, *law.params] if law else ["headway", "standstill_gap", "kp", "kd"]
    if "reaction_time" not in names:  # it stands for all of a driver's delays
        names += [*(ACTUATOR_PARAMETERS if keys.commands_u else ["actuator_delay"]), "sensor_delay"]
    return names if keys.hears == "nobody" else [*names, LINK_DELAY]


def car_keys(controller: str, values: Params) -> TomlTables:
    """The scenario's table for a car with this controller and these parameters."""
    own = LAWS[controller].params if controller in LAWS else {}
    keys: TomlTables = {name: v for name, v in values.items() if name not in (*own, LINK_DELAY)}
    params = {name: value for name, value in values.items() if name in own}
    return {"controller": controller, **keys} | ({"control": {"params": params}} if params else {})
