"""The dynamic trigger: it stays silent until its dynamic variable would go negative.

An acknowledged sender knows the receiver's error e = û − u, so it can evaluate the pair's
dissipation inequality itself. The amount by which its integral stays below the storage bound is
added to the dynamic variable η, here `budget`. From the design's `period` on, each tick of
silence lowers η, and the sender sends when η would go negative. η decays, so that a quiet hour
allows no long silence in an emergency. docs/theory/proof.md has the argument, and
examples/dynamic/trigger.c is the same rule in C.

A quadratic form is kept as the rows of its lower triangle, with the entries off the diagonal
doubled. Its variables are e, the three states ξ of the error filter, and the change of u in a tick.
"""

from dataclasses import dataclass
from math import exp
from typing import Annotated

import numpy as np

from network.records import Struct
from network.units import SECOND, Floats, Integers, all_nanoseconds, nanoseconds
from nodes.jit import inlined
from nodes.triggers.rule import Key, Rule, Setup
from nodes.user.call import RawSample

STATES = 4
TERMS = STATES * (STATES + 1) // 2
MOST_TIMES = 32
"""The greatest length of `DynamicDesign.times`."""


@dataclass(frozen=True)
class DynamicDesign:
    """What the proof gives the rule, as plain matrices. Times are in seconds."""

    period: float
    """The storage functions are those of this period. No packet follows sooner."""
    motion: Floats
    """The matrix that gives ξ after a tick."""
    cost: Floats
    """What a tick adds to the integral."""
    sending: Floats
    """P, the storage function at the moment of sending."""
    waiting: Floats
    """W, which bounds the integral over one more tick, plus P."""
    times: Floats
    freed: Floats
    """X, for a sender that becomes free at each of `times` after its packet."""


class DynamicState(Struct):
    """The constants of a `DynamicDesign`, and then the rule's variables."""

    tick_ns: int
    period_ns: int
    heartbeat_ns: int
    """The MATI."""
    retained: float
    """The factor by which the budget decays in a tick."""
    motion: Annotated[Floats, (STATES - 1) * (STATES + 1)]
    cost: Annotated[Floats, TERMS + STATES + 1]
    sending: Annotated[Floats, TERMS]
    waiting: Annotated[Floats, TERMS]
    time_count: int
    times_ns: Annotated[Integers, MOST_TIMES]
    freed: Annotated[Floats, MOST_TIMES * TERMS]

    x: Annotated[Floats, STATES + 1]
    """The variables of the quadratic forms."""
    u: float
    held: float
    """What the receiver is known to have."""
    in_flight: bool
    storage: float
    """The last value of a storage function, less the integral since."""
    budget: float


@inlined
def should_send(state: DynamicState, sample: RawSample) -> bool:
    """Integrate over the tick that has passed, and wait for another if η allows."""
    _integrate_tick(state, sample)
    if sample.busy:
        return False
    if state.in_flight:
        state.storage, state.in_flight = _storage_when_freed(state, sample.since_sent_ns), False
    if sample.since_sent_ns < state.period_ns:
        return False
    for_sending = _quadratic_form(state.sending, 0, state.x, STATES)
    state.budget = max(state.budget + (state.storage - for_sending), 0.0)
    state.storage = _quadratic_form(state.waiting, 0, state.x, STATES)
    cost_of_waiting = state.storage - for_sending
    is_due = sample.since_sent_ns >= state.heartbeat_ns
    state.in_flight = not cost_of_waiting <= state.budget or is_due
    if not state.in_flight:
        state.budget -= cost_of_waiting
    return state.in_flight


@inlined
def _integrate_tick(state: DynamicState, sample: RawSample) -> None:
    x = state.x
    x[STATES], state.u = sample.u - state.u, sample.u
    state.storage -= _quadratic_form(state.cost, 0, x, STATES + 1)
    x[1], x[2], x[3] = (
        _next_filter_state(state, 0),
        _next_filter_state(state, 1),
        _next_filter_state(state, 2),
    )
    if not sample.busy:
        state.held = sample.last_sent
    x[0] = state.held - sample.u
    state.budget *= state.retained


@inlined
def _next_filter_state(state: DynamicState, row: int) -> float:
    total = 0.0
    for n in range(STATES + 1):
        total += state.motion[row * (STATES + 1) + n] * state.x[n]
    return total


@inlined
def _storage_when_freed(state: DynamicState, time: int) -> float:
    """The storage function X at this time since the send, interpolated in its table."""
    n = 1
    while n < state.time_count - 1 and state.times_ns[n] < time:
        n += 1
    share = min((time - state.times_ns[n - 1]) / (state.times_ns[n] - state.times_ns[n - 1]), 1.0)
    before = _quadratic_form(state.freed, (n - 1) * TERMS, state.x, STATES)
    after = _quadratic_form(state.freed, n * TERMS, state.x, STATES)
    return float(before + share * (after - before))


@inlined
def _quadratic_form(terms: Floats, first: int, x: Floats, size: int) -> float:
    total = 0.0
    for row in range(size):
        partial = 0.0
        for column in range(row + 1):
            partial += terms[first + row * (row + 1) // 2 + column] * x[column]
        total += partial * x[row]
    return total


def _packed(matrices: Floats) -> Floats:
    rows, columns = np.tril_indices(matrices.shape[-1])
    return np.ravel(matrices[..., rows, columns] * np.where(rows == columns, 1.0, 2.0))


def _start(setup: Setup) -> DynamicState:
    design: DynamicDesign = setup.design
    spare = MOST_TIMES - len(design.times)
    return DynamicState.new(
        tick_ns=setup.tick,
        period_ns=nanoseconds(design.period),
        heartbeat_ns=setup.mati,
        retained=exp(-setup.keys["decay"] * setup.tick / SECOND),
        motion=design.motion.ravel(),
        cost=_packed(design.cost),
        sending=_packed(design.sending),
        waiting=_packed(design.waiting),
        time_count=len(design.times),
        times_ns=np.pad(all_nanoseconds(design.times), (0, spare)),
        freed=np.pad(_packed(design.freed), (0, spare * TERMS)),
    )


DYNAMIC = Rule(DynamicState, _start, {"decay": Key(0.2)}, should_send=should_send)
