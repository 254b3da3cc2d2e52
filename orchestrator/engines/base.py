"""What the clock asks of an engine."""

from dataclasses import dataclass
from typing import Protocol

from network.units import Floats, Records


@dataclass(frozen=True)
class Window:
    """All that happened up to `until`, since the window before."""

    until: int
    signals: list[Floats]
    """By vehicle."""
    tallies: Records
    packets: Records


class Engine(Protocol):
    depth: int
    """How many windows may be outstanding."""
    pids: list[int]
    emulator_pid: int

    def grant(self, until: int) -> None: ...

    def collect(self) -> Window:
        """Wait for the oldest outstanding window."""
