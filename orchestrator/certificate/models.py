"""Linear models of the pairs that are not judged in χ: unlike cars, and cars under a sampled law.

Each gets a frequency response from `orchestrator.theory`, or the reason why no test applies. A
"group" is a set of consecutive cars that keep a constant spacing, and is modelled as a whole.
A "tuned" law is one with a car's constants, and its `slopes` are its partial derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from network.units import nanoseconds
from orchestrator.certificate import Scope, Signal
from orchestrator.planning.controllers import tuned_law
from orchestrator.planning.judging import SHORTEST_GROUP, constant_spacing_groups
from orchestrator.planning.modes import is_linear, slopes
from orchestrator.planning.populations import with_drive_of_run
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import falls_back, platoon_leader
from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle
from orchestrator.theory.channel import RadioChannel
from orchestrator.theory.pair import CarPair, NotApplicableError
from orchestrator.theory.response import Response
from orchestrator.theory.sampled import Plant, SampledCar
from orchestrator.theory.spacing import GroupMember, SpacingGroup
from orchestrator.theory.unlike import UnlikePair

Channels = Callable[[int, int], RadioChannel | None]
"""The link from a sender to a receiver; None if it is ideal."""

_MOVING = 0.5
"""In m/s. A slower sample of a recorded drive is a stop."""
_PLANT = "headway", "actuator_lag", "damping", "actuator_delay"
_FEEDBACK = "kp", "kd", "sensor_delay"


@dataclass(frozen=True)
class PairModel:
    """The model of some followers, in the signal by which a run judges them."""

    signal: Signal
    scope: Scope
    response: Response | None = None
    why_unproven: str = ""
    """A clause on why no test decides, if none does. `response` then assumes periodic packets."""
    loops: tuple[Response, ...] = ()
    """The cars' own control loops, whose stability is known even if no test decides."""
    is_user_code: bool = False
    needs_sweep: bool = False
    """Whether trial runs try sines of many frequencies, as no `response` points to the worst."""
    witness_cars: range = field(default=range(0), compare=False)
    """The vehicles that a witness needs. The first of them becomes its leader."""


def operating_speed(scenario: Scenario) -> float:
    """The speed about which a law is linearised: the leader's, or its run's drive's median."""
    if not depends_on_speed(scenario):
        return scenario.leader.speed
    scenario, _ = with_drive_of_run(scenario)
    if scenario.leader.trace is None:
        return scenario.leader.speed
    from orchestrator.reading.drives.traces import read_trace

    if (trace := read_trace(scenario.leader)).signal != "speed":
        return scenario.leader.speed
    speeds = np.interp(np.linspace(0, trace.time[-1], 1001), trace.time, trace.values)
    return round(float(np.median(speeds[speeds > _MOVING])), 1) if speeds.max() > _MOVING else 0.0


def depends_on_speed(scenario: Scenario) -> bool:
    """Whether some follower's gains may differ from one speed to another."""
    return any(map(_may_be_nonlinear, every_vehicle(scenario)[1:]))


def _may_be_nonlinear(keys: VehicleKeys) -> bool:
    tuned = tuned_law(keys, on_fallback=False)
    return bool(tuned and (keys.is_user_code or not is_linear(tuned)))


def uses_packets(vehicles: Sequence[VehicleKeys], i: int) -> bool:
    """Whether follower i runs a law that uses packets, and is not on its fallback."""
    return vehicles[i].hears != "nobody" and not falls_back(vehicles, i)


def sampled_car(keys: VehicleKeys, on_fallback: bool, speed: float) -> SampledCar:
    """A car under a built-in sampled law, linearised about this speed."""
    tuned = tuned_law(keys, on_fallback)
    assert tuned
    law, constants = tuned.law, tuned.constants
    if speed >= law.top_speed(constants) or not (speed > 0 or law.reverses):
        raise NotApplicableError(f'"{keys.controller}" has no linear model at {speed:g} m/s')
    lag, damping = (keys.actuator_lag, keys.damping) if law.output == "u" else (0.0, 0.0)
    plant = Plant(lag, damping, keys.actuator_delay + law.dead_time(constants), keys.control.period)
    return SampledCar(plant, slopes(tuned.tuning, speed), keys.sensor_delay)


