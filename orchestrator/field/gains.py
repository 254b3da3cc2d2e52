"""The gain in acceleration between two recorded cars, and an interval for it.

The gain is the ratio of the L2 norms of the smoothed accelerations. Its interval is meant to hold
the gain that a run would report of the true motion, and spans what each of these gives:

- Noise, of any colour. Only a share of each car's energy is a linear filter of the other's motion.
  Taking the rest as the follower's own gives the least gain, and as that of the car ahead the
  greatest. These are the estimators H1 and H2 of a frequency response.
- Smoothing. Twice the width changes the gain one way, and none might the other way.
- The window's ends, which cut off the follower's answer. Its window is moved by its lag.

Student's interval for a ratio of sums, over blocks of the recording, is added on each side.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from network.units import Floats
from orchestrator.field.recording import STEP, Mask, Recording, slope
from orchestrator.growth import ratios

CONFIDENCE = 0.95
BLOCK, FEWEST_BLOCKS = 30.0, 5
"""A block lasts about this many seconds, which is longer than a car remembers."""
UNSMOOTHING = 1.5
"""With sharp changes of speed, the gain moves faster at small widths than at large ones."""
FILTER_REACH = 8.0
"""In seconds, to each side of the lag."""
LEAST_SHARE = 0.4
"""If a car shares less of its energy with the other, that end of the interval is open."""
OPEN = 100.0
"""The factor on the gain that stands for an open upper end."""
STEADY = 1e-4
"""In m/s². A car with a smaller RMS acceleration kept its speed."""
LEAST_TIME = 5.0
"""In seconds, in which both cars were recorded."""
EDGE, EDGE_SHARE = 10.0, 0.5
"""A manoeuvre that an end of the window cuts must not have this share of a car's energy within
this many seconds of that end."""
ASTIR = 0.5
"""A car is in a manoeuvre while its acceleration is above this share of its RMS."""


class Estimate(NamedTuple):
    """A gain, and the ends of its interval."""

    gain: float
    low: float
    high: float
    is_related: bool
    """Whether the two cars share enough of their motion to bound the gain on both sides."""


def estimate_gain(recording: Recording, ahead: int, behind: int) -> Estimate | None:
    """None if the car ahead kept its speed, or the two were hardly recorded together."""
    cars, lag = [ahead, behind], _lag(recording, ahead, behind)
    both, counted = recording.signals["acceleration"][:, cars], counted_instants(recording, *cars)
    end = len(both) - lag
    aligned, is_usable = np.column_stack([both[:end, 0], both[lag:, 1]]), counted[:end, :1]
    gain, moved = gain_over(both, counted), gain_over(aligned, is_usable)
    if not np.isfinite(gain + moved) or is_usable.sum() * STEP < LEAST_TIME:
        return None
    if not moved > 0:
        return Estimate(gain, 0.0, gain, is_related=False)
    wider = gain_over(slope(recording.smoothed_speeds(2 * recording.smoothing))[:, cars], counted)
    spanned = gain, moved, wider, gain * (gain / wider) ** UNSMOOTHING
    of_ahead, of_behind = (
        _shared_energy(own, other, is_usable[:, 0], recording.smoothing)
        for own, other in (aligned.T, aligned.T[::-1])
    )
    reach = _sampling_reach(aligned**2 * is_usable)
    low = min(*spanned, min(gain, moved) * np.sqrt(max(of_behind, 0))) / reach
    high = max(*spanned, max(gain, moved) / np.sqrt(max(of_ahead, LEAST_SHARE))) * reach
    return Estimate(
        gain,
        float(low) if of_behind >= LEAST_SHARE else 0.0,
        float(high) if of_ahead >= LEAST_SHARE else OPEN * max(gain, 1.0),
        is_related=min(of_ahead, of_behind) >= LEAST_SHARE,
    )


def cut_off(recording: Recording, ahead: int, behind: int) -> Literal["start", "end"] | None:
    """The end of the window, if any, that cuts the very manoeuvre which a gain would rest on.

    At the start the follower answers what the window lacks, and at the end its answer is lacking.
    """
    energies = recording.signals["acceleration"][:, [ahead, behind]] ** 2
    energies = energies * recording.usable[:, [ahead, behind]]

    def begins_in_a_manoeuvre(inwards: Floats, car: int) -> bool:
        is_astir = inwards[: round(1 / STEP)].mean(axis=0) > ASTIR**2 * inwards.mean(axis=0)
        near = inwards[: round(EDGE / STEP), car].sum()
        return bool(is_astir.any() and near > EDGE_SHARE * inwards[:, car].sum())

    if begins_in_a_manoeuvre(energies, 1):
        return "start"
    return "end" if begins_in_a_manoeuvre(energies[::-1], 0) else None


def gain_over(accelerations: Floats, counted: Mask) -> float:
    """Of the second column over the first, at the instants that count. NaN if that is steady."""
    ahead, behind = (accelerations**2 * counted).sum(axis=0)
    return float(np.sqrt(ratios(behind, ahead, least=STEADY**2 * len(accelerations))))


def counted_instants(recording: Recording, ahead: int, behind: int) -> Mask:
    """A column for each of the two cars. A hole in one takes the same stretch from the other."""
    lag, counted = _lag(recording, ahead, behind), recording.usable[:, [ahead, behind]]
    end = len(counted) - lag
    counted[:end, 0] = counted[lag:, 1] = counted[:end, 0] & counted[lag:, 1]
    return counted


def _lag(recording: Recording, ahead: int, behind: int) -> int:
    """In instants."""
    lags = (max(recording.lag(n, n + 1)[0], 0) for n in range(ahead, behind))
    return min(round(sum(lags) / STEP), len(recording.speeds) // 3)


def _shared_energy(own: Floats, other: Floats, is_usable: Mask, smoothing: float) -> float:
    """The share of `own` that a filter of `other` explains, less what any filter would."""
    count = int(is_usable.sum())
    spacing = max(1, round(min(smoothing, 1.0) / STEP))
    reach = min(round(FILTER_REACH / STEP), count // 6) // spacing * spacing
    taps = sliding_window_view(np.pad(other, reach), 2 * reach + 1)[:, ::spacing]
    rows = np.flatnonzero(is_usable)[:: max(1, spacing // 2)]
    left = own[rows] - taps[rows] @ np.linalg.lstsq(taps[rows], own[rows], rcond=1e-4)[0]
    return float(1 - left @ left / (own[rows] @ own[rows]) * count / (count - 2 * reach))


def _sampling_reach(energies: Floats) -> float:
    """The factor by which a gain may be off, given both cars' energy at each instant."""
    count = max(FEWEST_BLOCKS, round(len(energies) * STEP / BLOCK))
    blocks = np.array([block.sum(axis=0) for block in np.array_split(energies, count)])
    ahead, behind = (blocks / blocks.sum(axis=0)).T
    error = np.sqrt(np.sum((behind - ahead) ** 2) * count / (count - 1)) / 2
    return float(np.exp(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error))
