"""How long work tells its caller how far it has come."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""


def unwatched(done: float) -> None:
    """For work that no one follows."""


def part_of(whole: Progress, start: float, share: float) -> Progress:
    return lambda done: whole(start + done * share)
