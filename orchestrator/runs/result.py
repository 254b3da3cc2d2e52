"""A run in memory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from network.units import Floats, Records
from orchestrator.errors import InputError
from orchestrator.runs.frames import chosen_frame, numeric
from orchestrator.runs.summary import VehicleResult
from orchestrator.runs.verdict import judge
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.storage import layout
from orchestrator.storage.copies import ResultFiles
from orchestrator.storage.folders import damaged, read_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A run's results, in SI units. `run` and `load_run` return one.

    Attributes:
        complete: Whether the run reached its end.
        folder: Where it is saved, or None if `run` was given no `out`.
        scenario: What was run, with the duration and the start speed filled in.
        summary: The contents of summary.json.
        vehicles: A `VehicleResult` for each vehicle, the leader first.
        time: The logged instants.
        signals: By name. `signals["chi"][k, i]` is χ of vehicle i at `time[k]`.
        packets: A structured array with the packet log's columns, by sender and number.

    Example:
        >>> result = run("demo", {"duration": 60})
        >>> result.grew, result.signals["speed"].shape
        (False, (6001, 16))
    """

    complete: bool
    folder: Path | None
    scenario: Scenario
    summary: Mapping[str, Any]
    vehicles: tuple[VehicleResult, ...]
    time: Floats
    signals: Mapping[str, Floats]
    packets: Records
    _files: ResultFiles | None = field(default=None, kw_only=True)
    _checksum: int | None = field(default=None, kw_only=True)
    """Of the signals, if they are the only copy of their log."""

    @property
    def gains(self) -> Floats:
        """The χ gain of each pair, from the front; NaN where the car ahead had no energy."""
        return np.array([vehicle.gain for vehicle in self.vehicles[1:]], dtype=float)

    @property
    def grew(self) -> bool | None:
        """Whether a disturbance grew down the string, or None if the run does not decide that."""
        return judge(self.summary).grew

    @property
    def verdict(self) -> str:
        """The same in words, after any collision."""
        return str(judge(self.summary))

    def to_pandas(self, table: Literal["signals", "packets", "vehicles"] = "signals") -> Any:
        """One of the run's tables as a DataFrame, with the columns of its file. Needs pandas.

        "signals" has a row for each instant and vehicle, "packets" one for each packet, and
        "vehicles" one for each vehicle's figures.

        >>> result.to_pandas().pivot(index="time", columns="vehicle", values="speed")
        """
        from orchestrator.runs.arrays import signal_columns

        makers = {
            "signals": lambda pandas: pandas.DataFrame(signal_columns(self.time, self.signals)),
            "packets": lambda pandas: pandas.DataFrame(self.packets),
            "vehicles": lambda pandas: numeric(pandas.DataFrame(map(vars, self.vehicles))),
        }
        return chosen_frame(table, makers)

    def plot(self, *charts: str) -> "Figure":
        """Draw charts of the report in a pyplot figure, and return it.

        By default these are "gain", "speed", "acceleration" and "spacing-error". An unknown name
        raises `InputError`, which lists them all.

        >>> result.plot("speed", "age").savefig("speed.png")
        """
        from orchestrator.reports.notebook import plot_run

        return plot_run(self, charts)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the run's folder, with its inputs, and return its path.

        A folder that is not empty needs `force`, which replaces only an earlier run's files.

        >>> again = run(result.save("first"))
        """
        from orchestrator.runs.arrays import write_signals

        if self._files is None or self._checksum not in (None, _checksum(self)):
            raise InputError("this Run has been changed in memory. Run it again, with `out`.")
        write = partial(write_signals, time=self.time, signals=self.signals)
        return self._files.save(folder, force, {} if self.folder else {layout.SIGNAL_LOG: write})

    def __repr__(self) -> str:
        folder = "" if self.folder is None else f", in {self.folder}"
        size = f"{self.scenario.platoon.followers + 1} vehicles for {self.summary['duration']:g} s"
        return f"<Run of {size}{folder}. {self.verdict}>"

    def _repr_html_(self) -> str:
        from orchestrator.reports.notebook import run_as_html

        return run_as_html(self)


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, finished or not, and return the `Run`. No trigger code is run.

    Raises `InputError` if the folder holds no run, or a damaged one.

    >>> load_run("first").vehicles[-1].min_gap
    """
    from orchestrator.runs.arrays import read_signals

    run = load_without_signals(Path(folder))
    signals = read_signals(Path(folder), run.complete, run.scenario.platoon.followers + 1)
    return replace(run, time=signals.pop("time"), signals=signals)


def load_without_signals(folder: Path) -> Run:
    """A run with no instants, for a caller that reads them by `arrays.signal_blocks`."""
    from orchestrator.runs.arrays import no_signals, read_packets

    summary, scenario = read_summary(folder), load_scenario(folder)
    names = [known.name for known in fields(VehicleResult)]
    signals = no_signals(scenario.platoon.followers + 1)
    return Run(
        complete=summary["complete"],
        folder=folder,
        scenario=scenario,
        summary=summary,
        vehicles=tuple(VehicleResult(*map(row.get, names)) for row in summary["vehicles"]),
        time=signals.pop("time"),
        signals=signals,
        packets=read_packets(folder, summary["complete"]),
        _files=ResultFiles.of(folder, layout.SUMMARY),
    )


def without_folder(run: Run, scenario: Scenario) -> Run:
    """The run with all that `save` needs, so that its folder may go."""
    files = run._files and run._files.in_memory(leaving_out=[layout.SIGNAL_LOG])
    return replace(run, folder=None, scenario=scenario, _files=files, _checksum=_checksum(run))


def read_summary(folder: Path) -> dict[str, Any]:
    """summary.json, of any format up to ours."""
    summary = read_json(folder / layout.SUMMARY, "run", layout.FORMAT_VERSION)
    vehicles = summary.get("vehicles")
    has_rows = isinstance(vehicles, list) and all(isinstance(row, dict) for row in vehicles)
    if not (has_rows and summary.keys() >= {"complete", "duration", "collisions"}):
        raise damaged(folder / layout.SUMMARY, "run")
    return summary


def _checksum(run: Run) -> int:
    return sum(int(values.view(np.uint64).sum()) for values in (run.time, *run.signals.values()))
