"""What a worker does: each function takes the worker's `Simulator` first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from network.link import NO_ARRIVAL
from network.units import SECOND, Floats, Integers, nanoseconds
from nodes.lanes import LANES
from orchestrator.planning.script import shifted, usual_delay
from orchestrator.risks.chances import Group
from orchestrator.risks.links import MOST_SLOTS
from orchestrator.risks.simulator import CREEPING, Made, Simulator
from orchestrator.risks.tilts import Codes, Mixture

PILOT_GROUPS = 4
MOST_VARIABLES = 100_000
"""For the sake of memory, a long string has fewer packets tilted on each link."""
STARTS, CORNERS = 8, 24
"""The starts of the manoeuvre, and the sets of extreme cars, on which extreme links are tried."""
SLOWING = 0.1
"""In m/s²: a leader that is asked for more deceleration than this is braking."""
NO_LOSS, ALL_LOST, WORST = range(3)
"""The first runs of such a trial. From WORST on, each is one that the links' laws allow."""


class Sample(NamedTuple):
    """Runs from one mixture, group after group."""

    gaps: Floats
    """By run and pair."""
    log_weights: Floats
    kept: Integers
    """The runs whose codes follow."""
    codes: Codes

    @classmethod
    def of(cls, parts: list["Sample"]) -> "Sample":
        """These samples as one."""
        firsts = np.cumsum([0, *(len(part.gaps) for part in parts)])
        parts = [it._replace(kept=it.kept + n) for it, n in zip(parts, firsts, strict=False)]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def make_all(
    simulator: Simulator, draw: Callable[[int], list[Group]], first: list[Group], length: int
) -> tuple[list[Made], list[Group]]:
    """Make the `first` groups. One that runs out of packets is drawn longer, and made again."""
    made, groups = list(map(simulator.make, first)), list(first)
    while short := [n for n, it in enumerate(made) if it.sent.max() > length]:
        longer = draw(length := 2 * length)
        for n in short:
            made[n], groups[n] = simulator.make(longer[n]), longer[n]
    return made, groups


def draw_and_make(
    simulator: Simulator, mixture: Mixture, numbers: range
) -> tuple[list[Made], list[Group], Codes]:
    """The runs of the groups with these numbers."""
    draw, length = simulator.chances.draw, simulator.length
    first, codes = draw(mixture, numbers, length)
    made, groups = make_all(simulator, lambda n: draw(mixture, numbers, n)[0], first, length)
    if 8 * sum(it.sent.max() > length for it in made) > len(made):
        simulator.length = min(2 * length, 4 * simulator.chances.variant.packets)
    return made, groups, codes


def sample(simulator: Simulator, mixture: Mixture, numbers: range, levels: Floats) -> Sample:
    """Keeps the codes of each run in which a pair's gap falls to its level."""
    made, _, codes = draw_and_make(simulator, mixture, numbers)
    gaps = np.concatenate([it.gaps for it in made])
    kept = np.flatnonzero((gaps <= levels).any(axis=1))
    return Sample(gaps, simulator.chances.variables.log_weights(codes, mixture), kept, codes[kept])


def count_packets(simulator: Simulator) -> tuple[int, tuple[int, ...]]:
    """The `packets` and the `onset_packets` of a variant, from a few plain runs."""
    chances, simulator.length = simulator.chances, 256
    plain = Mixture.even([np.zeros(len(chances.variables), np.int16)])
    made, groups, _ = draw_and_make(simulator, plain, range(PILOT_GROUPS))
    early = np.concatenate([simulator.make(it, max(chances.onset, 1)).sent for it in groups])
    most = max(int(it.sent.max()) for it in made)
    room = min(MOST_SLOTS, MOST_VARIABLES // len(chances.rows))
    return min(most + most // 8 + 4, room), tuple(np.median(early, axis=0).astype(int).tolist())


def try_extremes(simulator: Simulator) -> tuple[Floats, Floats]:
    """The least gaps with usual cars and with extreme ones, by trial, run and pair."""
    chances = simulator.chances
    starts, corners = STARTS if chances.is_random else 1, CORNERS * bool(chances.keys)
    trials = max(starts, len(chances.scenario.leader.drives or ()))

    def draw(length: int) -> list[Group]:
        return [_extreme(simulator, n, n >= trials, length) for n in range(trials + corners)]

    made, _ = make_all(simulator, draw, draw(simulator.length), simulator.length)
    gaps = np.array([it.gaps for it in made])
    if any(len(link.plan.outages) for link in chances.links.values()):

        def without_outages(length: int) -> list[Group]:
            return [group._replace(has_outages=False) for group in draw(length)[:trials]]

        first = without_outages(simulator.length)
        made, _ = make_all(simulator, without_outages, first, simulator.length)
        gaps[:trials, NO_LOSS] = [it.gaps[NO_LOSS] for it in made]
    return gaps[:trials], gaps[trials:]


def braking_at_end(simulator: Simulator) -> float | None:
    """The leader's highest speed at an end that cuts its braking short, over drives and starts."""
    chances, speeds = simulator.chances, []
    for number in range(len(chances.scenario.leader.drives or [None])):
        for shift in {0, chances.shifts}:
            group = _extreme(simulator, number, False, simulator.length)._replace(shift=shift)
            plan = simulator.plan_of(group)
            end, demand = plan.duration, shifted(plan.drive.demand, shift)
            car = plan.nodes[0].car
            view = demand.view(end, end, car.stride)
            asked = np.polyval(view["u"][-1, ::-1], (end - int(view["start"][-1])) / SECOND)
            if asked < -SLOWING and not demand.levels_off:
                speeds.append(car.cruise + float(simulator.make(group, end).speeds[NO_LOSS, 0]))
    return max((it for it in speeds if it > CREEPING), default=None)


def _extreme(simulator: Simulator, number: int, is_corner: bool, length: int) -> Group:
    """After the three named runs come some in which links fail only from about the braking on."""
    chances = simulator.chances
    random, delays = chances.stream(1, number), {}
    shares = {key: float(random.integers(2)) if is_corner else 0.5 for key in chances.keys}
    for edge, link in chances.links.items():
        law = link.plan.law
        usual, worst = nanoseconds(usual_delay(law)), nanoseconds(law.longest)
        firsts = chances.variant.onset_packets[edge[0]] + random.integers(0, 12, LANES)
        firsts[WORST + 2 :][random.random(LANES - WORST - 2) < 0.5] = length
        firsts[: WORST + 1] = length, 0, 0
        own = np.where(
            np.arange(length) < firsts[:, None], usual, NO_ARRIVAL if link.can_lose else worst
        )
        own[ALL_LOST] = NO_ARRIVAL
        if link.loss == 1:
            own[WORST:] = NO_ARRIVAL
        delays[edge] = own
    shift = chances.shifts * (number % STARTS) // STARTS
    return Group(chances.scenario.run + number, LANES, shift, shares, delays, {})
