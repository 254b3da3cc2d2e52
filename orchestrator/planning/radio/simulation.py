"""Simulates a platoon's radio channel frame by frame, and averages over random roads.

Each road is a ring of six lanes, with the platoon in a seventh. The ring is cut into equal cells,
with one other car at a random place in each. Cars send periodically, with random phase and jitter.

The platoon's own frames would be too few to measure. So every frame that is sent in its section of
the road counts, at every receiver, and silent receivers fill the distances at which no car stands.
Frames from the platoon's ends are also counted separately: the far end of the platoon is hidden
from them, so a leader's long links are worse than others of their length.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from network.records import Structs
from network.tabulated import Tabulated
from network.units import Floats
from nodes.medium import access, physics
from nodes.medium.access import Bin, Frame, Medium, Message, Station
from orchestrator.errors import InputError

LANES, LANE_WIDTH = 6, 4.0
RANGE_LIMIT_DBM = -94.4
"""Where the mean power is this low, one frame in 6,000 arrives. The road ends there."""
SHORTEST_SECTION, LONGEST_SECTION = 200.0, 4
"""The bounds on the measured section of road: in m, and in multiples of the radio's range."""
END_ZONE = 20.0
"""A sender within this many metres of the first or the last car stands for the leader."""
LEAST_STATIONS, MOST_ON_AIR = 150, 512
"""The fewest receivers on a road besides the platoon, and the most frames on the air at once."""
WARM_UP, SHORTEST_MEASUREMENT, LEAST_FRAMES_PER_ROAD = 0.02, 0.1, 200
"""The first two are in seconds."""
MOST_ROADS, MOST_WORK = 80, 2.4e7
"""The simulation ends after this many roads, or this much work, which is frames times stations."""
ROUGH_SIMULATION_EFFORT = 1 / 8
"""The share of those roads and of that work that a first estimate takes."""
MOST_LOAD = 10
"""A channel whose offered load is more than this many times its capacity is refused."""

_PROBABILITIES = np.concatenate([np.linspace(0, 0.9, 19), 1 - 0.1 / 2.0 ** np.arange(1, 8), [1]])


class Traffic(NamedTuple):
    """The input to the simulation, in the units of [link.radio]. Rates are in packets a second."""

    positions: tuple[float, ...]
    """The positions of the platoon's cars, in metres and in rising order."""
    rates: tuple[float, ...]
    density: float
    other_rate: float
    payload: int
    power: float
    jitter: float
    captures: bool
    """Whether a receiver switches to a much stronger frame that starts later."""


class DeliveryCurve(NamedTuple):
    """The share of the frames on the air that are received, at each of some distances."""

    distances: Floats
    deliveries: Floats


@dataclass(frozen=True)
class ChannelStatistics:
    """The channel as the platoon's cars see it."""

    busy_ratio: float
    """The share of the time in which its cars sense a frame or send one."""
    curve: DeliveryCurve
    leaders_curve: DeliveryCurve
    delays: Tabulated
    """The delay from the trigger to the frame's end: jitter, the wait for the channel, airtime."""
    mean_wait: float
    replaced: dict[float, float]
    """For each rate in the platoon, the share of packets that a newer one replaces unsent."""

    def delivery(self, distance: Floats | float, rate: float, from_leader: bool = False) -> Floats:
        """The share of the packets that arrive, from a car that sends at this rate."""
        replaced = self.replaced[min(self.replaced, key=lambda known: abs(known - rate))]
        curve = self.leaders_curve if from_leader else self.curve
        return np.asarray((1 - replaced) * np.interp(distance, *curve, right=0))


class SaturatedError(InputError):
    """The channel is offered so much more than it carries that it is not simulated."""


def offered_load(traffic: Traffic) -> float:
    """The airtime that cars within sensing range ask for each second, at the worst platoon car."""
    sensing_range = physics.distance_at(traffic.power, physics.SENSITIVITY_DBM)
    positions = np.array(traffic.positions)
    platoon = (np.abs(positions[:, None] - positions) <= sensing_range) @ np.array(traffic.rates)
    others = 2 * sensing_range / 1000 * traffic.density * traffic.other_rate
    return float(platoon.max() + others) * physics.airtime(traffic.payload)


