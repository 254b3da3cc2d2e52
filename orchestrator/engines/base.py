"""What the clock asks of an engine."""

from typing import Protocol

from orchestrator.storage.window import Window


class Engine(Protocol):
    depth: int
    """How many windows may be outstanding."""
    pids: list[int]
    emulator_pid: int

    def grant(self, until: int) -> None: ...

    def collect(self) -> Window:
        """Wait for the oldest outstanding window."""
