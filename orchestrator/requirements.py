"""Checks runs against a scenario's [require] table, as docs/guide/requirements.md describes.

A requirement passes only if it is known to be met.
"""

from collections.abc import Iterator
from math import inf, nan
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from network.units import NEVER, SECOND, Records
from nodes.vehicle.metrics import MEASURES, values_of
from orchestrator.growth import Gain, Growth, finite
from orchestrator.scenario.model import Scenario

Requirement = dict[str, Any]
"""An entry of `requirements` in summary.json or study.json."""
CutShort = Literal["failure", "no run-on"]
"""Why a string that was still moving was not simulated to rest: it failed after the run's end, or
it ran in real time or with a device, and so could not go on."""

_JUDGED_TO_REST = {
    "no_collision",
    *(measure.name for measure in MEASURES if not measure.moving_average),
}
"""The requirements that also hold after the run's end, until the string is at rest."""


class Worst(NamedTuple):
    """A requirement's worst value so far, with its vehicle, time (s) and run. NaN if unknown."""

    value: float = nan
    vehicle: float = nan
    time: float = nan
    run: float = nan


def worst_in_run(
    scenario: Scenario, run: int, at_end: Records, at_rest: Records, cut_short: CutShort | None
) -> dict[str, Worst]:
    """One run's worst value for each requirement but `no_growth`.

    `at_end` and `at_rest` are the vehicles' metrics at the run's end and once the string has
    settled. If the run was `cut_short`, that cause is a further key of the result.
    """
    if not scenario.require:
        return {}
    worst = dict(_worst_in_run(scenario, run, at_end, at_rest))
    return worst | ({cut_short: Worst(1, run=run)} if cut_short else {})


def _worst_in_run(
    scenario: Scenario, run: int, at_end: Records, at_rest: Records
) -> Iterator[tuple[str, Worst]]:
    assert scenario.require
    if scenario.require.no_collision:
        times = at_rest["collided_at"]
        count, first = int((times != NEVER).sum()), int(times.argmin())
        time = max(int(times[first]), 0) / SECOND
        yield "no_collision", Worst(count, first, time, run) if count else Worst(0)
    for column, measure in enumerate(MEASURES):
        if measure.name in scenario.require.limits:
            values = values_of(measure, at_rest)[1:]
            vehicle = 1 + int(values.argmin() if measure.kind == "least" else values.argmax())
            time = float(at_rest["times"][vehicle, column])
            yield measure.name, Worst(float(values[vehicle - 1]), vehicle, time, run)
    if "max_packet_rate" in scenario.require.limits:
        rates = at_end["packets_sent"] / (scenario.duration or inf)
        yield "max_packet_rate", Worst(float(rates.max()), int(rates.argmax()), nan, run)


def worse(name: str, so_far: Worst, other: Worst) -> Worst:
    """The worse of two values of the requirement `name`, or `so_far` if they are equal."""
    return so_far if _is_within(name, other.value, so_far.value) else other


def _is_within(name: str, value: float, limit: float) -> bool:
    return value >= limit if name.startswith("min_") else value <= limit


def check_requirements(
    scenario: Scenario, worst: dict[str, Worst], growth: Growth, gain: Gain | None, complete: bool
) -> list[Requirement]:
    """The outcome of each requirement. `gain` is the deciding gain of the verdict `growth`."""
    if not (require := scenario.require):
        return []
    limits = {"no_collision": 0.0} if require.no_collision else {}
    limits |= {"no_growth": 1.0} if require.no_growth else {}
    if gain:
        worst = worst | {"no_growth": Worst(np.sqrt(gain.squared), gain.vehicle)}
    requirements = []
    for name, limit in (limits | require.limits).items():
        value, vehicle, time, run = worst.get(name, Worst())
        is_met = _is_within(name, value, limit)
        is_broken = not (is_met or np.isnan(value))
        if name == "no_growth":
            is_met, is_broken = growth == "stable", growth == "unstable"
        causes = (
            cause for cause in get_args(CutShort) if cause in worst and name in _JUDGED_TO_REST
        )
        if (cut_short := next(causes, None)) == "failure" and not is_broken:
            is_met, run = False, worst["failure"].run
        requirements.append(
            {
                "name": name,
                "passed": bool(is_met and complete),
                "decided": bool(is_broken or (is_met and complete)),
                "value": finite(value),
                "limit": limit,
                "cut_short": cut_short,
                "vehicle": int(vehicle) if np.isfinite(vehicle) and np.isfinite(value) else None,
                "time": finite(time) if np.isfinite(value) else None,
                "run": None if np.isnan(run) else int(run),
            }
        )
    return requirements