@lru_cache(maxsize=256)
def simulate_channel(traffic: Traffic, simulation_effort: float = 1.0) -> ChannelStatistics:
    """Simulate the channel, with this share of the full work. No scenario's seed changes it."""
    if offered_load(traffic) > MOST_LOAD:
        raise _saturated(traffic)
    roads, work = _RandomRoads(traffic), 0
    distance_bins = Bin.array(2 * int(roads.radio_range / access.BIN_WIDTH))
    platoon_cars, waits, busy = len(roads.positions), [], list[float]()
    replaced, resolved = (
        np.zeros(platoon_cars),
        np.zeros(platoon_cars),
    )  # resolved: either sent or replaced
    while len(busy) < simulation_effort * MOST_ROADS and work < simulation_effort * MOST_WORK:
        medium = roads.draw(np.random.default_rng(len(busy)), distance_bins)
        counts = medium.stations["messages_end"] - medium.stations["next_message"]
        if access.broadcast(medium) == access.OVERFULL:
            raise _saturated(traffic)
        made, sent = medium.messages["made"], medium.messages["sent"]
        senders = np.repeat(np.arange(len(counts)), counts)
        is_resolved = (made >= WARM_UP) & (sent != access.WAITING)
        is_sent = is_resolved & (sent != access.REPLACED)
        waits.append((sent - made)[is_sent & medium.stations["is_measured"][senders]])
        resolved += np.bincount(senders, is_resolved, platoon_cars)[:platoon_cars]
        replaced += np.bincount(senders, is_resolved & ~is_sent, platoon_cars)[:platoon_cars]
        busy.append(medium.stations["busy_time"][:platoon_cars].mean() / roads.measuring_time)
        work += len(counts) * int((sent >= 0).sum())

    columns = [distance_bins[name] for name in ("offered", "received", "distances")]
    totals = np.reshape(columns, (3, 2, -1))
    pooled, from_ends = totals.sum(axis=1), totals[:, 1]
    wait = np.maximum(0, np.concatenate(waits))
    jitters = np.random.default_rng(0).permutation(np.linspace(0, traffic.jitter, len(wait)))
    delays = np.quantile(wait + jitters, _PROBABILITIES) + physics.airtime(traffic.payload)
    cars_by_rate = {rate: roads.rates == rate for rate in roads.rates.tolist()}
    return ChannelStatistics(
        float(np.mean(busy)),
        _curve(pooled),
        _curve(from_ends if from_ends.any() else pooled),
        Tabulated(delays.round(9), _PROBABILITIES),
        float(wait.mean()),
        {
            rate: replaced[cars].sum() / max(1, resolved[cars].sum())
            for rate, cars in cars_by_rate.items()
        },
    )


def _curve(totals: Floats) -> DeliveryCurve:
    offered, received, distances = totals[:, totals[0] > 0]
    return DeliveryCurve(distances / offered, received / offered)


def _saturated(traffic: Traffic) -> SaturatedError:
    return SaturatedError(
        f"link.radio: the channel is saturated. The cars within range ask for "
        f"{offered_load(traffic):.3g} times the airtime that there is, with the platoon's at up to "
        f"{max(traffic.rates):.3g} packets a second. Lower density, rate, bytes or power, lengthen "
        "the trigger's intervals, or use congestion control (link.radio.dcc)."
    )


