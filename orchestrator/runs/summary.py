"""What a run amounts to: each vehicle's figures, and each pair's once the string is at rest."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from network.link import FATES
from network.units import NEVER, SECOND, Records
from nodes.vehicle.tally import Tally
from orchestrator.planning.controllers import fallback_of
from orchestrator.planning.drive import steady_from
from orchestrator.planning.plan import Plan
from orchestrator.runs.gains import (
    NO_BRAKING,
    OWN_MOTIONS,
    ROUNDING,
    finite,
    like_pairs,
    ratios_to_car_ahead,
)
from orchestrator.runs.rest import ACCELERATION, CHI, Rest
from orchestrator.runs.verdict import Obstacle, judge
from orchestrator.scenario.model import VehicleKeys, every_vehicle, falls_back
from orchestrator.storage.window import Window

NOT_CLOSING = 1e-6
"""A time to collision of more than 10⁶ s is none."""


@dataclass(frozen=True)
class VehicleResult:
    """One vehicle's figures over the run's `duration`, in SI units, as in `Run.vehicles`.

    `gain` is the L2 norm of χ over that of the car ahead, and `acceleration_gain` the same for
    the true acceleration. None marks a figure that does not exist, or that the release which saved
    the run did not measure. docs/output.md describes each field.

    >>> run("demo").vehicles[3].acceleration_gain
    0.9886...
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


class Totals:
    """Follows a run window by window, and then on to rest."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._fates = np.zeros((len(plan.nodes), len(plan.nodes), len(FATES)), np.int64)
        self._remarks: dict[int, dict[str, Any]] = {}
        self.simulated = 0
        self.tallies: Records | None = None
        self.rest: Rest | None = None
        """The furthest that the string has come after the run's end."""
        self.obstacle = Obstacle.NEVER_SETTLES
        """Why it came no further, if it has not settled."""
        self.failure: str | None = None
        """The error behind `Obstacle.FAILURE`."""

    def add(self, window: Window) -> None:
        """Count a logged window."""
        np.add.at(self._fates, tuple(window.packets[k] for k in ("sender", "receiver", "fate")), 1)
        self.simulated, self.tallies = window.until, window.tallies
        self._remarks |= window.remarks

    @property
    def notes(self) -> list[str]:
        """What the nodes had to say of users' code."""
        return [note for said in self._remarks.values() for note in said.get("notes", ())]

    def summarise(self, pids: list[int], complete: bool) -> dict[str, Any]:
        """The results in summary.json. A run that is not `complete` gets no verdict."""
        vehicles = self._vehicles(pids)
        figures: dict[str, Any] = {
            "collisions": [] if self.tallies is None else _collisions(self.tallies),
            "vehicles": [asdict(vehicle) for vehicle in vehicles],
            "rest": self._at_rest(self.rest, vehicles) if complete and self.rest else None,
            "links": list(self._links(vehicles)) if vehicles else [],
        }
        devices = [{"vehicle": n, **r["device"]} for n, r in self._remarks.items() if "device" in r]
        figures |= {"devices": devices} if devices else {}
        verdict = judge({"complete": complete, **figures})
        head = {"simulated": self.simulated / SECOND, "grew": verdict.grew, "verdict": str(verdict)}
        return head | figures

    def _vehicles(self, pids: list[int]) -> list[VehicleResult]:
        if (tallies := self.tallies) is None:
            return []
        energies = np.array([tallies["chi_energy"], tallies["acceleration_energy"]])
        gains = [(np.nan, np.nan), *np.sqrt(ratios_to_car_ahead(energies)).T]
        seconds = self.simulated / SECOND
        results = (_result(i, pid, tallies[i], gains[i], seconds) for i, pid in enumerate(pids))
        keys = every_vehicle(self._plan.scenario)
        return [replace(result, **_who_drives(keys, result.vehicle)) for result in results]

    def _links(self, vehicles: list[VehicleResult]) -> Iterator[dict[str, int]]:
        for sender, receiver in sorted((k.sender, k.receiver) for k in self._plan.network.links):
            fates = dict(zip(FATES, self._fates[sender, receiver].tolist(), strict=True))
            sent = vehicles[sender].packets_sent
            yield {"sender": sender, "receiver": receiver, "sent": sent, **fates}

    def _at_rest(self, rest: Rest, vehicles: list[VehicleResult]) -> dict[str, Any]:
        plan, peaks = self._plan, rest.tallies["peak_deceleration"]
        gains, braking = np.sqrt(rest.squared_gains), ratios_to_car_ahead(peaks, NO_BRAKING)
        steady = steady_from(plan.scenario, plan.trace)
        enough = steady is not None and max(steady * SECOND, plan.duration) + plan.settling.expected
        return {
            "time": rest.time / SECOND,
            "settled": rest.is_settled,
            "obstacle": None if rest.is_settled else self.obstacle.value,
            "error": self.failure,
            "settling_time": plan.settling.expected / SECOND,
            "settled_by": ceil(enough / SECOND) if enough else None,
            "collisions": _collisions(rest.tallies, since=plan.duration),
            "peak_decelerations": peaks.tolist(),
            "pairs": [
                {
                    "vehicle": n + 1,
                    "alike": alike,
                    "own_motion": OWN_MOTIONS[rest.own_motions[n]],
                    "grew": _pair_grew(rest, n, alike, vehicles[n + 1].gain),
                    "gain": finite(gains[CHI, n]),
                    "acceleration_gain": finite(gains[ACCELERATION, n]),
                    "braking_gain": finite(braking[n]),
                }
                for n, alike in enumerate(like_pairs(plan.scenario))
            ],
        }


