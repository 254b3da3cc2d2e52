"""A sensor's noise: Gaussian, drawn afresh every period and held in between.

Each draw is a hash of the car's seed (`key`) and the period's number, so the noise has no state,
and no window or engine can change it.
"""

from math import cos, log, pi, sqrt

import numpy as np

from nodes.jit import inlined
from nodes.vehicle.car import Car, is_noisy

_STREAM = 2
"""The number of the noise's random stream. network/link.py uses the others."""

_ANGLES = 1024
"""A table of this many equally spaced angles replaces cos(). Moments of lower order stay exact."""
_COSINES = np.array([cos(2 * pi * (n + 0.5) / _ANGLES) for n in range(_ANGLES)])

# The constants of the generator SplitMix64.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def noise_key(seed: int, run: int, vehicle: int) -> int:
    """What sets one car's noise in one run apart from all other noise."""
    sequence = np.random.SeedSequence(seed, spawn_key=(run, vehicle, _STREAM))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


@inlined
def sensor_noise(car: Car, key: int, time: int) -> tuple[float, float]:
    """What is added to the gap and to the relative speed at `time`."""
    return _draw(car, key, time) if is_noisy(car) and time < car.noise_until else (0.0, 0.0)


@inlined
def _draw(car: Car, key: int, time: int) -> tuple[float, float]:
    """Two independent Gaussian draws, by the Box–Muller transform."""
    bits = _hash(key, time // car.period)
    radius = sqrt(-2 * log((float(bits >> np.uint64(11)) + 1) * 2.0**-53))
    angle = np.int64(bits & np.uint64(_ANGLES - 1))
    cosine, sine = _COSINES[angle], _COSINES[(angle - _ANGLES // 4) % _ANGLES]
    return car.gap_noise * radius * cosine, car.speed_noise * radius * sine


@inlined
def _hash(key: int, index: int) -> np.uint64:
    bits = np.uint64(key) + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))
