"""The road of [link.radio]: the assumed traffic and distances, and the resulting radio channel.

Each link takes its delay law and its share of delivered packets from here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from network.tabulated import Tabulated
from nodes.medium.physics import airtime
from orchestrator.planning.radio.congestion import DccState
from orchestrator.planning.radio.simulation import (
    ChannelStatistics,
    Traffic,
    offered_load,
    simulate_channel,
)
from orchestrator.scenario.link import Radio
from orchestrator.scenario.topology import Edge

SATURATED_BUSY_RATIO, SATURATED_LOAD, SATURATED_REPLACED_SHARE = 0.8, 1.25, 0.01
"""A channel is saturated from this busy ratio, offered load, or share of replaced packets."""
OUT_OF_RANGE_DELIVERY = 0.01
"""A link that delivers less than this share of its packets is reported as out of range."""

ASSUMPTIONS = (
    "802.11p broadcast at 6 Mbit/s on six lanes, with two slopes of path loss and Nakagami fading.",
    "Each car sends at its mean rate and at a phase of its own: cars on a shared clock lose far "
    "more.",
    "Each link keeps its steady distance, and loses packets independently.",
)


@dataclass(frozen=True)
class Road:
    """A platoon among other traffic on one channel. Distances are in m, and rates in packets/s."""

    keys: Radio
    speed: float
    """The speed in m/s at which the cars keep the distances in `positions`."""
    positions: tuple[float, ...]
    """For each vehicle, how far its front is behind the leader's."""
    edges: tuple[Edge, ...]
    rates: Mapping[int, float]
    """The packet rate of each sender, by its number."""
    state: DccState
    """The state of congestion control."""
    is_rate_guessed: bool = False
    """Whether a rate was assumed, because a pilot run cannot include users' code."""
    simulation_effort: float = 1.0
    """The share of the full amount of simulation that is spent on the channel."""

    @property
    def off_time(self) -> float:
        """The shortest interval between a car's packets that congestion control allows, in s."""
        return self.state.off_time

    @property
    def platoon_rate(self) -> float:
        """The mean packet rate of the platoon's senders."""
        return float(f"{np.mean(list(self.rates.values())):.9g}")

    @property
    def other_rate(self) -> float:
        """The packet rate of each car outside the platoon."""
        if self.keys.rate == "same":
            return self.platoon_rate
        return min(self.keys.rate, 1 / self.off_time) if self.off_time else self.keys.rate

    @property
    def traffic(self) -> Traffic:
        """The input to the simulation of the channel."""
        keys, rates = self.keys, tuple(self.rates.get(n, 0.0) for n in range(len(self.positions)))
        radio = keys.bytes, keys.power, keys.jitter, keys.capture
        return Traffic(self.positions, rates, keys.density, self.other_rate, *radio)

    @cached_property
    def channel(self) -> ChannelStatistics:
        """The simulated channel. Raises SaturatedError if the load is far above its capacity."""
        return simulate_channel(self.traffic, self.simulation_effort)

    @property
    def delays(self) -> Tabulated:
        """The delay law of every link, whatever its length: propagation takes under 4 µs."""
        return self.channel.delays

    def distance(self, edge: Edge) -> float:
        """The distance between a link's antennas, which are taken to be at the cars' fronts."""
        return round(self.positions[edge.receiver] - self.positions[edge.sender], 3)

    def delivery(self, edge: Edge, distance: float | None = None) -> float:
        """The share of a link's packets that the radio delivers, by default at its own distance."""
        distance = self.distance(edge) if distance is None else distance
        rate = self.rates.get(edge.sender, self.platoon_rate)
        from_leader = edge.overheard and edge.sender == 0
        return round(float(self.channel.delivery(distance, rate, from_leader)), 4)

    @property
    def replaced(self) -> float:
        """The largest share of a sender's packets that a newer one replaces before it is sent."""
        return float(max(self.channel.replaced.values()))

    @property
    def is_saturated(self) -> bool:
        """Whether the load is so high that packets queue for the channel."""
        return (
            self.channel.busy_ratio >= SATURATED_BUSY_RATIO
            or offered_load(self.traffic) >= SATURATED_LOAD
            or self.replaced >= SATURATED_REPLACED_SHARE
        )

    @property
    def summary(self) -> dict[str, Any]:
        """The figures and what was assumed, ready for JSON."""
        links = [
            {"sender": edge.sender, "receiver": edge.receiver}
            | {"distance": self.distance(edge), "delivery": self.delivery(edge)}
            for edge in self.edges
        ]
        delays, weights = self.delays.quadrature
        return {
            "busy_ratio": round(self.channel.busy_ratio, 4),
            "saturated": self.is_saturated,
            **self.keys.model_dump(),
            "rate": self.other_rate,
            "platoon_rate": self.platoon_rate,
            "dcc_state": self.state.name,
            "dcc_interval": self.off_time or None,
            "speed": self.speed,
            "mean_delay": round(float(delays @ weights), 6),
            "max_delay": self.delays.longest,
            "links": links,
            "assumptions": list(ASSUMPTIONS),
        }

    @property
    def notes(self) -> list[str]:
        """Notes on saturation, on links out of range, and on assumptions that may not hold."""
        notes = []
        if self.is_saturated:
            notes.append(
                f"The channel is saturated: it is busy {self.channel.busy_ratio:.0%} of the time, "
                f"the cars within range ask for {offered_load(self.traffic):.2g} times the airtime "
                f"that there is, and {self.replaced:.1%} of a car's packets are replaced before "
                "they are sent. The model was not compared with ns-3 at such a load. Send fewer or "
                f"smaller packets{'' if self.keys.dcc else ', or use link.radio.dcc'}."
            )
        if out_of_range := [
            edge for edge in self.edges if self.delivery(edge) < OUT_OF_RANGE_DELIVERY
        ]:
            first = min(out_of_range, key=self.distance)
            more = (
                f" The same holds for {len(out_of_range) - 1} more links."
                if len(out_of_range) > 2
                else ""
            )
            if len(out_of_range) == 2:
                more = " The same holds for one more link."
            notes.append(
                f"Vehicle {first.receiver} is out of range of vehicle {first.sender}: at "
                f"{self.distance(first):.0f} m, less than {OUT_OF_RANGE_DELIVERY:.0%} of the "
                f"packets arrive.{more}"
            )
        if self.is_rate_guessed:
            notes.append(
                "Users' code is not run while planning, so the radio's load assumes that each "
                "trigger waits for its MATI. If it sends more, set link.radio.platoon_rate."
            )
        if self.keys.jitter < airtime(self.keys.bytes):
            notes.append(
                "link.radio.jitter is shorter than a frame, so periodic senders that collide once "
                "tend to collide again. The links lose packets independently, and leave that out."
            )
        return notes
