"""The certificate's results for a string of several kinds of pair.

These are each pair's answer, the least common headway, the stable speeds, the head-to-tail gain,
and the curves of gain by frequency. Headways are in seconds, and speeds in m/s.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, inf, pi
from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.certificate import Scope
from orchestrator.certificate.advice import Goal, with_settings
from orchestrator.certificate.answer import LinkAnswer
from orchestrator.certificate.judging import pair_of, peak_of
from orchestrator.certificate.links import LinkGroup
from orchestrator.certificate.margins import min_headway
from orchestrator.certificate.models import sampled_car
from orchestrator.certificate.reasons import Judgement
from orchestrator.errors import InputError
from orchestrator.growth import finite
from orchestrator.planning.controllers import top_speeds
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import HEADWAYS
from orchestrator.scenario.topology import falls_back
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle, own_keys
from orchestrator.theory.pair import NotApplicableError
from orchestrator.theory.response import Response, head_to_tail_product
from orchestrator.theory.search import bisect_on_grid, maximise
from orchestrator.theory.spacing import SpacingGroup
from orchestrator.theory.unlike import UnlikePair

_HEADWAYS = np.geomspace(*HEADWAYS, 51)
"""Delays can make a long headway unstable as well as a short one, so all these are tried."""
_SPEEDS = 80
"""The number of speeds that are tried, up to the lowest top speed."""
_MAX_CURVES = 7


def is_proven(response: Callable[[], Response]) -> bool:
    """Whether the response that this function builds is proven. False if no test applies."""
    with suppress(NotApplicableError):
        return response().is_proven
    return False


def least_headway(holds: Callable[[float], bool], own: float, lowest: float = 0.0) -> float | None:
    """The least headway from `lowest` on that holds, to 0.1 ms. The search includes `own`."""
    tried = [it for it in np.union1d(_HEADWAYS, [own, lowest]).tolist() if it >= lowest and it > 0]
    for n, headway in enumerate(tried):
        if holds(headway):
            return bisect_on_grid(holds, headway, tried[max(n - 1, 0)], 10_000)
    return None


def _headway_of_pair(vehicles: list[VehicleKeys], link: LinkGroup, speed: float) -> float | None:
    """The least headway at which these followers are proven, with the cars ahead unchanged."""
    own = link.model and link.model.response
    if not link.model or link.model.obstacle or isinstance(own, SpacingGroup):
        return None
    i = link.followers[0]

    def response(headway: float) -> Response:
        if isinstance(own, UnlikePair):
            return replace(own, pair=replace(own.pair, headway=headway))
        keys = vehicles[i].model_copy(update={"headway": headway})
        return sampled_car(keys, falls_back(vehicles, i), speed)

    return least_headway(lambda h: is_proven(partial(response, h)), vehicles[i].headway)


def by_pair(
    scenario: Scenario, judgements: Sequence[Judgement], speed: float, has_limits: bool
) -> tuple[LinkAnswer, ...]:
    """The answer for each kind of pair. With limits, none holds for every input."""
    vehicles, is_uniform = every_vehicle(scenario), not any(it.link.model for it in judgements)

    def answer(found: Judgement) -> LinkAnswer:
        link, least = found.link, None
        if link.model:
            least = _headway_of_pair(vehicles, link, speed)
        elif not is_uniform:
            least = min_headway(pair_of(scenario, link), [link])
        scope: Scope = "small inputs" if has_limits and link.scope != "sines" else link.scope
        named = link.followers, found.status, found.method, link.signal, scope
        return LinkAnswer(*named, *peak_of(scenario, found), least)

    return tuple(map(answer, judgements))


def common_headway(scenario: Scenario, pairs: Sequence[LinkAnswer], goal: Goal) -> float | None:
    """The least headway that reaches the goal when every car has it, or None."""
    headways = [it.min_headway for it in pairs if it.signal != "spacing error"]
    constant_spacing = (it for it in pairs if it.signal == "spacing error")
    if not headways or None in headways or any(it.status != "certified" for it in constant_spacing):
        return None

    def holds(headway: float) -> bool:
        with suppress(InputError):
            return goal(with_settings(scenario, {"platoon.headway": headway}))
        return False

    return least_headway(holds, own_keys(scenario, 1).headway, max(filter(None, headways)))


def stable_speeds(
    scenario: Scenario, links: Sequence[LinkGroup]
) -> tuple[tuple[float, float], ...] | None:
    """The ranges of speed in which all nonlinear laws are proven; None if there is no such law."""
    vehicles = every_vehicle(scenario)
    # Cars that differ can share a group, as when none has a linear model at the scenario's speed.
    cars = (vehicles[i] for it in links if it.scope == "small inputs" for i in it.followers)
    drivers = list({repr(keys): keys for keys in cars}.values())
    if not drivers or (top := min(top_speeds(scenario))) == inf:
        return None

    def holds(speed: float) -> bool:
        for n, keys in enumerate(drivers):
            if not is_proven(partial(sampled_car, keys, False, speed)):
                drivers.insert(0, drivers.pop(n))  # it is likely to fail the next speed too
                return False
        return True

    speeds = np.linspace(0.01, (ceil(100 * top) - 1) / 100, _SPEEDS).tolist()
    is_stable = np.array([False, *map(holds, speeds), False])
    outer = [speeds[0], *speeds, speeds[-1]]
    starts = np.flatnonzero(is_stable[1:] & ~is_stable[:-1]) + 1
    ends = np.flatnonzero(is_stable[:-1] & ~is_stable[1:])
    edge = partial(bisect_on_grid, holds, per_unit=100)
    return tuple(
        (edge(outer[a], outer[a - 1]), edge(outer[b], outer[b + 1]))
        for a, b in zip(starts, ends, strict=True)
    )


def _usable(link: LinkGroup) -> Response | None:
    """The link's response, if it has one, its loop is stable, and its grid can be built."""
    with suppress(NotApplicableError):
        if (response := link.response) and response.is_stable and len(response.frequencies):
            return response
    return None


