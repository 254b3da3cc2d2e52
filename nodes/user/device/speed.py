"""Estimates whether a serial line is fast enough for a real-time run, and says what would be.

A window is the span of simulated time that must be done by one deadline. Version 2 of the protocol
sends its ticks in batches, and version 1 one by one (docs/reference/device.md).
"""

from dataclasses import dataclass, replace
from math import ceil

from network.units import nanoseconds
from nodes.user.contract import TriggerConfig

TICK_BYTES = 41
"""The bytes of one tick in a batch, if every input has changed."""
BATCH_BYTES = 120
"""The typical further bytes of a batch and its answer."""
MOST_TICKS = 200
"""The most ticks in one batch."""
SINGLE_TICK_BYTES = 61
"""The padding that makes a HELLO frame as long as a SAMPLE frame of version 1."""
USABLE = 0.85
"""The share of a window that the line may take."""

_TICKS = [step * 10.0**power for power in range(-5, 1) for step in (1, 2, 5)]
_WINDOWS = (0.05, 0.1, 0.2, 0.5, 1.0)
_BAUDS = (19_200, 57_600, 115_200, 230_400, 460_800, 921_600, 2_000_000, 3_000_000)


@dataclass(frozen=True)
class LineSpeed:
    """The seconds for a round trip and for a byte. In version 1, `latency` includes the bytes."""

    latency: float
    byte_time: float


@dataclass(frozen=True)
class Load:
    """A window's traffic on a line. `capacity` is the board's largest frame, or 0 in version 1."""

    speed: LineSpeed
    capacity: int
    tick: float
    window: float

    @property
    def seconds(self) -> float:
        """The time that the line takes for the window's ticks, if every input keeps changing."""
        ticks = ceil(self.window / self.tick - 1e-9)
        if not self.capacity:
            return ticks * self.speed.latency
        batches = ceil(ticks / min(MOST_TICKS, (self.capacity - BATCH_BYTES) // TICK_BYTES))
        size = ticks * TICK_BYTES + batches * BATCH_BYTES
        return batches * self.speed.latency + size * self.speed.byte_time

    @property
    def fits(self) -> bool:
        """Whether the line leaves enough of the window for the simulation itself."""
        return self.seconds <= USABLE * self.window


def too_slow_note(load: Load, config: TriggerConfig, port: str) -> str | None:
    """A note that the line is too slow, with each single change that would do. None if it fits."""
    if load.fits:
        return None
    timers = nanoseconds(config.miet), nanoseconds(config.mati)
    changes = []
    ticks = [tick for tick in _TICKS if tick <= load.window and replace(load, tick=tick).fits]
    for tick in ticks[:1]:
        is_on_grid = not any(timer % nanoseconds(tick) for timer in timers)
        changes.append(
            f"tick = {tick:g}" + ("" if is_on_grid else " (with timers that it divides)")
        )
    windows = [it for it in _WINDOWS if it > load.window and replace(load, window=it).fits]
    changes += [f"clock.window = {window:g}" for window in windows[:1]]
    if load.capacity:
        faster = {baud: replace(load.speed, byte_time=10 / baud) for baud in _BAUDS}
        bauds = [baud for baud, speed in faster.items() if replace(load, speed=speed).fits]
        changes += [f"a line of {baud:,} baud" for baud in bauds[:1]]
    advice = f"It could with {', or '.join(changes)}." if changes else "No one change would do."
    if not load.capacity:
        advice += " Firmware built with the current platoon_device.c needs far fewer round trips."
    return (
        f"The line to {port} cannot carry a tick of {load.tick:g} s in real time: a window of "
        f"{load.window:g} s takes it {load.seconds:.3g} s while the car's speed changes, and has "
        f"room for {USABLE * load.window:.3g} s. {advice}"
    )
