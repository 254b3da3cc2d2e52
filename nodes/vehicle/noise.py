"""A sensor's noise: Gaussian, drawn afresh every period and held in between.

Each draw is a hash of the car's key and the period's number, so the noise has no state, and no
window or engine can change it.
"""

from math import cos, log, pi, sin, sqrt

import numpy as np

from nodes.jit import inlined
from nodes.vehicle.car import Car, is_noisy

_STREAM = 2
"""Follows the numbers of a link's two streams."""

# The constants of the generator SplitMix64.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def noise_key(seed: int, run: int, vehicle: int) -> int:
    """What sets one car's noise in one run apart from all other noise."""
    sequence = np.random.SeedSequence(seed, spawn_key=(run, vehicle, _STREAM))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 1


@inlined
def sensor_noise(car: Car, key: int, time: int) -> tuple[float, float]:
    """What is added to the gap and to Δv at `time`, by the Box–Muller transform."""
    if not is_noisy(car) or time >= car.noise_until:
        return 0.0, 0.0
    draw = 2 * (time // car.period)
    radius, angle = sqrt(-2 * log(_uniform(key, draw))), 2 * pi * _uniform(key, draw + 1)
    return car.gap_noise * radius * cos(angle), car.speed_noise * radius * sin(angle)


@inlined
def _uniform(key: int, index: int) -> float:
    """In (0, 1]."""
    bits = np.uint64(key) + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    bits = bits ^ (bits >> np.uint64(31))
    return (float(bits >> np.uint64(11)) + 1) * 2.0**-53
