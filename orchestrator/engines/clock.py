"""The SimPy clock. It grants windows of simulated time, and hands on each one's results."""

from collections.abc import Callable, Generator
from typing import Any

import simpy

from orchestrator.engines.base import Engine
from orchestrator.storage.window import Window


class Clock:
    """Simulated time, in nanoseconds, as fast as the engine allows."""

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
        """Returns how many windows may be outstanding."""
        return engine.depth

    def _collected(self, window: Window) -> None:
        """A window's results have come in."""
