"""Lists a scenario's random variables, and draws runs with their laws tilted.

The variables are the links' losses and delays, the keys that cars draw, and the start of the
manoeuvre. `tilts` says what a tilt is, and `simulator` makes the runs that are drawn here.
A `Family` is a law with all its tilts, and a `Block` is consecutive variables of one family. A
run's codes give, for each variable, one more than the bin of its value, or 0 if it was not used.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from network.link import LinkPlan
from network.units import SECOND, Integers
from nodes.lanes import LANES
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.populations import for_run
from orchestrator.risks.links import Block, Drawing, Edge, Layout, TiltedLink, Timing
from orchestrator.risks.tilts import Codes, Family, Mixture, Variables
from orchestrator.scenario.draws import TAILS, Distribution
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import FOLLOWERS_ONLY
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.topology import has_user_code
from orchestrator.scenario.vehicles import distributions_of

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road

RUN_ON = 30 * SECOND
"""The longest that a run goes on beyond `Variant.run_on`, while some cars brake or close in."""
ORDERS = 24
"""How many shuffles of the cars are searched for links and keys. Only those found are tilted."""
WINDOW = 60 * SECOND
AT_BOUND = 1e-3
"""In standard deviations: a draw this near to an end of its law's range counts as that end."""

CarKey = tuple[int, str]
"""A vehicle, and a dotted key that it draws."""


@dataclass(frozen=True)
class Variant:
    """Changes to the scenario for one estimate, and what pilot runs showed of it."""

    headway: float | None = None
    headway_keys: tuple[str, ...] = ("platoon.headway",)
    """The keys that take `headway`."""
    drive: int = 0
    """Which of `leader.drives` the leader follows."""
    replaying: tuple[int, ...] = ()
    """The senders whose delay logs are replayed, though the scenario draws from them."""
    run_on: int = 0
    """Every run goes on for at least so many nanoseconds after its end."""
    fixed_start: bool = False
    in_bursts: bool = False
    """Whether independent losses are made to come in bursts instead."""
    packets: int = 1
    """How many of a link's packets can be tilted."""
    is_truncated: bool = False
    """Whether a link sends more packets than that."""
    critical_packets: frozenset[tuple[Edge, range]] = frozenset()
    """Where bursts are dangerous on the links that replay a log."""
    onset_packets: tuple[int, ...] = ()
    """By vehicle: about how many packets it has sent when the leader starts to brake."""

    def of(self, scenario: Scenario) -> Scenario:
        """The scenario with this headway, this drive and these replays."""
        changes: dict[str, float] = {f"vehicle.{n}.link.delay.replay": True for n in self.replaying}
        if self.headway is not None:
            changes |= dict.fromkeys(self.headway_keys, self.headway)
        if changes:
            scenario = load_scenario(scenario, changes)
        if scenario.leader.drives:  # another run, so that the drives' draws differ
            run = (scenario.run + self.drive) % 2**32
            leader = scenario.leader.on_drive(self.drive)
            scenario = scenario.model_copy(update={"run": run, "leader": leader})
        return scenario


class Group(NamedTuple):
    """Runs that differ only in their packets, and so are simulated together, one to a lane."""

    run: int
    """Decides the noise, the order of the cars and the seeds of users' code."""
    size: int
    shift: int
    """By how many nanoseconds the manoeuvre starts later."""
    quantiles: Mapping[CarKey, float]
    """The quantiles that the cars draw."""
    delays: Mapping[Edge, Integers]
    """In nanoseconds, by run and packet. NO_ARRIVAL is a loss."""
    bursts: Mapping[Edge, list[Integers]]
    """By run: the outages that come on top of the link's own."""
    has_outages: bool = True
    """Whether those of `link.outages` apply."""
    run_on: int = 0
    """In place of `Variant.run_on`, if it is longer."""


