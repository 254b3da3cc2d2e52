"""Finds delay logs whose bad packets come in streaks, though the links draw them independently."""

from collections.abc import Iterator
from math import log

import numpy as np

from network.delays import Measured
from network.units import Floats
from orchestrator.planning.plan import Plan
from orchestrator.scenario.topology import senders

WORST_SHARES = 0.0, 0.001, 0.01, 0.05, 0.25
"""In turn, a packet is bad if it is lost or among this share of the slowest that arrived."""
SIGNIFICANCE = 1e-4
"""A streak of bad packets shows dependence if its chance among independent ones is below this."""


def dependent_logs(plan: Plan) -> Iterator[tuple[int, int]]:
    """Each sender that draws from such a log, and the length of the log's streak of bad packets."""
    for sender, keys in senders(plan.scenario).items():
        if (delay := keys.link.delay).law != "measured" or delay.replay:
            continue
        law = plan.laws[delay]
        assert isinstance(law, Measured)
        if not plan.laws.log(delay).is_histogram and (length := unlikely_streak(law.samples)):
            yield sender, length


def unlikely_streak(delays: Floats) -> int | None:
    """The length of the least likely streak of lost (NaN) or slow packets, if it is significant.

    Among n independent packets, of which a share p is bad, k in a row have a chance below n·p^k.
    """
    streaks = [(log(SIGNIFICANCE), 0)]
    for limit in np.nanquantile(delays, 1 - np.array(WORST_SHARES)):
        if (is_bad := ~(delays <= limit)).any():
            edges = np.flatnonzero(np.diff(is_bad, prepend=False, append=False))
            length = int((edges[1::2] - edges[::2]).max())
            streaks.append((log(len(delays)) + length * log(is_bad.mean()), length))
    return min(streaks)[1] or None
