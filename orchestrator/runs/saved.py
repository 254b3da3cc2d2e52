"""Reads a saved run back from its folder."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from network.units import Floats, Records
from orchestrator.runs.summary import VehicleResult
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.storage import layout
from orchestrator.storage.folders import damaged, read_json


@dataclass(frozen=True, eq=False, repr=False)
class SavedRun:
    """What a run's folder holds. `Run` describes the fields."""

    complete: bool
    folder: Path | None
    scenario: Scenario
    summary: Mapping[str, Any]
    vehicles: tuple[VehicleResult, ...]
    time: Floats
    signals: Mapping[str, Floats]
    packets: Records


def read_run(folder: Path, with_signals: bool = True) -> SavedRun:
    """Read a run. For a long log, leave out the signals and use `arrays.signal_blocks`."""
    from orchestrator.runs.arrays import no_signals, read_packets, read_signals

    summary, scenario = read_summary(folder), load_scenario(folder)
    complete, count = summary["complete"], scenario.platoon.followers + 1
    names = [known.name for known in fields(VehicleResult)]
    vehicles = tuple(VehicleResult(*map(row.get, names)) for row in summary["vehicles"])
    signals = read_signals(folder, complete, count) if with_signals else no_signals(count)
    time, packets = signals.pop("time"), read_packets(folder, complete)
    return SavedRun(complete, folder, scenario, summary, vehicles, time, signals, packets)


def read_summary(folder: Path) -> dict[str, Any]:
    """The contents of summary.json, which this release or an earlier one wrote."""
    summary = read_json(folder / layout.SUMMARY, "run", layout.FORMAT_VERSION)
    vehicles = summary.get("vehicles")
    has_rows = isinstance(vehicles, list) and all(isinstance(row, dict) for row in vehicles)
    if not (has_rows and summary.keys() >= {"complete", "duration", "collisions"}):
        raise damaged(folder / layout.SUMMARY, "run")
    return summary
