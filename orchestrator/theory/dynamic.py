"""Designs the dynamic trigger, which evaluates the dissipation inequality as it runs.

The sender sees u and its acknowledgements at ticks only. So it evaluates the inequality of a
nominal pair, in which u is linear from tick to tick and a packet arrives at the tick at which the
sender learns of it. An allowance makes that integral an upper bound of the true one.

dissipation.py defines the inequality and its symbols, and pair.py the filters S and G.
docs/theory/proof.md, "The dynamic trigger", derives the trigger and the allowance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import inf, pi

import numpy as np

from network.delays import DelayLaw
from network.units import SECOND, Floats, all_nanoseconds, nanoseconds
from nodes.triggers.rules.dynamic import DynamicDesign
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.dissipation import Allowance, SendCycle
from orchestrator.theory.pair import CarPair
from orchestrator.theory.search import largest_integer, maximise
from orchestrator.theory.storage import find_storage


@dataclass(frozen=True)
class _DelayInTicks(DelayLaw):
    """A delay law as the sender sees it: each delay is rounded up to one or more whole ticks."""

    law: DelayLaw
    tick: float

    def at_tick(self, times: Floats | float) -> Floats:
        tick = nanoseconds(self.tick)
        ticks = np.maximum(-(-all_nanoseconds(np.asarray(times)) // tick), 1)
        return np.asarray(ticks * tick / SECOND)

    @property
    def shortest(self) -> float:
        return float(self.at_tick(self.law.shortest))

    @property
    def longest(self) -> float:
        return float(self.at_tick(self.law.longest))

    @property
    def lost_share(self) -> float:
        return self.law.lost_share

    def quantile(self, p: Floats) -> Floats:
        return self.at_tick(self.law.quantile(p))

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.at_tick(self.law.atoms[0]), self.law.atoms[1]


@lru_cache(maxsize=16)
def design(pair: CarPair, channel: RadioChannel) -> DynamicDesign | None:
    """The trigger's constants at the longest period that proves the headway; None if none does."""
    tick, periods, pair = channel.tick, _periods(channel), pair.without_delays()
    ticks = largest_integer(
        lambda ticks: _proven_headway(pair, channel, ticks) / pair.headway,
        start=round(pair.headway**2 / 2 / tick),
        allowed=periods,
        within=0.02,
    )
    if ticks is None or (storage := find_storage(cycle := _cycle(pair, channel, ticks))) is None:
        return None
    transition, cost = cycle.idle_flow.discretise(tick)
    cost -= tick * pair.headway**2 * cycle.idle_flow.w_squared
    per_change = np.append(np.ones(cycle.idle_flow.size), 1 / tick)
    transition, cost = transition * per_change, cost * np.outer(per_change, per_change)
    # The Riccati equation has no finite escape within a tick, so this is concave in u's change.
    both = cost + transition.T @ storage.sending[0] @ transition
    waiting = both[:-1, :-1] - np.outer(both[-1, :-1], both[-1, :-1]) / both[-1, -1]
    return DynamicDesign(
        cycle.channel.mati,
        transition[1:],
        cost,
        storage.sending[0],
        waiting,
        storage.times,
        storage.when_idle[0],
    )


def least_headway(pair: CarPair, channel: RadioChannel) -> float:
    """From this headway on, `design` finds a period. It is infinite if none can be proven."""
    return _proven_headway(pair.without_delays(), channel, _periods(channel)[0])


def _periods(channel: RadioChannel) -> range:
    """The periods to try, in ticks. One below the mean delay would find the sender still busy."""
    delays, weights = channel.law.atoms
    shortest = min(max(channel.miet, float(delays @ weights), channel.tick), channel.mati)
    return range(round(shortest / channel.tick), channel.whole_ticks(channel.mati) + 1)


def _proven_headway(pair: CarPair, channel: RadioChannel, ticks: int) -> float:
    storage = pair.is_stable and find_storage(_cycle(pair, channel, ticks))
    return max(storage.headway, _assumed_headway(channel.tick)) if storage else inf


def _cycle(pair: CarPair, channel: RadioChannel, ticks: int) -> SendCycle:
    period, law = channel.ticks(ticks), _DelayInTicks(channel.law, channel.tick)
    timeout = float(law.at_tick(channel.timeout))
    nominal = replace(channel, law=law, miet=period, mati=period, timeout=timeout)
    return SendCycle(pair, nominal, allowance(pair, channel.tick, period))


def _assumed_headway(tick: float) -> float:
    """The allowance holds for every headway from this one up."""
    return max(0.1, 10 * tick)


def allowance(pair: CarPair, tick: float, period: float) -> Allowance:
    """Bound the errors of interpolating u between ticks, and of noticing an arrival a tick late."""

    def peak(gain: Callable[[Floats], Floats]) -> float:
        return 1.001 * maximise(gain, pair.frequencies).value

    # The peak gains of 1 − S, S and G.
    t = peak(lambda omega: np.abs(pair.responses(omega).sensor))
    s = max(1, peak(lambda omega: np.abs(pair.responses(omega).radio)))
    g = peak(lambda omega: np.abs(pair.responses(omega).radio) / omega)
    kappa = max((pi * _assumed_headway(tick) / tick) ** 2 - t**2, 1e-9)
    interpolation_z, interpolation_w = 2 * t**2 / kappa, 2 * g**2 / kappa

    # Any positive weights give a bound. These make it about the least, for smooth inputs.
    # An arrival between ticks makes the true û differ from the nominal one by a short pulse.
    pulses_z, pulses_y = tick * s**2, 2 * tick**2 * (g**2 / period + 2 * g * s)
    weight_z, weight_w = 2 * (tick / period) ** 0.5, (pulses_y * period) ** 0.5
    return Allowance(
        z_squared=(1 + interpolation_z) * (1 + weight_z) - 1,
        w_squared=interpolation_w + weight_w,
        each_send=(1 + interpolation_z) * (1 + 1 / weight_z) * pulses_z + pulses_y / weight_w,
    )
