"""A pair's gain: the L2 norm of a car's signal over that of the car ahead."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from network.units import Floats, Integers, Records
from orchestrator.planning.plan import Plan
from orchestrator.scenario.model import Scenario, VehicleKeys, every_vehicle

NO_ENERGY = 1e-150
"""Below this, the kernel rounds states to zero, and a gain would mean nothing."""
ROUNDING = 1e-9
"""A gain counts as above 1 only by more than this."""
NO_BRAKING = 1e-3
"""A peak deceleration below this, in m/s², is no braking that could grow."""

_NOT_IN_THE_MOTION = {
    *("length", "standstill_gap", "trigger", "link"),
    *("gap_noise", "speed_noise", "initial_gap_error", "initial_speed_error"),
}

OWN_MOTIONS = None, "noise", "start"
"""What may move a car apart from the car ahead: nothing, its sensor's noise, an uneven start."""


def own_motions(plan: Plan, tallies: Records) -> Integers:
    """For each pair, the place in OWN_MOTIONS of what else moves the car behind."""
    motions = np.zeros(len(plan.nodes), np.int64)
    motions[plan.noisy] = OWN_MOTIONS.index("noise")
    # A car that starts too fast or too slow also starts the one behind it out of step.
    out_of_step = [node.vehicle for node in plan.nodes if node.car.start.relative_speed]
    motions[[*plan.uneven, *out_of_step]] = OWN_MOTIONS.index("start")
    motions[tallies["is_self_excited"]] = OWN_MOTIONS.index("start")
    return motions[1:]


def ratios(behind: Floats, ahead: Floats, least: float = NO_ENERGY) -> Floats:
    """NaN where the car ahead has no more than `least`. Of energies, these are squared gains."""
    return np.asarray(behind / np.where(ahead > least, ahead, np.nan))


def ratios_to_car_ahead(values: Floats, least: float = NO_ENERGY) -> Floats:
    """The `ratios` of each pair of cars along the last axis."""
    return ratios(values[..., 1:], values[..., :-1], least)


def like_pairs(scenario: Scenario) -> list[bool]:
    """For each pair, whether its cars are alike, so that the same χ means the same motion."""
    motion = partial(VehicleKeys.model_dump, exclude=_NOT_IN_THE_MOTION)
    pairs = pairwise(every_vehicle(scenario))
    return [ahead is behind or motion(ahead) == motion(behind) for ahead, behind in pairs]


def finite(value: Any) -> float | None:
    """A number for JSON, which has null for what is undefined."""
    return float(value) if np.isfinite(value) else None
