"""Draws a link's losses and delays from tilted laws (see `tilts`), for `sampler`.

Untilted, they have the law that `network.link` gives them. Arrays are by packet and run, so that
drawing more packets leaves the earlier ones as they were.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from math import ceil, expm1, inf
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from network.delays import DelayLaw, Measured
from network.link import NO_ARRIVAL, LinkPlan
from network.loss import Bursts, TimedBursts
from network.units import SECOND, Floats, Integers, all_nanoseconds, nanoseconds
from orchestrator.planning.script import median_delay
from orchestrator.risks.tilts import TiltFamily
from orchestrator.risks.variables import BatchDraw, Flags, Kind, VariableBlock, VariableLayout

BURST_LENGTH = 3
"""The mean, in packets, of the bursts with which independent losses are compared."""
MOST_TILTED_PACKETS = 4096
"""The most packets of a link, or time steps of its `TimedBursts`, that can be tilted."""
MOST_REPLAY_STARTS = 50_000
"""Of a longer log, only so many of the most dangerous starts are among the worst cases."""
CRITICAL_TIME = 2.0
"""About how many seconds of a braking decide whether cars collide."""


class PacketTiming(NamedTuple):
    """When a link's packets are sent. Times are in seconds."""

    period: float
    """The sender's MATI."""
    is_periodic: bool
    braking_onset: float
    horizon: float
    """No run lasts longer."""
    packets_before_braking: int
    tilted_packets: int
    critical_bursts: Sequence[range]
    """The packets whose loss a sweep found dangerous, if the link replays a log."""


def burst_length(loss: float) -> float:
    """BURST_LENGTH, or the least mean that bursts with this share of all packets can have."""
    return max(BURST_LENGTH, loss / (1 - loss))