def plan_of_run(scenario: Scenario, run: int, road: "Road | None") -> Plan:
    """The run's plan, with nothing logged, and with the radio's traffic `road` if given."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    own = for_run(scenario, run).model_copy(update={"log": log, "require": None})
    return make_plan(own, window=WINDOW, road=road)


def drawn_keys(scenario: Scenario) -> Iterator[tuple[CarKey, Distribution]]:
    """The keys that the cars of the scenario's run draw."""
    for vehicle in range(scenario.platoon.followers + 1):
        for key, distribution in distributions_of(scenario, vehicle).items():
            if vehicle or key.partition(".")[0] not in FOLLOWERS_ONLY:
                yield (vehicle, key), distribution


def _chance_beyond_draws(distribution: Distribution) -> float:
    """The chance of values further out than any draw, on the sides where the law goes on."""
    if not (normal := distribution.normal):
        return 0.0
    ends = zip(TAILS, (distribution.low, distribution.high), strict=True)
    beyond = (abs(distribution.quantile(share) - end) for share, end in ends)
    return TAILS[0] * sum(it > AT_BOUND * normal.stdev for it in beyond)


def _onset_of(plan: Plan) -> int:
    """When the leader's demand first gets half as low as it ever does, in nanoseconds."""
    view = plan.drive.demand.view(0, plan.duration, plan.nodes[0].car.stride)
    demand = view["u"][:, 0]
    return max(0, int(view["start"][np.argmax(demand <= demand.min() / 2)]))


