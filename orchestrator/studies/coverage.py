"""Finds how many runs a case needs for its confidence intervals to cover the true mean.

No interval can allow for an event that no run has met, such as a long burst of loss. But the links'
laws are known. So the intervals are first tried on a cheap substitute for a run's gain: the age of
the receiver's data during a manoeuvre, whose true mean can be sampled.
"""

from collections import Counter

import numpy as np

from network.link import LinkPlan
from network.loss import Losses
from network.units import SECOND, Floats
from orchestrator.planning.judging import judged_plan
from orchestrator.planning.plan import Plan
from orchestrator.scenario.topology import has_user_code
from orchestrator.scenario.vehicles import cars_vary
from orchestrator.studies.intervals import Moments, intervals_of_a_case

RUN_COUNTS = (5, 10, 20, 50, 100, 200, 500, 1000, 2000)
"""The numbers of runs that are tried. The last is used, untested, if all the others fail."""
TRIALS, PASS_MARK = 300, 0.97
"""A number of runs passes if the intervals cover the mean in this share of this many trials."""
PACKETS = 100_000
MANOEUVRE = 3.0
"""The seconds of a run in which the network matters: at least a twentieth of a recorded drive."""

_known: dict[tuple[object, ...], int] = {}


def least_runs(plan: Plan) -> int:
    """The fewest runs for valid intervals. It is 1 if no gain is random."""
    seconds = max(MANOEUVRE, plan.duration / SECOND / 20 if plan.trace else 0)
    links, counts = {}, Counter[tuple[object, ...]]()
    for link in plan.network.links:
        if link.bursts or (link.loss < 1 and (link.loss > 0 or link.law.is_random)):
            radio = plan.nodes[link.sender].radio
            assert radio
            kind = link.law, link.loss, link.bursts, radio.trigger.mati / SECOND
            links[kind] = link
            counts[kind] += 1
    needs = [
        2
        if has_user_code(plan.scenario) or judged_plan(plan).noisy or cars_vary(plan.scenario)
        else 1
    ]
    simultaneous = intervals_of_a_case(len(plan.nodes) - 1)
    for kind, link in links.items():
        key = *kind, seconds, counts[kind], simultaneous
        if key not in _known:
            ages = _rms_ages(link, kind[-1], seconds)
            _known[key] = _first_that_covers(ages, min(counts[kind], 16), simultaneous)
        needs.append(_known[key])
    return max(needs)


def _rms_ages(link: LinkPlan, period: float, seconds: float) -> Floats:
    """The RMS age of information in each of many intervals of `seconds`, with periodic sending."""
    random = np.random.default_rng(0)
    delays = next(link.law.draws(random, PACKETS))
    # The bursts as a Markov chain from one packet to the next.
    bursts = link.bursts.seen_every(period) if link.bursts else None
    lost = np.isnan(delays) | Losses(link.loss, bursts, random).draw(len(delays))
    sent = np.arange(len(delays)) * period
    # The arrivals of the packets that no later one overtakes, and ∫age² up to each.
    arrived = np.where(lost, np.inf, sent + delays)
    fresh = arrived < np.append(np.minimum.accumulate(arrived[::-1])[-2::-1], np.inf)
    sent, arrived = np.append(0, sent[fresh]), np.append(0, arrived[fresh])
    between_arrivals = ((arrived[1:] - sent[:-1]) ** 3 - (arrived - sent)[:-1] ** 3) / 3
    edges = np.linspace(0, len(delays) * period, len(delays) // _packets_in(seconds, period) + 2)
    held = np.searchsorted(arrived, edges, side="right") - 1
    since = ((edges - sent[held]) ** 3 - (arrived - sent)[held] ** 3) / 3
    integral = np.append(0, np.cumsum(between_arrivals))[held] + since
    return np.asarray(np.sqrt(np.diff(integral) / np.diff(edges)))


def _packets_in(seconds: float, period: float) -> int:
    return min(max(1, round(seconds / period)), PACKETS // 200)


def _first_that_covers(ages: Floats, pairs: int, simultaneous: int) -> int:
    """The fewest runs at which `simultaneous` intervals cover the mean, on this many `pairs`.

    If the fewest that are tried pass, the law has no rare events, and any two runs are allowed.
    """
    # A gain is near 1, and moves by about as much as the age does in seconds.
    gains, random = 1 + ages - ages.min(), np.random.default_rng(0)
    for runs in RUN_COUNTS[:-1]:
        low, high = Moments.of(random.choice(gains, (runs, TRIALS, pairs))).intervals(simultaneous)
        if ((low <= gains.mean()) & (gains.mean() <= high)).all(axis=1).mean() >= PASS_MARK:
            return 2 if runs == RUN_COUNTS[0] else runs
    return RUN_COUNTS[-1]
