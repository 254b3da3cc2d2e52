"""The clock, paced to the wall.

A window is granted when the wall clock reaches its start, and is due when it reaches its end.
"""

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


class RealtimeClock(Clock):
    def __init__(self, duration: int, window: int, fail_on_miss: bool) -> None:
        super().__init__(duration, window, window)
        # SimPy's own strictness would allow a whole time unit of lateness, so we measure our own.
        self._environment = self._paced = RealtimeEnvironment(factor=1 / SECOND, strict=False)
        self._fail_on_miss = fail_on_miss
        self._responses = array("d")
        self._lateness = array("d")

    def _begin(self, engine: Engine) -> int:
        self._paced.sync()
        return 1

    def _collected(self, window: Window) -> None:
        wall = time.monotonic() - self._paced.real_start
        late = wall - window.until / SECOND
        self._responses.append(wall - self._paced.now / SECOND)
        self._lateness.append(max(late, 0.0))
        if late > 0 and self._fail_on_miss:
            raise RunError(
                f"real time was missed: the window ending at t = {window.until / SECOND:g} s was "
                f"{1000 * late:.1f} ms late. Lengthen clock.window, or free the processor."
            )

    def statistics(self) -> dict[str, Any]:
        def percentiles(seconds: "array[float]") -> dict[str, float]:
            levels = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
            return {name: float(np.percentile(seconds or [0], q)) for name, q in levels.items()}

        return {
            "realtime": {
                "window": self._window / SECOND,
                "windows": len(self._lateness),
                "missed": int(np.count_nonzero(self._lateness)),
                "lateness": percentiles(self._lateness),
                "response": percentiles(self._responses),
            }
        }
