"""Whether a line can carry the ticks in real time, and what would if it cannot."""

from dataclasses import dataclass, replace
from math import ceil

from network.units import nanoseconds
from nodes.user.contract import TriggerConfig

TICK_BYTES = 41
"""A tick of a batch in which every signal has changed."""
BATCH_BYTES = 120
"""What a batch and its answers typically add."""
MOST_TICKS = 200
"""The most ticks in one batch."""
SINGLE_TICK_BYTES = 61
"""The padding that makes a HELLO as long as a SAMPLE of version 1."""
USABLE = 0.85
"""The share of a window that the line may take."""

_TICKS = [step * 10.0**power for power in range(-5, 1) for step in (1, 2, 5)]
_WINDOWS = (0.05, 0.1, 0.2, 0.5, 1.0)
_BAUDS = (19_200, 57_600, 115_200, 230_400, 460_800, 921_600, 2_000_000, 3_000_000)


@dataclass(frozen=True)
class LineSpeed:
    """A line's delays in seconds. For version 1, `latency` is a tick's whole round trip."""

    latency: float
    byte_time: float


@dataclass(frozen=True)
class Load:
    """A window's ticks on a line. `capacity` is the board's, or 0 if it takes no batches."""

    speed: LineSpeed
    capacity: int
    tick: float
    window: float

    @property
    def seconds(self) -> float:
        """How long the line takes over them while the car's speed changes."""
        ticks = ceil(self.window / self.tick - 1e-9)
        if not self.capacity:
            return ticks * self.speed.latency
        batches = ceil(ticks / min(MOST_TICKS, (self.capacity - BATCH_BYTES) // TICK_BYTES))
        size = ticks * TICK_BYTES + batches * BATCH_BYTES
        return batches * self.speed.latency + size * self.speed.byte_time

    @property
    def fits(self) -> bool:
        """Whether that leaves enough of the window for the rest."""
        return self.seconds <= USABLE * self.window


def shortfall(load: Load, config: TriggerConfig, port: str) -> str | None:
    """Why the line cannot keep real time, with each single change that would let it."""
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
        advice += " Firmware built with today's platoon_device.c needs far fewer round trips."
    return (
        f"The line to {port} cannot carry a tick of {load.tick:g} s in real time: a window of "
        f"{load.window:g} s takes it {load.seconds:.3g} s while the car's speed changes, and has "
        f"room for {USABLE * load.window:.3g} s. {advice}"
    )
