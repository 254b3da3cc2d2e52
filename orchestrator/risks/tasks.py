"""The tasks that `pool` hands to workers: preliminary runs, extreme runs and tilted samples.

Each takes the worker's `Simulator` first. Extreme runs try the best and worst links and cars.
A `Variant` holds the changes to the scenario for one estimate. `codes` say in which bin each random
variable of a run fell. The `onset` is when the leader starts to brake.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, Integers, nanoseconds
from nodes.lanes import LANES
from nodes.vehicle.extremes import TOUCHING
from orchestrator.planning.plan import Plan
from orchestrator.planning.script import shifted, usual_delay
from orchestrator.risks.links import MOST_SLOTS
from orchestrator.risks.sampler import RUN_ON, Group
from orchestrator.risks.simulator import BRAKING, CREEPING, Outcomes, Simulator
from orchestrator.risks.tilts import Codes, Mixture

PILOT_GROUPS = 4
MOST_VARIABLES = 100_000
"""For the sake of memory, a long string has fewer packets tilted on each link."""
STARTS, EXTREME_CARS = 8, 24
"""The starts of the manoeuvre, and the sets of extreme cars, on which extreme links are tried."""
SLOWING = 0.1
"""In m/s²: a leader that is asked for more deceleration than this is braking."""
LATE_APPROACH = 0.5
"""Runs must go on for longer if that takes an extreme run's least gap below this share."""
NO_LOSS, ALL_LOST, WORST = range(3)
"""Indices of runs in an extreme group. From WORST on, each is one that the links' laws allow."""


