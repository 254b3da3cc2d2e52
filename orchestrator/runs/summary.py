"""What a run amounts to: each vehicle's figures, and whether the disturbance grew."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from network.link import FATES
from network.units import NEVER, SECOND, Floats, Record, Records
from orchestrator.storage.window import Window

NO_ENERGY = 1e-150
"""Below this, the kernel rounds states to zero, and a gain would mean nothing."""
ROUNDING = 1e-9
"""A gain counts as above 1 only by more than this."""
NOT_CLOSING = 1e-6
"""A time to collision of more than 10⁶ s is none."""


@dataclass(frozen=True)
class VehicleResult:
    """One vehicle's figures, in SI units. None marks a figure that does not exist."""

    vehicle: int
    pid: int
    chi_energy: float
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


def squared_gains(energies: Floats) -> Floats:
    """‖χ_i‖²/‖χ_{i−1}‖² for each pair along the last axis, and NaN where it is undefined."""
    ahead = energies[..., :-1]
    return np.asarray(energies[..., 1:] / np.where(ahead > NO_ENERGY, ahead, np.nan))


def finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


class Totals:
    """Follows a run window by window."""

    def __init__(self, vehicles: int) -> None:
        self.simulated = 0
        self.tallies: Records | None = None
        self._fates = np.zeros((vehicles, len(FATES)), np.int64)

    def add(self, window: Window) -> None:
        np.add.at(self._fates, (window.packets["sender"], window.packets["fate"]), 1)
        self.simulated, self.tallies = window.until, window.tallies

    def summarise(self, pids: list[int], senders: list[int]) -> dict[str, Any]:
        tallies = self.tallies
        if tallies is None:
            return {"simulated": 0.0, "vehicles": [], "links": [], "collisions": []}
        seconds = self.simulated / SECOND
        gains = np.append(np.nan, np.sqrt(squared_gains(tallies["chi_energy"])))
        vehicles = [_result(i, pid, tallies[i], gains[i], seconds) for i, pid in enumerate(pids)]
        grew, verdict = judge(vehicles)
        return {
            "simulated": seconds,
            "grew": grew,
            "verdict": verdict,
            "collisions": _collisions(vehicles),
            "vehicles": [asdict(vehicle) for vehicle in vehicles],
            "links": [self._link(vehicles[sender]) for sender in senders],
        }

    def _link(self, sender: VehicleResult) -> dict[str, int]:
        fates = dict(zip(FATES, self._fates[sender.vehicle].tolist(), strict=True))
        return {"sender": sender.vehicle, "sent": sender.packets_sent, **fates}


def _result(vehicle: int, pid: int, tally: Record, gain: float, seconds: float) -> VehicleResult:
    collided = tally["collided_at"] != NEVER
    closing = float(tally["max_closing_rate"])
    time_to_collision = 1 / closing if closing > NOT_CLOSING else None
    return VehicleResult(
        vehicle=vehicle,
        pid=pid,
        chi_energy=float(tally["chi_energy"]),
        gain=finite(gain),
        packets_sent=int(tally["packets_sent"]),
        packet_rate=int(tally["packets_sent"]) / seconds,
        max_spacing_error=float(tally["max_spacing_error"]),
        min_gap=finite(tally["min_gap"]),
        min_time_to_collision=0.0 if collided else time_to_collision,
        peak_deceleration=float(tally["peak_deceleration"]),
        peak_jerk=float(tally["peak_jerk"]),
        collision_time=max(int(tally["collided_at"]), 0) / SECOND if collided else None,
        miet_enforced=int(tally["miet_enforced"]),
        mati_enforced=int(tally["mati_enforced"]),
    )


def _collisions(vehicles: list[VehicleResult]) -> list[dict[str, Any]]:
    hits = [(v.collision_time, v.vehicle) for v in vehicles if v.collision_time is not None]
    return [{"pair": [behind - 1, behind], "time": time} for time, behind in sorted(hits)]


def judge(vehicles: list[VehicleResult]) -> tuple[bool | None, str]:
    gains = {v.vehicle: v.gain for v in vehicles if v.gain is not None}
    if not gains:
        return None, "There was no disturbance to grow: the leader cruised throughout."
    worst = max(gains, key=gains.__getitem__)
    digits = 4 if abs(gains[worst] - 1) >= 1e-4 else 9
    largest = f"the largest is {gains[worst]:.{digits}f}, from vehicle {worst - 1} to {worst}"
    if above := sum(gain > 1 + ROUNDING for gain in gains.values()):
        share = f"{above} of {len(gains)} pair gains {'is' if above == 1 else 'are'} above 1"
        return True, f"The disturbance grew down the string: {share}, and {largest}."
    return False, f"The disturbance did not grow: no pair gain is above 1, and {largest}."


def remarks(summary: Mapping[str, Any]) -> Iterator[str]:
    """What a reader of the verdict must also know."""
    for collision in summary["collisions"]:
        ahead, behind = collision["pair"]
        yield f"Collision: vehicle {behind} hit vehicle {ahead} at t = {collision['time']:.3f} s."
    early, late = (
        sum(vehicle[key] for vehicle in summary["vehicles"])
        for key in ("miet_enforced", "mati_enforced")
    )
    if early or late:
        yield (
            f"The guard overruled the trigger code: it held back {early} packets for the MIET, "
            f"and forced {late} for the MATI."
        )
    if pace := summary.get("realtime"):
        late_ms = (f"{name} {1000 * time:.1f}" for name, time in pace["lateness"].items())
        yield (
            f"Real time: {pace['missed']} of {pace['windows']} windows missed their deadline. "
            f"Lateness in ms: {', '.join(late_ms)}."
        )