class TiltedLink:
    """One link. With `in_bursts`, independent losses come in bursts of `burst_length` instead."""

    def __init__(
        self, plan: LinkPlan, timing: PacketTiming, layout: VariableLayout, in_bursts: bool
    ) -> None:
        self.plan, self._timing, self._layout = plan, timing, layout
        law, bursts = plan.law, plan.bursts
        self._log = law.samples if isinstance(law, Measured) and law.replay else None
        arrives = 1 - (law.lost_share if self._log is None else 0)
        self.loss = loss = 1 - (1 - plan.loss) * arrives if arrives < 1 else plan.loss
        self.is_independent = 0 < loss < 1 and not bursts and self._log is None
        if in_bursts and self.is_independent:
            leave = 1 / burst_length(loss)
            bursts, loss = Bursts(min(leave * loss / (1 - loss), 1.0), leave, 1.0), 0.0
        self._bursts = bursts
        self._states = list[VariableBlock]()
        self._losses = list[VariableBlock]()
        self.has_timed_bursts = isinstance(bursts, TimedBursts)
        if isinstance(bursts, TimedBursts):
            self._step = self._step_of(bursts)
            seen, steps = bursts.seen_every(self._step), ceil(timing.horizon / self._step)
            braking_onset = int(timing.braking_onset / self._step)
            self._states = self._add_markov_chain(
                "burst", seen.enter, 1 - seen.leave, steps, braking_onset
            )
        if isinstance(bursts, Bursts):
            self._states = self._add_markov_chain("burst", bursts.enter, 1 - bursts.leave)
            in_burst = 1 - (1 - bursts.loss) * arrives
            if (loss, in_burst) != (0, 1):
                self._losses = [self._events("loss", loss), self._events("burst", in_burst)]
        elif loss:
            self._losses = self._add_markov_chain("loss", loss, loss)
        self._delays = None
        if self._log is not None:
            self._delays = self._add_block("replay", _normal_scores(), 1)
            self._ranked = _ranked_starts(self._log, timing, plan.sender)
        elif law.shortest < law.longest:
            self._delays = self._add_block("delay", _family_of_delays(law), timing.tilted_packets)
        if isinstance(bursts, Bursts) and not bursts.loss:
            bursts = None
        self.can_lose = bool(loss or bursts or law.lost_share)
        self.worst_delay = NO_ARRIVAL if self.can_lose else nanoseconds(law.longest)
        self._loses_singly = not loss and isinstance(bursts, Bursts) and bursts.leave == 1
        self.is_constrained = self._loses_singly or not (self._log is None or loss or bursts)
        """Whether the link cannot give `worst_delay` to any number of packets in a row: it only
        replays a log, or its bursts last exactly one packet."""

    @property
    def worst_case_count(self) -> int:
        """The number of `worst_cases`."""
        if self.is_constrained and self._log is not None:
            return min(len(self._log), MOST_REPLAY_STARTS) * (1 + self._loses_singly)
        if self._loses_singly and isinstance(self._bursts, Bursts) and self._bursts.enter >= 1:
            return 2  # losses and arrivals take turns from the first packet on
        is_fixed = self.loss == 1 or not (self.can_lose or self._delays)
        return 1 if is_fixed else self._timing.tilted_packets + 1

    def worst_cases(self, numbers: Integers, length: int) -> Integers:
        """The delays, by case and packet, of bad cases that this link can really produce.

        Case n of a constrained replay has the nth most dangerous start. Any other link is at its
        worst from packet n on. Bursts of one packet take every second packet.
        """
        packets, cases = np.arange(length), numbers[:, None]
        if self.is_constrained and self._log is not None:
            ranks, first = np.divmod(cases, 1 + self._loses_singly)
            seconds = self._log[(self._ranked[-1 - ranks] + packets) % len(self._log)]
            bad = np.where(np.isnan(seconds), NO_ARRIVAL, all_nanoseconds(np.nan_to_num(seconds)))
        else:
            first, law = cases, self.plan.law
            worst = nanoseconds(law.longest) if self._loses_singly else self.worst_delay
            bad = np.where(packets < first, nanoseconds(median_delay(law)), worst)
        is_in_burst = self._loses_singly & (packets >= first) & ((packets - first) % 2 == 0)
        return np.where(is_in_burst, NO_ARRIVAL, bad)

    def draw(self, batch: BatchDraw, length: int) -> tuple[Integers, list[Integers] | None]:
        """The delays by run and packet, with NO_ARRIVAL for a loss; and each run's bursts."""
        runs, bursts, outages = batch.drawn_bins.shape[1], self._bursts, None
        lost = np.zeros((length, runs), bool)
        if isinstance(bursts, TimedBursts):
            outages = self._draw_outages(batch, bursts)
        if isinstance(bursts, Bursts):
            share = bursts.enter / (bursts.enter + bursts.leave)
            is_bad = np.less(batch.stream(0).random(runs), share)
            lost = batch.events(self._states, length, 1, is_bad)
            if self._losses:
                lost = batch.events(self._losses, length, 2, lost, is_chain=False)
        elif self._losses:
            lost = batch.events(self._losses, length, 2, lost[0])
        if not (block := self._delays):
            seconds = np.full(1, self.plan.law.longest)
        elif self._log is None:
            seconds = self.plan.law.quantile(batch.quantiles(block, length, 3))
            batch.drawn_bins[block.indices] *= ~lost[: self._timing.tilted_packets]
        else:
            start = self._ranked[(batch.quantiles(block, 1, 3) * len(self._log)).astype(np.int64)]
            seconds = self._log[(start + np.arange(length)[:, None]) % len(self._log)]
            lost = lost | np.isnan(seconds)
            seconds = np.nan_to_num(seconds)
        return np.where(lost, NO_ARRIVAL, all_nanoseconds(seconds)).T, outages

    def log_chance_of(self, lost: Flags) -> float:
        """The log of the chance that just these are lost. Not for a replay or timed bursts."""
        bursts = self._bursts
        losses = [block.family.true_chances[1] for block in self._losses]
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
        return step * ceil(horizon / step / MOST_TILTED_PACKETS)

    def _draw_outages(self, batch: BatchDraw, bursts: TimedBursts) -> list[Integers]:
        """The channel's state is tilted on a grid, and follows its true law in between.

        That law is the same as drawing the state anew at the times of a Poisson process. So a step
        either has no such time, or its last one draws the state that the step ends in.
        """
        random, runs, step = batch.stream(0), batch.drawn_bins.shape[1], self._step
        steps = self._states[0].size
        first = np.less(random.random(runs), bursts.rate)
        states = np.vstack([first, batch.events(self._states, steps, 1, first)]).T
        rate = step / (bursts.duration * (1 - bursts.rate))  # times are in steps from here on
        any_draw = -expm1(-rate)
        to_same = any_draw * np.where(states[:, 1:], bursts.rate, 1 - bursts.rate)
        has_none = random.random((runs, steps)) * (1 - any_draw + to_same) < 1 - any_draw
        has_none &= states[:, 1:] == states[:, :-1]
        last = np.arange(1, steps + 1) + np.log1p(-any_draw * random.random((runs, steps))) / rate
        last[has_none] = -1
        outages = []
        for run in range(runs):
            earlier = random.random(random.poisson(rate * steps)) * steps
            earlier = earlier[earlier < last[run, earlier.astype(np.int64)]]
            has_one = ~has_none[run]
            times = np.concatenate([[0], last[run, has_one], earlier, [steps]])
            drawn = random.random(len(earlier)) < bursts.rate
            new = np.concatenate([states[run, :1], states[run, 1:][has_one], drawn, [False]])
            order = times.argsort(kind="stable")
            changes = times[order][np.diff(new[order], prepend=False)]
            outages.append((changes * (step * SECOND)).astype(np.int64).reshape(-1, 2))
        return outages

    def _add_block(
        self, kind: Kind, family: TiltFamily, count: int, braking_onset: int | None = None
    ) -> VariableBlock:
        plan, indices = self.plan, self._layout.allocate(count)
        if braking_onset is None:
            braking_onset = self._timing.packets_before_braking
        block = VariableBlock(
            kind, family, indices, plan.receiver, (plan.sender, plan.receiver), braking_onset
        )
        self._layout.blocks.append(block)
        return block

    def _events(self, kind: Kind, chance: float) -> VariableBlock:
        return self._add_block(kind, _family_of_event(chance), self._timing.tilted_packets)

    def _add_markov_chain(
        self,
        kind: Kind,
        first: float,
        again: float,
        count: int = 0,
        braking_onset: int | None = None,
    ) -> list[VariableBlock]:
        """A two-state chain: the chance of an event is `again` after one, and else `first`."""
        count = count or self._timing.tilted_packets
        one, other = (
            self._add_block(kind, _family_of_event(it), count, braking_onset)
            for it in (first, again)
        )
        self._layout.blocks[-2:] = (
            one._replace(other_state_indices=other.indices),
            other._replace(other_state_indices=one.indices),
        )
        return self._layout.blocks[-2:]


