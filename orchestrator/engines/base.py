"""What the clock asks of an engine."""

from typing import Protocol

from orchestrator.storage.window import Window


class Engine(Protocol):
    """Runs a platoon, one window of time after another."""

    depth: int
    """How many windows may be outstanding."""
    pids: list[int]
    emulator_pid: int

    def grant(self, until: int) -> None:
        """Allow the next window, which ends at `until`."""

    def collect(self) -> Window:
        """Wait for the oldest outstanding window."""
