"""Calls whichever law a `Tuning` names, from compiled code or from Python.

A `Tuning` is a control law's number and its constants. A `reading` is what the car measures.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nodes.controllers import LAWS
from nodes.controllers.law import MOST_CONSTANTS, Law, Observation, Tuning
from nodes.jit import inlined


class _Spacing(NamedTuple):
    headway: float
    standstill_gap: float


@inlined
def _no_command(constants: _Spacing, reading: Observation) -> float:
    return 0.0


USERS = Law(_Spacing, _no_command, hears="ahead")
"""Stands for users' code, of which the kernel knows only the spacing policy."""

_ALL = [*LAWS.values(), USERS]


def tune(law: Law, constants: Sequence[float]) -> Tuning:
    """The law with these constants, in the order of its `Law.constants`, for compiled code."""
    index = [known.command for known in _ALL].index(law.command)
    return Tuning(index, (*map(float, constants), *[0.0] * (MOST_CONSTANTS - len(constants))))


def _switch(method: str, index: int = 0) -> Callable[[Tuning, Any], float]:
    """A function that calls `method` of a `Tuning`'s law, which it seeks in `_ALL[index:]`."""
    kind, function = _ALL[index].constants, getattr(_ALL[index], method)
    count = len(kind._fields)

    @inlined
    def this_law(tuning: Tuning, argument: Any) -> float:
        c = tuning.constants
        constants = c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
        result: float = function(kind(*constants[:count]), argument)
        return result

    if index + 1 == len(_ALL):
        return this_law
    later_law = _switch(method, index + 1)

    @inlined
    def this_or_later_law(tuning: Tuning, argument: Any) -> float:
        return this_law(tuning, argument) if tuning.law == index else later_law(tuning, argument)

    return this_or_later_law


command: Callable[[Tuning, Observation], float] = _switch("command")
steady_gap: Callable[[Tuning, float], float] = _switch("steady_gap")