class _RandomRoads:
    """Draws random roads with the given traffic."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self.radio_range = (
            traffic,
            physics.distance_at(traffic.power, RANGE_LIMIT_DBM),
        )
        positions, rates = np.array(traffic.positions), np.array(traffic.rates)
        # Of a very long platoon, the section that sends most stands for the whole.
        ends = np.searchsorted(
            positions, positions + LONGEST_SECTION * self.radio_range, side="right"
        )
        sums = np.append(0, np.cumsum(rates))
        first = int((sums[ends] - sums[:-1]).round(9).argmax())
        positions, self.rates = positions[first : ends[first]], rates[first : ends[first]]
        self.positions = positions - (positions[0] + positions[-1]) / 2
        self._section_length = max(SHORTEST_SECTION, float(np.ptp(positions)))
        self._ring_length = self._section_length + 2 * self.radio_range
        others = traffic.density * traffic.other_rate * self._section_length / 1000
        self.measuring_time = max(
            SHORTEST_MEASUREMENT, LEAST_FRAMES_PER_ROAD / float(self.rates.sum() + others)
        )
        steps = np.arange(0, self._ring_length / 2 + (LANES + 1) * LANE_WIDTH, access.POWER_STEP)
        self._mean_powers = physics.mean_power(traffic.power, steps + access.POWER_STEP / 2)
        # A frame survives if its expected errors are fewer than one of these POOL random draws.
        self._tolerances = np.random.default_rng(0).exponential(size=physics.POOL)

    def draw(self, random: Generator, distance_bins: Structs[Bin]) -> Medium:
        """A road that counts its frames in `distance_bins`. Its first stations are the platoon."""
        traffic, platoon_cars, end = (
            self._traffic,
            len(self.positions),
            WARM_UP + self.measuring_time,
        )
        others = int(traffic.density * self._ring_length / 1000 + random.random())
        listeners = max(0, LEAST_STATIONS - others)
        stations = Station.array(platoon_cars + others + listeners)
        cells = [(np.arange(n) + random.random(n)) / n - 0.5 for n in (others, listeners)]
        stations["x"] = np.append(self.positions, self._ring_length * np.concatenate(cells))
        stations["y"][platoon_cars : platoon_cars + others] = LANE_WIDTH * (
            1 + np.arange(others) % LANES
        )
        from_centre = np.abs(stations["x"])
        stations["is_at_an_end"] = np.abs(from_centre - self.positions[-1]) <= END_ZONE
        stations["is_measured"] = from_centre <= max(
            self._section_length / 2, self.positions[-1] + END_ZONE
        )
        rates = np.concatenate([self.rates, [traffic.other_rate] * others, [0] * listeners])
        airtime, frame_slots = (
            physics.airtime(traffic.payload),
            min(MOST_ON_AIR, platoon_cars + others),
        )
        return Medium(
            stations,
            _messages(stations, rates, end + airtime, traffic.jitter, random),
            distance_bins,
            Frame.array(frame_slots),
            np.empty((frame_slots, len(stations))),
            self._mean_powers,
            physics.fading_pools(),
            self._tolerances,
            self._ring_length,
            airtime,
            traffic.captures,
            WARM_UP,
            end,
        )


def _messages(
    stations: Structs[Station], rates: Floats, end: float, jitter: float, random: Generator
) -> Structs[Message]:
    """The packets that all stations will try to send, by station and then by time.

    Each station's `next_message` and `messages_end` are set to its part of the result.
    """
    phases = random.random(len(rates))
    counts = np.ceil(end * rates - phases).astype(np.int64)
    stations["messages_end"] = ends = np.cumsum(counts)
    stations["next_message"] = ends - counts
    senders, messages = np.repeat(np.arange(len(rates)), counts), Message.array(int(ends[-1]))
    periods, numbers = 1 / rates[senders], np.arange(len(senders)) - (ends - counts)[senders]
    jitters = np.minimum(jitter, periods) * random.random(len(senders))
    messages["made"] = (numbers + phases[senders]) * periods + jitters
    messages["sent"] = access.WAITING
    # The backoffs before and after a frame, and its offset into the tables of random draws.
    for name in ("slots_before", "slots_after"):
        messages[name] = random.integers(access.CONTENTION_WINDOW + 1, size=len(senders))
    messages["pool_offset"] = random.integers(physics.POOL, size=len(senders))
    return messages
