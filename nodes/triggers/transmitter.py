"""A radio and its trigger as one record, which compiled code can run whatever the rule.

The record has room for the state of every rule in RULES, and a number that says which one runs.
"""

from collections.abc import Callable
from typing import Any

from network.records import Struct
from network.units import NEVER
from nodes.jit import compiled, inlined
from nodes.triggers.radio import (
    DONE,
    NEEDS_BUSY_TIMES,
    Radio,
    RadioWindow,
    free_if_due,
    needs_busy_times,
    send,
    tick_from,
)
from nodes.triggers.rule import Rule
from nodes.triggers.rules import RULES
from nodes.user.call import Output, RawSample, Ticks
from nodes.vehicle.car import Car
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.series import since, value
from nodes.vehicle.signals import speed, ticks_end

_STATES = {rule.state.__name__: rule.state for rule in RULES.values()}
_States: Any = type("States", (Struct,), {"__annotations__": _STATES})


class Transmitter(Radio):
    """A radio with its trigger. The fields before `rule` serve triggers asked at every tick."""

    function: int
    """The address of a user's `should_send`, or 0 for the rule's."""
    user_state: int
    tick_loop: int
    """The address of the loop in tick_loop.c, or 0 if the code was built without it."""
    ticks: Ticks
    uptime: int
    sample: RawSample
    output: Output
    answer: int
    """What the code returned, if that was neither yes nor no (the status BAD_ANSWER)."""

    miet_enforced: int
    mati_enforced: int
    miet_broken_at: int
    """When unguarded code first sent too soon, or NEVER."""
    mati_broken_at: int
    """When it was first silent for too long, or NEVER."""
    guard: bool
    chooses_value: bool
    """Whether users' code may send something other than u."""

    rule: int
    """The rule's index in RULES."""
    states: _States


def _by_rule(method: Callable[[Rule], Callable[..., Any] | None], default: Any) -> Any:
    """Compiled code for `method(rule)(its state, *arguments)`, with the rule chosen by number."""

    def branch(numbers: tuple[int, ...], state: str, function: Any, otherwise: Any) -> Any:
        @inlined
        def call(radio: Transmitter, *arguments: Any) -> Any:
            if radio.rule in numbers:
                return function(radio.states[state], *arguments)
            return otherwise(radio, *arguments)

        return call

    sharing: dict[tuple[str, Any], list[int]] = {}
    for number, rule in enumerate(RULES.values()):
        if function := method(rule):
            sharing.setdefault((rule.state.__name__, function), []).append(number)
    chain = inlined(lambda radio, *arguments: default)
    for (state, function), numbers in reversed(sharing.items()):
        chain = branch(tuple(numbers), state, function, chain)
    return chain


next_send = _by_rule(lambda rule: rule.next_send, NEVER)
should_send = _by_rule(lambda rule: rule.should_send, False)


@compiled
def count_sends(radio: Transmitter, metrics: Metrics) -> None:
    """Write what the radio has done so far into its car's metrics."""
    metrics.packets_sent, metrics.mati_sends = radio.packets_sent, radio.mati_sends
    metrics.miet_enforced, metrics.mati_enforced = radio.miet_enforced, radio.mati_enforced
    metrics.miet_broken_at, metrics.mati_broken_at = radio.miet_broken_at, radio.mati_broken_at


@compiled
def search_and_count(radio: Transmitter, car: Car, window: RadioWindow, metrics: Metrics) -> int:
    """`search_ahead` and `count_sends` in one call."""
    status = search_ahead(radio, car, window)
    count_sends(radio, metrics)
    return status


@inlined
def search_ahead(radio: Transmitter, car: Car, window: RadioWindow) -> int:
    """Run a rule that searches ahead. After NEEDS_BUSY_TIMES, call again with more of them."""
    for n in range(len(window.pieces)):
        piece, end = window.pieces[n], ticks_end(car, window.pieces, n, window.until)
        while True:
            free_if_due(radio, piece, end)
            if radio.next_tick >= end:
                break
            if needs_busy_times(radio, window):
                return NEEDS_BUSY_TIMES
            time = next_send(radio, radio, car, piece, end)
            if time >= end:
                radio.next_tick = tick_from(radio, end)
                continue
            s = since(piece, time)
            send(radio, window, time, value(piece.u, s), speed(car, piece, s))
            free_at = time if radio.free_at == NEVER else radio.free_at
            radio.next_tick = tick_from(radio, max(time + radio.miet, free_at))
    return DONE
