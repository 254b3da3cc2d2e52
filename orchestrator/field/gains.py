"""Estimates the gain in acceleration between two recorded cars, with an interval.

The gain is the ratio of the L2 norms of the smoothed accelerations. Its interval is meant to
contain the gain that a run would report of the true motion, and covers three sources of error:

    Noise       Only a share of each car's energy, its coherence, is a linear filter of the
                other's motion. Ascribing the rest to the follower gives the least gain, and to the
                car ahead the greatest. These are the estimators H1 and H2 of a frequency response.
    Smoothing   The gain at twice the smoothing width, and its extrapolation to no smoothing.
    Ends        The recording cuts off the follower's response, so cars are also aligned by lag.

Student's interval for a ratio of sums, over blocks of the recording, is added on each side.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from network.units import Floats
from orchestrator.field.recording import GRID_STEP, Mask, Recording, time_derivative
from orchestrator.growth import ratios

CONFIDENCE = 0.95
BLOCK_SECONDS, MIN_BLOCKS = 30.0, 5
"""A block must last longer than a car's response."""
EXTRAPOLATION_POWER = 1.5
"""The gain g, and g₂ at twice the width, give g·(g/g₂) to this power for no smoothing. It is above
1 because, with sharp changes of speed, the gain changes fastest at small widths.
"""
FILTER_HALF_LENGTH = 8.0
"""The seconds that the fitted linear filter extends to each side of the lag."""
MIN_COHERENCE = 0.4
"""If a car's coherence is less, that end of the interval is open."""
MIN_RMS_ACCELERATION = 1e-4  # m/s²
MIN_COMMON_TIME = 5.0
"""The least time, in seconds, for which both cars must have been recorded."""
EDGE_SECONDS, EDGE_SHARE = 10.0, 0.5
"""A manoeuvre that an end of the window cuts dominates the gain if over EDGE_SHARE of a car's
energy lies within EDGE_SECONDS of that end."""
MANOEUVRE_SHARE = 0.5
"""A car is in a manoeuvre while its acceleration is above this share of its RMS."""


class GainEstimate(NamedTuple):
    """A gain, and the ends of its interval."""

    gain: float
    low: float
    high: float
    is_coherent: bool
    """Whether the two cars share enough of their motion to bound the gain on both sides."""


def estimate_gain(recording: Recording, ahead: int, behind: int) -> GainEstimate | None:
    """The gain from `ahead` to `behind`. None if `ahead` was steady, or they hardly overlap."""
    cars, lag = [ahead, behind], _lag(recording, ahead, behind)
    both, counted = recording.signals["acceleration"][:, cars], counted_instants(recording, *cars)
    end = len(both) - lag
    aligned, is_usable = np.column_stack([both[:end, 0], both[lag:, 1]]), counted[:end, :1]
    gain, aligned_gain = gain_over(both, counted), gain_over(aligned, is_usable)
    if not np.isfinite(gain + aligned_gain) or is_usable.sum() * GRID_STEP < MIN_COMMON_TIME:
        return None
    if not aligned_gain > 0:
        return GainEstimate(gain, 0.0, gain, is_coherent=False)
    wide_gain = gain_over(
        time_derivative(recording.smoothed_speeds(2 * recording.smoothing))[:, cars], counted
    )
    variants = (gain, aligned_gain, wide_gain, gain * (gain / wide_gain) ** EXTRAPOLATION_POWER)
    coherence_ahead, coherence_behind = (
        _coherence(target, other, is_usable[:, 0], recording.smoothing)
        for target, other in (aligned.T, aligned.T[::-1])
    )
    factor = _confidence_factor(aligned**2 * is_usable)
    low = min(*variants, min(gain, aligned_gain) * np.sqrt(max(coherence_behind, 0))) / factor
    greatest = max(gain, aligned_gain) / np.sqrt(max(coherence_ahead, MIN_COHERENCE))
    high = max(*variants, greatest) * factor
    return GainEstimate(
        gain,
        float(low) if coherence_behind >= MIN_COHERENCE else 0.0,
        float(high) if coherence_ahead >= MIN_COHERENCE else open_upper_end(gain),
        is_coherent=min(coherence_ahead, coherence_behind) >= MIN_COHERENCE,
    )