def _pair_grew(rest: Rest, pair: int, alike: bool, chi_gain: float | None) -> bool | None:
    """A χ gain above 1 is growth over any horizon, since no car reacts before the car ahead."""
    measures = [CHI, ACCELERATION] if alike else [ACCELERATION]
    is_above = rest.grew[measures, pair].any() or (alike and (chi_gain or 0) > 1 + ROUNDING)
    own_motion = OWN_MOTIONS[rest.own_motions[pair]]
    # Noise can only add to a gain. An uneven start can add to it or cancel some.
    if own_motion == "start" or (own_motion and is_above):
        return None
    return True if is_above else False if rest.held[measures, pair].all() else None


def _who_drives(keys: list[VehicleKeys], vehicle: int) -> dict[str, Any]:
    controller = keys[vehicle].controller if vehicle else None
    fallback = fallback_of(controller) if controller and falls_back(keys, vehicle) else None
    return {"controller": controller, "fallback": fallback}


def _result(vehicle: int, pid: int, tally: Tally, gains: Any, seconds: float) -> VehicleResult:
    collided = tally.collided_at != NEVER
    closing = float(tally.max_closing_rate)
    time_to_collision = 1 / closing if closing > NOT_CLOSING else None
    return VehicleResult(
        vehicle=vehicle,
        pid=pid,
        chi_energy=finite(tally.chi_energy),
        gain=finite(gains[CHI]),
        packets_sent=int(tally.packets_sent),
        packet_rate=int(tally.packets_sent) / seconds,
        max_spacing_error=float(tally.max_spacing_error),
        min_gap=finite(tally.min_gap),
        min_time_to_collision=0.0 if collided else time_to_collision,
        peak_deceleration=float(tally.peak_deceleration),
        peak_jerk=float(tally.peak_jerk),
        collision_time=max(int(tally.collided_at), 0) / SECOND if collided else None,
        miet_enforced=int(tally.miet_enforced),
        mati_enforced=int(tally.mati_enforced),
        acceleration_gain=finite(gains[ACCELERATION]),
        min_speed=finite(tally.min_speed),
        event_sends=int(tally.packets_sent - tally.mati_sends),
        mati_sends=int(tally.mati_sends),
    )


def _collisions(tallies: Records, since: int = -1) -> list[dict[str, Any]]:
    """Each pair's first collision, if it came after `since`, in order of time."""
    times = (max(time, 0) for time in tallies["collided_at"].tolist())
    hits = sorted((time, behind) for behind, time in enumerate(times) if since < time < NEVER)
    return [{"pair": [behind - 1, behind], "time": time / SECOND} for time, behind in hits]
