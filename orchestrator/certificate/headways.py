"""The least headway of each kind of pair and of a string of several kinds, and what sets it.

With packets between unlike cars, a sine near the packet rate can set the least headway, although
no driver produces one. So two further headways are given, which say what slower inputs need.
docs/guide/certificate.md, "What sets the least headway", explains them. Headways are in seconds.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import pi
from typing import NamedTuple

import numpy as np

from orchestrator.certificate import Signal, margins
from orchestrator.certificate.advice import Goal, with_settings
from orchestrator.certificate.criteria import exact_test
from orchestrator.certificate.judging import pair_of
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.models import sampled_car
from orchestrator.errors import InputError
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import HEADWAY_RANGE
from orchestrator.scenario.topology import falls_back
from orchestrator.scenario.vehicles import every_vehicle, vehicle_keys
from orchestrator.theory.pair import NotApplicableError
from orchestrator.theory.response import FASTEST_DRIVING, Response, stays_below_one
from orchestrator.theory.search import bisect_on_grid
from orchestrator.theory.spacing import SpacingGroup
from orchestrator.theory.unlike import UnlikePair

_HEADWAYS = np.geomspace(*HEADWAY_RANGE, 51)
"""Delays can make a long headway unstable as well as a short one, so all these are tried."""


class Headways(NamedTuple):
    """The fields of a `Certificate`, and of a `LinkAnswer`, that are about the least headway."""

    min_headway: float | None = None
    headway_signal: Signal | None = None
    headway_frequency: float | None = None
    slow_sines_headway: float | None = None
    mean_response_headway: float | None = None


def least_headway(holds: Callable[[float], bool], own: float, lowest: float = 0.0) -> float | None:
    """The least headway from `lowest` on that holds, to 0.1 ms. The search includes `own`."""

    def is_met(headway: float) -> bool:
        with suppress(NotApplicableError, InputError):
            return holds(headway)
        return False

    tried = [it for it in np.union1d(_HEADWAYS, [own, lowest]).tolist() if it >= lowest and it > 0]
    for n, headway in enumerate(tried):
        if is_met(headway):
            return bisect_on_grid(is_met, headway, tried[max(n - 1, 0)], 10_000)
    return None


def in_chi(scenario: Scenario, kinds: Sequence[PairKind], least: float | None) -> Headways:
    """What sets the `least` headway of like cars. Only the exact test knows a frequency."""
    if least is None:
        return Headways()
    pair = pair_of(scenario, kinds[0])
    pair = replace(pair, headway=least) if pair.loop.sensor_delay else pair
    tests = [exact_test(pair, kind) if kind.is_exact else None for kind in kinds]
    if not all(tests) or least <= HEADWAY_RANGE[0]:
        return Headways(least, "chi")
    return Headways(least, "chi", max(it.needed_headway for it in tests if it).location / (2 * pi))


def of_pair(scenario: Scenario, kind: PairKind, speed: float) -> Headways:
    """The least headways of these followers alone. Laws are linearised about `speed`, in m/s."""
    if not kind.model:
        return in_chi(scenario, [kind], margins.min_headway(pair_of(scenario, kind), [kind]))
    own, vehicles, i = kind.model.response, every_vehicle(scenario), kind.followers[0]
    if kind.model.why_unproven or isinstance(own, SpacingGroup):
        return Headways()

    @cache
    def response(headway: float) -> Response:
        if isinstance(own, UnlikePair):
            return replace(own, pair=replace(own.pair, headway=headway))
        keys = vehicles[i].model_copy(update={"headway": headway})
        return sampled_car(keys, falls_back(vehicles, i), speed)

    def holds_for_slow_sines(headway: float) -> bool:
        it = response(headway)
        return it.is_stable and stays_below_one(it.bounds, it.driving_frequencies)

    def holds_for_mean(headway: float) -> bool:
        it = response(headway)
        return it.is_stable and stays_below_one(it.mean_gains, it.frequencies)

    start = vehicles[i].headway
    least, omega = least_headway(lambda headway: response(headway).is_proven, start), None
    with suppress(NotApplicableError):
        if least and least > HEADWAY_RANGE[0] and (shorter := response(0.998 * least - 1e-4)).grows:
            is_slowest = shorter.gains(shorter.frequencies[:1])[0] > 1
            omega = 0.0 if is_slowest else shorter.peak.location
    found = Headways(least, kind.signal if least else None, omega and omega / (2 * pi))
    if kind.scope != "sines":
        return found
    if not least or (omega and omega > FASTEST_DRIVING):
        found = found._replace(slow_sines_headway=least_headway(holds_for_slow_sines, start))
    return found._replace(mean_response_headway=least_headway(holds_for_mean, start))


def of_string(scenario: Scenario, pairs: Sequence[Headways], goal: Goal) -> Headways:
    """The least headway that reaches the goal when every car has it, and what sets it.

    The headways for slow sines and for the mean response are the largest that any pair needs.
    """

    def holds(headway: float) -> bool:
        return goal(with_settings(scenario, {"platoon.headway": headway}))

    def largest(headways: Sequence[float | None]) -> float | None:
        """Of each pair's entry in `headways`, or its least headway where it has no entry."""
        needs = [own or it.min_headway or 0 for own, it in zip(headways, pairs, strict=True)]
        return max(needs) if any(headways) and all(needs) else None

    found = Headways()
    if pairs and all(it.min_headway for it in pairs):
        neediest = max(pairs, key=lambda it: it.min_headway or 0)
        least = least_headway(holds, vehicle_keys(scenario, 1).headway, neediest.min_headway or 0)
        found = neediest if least == neediest.min_headway else Headways(least)
    slow = largest([it.slow_sines_headway for it in pairs])
    return found._replace(
        slow_sines_headway=None if slow == found.min_headway else slow,
        mean_response_headway=largest([it.mean_response_headway for it in pairs]),
    )
