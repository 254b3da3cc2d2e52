"""`Window`: what an engine hands over to be logged after each interval of simulated time."""

from dataclasses import dataclass, field
from typing import Any

from network.units import Floats, Records


@dataclass(frozen=True)
class Window:
    """The signals, metrics and packets since the previous window, up to `until` (in ns)."""

    until: int
    signals: list[Floats]
    """An array for each vehicle: a row for each signal, and a column for each logged time."""
    metrics: Records
    packets: Records
    remarks: dict[int, dict[str, Any]] = field(default_factory=dict)
    """What the summary should report about users' code, by vehicle."""
