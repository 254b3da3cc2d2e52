"""Lists a scenario's random variables, and draws runs with their laws tilted.

The variables are the links' losses and delays, the parameters that cars draw, and the start of the
manoeuvre. `tilts` says what a tilt is, and `simulator` makes the runs that are drawn here.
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
from orchestrator.risks.links import PacketTiming, TiltedLink
from orchestrator.risks.tilts import DrawnBins, Mixture, TiltFamily, Variables
from orchestrator.risks.variables import BatchDraw, Edge, VariableBlock, VariableLayout
from orchestrator.scenario.draws import EXTREME_QUANTILES, Distribution
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import FOLLOWERS_ONLY
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.topology import has_user_code
from orchestrator.scenario.vehicles import distributions_of

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road

MOST_EXTRA_TIME = 30 * SECOND
"""The longest that a run goes on beyond its `extra_time`, while some cars brake or close in."""
ORDERS_TRIED = 24
"""How many shuffles of the cars are searched for links and keys. Only those found are tilted."""
WINDOW = 60 * SECOND
AT_BOUND = 1e-3
"""In standard deviations: a draw this near to an end of its law's range counts as that end."""

CarParameter = tuple[int, str]
"""A vehicle, and the dotted key of a parameter that it draws at random."""


@dataclass(frozen=True)
class EstimateSettings:
    """Changes to the scenario for one estimate, and what pilot runs showed of it."""

    headway: float | None = None
    headway_keys: tuple[str, ...] = ("platoon.headway",)
    """The keys that take `headway`."""
    drive: int = 0
    """Which of `leader.drives` the leader follows."""
    replaying: tuple[int, ...] = ()
    """The senders whose delay logs are replayed, though the scenario draws from them."""
    extra_time: int = 0
    """Every run goes on for at least so many nanoseconds after its end."""
    fixed_start: bool = False
    in_bursts: bool = False
    """Whether independent losses are made to come in bursts instead."""
    tilted_packets: int = 1
    """How many of a link's packets can be tilted."""
    has_more_packets: bool = False
    """Whether a link sends more packets than that."""
    critical_bursts: frozenset[tuple[Edge, range]] = frozenset()
    """Where bursts are dangerous on the links that replay a log."""
    packets_before_braking: tuple[int, ...] = ()
    """By vehicle: about how many packets it has sent when the leader starts to brake."""

    def apply_to(self, scenario: Scenario) -> Scenario:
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


class RunGroup(NamedTuple):
    """Runs that differ only in their packets, and so are simulated together, one to a lane."""

    run: int
    """Decides the noise, the order of the cars and the seeds of users' code."""
    size: int
    start_offset: int
    """By how many nanoseconds the manoeuvre starts later."""
    quantiles: Mapping[CarParameter, float]
    """The quantiles that the cars draw."""
    delays: Mapping[Edge, Integers]
    """In nanoseconds, by run and packet. NO_ARRIVAL is a loss."""
    bursts: Mapping[Edge, list[Integers]]
    """By run: the outages that come on top of the link's own."""
    has_outages: bool = True
    """Whether those of `link.outages` apply."""
    extra_time: int = 0
    """In place of `EstimateSettings.extra_time`, if it is longer."""


def plan_of_run(scenario: Scenario, run: int, road: "Road | None") -> Plan:
    """The run's plan, with nothing logged, and with the radio's traffic `road` if given."""
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})
    unlogged = for_run(scenario, run).model_copy(update={"log": log, "require": None})
    return make_plan(unlogged, window=WINDOW, road=road)


def drawn_keys(scenario: Scenario) -> Iterator[tuple[CarParameter, Distribution]]:
    """The keys that the cars of the scenario's run draw."""
    for vehicle in range(scenario.platoon.followers + 1):
        for key, distribution in distributions_of(scenario, vehicle).items():
            if vehicle or key.partition(".")[0] not in FOLLOWERS_ONLY:
                yield (vehicle, key), distribution


