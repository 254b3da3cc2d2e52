"""Finds the packet rates and the state of congestion control on a scenario's radio channel.

An event trigger's rate depends on the packets that its car receives, and those depend on the load.
So pilot runs of the platoon alternate with simulations of the channel, until the assumed rates
agree with the resulting ones.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from network.units import SECOND
from nodes.medium.physics import airtime
from orchestrator.errors import InputError
from orchestrator.planning.cars import build_cars
from orchestrator.planning.channels import interval_limits
from orchestrator.planning.inputs import summarise_drive
from orchestrator.planning.radio import congestion
from orchestrator.planning.radio.congestion import DccState
from orchestrator.planning.radio.road import Road
from orchestrator.planning.radio.simulation import ROUGH_SIMULATION_EFFORT, SaturatedError
from orchestrator.planning.radio.usage import pilot_run
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.link import Radio
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import edges, has_user_code, senders
from orchestrator.scenario.vehicles import every_vehicle

if TYPE_CHECKING:
    from orchestrator.planning.plan import Plan

MOST_PILOT_RUNS, RATE_TOLERANCE = 4, 0.03
"""The iteration ends after this many pilot runs, or once no rate moves by more than this share."""


def road_at_consistent_rates(
    scenario: Scenario, trace: Trace | None, plan: Callable[..., "Plan"]
) -> Road:
    """The road of a scenario whose duration is filled in. `plan(road=...)` plans a pilot run.

    Congestion control is held in its least strict state that keeps the busy ratio under that
    state's own limit. A real one may alternate between this state and the one before.
    """
    keys = scenario.link.radio
    assert keys
    speed, positions = _steady_positions(scenario, trace)

    def road_in(state: DccState) -> Road:
        road = Road(
            keys,
            speed,
            positions,
            tuple(edges(scenario)),
            {},
            state,
            simulation_effort=ROUGH_SIMULATION_EFFORT,
        )
        return _with_rates(road, scenario, plan)

    # A rough simulation rules out most states, with 0.02 of busy ratio to allow for its error.
    *milder, strictest = _states(keys)
    for state in milder:
        with suppress(SaturatedError):
            if (road := road_in(state)).channel.busy_ratio < state.limit + 0.02:
                road = replace(road, simulation_effort=1.0)
                if road.channel.busy_ratio < state.limit:
                    return road
    return replace(road_in(strictest), simulation_effort=1.0)


def _states(keys: Radio) -> list[DccState]:
    if not keys.dcc:
        return [congestion.UNCONTROLLED]
    if (seconds := airtime(keys.bytes)) > congestion.LONGEST_FRAME:
        most = max(n for n in range(keys.bytes) if airtime(n) <= congestion.LONGEST_FRAME)
        raise InputError(
            f"link.radio.dcc: ETSI's tables are for frames of up to 1 ms, and these last "
            f"{1000 * seconds:g} ms. Lower link.radio.bytes to {most}, or leave dcc out."
        )
    return congestion.states(seconds)


def _steady_positions(scenario: Scenario, trace: Trace | None) -> tuple[float, tuple[float, ...]]:
    """A steady speed, and each car's distance behind the leader at that speed.

    It is a recorded drive's mean speed if every law has a steady gap there, or else that at t = 0.
    """

    def at(speed: float) -> tuple[float, tuple[float, ...]]:
        leader = scenario.leader.model_copy(update={"speed": speed})
        cars = build_cars(scenario.model_copy(update={"leader": leader}))
        errors = np.cumsum([0, *(keys.initial_gap_error for keys in every_vehicle(scenario)[1:])])
        return speed, tuple((-errors - [car.origin for car in cars]).round(3).tolist())

    if trace and not scenario.leader.commanded:
        with suppress(InputError):
            return at(max(0.0, round(summarise_drive(trace, scenario.leader)["mean_speed"], 2)))
    return at(scenario.leader.speed)


def _with_rates(road: Road, scenario: Scenario, plan: Callable[..., "Plan"]) -> Road:
    """The road with each sender's packet rate. Cars with the same trigger get their mean rate."""
    rates, event_triggered, given = {}, dict[str, list[int]](), road.keys.platoon_rate
    for sender, keys in senders(scenario).items():
        miet, mati = interval_limits(keys.trigger, scenario.tick, road.off_time)
        rates[sender] = SECOND / mati
        if keys.trigger.kind != "periodic" and miet < mati:
            event_triggered.setdefault(repr(keys.trigger), []).append(sender)
            rates[sender] = min(max(given or 0, SECOND / mati), SECOND / miet)
    if given or not event_triggered or has_user_code(scenario):
        return replace(road, rates=rates, is_rate_guessed=bool(event_triggered) and not given)

    least = road = replace(road, rates=rates)
    for iteration in range(MOST_PILOT_RUNS):
        if not (usage := pilot_run(plan(road=road))).duration:
            break
        rates, step = dict(road.rates), 1 if iteration < 2 else 0.5  # damps oscillation
        for group in event_triggered.values():
            before, observed = (
                rates[group[0]],
                max(usage.rates[group].mean(), least.rates[group[0]]),
            )
            rates |= dict.fromkeys(group, float(f"{before + step * (observed - before):.4g}"))
        has_converged = all(abs(rates[n] / road.rates[n] - 1) <= RATE_TOLERANCE for n in rates)
        road = replace(road, rates=rates)
        if has_converged:
            break
    return road
