"""The exported functions `measure` and `calibrate` for recorded platoons, and their results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from network.units import Floats
from orchestrator.api import notebook
from orchestrator.errors import InputError
from orchestrator.field.measuring import measure_platoon
from orchestrator.field.options import Paths, platoon_options
from orchestrator.field.saved import FieldResult, check_folder_is_free, save_result
from orchestrator.progress import Progress, unwatched
from orchestrator.reports.charts.of_field import calibration_charts, measurement_charts
from orchestrator.scenario.model import Scenario
from orchestrator.storage.layout import CALIBRATION, MEASUREMENT
from orchestrator.wording import of_field

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class FieldFindings:
    """What a `Measurement` and a `Calibration` have in common."""

    _result: FieldResult
    folder: Path | None = field(default=None, init=False)

    @property
    def summary(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return self._result.summary

    @property
    def verdict(self) -> str:
        """The answer in words."""
        return str(self.summary["verdict"])

    @property
    def vehicles(self) -> list[dict[str, Any]]:
        """Each vehicle's figures, the leader first."""
        return list(self.summary["vehicles"])

    @property
    def time(self) -> Floats:
        """Seconds from the start of the part of the recording that is used."""
        return self._result.time

    @property
    def signals(self) -> dict[str, Floats]:
        """By name. `signals["speed"][k, i]` is the smoothed speed of vehicle i at `time[k]`."""
        return self._result.signals

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the result's folder, unless it is there already, and return its path."""
        if Path(folder) != self.folder:
            save_result(self._result, Path(folder), force)
            self.folder = Path(folder)
        return Path(folder)

    def plot(self, *charts: str) -> "Figure":
        """Draw the report's charts of these names, or its first few, and return the figure."""
        draw = measurement_charts if self._result.kind == MEASUREMENT else calibration_charts
        return notebook.plot_charts(draw(self._result), charts)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.verdict}>"


class Measurement(FieldFindings):
    """A recorded platoon's measures and verdict, in SI units. `measure` returns one.

    Attributes:
        summary: What `platoon measure --json` prints.
        verdict: Whether a disturbance grew, in words.
        vehicles: A dictionary for each vehicle, the leader first. It has a run's measures,
            `acceleration_gain` and `acceleration_interval`.
        time: Seconds from the start of the part of the recording that is used.
        signals: The smoothed "speed", "acceleration" and "gap", by instant and vehicle.
        folder: Where `out` or `save(folder)` put it. `plot()` draws its charts.

    Examples:
        >>> result = measure("platoon.csv")
        >>> result.grew, result.signals["speed"].shape
        (True, (2001, 4))
    """

    @property
    def grew(self) -> bool | None:
        """Whether a disturbance grew down the string, or None if the recording does not decide."""
        grew: bool | None = self.summary["grew"]
        return grew

    @property
    def head_to_tail_gain(self) -> float | None:
        """The L2 norm of the last car's acceleration over the leader's, or None if that is 0."""
        gain: float | None = self.summary["head_to_tail_gain"]
        return gain

    def _repr_html_(self) -> str:
        text = of_field.text_of_measurement(self.summary)
        table = of_field.table_of_measurement(self.summary)
        return notebook.as_html(text, self.summary["notes"], table)


class Calibration(FieldFindings):
    """Fitted cars and their validation, in SI units. `calibrate` returns one.

    Attributes:
        summary: What `platoon calibrate --json` prints.
        verdict: How well the model repeats what it was not fitted to, in words.
        vehicles: A dictionary for each vehicle, the leader first. A follower's has its `params`,
            their `intervals`, and its `validation`.
        time: Seconds from the start of the part of the recording that is used.
        signals: The recorded signals and, as "model_speed" and so on, the simulated ones.
        folder: Where `out` or `save(folder)` put it. `plot()` draws its charts.

    Examples:
        >>> columns = {"command_column": "command", "acceleration_column": "measured"}
        >>> car = calibrate("actuator.csv", **columns)
        >>> round(car.scenario.platoon.actuator_lag, 1)
        0.3
    """

    @property
    def scenario(self) -> Scenario:
        """The fitted cars, as `run`, `study` and `certify` take them."""
        assert self._result.scenario
        return self._result.scenario

    def _repr_html_(self) -> str:
        text = of_field.text_of_calibration(self.summary)
        table = of_field.table_of_parameters(self.summary, with_intervals=True)
        return notebook.as_html(text, self.summary["notes"], table)


def measure(
    files: Paths, *, out: str | os.PathLike[str] | None = None, force: bool = False, **options: Any
) -> Measurement:
    """Say whether a disturbance grew down a recorded platoon.

    Args:
        files: One file with all the cars, or a list with a file for each, the leader's first.
        out: A folder to save the result in.
        force: Replace an earlier result there.
        **options: `speeds` (columns) or `cars` (identifiers or sheets), the leader first; `gaps`
            or `positions`; `id_column`, `gap_unit`, `length`, `offsets` and `smoothing`; and those
            of `load_trace`, such as `unit`, `start` and `end`.

    Raises:
        InputError: A file cannot be read, or is ambiguous. The message names the options to add.

    Examples:
        >>> result = measure("platoon.csv", speeds=["speed1", "speed2"], gaps=["gap2"])
        >>> low, high = result.vehicles[1]["acceleration_interval"]
        >>> 1 < low < result.head_to_tail_gain < high
        True
    """
    result = Measurement(measure_platoon(platoon_options(files, options)))
    if out is not None:
        result.save(out, force=force)
    return result


def calibrate(
    files: Paths,
    *,
    controller: str | Sequence[str] | None = None,
    fix: Mapping[str, float] | None = None,
    split: float = 0.5,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Calibration:
    """Fit a built-in law to each follower of a recorded platoon, or fit one car's actuator.

    Args:
        files: As for `measure`.
        controller: The law, or a list with one for each follower. By default "linear-acc".
        fix: Values of parameters that are known, and so are not fitted.
        split: The share of the recording that is fitted. The rest validates the fit.
        out: A folder to save the result in, with its scenario.toml.
        force: Replace an earlier result there.
        progress: Called with the share of the work that is done.
        **options: Those of `measure`. For an actuator, `command_column` and `acceleration_column`,
            and `held` if each command lasts until the next.

    Raises:
        InputError: A file cannot be read, or is ambiguous. The message names the options to add.
        RunError: No stable car was found.

    Examples:
        >>> fitted = calibrate("platoon.csv", speeds=["speed1", "speed2"], gaps=["gap2"])
        >>> round(fitted.vehicles[1]["params"]["headway"], 1)
        1.2
        >>> run(fitted.scenario, engine="inline").grew
        True
    """
    from orchestrator.field.actuator import calibrate_actuator
    from orchestrator.field.calibration import calibrate_platoon

    checked, fixed = platoon_options(files, options), dict(fix or {})
    if out is not None:
        check_folder_is_free(Path(out), CALIBRATION, force)
    if not checked.command_column:
        found = calibrate_platoon(checked, controller, fixed, split, progress or unwatched)
    elif controller:
        raise InputError("--command fits an actuator, which has no law. Leave out --controller.")
    else:
        found = calibrate_actuator(checked, fixed, split)
    result = Calibration(found)
    if out is not None:
        result.save(out, force=force)
    return result
