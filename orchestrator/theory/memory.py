"""How long a pair remembers an error in û: R, the autocorrelation of S's step response.

R is the inverse Fourier transform of |S(jω)|²/ω², so it needs no state space and takes dead
times as they come.
"""

from functools import lru_cache
from math import pi

import numpy as np

from network.units import Floats
from orchestrator.theory.pair import CarPair, OutOfReachError

FORGOTTEN = 1e-7
"""Below this share of R(0), R counts as zero."""
_TABLES = (2**13, 0.02), (2**15, 0.02), (2**17, 0.04), (2**19, 0.1), (2**21, 0.1)
"""Their sizes, and their steps times the loop's bandwidth. The first that holds R is taken."""


class Memory:
    """R, as a function of the lag in seconds. It is zero beyond `span`."""

    def __init__(self, pair: CarPair) -> None:
        # The spectrum falls as 1/ω², too slowly for an FFT. That part has a closed form.
        self._rate = rate = pair.bandwidth
        for size, fineness in _TABLES:
            self._step = step = fineness / rate
            omega = np.linspace(0, pi / step, size // 2 + 1)
            omega[0] = omega[1] * 1e-6
            rest = np.abs(pair.responses(omega).radio / omega) ** 2 - 1 / (omega**2 + rate**2)
            self._values = np.fft.irfft(rest / step)[: size // 2]
            floor = FORGOTTEN * (self._values[0] + 1 / (2 * rate))
            self.span = step * max(np.flatnonzero(np.abs(self._values) > floor).max(initial=0), 800)
            if self.span < 0.4 * size * step:
                self._slopes = np.fft.irfft(1j * omega * rest)[: size // 2]
                return
        raise OutOfReachError("the control loop settles too slowly")

    def __call__(self, lag: Floats) -> Floats:
        """By cubic Hermite interpolation."""
        lag = np.abs(lag)
        place = np.minimum(lag, self.span) / self._step
        n = place.astype(np.int64)
        x, rise = place - n, self._values[n + 1] - self._values[n]
        bend = (1 - x) * (self._slopes[n] - rise) - x * (self._slopes[n + 1] - rise)
        rest = self._values[n] + x * (rise + (1 - x) * bend)
        return np.asarray(rest + np.exp(-self._rate * lag) / (2 * self._rate))


memory_of = lru_cache(maxsize=4)(Memory)
