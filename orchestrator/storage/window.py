"""What an engine hands over to be logged."""

from dataclasses import dataclass

from network.units import Floats, Records


@dataclass(frozen=True)
class Window:
    """All that happened up to `until`, since the window before."""

    until: int
    signals: list[Floats]
    """By vehicle."""
    tallies: Records
    packets: Records
