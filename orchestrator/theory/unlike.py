"""A car under the paper's law behind any other car, judged in acceleration.

With A and S as in pair.py, and Q what takes each car's position x to its u,

    (1 + hs)·x = A·x_ahead + S·û/Q        u_ahead = Q_ahead·x_ahead
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi

import numpy as np

from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.exact import cells_of, longest_lateness
from orchestrator.theory.lateness import Autocorrelation, Lateness, held_spectrum, lateness
from orchestrator.theory.pair import CarPair, Complexes
from orchestrator.theory.response import BELOW_SLOWEST, LEAST_TOP, Response, grid_of
from orchestrator.theory.sampled import Plant

SLOWEST_SINE = 2 * pi * 0.01
"""In rad/s. Against damping, a slow sine has a large u and next to no acceleration, so any ripple
of the packets would be a gain above 1. Below this frequency the ripple is faded out."""


@dataclass(frozen=True)
class BehindUnlike(Response):
    """`ahead` is None if no u is heard, and `channel`, which is periodic, on an ideal link."""

    pair: CarPair
    ahead: Plant | None = None
    channel: RadioChannel | None = None

    @property
    def sampling_period(self) -> float | None:
        return self.channel.mati if self.channel else None

    @property
    def is_stable(self) -> bool:
        return self.pair.is_stable

    @cached_property
    def frequencies(self) -> Floats:
        pair, loop, ahead = self.pair, self.pair.loop, self.ahead
        delay = loop.actuator_delay + loop.sensor_delay + (ahead.dead_time if ahead else 0)
        rates = [*np.abs(pair.poles), 1 / pair.headway]
        if ahead:
            rates += [1 / ahead.lag, ahead.lag / (loop.tau * pair.headway)]
            rates += [ahead.damping] * (ahead.damping > 0)
        top = 1e3 * max(rates)
        if self.channel:
            top = max(pi / self.channel.mati, LEAST_TOP)
            delay += longest_lateness(pair, self.channel, self.channel.mati, self._lateness)
        lowest = BELOW_SLOWEST * min(*rates, top, 1 / (delay + 1e-9))
        grid = grid_of(lowest, top, delay, 20 * pair.bandwidth)
        resonances = pair.frequencies[pair.frequencies < 20 * pair.bandwidth]
        if self.channel:  # a sine also excites the resonances to which it aliases
            turn = 2 * pi / self.channel.mati
            aliases = turn * np.arange(-ceil(resonances[-1] / turn), ceil(top / turn) + 1)
            near = resonances[resonances < 4 * pair.bandwidth]
            resonances = np.append(resonances, np.abs(np.add.outer(aliases, [near, -near])))
        extra = resonances[(resonances > lowest) & (resonances < top)]
        kept = np.unique(np.round(np.log(extra) * 1e4), return_index=True)[1]
        return np.union1d(grid, extra[kept] if self.channel else extra)

    def _from_radio(self, omega: Floats) -> Complexes:
        """From û to the car's acceleration."""
        pair, loop = self.pair, self.pair.loop
        own = Plant(loop.tau, loop.alpha, loop.actuator_delay).command(omega)
        passed = pair.responses(omega).radio / (own * (1 + 1j * omega * pair.headway))
        return np.asarray(-(omega**2) * passed)

    @cached_property
    def _lateness(self) -> Lateness:
        assert self.channel
        pair, period = self.pair, self.channel.mati
        rate = max(pair.bandwidth, 0.1 / (pair.headway + pair.loop.tau))
        r = Autocorrelation(self._from_radio, rate, far=0.0)
        return lateness(self.channel, period, r, cells_of(pair, period))[0]

    def gains(self, omega: Floats) -> Floats:
        """With packets, the root of the mean power, which includes their ripple and jitter."""
        sensed = self.pair.responses(omega).sensor / (1 + 1j * omega * self.pair.headway)
        if not self.ahead:
            return np.asarray(np.abs(sensed))
        u = self.ahead.sent(omega) / -(omega**2)
        if not (channel := self.channel):
            return np.asarray(np.abs(sensed + self._from_radio(omega) * u))
        last = 12 + ceil(channel.mati * (2 + 4 * self.pair.bandwidth))
        held = held_spectrum(self._lateness, channel.mati, channel.law.shortest, omega, last)
        filters = self._from_radio(held.omega)
        ripple = (np.abs(filters * held.mean)[:, 1:] ** 2).sum(axis=1)
        ripple += np.maximum(held.noise, 0)  # without jitter, rounding can make it negative
        beyond = np.maximum(held.mean_power - (np.abs(held.mean) ** 2).sum(axis=1), 0)
        ripple += beyond * np.abs(filters[:, last : last + 2]).max(axis=1) ** 2
        ripple *= np.abs(u) ** 2 * np.minimum(1, omega / SLOWEST_SINE) ** 2
        return np.asarray(
            np.sqrt(np.abs(sensed + filters[:, 0] * held.mean[:, 0] * u) ** 2 + ripple)
        )
