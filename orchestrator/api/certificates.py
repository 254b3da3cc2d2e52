"""The exported function `certify`, for one design or a grid of designs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from orchestrator.certificate.answer import Certificate, DesignCase
from orchestrator.certificate.certifier import certify_scenario
from orchestrator.certificate.verdict import what_varies
from orchestrator.errors import InputError
from orchestrator.progress import Progress, unwatched
from orchestrator.scenario.loading import ScenarioSource, load_scenario, notes_on_source

if TYPE_CHECKING:
    import pyarrow as pa

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class DesignMap:
    """The certificates of a grid of designs, as `certify` returns them with `vary`.

    Attributes:
        vary: The values of each varied key.
        cases: For each combination a `Certificate` that also has its `settings`. The last key
            changes fastest.
        certified: Whether every case is certified.
        notes: The notes that hold for every case.

    Examples:
        >>> found = certify(None, {"link.mode": "broadcast"}, vary={"link.loss": [0, 0.1]})
        >>> [round(case.min_headway, 2) for case in found.cases]
        [0.62, 0.68]
    """

    vary: dict[str, list[Any]]
    cases: tuple[DesignCase, ...]
    certified: bool
    notes: tuple[str, ...]

    def to_csv(self, path: FilePath, force: bool = False) -> None:
        """Write a row for each case. `force` replaces a file that exists."""
        from orchestrator.runs.export import export

        table = self._table()
        export(lambda: iter(table.to_batches()), table.schema, Path(path), force)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each case. Needs pandas."""
        from orchestrator.api.dataframes import chosen_frame

        return chosen_frame("cases", {"cases": lambda _: self._table().to_pandas()})

    def plot(self, path: FilePath, force: bool = False) -> None:
        """Draw the map, as PNG, SVG or PDF. `force` replaces a file that exists."""
        from orchestrator.reports.charts.of_certificates import design_charts
        from orchestrator.reports.charts.static import save_figure

        save_figure([[chart] for chart in design_charts(self.vary, self.cases)], Path(path), force)

    def _table(self) -> "pa.Table":
        import pyarrow as pa

        from orchestrator.runs.export import with_settings

        rows = [
            case.figures | {"headway_signal": case.headway_signal, "reason": case.reason}
            for case in self.cases
        ]
        columns = {"case": pa.array(range(1, len(rows) + 1))}
        for name in rows[0]:
            is_text = name in ("status", "method", "headway_signal", "reason")
            kind = pa.string() if is_text else pa.float64()
            columns[name] = pa.array([row[name] for row in rows], kind)
        return with_settings(pa.table(columns), [vars(case) for case in self.cases])


@overload
def certify(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    gamma: float | None = None,
    witness: FilePath | None = None,
    force: bool = False,
) -> Certificate: ...
@overload
def certify(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]],
    gamma: float | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> DesignMap: ...
def certify(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    gamma: float | None = None,
    witness: FilePath | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Certificate | DesignMap:
    """Decide whether a scenario is string stable in expectation.

    Between like cars the answer holds for every leader input. Between unlike cars it holds for
    sinusoidal inputs. The certificate's `scope` says which.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key, as for `load_scenario`.
        vary: Lists of values by dotted key. Every combination is then certified.
        gamma: Use only the γ tests of docs/theory/paper.md, with this L2 gain γ from a link's
            error, in 1/s. A value below the least proven γ certifies nothing.
        witness: For an unstable design, the folder for a scenario that shows the growth.
        force: Replace an earlier witness.
        workers: Processes for the cases of `vary`; by default one a core.
        progress: A function that is called with the share of those cases done, from 0 to 1.

    Returns:
        A `Certificate`, or with `vary` a `DesignMap`.

    Examples:
        >>> certify(None, {"link.mode": "broadcast", "platoon.headway": 0.65}).status
        'certified'
    """
    if gamma is not None and not 1e-9 <= gamma <= 1e9:
        raise InputError(f"gamma must be a positive number of moderate size, and is {gamma}.")
    if vary is None:
        loaded = load_scenario(scenario, overrides)
        found = certify_scenario(loaded, gamma, None if witness is None else Path(witness), force)
        return replace(found, notes=(*notes_on_source(scenario, loaded), *found.notes))
    if witness is not None:
        raise InputError("a witness is of one design. Set that design's keys, and vary none.")
    return _design_map(scenario, overrides or {}, vary, gamma, workers, progress or unwatched)


def _design_map(
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    vary: Mapping[str, Sequence[Any]],
    gamma: float | None,
    workers: int | None,
    progress: Progress,
) -> DesignMap:
    from orchestrator.scenario.objects.layers import with_files
    from orchestrator.studies import grid
    from orchestrator.studies.execute import StudyOptions
    from orchestrator.studies.overrides import CaseLoader

    StudyOptions(workers)  # refuses a bad number of workers
    overrides, axes = with_files(overrides), grid.axes_of(vary)
    if not axes:
        raise InputError("vary names no key. Give it one, or leave it out.")
    points = grid.points_of(axes)
    loader = CaseLoader(source, overrides)
    scenarios = [loader.load(point) for _, point in points]
    work = partial(certify_scenario, gamma=gamma)
    found = grid.on_all_cores(work, scenarios, len(points), workers, progress)
    cases = [DesignCase(**vars(it), settings=at) for it, (at, _) in zip(found, points, strict=True)]
    notes = [note for note in cases[0].notes if all(note in case.notes for case in cases)]
    notes += loader.notes()
    for varying in dict.fromkeys(filter(None, map(what_varies, scenarios))):
        notes.append(
            f"Each run has {varying}, and an answer here is for one run only. To see others, "
            "vary `run`."
        )
    is_certified = all(case.certified for case in cases)
    return DesignMap(grid.shown_values(axes), tuple(cases), is_certified, tuple(notes))
