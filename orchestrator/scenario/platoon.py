"""The [platoon] table, and [mix], which gives a share of the followers other keys."""

from functools import lru_cache, reduce
from hashlib import blake2b
from math import floor
from operator import getitem
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from nodes.controllers import LAWS
from nodes.controllers.cacc import Loop
from nodes.controllers.law import Hears
from orchestrator.scenario import draws
from orchestrator.scenario.control import (
    CONTROLLERS,
    PAPER_CONTROLLERS,
    USER_CODE_CONTROLLERS,
    ControlKeys,
)
from orchestrator.scenario.section import BadKeyError, Duration, Probability, Section, empty_table

MOST_VEHICLES = 500
HEADWAY_RANGE = 0.01, 100.0
LONGEST_DEAD_TIME = 10
"""The longest actuator or sensor delay, in seconds."""

FOLLOWERS_ONLY = (
    *("control", "sensor_delay", "gap_noise", "speed_noise"),
    *("initial_gap_error", "initial_speed_error"),
)
"""Keys that the leader cannot have, since it follows no one and its speed is `leader.speed`."""

if TYPE_CHECKING:
    ControllerName = str
else:
    ControllerName = Literal[CONTROLLERS]


class CarKeys(Section):
    """A car's dynamics, controller, sensors and start. docs/reference/scenario.md has each key."""

    headway: float = Field(0.6, ge=HEADWAY_RANGE[0], le=HEADWAY_RANGE[1])
    actuator_lag: float = Field(0.1, ge=0.001, le=100)
    damping: float = Field(0.1, ge=0, le=100)
    kp: float = Field(0.2, gt=0, le=1000)
    kd: float = Field(0.7, ge=0, le=1000)
    standstill_gap: float = Field(2.5, ge=0, le=1000)
    length: float = Field(4.0, ge=0, le=1000)
    controller: ControllerName = "cacc"
    fallback_after: Duration | None = None
    max_acceleration: float | None = Field(None, gt=0)
    max_braking: float | None = Field(None, gt=0)
    no_reversing: bool = False
    sends_packets: bool = True
    actuator_delay: float = Field(0.0, ge=0, le=LONGEST_DEAD_TIME)
    sensor_delay: float = Field(0.0, ge=0, le=LONGEST_DEAD_TIME)
    gap_noise: float = Field(0.0, ge=0, le=100)
    speed_noise: float = Field(0.0, ge=0, le=100)
    initial_gap_error: float = Field(0.0, ge=-1e4, le=1e4)
    initial_speed_error: float = Field(0.0, ge=-1000, le=1000)
    control: ControlKeys = empty_table()

    @property
    def is_sampled(self) -> bool:
        """Whether the car, as a follower, runs a sampled controller in place of the paper's."""
        return self.controller not in PAPER_CONTROLLERS

    @property
    def is_user_code(self) -> bool:
        """Whether the controller is the user's own code."""
        return self.controller in USER_CODE_CONTROLLERS

    @property
    def is_noisy(self) -> bool:
        """Whether the car's sensor has noise."""
        return self.gap_noise > 0 or self.speed_noise > 0

    @property
    def hears(self) -> Hears:
        """Whose packets the car's controller uses. "leader" includes the car ahead."""
        if self.controller in LAWS:
            return LAWS[self.controller].hears
        return "nobody" if self.controller == "acc" else self.control.hears or "ahead"

    @property
    def commands_u(self) -> bool:
        """Whether the control law gives a desired acceleration u, which a packet can carry."""
        return self.controller not in LAWS or LAWS[self.controller].output == "u"

    def check_whole_ticks(self, tick: float) -> None:
        """Refuse a control period that is no whole number of ticks, unless it is unused."""
        if self.is_sampled or self.is_noisy or self.control != ControlKeys.model_construct():
            self.control.check_whole_ticks(tick)

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            self.control.check_for(self.controller)
        except BadKeyError as error:
            raise BadKeyError(f"control.{error.key}", str(error)) from None
        alpha, tau = self.damping, self.actuator_lag
        limit = Loop(tau, alpha, self.kp, self.kd).highest_kp
        if self.kp >= limit and not self.is_sampled:
            raise BadKeyError(
                "kp",
                f"the control loop is unstable: with kd = {self.kd:g}, actuator_lag = {tau:g} and "
                f"damping = {alpha:g}, kp must be below {limit:.4g}. Lower kp or raise kd",
            )
        return self


class PlatoonKeys(CarKeys):
    """The [platoon] table: the number of followers, and the keys that every car has by default."""

    followers: int = Field(15, ge=1, lt=MOST_VEHICLES)
    _distributions: dict[str, Any] = PrivateAttr(default_factory=dict)
    """The keys that are distributions, as written. Their attributes hold the medians."""

    @property
    def has_distributions(self) -> bool:
        """Whether any key is written as a distribution."""
        return bool(self._distributions)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_distributions(cls, table: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(table, dict):
            return validate(table)
        keys: Self = draws.validate_distributions(table, CarKeys, validate)
        distributions = draws.distributions_in(table, CarKeys)
        keys._distributions = {key: reduce(getitem, key.split("."), table) for key in distributions}
        return keys

    @model_serializer(mode="wrap")
    def _with_distributions(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return draws.with_values(dump(self), self._distributions)


Order = Literal["random", "each-run", "spread", "grouped"]
DEFAULT_OTHERS: dict[str, Any] = {"controller": "idm"}


class MixKeys(Section):
    """The [mix] table: `share` of the followers are as in [platoon]; the rest get `others`."""

    share: Probability = 0.5
    order: Order = "random"
    others: dict[str, Any] = Field(default_factory=DEFAULT_OTHERS.copy)

    def is_shuffled(self, followers: int) -> bool:
        """Whether the order of the cars is random."""
        return (
            self.order in ("random", "each-run")
            and 0 < len(self.other_vehicles(followers, 0, 0)) < followers
        )

    def other_vehicles(self, followers: int, seed: int, run: int) -> frozenset[int]:
        """The numbers of the followers to which `others` applies."""
        shuffle_key = f"{seed} {run}" if self.order == "each-run" else str(seed)
        return _others(followers, floor(self.share * followers + 0.5), self.order, shuffle_key)


@lru_cache(maxsize=64)
def _others(followers: int, kept: int, order: Order, shuffle_key: str) -> frozenset[int]:
    """The followers that get `others`, if `kept` do not. `shuffle_key` seeds the order."""
    vehicles = range(1, followers + 1)
    if order == "spread":
        return frozenset(
            n for n in vehicles if n * kept // followers == (n - 1) * kept // followers
        )
    if order == "grouped":
        return frozenset(vehicles[kept:])
    # One shuffle for every share, so that a greater share only ever adds cars.
    shuffled = sorted(vehicles, key=lambda n: blake2b(f"{shuffle_key} {n}".encode()).digest())
    return frozenset(shuffled[kept:])
