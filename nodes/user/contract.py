"""What a trigger is given and what it answers. include/platoon_trigger.h is the same in C."""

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
