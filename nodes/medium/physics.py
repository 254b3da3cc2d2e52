"""802.11p at 6 Mbit/s in 10 MHz at 5.9 GHz: how long a frame lasts, and how strongly it arrives.

    path loss (dB) = 47.86 + 20 log₁₀ d + 18 max(0, log₁₀(d/100)),   d in metres

The power is then multiplied by Nakagami fading, drawn anew for each frame and receiver, with
m = 3 below 50 m, 1.5 below 150 m, and 1 beyond. Powers are in mW, unless they are named dBm.
"""

from functools import cache
from math import ceil, exp, log10

import numpy as np

from network.units import Floats
from nodes.jit import inlined

BIT_RATE = 6e6
PREAMBLE, SYMBOL, BITS_PER_SYMBOL = 40e-6, 8e-6, 48
HEADER_BYTES, SERVICE_AND_TAIL_BITS = 38, 22

SENSITIVITY_DBM, NOISE_DBM = -85.0, -97.0
"""A weaker frame is not received, and less power in all leaves the channel idle."""
SENSITIVITY, NOISE = 10 ** (SENSITIVITY_DBM / 10), 10 ** (NOISE_DBM / 10)
PREAMBLE_SINR, CAPTURE_SINR = 10**0.4, 10.0
"""What a receiver needs to lock on a frame, and to leave one frame for another."""

LOSS_AT_A_METRE, BREAKPOINT, NEAR_SLOPE, FAR_SLOPE = 47.86, 100.0, 20.0, 38.0
FADING_SHAPES, FADING_BOUNDS = (3.0, 1.5, 1.0), (50.0, 150.0)
POOL = 1 << 15
"""The length of each table of random draws, which all frames reuse."""


def airtime(payload: int) -> float:
    """The seconds that a frame with this many bytes of payload lasts."""
    bits = SERVICE_AND_TAIL_BITS + 8 * (payload + HEADER_BYTES)
    return PREAMBLE + SYMBOL * ceil(bits / BITS_PER_SYMBOL)


def mean_power(sent_dbm: float, distance: Floats) -> Floats:
    """The received power before fading, in mW."""
    decades = np.log10(np.maximum(distance, 1))
    beyond = np.maximum(0, decades - log10(BREAKPOINT))
    loss = LOSS_AT_A_METRE + NEAR_SLOPE * decades + (FAR_SLOPE - NEAR_SLOPE) * beyond
    return np.asarray(10 ** ((sent_dbm - loss) / 10))


def distance_at(sent_dbm: float, received_dbm: float) -> float:
    """The inverse of `mean_power`."""
    spare = sent_dbm - received_dbm - LOSS_AT_A_METRE - NEAR_SLOPE * log10(BREAKPOINT)
    return float(BREAKPOINT * 10 ** (spare / (FAR_SLOPE if spare > 0 else NEAR_SLOPE)))


@cache
def fading_pools() -> Floats:
    """For each of FADING_SHAPES, POOL evenly spaced quantiles of the gain in a random order."""
    random, pools = np.random.default_rng(0), []
    gains, chances = np.geomspace(1e-8, 30, 20_000), (np.arange(POOL) + 0.5) / POOL
    for m in FADING_SHAPES:
        density = gains**m * np.exp(-m * gains)  # of the gain's logarithm
        below = (np.cumsum(density) - density / 2) / density.sum()
        pools.append(random.permutation(np.interp(chances, below, gains)))
    return np.array(pools)


@inlined
def fading_kind(distance: float) -> int:
    """An index into FADING_SHAPES."""
    return int(distance >= FADING_BOUNDS[0]) + int(distance >= FADING_BOUNDS[1])


@inlined
def errors_per_second(sinr: float) -> float:
    """The rate of errors left after error correction: a fit to ns-3's table for QPSK at 1/2."""
    return BIT_RATE * 17 * exp(-5.9 * sinr) if sinr < 6 else 0.0
