"""A recorded platoon on one grid of time, with its smoothed signals and its cars' lags."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.signal import correlate

from network.units import Floats, nanoseconds

Mask = NDArray[np.bool_]

GRID_STEP = 0.1  # s
GRID_STEP_NS = nanoseconds(GRID_STEP)
LONGEST_LAG = 12.0
"""The longest lag that is searched for between two cars' motion, in seconds."""


@dataclass(frozen=True, eq=False)
class Recording:
    """The unsmoothed speeds and gaps of a platoon, by instant and vehicle, in SI units."""

    speeds: Floats
    gaps: Floats
    """NaN for a car whose gap was not recorded, as the leader's never is."""
    has_speed: Mask
    has_gap: Mask
    """Like `has_speed`, False in a hole: a pause in the samples, filled with a straight line."""
    sample_periods: Floats
    """In seconds: the typical period of each car's logger."""
    smoothing: float
    """The standard deviation of the Gaussian smoothing filter, in seconds."""

    @property
    def time(self) -> Floats:
        """The instants of the grid, in seconds from 0."""
        return np.arange(len(self.speeds), dtype=np.float64) * GRID_STEP

    @property
    def followers(self) -> range:
        """The followers' vehicle numbers."""
        return range(1, self.speeds.shape[1])

    def part(self, instants: slice) -> "Recording":
        """The same platoon over a part of the time."""
        names = "speeds", "gaps", "has_speed", "has_gap"
        return replace(self, **{name: getattr(self, name)[instants] for name in names})

    def smoothed_speeds(self, width: float) -> Floats:
        """The speeds after a Gaussian filter of `width` seconds.

        Interpolating slow samples smooths them too, so a faster logger gets a wider filter to
        match.
        """
        widths = np.sqrt(width**2 + (self.sample_periods.max() ** 2 - self.sample_periods**2) / 6)
        return np.column_stack(list(map(smoothed, self.speeds.T, widths)))

    @cached_property
    def signals(self) -> dict[str, Floats]:
        """The smoothed "speed", "acceleration" and "gap"."""
        speed = self.smoothed_speeds(self.smoothing)
        gap = np.column_stack([smoothed(gap, self.smoothing) for gap in self.gaps.T])
        return {"speed": speed, "acceleration": time_derivative(speed), "gap": gap}

    @cached_property
    def is_clear_of_holes(self) -> Mask:
        """By instant and vehicle, whether the smoothed speed is unaffected by any hole."""
        return away_from_holes(self.has_speed, 2 * self.smoothing)

    @cached_property
    def _slow_accelerations(self) -> Floats:
        return np.asarray(time_derivative(self.smoothed_speeds(1.0)) * self.has_speed)

    def lag(self, ahead: int, behind: int) -> tuple[float, float]:
        """How many seconds later one car repeats the other's motion, and their correlation then.

        Of peaks that are nearly as high, as under a periodic drive, the nearest to 0 counts.
        """
        a, b = (self._slow_accelerations[:, vehicle] for vehicle in (ahead, behind))
        count = min(round(LONGEST_LAG / GRID_STEP), len(a) // 2)
        if (scale := np.linalg.norm(a) * np.linalg.norm(b)) < 1e-9:
            return 0.0, 0.0
        nearby = correlate(b, a, method="fft")[len(a) - 1 - count : len(a) + count] / scale
        lags, padded = (
            np.arange(-count, count + 1) * GRID_STEP,
            np.pad(nearby, 1, constant_values=-1),
        )
        is_peak = (nearby >= padded[:-2]) & (nearby >= padded[2:])
        best = np.argmax(np.where(is_peak, nearby - 0.01 * np.abs(lags), -np.inf))
        return round(float(lags[best]), 6), float(nearby[best])


def smoothed(values: Floats, width: float) -> Floats:
    """Filter by a Gaussian of `width` seconds. Each end is extended by its trend, not its noise."""
    count, nearby = (
        ceil(4 * width / GRID_STEP),
        np.arange(min(len(values), ceil(2 * width / GRID_STEP) + 1)),
    )
    if np.isnan(values).any():
        return values

    def extension(from_edge: Floats) -> Floats:
        pivot = np.polyfit(nearby, from_edge[: len(nearby)] - from_edge[0], 1)[1] + from_edge[0]
        return np.asarray(2 * pivot - np.pad(from_edge[1:], (0, count), mode="edge")[:count])

    longer = np.concatenate([extension(values)[::-1], values, extension(values[::-1])])
    return np.asarray(gaussian_filter1d(longer, width / GRID_STEP)[count:-count], np.float64)


def time_derivative(values: Floats) -> Floats:
    """The derivative along the first axis, by central differences."""
    return np.asarray(np.gradient(values, GRID_STEP, axis=0))


def away_from_holes(is_known: Mask, seconds: float) -> Mask:
    """Which instants are more than this far from any that is not known."""
    size = 2 * ceil(seconds / GRID_STEP) + 1
    return np.asarray(minimum_filter1d(is_known, size, axis=0, mode="nearest"), bool)
