"""Draws a link's losses and delays from tilted laws (see `tilts`), for `sampler`.

Untilted, they have the law that `network.link` gives them. Arrays are by packet and run, so that
drawing more packets leaves the earlier ones as they were.

A `Family` is one law with all its tilts. Its table `tilted` has a row of probabilities for each
tilt, and row STEPS is the true law. `Tilts` picks a tilt for each variable. `Codes` record the
draws: one more than the number of the bin that each fell in, or 0 if the run did not use it.
`TimedBursts` last a time, and `Bursts` a number of packets.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from math import ceil, expm1, inf
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri

from network.delays import DelayLaw, Measured
from network.link import NO_ARRIVAL, LinkPlan
from network.loss import Bursts, TimedBursts
from network.units import SECOND, Floats, Integers, all_nanoseconds, nanoseconds
from orchestrator.risks.tilts import STEPS, Codes, Family, Tilts

BURST_LENGTH = 3
"""The mean, in packets, of the bursts with which independent losses are compared."""
MOST_SLOTS = 4096
"""The most packets of a link, or time steps of its `TimedBursts`, that can be tilted."""
CRITICAL_TIME = 2.0
"""About how many seconds of a braking decide whether cars collide."""

Edge = tuple[int, int]
"""A link's sender and receiver."""
Flags = NDArray[np.bool_]
Kind = Literal["burst", "loss", "delay", "replay", "start", "car"]


class Block(NamedTuple):
    """Variables of one family, such as the delays of one link's packets."""

    kind: Kind
    family: Family
    indices: slice
    """Among all variables of a run."""
    vehicle: int
    """The foremost vehicle that they can move."""
    link: Edge | None = None
    onset: int = 0
    """The index, within the block, at which the leader starts to brake."""
    twin: slice | None = None
    """A packet's loss has two variables, one used after an arrival and one after a loss, so that a
    tilt can make a burst go on. These are the indices of the other block."""


@dataclass
class Layout:
    """Numbers the variables of a run, block after block."""

    blocks: list[Block] = field(default_factory=list)
    count: int = 0

    def take(self, count: int) -> slice:
        """The next `count` free indices."""
        self.count += count
        return slice(self.count - count, self.count)


class Drawing(NamedTuple):
    """A batch of runs that is being drawn. Its arrays are by variable and run."""

    tilts: Tilts
    codes: Codes
    stream: Callable[[int], Generator]
    """Gives the random stream for a purpose, which is any number."""

    def quantiles(self, block: Block, length: int, purpose: int) -> Floats:
        """Quantiles for the block's variables, and untilted ones after them up to `length`."""
        drawn = self.stream(purpose).random((length, self.codes.shape[1]))
        count = block.indices.stop - block.indices.start
        drawn[:count], self.codes[block.indices] = block.family.quantiles(
            self.tilts[block.indices], drawn[:count]
        )
        return drawn

    def events(
        self, blocks: list[Block], length: int, purpose: int, state: Flags, is_chain: bool = True
    ) -> Flags:
        """Draw events with the chances of `blocks[0]` in a state of False, else of `blocks[1]`.

        In a chain the state is the event before, and at first `state`. Otherwise it is given.
        """
        uniform = self.stream(purpose).random((length, self.codes.shape[1]))
        count, outcomes = blocks[0].indices.stop - blocks[0].indices.start, []
        for block in blocks:
            chances = block.family.tilted[:, 1]
            outcomes.append(outcome := uniform < chances[STEPS])
            outcome[:count] = uniform[:count] < np.roll(chances, -STEPS)[self.tilts[block.indices]]
        if is_chain:
            states = np.empty((length + 1, len(state)), bool)
            states[0] = state
            for k in range(length):
                states[k + 1] = np.where(states[k], outcomes[1][k], outcomes[0][k])
            state = states[:-1]
        events = np.where(state, outcomes[1], outcomes[0])
        for block, is_used in zip(blocks, (~state[:count], state[:count]), strict=True):
            self.codes[block.indices] = (events[:count] + np.uint8(1)) * is_used
        return np.asarray(events)


class Timing(NamedTuple):
    """When a link's packets are sent. Times are in seconds."""

    period: float
    """The sender's MATI."""
    is_periodic: bool
    onset: float
    """When the leader starts to brake."""
    horizon: float
    """No run lasts longer."""
    onset_packet: int
    packets: int
    """How many can be tilted."""
    critical: Sequence[range]
    """The packets whose loss a sweep found dangerous, if the link replays a log."""


def burst_length(loss: float) -> float:
    """BURST_LENGTH, or the least mean that bursts with this share of all packets can have."""
    return max(BURST_LENGTH, loss / (1 - loss))


