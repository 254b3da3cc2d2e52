"""A chance and its 95% interval from weighted runs, and whether those can be believed.

The runs of a group are not independent, so each group counts as one sample. Weights are skewed, and
their sample variance is too low just when their mean is. So the interval is taken on a logarithmic
scale, and its upper end also allows for heavy weights that have not been drawn.
"""

from math import exp, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.units import Floats

LEAST_EFFECTIVE_SIZE, LARGEST_WEIGHT_SHARE = 40, 0.1
"""An estimate needs this many effective samples, and none with more than this share of the sum."""
STANDARD_ERRORS = 2.02
"""Student's t, for 95% and LEAST_EFFECTIVE_SIZE samples."""
UNSEEN_WEIGHTS, UNSEEN_SHARE = 2, 0.02
"""The upper end adds so many times the heaviest weight, and a share for unfound ways to collide."""


class Estimate(NamedTuple):
    """A chance and its interval. Unless it `is_established`, it only guides the sampling."""

    value: float = 0.0
    low: float = 0.0
    high: float = 1.0
    relative_error: float = 1.0
    """The standard error, as a share of the value."""
    effective_size: float = 0.0
    """The number of equal weights whose mean would be as precise."""
    is_established: bool = False


def estimate(log_weights: Floats, hits: NDArray[np.bool_], group_size: int) -> Estimate:
    """The chance of the event that `hits` marks, from runs in groups of `group_size`."""
    direct = _of_hits(log_weights, hits, group_size)
    if direct.value < 0.5:
        return direct
    # Near 1, the chance of no hit is known better. Few runs may show it, hence the rule of three.
    complement, heaviest = _of_hits(log_weights, ~hits, group_size), exp(log_weights.max())
    unseen = 3 * heaviest * group_size / len(hits)
    if complement.value > 0.5:
        return direct
    low = 1 - unseen - (complement.high if complement.effective_size > 2 else 3 * complement.value)
    relative_error = max(complement.relative_error * complement.value, unseen)
    value = 1 - complement.value
    return direct._replace(
        value=value,
        low=max(low, 0.0),
        high=1 - complement.low,
        relative_error=relative_error / value,
    )


def _of_hits(log_weights: Floats, hits: NDArray[np.bool_], group_size: int) -> Estimate:
    if not hits.any() or (top := log_weights[hits].max()) < -650:
        return Estimate()
    sums = np.exp(np.where(hits, log_weights - top, -np.inf)).reshape(-1, group_size).mean(axis=1)
    total = float(sums.sum())
    value, heaviest = exp(top) * total / len(sums), float(sums.max()) / total
    effective_size = total**2 / float(sums @ sums)
    relative_error = sqrt(max(1 / effective_size - 1 / len(sums), 0))
    factor = exp(STANDARD_ERRORS * relative_error)
    high = value * (factor + UNSEEN_WEIGHTS * heaviest + UNSEEN_SHARE)
    is_established = effective_size >= LEAST_EFFECTIVE_SIZE and heaviest <= LARGEST_WEIGHT_SHARE
    return Estimate(
        min(value, 1),
        min(value / factor, 1),
        min(high, 1),
        relative_error,
        effective_size,
        is_established,
    )
