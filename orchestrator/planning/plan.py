"""Turns a scenario into a `Plan`, from which any engine can make the run.

All bad input is found here or earlier, before a process starts.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from network.emulator import NetworkPlan
from network.link import LinkPlan
from network.units import SECOND, nanoseconds
from nodes.plan import NodePlan
from nodes.triggers.plan import TransmitterPlan
from nodes.triggers.radio import BROADCAST
from nodes.vehicle.car import IDEAL, RESET, Car, is_noisy, is_sampled, longest_delay, stride_for
from nodes.vehicle.metrics import measures_taken
from orchestrator.errors import InputError
from orchestrator.planning.cars import build_cars
from orchestrator.planning.controllers import fallback_notes, prepare_code
from orchestrator.planning.drive import LeaderInput, build_leader_input, start_speed
from orchestrator.planning.inputs import InputSummary, read_inputs
from orchestrator.planning.leader_limits import notes_on_limits
from orchestrator.planning.links import DelayLawCache, plan_link
from orchestrator.planning.populations import with_drive_of_run
from orchestrator.planning.settling import SettlingPlan, plan_settling
from orchestrator.planning.triggers import plan_transmitter
from orchestrator.reading.drives.traces import Trace, read_trace
from orchestrator.scenario.model import DEFAULT_DURATION, ClockKeys, Log, Scenario
from orchestrator.scenario.pins import with_pins
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.topology import edges, has_device, has_user_code, senders
from orchestrator.scenario.vehicles import every_vehicle

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road

SHORT_WINDOW, LONG_WINDOW = 10 * SECOND, 60 * SECOND
"""The bounds on the usual window. A long one has less overhead, but the vehicles' processes work in
parallel only if a run has several."""
USER_CODE_WINDOW = SECOND
"""The length of the first windows with users' code, so that a failed run's log ends near the
failure."""
MOST_STEPS_PER_WINDOW = 100_000
"""The most integration steps or packets of one car in a window."""
MOST_ROWS_PER_WINDOW = 1_000_000
MOST_TICKS = 10**10
MOST_LOG_ROWS = 5 * 10**8


@dataclass(frozen=True)
class Plan:
    """All that a run needs, with times in nanoseconds."""

    scenario: Scenario
    """The scenario, with its duration, its start speed and the pin of each file filled in."""
    nodes: tuple[NodePlan, ...]
    network: NetworkPlan
    window: int
    longest_window: int
    """The longest window that fits in memory when nothing is logged."""
    settling: SettlingPlan
    """How the run goes on to rest after its duration."""
    drive: LeaderInput
    trace: Trace | None
    laws: DelayLawCache
    road: "Road | None"
    """The radio channel computed from [link.radio], if any car sends on it."""

    @property
    def duration(self) -> int:
        """The length of the logged part of the run."""
        return self.network.duration

    @property
    def first_window(self) -> int:
        """The length of the first window. Later ones grow to `window`."""
        starts_short = has_user_code(self.scenario) and not self.scenario.clock.window
        return min(self.window, USER_CODE_WINDOW) if starts_short else self.window

    @property
    def notes(self) -> list[str]:
        """What was assumed or repaired in the input files, and on limits and fallbacks."""
        notes = [*(self.trace.notes if self.trace else ()), *self.laws.notes]
        notes += notes_on_limits(self.nodes[0].car, self.drive.demand, self.duration / SECOND)
        return [*notes, *(self.road.notes if self.road else ()), *fallback_notes(self.scenario)]

    @cached_property
    def inputs(self) -> list[InputSummary]:
        """What was read from each file, ready for JSON."""
        return read_inputs(self.scenario, self.laws, self.trace)

    @property
    def has_chi(self) -> list[bool]:
        """For each vehicle, whether it has a signal χ: it is the leader or runs the paper's law."""
        return [not is_sampled(node.car) for node in self.nodes]

    @cached_property
    def has_device(self) -> bool:
        """Whether a trigger runs on a device, so that the run cannot go on after its end."""
        return has_device(self.scenario)

    @cached_property
    def noisy(self) -> list[int]:
        """The vehicles whose sensors have noise. It stops at the run's end."""
        return [node.vehicle for node in self.nodes if is_noisy(node.car)]


