"""The proof itself: a check of proposed stores that owes nothing to the solver or its grid.

The most that any w can add to the balance, before a given store takes over, solves a Riccati
equation, which is integrated exactly. The stores hold if

1. X(t) is at least that most, for every wait that the timers allow before P takes over;
2. P is at least its expectation over a packet's flight, at the end of which X takes over.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from network.units import Floats
from orchestrator.theory.cycle import Cycle, Fates, Stores, interpolate
from orchestrator.theory.flow import Flow

_WAITS, _ARRIVALS, _MOST_STEPS = 256, 256, 8000
_ROUNDING = 1e-10


class UnboundedError(Exception):
    """Some w adds without bound to the balance, or the check cannot rule that out."""


def check(cycle: Cycle, stores: Stores) -> tuple[Stores, Floats]:
    """The stores with X raised to meet condition 1, and by state, what P then lacks for 2.

    They are a proof if that is negative definite. Raises UnboundedError.
    """
    if stores.headway**2 <= cycle.idle.cost[-1, -1]:
        raise UnboundedError
    raised, identity = stores.freed.copy(), np.eye(cycle.idle.size)
    for freed, sending in zip(raised, stores.sending, strict=True):
        waits, needed = _before_sending(cycle, stores.headway, sending)
        time, wait = _corners(cycle, stores.times, waits)
        short = interpolate(wait, waits, needed) - interpolate(time, stores.times, freed)
        freed += max(np.linalg.eigvalsh(short).max(), 0) * identity
    stores = replace(stores, freed=raised)
    fine, coarse = (
        np.array([_at_departure(cycle, stores, fates, groups) for fates in cycle.fates])
        for groups in (_ARRIVALS, _ARRIVALS // 4)
    )
    # Gathering the delays errs by the square of a group's width: by a fifteenth of this.
    room = np.linalg.norm(fine - coarse, 2, axis=(1, 2)).max() + _ROUNDING
    return stores, fine + room * identity + cycle.cost_of_sending - stores.sending


def _before_sending(cycle: Cycle, headway: float, sending: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced waits up to the MATI, and stores whose chords pay for every wait."""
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


def _at_departure(cycle: Cycle, stores: Stores, fates: Fates, groups: int) -> Floats:
    """Y(0), by going backwards from the time-out through every time at which a packet arrives."""
    (arrives, lost), end = fates, cycle.channel.longest_flight
    grid = _grid(cycle.flight, stores.headway, end, 1)
    delays, weights = _gathered(*cycle.channel.law.atoms, groups)
    times = np.concatenate([grid, np.minimum(delays, end)])
    order = np.argsort(-times, kind="stable")
    times, weights = times[order], np.append(0 * grid, weights)[order]
    arrived = interpolate(times, stores.times, np.tensordot(arrives, stores.freed, 1))
    arrived = cycle.on_arrival(arrived) * weights[:, None, None]
    steps = _steps(cycle.flight, stores.headway, -np.diff(times, append=0))

    # `store` is Y, times the chance `left` that the flight lasts so long.
    left, store = lost.sum(), cycle.on_loss(np.tensordot(lost, stores.freed[:, -1], 1))
    for chance, arrival, step in zip(weights * arrives.sum(), arrived, steps, strict=True):
        left, store = left + chance, store + arrival
        if left > 0:
            store = left * _earlier(step, store / left)
    return store[:-1, :-1]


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


def _earlier(step: Floats, store: Floats) -> Floats:
    """One exact step of the Riccati equation. It escapes to infinity where `below` is singular."""
    size = len(store)
    both = step[:, :size] + step[:, size:] @ store
    below, above = both[:size], both[size:]
    change = below - np.eye(size)
    if np.vdot(change, change) > 0.25 and np.abs(np.linalg.eigvals(change)).max() > 0.5:
        raise UnboundedError
    earlier = np.linalg.solve(below.T, above.T)
    return (earlier + earlier.T) / 2
