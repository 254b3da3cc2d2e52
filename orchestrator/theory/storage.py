"""A sufficient test of string stability for any trigger that respects the MIET and the MATI.

The inequality of dissipation.py, with its input w and its time t since the last send, needs three
quadratic storage functions: X(t) while the sender is idle, Y(t) while a packet is in flight, and P
at the moment of sending. Small LMIs on a coarse grid in t propose those with the least headway.
`riccati.check` then verifies them, and any deficit that it finds goes back into the LMIs as a
margin. See docs/theory/proof.md, "Finding them, and checking them".
"""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import ceil, inf, sqrt

import numpy as np

from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.dissipation import FlowMap, SendCycle, StorageFunctions
from orchestrator.theory.pair import CarPair
from orchestrator.theory.riccati import UnboundedError, check

CELLS = 24
"""About this many cells of the grid cover the longest interval between packets."""
_FLIGHT_CELLS = 10
"""At least this many cells cover a packet's flight."""
_ATTEMPTS = 4
_LONGER_BY = 1.05, 1.15, 1.4, 2.0, 4.0
_RARE_BURST_PROBABILITY = 0.05
"""Below this probability of being in a burst, the bursts are also tried with their own headway."""


def least_headway(pair: CarPair, channel: RadioChannel) -> float:
    """The least headway that storage functions prove, or infinity.

    The input is independent of the bursts. So where they need a longer headway, its square counts
    only with the chance of being in one.
    """
    cycle, probability = SendCycle(pair, channel), channel.burst_probability_bound
    least = storage.headway if (storage := find_storage(cycle)) else _longer_headway(cycle)
    if 0 < probability < _RARE_BURST_PROBABILITY and (
        storage := find_storage(cycle, separate_bursts=True)
    ):
        good, bad = storage.headway**2, storage.headway_after(1) ** 2
        least = min(least, sqrt(good + probability * max(bad - good, 0)))
    return least


def _longer_headway(cycle: SendCycle) -> float:
    """A longer headway at which a proposal passes the check, where none passed at its own.

    That happens where the functions change faster than the grid resolves.
    """
    margins = np.array([1e-3 * np.eye(cycle.idle_flow.size) for _ in cycle.outcomes])
    if proposed := _Lmis(cycle, margins, separate_bursts=False).solve():
        for headway in (proposed.headway * factor for factor in _LONGER_BY):
            with suppress(UnboundedError):
                _, deficit = check(cycle, replace(proposed, headway=headway))
                if np.linalg.eigvalsh(deficit).max() < 0:
                    return headway
    return inf


@lru_cache(maxsize=64)
def find_storage(cycle: SendCycle, separate_bursts: bool = False) -> StorageFunctions | None:
    """Checked storage functions for the least headway that they can prove, or None."""
    identity, least_deficit = np.eye(cycle.idle_flow.size), inf
    margins = np.array([0 * identity for _ in cycle.outcomes])
    for _ in range(_ATTEMPTS):
        proposed = _Lmis(cycle, margins, separate_bursts).solve()
        if proposed is None:
            return None
        try:
            storage, deficit = check(cycle, proposed)
        except UnboundedError:
            return None
        eigenvalues, eigenvectors = np.linalg.eigh(deficit)
        if eigenvalues.max() < 0:
            return storage
        if eigenvalues.max() > 100 * least_deficit:  # the iteration diverges
            return None
        least_deficit = min(least_deficit, eigenvalues.max())
        largest = np.maximum(storage.largest(eigenvalues.max(axis=1)), 0)[:, None]
        eigenvalues = 1.3 * np.maximum(eigenvalues, 0) + 0.1 * largest + 1e-7
        margins += eigenvectors * eigenvalues[:, None, :] @ eigenvectors.swapaxes(1, 2)
    return None


