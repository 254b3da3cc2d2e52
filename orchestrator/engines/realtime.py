"""The clock, paced to the wall.

A window is granted when the wall clock reaches its start, and is due when it reaches its end.
"""

import sys
import time
from array import array
from typing import Any

import numpy as np
from simpy.rt import RealtimeEnvironment

from network.units import SECOND
from orchestrator.engines.base import Engine
from orchestrator.engines.clock import Clock
from orchestrator.errors import RunError
from orchestrator.storage.window import Window

WINDOW = 20_000_000
LONGEST_WINDOW = SECOND
MEND = "Lengthen clock.window or tick, or take load off the machine or off a device's line."
OVERLOADED = 0.25
"""A run is overloaded once it is this many seconds late, or misses this share of its windows."""


class RealtimeClock(Clock):
    """A `Clock` that waits for the wall, and measures how late each window's results are."""

    def __init__(self, duration: int, window: int, fail_on_miss: bool) -> None:
        super().__init__(duration, window, window)
        # SimPy's own strictness would allow a whole time unit of lateness, so we measure our own.
        self._environment = self._paced = RealtimeEnvironment(factor=1 / SECOND, strict=False)
        self._fail_on_miss = fail_on_miss
        self._responses = array("d")
        self._lateness = array("d")
        self._missed, self._said_at = 0, 0.0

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
                f"{1000 * late:.1f} ms late. {MEND}"
            )
        often = self._missed > OVERLOADED * max(len(self._lateness), SECOND / self._window, 20)
        # Said at the first sign, and again whenever the lag has doubled.
        if late > max(OVERLOADED, 2 * self._said_at) or (often and not self._said_at):
            self._said_at = max(late, OVERLOADED / 2)
            print(
                f"Real time is not being kept: by t = {window.until / SECOND:g} s, {self._missed} "
                f"of {len(self._lateness)} windows were late, the last by {max(late, 0):.3f} s. "
                f"{MEND} --fail-on-miss would end the run.",
                file=sys.stderr,
            )

    def statistics(self) -> dict[str, Any]:
        """The summary's `realtime`."""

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