def make_plan(
    scenario: Scenario,
    *,
    window: int | None = None,
    trace: Trace | None = None,
    road: "Road | None" = None,
) -> Plan:
    """Check a scenario, read its files and plan its run. Raises InputError for bad input.

    `window`, in nanoseconds, applies unless the scenario sets its own. `trace` is the leader's
    drive, if it is already read. `road` replaces the radio channel that would be computed.
    """
    laws = DelayLawCache()
    scenario, laws.notes = with_drive_of_run(scenario)
    scenario, trace = _with_duration_and_speed(scenario, trace)
    duration = nanoseconds(scenario.duration or 0)
    interval = nanoseconds(scenario.log.interval)
    _check_size(scenario, duration, interval)

    road = road or road_of(scenario, laws, trace)
    links, transmitters = _plan_links(scenario, laws, road, duration)
    cars = build_cars(scenario)
    drive = build_leader_input(scenario.leader, trace, cars[0], scenario.duration or 0)
    stride = stride_for(max(drive.fastest_rate, *(car.fastest_rate for car in cars)))
    _check_memory(cars, stride)
    vehicles = every_vehicle(scenario)
    settling = plan_settling(cars, links, transmitters, duration)
    signals = [
        f"trigger_{name}"
        for transmitter in transmitters.values()
        for name in transmitter.trigger.signals
    ]
    signals += [f"controller_{name}" for car in vehicles[1:] for name in car.control.signals or ()]
    user_signals = tuple(dict.fromkeys(signals))
    senders_heard: list[list[int]] = [[] for _ in cars]
    for link in links:
        senders_heard[link.receiver].append(link.sender)
    nodes = tuple(
        NodePlan(
            vehicle=i,
            car=replace(car, stride=stride),
            demand=drive.demand if i == 0 else None,
            radio=transmitters.get(i),
            has_follower=i + 1 < len(cars),
            hears=tuple(senders_heard[i]),
            shows_u=i + 1 < len(cars) and cars[i + 1].feed in (IDEAL, RESET),
            duration=duration,
            watch_from=duration - settling.span,
            log_interval=interval,
            measures=measures_taken(scenario.required_limits, in_study=False),
            own_signals=user_signals,
            code=prepare_code(scenario, vehicles[i], i),
        )
        for i, car in enumerate(cars)
    )
    window = (
        nanoseconds(scenario.clock.window or 0) or window or _default_window(scenario, duration)
    )
    finest = [stride, *(transmitter.trigger.closest_sends for transmitter in transmitters.values())]
    longest = MOST_STEPS_PER_WINDOW * min(*finest, *(car.period for car in cars))
    window = min(window, longest, MOST_ROWS_PER_WINDOW // len(cars) * interval)
    scenario = with_pins(scenario, [trace.pin if trace else None, *laws.pins])
    network = NetworkPlan(links, scenario.seed, scenario.run, duration)
    plan = Plan(scenario, nodes, network, window, longest, settling, drive, trace, laws, road)
    if scenario.script:
        from orchestrator.planning.script import with_script

        return with_script(plan, scenario.script)
    return plan


def road_of(scenario: Scenario, laws: DelayLawCache, trace: Trace | None = None) -> "Road | None":
    """The radio channel of [link.radio], or None if no car sends on one. It is cached in `laws`."""
    if not (scenario.link.radio and senders(scenario)):
        return None
    from orchestrator.planning.radio.load import road_at_consistent_rates

    ignored = {"log": True, "clock": True, "study": True, "leader": {"pinned"}}
    if (key := repr(scenario.model_dump(exclude=ignored))) not in laws.roads:  # type: ignore[arg-type]
        scenario, _ = with_drive_of_run(scenario)
        scenario, trace = _with_duration_and_speed(scenario, trace)
        unlogged = {"log": Log(interval=LONGEST_RUN), "clock": ClockKeys.model_validate({})}
        pilot = scenario.model_copy(update={**unlogged, "script": None})
        laws.roads[key] = road_at_consistent_rates(
            pilot, trace, partial(make_plan, pilot, trace=trace)
        )
    return laws.roads[key]


def _default_window(scenario: Scenario, duration: int) -> int:
    if has_user_code(scenario):
        return SHORT_WINDOW
    return min(max(duration // (3 * SHORT_WINDOW) * SHORT_WINDOW, SHORT_WINDOW), LONG_WINDOW)


def _plan_links(
    scenario: Scenario, laws: DelayLawCache, road: "Road | None", duration: int
) -> tuple[tuple[LinkPlan, ...], dict[int, TransmitterPlan]]:
    """The plan of each link, and the transmitter of each sender by its number."""
    links, transmitters, sending = [], {}, senders(scenario)
    all_edges = edges(scenario)
    overhearing = {edge.receiver for edge in all_edges if edge.overheard}
    sharing = {edge.sender for edge in all_edges if edge.receiver in overhearing}
    for edge in all_edges:
        sender, keys = edge.sender, sending[edge.sender]
        links.append(link := plan_link(edge, keys.link, laws, road, duration))
        if sender not in transmitters:
            transmitter = replace(
                plan_transmitter(scenario, keys, link, laws, road.off_time if road else 0.0),
                has_one_link=sender not in sharing,
            )
            # A sender's first edge is the one that acknowledges, if any does.
            transmitters[sender] = (
                replace(transmitter, mode=BROADCAST) if edge.overheard else transmitter
            )
    return tuple(links), transmitters


def _with_duration_and_speed(
    scenario: Scenario, trace: Trace | None
) -> tuple[Scenario, Trace | None]:
    """The scenario with its duration and start speed filled in, and its trace, read if need be."""
    if trace is None and scenario.leader.trace is not None:
        trace = read_trace(scenario.leader)
    length = round(float(trace.time[-1]), 6) if trace else DEFAULT_DURATION
    if (scenario.duration or length) > LONGEST_RUN:
        raise InputError(
            f"duration: the trace lasts {length:g} s, and a run at most {LONGEST_RUN}. "
            "Set duration or leader.end."
        )
    leader = scenario.leader.model_copy(update={"speed": start_speed(scenario.leader, trace)})
    filled_in = {"duration": scenario.duration or length, "leader": leader}
    return scenario.model_copy(update=filled_in), trace


def _check_memory(cars: list[Car], stride: int) -> None:
    if any(longest_delay(car) > MOST_STEPS_PER_WINDOW * min(stride, car.period) for car in cars):
        raise InputError(
            f"platoon.control.period: a car's delay would span more than {MOST_STEPS_PER_WINDOW} "
            "steps. Lengthen the period, or shorten actuator_delay, sensor_delay or the reaction "
            "time."
        )


def _check_size(scenario: Scenario, duration: int, interval: int) -> None:
    if duration > MOST_TICKS * nanoseconds(scenario.tick):
        raise InputError(
            f"tick: the run would have more than {MOST_TICKS:.0e} ticks. "
            "Lengthen tick or shorten duration."
        )
    if duration // interval * (scenario.platoon.followers + 1) > MOST_LOG_ROWS:
        raise InputError(
            f"log.interval: the log would have more than {MOST_LOG_ROWS:.0e} rows. "
            "Lengthen log.interval or shorten duration."
        )