def open_upper_end(gain: float) -> float:
    """The finite number that stands for the end of an interval with no upper bound."""
    return 100.0 * max(gain, 1.0)


def truncating_end(recording: Recording, ahead: int, behind: int) -> Literal["start", "end"] | None:
    """The end of the window, if any, that cuts through the manoeuvre which dominates the gain.

    At the start the follower responds to motion before the window, and at the end its response
    falls after the window.
    """
    energies = recording.signals["acceleration"][:, [ahead, behind]] ** 2
    energies = energies * recording.is_clear_of_holes[:, [ahead, behind]]

    def begins_in_a_manoeuvre(from_edge: Floats, car: int) -> bool:
        first_second = from_edge[: round(1 / GRID_STEP)].mean(axis=0)
        is_manoeuvring = first_second > MANOEUVRE_SHARE**2 * from_edge.mean(axis=0)
        edge_energy = from_edge[: round(EDGE_SECONDS / GRID_STEP), car].sum()
        return bool(is_manoeuvring.any() and edge_energy > EDGE_SHARE * from_edge[:, car].sum())

    if begins_in_a_manoeuvre(energies, 1):
        return "start"
    return "end" if begins_in_a_manoeuvre(energies[::-1], 0) else None


def gain_over(accelerations: Floats, counted: Mask) -> float:
    """The L2 gain from the first column to the second where `counted`. NaN if the first is 0."""
    ahead, behind = (accelerations**2 * counted).sum(axis=0)
    return float(np.sqrt(ratios(behind, ahead, least=MIN_RMS_ACCELERATION**2 * len(accelerations))))


def counted_instants(recording: Recording, ahead: int, behind: int) -> Mask:
    """The usable instants of two cars, a column each. A hole in one is cut from the other too."""
    lag, counted = _lag(recording, ahead, behind), recording.is_clear_of_holes[:, [ahead, behind]]
    end = len(counted) - lag
    counted[:end, 0] = counted[lag:, 1] = counted[:end, 0] & counted[lag:, 1]
    return counted


def _lag(recording: Recording, ahead: int, behind: int) -> int:
    """The lag from `ahead` to `behind`, in steps of the grid."""
    lags = (max(recording.lag(n, n + 1)[0], 0) for n in range(ahead, behind))
    return min(round(sum(lags) / GRID_STEP), len(recording.speeds) // 3)


def _coherence(target: Floats, other: Floats, is_usable: Mask, smoothing: float) -> float:
    """The share of `target`'s energy that a linear filter of `other` explains: an adjusted R²."""
    count = int(is_usable.sum())
    spacing = max(1, round(min(smoothing, 1.0) / GRID_STEP))
    half_length = min(round(FILTER_HALF_LENGTH / GRID_STEP), count // 6) // spacing * spacing
    taps = sliding_window_view(np.pad(other, half_length), 2 * half_length + 1)[:, ::spacing]
    rows = np.flatnonzero(is_usable)[:: max(1, spacing // 2)]
    residual = target[rows] - taps[rows] @ np.linalg.lstsq(taps[rows], target[rows], rcond=1e-4)[0]
    unexplained = residual @ residual / (target[rows] @ target[rows])
    return float(1 - unexplained * count / (count - 2 * half_length))


def _confidence_factor(energies: Floats) -> float:
    """The factor by which a gain may be off, given both cars' energy at each instant."""
    count = max(MIN_BLOCKS, round(len(energies) * GRID_STEP / BLOCK_SECONDS))
    blocks = np.array([block.sum(axis=0) for block in np.array_split(energies, count)])
    ahead, behind = (blocks / blocks.sum(axis=0)).T
    error = np.sqrt(np.sum((behind - ahead) ** 2) * count / (count - 1)) / 2
    return float(np.exp(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error))
