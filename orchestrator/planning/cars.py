"""Builds each car's constants from its scenario keys, and places the cars at their first gaps.

The symbols are those of docs/theory/model.md: h is the headway, r the standstill gap, and v a speed
less `cruise`, which is the leader's speed at the start.
"""

from dataclasses import replace
from math import inf

from network.units import NEVER, nanoseconds
from nodes.vehicle.car import DEMAND, IDEAL, NOTHING, PACKETS, RESET, Car, Start
from orchestrator.errors import InputError
from orchestrator.planning.controllers import TunedLaw, tuned_law
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import falls_back, hears_leader, platoon_leader
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle, key_of


def build_cars(scenario: Scenario) -> list[Car]:
    """All cars, the leader first. Each starts at its law's steady gap, plus its initial errors."""
    vehicles, cruise = every_vehicle(scenario), scenario.leader.speed
    cars = [_plant(vehicles[0], cruise)]
    for i, keys in enumerate(vehicles[1:], 1):
        car = replace(
            _plant(keys, cruise),
            kp=keys.kp,
            kd=keys.kd,
            feed=_feed_forward_source(vehicles, i),
            platoon_leader=platoon_leader(vehicles, i),
            hears_leader=hears_leader(vehicles, i),
            sensor_delay=nanoseconds(keys.sensor_delay),
            gap_noise=keys.gap_noise,
            speed_noise=keys.speed_noise,
            noise_until=nanoseconds(scenario.duration) if scenario.duration else NEVER,
            period=nanoseconds(keys.control.period) if keys.is_sampled or keys.is_noisy else NEVER,
        )
        if tuned := tuned_law(keys, on_fallback=falls_back(vehicles, i)):
            car = _with_controller(car, tuned, tuned_law(keys, on_fallback=True) or tuned)
        extra_gap, start = _start(scenario, i, keys, tuned, cars[-1])
        origin = cars[-1].origin - (vehicles[i - 1].length + car.r + car.h * cruise + extra_gap)
        start = replace(start, leader_v=cars[car.platoon_leader].start.v)
        cars.append(replace(car, origin=origin, start=start))
    return cars


def _plant(keys: VehicleKeys, cruise: float) -> Car:
    """A car with its dynamics and limits, and with no controller yet."""
    return Car(
        h=keys.headway,
        tau=keys.actuator_lag,
        alpha=keys.damping,
        kp=0.0,
        kd=0.0,
        r=keys.standstill_gap,
        cruise=cruise,
        origin=0.0,
        max_acceleration=keys.max_acceleration or inf,
        max_braking=keys.max_braking or inf,
        lowest_v=min(-cruise, 0.0) if keys.no_reversing else -inf,
        feed=DEMAND,
        stale_after=nanoseconds(keys.fallback_after) if keys.fallback_after else NEVER,
        actuator_delay=nanoseconds(keys.actuator_delay),
    )


def _feed_forward_source(vehicles: list[VehicleKeys], i: int) -> int:
    """Where follower i gets its feed-forward term û from."""
    link = vehicles[i - 1].link
    if vehicles[i].hears == "nobody" or falls_back(vehicles, i):
        return NOTHING
    if i == 1 and link.first == "ideal":
        return IDEAL
    return RESET if link.mode == "ideal-reset" else PACKETS


def _with_controller(car: Car, tuned: TunedLaw, fallback: TunedLaw) -> Car:
    law, has_no_lag = tuned.law, tuned.law.output == "acceleration"
    return replace(
        car,
        control=tuned.tuning,
        fallback=fallback.tuning,
        has_no_lag=has_no_lag,
        alpha=0.0 if has_no_lag else car.alpha,
        lowest_v=car.lowest_v if law.reverses else min(-car.cruise, 0.0),
        actuator_delay=car.actuator_delay + nanoseconds(law.dead_time(tuned.constants)),
    )


def _start(
    scenario: Scenario, vehicle: int, keys: VehicleKeys, tuned: TunedLaw | None, ahead: Car
) -> tuple[float, Start]:
    """By how many metres the gap at t = 0 exceeds r + h·cruise, and the car's state at t = 0."""

    def refusal(key: str, problem: str) -> InputError:
        table, dot, inner = key.partition(".")
        return InputError(f"{key_of(scenario, vehicle, table)}{dot}{inner}: {problem}.")

    cruise, v = scenario.leader.speed, keys.initial_speed_error
    steady_gap = paper_gap = keys.standstill_gap + keys.headway * cruise
    if tuned:
        if cruise >= (top := tuned.law.top_speed(tuned.constants)):
            raise refusal(
                "control.params",
                f'"{keys.controller}" keeps no steady gap at {cruise:g} m/s, the leader\'s speed '
                f"at the start, but only below {top:.4g} m/s. Raise its desired speed",
            )
        steady_gap = tuned.law.steady_gap(tuned.constants, cruise)
    if (gap := steady_gap + keys.initial_gap_error) < 0:
        raise refusal(
            "initial_gap_error",
            f"vehicles {vehicle - 1} and {vehicle} would start overlapping by {-gap:.4g} m. "
            f"Their steady gap is {steady_gap:.6g} m, so it must be at least {-steady_gap:.6g}",
        )
    if cruise + v < 0:
        raise refusal(
            "initial_speed_error",
            f"vehicle {vehicle} would start in reverse. It must be at least {-cruise + 0:g}",
        )
    extra_gap = steady_gap - paper_gap + keys.initial_gap_error
    return extra_gap, Start(v, extra_gap - keys.headway * v, ahead.start.v - v)
