"""What triggers and controllers are given and what they answer. include/ has the same in C."""

from dataclasses import dataclass, field
from typing import Any, Protocol


@dataclass(frozen=True)
class TriggerConfig:
    """The scenario's settings for one vehicle, in SI units, as `sample.config`.

    `tick` is the time between calls, and `miet` and `mati` are the shortest and the longest time
    between packets. `sigma`, `rho` and `deadband` are the static rule's keys. `seed` has 32 bits,
    and differs with the scenario's seed, the run and the vehicle.

    Examples:
        >>> TriggerConfig(1, 0.001, 0.01, 0.2, 0.6, 0.01, 0.04, 1e-6).mati
        0.2
    """

    vehicle: int
    tick: float
    miet: float
    mati: float
    headway: float
    sigma: float
    rho: float
    deadband: float
    seed: int = 0


@dataclass(slots=True)
class Sample:
    """One tick's inputs, in SI units. To test a trigger by hand, make one yourself.

    `u` is the desired acceleration, which a packet carries, and `last_sent` that of the last
    packet. `since_sent` counts from that packet, or from the start. `chi` is the controller's
    forcing signal χ. While `busy`, a packet is unacknowledged and nothing can be sent.

    Examples:
        >>> config = TriggerConfig(1, 0.001, 0.01, 0.2, 0.6, 0.01, 0.04, 1e-6)
        >>> sample = Sample(5.0, 0.1, -0.5, 0.0, -1.0, 100.0, 20.0, -0.4, False, config)
        >>> abs(sample.u - sample.last_sent)
        0.5
    """

    time: float
    since_sent: float
    u: float
    last_sent: float
    chi: float
    position: float
    speed: float
    acceleration: float
    busy: bool
    config: TriggerConfig
    _outputs: Any = field(default=None, repr=False, compare=False)

    def choose_value(self, value: float) -> None:
        """If a packet leaves at this tick, it carries `value` (m/s²) in place of u.

        The scenario must allow that, with `trigger.chooses_value = true`.
        """
        if self._outputs:
            self._outputs.choose_value(value)

    def log(self, name: str, value: float) -> None:
        """Set a signal of your own. The run records it if `trigger.signals` lists its name."""
        if self._outputs:
            self._outputs.log(name, value)


class Trigger(Protocol):
    """A class that is built once for each vehicle, with `trigger.params` as keyword arguments.

    Examples:
        >>> class Periodic:
        ...     def should_send(self, sample):
        ...         return sample.since_sent >= sample.config.mati
    """

    def should_send(self, sample: Sample) -> bool:
        """Whether to send now. It is called at every tick, busy or not."""


@dataclass(frozen=True)
class ControllerConfig:
    """The scenario's settings for one vehicle, in SI units, as `sample.config`.

    `seed` differs with the scenario's seed, the run and the vehicle. `period` is the time between
    calls, and the others are the [platoon] keys of the same names.

    Examples:
        >>> config = ControllerConfig(1, 0, 0.01, 0.6, 2.5, 0.1, 0.1)
        >>> config.standstill_gap + config.headway * 20.0  # the desired gap at 20 m/s
        14.5
    """

    vehicle: int
    seed: int
    period: float
    headway: float
    standstill_gap: float
    actuator_lag: float
    damping: float


@dataclass(slots=True)
class Received:
    """The newest packet from one car: its `u` (m/s²), its `speed` (m/s) and its `age` (s).

    The age counts from the sending. Until a packet comes, the values are that car's at t = 0. The
    age is infinite if the car is not heard at all, such as a human's.

    Examples:
        >>> ahead = Received(u=-1.5, speed=20.0, age=0.08)
        >>> ahead.u if ahead.age < 0.5 else 0.0  # feed forward only what is fresh
        -1.5
    """

    u: float
    speed: float
    age: float


@dataclass(slots=True)
class ControllerSample:
    """All that a car knows at one instant, in SI units.

    `gap` (bumper to bumper) and `relative_speed` (that of the car ahead less its own) come from
    the sensor, with its delay and noise. `position`, `speed` and `acceleration` are its own, and
    `u` is its last command. `ahead` and `leader` are its newest packets from those cars.

    Examples:
        >>> config, heard = ControllerConfig(1, 0, 0.01, 0.6, 2.5, 0.1, 0.1), Received(0, 18, 0.1)
        >>> sample = ControllerSample(5.0, 14.0, -2.0, 100.0, 20.0, 0.0, 0.0, heard, heard, config)
        >>> sample.gap / -sample.relative_speed  # the time to collision
        7.0
    """

    time: float
    gap: float
    relative_speed: float
    position: float
    speed: float
    acceleration: float
    u: float
    ahead: Received
    leader: Received
    config: ControllerConfig
    _outputs: Any = field(default=None, repr=False, compare=False)

    def log(self, name: str, value: float) -> None:
        """Set a signal of your own. The run records it if `control.signals` lists its name."""
        if self._outputs:
            self._outputs.log(name, value)


class Controller(Protocol):
    """A class that is built once for each vehicle, with `control.params` as keyword arguments.

    Examples:
        >>> class Mine:
        ...     def command(self, sample):
        ...         wanted = sample.config.standstill_gap + sample.config.headway * sample.speed
        ...         return 0.2 * (sample.gap - wanted) + 0.7 * sample.relative_speed
        >>> load_scenario(None, {"platoon.control.source": Mine}).platoon.controller
        'python'
    """

    def command(self, sample: ControllerSample) -> float:
        """The desired acceleration in m/s², which is held for one `control.period`."""
