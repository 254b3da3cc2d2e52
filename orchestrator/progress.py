"""Callbacks by which long work reports its progress, and messages that cannot wait for its end."""

import sys
from collections.abc import Callable
from contextlib import suppress

Progress = Callable[[float], None]
"""A callback that is given the share of the work that is done, from 0 to 1."""


def unwatched(done: float) -> None:
    """A `Progress` that does nothing."""


def part_of(whole: Progress, start: float, share: float) -> Progress:
    """The `Progress` of one step, which begins at `start` and is `share` of the whole work."""
    return lambda done: whole(start + done * share)


def tell(remark: str) -> None:
    """Say on standard error what cannot wait for the result, with no control character."""
    with suppress(OSError):
        print("".join(c if c.isprintable() else "?" for c in remark), file=sys.stderr, flush=True)
