"""The states of ETSI's reactive congestion control (DCC): TS 102 687 V1.2.1, Annex A.

The values are those of Vanetza, an open implementation of the standard.
"""

from math import inf
from typing import NamedTuple

_SHORT_FRAME = 500e-6
LONGEST_FRAME = 1e-3
"""In seconds. The standard has a table for frames up to each of these lengths, and no other."""

_NAMES = "relaxed", "active 1", "active 2", "active 3", "restrictive"
_SHORT_FRAME_TABLE = (0.05, 0.1, 0.2, 0.25, 1.0), (0.30, 0.40, 0.50, 0.65, inf)
_LONG_FRAME_TABLE = (0.1, 0.2, 0.4, 0.5, 1.0), (0.30, 0.40, 0.50, 0.60, inf)


class DccState(NamedTuple):
    """A car waits `off_time` seconds between its packets, until the busy ratio reaches `limit`."""

    name: str | None
    off_time: float
    limit: float


UNCONTROLLED = DccState(None, 0.0, inf)


def states(airtime: float) -> list[DccState]:
    """The states for frames that last `airtime` seconds, from the least strict to the strictest."""
    return list(
        map(
            DccState,
            _NAMES,
            *(_SHORT_FRAME_TABLE if airtime <= _SHORT_FRAME else _LONG_FRAME_TABLE),
        )
    )
