"""The sufficient test for any trigger that keeps its timers, with one packet in flight.

The balance is at most 0 in expectation if a quadratic store pays for its integrand at all times:
X(t) while the sender is idle, Y(t) in flight, and P at the moment of sending. Small LMIs on a
coarse grid in t propose the stores with the least headway. Only `riccati.check` makes them a
proof, and what it finds missing goes back into the LMIs as a margin.
"""

from functools import lru_cache
from itertools import pairwise
from math import ceil, inf

import numpy as np

from network.units import Floats
from orchestrator.theory.conic import Program
from orchestrator.theory.cycle import Cycle, Stores
from orchestrator.theory.flow import Flow
from orchestrator.theory.riccati import UnboundedError, check

CELLS = 24
"""About this many cells cover the longest interval."""
_FLIGHT_CELLS = 10
"""And at least this many the flight."""
_ATTEMPTS = 4


@lru_cache(maxsize=64)
def find_stores(cycle: Cycle) -> Stores | None:
    """Checked stores for the least headway that they can prove, or None."""
    identity, least_lack = np.eye(cycle.idle.size), inf
    margins = np.array([0 * identity for _ in cycle.fates])
    for _ in range(_ATTEMPTS):
        proposed = _Proposal(cycle, margins).solve()
        if proposed is None:
            return None
        try:
            stores, lacking = check(cycle, proposed)
        except UnboundedError:
            return None
        sizes, directions = np.linalg.eigh(lacking)
        if sizes.max() < 0:
            return stores
        if sizes.max() > 100 * least_lack:  # the margin feeds on itself
            return None
        least_lack = min(least_lack, sizes.max())
        sizes = 1.3 * np.maximum(sizes, 0) + 0.1 * sizes.max() + 1e-7
        margins += directions * sizes[:, None, :] @ directions.swapaxes(1, 2)
    return None


class _Proposal:
    """The LMIs. They hold w constant on each cell, and move each arrival to the nearest edges."""

    def __init__(self, cycle: Cycle, margins: Floats) -> None:
        self._cycle, self._edges = cycle, _edges(cycle)
        self._times = self._edges[self._edges <= round(cycle.channel.longest_flight, 9)]
        states, size = len(cycle.fates), cycle.flight.size
        self._program = program = Program(1 + states * (len(self._edges) + 1) * size**2)
        self._squared_headway = program.symmetric(1)
        own = 1 if cycle.allowance else states
        sending = [program.symmetric(cycle.idle.size) for _ in range(own)]
        self._sending = np.array(sending * (states // own))
        self._freed = np.array([self._idle(store) for store in sending] * (states // own))
        for store, fates, margin in zip(self._sending, cycle.fates, margins, strict=True):
            extra = program.constant(cycle.cost_of_sending + margin)
            program.require(store - self._departure(*fates)[:, :-1, :-1] - extra)

    def solve(self) -> Stores | None:
        # Parts of X that no arrival on the grid sees would float up, and spoil those between.
        tidiness = 1e-4 * np.trace(self._freed.mean(axis=(0, 1)), axis1=1, axis2=2)
        if (terms := self._program.minimise(self._squared_headway[:, 0, 0] + tidiness)) is None:
            return None
        sending, freed = (np.tensordot(terms, it, (0, -3)) for it in (self._sending, self._freed))
        return Stores(abs(terms[1]) ** 0.5, sending, self._times, freed)

    def _idle(self, sending: Floats) -> list[Floats]:
        """X at each of the times at which the sender can become free."""
        cycle, stores = self._cycle, list[Floats]()
        soonest, latest = np.round(cycle.waits(self._edges), 9)
        for n in reversed(range(len(self._edges))):
            if stores and latest[n] == latest[n + 1] and soonest[n] == soonest[n + 1]:
                stores.append(stores[-1])
                continue
            later, span = (stores[-1], latest[n] - latest[n + 1]) if stores else (sending, 0)
            if span == 0:
                later, span = sending, latest[n]
            stores.append(self._before(cycle.idle, later, span))
            if span and soonest[n] == 0:
                self._program.require(stores[-1] - sending)
        return stores[::-1][: len(self._times)]

    def _departure(self, arrives: Floats, lost: Floats) -> Floats:
        """Y(0), given the chances that the packet is in each state and arrives, or is lost."""
        cycle, times = self._cycle, self._times
        delays, weights = cycle.channel.law.atoms
        shares = [weights @ np.interp(delays, times, tent) for tent in np.eye(len(times))]
        arrived = cycle.on_arrival(np.tensordot(arrives, self._freed, 1))
        # `store` is Y, times the chance `left` that the flight lasts so long.
        left, store = lost.sum(), cycle.on_loss(np.tensordot(lost, self._freed[:, -1], 1))
        for n in reversed(range(len(times))):
            left, store = left + shares[n] * arrives.sum(), store + shares[n] * arrived[n]
            if n and left > 0:
                store = left * self._before(cycle.flight, store / left, times[n] - times[n - 1])
        return store

    def _before(self, flow: Flow, later: Floats, span: float) -> Floats:
        """A new store that pays for `span` seconds of the flow, and for the `later` store."""
        if span == 0:
            return later
        program, (motion, cost) = self._program, flow.held(span)
        store = program.symmetric(flow.size)
        left_over = span * self._squared_headway * flow.w_squared - program.constant(cost)
        left_over -= motion.T @ later @ motion
        left_over[:, :-1, :-1] += store
        scale = np.append(np.ones(flow.size), span**-0.5)
        program.require(left_over * np.outer(scale, scale))
        return store


def _edges(cycle: Cycle) -> Floats:
    """Edges at every time at which something changes, and evenly between them."""
    channel, law = cycle.channel, cycle.channel.law
    marks = [0, channel.miet, channel.mati, channel.mati - cycle.overdue_wait]
    marks += [law.shortest, law.longest, channel.longest_flight]
    edges = [0.0]
    for start, end in pairwise(np.unique(np.round(marks, 9))):
        width = max(marks) / CELLS
        if start < round(channel.longest_flight, 9):
            width = min(width, channel.longest_flight / _FLIGHT_CELLS)
        edges += np.linspace(start, end, ceil(0.999 * (end - start) / width) + 1)[1:].tolist()
    return np.round(edges, 9)
