"""Runs a string on to rest, so that where a run ends does not decide whether a disturbance grew.

A wave that is still on its way has more to give the cars behind than the cars ahead, so gains
over a run that is cut short are too low. After the end, the leader therefore holds its speed,
and the run goes on unlogged until what is left can move no gain across 1.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from network.frozen import frozen
from network.units import SECOND, Floats, Integers, Records, nanoseconds
from orchestrator.planning.plan import Plan
from orchestrator.runs.gains import NO_ENERGY, ROUNDING, own_motions, ratios

CHI, ACCELERATION = range(2)
"""The rows of an array by measure and pair."""

QUIET = 2e-3
"""A car is settling once the latest span added less than this share of its energy."""
QUIET_IN_CHI = 5e-3
"""Most of χ's share is an offset that both cars of a pair have alike."""
SAFETY = 3
"""What is left is then taken to be at most this many times that span's share."""
STANDING = 600.0
"""A car that stands against its brake keeps its χ for good. This many seconds of it count."""
WINDOW = 60 * SECOND

Advance = Callable[[Sequence[Sequence[int]]], list[Records]]
"""Runs legs of windows, given by the times of their ends, and returns the tallies after each."""


@frozen
class Rest:
    """The string at `time`, on its way to rest. Arrays are by measure and pair."""

    time: int
    tallies: Records
    squared_gains: Floats
    lowest: Floats
    highest: Floats
    """The squared gains at rest lie between these."""
    own_motions: Integers
    """By pair, as `gains.own_motions` gives them."""

    @property
    def grew(self) -> NDArray[np.bool_]:
        """Whether the gain at rest is known to be above 1."""
        return self.lowest > (1 + ROUNDING) ** 2

    @property
    def held(self) -> NDArray[np.bool_]:
        """Whether the gain at rest is known not to be above 1."""
        return self.highest <= (1 + ROUNDING) ** 2

    @property
    def is_settled(self) -> bool:
        """Whether running further would change nothing."""
        return bool((np.isfinite(self.highest) & (self.grew | self.held)).all())


def run_on(plan: Plan, tallies: Records, advance: Advance) -> Iterator[Rest]:
    """The string at the run's end, and at later times until it settles or its time is up.

    `tallies` are those at the end.
    """
    span, window = plan.settling.span, min(plan.longest_window, WINDOW)
    yield (rest := _assess(plan, plan.duration, tallies, tallies["unrest"]))
    while not rest.is_settled and rest.time < plan.duration + plan.settling.limit:
        # The motion has yet to pass through every car that is not quiet, a headway at a time.
        moving = np.flatnonzero(np.isinf(rest.highest[ACCELERATION])) + 1
        travel = nanoseconds(sum(plan.nodes[vehicle].car.h for vehicle in moving))
        start = rest.time + max(travel // span - 1, 0) * span
        stops = pairwise(sorted({rest.time, start, start + span}))
        legs = [[*range(begin + window, end, window), end] for begin, end in stops]
        *_, before, after = rest.tallies, *advance(legs)
        yield (rest := _assess(plan, start + span, after, after["unrest"] - before["unrest"]))


def _assess(plan: Plan, time: int, tallies: Records, unrest: Floats) -> Rest:
    """`unrest` is each car's over the latest span."""
    span, chi = plan.settling.span / SECOND, tallies["final_chi"]
    # A follower with old data may be in equilibrium, until the next packet moves it.
    stale = np.append(0.0, tallies["final_u_hat"][1:] - tallies["final_u"][:-1])
    stale = np.abs(stale) * plan.settling.listens + tallies["final_stale_speed"]
    unrest = unrest + span * stale**2
    # Whatever moves further up the string may yet come down it.
    coming = np.maximum.accumulate(unrest)
    # χ settles at αv and not at zero, so its energy also moves with the root of the unrest.
    left = np.array([coming + 2 * np.abs(chi) * np.sqrt(span * coming), coming])
    energies = np.array([tallies["chi_energy"], tallies["acceleration_energy"]])
    shares = np.fmax.accumulate(left / np.maximum(energies, NO_ENERGY), axis=1)  # χ may be NaN
    is_quiet = (shares[ACCELERATION] < QUIET) & (shares[CHI] < QUIET_IN_CHI)

    # For the same reason χ is counted up to one fixed time, whenever the string settles.
    standing = (tallies["is_standing"][1:] | tallies["is_standing"][:-1]) != 0
    seconds = (plan.duration + plan.settling.expected - time) / SECOND + STANDING * standing
    ahead, behind = energies[:, :-1].copy(), energies[:, 1:].copy()
    ahead[CHI] += seconds * chi[:-1] ** 2
    behind[CHI] += seconds * np.where(standing, chi[1:], chi[:-1]) ** 2
    squared = ratios(behind, ahead)

    def room(cars: slice, counted: Floats) -> Floats:
        """The factor by which these cars' energies may still rise."""
        share = shares[:, cars] * energies[:, cars] / np.maximum(counted, NO_ENERGY)
        return np.where(is_quiet[cars], 1 + SAFETY * np.fmax(share, 0), np.inf)

    known = np.where(squared > NO_ENERGY, squared, NO_ENERGY)  # no disturbance is no growth
    lowest, highest = known / room(np.s_[:-1], ahead), known * room(np.s_[1:], behind)
    return Rest(time, tallies, squared, lowest, highest, own_motions(plan, tallies))
