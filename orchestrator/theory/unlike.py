"""The frequency response of a car under the paper's law behind an unlike car, in acceleration.

x is a car's position, u its desired acceleration, û the follower's received copy of the u ahead,
and h the headway. With A and S the transfer functions through the follower's `sensor` and `radio`
(see pair.py), and Q that from a car's x to its u,

    (1 + hs)·x = A·x_ahead + S·û/Q        u_ahead = Q_ahead·x_ahead

docs/theory/laws.md, "The paper's law behind an unlike car", has the method.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi

import numpy as np

from network.units import Floats
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.lateness import (
    Autocorrelation,
    Lateness,
    cells_per_period,
    held_spectrum,
    lateness,
    longest_lateness,
)
from orchestrator.theory.pair import CarPair, Complexes
from orchestrator.theory.response import (
    GRID_START_FRACTION,
    MIN_TOP_FREQUENCY,
    Response,
    frequency_grid,
)
from orchestrator.theory.sampled import Plant

RIPPLE_FADE_FREQUENCY = 2 * pi * 0.01
"""In rad/s. Below this frequency the ripple from sampling is faded out. With damping, a slower sine
has a large u and almost no acceleration, so any ripple would count as a gain above 1.
"""


@dataclass(frozen=True)
class UnlikePair(Response):
    """The follower's loop, the plant of the car ahead, and the periodic link between them.

    `ahead` is None if the follower receives nothing, and `channel` is None on an ideal link too.
    """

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
            if ahead.damping > 0:
                rates.append(ahead.damping)
        top = 1e3 * max(rates)
        if self.channel:
            top = max(pi / self.channel.mati, MIN_TOP_FREQUENCY)
            delay += longest_lateness(pair, self.channel, self.channel.mati, self._lateness)
        lowest = GRID_START_FRACTION * min(*rates, top, 1 / (delay + 1e-9))
        grid = frequency_grid(lowest, top, delay, 20 * pair.bandwidth)
        resonances = pair.frequencies[pair.frequencies < 20 * pair.bandwidth]
        if self.channel:  # a sine also excites the resonances to which it aliases
            sampling_rate = 2 * pi / self.channel.mati
            aliases = sampling_rate * np.arange(
                -ceil(resonances[-1] / sampling_rate), ceil(top / sampling_rate) + 1
            )
            near = resonances[resonances < 4 * pair.bandwidth]
            resonances = np.append(resonances, np.abs(np.add.outer(aliases, [near, -near])))
        extra = resonances[(resonances > lowest) & (resonances < top)]
        kept = np.unique(np.round(np.log(extra) * 1e4), return_index=True)[1]
        return np.union1d(grid, extra[kept] if self.channel else extra)

    def _from_u_hat(self, omega: Floats) -> Complexes:
        """The transfer function from û to the follower's acceleration."""
        pair, loop = self.pair, self.pair.loop
        q = Plant(loop.tau, loop.alpha, loop.actuator_delay).command_per_position(omega)
        to_position = pair.responses(omega).radio / (q * (1 + 1j * omega * pair.headway))
        return np.asarray(-(omega**2) * to_position)

    @cached_property
    def _lateness(self) -> Lateness:
        assert self.channel
        pair, period = self.pair, self.channel.mati
        rate = max(pair.bandwidth, 0.1 / (pair.headway + pair.loop.tau))
        r = Autocorrelation(self._from_u_hat, rate, limit=0.0)
        return lateness(self.channel, period, r, cells_per_period(pair, period))[0]

    def gains(self, omega: Floats) -> Floats:
        """With packets, a gain is the root of the mean power, including ripple and jitter."""
        mean, rest = self._parts(omega)
        return mean if rest is None else np.asarray(np.sqrt(mean**2 + rest))

    def mean_gains(self, omega: Floats) -> Floats:
        return self._parts(omega)[0]

    def _parts(self, omega: Floats) -> tuple[Floats, Floats | None]:
        """The gain of the expected output at ω, and with packets the power of ripple and jitter."""
        via_sensor = self.pair.responses(omega).sensor / (1 + 1j * omega * self.pair.headway)
        if not self.ahead:
            return np.abs(via_sensor), None
        u = self.ahead.sent_per_position(omega) / -(omega**2)
        if not (channel := self.channel):
            return np.abs(via_sensor + self._from_u_hat(omega) * u), None
        harmonics = 12 + ceil(channel.mati * (2 + 4 * self.pair.bandwidth))
        u_hat = held_spectrum(self._lateness, channel.mati, channel.law.shortest, omega, harmonics)
        filters = self._from_u_hat(u_hat.omega)
        ripple = (np.abs(filters * u_hat.mean)[:, 1:] ** 2).sum(axis=1)
        ripple += np.maximum(u_hat.noise, 0)  # without jitter, rounding can make it negative
        tail = np.maximum(u_hat.mean_power - (np.abs(u_hat.mean) ** 2).sum(axis=1), 0)
        ripple += tail * np.abs(filters[:, harmonics : harmonics + 2]).max(axis=1) ** 2
        ripple *= np.abs(u) ** 2 * np.minimum(1, omega / RIPPLE_FADE_FREQUENCY) ** 2
        fundamental = via_sensor + filters[:, 0] * u_hat.mean[:, 0] * u
        return np.abs(fundamental), ripple
