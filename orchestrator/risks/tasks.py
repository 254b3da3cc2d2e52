"""The tasks that `pool` hands to workers: preliminary runs, extreme runs and tilted samples.

Each takes the worker's `Simulator` first. Extreme runs try the best and worst links and cars.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, Integers, nanoseconds
from nodes.lanes import LANES
from nodes.vehicle.extremes import COLLISION_GAP
from orchestrator.planning.plan import Plan
from orchestrator.planning.script import delayed_demand, median_delay
from orchestrator.risks.links import MOST_TILTED_PACKETS
from orchestrator.risks.sampler import MOST_EXTRA_TIME, RunGroup
from orchestrator.risks.simulator import BRAKING_ACCELERATION, CREEPING_SPEED, Outcomes, Simulator
from orchestrator.risks.tilts import DrawnBins, Mixture

PILOT_GROUPS = 4
MOST_VARIABLES = 100_000
"""For the sake of memory, a long string has fewer packets tilted on each link."""
STARTS_TRIED, EXTREME_CAR_SETS = 8, 24
"""The starts of the manoeuvre, and the sets of extreme cars, on which extreme links are tried."""
BRAKING_DEMAND = 0.1
"""In m/s²: a leader that is asked for more deceleration than this is braking."""
LATE_GAP_RATIO = 0.5
"""Runs must go on for longer if that takes an extreme run's least gap below this share."""
NO_LOSS_RUN, ALL_LOST_RUN, WORST_LINKS_RUN = range(3)
"""Indices in an extreme group. From WORST_LINKS_RUN on, each run is one that the links allow,
or is worse than that if a link `is_constrained`."""


