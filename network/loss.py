"""Draws the packets that a link loses: at random, in bursts, or during outages."""

from dataclasses import dataclass
from math import expm1

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from network.units import NEVER, Integers, all_nanoseconds

_BURSTS_AT_ONCE = 128
"""Bursts are drawn in blocks of this size, so that the draws do not depend on the windows."""
_LONGEST_DURATION = 1e6
"""The most seconds in either state. It is beyond any run's end, and keeps sums from overflowing."""


@dataclass(frozen=True)
class Bursts:
    """The Gilbert–Elliott channel: a good and a bad state, and one Markov step a packet."""

    enter: float
    """The chance of a step from the good state to the bad."""
    leave: float
    """The chance of a step back."""
    loss: float
    """The chance of losing a packet in the bad state."""

    def seen_every(self, period: float) -> "Bursts":
        """This channel itself, since it does not depend on the time between packets."""
        return self


@dataclass(frozen=True)
class TimedBursts:
    """The Gilbert–Elliott channel in continuous time. In its bad state it loses every packet."""

    rate: float
    """The share of the time for which it is bad."""
    duration: float
    """The mean length of a burst, in seconds. The stays in both states are exponential."""

    def seen_every(self, period: float) -> Bursts:
        """The same channel in steps, for packets that are `period` seconds apart."""
        mixing = -expm1(-period / (self.duration * (1 - self.rate)))
        return Bursts(self.rate * mixing, (1 - self.rate) * mixing, 1.0)


class Losses:
    """Losses with the chance `rate`, and with that of `bursts` while the channel is bad."""

    def __init__(self, rate: float, bursts: Bursts | None, random: Generator) -> None:
        self._rate, self._bursts, self._random = rate, bursts, random
        self._bad = False
        if bursts:
            self._bad = random.random() < bursts.enter / (bursts.enter + bursts.leave)

    def draw(self, count: int) -> NDArray[np.bool_]:
        """Whether each of the next `count` packets is lost."""
        chance = np.full(count, self._rate)
        if self._bursts:
            chance[self._walk(self._bursts, count)] = self._bursts.loss
        return self._random.random(count) < chance

    def _walk(self, bursts: Bursts, count: int) -> list[bool]:
        states = []
        for step in self._random.random(count).tolist():
            states.append(self._bad)
            self._bad = step >= bursts.leave if self._bad else step < bursts.enter
        return states


class Outages:
    """The times at which a link loses all that is sent, in one run: fixed ones, and bursts.

    They are rows of (start, end) in nanoseconds, in order and apart.
    """

    def __init__(self, fixed: Integers, bursts: tuple[TimedBursts, Generator] | None) -> None:
        self._rows, self._bursts = _merged(fixed), bursts
        self._asked, self._drawn = 0, 0 if bursts else NEVER

    def through(self, until: int) -> Integers:
        """The outages that cover at least the time from the last call's `until` to this one."""
        if self._drawn < until:
            parts = [self._rows[self._rows[:, 1] > self._asked]]
            while self._drawn < until:
                parts.append(self._draw())
            self._rows = _merged(np.vstack(parts))
        self._asked = until
        return self._rows

    def _draw(self) -> Integers:
        assert self._bursts
        bursts, random = self._bursts
        means = bursts.duration * (1 - bursts.rate) / bursts.rate, bursts.duration
        durations = np.minimum(random.exponential(means, (_BURSTS_AT_ONCE, 2)), _LONGEST_DURATION)
        if self._drawn == 0 and random.random() < bursts.rate:
            durations[0, 0] = 0.0  # the run starts in a burst
        rows = self._drawn + np.cumsum(all_nanoseconds(durations)).reshape(-1, 2)
        self._drawn = int(rows[-1, 1])
        return rows


def are_in_outage(outages: Integers, times: Integers) -> NDArray[np.bool_]:
    """Whether each time lies in [start, end) of a row, for rows that are in order and apart."""
    return np.asarray(outages.ravel().searchsorted(times, side="right") % 2 == 1)


def _merged(rows: Integers) -> Integers:
    if len(rows) < 2:
        return rows
    starts, ends = np.sort(rows, axis=0).T
    is_apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, is_apart)], ends[np.append(is_apart, True)]])
