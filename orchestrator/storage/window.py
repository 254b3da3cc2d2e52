"""What an engine hands over to be logged."""

from dataclasses import dataclass, field
from typing import Any

from network.units import Floats, Records


@dataclass(frozen=True)
class Window:
    """All that happened up to `until`, since the window before."""

    until: int
    signals: list[Floats]
    """One array for each vehicle."""
    metrics: Records
    packets: Records
    remarks: dict[int, dict[str, Any]] = field(default_factory=dict)
    """What the summary should say of users' trigger code, by vehicle."""
