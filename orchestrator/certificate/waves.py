"""The leader inputs of witnesses and trial runs: sines, and the exact test's worst input.

The worst input is a sine of frequency ω, in rad/s, times a ripple that repeats with each packet.
docs/theory/proof.md, "The worst input", derives it.
"""

from dataclasses import dataclass, replace
from math import ceil, pi

import numpy as np

from network.units import Floats
from orchestrator.theory.exact import ExactTest, Periodic
from orchestrator.theory.pair import Complexes

MAX_STEPS = 200_000
SHORTEST, LONGEST = 300.0, 50_000.0
"""The limits on a wave's length, in seconds."""
GROWTH_KEPT = 0.6
"""The ripple is reduced until the wave has only this share of the worst input's growth."""
_HARMONICS = 256


@dataclass(frozen=True)
class Wave:
    """A demand of offset + amplitude·Re(ripple(t)·exp(jωt)), faded in and out over `length` s."""

    omega: float
    length: float
    amplitude: float = 1.0
    offset: float = 0.0
    harmonics: Complexes | None = None
    """The ripple's Fourier coefficients, in the order 0, 1, 2, …, −2, −1. None for a sine."""
    period: float = 0.0
    first_send: float = 0.0
    """The time of a packet, in seconds. It sets the ripple's phase, as `period` sets its period."""

    def plain(self) -> "Wave":
        """The same wave without its ripple."""
        return replace(self, harmonics=None)

    def lengthened(self, factor: float) -> "Wave":
        """The same wave, longer by this factor as far as MAX_STEPS and LONGEST allow."""
        step = 0.01 / self.omega if self.harmonics is None else self.period / 4
        longest = min(MAX_STEPS * step, LONGEST)
        return replace(self, length=max(self.length, min(self.length * factor, longest)))

    def steps(self) -> tuple[Floats, Floats]:
        """Times, and the demand that is held from each."""
        step, ripple, start = 0.01 / self.omega, np.ones(1, complex), 0.0
        most = int(MAX_STEPS * self.period / self.length)
        if self.harmonics is not None and most >= 4:
            count = min(most, max(10, ceil(10 * self.period)))
            step, start = self.period / count, self.first_send % self.period
            k = np.fft.fftfreq(len(self.harmonics), 1 / len(self.harmonics))
            phasors = np.exp(2j * pi * np.outer(np.arange(count) + 0.5, k) / count)
            ripple = phasors @ (self.harmonics * np.sinc(k / count))
        middle = (np.arange(ceil(self.length / step)) + 0.5) * step
        ripple = np.resize(ripple / np.abs(ripple).max(), len(middle))
        wave = ripple * np.exp(1j * self.omega * middle)
        demand = (self.offset + self.amplitude * wave.real) * np.sin(pi * middle / self.length) ** 2
        time = np.linspace(start, start + len(middle) * step, len(middle) + 1)
        time[0] = 0.0
        return time, np.append(demand, 0.0)


def worst_wave(test: ExactTest, first_send: float = 0.0) -> Wave:
    """Nearly the input with the largest gain, so long that its spectrum lies within the peak.

    Where nothing is amplified, it is the input that would grow first as the headway shortens.
    """
    gain, omega = test.peak_gain
    length = 12 * pi / omega
    if gain > 1 + 1e-9:
        grid = test.frequencies
        outside = grid[test.gains(grid) - 1 < (gain - 1) / 2]
        length = max(length, 8 / np.abs(outside - omega).min(initial=omega))
    else:
        omega = test.needed_headway.location
        length = 12 * pi / omega
    wave = Wave(omega, min(max(length, SHORTEST), LONGEST, MAX_STEPS * 0.01 / omega))
    if not isinstance(test, Periodic):
        return wave
    forms, headway = test.forms(np.array([omega]), _HARMONICS), test.pair.headway
    just_above = forms.squared_gains(headway) * (1 + 1e-9)
    u = forms.worst_input(np.array([headway]), just_above)[1][0]
    # The ripple is nearly absent from the acceleration ahead, so it inflates that gain.
    shares = np.linspace(0, 1, 21)
    smoother = u * np.where(np.arange(len(u)) == 0, 1, shares[:, None])
    growth = forms.squared_gain_of(smoother, headway) - 1
    least = int(np.argmax(growth >= growth[-1] - (1 - GROWTH_KEPT) * abs(growth[-1])))
    if least == 0:
        return wave
    demand = smoother[least] * (1 + 1j * headway * forms.omega[0])
    return replace(wave, harmonics=demand, period=test.period, first_send=first_send)
