"""What a built-in trigger consists of. The triggers themselves are in rules/."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from network.records import Struct


class Key(NamedTuple):
    """A number that a rule adds to the [trigger] table."""

    default: float
    lowest: float = 0.0
    highest: float = 1e6


@dataclass(frozen=True)
class Setup:
    """What a rule's state is made from. Times are in nanoseconds."""

    keys: Mapping[str, float]
    """The values of the rule's own keys."""
    tick: int
    miet: int
    mati: int
    design: Any = None
    """For a rule whose constants depend on the whole scenario: see planning/triggers.py."""


@dataclass(frozen=True)
class Rule:
    """A built-in trigger. It has either `next_send` or `should_send`, marked `@inlined`.

    `next_send(state, radio, car, piece, end)` searches ahead. It is called only once the radio is
    free and the MIET has passed. It returns the first tick from `radio.next_tick` at which to
    send, or any time from `end` on if there is none before. It must respect the MATI itself.

    `should_send(state, sample)` is asked at every tick, busy or not, exactly as users' code is.
    The guard enforces the MIET and the MATI on it.
    """

    state: type[Struct]
    """One vehicle's constants and memory."""
    start: Callable[[Setup], Struct]
    """Makes the state with which every run begins."""
    keys: Mapping[str, Key] = field(default_factory=dict)
    next_send: Callable[..., int] | None = None
    should_send: Callable[..., bool] | None = None
    intervals: tuple[float, float] | None = None
    """The shortest and the longest, in seconds, if the rule has its own and ignores the timers."""