class _Lmis:
    """The LMIs for P, X and Y. w is constant on each cell, and packets arrive at its edges."""

    def __init__(self, cycle: SendCycle, margins: Floats, separate_bursts: bool) -> None:
        self._cycle, self._edges = cycle, _edges(cycle)
        self._times = self._edges[self._edges <= round(cycle.channel.longest_flight, 9)]
        states, size = len(cycle.outcomes), cycle.flight_flow.size
        self._program = program = _SemidefiniteProgram(
            1 + states * (len(self._edges) + 1) * size**2
        )
        self._squared_headways = [program.symmetric(1) for _ in range(2 if separate_bursts else 1)]
        squared_headways = (self._squared_headways * states)[:states]  # by state
        distinct = 1 if cycle.allowance else states
        sending = [program.symmetric(cycle.idle_flow.size) for _ in range(distinct)]
        self._sending = np.array(sending * (states // distinct))
        self._when_idle = np.array(
            [*map(self._idle, sending, squared_headways)] * (states // distinct)
        )
        for n, outcomes in enumerate(cycle.outcomes):
            extra = program.constant(cycle.cost_of_sending + margins[n])
            in_flight = self._flight_storage(*outcomes, squared_headways[n])[:, :-1, :-1]
            program.require(self._sending[n] - in_flight - extra)

    def solve(self) -> StorageFunctions | None:
        # Without this, X could grow freely at times at which no packet arrives on the grid.
        regulariser = 1e-4 * np.trace(self._when_idle.mean(axis=(0, 1)), axis1=1, axis2=2)
        objective = self._squared_headways[0][:, 0, 0] + regulariser
        has_burst_headway = len(self._squared_headways) > 1
        if has_burst_headway:
            # A smaller weight would be lost in rounding.
            weight = max(self._cycle.channel.burst_probability_bound, 1e-5)
            objective += weight * self._squared_headways[1][:, 0, 0]
        if (terms := self._program.minimise(objective)) is None:
            return None
        sending, when_idle = (
            np.tensordot(terms, affine, (0, -3)) for affine in (self._sending, self._when_idle)
        )
        in_bursts = abs(terms[2]) ** 0.5 if has_burst_headway else None
        return StorageFunctions(abs(terms[1]) ** 0.5, sending, self._times, when_idle, in_bursts)

    def _idle(self, sending: Floats, squared_headway: Floats) -> list[Floats]:
        """X at each of the times at which the sender can become free."""
        cycle, storage = self._cycle, list[Floats]()
        soonest, latest = np.round(cycle.waits(self._edges), 9)
        for n in reversed(range(len(self._edges))):
            if storage and latest[n] == latest[n + 1] and soonest[n] == soonest[n + 1]:
                storage.append(storage[-1])
                continue
            later, span = (storage[-1], latest[n] - latest[n + 1]) if storage else (sending, 0)
            if span == 0:
                later, span = sending, latest[n]
            storage.append(self._step_back(cycle.idle_flow, later, span, squared_headway))
            if span and soonest[n] == 0:
                self._program.require(storage[-1] - sending)
        return storage[::-1][: len(self._times)]

    def _flight_storage(self, arrives: Floats, lost: Floats, squared_headway: Floats) -> Floats:
        """Y(0), given the probabilities by state that the packet arrives, and that it is lost."""
        cycle, times = self._cycle, self._times
        delays, weights = cycle.channel.law.atoms
        shares = [weights @ np.interp(delays, times, hat) for hat in np.eye(len(times))]
        arrived = cycle.on_arrival(np.tensordot(arrives, self._when_idle, 1))
        # `form` is Y, times the probability `remaining` that the flight lasts so long.
        remaining, form = lost.sum(), cycle.on_loss(np.tensordot(lost, self._when_idle[:, -1], 1))
        for n in reversed(range(len(times))):
            remaining, form = remaining + shares[n] * arrives.sum(), form + shares[n] * arrived[n]
            if n and remaining > 0:
                form = remaining * self._step_back(
                    cycle.flight_flow, form / remaining, times[n] - times[n - 1], squared_headway
                )
        return form

    def _step_back(
        self, flow: FlowMap, later: Floats, span: float, squared_headway: Floats
    ) -> Floats:
        """A new storage function that bounds the integral over `span` seconds, plus `later`."""
        if span == 0:
            return later
        program, (transition, cost) = self._program, flow.discretise(span)
        form = program.symmetric(flow.size)
        slack = span * squared_headway * flow.w_squared - program.constant(cost)
        slack -= transition.T @ later @ transition
        slack[:, :-1, :-1] += form
        scale = np.append(np.ones(flow.size), span**-0.5)
        program.require(slack * np.outer(scale, scale))
        return form


def _edges(cycle: SendCycle) -> Floats:
    """The cells' edges: each time at which a timer or a delay ends, and even steps between."""
    channel, law = cycle.channel, cycle.channel.law
    breakpoints = [0, channel.miet, channel.mati, channel.mati - cycle.overdue_wait]
    breakpoints += [law.shortest, law.longest, channel.longest_flight]
    edges = [0.0]
    for start, end in pairwise(np.unique(np.round(breakpoints, 9))):
        width = max(breakpoints) / CELLS
        if start < round(channel.longest_flight, 9):
            width = min(width, channel.longest_flight / _FLIGHT_CELLS)
        edges += np.linspace(start, end, ceil(0.999 * (end - start) / width) + 1)[1:].tolist()
    return np.round(edges, 9)


class _SemidefiniteProgram:
    """A semidefinite program in at most `size` unknowns, for Clarabel.

    An affine matrix is an array whose first axis holds its constant term, and then its coefficient
    for each unknown. So NumPy's own sums and products build it.
    """

    def __init__(self, size: int) -> None:
        self._terms, self._used = np.eye(1 + size), 1
        self._required: list[Floats] = []

    def constant(self, matrix: Floats) -> Floats:
        """A known matrix, in the affine form."""
        return self._terms[:, :1, None] * matrix

    def symmetric(self, order: int) -> Floats:
        """A new unknown matrix."""
        rows, columns = np.indices((order, order))
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        first, self._used = self._used, self._used + order * (order + 1) // 2
        return self._terms[:, first + high * (high + 1) // 2 + low]

    def require(self, matrix: Floats) -> None:
        """Require this affine matrix to be positive semidefinite."""
        self._required.append(matrix)

    def minimise(self, objective: Floats) -> Floats | None:
        """The constant 1 and the unknowns at the solver's optimum, or None if it is infeasible."""
        import clarabel
        from scipy.sparse import csc_matrix

        blocks = []
        for matrix in self._required:
            rows, columns = np.tril_indices(matrix.shape[1])
            blocks.append(matrix[:, rows, columns] * np.where(rows == columns, 1, 2**0.5))
        entries, count = np.hstack(blocks), self._used - 1
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        solution = clarabel.DefaultSolver(
            csc_matrix((count, count)),
            objective[1 : self._used],
            csc_matrix(-entries[1 : self._used].T),
            entries[0],
            [clarabel.PSDTriangleConeT(matrix.shape[1]) for matrix in self._required],
            settings,
        ).solve()
        if "Infeasible" in str(solution.status) or not np.isfinite(solution.x).all():
            return None
        return np.concatenate([[1], solution.x, np.zeros(len(entries) - self._used)])