class Sample(NamedTuple):
    """Runs from one mixture, group after group."""

    gaps: Floats
    """The least gaps in m, by run and pair."""
    log_weights: Floats
    kept: Integers
    """The runs that reached a level of the search. Only these have their `codes`."""
    codes: Codes

    @classmethod
    def of(cls, parts: list["Sample"]) -> "Sample":
        """These samples as one."""
        firsts = np.cumsum([0, *(len(part.gaps) for part in parts)])
        parts = [it._replace(kept=it.kept + n) for it, n in zip(parts, firsts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def simulate_all(
    simulator: Simulator, draw: Callable[[int], list[Group]], length: int
) -> tuple[list[Outcomes], list[Group]]:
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
) -> tuple[list[Outcomes], list[Group], Codes]:
    """Draw the groups with these numbers from the mixture, and simulate them."""
    draw, length = cache(partial(simulator.sampler.draw, mixture, numbers)), simulator.length
    outcomes, groups = simulate_all(simulator, lambda n: draw(n)[0], length)
    if 8 * sum(it.sent.max() > length for it in outcomes) > len(outcomes):
        simulator.length = min(2 * length, 4 * simulator.sampler.variant.packets)
    return outcomes, groups, draw(length)[1]


def sample(simulator: Simulator, mixture: Mixture, numbers: range, levels: Floats) -> Sample:
    """Weighted runs, with the codes of those in which a pair's gap falls to its level."""
    outcomes, _, codes = draw_and_simulate(simulator, mixture, numbers)
    gaps = np.concatenate([it.gaps for it in outcomes])
    kept = np.flatnonzero((gaps <= levels).any(axis=1))
    return Sample(gaps, simulator.sampler.variables.log_weights(codes, mixture), kept, codes[kept])


def count_packets(simulator: Simulator) -> dict[str, Any]:
    """The fields of a `Variant` that count packets, from a few untilted runs."""
    sampler, simulator.length = simulator.sampler, 256
    outcomes, groups, _ = draw_and_simulate(simulator, sampler.true_law, range(PILOT_GROUPS))
    early = np.concatenate([simulator.simulate(it, max(sampler.onset, 1)).sent for it in groups])
    most = max(int(it.sent.max()) for it in outcomes)
    room = min(MOST_SLOTS, MOST_VARIABLES // len(sampler.blocks))
    return {
        "packets": min(most + most // 8 + 4, room),
        "is_truncated": most > room,
        "onset_packets": tuple(np.median(early, axis=0).astype(int).tolist()),
    }


class RunOn(NamedTuple):
    """What simulating the extreme runs until they settle has shown."""

    time: int
    """For `Variant.run_on`, in nanoseconds. It is 0 if runs miss no near approach without it."""
    is_unsettled: NDArray[np.bool_]
    """For the string and then each pair: whether a run had neither collided nor settled by then."""
    runs: int


def follow_to_rest(simulator: Simulator) -> RunOn:
    """Simulate the extreme runs ever further, up to the time that `platoon run` allows."""

    def simulate(number: int, run_on: int) -> Outcomes:
        def draw(length: int) -> list[Group]:
            return [_extreme(simulator, number, length)._replace(run_on=run_on)]

        return simulate_all(simulator, draw, simulator.length)[0][0]

    sampler, needed, runs = simulator.sampler, 0, 0
    limit, is_unsettled = sampler.plan.settling.limit, np.zeros(len(sampler.plan.nodes), bool)
    for number in range(sum(_extreme_counts(simulator))):
        early, run_on = simulate(number, 0).gaps, min(RUN_ON, limit)
        while True:
            late, runs = simulate(number, run_on), runs + LANES
            pending = late.is_moving & (late.gaps >= TOUCHING)
            if run_on >= limit or not pending.any():
                break
            run_on = min(2 * run_on, limit)
        pending = np.c_[pending.any(axis=1) & (late.gaps >= TOUCHING).all(axis=1), pending]
        pending[ALL_LOST] = False  # if the links can lose all, run WORST covers that
        is_unsettled |= pending.any(axis=0)
        if pending.any() or ((early >= TOUCHING) & (late.gaps < LATE_APPROACH * early)).any():
            needed = max(needed, run_on)
        runs += LANES
    return RunOn(needed, is_unsettled, runs)


def try_extremes(simulator: Simulator) -> tuple[Floats, Floats]:
    """The least gaps with median cars and with extreme ones, by group, run and pair."""
    sampler, (medians, with_extreme_cars) = simulator.sampler, _extreme_counts(simulator)

    def draw(length: int) -> list[Group]:
        return [_extreme(simulator, n, length) for n in range(medians + with_extreme_cars)]

    outcomes, _ = simulate_all(simulator, draw, simulator.length)
    gaps = np.array([it.gaps for it in outcomes])
    if any(len(link.plan.outages) for link in sampler.links.values()):

        def without_outages(length: int) -> list[Group]:
            return [group._replace(has_outages=False) for group in draw(length)[:medians]]

        outcomes, _ = simulate_all(simulator, without_outages, simulator.length)
        gaps[:medians, NO_LOSS] = [it.gaps[NO_LOSS] for it in outcomes]
    return gaps[:medians], gaps[medians:]


def braking_at_end(simulator: Simulator) -> float | None:
    """The leader's highest speed where the end of the run or its recording cuts braking short."""
    speeds = []
    for shift in {0, simulator.sampler.max_shift}:
        group = _extreme(simulator, 0, simulator.length)._replace(shift=shift)
        plan = simulator.plan_of(group)
        end, demand = plan.duration, shifted(plan.drive.demand, shift)
        car = plan.nodes[0].car
        view = demand.view(end, end, car.stride)
        asked = np.polyval(view["u"][-1, ::-1], (end - int(view["start"][-1])) / SECOND)
        is_cut = asked < -SLOWING and not demand.levels_off
        if is_cut or _recording_ends_in_braking(plan):
            outcomes = simulator.simulate(group, end if is_cut else None)
            speeds.append(car.cruise + float(outcomes.speeds[NO_LOSS, 0]))
    return max((it for it in speeds if it > CREEPING), default=None)


def _recording_ends_in_braking(plan: Plan) -> bool:
    """Whether the run reaches the end of a recording, in whose last moments the leader brakes."""
    if not (trace := plan.trace):
        return False
    end, span = trace.time[-1], plan.scenario.leader.smoothing
    before, last = np.interp([end - span, end], trace.time, trace.values)
    if trace.signal == "speed":
        brakes = last > CREEPING and (last - before) / span < -BRAKING
    else:
        brakes = (before + last) / 2 < -BRAKING
    return bool(brakes and end <= plan.duration / SECOND + 1e-6)


def _extreme_counts(simulator: Simulator) -> tuple[int, int]:
    """How many extreme groups have median cars, and how many after them have extreme cars."""
    sampler = simulator.sampler
    return STARTS if sampler.is_random else 1, EXTREME_CARS * bool(sampler.keys)


def _extreme(simulator: Simulator, number: int, length: int) -> Group:
    """Runs with no loss, with all lost, with the worst throughout, and with the worst from the
    braking on, on all links or on some."""
    sampler = simulator.sampler
    random, delays = sampler.stream(1, number), {}
    has_extreme_cars = number >= _extreme_counts(simulator)[0]
    quantiles = {
        key: float(random.integers(2)) if has_extreme_cars else 0.5 for key in sampler.keys
    }
    for edge, link in sampler.links.items():
        usual = nanoseconds(usual_delay(link.plan.law))
        firsts = sampler.variant.onset_packets[edge[0]] + random.integers(0, 12, LANES)
        firsts[WORST + 2 :][random.random(LANES - WORST - 2) < 0.5] = length
        firsts[: WORST + 1] = length, 0, 0
        own = np.where(np.arange(length) < firsts[:, None], usual, link.worst_delay)
        own[ALL_LOST] = NO_ARRIVAL
        if link.loss == 1:
            own[WORST:] = NO_ARRIVAL
        delays[edge] = own
    shift = sampler.max_shift * (number % STARTS) // STARTS
    return Group(sampler.scenario.run + number, LANES, shift, quantiles, delays, {})
