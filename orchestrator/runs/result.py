"""A run in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from network.units import Floats, Records
from nodes.plan import SIGNALS
from orchestrator.runs.summary import VehicleResult
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.storage import layout
from orchestrator.storage.folders import damaged, read_json

_PACKETS = np.dtype(
    [
        ("sender", "i4"),
        ("seq", "i8"),
        ("sent", "f8"),
        ("arrived", "f8"),
        ("value", "f8"),
        ("fate", "U9"),
    ]
)


@dataclass(frozen=True, eq=False)
class Run:
    """A run's results. `signals["chi"][k, i]` is χ of vehicle i at `time[k]`."""

    complete: bool
    folder: Path | None
    scenario: Scenario = field(repr=False)
    summary: Mapping[str, Any] = field(repr=False)
    """The contents of summary.json."""
    vehicles: tuple[VehicleResult, ...] = field(repr=False)
    time: Floats = field(repr=False)
    signals: Mapping[str, Floats] = field(repr=False)
    packets: Records = field(repr=False)
    """A structured array with the packet log's columns, by sender and then by number."""

    @property
    def gains(self) -> Floats:
        """The gain of each pair, from the front; NaN where the car ahead had no energy."""
        return np.array([vehicle.gain for vehicle in self.vehicles[1:]], dtype=float)


def read_summary(folder: Path) -> dict[str, Any]:
    summary = read_json(folder / layout.SUMMARY, "run", layout.FORMAT_VERSION)
    if not summary.keys() >= {"complete", "vehicles", "duration"}:
        raise damaged(folder / layout.SUMMARY, "run")
    return summary


def packets_of(table: Any) -> Records:
    """An Arrow packet log as a structured array, by sender and then by number."""
    packets = np.empty(len(table), _PACKETS)
    for name in table.column_names:
        packets[name] = np.array(table[name])
    return packets[np.lexsort([packets["seq"], packets["sender"]])]


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a saved run, finished or not. No trigger code is run."""
    from orchestrator.storage.logs import read_log

    folder = Path(folder)
    summary = read_summary(folder)
    scenario = load_scenario(folder)
    count = scenario.platoon.followers + 1
    table = read_log(folder, layout.SIGNAL_LOG, summary["complete"])
    signals = {name: np.array(table[name]).reshape(-1, count) for name in ("time", *SIGNALS)}

    names = [known.name for known in fields(VehicleResult)]
    return Run(
        complete=summary["complete"],
        folder=folder,
        scenario=scenario,
        summary=summary,
        vehicles=tuple(VehicleResult(*map(row.get, names)) for row in summary["vehicles"]),
        time=signals.pop("time")[:, 0].copy(),
        signals=signals,
        packets=packets_of(read_log(folder, layout.PACKET_LOG, summary["complete"])),
    )