class TiltedLink:
    """One link. With `in_bursts`, independent losses come in bursts of `burst_length` instead."""

    def __init__(self, plan: LinkPlan, timing: Timing, layout: Layout, in_bursts: bool) -> None:
        self.plan, self._timing, self._layout = plan, timing, layout
        law, bursts = plan.law, plan.bursts
        self._log = law.samples if isinstance(law, Measured) and law.replay else None
        arrives = 1 - (law.lost_share if self._log is None else 0)
        self.loss = loss = 1 - (1 - plan.loss) * arrives if arrives < 1 else plan.loss
        self.is_independent = 0 < loss < 1 and not bursts and self._log is None
        if in_bursts and self.is_independent:
            leave = 1 / burst_length(loss)
            bursts, loss = Bursts(min(leave * loss / (1 - loss), 1.0), leave, 1.0), 0.0
        self._bursts, self._states, self._losses = bursts, list[Block](), list[Block]()
        self.has_timed_bursts = isinstance(bursts, TimedBursts)
        if isinstance(bursts, TimedBursts):
            self._step = self._step_of(bursts)
            seen, steps = bursts.seen_every(self._step), ceil(timing.horizon / self._step)
            onset = int(timing.onset / self._step)
            self._states = self._add_twins("burst", seen.enter, 1 - seen.leave, steps, onset)
        if isinstance(bursts, Bursts):
            self._states = self._add_twins("burst", bursts.enter, 1 - bursts.leave)
            in_burst = 1 - (1 - bursts.loss) * arrives
            if (loss, in_burst) != (0, 1):
                self._losses = [self._events("loss", loss), self._events("burst", in_burst)]
        elif loss:
            self._losses = self._add_twins("loss", loss, loss)
        self._delays = None
        if self._log is not None:
            self._delays = self._add_block("replay", _normal_scores(), 1)
            self._ranked = _ranked_starts(self._log, timing, plan.sender)
        elif law.shortest < law.longest:
            self._delays = self._add_block("delay", _family_of_delays(law), timing.packets)
        self.can_lose = bool(loss or bursts or law.lost_share)
        self.worst_delay = NO_ARRIVAL if self.can_lose else nanoseconds(law.longest)

    def draw(self, drawing: Drawing, length: int) -> tuple[Integers, list[Integers] | None]:
        """The delays by run and packet, with NO_ARRIVAL for a loss; and each run's bursts."""
        runs, bursts, outages = drawing.codes.shape[1], self._bursts, None
        lost = np.zeros((length, runs), bool)
        if isinstance(bursts, TimedBursts):
            outages = self._draw_outages(drawing, bursts)
        if isinstance(bursts, Bursts):
            share = bursts.enter / (bursts.enter + bursts.leave)
            is_bad = np.less(drawing.stream(0).random(runs), share)
            lost = drawing.events(self._states, length, 1, is_bad)
            if self._losses:
                lost = drawing.events(self._losses, length, 2, lost, is_chain=False)
        elif self._losses:
            lost = drawing.events(self._losses, length, 2, lost[0])
        if not (block := self._delays):
            seconds = np.full(1, self.plan.law.longest)
        elif self._log is None:
            seconds = self.plan.law.quantile(drawing.quantiles(block, length, 3))
            drawing.codes[block.indices] *= ~lost[: self._timing.packets]
        else:
            start = self._ranked[(drawing.quantiles(block, 1, 3) * len(self._log)).astype(np.int64)]
            seconds = self._log[(start + np.arange(length)[:, None]) % len(self._log)]
            lost = lost | np.isnan(seconds)
            seconds = np.nan_to_num(seconds)
        return np.where(lost, NO_ARRIVAL, all_nanoseconds(seconds)).T, outages

    def log_chance_of(self, lost: Flags) -> float:
        """The log of the chance that just these are lost. Not for a replay or timed bursts."""
        bursts, losses = self._bursts, [block.family.tilted[STEPS, 1] for block in self._losses]
        enter, leave = (bursts.enter, bursts.leave) if isinstance(bursts, Bursts) else (0.0, 1.0)
        moves = np.array([[1 - enter, enter], [leave, 1 - leave]])
        by_state = np.array(losses or [0.0, 1.0])
        states, total = np.array([leave, enter]) / (enter + leave), 0.0
        for is_lost in lost:
            states = states @ moves * (by_state if is_lost else 1 - by_state)
            if (chance := states.sum()) <= 0:
                return -inf
            states, total = states / chance, total + float(np.log(chance))
        return total

    def steps_between(self, first: float, last: float) -> range:
        """The variables of timed bursts that decide the channel's state between these times."""
        start, stop = round(first / self._step, 3), round(last / self._step, 3)
        return range(max(int(start) - 1, 0), ceil(stop))

    def _step_of(self, bursts: TimedBursts) -> float:
        """The step, in s, of a grid that holds periodic packets' times, or resolves a burst."""
        period, horizon = self._timing.period, self._timing.horizon
        step = period if self._timing.is_periodic else period / ceil(2 * period / bursts.duration)
        return step * ceil(horizon / step / MOST_SLOTS)

    def _draw_outages(self, drawing: Drawing, bursts: TimedBursts) -> list[Integers]:
        """The channel's state is tilted on a grid, and follows its true law in between.

        That law is the same as drawing the state anew at the times of a Poisson process. So a step
        either has no such time, or its last one draws the state that the step ends in.
        """
        random, runs, step = drawing.stream(0), drawing.codes.shape[1], self._step
        steps = self._states[0].indices.stop - self._states[0].indices.start
        first = np.less(random.random(runs), bursts.rate)
        states = np.vstack([first, drawing.events(self._states, steps, 1, first)]).T
        rate = step / (bursts.duration * (1 - bursts.rate))  # times are in steps from here on
        any_draw = -expm1(-rate)
        to_same = any_draw * np.where(states[:, 1:], bursts.rate, 1 - bursts.rate)
        has_none = random.random((runs, steps)) * (1 - any_draw + to_same) < 1 - any_draw
        has_none &= states[:, 1:] == states[:, :-1]
        last = np.arange(1, steps + 1) + np.log1p(-any_draw * random.random((runs, steps))) / rate
        last[has_none] = -1
        found = []
        for run in range(runs):
            earlier = random.random(random.poisson(rate * steps)) * steps
            earlier = earlier[earlier < last[run, earlier.astype(np.int64)]]
            has_one = ~has_none[run]
            times = np.concatenate([[0], last[run, has_one], earlier, [steps]])
            drawn = random.random(len(earlier)) < bursts.rate
            new = np.concatenate([states[run, :1], states[run, 1:][has_one], drawn, [False]])
            order = times.argsort(kind="stable")
            changes = times[order][np.diff(new[order], prepend=False)]
            found.append((changes * (step * SECOND)).astype(np.int64).reshape(-1, 2))
        return found

    def _add_block(self, kind: Kind, family: Family, count: int, onset: int | None = None) -> Block:
        plan, indices = self.plan, self._layout.take(count)
        onset = self._timing.onset_packet if onset is None else onset
        block = Block(kind, family, indices, plan.receiver, (plan.sender, plan.receiver), onset)
        self._layout.blocks.append(block)
        return block

    def _events(self, kind: Kind, chance: float) -> Block:
        return self._add_block(kind, _family_of_event(chance), self._timing.packets)

    def _add_twins(
        self, kind: Kind, first: float, again: float, count: int = 0, onset: int | None = None
    ) -> list[Block]:
        count = count or self._timing.packets
        one, other = (
            self._add_block(kind, _family_of_event(it), count, onset) for it in (first, again)
        )
        self._layout.blocks[-2:] = (
            one._replace(twin=other.indices),
            other._replace(twin=one.indices),
        )
        return self._layout.blocks[-2:]


