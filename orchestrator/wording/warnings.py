"""Warnings that a result has impossible motion, or a setting that does not suit its cars."""

from collections.abc import Iterator, Mapping
from math import floor

import numpy as np

from network.units import NEVER, SECOND, Floats
from nodes.vehicle.car import NOTHING, PACKETS, RESET, Car
from orchestrator.planning.cars import build_cars
from orchestrator.planning.channels import sender_channel
from orchestrator.planning.controllers import top_speeds
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.modes import gap_gain
from orchestrator.planning.plan import road_of
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import CarKeys
from orchestrator.scenario.topology import senders
from orchestrator.scenario.vehicles import every_vehicle, key_of
from orchestrator.wording.common import named

Extremes = Mapping[str, Floats]
"""Each vehicle's value of each measure, such as "max_speed", by the measure's name."""

REVERSING = -0.01
"""The speed, in m/s, below which a car drives backwards and does not just rock at a stop."""
GRIP = 10.0
"""The most acceleration or braking that road tyres give, in m/s²: about 1 g."""
SPEEDING = 5.0
"""A car is speeding if it passes the leader's top speed by this much, in m/s."""
NOTABLE_ERROR = 0.1
"""The least lasting spacing error to warn of, as a share of the steady gap."""


def warnings_on(scenario: Scenario, logged: Extremes, to_rest: Extremes) -> list[str]:
    """All the warnings, given the extremes within `duration` and those up to rest."""
    cars = build_cars(scenario)
    return [
        *_on_impossible_motion(scenario, logged, to_rest),
        *_on_speeds(scenario, to_rest["max_speed"]),
        *_on_cars_without_packets(scenario, cars, to_rest),
        *_on_fallback(scenario, cars),
    ]


def on_limited_leader(scenario: Scenario, logged: Extremes) -> Iterator[str]:
    """Warn if the leader reached a limit. In a population, the plan's note covers only one run."""
    leader = every_vehicle(scenario)[0]
    for key, name in (
        ("max_braking", "peak_deceleration"),
        ("max_acceleration", "peak_acceleration"),
    ):
        if (limit := getattr(leader, key)) and logged[name][0] >= limit:
            yield (
                f"The leader reached its {key} of {limit:.3g} m/s², and is not steered back to its "
                f"drive afterwards. To let it follow, raise vehicle.0.{key}."
            )


def _on_impossible_motion(scenario: Scenario, logged: Extremes, to_rest: Extremes) -> Iterator[str]:
    too_hard = "at up to {} m/s², which no tyres allow"
    kinds = (
        ("min_speed", -1, -REVERSING, "drove backwards at up to {} m/s", "no_reversing", "true"),
        ("peak_deceleration", 1, GRIP, f"braked {too_hard}", "max_braking", "9"),
        ("peak_acceleration", 1, GRIP, f"accelerated {too_hard}", "max_acceleration", "4"),
    )
    for name, sign, limit, motion, key, advised in kinds:
        is_logged = (sign * logged[name] > limit).any()
        values = sign * (logged if is_logged else to_rest)[name]
        if vehicles := np.flatnonzero(values > limit).tolist():
            keys = dict.fromkeys(f"{key_of(scenario, i, key)} = {advised}" for i in vehicles)
            yield (
                f"{named(vehicles).capitalize()} {motion.format(f'{values.max():.3g}')}"
                f"{'' if is_logged else ', after the end of the log'}. Set {' and '.join(keys)}."
            )


def _on_speeds(scenario: Scenario, max_speeds: Floats) -> Iterator[str]:
    if speeding := np.flatnonzero(max_speeds > max_speeds[0] + SPEEDING).tolist():
        yield (
            f"{named(speeding).capitalize()} reached up to {max_speeds.max():.1f} m/s, behind a "
            f"leader that never passed {max_speeds[0]:.1f} m/s. The model has no speed limit."
        )
    wanted = 1.001 * np.array(top_speeds(scenario))  # the same driver ahead comes very near it
    if slow := (np.flatnonzero(max_speeds[:-1] > wanted[1:]) + 1).tolist():
        yield (
            f"{named(slow).capitalize()} cannot keep up: the car ahead reached "
            f"{max_speeds[slow[0] - 1]:.1f} m/s, and the driver wants no more than desired_speed. "
            "There is then no steady gap, so the spacing error means nothing."
        )


def _on_cars_without_packets(
    scenario: Scenario, cars: list[Car], to_rest: Extremes
) -> Iterator[str]:
    """Warn of the default damping and headway, which suit only a car that receives packets."""
    vehicles, cruise = every_vehicle(scenario), scenario.leader.speed
    # `feed` says where a car's û comes from.
    without_packets = [
        i for i, car in enumerate(cars) if car.feed == NOTHING and not vehicles[i].is_user_code
    ]
    change = max(to_rest["max_speed"][0] - cruise, cruise - to_rest["min_speed"][0])

    def is_dragged(car: Car) -> bool:
        # r is the gap at a standstill, and `gap_gain` the steady command for each metre of gap.
        notable = NOTABLE_ERROR * (car.r + car.h * cruise)
        return bool(car.alpha and car.alpha * change > notable * gap_gain(car))

    if dragged := [i for i in without_packets if is_dragged(cars[i])]:
        keys = dict.fromkeys(f"{key_of(scenario, i, 'damping')} = 0" for i in dragged)
        yield (
            f"The damping pulls {named(dragged)} back towards the first speed. Without packets, a "
            "car resists that only by a lasting spacing error, and so closes in as the string "
            f"slows. For cars without that pull, set {' and '.join(keys)}."
        )
    default = CarKeys.model_fields["headway"].default
    if close := [i for i in without_packets if vehicles[i].headway == default]:
        yield (
            f"The default headway is a CACC's, and too short for driving without packets, as in "
            f"{named(close)}. For ACC or a human, {key_of(scenario, close[0], 'headway')} is "
            "usually one to two seconds."
        )


def _on_fallback(scenario: Scenario, cars: list[Car]) -> Iterator[str]:
    """Warn if a car can fall back to ACC although no packet is lost."""
    vehicles, laws, ages = every_vehicle(scenario), DelayLawCache(), {}
    for sender, keys in senders(scenario).items():
        behind = cars[sender + 1]
        is_built_in = not vehicles[sender + 1].is_user_code
        if is_built_in and behind.feed in (PACKETS, RESET) and behind.stale_after != NEVER:
            channel = sender_channel(keys, scenario.tick, laws, road_of(scenario, laws), sender)
            delay, mati = channel.law.longest, channel.mati
            busy = 0 if keys.link.mode == "broadcast" else delay + scenario.tick
            if (oldest := max(mati, busy) + delay) > behind.stale_after / SECOND + 1e-9:
                ages[sender + 1] = oldest
    if ages:
        enough = (floor(100 * max(ages.values()) + 1e-6) + 1) / 100
        settings = dict.fromkeys(
            f"{key_of(scenario, i, 'fallback_after')} = {enough:g}" for i in ages
        )
        yield (
            "fallback_after is below the longest time between packets plus their delay, so "
            f"{named(list(ages))} can fall back to ACC with no packet lost. Set at least "
            f"{' and '.join(settings)}."
        )
