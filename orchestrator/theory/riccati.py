"""The proof itself: a check of proposed storage functions, without the solver or its grid.

The largest value that any w can give to the integral plus a final storage function solves a
Riccati equation, which is integrated exactly. The dissipation inequality holds if

1. X(t) is at least that value, for every wait that the timers allow, with P at its end;
2. P is at least its expectation over a packet's flight, with X at its end.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from network.units import Floats
from orchestrator.theory.dissipation import Cycle, Flow, Storage, interpolate

_WAITS, _ARRIVALS, _MOST_STEPS = 256, 256, 8000
_ROUNDING = 1e-10


class UnboundedError(Exception):
    """Some w makes the integral unbounded, or the check cannot rule that out."""


def check(cycle: Cycle, storage: Storage) -> tuple[Storage, Floats]:
    """`storage` with X raised to meet condition 1, and by state, what P then lacks for 2.

    It is a proof if that lack is negative definite. Raises UnboundedError.
    """
    if min(storage.headway, storage.headway_after(1)) ** 2 <= cycle.idle.cost[-1, -1]:
        raise UnboundedError
    raised, identity = storage.freed.copy(), np.eye(cycle.idle.size)
    for state, (freed, sending) in enumerate(zip(raised, storage.sending, strict=True)):
        waits, needed = _before_sending(cycle, storage.headway_after(state), sending)
        time, wait = _corners(cycle, storage.times, waits)
        short = interpolate(wait, waits, needed) - interpolate(time, storage.times, freed)
        freed += max(np.linalg.eigvalsh(short).max(), 0) * identity
    storage = replace(storage, freed=raised)
    finest = _groups_needed(*cycle.channel.law.atoms)
    fine, coarse = (
        np.array([_at_departure(cycle, storage, n, groups) for n in range(len(raised))])
        for groups in (finest, finest // 4)
    )
    # Grouping the delays errs by the variance that it removes: by at most a third of this.
    error = storage.largest(np.linalg.norm(fine - coarse, 2, axis=(1, 2))) + _ROUNDING
    return storage, fine + error[:, None, None] * identity + cycle.cost_of_sending - storage.sending


def _before_sending(cycle: Cycle, headway: float, sending: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced waits up to the MATI, and forms whose chords bound every wait between."""
    waits = _grid(cycle.idle, headway, cycle.channel.mati, _WAITS)
    needed = [sending]
    for step in _steps(cycle.idle, headway, waits[1:2]).repeat(len(waits) - 1, axis=0):
        needed.append(_earlier(step, needed[-1]))
    # A curve rises above a chord by an eighth of its second difference. Allow for twice that.
    bends = np.pad(np.linalg.norm(np.diff(needed, 2, axis=0), 2, axis=(1, 2)), 1, "edge")
    return waits, np.array(needed) + bends[:, None, None] / 4 * np.eye(len(sending))


def _corners(cycle: Cycle, times: Floats, waits: Floats) -> tuple[Floats, Floats]:
    """The corners of the pieces, in time and wait, on which both sides of 1 are linear."""
    channel = cycle.channel
    slanted = np.concatenate([channel.mati - waits, channel.miet - waits])
    slanted = slanted[(slanted >= 0) & (slanted <= times[-1])]
    upright = np.clip(waits[:, None], *cycle.waits(times))
    time = np.concatenate([np.tile(times, len(waits)), slanted, slanted])
    return time, np.concatenate([upright.ravel(), *cycle.waits(slanted)])


def _at_departure(cycle: Cycle, storage: Storage, state: int, groups: int) -> Floats:
    """Y(0), by going backwards from the time-out through every time at which a packet arrives."""
    (arrives, lost), end = cycle.fates[state], cycle.channel.longest_flight
    headway = storage.headway_after(state)
    grid = _grid(cycle.flight, headway, end, 1)
    delays, weights = _gathered(*cycle.channel.law.atoms, groups)
    times = np.concatenate([grid, np.minimum(delays, end)])
    order = np.argsort(-times, kind="stable")
    times, weights = times[order], np.append(0 * grid, weights)[order]
    arrived = interpolate(times, storage.times, np.tensordot(arrives, storage.freed, 1))
    arrived = cycle.on_arrival(arrived) * weights[:, None, None]
    steps = _steps(cycle.flight, headway, -np.diff(times, append=0))

    # `form` is Y, times the chance `left` that the flight lasts so long.
    left, form = lost.sum(), cycle.on_loss(np.tensordot(lost, storage.freed[:, -1], 1))
    for chance, arrival, step in zip(weights * arrives.sum(), arrived, steps, strict=True):
        left, form = left + chance, form + arrival
        if left > 0:
            form = left * _earlier(step, form / left)
    return form[:-1, :-1]


def _groups_needed(delays: Floats, weights: Floats) -> int:
    """So many that a quarter as many remove at least four times as much of the delays' variance.

    Otherwise the two would agree merely because a long tail leaves most delays in one group.
    """

    def removed(groups: int) -> float:
        means, chances = _gathered(delays, weights, groups)
        return float(weights @ delays**2 - chances @ means**2)

    groups = _ARRIVALS
    while removed(groups) > removed(groups // 4) / 4 + _ROUNDING * float(weights @ delays**2):
        groups *= 4
    return groups


def _gathered(delays: Floats, weights: Floats, groups: int) -> tuple[Floats, Floats]:
    """Delays that are very close together, as one at their mean."""
    group = np.unique(np.floor(delays / (delays[-1] or 1) * groups), return_inverse=True)[1]
    chances = np.bincount(group, weights)
    return np.bincount(group, weights * delays) / chances, np.asarray(chances, float)


def _grid(flow: Flow, headway: float, end: float, least: int) -> Floats:
    """From 0 to `end`, in steps that are short beside the flow's fastest motion."""
    rate = np.abs(np.linalg.eigvals(flow.hamiltonian(headway))).max()
    count = max(least, ceil(16 * rate * end))
    if count > _MOST_STEPS:
        raise UnboundedError
    return np.linspace(0, end, count + 1)


def _steps(flow: Flow, headway: float, spans: Floats) -> Floats:
    from scipy.linalg import expm

    return np.asarray(expm(spans[:, None, None] * flow.hamiltonian(headway)))


def _earlier(step: Floats, form: Floats) -> Floats:
    """One exact step of the Riccati equation. It escapes to infinity where `below` is singular."""
    size = len(form)
    both = step[:, :size] + step[:, size:] @ form
    below, above = both[:size], both[size:]
    change = below - np.eye(size)
    if np.vdot(change, change) > 0.25 and np.abs(np.linalg.eigvals(change)).max() > 0.5:
        raise UnboundedError
    earlier = np.linalg.solve(below.T, above.T)
    return (earlier + earlier.T) / 2
