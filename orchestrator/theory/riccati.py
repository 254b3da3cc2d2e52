"""Checks that proposed storage functions satisfy the dissipation inequality.

This is the proof, and uses neither the solver nor its grid. dissipation.py defines the integral,
its input w, and the storage functions: P at sending, and X(t) for a sender that becomes free at the
time t. The largest value that any w can give to the integral plus a final storage function solves a
Riccati equation, which is integrated exactly. The inequality holds if

    1. X(t) is at least that value, for every wait that the MIET and MATI allow, with P at its end;
    2. P is at least its expectation over a packet's flight, with X at its end.

docs/theory/proof.md, "Finding them, and checking them", bounds the numerical errors.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from network.units import Floats
from orchestrator.theory.dissipation import FlowMap, SendCycle, StorageFunctions, interpolate

_MIN_WAITS, _MIN_GROUPS, _MAX_STEPS = 256, 256, 8000
_ROUNDING = 1e-10


class UnboundedError(Exception):
    """Some w makes the integral unbounded, or the check cannot rule that out."""


def check(cycle: SendCycle, storage: StorageFunctions) -> tuple[StorageFunctions, Floats]:
    """Raise X until condition 1 holds. Returns that storage, and P's deficit in condition 2.

    There is a deficit for each state of the loss chain, and the storage is a proof if all are
    negative definite. Raises UnboundedError.
    """
    if min(storage.headway, storage.headway_after(1)) ** 2 <= cycle.idle_flow.cost[-1, -1]:
        raise UnboundedError
    raised, identity = storage.when_idle.copy(), np.eye(cycle.idle_flow.size)
    for state, (when_idle, sending) in enumerate(zip(raised, storage.sending, strict=True)):
        waits, needed = _idle_bounds(cycle, storage.headway_after(state), sending)
        time, wait = _corners(cycle, storage.times, waits)
        deficit = interpolate(wait, waits, needed) - interpolate(time, storage.times, when_idle)
        when_idle += max(np.linalg.eigvalsh(deficit).max(), 0) * identity
    storage = replace(storage, when_idle=raised)
    finest = _groups_needed(*cycle.channel.law.atoms)
    fine, coarse = (
        np.array([_flight_storage(cycle, storage, n, groups) for n in range(len(raised))])
        for groups in (finest, finest // 4)
    )
    # Grouping the delays causes an error of at most a third of this difference.
    error = storage.largest(np.linalg.norm(fine - coarse, 2, axis=(1, 2))) + _ROUNDING
    return storage, fine + error[:, None, None] * identity + cycle.cost_of_sending - storage.sending


def _idle_bounds(cycle: SendCycle, headway: float, sending: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced waits up to the MATI, and matrices whose interpolation bounds the value."""
    waits = _grid(cycle.idle_flow, headway, cycle.channel.mati, _MIN_WAITS)
    needed = [sending]
    for step in _transitions(cycle.idle_flow, headway, waits[1:2]).repeat(len(waits) - 1, axis=0):
        needed.append(_step_back(step, needed[-1]))
    # A curve rises above a chord by an eighth of its second difference. Allow for twice that.
    curvatures = np.pad(np.linalg.norm(np.diff(needed, 2, axis=0), 2, axis=(1, 2)), 1, "edge")
    return waits, np.array(needed) + curvatures[:, None, None] / 4 * np.eye(len(sending))


def _corners(cycle: SendCycle, times: Floats, waits: Floats) -> tuple[Floats, Floats]:
    """The (time, wait) corners of the regions on which both sides of condition 1 are linear."""
    channel = cycle.channel
    on_limits = np.concatenate([channel.mati - waits, channel.miet - waits])
    on_limits = on_limits[(on_limits >= 0) & (on_limits <= times[-1])]
    on_grid = np.clip(waits[:, None], *cycle.waits(times))
    time = np.concatenate([np.tile(times, len(waits)), on_limits, on_limits])
    return time, np.concatenate([on_grid.ravel(), *cycle.waits(on_limits)])


def _flight_storage(cycle: SendCycle, storage: StorageFunctions, state: int, groups: int) -> Floats:
    """The expectation in condition 2, integrated backwards from the time-out over all arrivals."""
    (arrives, lost), end = cycle.outcomes[state], cycle.channel.longest_flight
    headway = storage.headway_after(state)
    grid = _grid(cycle.flight_flow, headway, end, 1)
    delays, weights = _grouped(*cycle.channel.law.atoms, groups)
    times = np.concatenate([grid, np.minimum(delays, end)])
    order = np.argsort(-times, kind="stable")
    times, weights = times[order], np.append(0 * grid, weights)[order]
    arrived = interpolate(times, storage.times, np.tensordot(arrives, storage.when_idle, 1))
    arrived = cycle.on_arrival(arrived) * weights[:, None, None]
    steps = _transitions(cycle.flight_flow, headway, -np.diff(times, append=0))

    # `form` is the storage in flight, times the probability `remaining` of so long a flight.
    remaining, form = lost.sum(), cycle.on_loss(np.tensordot(lost, storage.when_idle[:, -1], 1))
    for probability, arrival, step in zip(weights * arrives.sum(), arrived, steps, strict=True):
        remaining, form = remaining + probability, form + arrival
        if remaining > 0:
            form = remaining * _step_back(step, form / remaining)
    return form[:-1, :-1]


def _groups_needed(delays: Floats, weights: Floats) -> int:
    """How many groups of delays make the estimate of the grouping's error valid.

    A quarter as many must remove at least four times as much of the delays' variance. Otherwise the
    two could agree merely because a long tail leaves most delays in one group.
    """

    def removed(groups: int) -> float:
        means, probabilities = _grouped(delays, weights, groups)
        return float(weights @ delays**2 - probabilities @ means**2)

    groups = _MIN_GROUPS
    while removed(groups) > removed(groups // 4) / 4 + _ROUNDING * float(weights @ delays**2):
        groups *= 4
    return groups


def _grouped(delays: Floats, weights: Floats, groups: int) -> tuple[Floats, Floats]:
    """The mean and the probability of the delays in each of `groups` bins of equal width."""
    group = np.unique(np.floor(delays / (delays[-1] or 1) * groups), return_inverse=True)[1]
    probabilities = np.bincount(group, weights)
    return np.bincount(group, weights * delays) / probabilities, np.asarray(probabilities, float)


def _grid(flow: FlowMap, headway: float, end: float, least: int) -> Floats:
    """Times from 0 to `end`, in steps that are short beside the flow's fastest time constant."""
    rate = np.abs(np.linalg.eigvals(flow.hamiltonian(headway))).max()
    count = max(least, ceil(16 * rate * end))
    if count > _MAX_STEPS:
        raise UnboundedError
    return np.linspace(0, end, count + 1)


def _transitions(flow: FlowMap, headway: float, spans: Floats) -> Floats:
    from scipy.linalg import expm

    return np.asarray(expm(spans[:, None, None] * flow.hamiltonian(headway)))


def _step_back(step: Floats, form: Floats) -> Floats:
    """One exact step of the Riccati equation. Raises UnboundedError near a finite escape time."""
    size = len(form)
    both = step[:, :size] + step[:, size:] @ form
    denominator, numerator = both[:size], both[size:]
    change = denominator - np.eye(size)
    if np.vdot(change, change) > 0.25 and np.abs(np.linalg.eigvals(change)).max() > 0.5:
        raise UnboundedError
    earlier = np.linalg.solve(denominator.T, numerator.T)
    return (earlier + earlier.T) / 2