_family_of_event = lru_cache(maxsize=64)(TiltFamily.of_event)


@lru_cache(maxsize=16)
def _family_of_delays(law: DelayLaw) -> TiltFamily:
    return TiltFamily.of_quantiles(law.quantile)


@cache
def _normal_scores() -> TiltFamily:
    return TiltFamily.of_quantiles(ndtri)


def _ranked_starts(log: Floats, timing: PacketTiming, sender: int) -> Integers:
    """The indices at which a replay can start, with the most dangerous last.

    The starts are ranked by the squared age of the receiver's data in each of several windows: the
    first hard braking, and each critical burst, with and without a margin. A start keeps its worst
    rank, so that the worst starts for every window come last.
    """
    count, twice = len(log), np.tile(log, 2)
    numbers = np.arange(len(twice))
    newest = np.maximum.accumulate(np.where(np.isnan(twice), 0, numbers))
    ages = ((numbers - newest) * timing.period + np.nan_to_num(twice)[newest])[count:]
    first, margin = timing.packets_before_braking, ceil(CRITICAL_TIME / 2 / timing.period)
    windows = [range(first, first + ceil((CRITICAL_TIME + sender / 2) / timing.period))]
    windows += [
        range(it.start - n, it.stop + n) for it in timing.critical_bursts for n in (0, margin)
    ]
    worst = np.zeros(count, np.int64)
    for length in set(map(len, windows)):
        sums = np.cumsum(np.append(0, np.resize(ages**2, count + length)))
        ranks = (sums[length:][:count] - sums[:count]).argsort(kind="stable").argsort()
        for start in {window.start for window in windows if len(window) == length}:
            worst = np.maximum(worst, np.roll(ranks, -start))
    return np.argsort(worst, kind="stable")