def _head_to_tail(links: Sequence[LinkGroup]) -> tuple[Floats, Callable[[Floats], Floats]] | None:
    parts = [
        (response, 1 if isinstance(response, SpacingGroup) else len(link.followers))
        for link in links
        if (response := _usable(link))
    ]
    return head_to_tail_product(parts) if len(parts) == len(links) else None


def gains_of(links: Sequence[LinkGroup], pairs: Sequence[LinkAnswer]) -> dict[str, Any]:
    """The certificate's fields `peak_gain`, `frequency` and `head_to_tail_gain`."""
    with_worst_status = (it for it in pairs if it.status == pairs[0].status)
    worst = max(with_worst_status, key=lambda it: it.peak_gain or inf, default=None)
    whole = None
    if worst and worst.status == "certified" and all(it.signal == "chi" for it in pairs):
        whole = 1.0
    elif worst and (found := _head_to_tail(links)):
        whole = finite(max(1.0, maximise(found[1], found[0], refinements=4).value))
    peak, frequency = (worst.peak_gain, worst.frequency) if worst else (None, None)
    return {"peak_gain": peak, "frequency": frequency, "head_to_tail_gain": whole}


def gains_assume_periodic_packets(judgements: Sequence[Judgement]) -> bool:
    """Whether the gains of a mixed string take some event trigger as periodic at its MATI."""
    links = [it.link for it in judgements]
    if not any(link.model for link in links):
        return False
    return any(it.channel and not it.channel.waits_for_mati and _usable(it) for it in links)


@dataclass(frozen=True)
class GainCurves:
    """For charts: the gains of steady sines, for the worst kinds of pair and from head to tail."""

    frequencies: Floats
    """In Hz."""
    by_pair: list[tuple[LinkGroup, Floats]]
    head_to_tail: Floats | None


def gain_curves(links: Sequence[LinkGroup]) -> GainCurves | None:
    """The curves over the band in which the gains change. None if no pair has a response."""
    known = [(link, response) for link in links if (response := _usable(link))]
    known = sorted(known, key=lambda it: -it[1].peak.value)[:_MAX_CURVES]
    if not known:
        return None
    grid = head_to_tail_product([(response, 1) for _, response in known])[0]
    gains = np.array([response.gains(grid) for _, response in known])
    moved = grid[(np.abs(gains - gains[:, :1]) > 0.01).any(axis=0)]
    low = max(grid[0], moved.min(initial=grid[-1]) / 5)
    high = min(grid[-1], max(2 * grid[(gains > 0.4).any(axis=0)].max(initial=0), 30 * low))
    peaks = [it.peak.location for _, it in known if low < it.peak.location < high]
    omega, whole = np.union1d(np.geomspace(low, high, 300), peaks), _head_to_tail(links)
    overall = whole[1](omega) if whole else None
    return GainCurves(
        omega / (2 * pi),
        [(link, response.gains(omega)) for link, response in known],
        overall if overall is not None and np.isfinite(overall).all() else None,
    )
