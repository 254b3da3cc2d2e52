"""Unwraps a sequence counter of few bits, whose numbers alone do not show a long outage.

A counter returns to its start after `period` numbers, which is one lap. A step is the advance from
one row to the next. `elapsed` is the time between two rows, in the sender's usual intervals between
packets, so it is the step that the clock predicts.
"""

from typing import NamedTuple

import numpy as np

from orchestrator.reading.tables.numbers import Floats, Integers, Mask

NEARBY_ROWS = 20
"""Packets that arrive out of order are back in order within this many rows."""
BLOCK = 32
"""The scatter of long gaps is estimated from sums of this many intervals."""
RATE_ERROR = 0.002
"""The share by which even a periodic sender's rate may vary."""


class Unwrapped(NamedTuple):
    """A counter's numbers without their wrap-around."""

    numbers: Floats
    restarts: Integers
    """The indices at which the sender began to count anew."""
    unclear: Integers
    """The indices before which the number of laps is unknown. The fewest were taken."""


def period_of(numbers: Floats) -> int:
    """The period of the smallest binary counter, of 7 bits or more, that holds these numbers."""
    return int(2 ** max(7, int(np.abs(numbers).max()).bit_length()))


def unwrap_by_clock(numbers: Floats, clocks: list[Floats]) -> Unwrapped | None:
    """Unwrap one flow's counter by the steadiest of the `clocks`, if any; None if it does not wrap.

    Each clock gives a time for each number, in any unit.
    """
    raw, period = np.diff(numbers), period_of(numbers)
    elapsed, tolerance = _elapsed(raw, clocks)
    if (span := int(np.ptp(numbers))) >= 7 and ((raw == -span) & (abs(elapsed - 1) < 0.5)).any():
        period = span + 1  # it goes from its top to its start in one interval
    forward = raw % period
    if not (forward == 1).any() or np.mean((forward > 0) & (forward <= period / 4)) < 0.8:
        return None

    laps = np.floor((elapsed + tolerance - forward) / period)  # the most that the time allows
    timed = forward + laps * period
    fits = (np.abs(timed - elapsed) <= tolerance) & ((laps < 1) | (tolerance < period / 2))
    fits &= timed <= longest_span(len(numbers)) / 2
    falls_to_start = (raw < 0) & (numbers[1:] <= min(numbers.min(), 0) + 1)
    wraps = (raw < 0) & (timed > 0) & fits & ((laps == 0) | ~falls_to_start)
    lasts_laps = fits & (laps > 0)
    if not (wraps | (raw < -0.9 * period)).any():
        if period > 256 or not lasts_laps.any():
            return None
        fits &= ~lasts_laps  # a pause lasts whole laps, but the counter is never seen to wrap

    nearest = np.where(forward > period / 2, forward - period, forward)
    stays_back = _stays_back(nearest)
    steps = np.where(fits, timed, np.where(stays_back, forward, nearest))
    is_ordinary = np.where(np.isnan(elapsed), forward <= period / 10, (forward == 1) & (laps == 0))
    restarts = falls_to_start & ~fits & ~is_ordinary & ((nearest > 0) | stays_back)
    restarts = (restarts & ~lasts_laps) | _clock_restarts(elapsed, period)
    unclear = ~fits & ~restarts & ((laps > 0) | (stays_back & (laps != 0)))
    unwrapped = numbers[0] + np.append(0, np.cumsum(steps))
    return Unwrapped(unwrapped, np.flatnonzero(restarts) + 1, np.flatnonzero(unclear) + 1)


def longest_span(rows: int) -> int:
    """The most packets that the sequence numbers of so many rows can plausibly span."""
    return max(50 * rows, 10_000)


def _elapsed(raw: Floats, clocks: list[Floats]) -> tuple[Floats, Floats]:
    """The step that the steadiest clock predicts for each of the `raw` steps, and its tolerance.

    Both are NaN without a clock.
    """
    elapsed, usual, scatter = np.full(len(raw), np.nan), np.ones(1), np.inf
    for intervals in map(np.diff, clocks):
        by_one = intervals[(raw == 1) & ~np.isnan(intervals)]
        if len(by_one) < 5:
            continue
        by_one = by_one[np.abs(by_one) <= 5 * np.percentile(np.abs(by_one), 95)]  # without pauses
        if (mean := by_one.mean()) > 0 and by_one.std() / mean < scatter:
            elapsed, usual, scatter = intervals / mean, by_one / mean, by_one.std() / mean
    size = np.maximum(np.abs(elapsed), 1)
    scatters = np.full(len(size), scatter)
    if len(usual) >= 8 * BLOCK:  # a clock's jitter and rounding do not add up over a long gap
        sums = np.convolve(usual, np.ones(BLOCK), "valid")
        scatters[size > BLOCK] = sums.std() / BLOCK**0.5
    # Four standard deviations of a sum of intervals, with the error of their estimated mean.
    return elapsed, 2 + 4 * scatters * np.sqrt(size + size**2 / len(usual)) + RATE_ERROR * size


def _stays_back(steps: Floats) -> Mask:
    """Which steps go back with no like step forwards nearby, as a late packet would have."""
    found = np.zeros(len(steps), bool)
    for n in np.flatnonzero(steps[:-2] < -2):
        found[n] = steps[max(0, n - NEARBY_ROWS) : n + NEARBY_ROWS].max() <= -steps[n] / 2
    return found


def _clock_restarts(elapsed: Floats, period: int) -> Mask:
    """At which steps the time goes far back and stays there, as when another run begins."""
    found = np.zeros(len(elapsed), bool)
    for n in np.flatnonzero(elapsed[:-2] < -NEARBY_ROWS):
        nearby = elapsed[max(0, n - NEARBY_ROWS) : n + NEARBY_ROWS]
        found[n] = np.nansum(nearby) < min(0, elapsed[n] / 2, -period / 4)
    return found