_family_of_event = lru_cache(maxsize=64)(Family.of_event)


@lru_cache(maxsize=16)
def _family_of_delays(law: DelayLaw) -> Family:
    return Family.of_quantiles(law.quantile)


@cache
def _normal_scores() -> Family:
    return Family.of_quantiles(ndtri)


def _ranked_starts(log: Floats, timing: Timing, sender: int) -> Integers:
    """The places at which a replay can start, with the most dangerous last.

    The starts are ranked by the squared age of the receiver's data in each of several windows: the
    first hard braking, and each critical burst, with and without a margin. A start keeps its worst
    rank, so that the worst starts for every window come last.
    """
    count, twice = len(log), np.tile(log, 2)
    numbers = np.arange(len(twice))
    newest = np.maximum.accumulate(np.where(np.isnan(twice), 0, numbers))
    ages = ((numbers - newest) * timing.period + np.nan_to_num(twice)[newest])[count:]
    first, margin = timing.onset_packet, ceil(CRITICAL_TIME / 2 / timing.period)
    windows = [range(first, first + ceil((CRITICAL_TIME + sender / 2) / timing.period))]
    windows += [range(it.start - n, it.stop + n) for it in timing.critical for n in (0, margin)]
    worst = np.zeros(count, np.int64)
    for length in set(map(len, windows)):
        sums = np.cumsum(np.append(0, np.resize(ages**2, count + length)))
        ranks = (sums[length:][:count] - sums[:count]).argsort(kind="stable").argsort()
        for start in {window.start for window in windows if len(window) == length}:
            worst = np.maximum(worst, np.roll(ranks, -start))
    return np.argsort(worst, kind="stable")
