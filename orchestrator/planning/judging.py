"""Chooses the run on which growth is judged, and the gains that count for each pair of cars.

Sensor noise and an uneven start move a car whatever the car ahead does. This "own motion" would
raise the car's gain and lower that of the car behind. So growth is judged on the same run with only
its foremost disturbance: the leader's input or, behind a steady leader, the first car with own
motion. docs/guide/verdicts.md explains the rule.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from orchestrator.planning.cars import build_cars
from orchestrator.planning.controllers import tuned_law
from orchestrator.planning.plan import Plan
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import falls_back
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle

OWN_MOTIONS = None, "noise", "start"
"""What may move a car apart from the car ahead: nothing, its sensor's noise, an uneven start."""
SHORTEST_GROUP = 3
"""The fewest consecutive cars at a constant spacing whose spacing errors can show growth. The first
follows its leader directly and the second does not, so their errors do not compare."""
_DISTURBANCE_KEYS = "gap_noise", "speed_noise", "initial_gap_error", "initial_speed_error"
_KEYS_WITHOUT_DYNAMICS = {"length", "standstill_gap", "trigger", "link", "sends_packets"}


def own_motion(keys: VehicleKeys) -> str | None:
    """Which of OWN_MOTIONS a follower with these keys has."""
    is_uneven = keys.initial_gap_error or keys.initial_speed_error
    return "start" if is_uneven else "noise" if keys.is_noisy else None


def judged_plan(plan: Plan) -> Plan:
    """The plan with only its foremost disturbance, or `plan` itself if it has no other."""
    scenario, vehicles = plan.scenario, every_vehicle(plan.scenario)
    disturbed = [i for i in range(1, len(vehicles)) if own_motion(vehicles[i])]
    source = disturbed.pop(0) if disturbed and plan.drive.demand.is_zero(plan.duration) else 0
    changes = {i: dict.fromkeys(_DISTURBANCE_KEYS, 0.0) for i in disturbed}
    if source and (keys := vehicles[source]).initial_speed_error:
        # That would give the car behind an uneven start too, so a gap error of its size is used.
        gap = abs(keys.initial_gap_error) + keys.headway * abs(keys.initial_speed_error)
        changes[source] = {"initial_gap_error": min(gap, 1e4), "initial_speed_error": 0.0}
    if not changes:
        return plan
    tables = {str(i): scenario.vehicle.get(str(i), {}) | change for i, change in changes.items()}
    scenario = scenario.model_copy(update={"vehicle": scenario.vehicle | tables})
    nodes = (
        replace(node, car=replace(car, stride=node.car.stride))
        for node, car in zip(plan.nodes, build_cars(scenario), strict=True)
    )
    return replace(plan, scenario=scenario, nodes=tuple(nodes))


def removed_own_motions(scenario: Scenario, own_motions: Sequence[str | None]) -> list[str]:
    """The kinds of own motion that some car has in the scenario, and not in the judged run."""
    followers = zip(every_vehicle(scenario)[1:], own_motions, strict=True)
    removed = [keys for keys, kept in followers if kept != own_motion(keys)]
    kinds = {"noise": any(keys.is_noisy for keys in removed)}
    kinds["start"] = any(own_motion(keys) == "start" for keys in removed)
    return [kind for kind, is_removed in kinds.items() if is_removed]


def describe_pairs(scenario: Scenario, own_motions: Sequence[str | None]) -> list[dict[str, Any]]:
    """For each pair, the JSON keys that say how it is judged, such as the `signals` that count.

    `own_motions` has each follower's own motion in the judged run.
    """
    vehicles = every_vehicle(scenario)
    groups = {i: group for group in constant_spacing_groups(scenario) for i in group}
    pairs = []
    for i, (ahead, behind) in enumerate(pairwise(vehicles), 1):
        alike = ahead is behind or _dynamics(ahead) == _dynamics(behind)
        signals = ["acceleration"]
        if len(group := groups.get(i, ())) > 1:
            signals = ["spacing_error"] if i >= group[:SHORTEST_GROUP][-1] else []
        elif alike and not behind.is_sampled:
            signals += ["chi", "chi_over_run"]
        description = {"vehicle": i, "alike": alike, "constant_spacing": i in groups}
        description["too_few"] = 0 < len(group) < SHORTEST_GROUP
        pairs.append(description | {"own_motion": own_motions[i - 1], "signals": signals})
    return pairs


def _dynamics(keys: VehicleKeys) -> dict[str, Any]:
    """The keys that decide a car's response. Under CACC, `control` only times noise."""
    unused = {"kp", "kd"} if keys.is_sampled else {"control"}
    return keys.model_dump(exclude={*_KEYS_WITHOUT_DYNAMICS, *_DISTURBANCE_KEYS, *unused})


def constant_spacing_groups(scenario: Scenario) -> list[range]:
    """The groups of consecutive cars at a constant spacing. Spacing errors are compared in each."""
    vehicles, groups = every_vehicle(scenario), list[range]()
    for i in range(1, len(vehicles)):
        if _keeps_constant_spacing(vehicles, i):
            first = groups.pop().start if groups and groups[-1].stop == i else i
            groups.append(range(first, i + 1))
    return groups


def _keeps_constant_spacing(vehicles: Sequence[VehicleKeys], vehicle: int) -> bool:
    tuned = tuned_law(vehicles[vehicle], on_fallback=falls_back(vehicles, vehicle))
    if not tuned:
        return False
    return tuned.law.steady_gap(tuned.constants, 0.0) == tuned.law.steady_gap(tuned.constants, 1.0)