def _chance_beyond_draws(distribution: Distribution) -> float:
    """The chance of values further out than any draw, on the sides where the law goes on."""
    if not (normal := distribution.normal):
        return 0.0
    ends = zip(EXTREME_QUANTILES, (distribution.low, distribution.high), strict=True)
    beyond = (abs(distribution.quantile(share) - end) for share, end in ends)
    return EXTREME_QUANTILES[0] * sum(it > AT_BOUND * normal.stdev for it in beyond)


def _braking_onset_of(plan: Plan) -> int:
    """When the leader's demand first gets half as low as it ever does, in nanoseconds."""
    view = plan.drive.demand.view(0, plan.duration, plan.nodes[0].car.stride)
    demand = view["u"][:, 0]
    return max(0, int(view["start"][np.argmax(demand <= demand.min() / 2)]))


class Sampler:
    """The random variables of a scenario that has at most one drive."""

    def __init__(
        self, scenario: Scenario, settings: EstimateSettings, road: "Road | None" = None
    ) -> None:
        self.scenario, self.settings = scenario, settings
        self.plan = plan = plan_of_run(scenario, scenario.run, road)
        mix, followers = scenario.mix, scenario.platoon.followers
        self.has_random_order = bool(mix and mix.order == "each-run" and mix.is_shuffled(followers))
        runs = range(scenario.run + 1, scenario.run + ORDERS_TRIED) if self.has_random_order else ()
        plans = [plan, *(plan_of_run(scenario, run, plan.road) for run in runs)]
        self.is_noisy = any(it.noisy for it in plans)
        self.braking_onset, self._layout = _braking_onset_of(plan), VariableLayout()
        self._horizon = plan.duration + settings.extra_time + MOST_EXTRA_TIME
        self.links: dict[Edge, TiltedLink] = {}
        self.car_parameters: dict[CarParameter, VariableBlock] = {}
        self._tail_chances: dict[CarParameter, float] = {}
        for it in plans:
            self._add_links(it)
            self._add_car_parameters(it.scenario)
        timers = [node.radio.trigger.mati for it in plans for node in it.nodes if node.radio]
        self.max_start_offset = (
            0 if settings.fixed_start else min(max(timers, default=0), plan.duration // 4)
        )
        """The manoeuvre starts up to so many nanoseconds late."""
        self._start = VariableBlock(
            "start", TiltFamily.of_quantiles(np.copy), self._layout.allocate(1), 0
        )
        self.blocks = [*self._layout.blocks, self._start]
        lengths = [block.size for block in self.blocks]
        families = list(dict.fromkeys(block.family for block in self.blocks))
        family_indices = np.repeat([families.index(block.family) for block in self.blocks], lengths)
        self.variables = Variables(families, family_indices)
        self.true_law = Mixture.even([np.zeros(len(self.variables), np.int16)])
        self.first_vehicle_affected = np.repeat([block.vehicle for block in self.blocks], lengths)
        self.is_shared_by_group = np.repeat([block.link is None for block in self.blocks], lengths)
        self.in_other_state = np.arange(len(self.variables))
        """By variable: the other of the two for one packet's loss, or itself."""
        for block in (block for block in self.blocks if block.other_state_indices):
            self.in_other_state[block.indices] = np.r_[block.other_state_indices]
        has_code, has_links = has_user_code(scenario), any(block.link for block in self.blocks)
        self.group_size = LANES if has_links and not has_code else 1
        self.has_untilted_packets = has_links and settings.has_more_packets
        by_run = has_code or len(plans) > 1 or self.is_noisy
        self.is_random = bool(has_links or self.car_parameters or self.max_start_offset or by_run)
        is_timed = any(link.has_timed_bursts for link in self.links.values())
        has_continuous = not all(block.family.is_binary for block in self._layout.blocks)
        self.has_only_losses = not (has_continuous or is_timed or self.max_start_offset or by_run)
        """Whether the packets that are lost decide a run, whose exact chance is then known."""

    def _add_links(self, plan: Plan) -> None:
        for link in plan.network.links:
            if (edge := (link.sender, link.receiver)) not in self.links:
                timing = self._timing(plan, link)
                self.links[edge] = TiltedLink(link, timing, self._layout, self.settings.in_bursts)

    def _timing(self, plan: Plan, link: LinkPlan) -> PacketTiming:
        radio, early = plan.nodes[link.sender].radio, self.settings.packets_before_braking
        assert radio
        edge = link.sender, link.receiver
        return PacketTiming(
            period=radio.trigger.mati / SECOND,
            is_periodic=radio.trigger.kind == "periodic",
            braking_onset=self.braking_onset / SECOND,
            horizon=self._horizon / SECOND,
            packets_before_braking=early[link.sender] if early else 0,
            tilted_packets=self.settings.tilted_packets,
            critical_bursts=[burst for at, burst in self.settings.critical_bursts if at == edge],
        )

    def _add_car_parameters(self, scenario: Scenario) -> None:
        for key, distribution in drawn_keys(scenario):
            self._tail_chances[key] = max(
                self._tail_chances.get(key, 0.0), _chance_beyond_draws(distribution)
            )
            if key not in self.car_parameters:
                family = TiltFamily.of_quantiles(np.vectorize(distribution.quantile))
                self.car_parameters[key] = VariableBlock(
                    "car", family, self._layout.allocate(1), key[0]
                )
                self._layout.blocks.append(self.car_parameters[key])

    def undrawn_tail_chance(self, last: int | None = None) -> float:
        """Bounds the chance that a car, up to the `last`, has a value that no run can draw."""
        chances = (it for (car, _), it in self._tail_chances.items() if last is None or car <= last)
        return float(f"{sum(chances):.6g}")

    def with_settings(self, **changes: object) -> "Sampler":
        """The same scenario and road, with these fields of the settings changed."""
        return Sampler(self.scenario, replace(self.settings, **changes), self.plan.road)  # type: ignore[arg-type]

    def stream(self, *key: int) -> Generator:
        """A random stream that depends only on the scenario's seed and run, and on the key."""
        return default_rng(SeedSequence((self.scenario.seed, self.scenario.run), spawn_key=key))

    def draw(
        self, mixture: Mixture, groups: range, length: int
    ) -> tuple[list[RunGroup], DrawnBins]:
        """Draw these groups, with `length` packets on each link. Also returns the drawn bins."""
        stream, size = partial(self.stream, 0, groups.start), self.group_size
        # Systematic sampling gives each law its share of the groups, to within one group.
        random = stream(0)
        points = (random.permutation(len(groups)) + random.random()) / len(groups)
        laws = mixture.shares[:-1].cumsum().searchsorted(points, side="right")
        tilts = np.ascontiguousarray(mixture.tilts[laws].T)
        shared = BatchDraw(tilts, np.zeros(tilts.shape, np.uint8), partial(stream, 1))
        quantiles = {
            key: shared.quantiles(block, 1, block.indices.start)[0]
            for key, block in self.car_parameters.items()
        }
        start_offsets = np.zeros(len(groups))
        if self.max_start_offset:
            [fractions] = shared.quantiles(self._start, 1, self._start.indices.start)
            start_offsets = self.max_start_offset * fractions
        tilts, drawn_bins = tilts.repeat(size, axis=1), shared.drawn_bins.repeat(size, axis=1)
        drawn = {
            edge: link.draw(BatchDraw(tilts, drawn_bins, partial(stream, 2, *edge)), length)
            for edge, link in self.links.items()
        }
        drawn_groups = []
        for n, number in enumerate(groups):
            runs = slice(n * size, (n + 1) * size)
            delays = {edge: values[runs] for edge, (values, _) in drawn.items()}
            bursts = {edge: values[runs] for edge, (_, values) in drawn.items() if values}
            cars = {key: float(values[n]) for key, values in quantiles.items()}
            run = (self.scenario.run + number) % 2**32
            drawn_groups.append(RunGroup(run, size, int(start_offsets[n]), cars, delays, bursts))
        return drawn_groups, drawn_bins.T
