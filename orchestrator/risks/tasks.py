"""The tasks that `pool` hands to workers: pilot runs, extreme runs and tilted samples.

Each takes the worker's `Simulator` as its first argument.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, Integers, nanoseconds
from nodes.lanes import LANES
from orchestrator.planning.script import shifted, usual_delay
from orchestrator.risks.links import MOST_SLOTS
from orchestrator.risks.sampler import Group
from orchestrator.risks.simulator import CREEPING, Outcomes, Simulator
from orchestrator.risks.tilts import Codes, Mixture

PILOT_GROUPS = 4
MOST_VARIABLES = 100_000
"""For the sake of memory, a long string has fewer packets tilted on each link."""
STARTS, EXTREME_CARS = 8, 24
"""The starts of the manoeuvre, and the sets of extreme cars, on which extreme links are tried."""
SLOWING = 0.1
"""In m/s²: a leader that is asked for more deceleration than this is braking."""
NO_LOSS, ALL_LOST, WORST = range(3)
"""The first runs of each extreme group. From WORST on, each is one that the links' laws allow."""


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


def try_extremes(simulator: Simulator) -> tuple[Floats, Floats]:
    """The least gaps with median cars and with extreme ones, by group, run and pair."""
    sampler = simulator.sampler
    starts, with_extreme_cars = (
        STARTS if sampler.is_random else 1,
        EXTREME_CARS * bool(sampler.keys),
    )
    trials = max(starts, sampler.drives)

    def draw(length: int) -> list[Group]:
        return [
            _extreme(simulator, n, n >= trials, length) for n in range(trials + with_extreme_cars)
        ]

    outcomes, _ = simulate_all(simulator, draw, simulator.length)
    gaps = np.array([it.gaps for it in outcomes])
    if any(len(link.plan.outages) for link in sampler.links.values()):

        def without_outages(length: int) -> list[Group]:
            return [group._replace(has_outages=False) for group in draw(length)[:trials]]

        outcomes, _ = simulate_all(simulator, without_outages, simulator.length)
        gaps[:trials, NO_LOSS] = [it.gaps[NO_LOSS] for it in outcomes]
    return gaps[:trials], gaps[trials:]


def braking_at_end(simulator: Simulator) -> float | None:
    """The leader's highest speed at an end that cuts its braking short, over drives and starts."""
    sampler, speeds = simulator.sampler, []
    for number in range(sampler.drives):
        for shift in {0, sampler.max_shift}:
            group = _extreme(simulator, number, False, simulator.length)._replace(shift=shift)
            plan = simulator.plan_of(group)
            end, demand = plan.duration, shifted(plan.drive.demand, shift)
            car = plan.nodes[0].car
            view = demand.view(end, end, car.stride)
            asked = np.polyval(view["u"][-1, ::-1], (end - int(view["start"][-1])) / SECOND)
            if asked < -SLOWING and not demand.levels_off:
                speeds.append(car.cruise + float(simulator.simulate(group, end).speeds[NO_LOSS, 0]))
    return max((it for it in speeds if it > CREEPING), default=None)


def _extreme(simulator: Simulator, number: int, has_extreme_cars: bool, length: int) -> Group:
    """Runs with no loss, with all lost, with the worst throughout, and with the worst from the
    braking on, on all links or on some."""
    sampler = simulator.sampler
    random, delays = sampler.stream(1, number), {}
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