class Models:
    """Makes the model of each follower of a scenario."""

    def __init__(self, scenario: Scenario, channels: Channels, speed: float) -> None:
        self._vehicles, self._channels, self._speed = every_vehicle(scenario), channels, speed
        self._groups = {i: group for group in constant_spacing_groups(scenario) for i in group}
        self._of_group = cache(self._group)

    def of(self, i: int) -> PairModel | None:
        """The model of follower i. None if it runs the paper's law and is like the car ahead."""
        vehicles, keys = self._vehicles, self._vehicles[i]
        if keys.is_user_code:
            return self._of_user(i)
        if i in self._groups:
            return self._of_group(self._groups[i])
        if not keys.is_sampled:
            return None if self._is_alike(i) else self.in_acceleration(i)
        scope: Scope = "small inputs" if _may_be_nonlinear(keys) else "every input"
        witness_cars = range(i - 1, i + 1)
        try:
            car = sampled_car(keys, falls_back(vehicles, i), self._speed)
        except NotApplicableError as error:
            return PairModel(
                "acceleration", scope, why_unproven=str(error), witness_cars=witness_cars
            )
        if uses_packets(vehicles, i):
            return PairModel(
                "acceleration", scope, None, "no test covers its packets", witness_cars=witness_cars
            )
        return PairModel("acceleration", scope, car, loops=(car,), witness_cars=witness_cars)

    def _is_sampled(self, i: int) -> bool:
        return i > 0 and self._vehicles[i].is_sampled

    def _is_alike(self, i: int) -> bool:
        ahead, behind = self._vehicles[i - 1 : i + 1]
        names = _PLANT + _FEEDBACK * (i > 1)
        is_same = all(getattr(ahead, name) == getattr(behind, name) for name in names)
        return is_same and not self._is_sampled(i - 1)

    def in_acceleration(self, i: int) -> PairModel:
        """The model in acceleration of follower i, which runs the paper's law."""
        keys = self._vehicles[i]
        acc, witness_cars = (UnlikePair(pair := CarPair.of(keys)), range(i - 1, i + 1))
        hears = uses_packets(self._vehicles, i)
        channel = self._channels(i - 1, i) if hears else None
        if not hears or (channel and not channel.loss_chain.delivery.any()):
            return PairModel(
                "acceleration", "every input", acc, loops=(acc,), witness_cars=witness_cars
            )
        scope: Scope = "sines" if channel else "every input"
        response, why_unproven = None, _why_no_test([channel], "between unlike cars")
        try:
            periodic = self._periodic(i - 1, channel)
            response = UnlikePair(pair, self._sender_plant(i - 1, periodic), periodic)
        except NotApplicableError as error:
            why_unproven = str(error)
        witness_cars = range(self._witness_leader(i - 1), i + 1)
        needs_sweep = bool(channel and (channel.mode == "ideal-reset" or not channel.period))
        needs_sweep = needs_sweep and self._vehicles[i - 1].trigger.kind != "dynamic"
        return PairModel(
            "acceleration",
            scope,
            response,
            why_unproven,
            (acc,),
            needs_sweep=needs_sweep,
            witness_cars=witness_cars,
        )

    def _witness_leader(self, i: int) -> int:
        """The nearest vehicle that can lead a witness in which vehicle i sends as it does here."""
        while self._is_sampled(i):
            if not uses_packets(self._vehicles, i):
                return i - 1
            i = platoon_leader(self._vehicles, i)
        return i

    def _periodic(self, sender: int, channel: RadioChannel | None) -> RadioChannel | None:
        """The link with its trigger waiting for the MATI."""
        if not channel:
            return None
        if self._vehicles[sender].trigger.kind == "dynamic":
            raise NotApplicableError(
                "the dynamic trigger's proof is for like cars under its own law"
            )
        if channel.mode == "ideal-reset":
            raise NotApplicableError('this pair\'s test needs real packets, and not "ideal-reset"')
        if not channel.period:
            raise NotApplicableError(
                "this pair's test needs packets at a fixed period, but the link is busy for up to "
                f"{channel.longest_interval:.9g} s with a packet, which is longer than the MATI"
            )
        if channel.adds_losses_to_replay:
            raise NotApplicableError("this pair's test takes no losses on top of a replayed log")
        return channel.broadcast_every(channel.period)

    def _sender_plant(self, i: int, channel: RadioChannel | None) -> Plant:
        """The plant of sender i. The test needs a sine in its motion to be a sine in its u."""
        keys, vehicles = self._vehicles[i], self._vehicles
        if not self._is_sampled(i):
            return Plant(keys.actuator_lag, keys.damping, keys.actuator_delay)
        if keys.is_user_code or uses_packets(vehicles, i):
            raise NotApplicableError(
                f'no test covers the packets of a "{keys.controller}" car here'
            )
        plant = sampled_car(keys, falls_back(vehicles, i), self._speed).plant
        _check_synchronous([self._channels(i, i + 1)] * bool(channel), [plant.period])
        return plant

    def _group(self, group: range) -> PairModel:
        vehicles, head = self._vehicles, platoon_leader(self._vehicles, group[0])
        witness_cars = range(self._witness_leader(head), group.stop)
        built_in = (vehicles[i] for i in group if not vehicles[i].is_user_code)
        cars = [sampled_car(keys, False, self._speed) for keys in built_in]
        links = [[(n, self._channels(n, i)) for n in (i - 1, head)] for i in group]
        channels = [channel for both in links for _, channel in both]
        response = None
        why_unproven = _why_no_test(channels, "for cars at a constant spacing")
        try:
            if len(group) < SHORTEST_GROUP:
                raise NotApplicableError(self._why_too_few(group))
            if len(cars) < len(group) or head != group[0] - 1:
                raise NotApplicableError("no test covers a platoon with another law inside it")
            members = tuple(
                GroupMember(car, self._periodic(*ahead), self._periodic(*leader))
                for car, (ahead, leader) in zip(cars, links, strict=True)
            )
            _check_synchronous(channels, [car.plant.period for car in cars])
            if len({car.plant.period for car in cars}) > 1:
                raise NotApplicableError("the test needs one control.period in a platoon")
            last = members[-1].from_head
            assert last
            response = SpacingGroup(
                self._sender_plant(head, last), members, last.mati, SHORTEST_GROUP - 1
            )
        except NotApplicableError as error:
            why_unproven = str(error)
        loops = tuple(dict.fromkeys(cars))
        return PairModel(
            "spacing error", "sines", response, why_unproven, loops, witness_cars=witness_cars
        )

    def _why_too_few(self, group: range) -> str:
        why, ahead = "cars at a constant spacing are judged three in a row", group[0] - 1
        is_same = ahead and self._vehicles[ahead].controller == self._vehicles[group[0]].controller
        if is_same and falls_back(self._vehicles, ahead):
            why += (
                f", and vehicle {ahead} does not count: it is on its fallback, as vehicle "
                f"{ahead - 1} sends no packets"
            )
        return why

    def _of_user(self, i: int) -> PairModel:
        signal: Signal = "spacing error" if i in self._groups else "acceleration"
        why_unproven = "no test covers your own controller"
        return PairModel(
            signal,
            "sines",
            None,
            why_unproven,
            is_user_code=True,
            witness_cars=self._simulated_vehicles,
        )

    @cached_property
    def _simulated_vehicles(self) -> range:
        """The cars to simulate: up to the first of each kind under user code, and two more."""
        firsts: dict[str, int] = {}
        for n, keys in enumerate(self._vehicles[1:], 1):
            if keys.is_user_code:
                firsts.setdefault(repr(keys), n)
        return range(min(max(firsts.values()) + SHORTEST_GROUP, len(self._vehicles)))


def _why_no_test(channels: Sequence[RadioChannel | None], where: str) -> str:
    is_periodic = all(channel.waits_for_mati for channel in channels if channel)
    return "" if is_periodic else f"no test covers an event trigger {where}"


def _check_synchronous(channels: Sequence[RadioChannel | None], steps: Sequence[float]) -> None:
    """Require all packets to leave together, at instants at which every sampled law runs."""
    periods = {nanoseconds(time) for it in channels if it for time in (it.mati, it.period or 0)}
    if len(periods) > 1 or any(it % nanoseconds(step) for it in periods for step in steps):
        raise NotApplicableError(
            "the test needs all packets at one MATI, which is a whole number of control periods"
        )
