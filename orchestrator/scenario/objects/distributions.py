"""Saves delays given in Python as files: samples as a log, and a distribution as a table."""

from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.reading.delays.delay_logs import DelayLog
from orchestrator.reading.options import LONGEST_DELAY
from orchestrator.reading.tables.names import Name

LAW_HEADER = "delay,probability"
POINTS = 1024
"""The table has this many evenly spaced delays, and as many quantiles, denser in the tails."""

_EPSILON = 1e-12
_ROUNDING = 1e-15


def is_distribution(value: Any) -> bool:
    """Whether the value is a SciPy distribution, of the older or the newer interface."""
    return hasattr(value, "cdf") and hasattr(value, "support")


def samples_file(samples: Any) -> bytes:
    """A CSV log of delay samples, in which NaN is a lost packet.

    The samples are seconds, NumPy's or pandas' time differences, or a column whose name gives their
    unit, such as "delay_ms".
    """
    array = np.squeeze(samples.samples if isinstance(samples, DelayLog) else np.asarray(samples))
    names = list(getattr(samples, "columns", [getattr(samples, "name", "")]))
    # `Name` parses a column's name, here for a unit of time.
    unit = Name(" ".join(map(str, names))).unit("time")
    if array.dtype.kind == "m":
        array, unit = array / np.timedelta64(1, "s"), None
    if array.ndim > 1 or len(names) > 1 or array.dtype.kind not in "fiu":
        raise TypeError(
            "must be a table of keys, a SciPy distribution or a one-dimensional array of seconds"
        )
    seconds = np.atleast_1d(array).astype(float) * (unit.factor if unit else 1)
    if np.isnan(seconds).all():
        raise ValueError("the array holds no delay")
    if not 0 <= np.nanmin(seconds) <= np.nanmax(seconds) <= LONGEST_DELAY:
        raise ValueError(f"each delay must be from 0 to {LONGEST_DELAY} s, or NaN for a loss")
    return "\n".join(["delay (s)", *map(repr, seconds.tolist()), ""]).encode()


def law_file(distribution: Any) -> bytes:
    """A CSV table of points of the distribution function, between which it is nearly linear."""
    low, high = _support(distribution)
    inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    shares = np.sin(np.linspace(0, np.pi / 2, POINTS + 1)[1:-1]) ** 2
    grid = np.concatenate([np.linspace(low, high, POINTS + 1), np.clip(inverse(shares), low, high)])
    delays = np.unique(grid[~np.isnan(grid)])
    # Where the distribution function jumps, that exact delay has a probability above zero.
    before, after = (distribution.cdf(delays + side * _EPSILON) for side in (-1, 1))
    is_atom = after - before > 1e-6
    before, after = (np.where(is_atom, side, distribution.cdf(delays)) for side in (before, after))
    probabilities = np.maximum.accumulate(np.column_stack([before, after]).ravel().clip(0, 1))
    if np.isnan(probabilities).any():
        raise ValueError("the distribution function gives NaN. Check its parameters")
    probabilities[[0, -1]] = 0, 1
    points = _corners(np.unique(np.column_stack([delays.repeat(2), probabilities]), axis=0))
    return "\n".join([LAW_HEADER, *(f"{d!r},{p!r}" for d, p in points.tolist()), ""]).encode()


def _support(distribution: Any) -> tuple[float, float]:
    try:
        low, high = map(float, distribution.support())
    except TypeError:
        raise TypeError("give the distribution one value for each of its parameters") from None
    if np.isnan([low, high]).any():
        raise ValueError("the distribution's parameters are not valid")
    if not 0 <= low <= high <= LONGEST_DELAY:
        raise ValueError(
            f"the distribution runs from {low:g} to {high:g} s, and delays must lie from 0 to "
            f"{LONGEST_DELAY} s. Give a bounded one, such as truncnorm or beta, or cut it off "
            "with scipy.stats.truncate"
        )
    return low, high


def _corners(points: Floats) -> Floats:
    """Drop each point that is in line with its neighbours, so that a uniform law has two."""
    widths, rises = np.diff(points, axis=0).T
    turn = np.abs(widths[:-1] * rises[1:] - widths[1:] * rises[:-1])
    bends = turn > _ROUNDING * (widths[:-1] + widths[1:] + points[-1, 0] * (rises[:-1] + rises[1:]))
    return points.compress(np.concatenate([[True], bends, [True]]), axis=0)