class Sampler:
    """The random variables of a scenario that has at most one drive."""

    def __init__(self, scenario: Scenario, variant: Variant, road: "Road | None" = None) -> None:
        self.scenario, self.variant = scenario, variant
        self.plan = plan = plan_of_run(scenario, scenario.run, road)
        mix, followers = scenario.mix, scenario.platoon.followers
        self.is_shuffled = bool(mix and mix.order == "each-run" and mix.is_shuffled(followers))
        runs = range(scenario.run + 1, scenario.run + ORDERS * self.is_shuffled)
        plans = [plan, *(plan_of_run(scenario, run, plan.road) for run in runs)]
        self.is_noisy = any(it.noisy for it in plans)
        self.onset, self._layout = _onset_of(plan), Layout()
        self._horizon = plan.duration + variant.run_on + RUN_ON
        self.links: dict[Edge, TiltedLink] = {}
        self.keys: dict[CarKey, Block] = {}
        self._cut_off: dict[CarKey, float] = {}
        for it in plans:
            self._add_links(it)
            self._add_keys(it.scenario)
        timers = [node.radio.trigger.mati for it in plans for node in it.nodes if node.radio]
        self.max_shift = (
            0 if variant.fixed_start else min(max(timers, default=0), plan.duration // 4)
        )
        """The manoeuvre starts up to so many nanoseconds late."""
        self._start = Block("start", Family.of_quantiles(np.copy), self._layout.take(1), 0)
        self.blocks = [*self._layout.blocks, self._start]
        lengths = [block.indices.stop - block.indices.start for block in self.blocks]
        families = list(dict.fromkeys(block.family for block in self.blocks))
        kinds = np.repeat([families.index(block.family) for block in self.blocks], lengths)
        self.variables = Variables(families, kinds)
        self.true_law = Mixture.even([np.zeros(len(self.variables), np.int16)])
        self.vehicles = np.repeat([block.vehicle for block in self.blocks], lengths)
        """By variable: the foremost vehicle that it can move."""
        self.is_shared = np.repeat([block.link is None for block in self.blocks], lengths)
        """By variable: whether the runs of a group have it in common."""
        self.twin_of = np.arange(len(self.variables))
        """By variable: the other of the two for one packet's loss (`Block.twin`), or itself."""
        for block in (block for block in self.blocks if block.twin):
            self.twin_of[block.indices] = np.r_[block.twin]
        has_code, has_links = has_user_code(scenario), any(block.link for block in self.blocks)
        self.group_size = LANES if has_links and not has_code else 1
        self.has_untilted_packets = has_links and variant.is_truncated
        by_run = has_code or len(plans) > 1 or self.is_noisy
        self.is_random = bool(has_links or self.keys or self.max_shift or by_run)
        is_timed = any(link.has_timed_bursts for link in self.links.values())
        has_numbers = not all(block.family.is_binary for block in self._layout.blocks)
        self.has_only_losses = not (has_numbers or is_timed or self.max_shift or by_run)
        """Whether the packets that are lost decide a run, whose exact chance is then known."""

    def _add_links(self, plan: Plan) -> None:
        for link in plan.network.links:
            if (edge := (link.sender, link.receiver)) not in self.links:
                timing = self._timing(plan, link)
                self.links[edge] = TiltedLink(link, timing, self._layout, self.variant.in_bursts)

    def _timing(self, plan: Plan, link: LinkPlan) -> Timing:
        radio, onsets = plan.nodes[link.sender].radio, self.variant.onset_packets
        assert radio
        times = radio.trigger.mati / SECOND, radio.trigger.kind == "periodic", self.onset / SECOND
        onset = onsets[link.sender] if onsets else 0
        edge = link.sender, link.receiver
        critical = [packets for own, packets in self.variant.critical_packets if own == edge]
        return Timing(*times, self._horizon / SECOND, onset, self.variant.packets, critical)

    def _add_keys(self, scenario: Scenario) -> None:
        for key, distribution in drawn_keys(scenario):
            self._cut_off[key] = max(
                self._cut_off.get(key, 0.0), _chance_beyond_draws(distribution)
            )
            if key not in self.keys:
                family = Family.of_quantiles(np.vectorize(distribution.quantile))
                self.keys[key] = Block("car", family, self._layout.take(1), key[0])
                self._layout.blocks.append(self.keys[key])

    def cut_off(self, last: int | None = None) -> float:
        """Bounds the chance that a car, up to the `last`, has a value that no run can draw."""
        own = (it for (car, _), it in self._cut_off.items() if last is None or car <= last)
        return float(f"{sum(own):.6g}")

    def with_variant(self, **changes: object) -> "Sampler":
        """The same scenario and road, with these fields of the variant changed."""
        return Sampler(self.scenario, replace(self.variant, **changes), self.plan.road)  # type: ignore[arg-type]

    def stream(self, *key: int) -> Generator:
        """A random stream that depends only on the scenario's seed and run, and on the key."""
        return default_rng(SeedSequence((self.scenario.seed, self.scenario.run), spawn_key=key))

    def draw(self, mixture: Mixture, groups: range, length: int) -> tuple[list[Group], Codes]:
        """Draw these groups, with `length` packets on each link. Returns their runs' codes too."""
        stream, size = partial(self.stream, 0, groups.start), self.group_size
        # Systematic sampling gives each law its share of the groups, to within one group.
        random = stream(0)
        points = (random.permutation(len(groups)) + random.random()) / len(groups)
        laws = mixture.shares[:-1].cumsum().searchsorted(points, side="right")
        tilts = np.ascontiguousarray(mixture.tilts[laws].T)
        shared = Drawing(tilts, np.zeros(tilts.shape, np.uint8), partial(stream, 1))
        quantiles = {
            key: shared.quantiles(block, 1, block.indices.start)[0]
            for key, block in self.keys.items()
        }
        shifts = np.zeros(len(groups))
        if self.max_shift:
            shifts = self.max_shift * shared.quantiles(self._start, 1, self._start.indices.start)[0]
        tilts, codes = tilts.repeat(size, axis=1), shared.codes.repeat(size, axis=1)
        drawn = {
            edge: link.draw(Drawing(tilts, codes, partial(stream, 2, *edge)), length)
            for edge, link in self.links.items()
        }
        found = []
        for n, number in enumerate(groups):
            runs = slice(n * size, (n + 1) * size)
            delays = {edge: own[runs] for edge, (own, _) in drawn.items()}
            bursts = {edge: own[runs] for edge, (_, own) in drawn.items() if own}
            cars = {key: float(own[n]) for key, own in quantiles.items()}
            run = (self.scenario.run + number) % 2**32
            found.append(Group(run, size, int(shifts[n]), cars, delays, bursts))
        return found, codes.T
