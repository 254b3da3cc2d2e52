"""Decides whether a disturbance grew down the string, by one rule for runs and studies.

A pair's gain is the size of a signal in a follower over that in the car ahead. The signals are the
controller's forcing signal χ, the acceleration and the spacing error. A run knows each gain up to
the motion that has not yet died out, and a study up to a confidence interval. The string is
unstable if a gain that counts is known to be above 1, and stable if all are known not to be.
docs/guide/verdicts.md says which gains count.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf
from typing import Any, Literal, NamedTuple

import numpy as np

from network.units import Floats

Growth = Literal["stable", "unstable", "undecided"]
GREW_BY_VERDICT = {"unstable": True, "stable": False, "undecided": None}
"""The value of the key `grew` in a result, for each `Growth`."""
Pair = Mapping[str, Any]
"""An entry of `rest.pairs` in summary.json, or of a case's `pairs` in study.json."""

NEGLIGIBLE_ENERGY = 1e-150
"""Below this energy, the kernel rounds states to zero, and a gain would mean nothing."""
ROUNDING = 1e-9
"""A gain counts as above 1 only by more than this."""
NEGLIGIBLE_BRAKING = 1e-3  # m/s²
NEGLIGIBLE_SPACING_ERROR = 1e-6  # m
CLEAR_GROWTH_GAIN = 1.02
"""Above this gain in acceleration, a car at a constant spacing amplifies more than its lag
explains."""


class Signal(NamedTuple):
    """A signal in which a disturbance can grow, with the keys of its figures in a `Pair`."""

    label: str
    gain: str
    """The key of its gain in a run."""
    mean: str
    interval: str
    """The keys of its mean squared gain in a study, and of that mean's confidence interval."""


SIGNALS = {
    "chi": Signal("χ", "gain", "mean_squared_gain_at_rest", "interval_at_rest"),
    "acceleration": Signal(
        "acceleration",
        "acceleration_gain",
        "mean_squared_acceleration_gain",
        "acceleration_interval",
    ),
    "spacing_error": Signal(
        "spacing error",
        "spacing_error_gain",
        "mean_squared_spacing_error_gain",
        "spacing_error_interval",
    ),
    # No car reacts before the car ahead, so a χ gain above 1 is growth over any horizon.
    "chi_over_run": Signal("χ over the run", "gain_over_run", "mean_squared_gain", "interval"),
}
CHI, ACCELERATION, SPACING_ERROR, CHI_OVER_RUN = range(len(SIGNALS))
"""The row of each signal, in an array by signal and pair."""


class Gain(NamedTuple):
    """A pair's squared gain in one signal, which is known to lie from `low` to `high`."""

    vehicle: int
    signal: str
    squared: float
    low: float
    high: float

    @property
    def is_above_one(self) -> bool:
        """Whether the gain is known to be above 1."""
        return self.low > (1 + ROUNDING) ** 2

    @property
    def is_at_most_one(self) -> bool:
        """Whether the gain is known to be at most 1."""
        return self.high <= (1 + ROUNDING) ** 2


def gain_of_pair(pair: Pair, signal: str, squared: float, bounds: Sequence[float] | None) -> Gain:
    """A pair's `Gain`, with its bounds widened where it cannot show or rule out growth."""
    low, high = bounds or (0.0, inf)
    if pair.get("own_motion"):  # the car also moves by itself, which can raise or lower its gain
        low, high = 0.0, inf
    elif pair.get("too_few"):  # too few cars in a row keep a constant spacing to show growth
        low = 0.0
    return Gain(pair["vehicle"], signal, squared, low, high)


def signals_of(pair: Pair) -> Sequence[str]:
    """The signals whose gains count for a pair. Results of earlier releases do not list them."""
    in_chi = ["chi", "chi_over_run"] if pair.get("alike", True) else []
    return list(pair.get("signals", ["acceleration", *in_chi]))


def gain_counts(pair: Pair, signal: str, gain: float) -> bool:
    """Whether this gain of a pair, or its square, can decide a verdict. Tables bracket others."""
    is_inconclusive = pair.get("own_motion") or (pair.get("too_few") and gain > 1 + ROUNDING)
    return signal in signals_of(pair) and not is_inconclusive


def mean_gains(pairs: Iterable[Pair]) -> Iterator[Gain]:
    """The gains of a study's case that count and are defined."""
    for pair in pairs:
        for name in signals_of(pair):
            if (mean := pair.get(SIGNALS[name].mean)) is not None:
                low = pair.get(f"{name}_lower_bound") or 0.0  # where a run did not come to rest
                yield gain_of_pair(pair, name, mean, pair.get(SIGNALS[name].interval) or (low, inf))


def judge(gains: Sequence[Gain], is_at_rest: bool) -> Growth:
    """The verdict on these gains. "stable" needs the whole string to have come to rest."""
    if any(gain.is_above_one for gain in gains):
        return "unstable"
    is_stable = is_at_rest and gains and all(gain.is_at_most_one for gain in gains)
    return "stable" if is_stable else "undecided"


def deciding(gains: Iterable[Gain]) -> Gain | None:
    """The largest gain that is above 1, or else the largest undecided one, or else the largest."""

    def priority(gain: Gain) -> tuple[bool, bool, float]:
        # χ over the run is named only where it differs from χ to rest in the digits shown.
        size = gain.squared - 1e-4 * (gain.signal == "chi_over_run")
        return gain.is_above_one, not gain.is_at_most_one, size

    return max(gains, key=priority, default=None)


def ratios(behind: Floats, ahead: Floats, least: float = NEGLIGIBLE_ENERGY) -> Floats:
    """`behind` over `ahead`, or NaN where `ahead` is at most `least`."""
    return np.asarray(behind / np.where(ahead > least, ahead, np.nan))


def ratios_to_car_ahead(values: Floats, least: float = NEGLIGIBLE_ENERGY) -> Floats:
    """Each car's value over that of the car ahead, along the last axis."""
    return ratios(values[..., 1:], values[..., :-1], least)


def spacing_gains(errors: Floats, in_acceleration: Floats, least: float = 0.0) -> Floats:
    """Each car's spacing error over the largest ahead of it, or over `least` if that is more.

    Cars lie along the first axis. Far down a platoon, errors come from each car's own link and
    differ only by chance, so the largest ahead is the fair comparison. But a car whose squared gain
    `in_acceleration` shows clear growth is compared with the car directly ahead.
    """
    ahead = np.maximum(errors[:-1], least)
    amplifies = in_acceleration > CLEAR_GROWTH_GAIN**2
    return np.asarray(errors[1:] / np.where(amplifies, ahead, np.maximum.accumulate(ahead)))


def finite(value: Any) -> float | None:
    """The number as a float for JSON, or None if it is infinite or NaN."""
    return float(value) if np.isfinite(value) else None
