"""The SimPy clock, which grants windows of simulated time to an engine and collects them."""

import time
from array import array
from collections.abc import Callable, Generator
from typing import Any, Protocol

import numpy as np
import simpy
from simpy.rt import RealtimeEnvironment

from network.units import SECOND
from orchestrator.errors import RunError
from orchestrator.progress import tell
from orchestrator.storage.window import Window

REAL_TIME_WINDOW, LONGEST_REAL_TIME_WINDOW = 20_000_000, SECOND
DEVICE_WINDOW = SECOND // 5
"""The window in real time with a device. It spreads a USB adapter's 16 ms over many ticks."""
OVERLOADED = 0.25
"""A run is overloaded once it is this many seconds late, or misses this share of its windows."""

_ADVICE = "Lengthen clock.window or tick, or take load off the machine or off a device's line."


class Engine(Protocol):
    """Runs a platoon, one window of time after another."""

    depth: int
    """How many windows may be granted and not yet collected."""
    pids: list[int]
    emulator_pid: int

    def grant(self, until: int) -> None:
        """Allow the next window, which ends at `until`."""

    def collect(self) -> Window:
        """Wait for the oldest outstanding window."""


class Clock:
    """Advances simulated time, in nanoseconds, as fast as the engine allows."""

    def __init__(self, duration: int, window: int, first_window: int) -> None:
        """Windows grow from `first_window` to `window`, as a tenth of the time so far."""
        self._duration, self._window, self._first_window = duration, window, first_window
        self._environment = simpy.Environment()

    def run(self, engine: Engine, record: Callable[[Window], None]) -> None:
        """Drive the engine to the end of the run, and `record` each window in order."""
        self._environment.run(self._environment.process(self._grant_windows(engine, record)))

    def statistics(self) -> dict[str, Any]:
        """What the run's summary says of the clock."""
        return {}

    def _grant_windows(
        self, engine: Engine, record: Callable[[Window], None]
    ) -> Generator[simpy.Event, None, None]:
        depth, outstanding = self._begin(engine), 0
        while (now := int(self._environment.now)) < self._duration:
            length = min(max(self._first_window, now // 10), self._window)
            until = min(now + length, self._duration)
            engine.grant(until)
            outstanding += 1
            while outstanding >= (depth if until < self._duration else 1):
                window = engine.collect()
                self._collected(window)
                record(window)
                outstanding -= 1
            yield self._environment.timeout(until - now)

    def _begin(self, engine: Engine) -> int:
        """Prepare the engine, and return how many windows may be outstanding."""
        return engine.depth

    def _collected(self, window: Window) -> None:
        """Called as each window's results come in."""


class RealtimeClock(Clock):
    """Grants each window when the wall clock reaches its start, and measures how late it ends."""

    def __init__(self, duration: int, window: int, fail_on_miss: bool) -> None:
        super().__init__(duration, window, window)
        # SimPy's own strictness would allow a whole time unit of lateness, so we measure our own.
        self._environment = self._paced = RealtimeEnvironment(factor=1 / SECOND, strict=False)
        self._fail_on_miss = fail_on_miss
        self._responses = array("d")
        self._lateness = array("d")
        self._missed, self._reported_lag = 0, 0.0

    def _begin(self, engine: Engine) -> int:
        engine.grant(0)  # a window of no time, in which the processes connect and warm up
        engine.collect()
        self._paced.sync()
        return 1

    def _collected(self, window: Window) -> None:
        wall = time.monotonic() - self._paced.real_start
        late = wall - window.until / SECOND
        self._responses.append(wall - self._paced.now / SECOND)
        self._lateness.append(max(late, 0.0))
        self._missed += late > 0
        if late > 0 and self._fail_on_miss:
            raise RunError(
                f"real time was missed: the window ending at t = {window.until / SECOND:g} s was "
                f"{1000 * late:.1f} ms late. {_ADVICE}"
            )
        often = self._missed > OVERLOADED * max(len(self._lateness), SECOND / self._window, 20)
        # Reported at the first sign, and again whenever the lag has doubled.
        if late > max(OVERLOADED, 2 * self._reported_lag) or (often and not self._reported_lag):
            self._reported_lag = max(late, OVERLOADED / 2)
            tell(
                f"Real time is not being kept: by t = {window.until / SECOND:g} s, {self._missed} "
                f"of {len(self._lateness)} windows were late, the last by {max(late, 0):.3f} s. "
                f"{_ADVICE} --fail-on-miss would end the run."
            )

    def statistics(self) -> dict[str, Any]:
        """The `realtime` entry of the run's summary."""

        def percentiles(seconds: "array[float]") -> dict[str, float]:
            levels = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
            return {name: float(np.percentile(seconds or [0], q)) for name, q in levels.items()}

        return {
            "realtime": {
                "window": self._window / SECOND,
                "windows": len(self._lateness),
                "missed": self._missed,
                "lateness": percentiles(self._lateness),
                "response": percentiles(self._responses),
            }
        }
