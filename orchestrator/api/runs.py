"""The exported functions `run` and `load_run`, and the `Run` that they return."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from network.units import Floats
from orchestrator.api import notebook
from orchestrator.api.dataframes import chosen_frame, numeric
from orchestrator.engines.workers import call_fork_safe
from orchestrator.errors import InputError
from orchestrator.progress import Progress, unwatched
from orchestrator.runs.execute import EngineName, RunOptions, execute, forks, plan_run
from orchestrator.runs.saved import SavedRun, read_run
from orchestrator.scenario.loading import ScenarioSource
from orchestrator.storage import layout
from orchestrator.storage.copies import ResultFiles
from orchestrator.wording.of_runs import grew, text_of_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Run(SavedRun):
    """A run's results, in SI units. `run` and `load_run` return one.

    Attributes:
        complete: Whether the run reached its end.
        folder: Where it is saved, or None if `run` was given no `out`.
        scenario: What was run, with the duration and the start speed filled in.
        summary: The contents of summary.json.
        vehicles: A `VehicleResult` for each vehicle, the leader first.
        time: The logged instants, in seconds.
        signals: By name. `signals["chi"][k, i]` is χ of vehicle i at `time[k]`.
        packets: A structured array with the packet log's columns, by sender and number.

    Examples:
        >>> result = run(None, {"platoon.followers": 3}, engine="inline")
        >>> result.grew, result.signals["speed"].shape
        (False, (6001, 4))
    """

    _files: ResultFiles | None = field(default=None, kw_only=True)
    _checksum: int | None = field(default=None, kw_only=True)
    """A checksum of the signals if they exist only in memory, so that `save` sees a change."""

    @property
    def gains(self) -> Floats:
        """Each pair's gain in the forcing signal χ, from the front; NaN where it is undefined."""
        return np.array([vehicle.gain for vehicle in self.vehicles[1:]], dtype=float)

    @property
    def grew(self) -> bool | None:
        """Whether a disturbance grew down the string, or None if the run does not decide that."""
        return grew(self.summary)

    @property
    def verdict(self) -> str:
        """Any collision, and then whether a disturbance grew, in words."""
        return text_of_run(self.summary).verdict

    @property
    def passed(self) -> bool | None:
        """Whether all of `summary["requirements"]` are met, or None if there are none."""
        requirements = self.summary.get("requirements")
        return all(entry["passed"] for entry in requirements) if requirements else None

    def to_pandas(self, table: Literal["signals", "packets", "vehicles"] = "signals") -> Any:
        """One of the run's tables as a DataFrame, with the columns of its file. Needs pandas.

        Args:
            table: "signals" has a row for each instant and vehicle, "packets" one for each packet
                and receiver, and "vehicles" one for each vehicle's figures.

        Examples:
            >>> result.to_pandas().pivot(index="time", columns="vehicle", values="speed").shape
            (6001, 4)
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

        Args:
            *charts: Their names; by default "gain", "speed", "acceleration" and "spacing-error".

        Raises:
            InputError: A name is unknown. The message lists them all.

        Examples:
            >>> figure = result.plot("speed", "age")
        """
        return notebook.plot_run(self, charts)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the run's folder, with its inputs, and return its path.

        Args:
            folder: Where to write. `run` repeats the run from it.
            force: Accept a folder that is not empty, and replace only an earlier run's files.

        Examples:
            >>> run(result.save("first"), engine="inline").verdict == result.verdict
            True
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
        return notebook.run_as_html(self)


def run(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    engine: EngineName = "processes",
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    realtime: bool = False,
    fail_on_miss: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Run a platoon once.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key. `load_scenario` lists the objects it takes.
        engine: "processes" for one for each vehicle, or "inline" for one in all. Results are equal.
        out: The folder to save the run in. Without one, `Run.save` can do that later.
        force: Replace an earlier run in `out`. Files that it did not write stay.
        realtime: Advance no faster than the wall clock.
        fail_on_miss: In real time, fail at the first missed deadline.
        progress: A function that is called with the share done, from 0 to 1.

    Returns:
        The `Run`. Its `summary["notes"]` say what was assumed, and which settings had no effect.

    Raises:
        InputError: The scenario, one of its files or an argument cannot be used.
        RunError: The run failed.

    Examples:
        >>> result = run("mine.toml", {"platoon.followers": 3}, engine="inline")
        >>> print(result.verdict)
        The disturbance grew down the string: ...
    """
    options = RunOptions(engine, force, realtime, fail_on_miss)
    plan, notes = plan_run(scenario, overrides, options)
    with tempfile.TemporaryDirectory(prefix="platoon-") as scratch:
        folder = Path(scratch if out is None else out)
        job = partial(execute, plan, folder, options, notes=notes)
        if forks(plan, options):
            call_fork_safe(job, progress)
        else:
            job(progress or unwatched)
        result = load_run(folder)
        if out is not None or result._files is None:
            return result
        files = result._files.in_memory(leaving_out=[layout.SIGNAL_LOG])  # so that `save` works
        return replace(
            result, folder=None, scenario=plan.scenario, _files=files, _checksum=_checksum(result)
        )


def load_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, finished or not, without running any of the scenario's own code.

    Args:
        folder: One that `run`, `Run.save` or `platoon run` wrote, in any release.

    Returns:
        The `Run`, with its logs in memory.

    Raises:
        InputError: The folder holds no run, or a damaged one.

    Examples:
        >>> _ = run(None, {"platoon.followers": 3}, engine="inline", out="first")
        >>> load_run("first").complete
        True
    """
    saved = read_run(Path(folder))
    return Run(**vars(saved), _files=ResultFiles.of(Path(folder), layout.SUMMARY))


def _checksum(run: Run) -> int:
    return sum(int(values.view(np.uint64).sum()) for values in (run.time, *run.signals.values()))
