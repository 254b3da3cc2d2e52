"""Makes a plan's runs in one compiled loop, where no user's code needs Python in between."""

from functools import lru_cache

import numpy as np

from network.link import BLOCK, Packet, delay_blocks
from network.records import Structs
from network.units import Floats, Records
from nodes import pulse
from nodes.controllers.running import controller_at_start
from nodes.leader.hold import hold_speed
from nodes.node import piece_before_start
from nodes.plan import NodePlan, logged_times
from nodes.triggers.consult import NO_LOG
from nodes.triggers.transmitter import Transmitter, asks_every_tick
from nodes.vehicle.car import is_noisy, is_sampled, memory
from nodes.vehicle.noise import noise_key
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import Controller
from nodes.vehicle.tally import empty_tally
from nodes.whole_run.links import Edge, Flight, Links
from nodes.whole_run.loop import GAVE_UP, Member, Room, String, advance
from orchestrator.planning.plan import Plan

STEPS = 48
"""A window lasts this many pieces without events, which then fit the processor's cache."""
MOST_PACKETS = 512
"""Of one car in one window."""
MOST_RECORDS = 200_000
"""A plan that could have more pieces or packets in waiting is left to the engines."""


class GaveUpError(Exception):
    """This run is one for an engine, which can make more room or explain a failure."""


class WholeRuns:
    """One run after another of `nodes`, which are the plan's with the study's log interval.

    Raises GaveUpError for a plan that it cannot run.
    """

    def __init__(self, plan: Plan, nodes: tuple[NodePlan, ...]) -> None:
        radios = [node.radio for node in nodes if node.radio]
        if any(node.code for node in nodes) or any(radio.trigger.code for radio in radios):
            raise GaveUpError
        self._plan, self._nodes = plan, nodes
        self._edges = sorted(plan.network.links, key=lambda link: link.sender)
        step = min(min(node.car.stride, node.car.period) for node in nodes)
        closest = min((radio.trigger.closest_sends for radio in radios), default=STEPS * step)
        window = min(STEPS * step, MOST_PACKETS * closest)
        sends = window // closest + 1
        # A car hears at most the one ahead and the leader.
        flights = 2 * (sends + max((radio.timeout for radio in radios), default=0) // closest + 1)
        recalled = max(memory(node.car) for node in nodes)
        kept = 4 * (recalled // min(step, closest)) + (16 if recalled else 1)
        if len(nodes) * max(flights, kept) > MOST_RECORDS:
            raise GaveUpError
        pieces = kept + 4 * (STEPS + flights)
        arrivals, packets = Packet.array(flights), Packet.array(sends)
        instants = len(logged_times(0, plan.duration, plan.duration, nodes[0].log_interval))
        # The loop is compiled in two forms, of which the plain one takes far less time to make.
        is_plain = all(plan.has_chi) and not any(map(asks_every_tick, radios))
        self._string = String(
            Member.array(len(nodes)),
            None if is_plain else Controller.array(len(nodes)),
            None if is_plain else NO_LOG,
            np.zeros((len(nodes), kept), Piece.dtype),
            self._links(sends, flights),
            Room(Piece.array(pieces), View.array(pieces), arrivals, packets),
            window,
            plan.duration,
            nodes[0].log_interval,
            np.empty((instants, len(nodes))),
        )
        controllers = np.concatenate([controller_at_start(node) for node in nodes])
        self._at_start = self._members(), controllers, np.array(self._string.links.edges)
        self._first_pieces = np.concatenate([piece_before_start(node.car) for node in nodes])
        self._demand = lru_cache(maxsize=16)(self._view_of_demand)

    def start(self, run: int) -> None:
        """Go back to t = 0, with the random streams of this run."""
        string, seed = self._string, self._plan.network.seed
        states = string.members, string.controllers, string.links.edges
        for state, at_start in zip(states, self._at_start, strict=True):
            if state is not None:  # as bytes, since NumPy would copy records field by field
                np.asarray(state).view(np.uint8)[:] = at_start.view(np.uint8)
        string.past[:, 0], string.links.flying[:] = self._first_pieces, 0
        for node in self._nodes if self._plan.noisy else ():
            if is_noisy(node.car):
                string.members["noise_key"][node.vehicle] = noise_key(seed, run, node.vehicle)
        self._blocks = [delay_blocks(link, seed, run) for link in self._edges]
        self._now = 0

    def advance(self, until: int) -> Records:
        """Run a window, which must not span the run's end, and return the tallies after it."""
        string, plan = self._string, self._plan
        if self._now < plan.duration:
            demand = self._demand(self._now, until)
        else:
            if self._now == plan.duration:
                leader = string.members[0]
                known = string.past[0, : leader.kept]
                self._hold = hold_speed(self._nodes[0].car, leader.closed, known, self._now)
            demand = self._hold.view(self._now, until, self._nodes[0].car.stride)
        while self._now < until:
            self._draw_delays()
            self._now = advance(string, demand, self._now, until, pulse.own)
            if self._now == GAVE_UP:
                raise GaveUpError
        pulse.own["windows"] += 1
        return string.members["closed"].copy()

    @property
    def spacing_errors(self) -> Floats:
        """By logged instant and vehicle, once the run has reached its end."""
        return self._string.spacing_errors.copy()

    def _view_of_demand(self, start: int, until: int) -> Structs[View]:
        leader = self._nodes[0]
        assert leader.demand
        return leader.demand.view(start, until, leader.car.stride)

    def _draw_delays(self) -> None:
        """Give each edge the delays of more packets than its sender can send in a window."""
        string = self._string
        edges, delays, needed = string.links.edges, string.links.delays, len(string.room.packets)
        first, known = edges["first"], edges["known"]
        used = string.members["transmitter"]["packets_sent"][edges["sender"]] - first
        for n in np.flatnonzero(known - used <= needed).tolist():
            row, count = delays[n], int(known[n] - used[n])
            row[:count] = row[used[n] : known[n]]
            while count <= needed:
                block = next(self._blocks[n])
                row[count : count + len(block)] = block
                count += len(block)
            first[n], known[n] = first[n] + used[n], count

    def _links(self, sends: int, flights: int) -> Links:
        edges, counts = Edge.array(len(self._edges)), [len(link.outages) for link in self._edges]
        edges["sender"] = [link.sender for link in self._edges]
        edges["receiver"], edges["newest"] = [link.receiver for link in self._edges], -1
        edges["first_outage"], edges["outage_count"] = np.cumsum([0, *counts])[:-1], counts
        return Links(
            edges,
            np.empty((len(edges), sends + BLOCK), np.int64),
            np.vstack([np.empty((0, 2), np.int64), *(link.outages for link in self._edges)]),
            np.zeros((len(self._nodes), flights), Flight.dtype),
            np.zeros(len(self._nodes), np.int64),
        )

    def _members(self) -> Records:
        members, senders = Member.array(len(self._nodes)), [link.sender for link in self._edges]
        for n, node in enumerate(self._nodes):
            own = members[n : n + 1]
            own["vehicle"], own["car"], has_chi = n, node.car.record, not is_sampled(node.car)
            own["tally"] = empty_tally(node.watch_from, node.measures_ride, has_chi)
            own["shows_u"], own["kept"] = node.shows_u, 1
            if node.radio:
                own["transmitter"] = Transmitter.from_bytes(node.radio.at_start)
                own["asks_every_tick"] = asks_every_tick(node.radio)
                own["first_edge"], own["edge_count"] = senders.index(n), senders.count(n)
        return np.asarray(members)