class Sample(NamedTuple):
    """Runs from one mixture, group after group."""

    gaps: Floats
    """The least gaps in m, by run and pair."""
    log_weights: Floats
    kept: Integers
    """The runs that reached a level of the search. Only these have their `drawn_bins`."""
    drawn_bins: DrawnBins

    @classmethod
    def of(cls, parts: list["Sample"]) -> "Sample":
        """These samples as one."""
        firsts = np.cumsum([0, *(len(part.gaps) for part in parts)])
        parts = [it._replace(kept=it.kept + n) for it, n in zip(parts, firsts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def simulate_all(
    simulator: Simulator, draw: Callable[[int], list[RunGroup]], length: int
) -> tuple[list[Outcomes], list[RunGroup]]:
    """Simulate the groups of `draw(length)`. One that runs out of packets is drawn longer."""
    groups = list(draw(length))
    outcomes = list(map(simulator.simulate, groups))
    while short := [n for n, it in enumerate(outcomes) if it.sent.max() > length]:
        longer = draw(length := 2 * length)
        for n in short:
            outcomes[n], groups[n] = simulator.simulate(longer[n]), longer[n]
    return outcomes, groups


def draw_and_simulate(
    simulator: Simulator, mixture: Mixture, numbers: range
) -> tuple[list[Outcomes], list[RunGroup], DrawnBins]:
    """Draw the groups with these numbers from the mixture, and simulate them."""
    draw = cache(partial(simulator.sampler.draw, mixture, numbers))
    length = simulator.packets_to_draw
    outcomes, groups = simulate_all(simulator, lambda n: draw(n)[0], length)
    if 8 * sum(it.sent.max() > length for it in outcomes) > len(outcomes):
        simulator.packets_to_draw = min(2 * length, 4 * simulator.sampler.settings.tilted_packets)
    return outcomes, groups, draw(length)[1]


def sample(simulator: Simulator, mixture: Mixture, numbers: range, levels: Floats) -> Sample:
    """Weighted runs, with the drawn bins of those in which a pair's gap falls to its level."""
    outcomes, _, drawn_bins = draw_and_simulate(simulator, mixture, numbers)
    gaps = np.concatenate([it.gaps for it in outcomes])
    kept = np.flatnonzero((gaps <= levels).any(axis=1))
    return Sample(
        gaps, simulator.sampler.variables.log_weights(drawn_bins, mixture), kept, drawn_bins[kept]
    )


def count_packets(simulator: Simulator) -> dict[str, Any]:
    """The fields of `EstimateSettings` that count packets, from a few untilted runs."""
    sampler, simulator.packets_to_draw = simulator.sampler, 256
    outcomes, groups, _ = draw_and_simulate(simulator, sampler.true_law, range(PILOT_GROUPS))
    early = np.concatenate(
        [simulator.simulate(it, max(sampler.braking_onset, 1)).sent for it in groups]
    )
    most = max(int(it.sent.max()) for it in outcomes)
    room = min(MOST_TILTED_PACKETS, MOST_VARIABLES // len(sampler.blocks))
    return {
        "tilted_packets": min(most + most // 8 + 4, room),
        "has_more_packets": most > room,
        "packets_before_braking": tuple(np.median(early, axis=0).astype(int).tolist()),
    }


class SettlingCheck(NamedTuple):
    """What simulating the extreme runs until they settle has shown."""

    time: int
    """The extra time that runs need, in ns. It is 0 if runs miss no near approach without it."""
    is_unsettled: NDArray[np.bool_]
    """For the string and then each pair: whether a run had neither collided nor settled by then."""
    runs: int


def check_settling(simulator: Simulator) -> SettlingCheck:
    """Simulate the extreme runs ever further, up to the time that `platoon run` allows."""

    def simulate(number: int, is_possible: bool, extra_time: int) -> Outcomes:
        def draw(length: int) -> list[RunGroup]:
            group = _extreme_group(simulator, number, length)
            for edge, link in constrained.items() if is_possible else ():
                cases = np.arange(WORST_LINKS_RUN, LANES) - WORST_LINKS_RUN
                worst = link.worst_cases(cases % link.worst_case_count, length)
                group.delays[edge][WORST_LINKS_RUN:] = worst
            return [group._replace(extra_time=extra_time)]

        return simulate_all(simulator, draw, simulator.packets_to_draw)[0][0]

    sampler, needed, runs = simulator.sampler, 0, 0
    limit, is_unsettled = sampler.plan.settling.limit, np.zeros(len(sampler.plan.nodes), bool)
    constrained = {edge: link for edge, link in sampler.links.items() if link.is_constrained}
    # Runs that the links cannot produce may ask for more time, but never count as unsettled.
    kinds = (False, True) if constrained else (True,)
    for number, is_possible in product(range(sum(_extreme_counts(simulator))), kinds):
        early, extra_time = simulate(number, is_possible, 0).gaps, min(MOST_EXTRA_TIME, limit)
        while True:
            late, runs = simulate(number, is_possible, extra_time), runs + LANES
            pending = late.is_moving & (late.gaps >= COLLISION_GAP)
            if extra_time >= limit or not pending.any():
                break
            extra_time = min(2 * extra_time, limit)
        pending = np.c_[pending.any(axis=1) & (late.gaps >= COLLISION_GAP).all(axis=1), pending]
        pending[ALL_LOST_RUN] = False  # if the links can lose all, the worst links cover that
        is_unsettled |= pending.any(axis=0) & is_possible
        if pending.any() or ((early >= COLLISION_GAP) & (late.gaps < LATE_GAP_RATIO * early)).any():
            needed = max(needed, extra_time)
        runs += LANES
    return SettlingCheck(needed, is_unsettled, runs)


def try_extremes(simulator: Simulator) -> tuple[Floats, Floats]:
    """The least gaps with median cars and with extreme ones, by group, run and pair."""
    sampler, (medians, _) = simulator.sampler, _extreme_counts(simulator)
    draw = partial(extreme_groups, simulator)
    outcomes, _ = simulate_all(simulator, draw, simulator.packets_to_draw)
    gaps = np.array([it.gaps for it in outcomes])
    if any(len(link.plan.outages) for link in sampler.links.values()):

        def without_outages(length: int) -> list[RunGroup]:
            return [group._replace(has_outages=False) for group in draw(length)[:medians]]

        outcomes, _ = simulate_all(simulator, without_outages, simulator.packets_to_draw)
        gaps[:medians, NO_LOSS_RUN] = [it.gaps[NO_LOSS_RUN] for it in outcomes]
    return gaps[:medians], gaps[medians:]


def braking_at_end(simulator: Simulator) -> float | None:
    """The leader's highest speed where the end of the run or its recording cuts braking short."""
    speeds = []
    for start_offset in {0, simulator.sampler.max_start_offset}:
        group = _extreme_group(simulator, 0, simulator.packets_to_draw)._replace(
            start_offset=start_offset
        )
        plan = simulator.plan_of(group)
        end, demand = plan.duration, delayed_demand(plan.drive.demand, start_offset)
        car = plan.nodes[0].car
        view = demand.view(end, end, car.stride)
        asked = np.polyval(view["u"][-1, ::-1], (end - int(view["start"][-1])) / SECOND)
        is_cut = asked < -BRAKING_DEMAND and not demand.levels_off
        if is_cut or _recording_ends_in_braking(plan):
            outcomes = simulator.simulate(group, end if is_cut else None)
            speeds.append(car.cruise + float(outcomes.speeds[NO_LOSS_RUN, 0]))
    return max((it for it in speeds if it > CREEPING_SPEED), default=None)


def _recording_ends_in_braking(plan: Plan) -> bool:
    """Whether the run reaches the end of a recording, in whose last moments the leader brakes."""
    if not (trace := plan.trace):
        return False
    end, span = trace.time[-1], plan.scenario.leader.smoothing
    before, last = np.interp([end - span, end], trace.time, trace.values)
    if trace.signal == "speed":
        brakes = last > CREEPING_SPEED and (last - before) / span < -BRAKING_ACCELERATION
    else:
        brakes = (before + last) / 2 < -BRAKING_ACCELERATION
    return bool(brakes and end <= plan.duration / SECOND + 1e-6)


def extreme_groups(simulator: Simulator, length: int) -> list[RunGroup]:
    """All extreme groups, with `length` packets on each link. Those with median cars come first."""
    return [_extreme_group(simulator, n, length) for n in range(sum(_extreme_counts(simulator)))]


def _extreme_counts(simulator: Simulator) -> tuple[int, int]:
    """How many extreme groups have median cars, and how many after them have extreme cars."""
    sampler = simulator.sampler
    medians = STARTS_TRIED if sampler.is_random else 1
    return medians, EXTREME_CAR_SETS if sampler.car_parameters else 0


def _extreme_group(simulator: Simulator, number: int, length: int) -> RunGroup:
    """Runs with no loss, with all lost, with the worst throughout, and with the worst from the
    braking on, on all links or on some."""
    sampler = simulator.sampler
    random, delays = sampler.stream(1, number), {}
    has_extreme_cars = number >= _extreme_counts(simulator)[0]
    quantiles = {
        key: float(random.integers(2)) if has_extreme_cars else 0.5
        for key in sampler.car_parameters
    }
    for edge, link in sampler.links.items():
        median = nanoseconds(median_delay(link.plan.law))
        firsts = sampler.settings.packets_before_braking[edge[0]] + random.integers(0, 12, LANES)
        firsts[WORST_LINKS_RUN + 2 :][random.random(LANES - WORST_LINKS_RUN - 2) < 0.5] = length
        firsts[: WORST_LINKS_RUN + 1] = length, 0, 0
        of_link = np.where(np.arange(length) < firsts[:, None], median, link.worst_delay)
        of_link[ALL_LOST_RUN] = NO_ARRIVAL
        if link.loss == 1:
            of_link[WORST_LINKS_RUN:] = NO_ARRIVAL
        delays[edge] = of_link
    start_offset = sampler.max_start_offset * (number % STARTS_TRIED) // STARTS_TRIED
    return RunGroup(sampler.scenario.run + number, LANES, start_offset, quantiles, delays, {})
