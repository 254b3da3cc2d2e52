"""Made-up recordings of linear cars, worked out by Fourier transform, with their true gains."""

import numpy as np
from scipy.signal import lfilter

STEP = 0.1
DRIVES = ("traffic", "sine", "one stop")
NOISES = ("none", "white", "slow")


def response(s, headway, k1, k2, actuator_delay):
    """From the speed ahead to that of a car under v' = k1(g − r − hv) + k2·Δv, with a dead time."""
    late = np.exp(-s * actuator_delay)
    return late * (k1 + k2 * s) / (s * s + late * (k1 + (k2 + k1 * headway) * s))


def string(acceleration, cars, standstill_gap=3.0, cruise=20.0):
    """Speeds, gaps and accelerations by instant and car. The leader's input repeats for ever."""
    count = len(acceleration)
    s = 2j * np.pi * np.fft.rfftfreq(count, STEP)[1:]
    spectra = [np.fft.rfft(acceleration)[1:] / s]
    for car in cars:
        spectra.append(spectra[-1] * response(s, **car))
    spectra = np.array(spectra)

    def in_time(rows):
        return np.fft.irfft(np.pad(rows, ((0, 0), (1, 0))), count).T

    steady = [standstill_gap + car["headway"] * cruise for car in cars]
    gaps = steady + in_time(-np.diff(spectra, axis=0) / s)
    return cruise + in_time(spectra), gaps, in_time(spectra * s)


def traffic(rng, count, smoothness=3.0, size=0.4):
    """An acceleration that wanders, with no trend in speed."""
    omega = 2 * np.pi * np.fft.rfftfreq(count, STEP)
    shape = omega / np.hypot(omega, 0.1) / (1 + (omega * smoothness) ** 2)
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=count)) * shape, count)
    return size * values / values.std()


def random_pair(rng, drive, noise):
    """Two cars' recorded speeds, and the gain of their true motion over the whole of time."""
    time, seconds = np.arange(2**15) * STEP, rng.choice([60, 150, 400])
    if drive == "traffic":
        acceleration = traffic(rng, len(time), rng.uniform(0.7, 4), rng.uniform(0.15, 0.6))
    elif drive == "sine":
        cycles = rng.integers(80, 400)
        acceleration = rng.uniform(0.2, 1) * np.sin(2 * np.pi * cycles * time / (len(time) * STEP))
    else:
        length = rng.uniform(2, 8)
        pulse = lfilter([0.2], [1, -0.8], -1.0 * ((time > 10) & (time < 10 + length)))
        acceleration = rng.uniform(0.5, 2) * (pulse - np.roll(pulse, len(time) // 2))
    ranges = {
        "headway": (0.8, 2.5),
        "k1": (0.04, 0.25),
        "k2": (0.2, 0.8),
        "actuator_delay": (0, 0.6),
    }
    speeds, _, true = string(acceleration, [{k: rng.uniform(*r) for k, r in ranges.items()}])
    speeds = speeds[: round(seconds / STEP)]
    errors = rng.normal(size=speeds.shape)
    if noise == "slow":  # as of a satellite receiver: it lasts about a second
        errors = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], errors, axis=0)
    sizes = rng.uniform(0, 0.15, 2) * (noise != "none")
    return speeds + sizes * errors, np.linalg.norm(true[:, 1]) / np.linalg.norm(true[:, 0])
