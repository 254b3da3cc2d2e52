"""Holds runs to a scenario's [require] table. What is not known to be met is not met."""

from collections.abc import Iterator
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from network.units import NEVER, SECOND, Records
from nodes.vehicle.metrics import MEASURES, values_of
from orchestrator.growth import Gain, Growth, finite
from orchestrator.scenario.model import Scenario

Requirement = dict[str, Any]
"""An entry of `requirements` in summary.json or study.json."""


class Worst(NamedTuple):
    """A requirement's worst value so far, and where it was. NaN marks what is not known."""

    value: float = nan
    vehicle: float = nan
    time: float = nan
    run: float = nan


def worst_in_run(
    scenario: Scenario, run: int, at_end: Records, at_rest: Records
) -> dict[str, Worst]:
    """For each requirement but `no_growth`, given the metrics at the run's end and after it."""
    return dict(_worst_in_run(scenario, run, at_end, at_rest)) if scenario.require else {}


def _worst_in_run(
    scenario: Scenario, run: int, at_end: Records, at_rest: Records
) -> Iterator[tuple[str, Worst]]:
    assert scenario.require
    if scenario.require.no_collision:
        times = at_rest["collided_at"]
        count, first = int((times != NEVER).sum()), int(times.argmin())
        time = max(int(times[first]), 0) / SECOND
        yield "no_collision", Worst(count, first, time, run) if count else Worst(0)
    for k, measure in enumerate(MEASURES):
        if measure.name in scenario.require.limits:
            both = []
            for metrics in (at_end, at_rest):
                values = values_of(measure, metrics)[1:]
                i = 1 + int(values.argmin() if measure.kind == "least" else values.argmax())
                both.append(Worst(float(values[i - 1]), i, float(metrics["times"][i, k]), run))
            # The value is the log's, unless the limit is broken only after its end.
            limit = scenario.require.limits[measure.name]
            broken = (it for it in both if not _is_within(measure.name, it.value, limit))
            yield measure.name, next(broken, both[0])
    if "max_packet_rate" in scenario.require.limits:
        rates = at_end["packets_sent"] / (scenario.duration or inf)
        yield "max_packet_rate", Worst(float(rates.max()), int(rates.argmax()), nan, run)


def worse(name: str, so_far: Worst, other: Worst) -> Worst:
    """Of two equal ones, the first."""
    return so_far if _is_within(name, other.value, so_far.value) else other


def _is_within(name: str, value: float, limit: float) -> bool:
    return value >= limit if name.startswith("min_") else value <= limit


def check_requirements(
    scenario: Scenario, worst: dict[str, Worst], growth: Growth, gain: Gain | None, complete: bool
) -> list[Requirement]:
    """Each requirement with its outcome. `gain` is the one that decides `growth`."""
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
        requirements.append(
            {
                "name": name,
                "passed": bool(is_met and complete),
                "decided": bool(is_broken or (is_met and complete)),
                "value": finite(value),
                "limit": limit,
                "vehicle": int(vehicle) if np.isfinite(vehicle + value) else None,
                "time": finite(time + 0 * value),
                "run": None if np.isnan(run) else int(run),
            }
        )
    return requirements
