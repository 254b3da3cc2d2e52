"""Computes the results in summary.json: each vehicle's figures, and each pair's gains at rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any, Literal, TypeVar

import numpy as np

from network.link import FATES
from network.units import NEVER, SECOND, Records
from nodes.vehicle.metrics import MEASURES, values_of
from orchestrator.growth import (
    GREW_BY_VERDICT,
    SIGNALS,
    deciding,
    finite,
    gain_of_pair,
    judge,
    ratios_to_car_ahead,
)
from orchestrator.planning.controllers import fallback_of
from orchestrator.planning.drive import steady_from
from orchestrator.planning.judging import OWN_MOTIONS, describe_pairs, removed_own_motions
from orchestrator.planning.plan import Plan
from orchestrator.planning.radio.usage import RadioUsage
from orchestrator.requirements import check_requirements, worst_in_run
from orchestrator.runs.rest import SettlingState
from orchestrator.scenario.topology import falls_back
from orchestrator.scenario.vehicles import drawn_values, every_vehicle, has_distributions
from orchestrator.storage.window import Window
from orchestrator.wording.radio import radio_summary, radio_warnings
from orchestrator.wording.warnings import warnings_on

Class = TypeVar("Class")


def with_measures(cls: type[Class]) -> type[Class]:
    """A class decorator, used below `@dataclass`, that adds a field for each of MEASURES."""
    for measure in MEASURES:
        if measure.name not in cls.__annotations__:
            cls.__annotations__[measure.name] = float | None
            setattr(cls, measure.name, None)
    return cls


@dataclass(frozen=True)
@with_measures
class VehicleResult:
    """One vehicle's figures over the run's `duration`, in SI units, as in `Run.vehicles`.

    The fields are the keys of a vehicle in summary.json. None marks a figure that does not exist,
    or that the release which saved the run did not measure.

    Attributes:
        vehicle: Its number. The leader is 0.
        pid: The id of its process.
        controller: The name of its control law. None for the leader.
        fallback: The law that replaces it, if the car ahead never sends.
        chi_energy: The integral of χ² over time, in m²/s³. Only the paper's law has a χ.
        gain: The L2 norm of χ over that of the car ahead.
        acceleration_gain: The same ratio for the true acceleration.
        max_spacing_error: The largest size of the spacing error, in m.
        min_gap: The least gap to the car ahead, in m.
        min_time_to_collision: The least gap over closing speed, in s.
        min_speed: In m/s, and below zero if it drove backwards. There is a `max_speed` too.
        peak_deceleration: In m/s², as a positive number. There is a `peak_acceleration` too.
        peak_jerk: In m/s³.
        collision_time: When its gap first closed, in s.
        packets_sent: How many packets it sent.
        packet_rate: The same, per second.
        mati_sends: The packets that followed a silence of the MATI or more.
        event_sends: The other packets.
        miet_enforced: How often the guard held back a packet of your trigger code.
        mati_enforced: How often the guard sent one for it.

    Examples:
        >>> result = run(None, {"platoon.followers": 3}, engine="inline")
        >>> round(result.vehicles[1].acceleration_gain, 3)
        0.96
    """

    vehicle: int
    pid: int
    chi_energy: float | None
    gain: float | None
    packets_sent: int
    packet_rate: float
    max_spacing_error: float
    min_gap: float | None
    min_time_to_collision: float | None
    peak_deceleration: float
    peak_jerk: float
    collision_time: float | None
    miet_enforced: int
    mati_enforced: int
    acceleration_gain: float | None = None
    min_speed: float | None = None
    event_sends: int | None = None
    mati_sends: int | None = None
    controller: str | None = None
    fallback: str | None = None


@dataclass
class RunEnding:
    """The last state of a string on its way to rest, and what kept it from getting further."""

    rest: SettlingState | None = None
    stop_cause: Literal["real time", "device", "failure", "never settles"] = "never settles"
    error: str | None = None


class RunTotals:
    """Adds up a run's results, window by window, and summarises them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._fates = np.zeros((len(plan.nodes), len(plan.nodes), len(FATES)), np.int64)
        self._remarks: dict[int, dict[str, Any]] = {}
        """By vehicle, the keys that its user's code adds to the summary."""
        self._usage = RadioUsage(plan.road) if plan.road else None
        self.simulated = 0
        self.metrics: Records | None = None
        self.ending = self.judged = RunEnding()
        """How this run ended, and how the judged run ended. They may be the same run."""

    def add(self, window: Window) -> None:
        """Count a logged window."""
        np.add.at(self._fates, tuple(window.packets[k] for k in ("sender", "receiver", "fate")), 1)
        self.simulated, self.metrics = window.until, window.metrics
        self._remarks |= window.remarks
        if self._usage:
            self._usage.add(window)

    @property
    def notes(self) -> list[str]:
        """The notes that the vehicles' processes made on users' code."""
        return [note for remarks in self._remarks.values() for note in remarks.get("notes", ())]

    def summarise(self, pids: list[int], complete: bool) -> dict[str, Any]:
        """The results in summary.json. A run that is not `complete` gets no verdict."""
        vehicles = [] if self.metrics is None else list(self._vehicles(self.metrics, pids))
        figures: dict[str, Any] = {
            "simulated": self.simulated / SECOND,
            "grew": None,
            "head_to_tail_gain": None,
            "warnings": [],
            "requirements": check_requirements(self._plan.scenario, {}, "undecided", None, False),
            "collisions": [] if self.metrics is None else _collisions(self.metrics),
            "vehicles": vehicles,
            "rest": None,
            "links": list(self._links(vehicles)) if vehicles else [],
            **radio_summary(self._plan.road),
        }
        if complete and self.ending.rest and self.metrics is not None:
            figures |= self._at_rest(self.metrics, self.ending.rest)
        if complete and self._usage:
            figures["warnings"] += radio_warnings(self._usage)
        devices = [{"vehicle": n, **r["device"]} for n, r in self._remarks.items() if "device" in r]
        if has_distributions(scenario := self._plan.scenario):
            figures["drawn"] = [drawn_values(scenario, n) for n in range(len(self._plan.nodes))]
        return figures | ({"devices": devices} if devices else {})

    def _vehicles(self, metrics: Records, pids: list[int]) -> Iterator[dict[str, Any]]:
        energies = np.array([metrics["chi_energy"], metrics["acceleration_energy"]])
        gains = [(np.nan, np.nan), *np.sqrt(ratios_to_car_ahead(energies)).T]
        keys = every_vehicle(self._plan.scenario)
        for i, (pid, own) in enumerate(zip(pids, metrics, strict=True)):
            sent, collided_at = int(own["packets_sent"]), max(int(own["collided_at"]), 0)
            has_fallen_back = i > 0 and falls_back(keys, i)
            yield {
                "vehicle": i,
                "pid": pid,
                "controller": keys[i].controller if i else None,
                "fallback": fallback_of(keys[i].controller) if has_fallen_back else None,
                "chi_energy": finite(own["chi_energy"]),
                "gain": finite(gains[i][0]),
                "acceleration_gain": finite(gains[i][1]),
                **{measure.name: finite(values_of(measure, metrics)[i]) for measure in MEASURES},
                "collision_time": None if collided_at == NEVER else collided_at / SECOND,
                "packets_sent": sent,
                "packet_rate": sent / (self.simulated / SECOND),
                "event_sends": sent - int(own["mati_sends"]),
                **{k: int(own[k]) for k in ("mati_sends", "miet_enforced", "mati_enforced")},
            }

    def _links(self, vehicles: list[dict[str, Any]]) -> Iterator[dict[str, int]]:
        for sender, receiver in sorted((k.sender, k.receiver) for k in self._plan.network.links):
            fates = dict(zip(FATES, self._fates[sender, receiver].tolist(), strict=True))
            sent = vehicles[sender]["packets_sent"]
            yield {"sender": sender, "receiver": receiver, "sent": sent, **fates}

    def _at_rest(self, at_end: Records, own: SettlingState) -> dict[str, Any]:
        """The results at rest: this run's collisions and extremes, and the judged run's gains."""
        plan, judged = self._plan, self.judged.rest or own
        # Where the judged run failed, this run's own motions leave its gains undecided.
        motions = [OWN_MOTIONS[motion] for motion in judged.own_motions]
        pairs, gains = describe_pairs(plan.scenario, motions), []
        is_judged, braking = self.judged.rest is not None, judged.braking_gains
        for n, pair in enumerate(pairs):
            of_pair = []
            for row, (name, signal) in enumerate(SIGNALS.items()):
                squared = float(judged.squared_gains[row, n])
                pair[signal.gain] = finite(np.sqrt(squared))
                bounds = (judged.lowest[row, n], judged.highest[row, n]) if is_judged else None
                if name in pair["signals"] and np.isfinite(squared):
                    of_pair.append(gain_of_pair(pair, name, squared, bounds))
            grew = GREW_BY_VERDICT[judge(of_pair, is_at_rest=not judged.is_moving[n])]
            pair |= {"braking_gain": finite(braking[n]), "grew": grew}
            gains += of_pair
        deciding_gain, is_settled = deciding(gains), is_judged and judged.is_settled
        steady = steady_from(plan.scenario, plan.trace)
        enough = steady is not None and max(steady * SECOND, plan.duration) + plan.settling.expected
        logged, to_rest = (
            {m.name: values_of(m, metrics) for m in MEASURES if m.taken == "always"}
            for metrics in (at_end, own.metrics)
        )
        is_at_rest = is_judged and not judged.is_moving.any()
        growth = judge(gains, is_at_rest)
        worst = worst_in_run(plan.scenario, plan.scenario.run, at_end, own.metrics, own.cut_short)
        return {
            "grew": GREW_BY_VERDICT[growth],
            "requirements": check_requirements(plan.scenario, worst, growth, deciding_gain, True),
            "head_to_tail_gain": finite(judged.gains_from_leader[-1]) if is_at_rest else None,
            "warnings": warnings_on(plan.scenario, logged, to_rest),
            "rest": {
                "time": judged.time / SECOND,
                "settled": is_settled,
                "obstacle": None if is_settled else self.judged.stop_cause,
                "error": self.judged.error or self.ending.error,
                "settling_time": plan.settling.expected / SECOND,
                "settled_by": ceil(enough / SECOND) if enough else None,
                "left_out": removed_own_motions(plan.scenario, motions),
                "deciding": deciding_gain
                and {"vehicle": deciding_gain.vehicle, "signal": deciding_gain.signal},
                "collisions": _collisions(own.metrics, since=plan.duration),
                "peak_decelerations": own.metrics["peak_deceleration"].tolist(),
                "extremes": {name: list(map(finite, values)) for name, values in to_rest.items()},
                "pairs": pairs,
            },
        }


def _collisions(metrics: Records, since: int = -1) -> list[dict[str, Any]]:
    """Each pair's first collision, if it came after `since`, in order of time."""
    times = (max(time, 0) for time in metrics["collided_at"].tolist())
    hits = sorted((time, behind) for behind, time in enumerate(times) if since < time < NEVER)
    return [{"pair": [behind - 1, behind], "time": time / SECOND} for time, behind in hits]
