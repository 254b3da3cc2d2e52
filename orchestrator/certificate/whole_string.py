"""The certificate's results for a string of several kinds of pair.

These are each pair's answer, the stable speeds, the head-to-tail gain, and the curves of gain by
frequency. Speeds are in m/s.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import ceil, inf, pi
from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.certificate import Scope
from orchestrator.certificate.answer import LinkAnswer
from orchestrator.certificate.headways import Headways
from orchestrator.certificate.judging import peak_of
from orchestrator.certificate.kinds import PairKind
from orchestrator.certificate.models import sampled_car
from orchestrator.certificate.reasons import Judgement
from orchestrator.planning.controllers import top_speeds
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.theory.head_to_tail import HeadToTail, common_grid
from orchestrator.theory.pair import NotApplicableError
from orchestrator.theory.response import Response
from orchestrator.theory.search import bisect_on_grid
from orchestrator.theory.spacing import SpacingGroup

_SPEEDS = 80
"""The number of speeds that are tried, up to the lowest top speed."""
_MAX_CURVES = 7


def is_proven(response: Callable[[], Response]) -> bool:
    """Whether the response that this function builds is proven. False if no test applies."""
    with suppress(NotApplicableError):
        return response().is_proven
    return False


def of_pair(
    scenario: Scenario, found: Judgement, headways: Headways, has_limits: bool
) -> LinkAnswer:
    """The answer for one kind of pair. With actuator limits, it cannot cover every input."""
    kind = found.kind
    scope: Scope = "small inputs" if has_limits and kind.scope != "sines" else kind.scope
    named = kind.followers, found.status, found.method, kind.signal, scope
    return LinkAnswer(*named, *peak_of(scenario, found), **headways._asdict())


def stable_speeds(
    scenario: Scenario, kinds: Sequence[PairKind]
) -> tuple[tuple[float, float], ...] | None:
    """The ranges of speed in which all nonlinear laws are proven; None if there is no such law."""
    vehicles = every_vehicle(scenario)
    # Cars that differ can share a group, as when none has a linear model at the scenario's speed.
    cars = (vehicles[i] for it in kinds if it.scope == "small inputs" for i in it.followers)
    distinct = list({repr(keys): keys for keys in cars}.values())
    if not distinct or (top := min(top_speeds(scenario))) == inf:
        return None

    def holds(speed: float) -> bool:
        for n, keys in enumerate(distinct):
            if not is_proven(partial(sampled_car, keys, False, speed)):
                distinct.insert(0, distinct.pop(n))  # it is likely to fail the next speed too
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


def _usable(kind: PairKind) -> Response | None:
    """The kind's response, if it has one, its loop is stable, and its grid can be built."""
    with suppress(NotApplicableError):
        if (response := kind.response) and response.is_stable and len(response.frequencies):
            return response
    return None


def _head_to_tail(kinds: Sequence[PairKind]) -> HeadToTail | None:
    parts: dict[int, Response] = {}
    for kind in kinds:
        if not (response := _usable(kind)):
            return None
        is_group = isinstance(response, SpacingGroup)
        parts |= dict.fromkeys(kind.followers[:1] if is_group else kind.followers, response)
    return HeadToTail([parts[follower] for follower in sorted(parts)])


def gains_of(kinds: Sequence[PairKind], pairs: Sequence[LinkAnswer]) -> dict[str, Any]:
    """The certificate's fields for the worst pair's gain, and for the gain from head to tail."""
    with_worst_status = (it for it in pairs if it.status == pairs[0].status)
    worst = max(with_worst_status, key=lambda it: it.peak_gain or inf, default=None)
    whole = mean = None
    if worst and worst.status == "certified" and all(it.signal == "chi" for it in pairs):
        whole = 1.0
    elif worst and (string := _head_to_tail(kinds)) and (whole := string.peak()) is None:
        mean = string.mean_peak()
    peak, frequency = (worst.peak_gain, worst.frequency) if worst else (None, None)
    of_string = {"head_to_tail_gain": whole, "mean_response_head_to_tail_gain": mean}
    return {"peak_gain": peak, "frequency": frequency} | of_string


def gains_assume_periodic_packets(judgements: Sequence[Judgement]) -> bool:
    """Whether the gains of a mixed string take some event trigger as periodic at its MATI."""
    kinds = [it.kind for it in judgements]
    if all(kind.is_judged_in_chi for kind in kinds):
        return False
    return any(it.channel and not it.channel.waits_for_mati and _usable(it) for it in kinds)


@dataclass(frozen=True)
class GainCurves:
    """For charts: the gains of steady sines, for the worst kinds of pair and from head to tail."""

    frequencies: Floats
    """In Hz."""
    by_pair: list[tuple[PairKind, Floats]]
    head_to_tail: Floats | None
    """The product of the pairs' mean responses."""


def gain_curves(kinds: Sequence[PairKind]) -> GainCurves | None:
    """The curves over the band in which the gains change. None if no pair has a response."""
    known = [(kind, response) for kind in kinds if (response := _usable(kind))]
    known = sorted(known, key=lambda it: -it[1].peak.value)[:_MAX_CURVES]
    if not known:
        return None
    grid = common_grid([response for _, response in known])
    gains = np.array([response.gains(grid) for _, response in known])
    changed = grid[(np.abs(gains - gains[:, :1]) > 0.01).any(axis=0)]
    low = max(grid[0], changed.min(initial=grid[-1]) / 5)
    high = min(grid[-1], max(2 * grid[(gains > 0.4).any(axis=0)].max(initial=0), 30 * low))
    peaks = [it.peak.location for _, it in known if low < it.peak.location < high]
    omega, whole = np.union1d(np.geomspace(low, high, 300), peaks), _head_to_tail(kinds)
    overall = whole.mean_gains(omega) if whole else None
    return GainCurves(
        omega / (2 * pi),
        [(kind, response.gains(omega)) for kind, response in known],
        overall if overall is not None and np.isfinite(overall).all() else None,
    )
