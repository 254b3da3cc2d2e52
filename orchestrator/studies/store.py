"""Writes a study's folder, batch by batch, so that an interrupted study can be resumed."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from network.units import NEVER
from nodes.vehicle.metrics import MEASURES, values_of
from orchestrator.errors import InputError
from orchestrator.growth import ACCELERATION, CHI, SPACING_ERROR, ratios_to_car_ahead
from orchestrator.planning.populations import is_population
from orchestrator.scenario.files import bundle, named_files
from orchestrator.storage import folders
from orchestrator.storage.layout import RUNS_TABLE, STUDY, SUMS, case_name
from orchestrator.storage.results import ResultFolder
from orchestrator.studies.batch import BatchResult
from orchestrator.studies.design import Case, StudyDesign
from orchestrator.studies.fingerprint import is_saved_as
from orchestrator.studies.intervals import CONFIDENCE
from orchestrator.studies.statistics import RunningSums, requirements_of, stacked
from orchestrator.versions import versions
from orchestrator.wording.radio import load_warnings

FORMAT_VERSION = 1
SCOPE = "A verdict holds for {} only."


def read_study(folder: Path) -> dict[str, Any]:
    """The contents of study.json. After a kill, the cases' sums may hold more runs."""
    summary = folders.read_json(folder / STUDY, "study", FORMAT_VERSION)
    cases = summary.get("cases")
    if not isinstance(cases, list) or not all(isinstance(case, dict) for case in cases):
        raise folders.damaged(folder / STUDY, "study")
    return summary


def read_sums(folder: Path) -> RunningSums | None:
    """The sums in a case's folder, or None before its first run."""
    try:
        with np.load(folder / SUMS) as saved:
            return RunningSums(len(saved["collisions"]), dict(saved))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(
            f"{folder / SUMS} is damaged. Move it away, and resuming will run that case again."
        ) from None


class StudyFolder:
    """The folder of a study. It resumes the saved study if that is the same one."""

    def __init__(self, folder: ResultFolder, design: StudyDesign, force: bool) -> None:
        self._folder, self._design = folder, design
        self._saved: dict[str, Any] = {}
        self._latest: tuple[int, RunningSums] | None = None
        self.notes: list[str] = []
        """What the user should know about resuming."""
        self.done = [0] * len(design.cases)
        """The number of runs that each case has."""
        if not force and folder.existing_summary == STUDY and (folder.path / STUDY).exists():
            self._resume()
        else:
            self._check_inputs_survive()
            names = {name for index in range(len(design.cases)) for name in self._inputs(index)}
            folder.make_room(force, {STUDY, *names, *self._results_to_come()})
        self._versions = self._versions_so_far()
        self.save()
        for index in range(len(design.cases)):
            folder.write_files(self._inputs(index))

    @property
    def is_complete(self) -> bool:
        """Whether every case has all its runs."""
        return min(self.done) == self._design.runs

    def case_folder(self, index: int) -> Path:
        """Where a case's scenario and results are."""
        return self._folder.path / case_name(index)

    def adding(self) -> AbstractContextManager[None]:
        """A context that must enclose the calls of `add`, to keep the manifest up to date."""
        return self._folder.writing_gradually(self._results_to_come())

    def add(self, outcomes: Sequence[BatchResult]) -> None:
        """Save the next runs, with one write for each case among them."""
        for index, of_case in groupby(outcomes, attrgetter("case")):
            sums, rows = self._sums(index), []
            self._latest = None  # until it is saved: an interruption must not leave half a batch
            for outcome in of_case:
                sums.add(outcome.results, self._design.cases[index].scenario)
                header, lines = _as_csv(outcome)
                rows.append(lines)
            with (self.case_folder(index) / RUNS_TABLE).open("ab") as table:
                size = int(sums.arrays["table_size"])
                table.truncate(size)  # rows whose sums were never saved
                size += table.write(b"".join(rows if size else [header, *rows]))
            sums.arrays["table_size"] = size
            with folders.writing(self.case_folder(index) / SUMS) as partial:
                np.savez(partial, **sums.arrays)
            self._latest, self.done[index] = (index, sums), sums.runs

    def save(self) -> dict[str, Any]:
        """Write study.json, and return what it holds."""
        cases = [self._describe(index, case) for index, case in enumerate(self._design.cases)]
        has_drives = any(case.scenario.leader.drives for case in self._design.cases)
        summary = {
            "format_version": FORMAT_VERSION,
            **self._versions,
            "complete": self.is_complete,
            "runs": self._design.runs,
            "vary": self._design.vary,
            "confidence": CONFIDENCE,
            "scope": SCOPE.format("drives like these" if has_drives else "this leader input"),
            "notes": self._design.notes,
            "requirements": requirements_of(cases),
            "cases": cases,
        }
        self._folder.write_json(STUDY, summary)
        return summary

    def _inputs(self, index: int) -> dict[str, bytes]:
        files = bundle(self._design.cases[index].scenario)
        return {f"{case_name(index)}/{name}": content for name, content in files.items()}

    def _results_to_come(self) -> list[str]:
        unfinished = (index for index, done in enumerate(self.done) if done < self._design.runs)
        return [f"{case_name(index)}/{name}" for index in unfinished for name in (SUMS, RUNS_TABLE)]

    def _resume(self) -> None:
        self._saved, path = read_study(self._folder.path), self._folder.path
        rows, cases = self._saved["cases"], self._design.cases
        if len(rows) != len(cases) or not all(
            is_saved_as(case.scenario, self.case_folder(index), row.get("fingerprint"))
            for index, (case, row) in enumerate(zip(cases, rows, strict=True))
        ):
            raise InputError(
                f"{path} holds a different study. Choose another folder with --out. "
                "--force would delete that study's runs."
            )
        again = 0
        for index in range(len(cases)):
            if (sums := read_sums(self.case_folder(index))) is None:
                continue
            if sums.runs > self._design.runs:
                raise InputError(
                    f"{path} already holds {sums.runs} runs. Ask for as many or more with --runs, "
                    "or choose another folder with --out. --force would delete them."
                )
            if sums.is_outdated:
                again += sums.runs
                continue
            self.done[index] = sums.runs
            if sums.runs < self._design.runs:
                self._check_table(index, sums)
        if again:
            self.notes.append(
                f"The {again} saved runs are from a release that measured less, so they are "
                "made again, with the same seeds."
            )

    def _check_table(self, index: int, sums: RunningSums) -> None:
        for name in (RUNS_TABLE, SUMS):
            path = self.case_folder(index) / name
            is_unedited_output = self._folder.is_unedited_output(f"{case_name(index)}/{name}")
            if not is_unedited_output or (
                name == RUNS_TABLE and path.stat().st_size < sums.arrays["table_size"]
            ):
                raise InputError(
                    f"{path} is missing or has been edited, so no runs can be added to it. Put it "
                    f"back, or move {path.with_name(SUMS)} away to run that case again."
                )

    def _check_inputs_survive(self) -> None:
        root = self._folder.path.resolve()
        for path in {path for case in self._design.cases for path in named_files(case.scenario)}:
            inside = path.resolve().is_relative_to(root)
            if inside and self._folder.is_unedited_output(
                path.resolve().relative_to(root).as_posix()
            ):
                raise InputError(f"{path} is an input, and lies in --out. Choose another --out.")

    def _versions_so_far(self) -> dict[str, Any]:
        saved = {k: v for k, v in self._saved.items() if k in ("versions", "earlier_versions")}
        if not saved or not any(self.done):
            return {"versions": versions()}
        if self.is_complete or saved["versions"] == versions():
            return saved
        self.notes.append(
            "The saved runs were made with other versions, which study.json lists. "
            "Another NumPy may draw other delays for the same seed."
        )
        earlier = [*saved.get("earlier_versions", []), saved["versions"]]
        return {"versions": versions(), "earlier_versions": earlier}

    def _sums(self, index: int) -> RunningSums:
        if self._latest is None or self._latest[0] != index:
            sums = read_sums(self.case_folder(index))
            if sums is None or sums.is_outdated:
                sums = RunningSums(self._design.cases[index].scenario.platoon.followers)
            self._latest = index, sums
        return self._latest[1]

    def _describe(self, index: int, case: Case) -> dict[str, Any]:
        sums = self._sums(index)
        results = sums.describe(case.scenario, case.least_runs, self._design.runs)
        identity = {"name": case_name(index), **case.description}
        if case.road and sums.runs:
            identity["radio_warnings"] = _load_warnings(case, sums)
        results["warnings"] += identity.get("radio_warnings", [])
        if not sums.runs and self._saved and (self.case_folder(index) / SUMS).exists():
            # An earlier release's results are kept until the first of their runs is made again.
            results = self._saved["cases"][index] | {"least_runs": case.least_runs}
        return identity | {key: value for key, value in results.items() if key not in identity}


def _load_warnings(case: Case, sums: RunningSums) -> list[str]:
    """A warning if the runs' packet rates do not fit the case's radio."""
    assert case.road
    arrays = sums.arrays
    if not is_population(case.scenario):
        seconds = case.scenario.duration or 0
        return load_warnings(case.road, arrays["packets"] / (sums.runs * seconds), seconds)
    if "packet_rates_of_first_run" not in arrays:  # saved by an earlier release
        return []
    rates, seconds = arrays["packet_rates_of_first_run"], arrays["seconds"] / sums.runs
    return [f"In run {case.scenario.run}: {it}" for it in load_warnings(case.road, rates, seconds)]


def _as_csv(outcome: BatchResult) -> tuple[bytes, bytes]:
    """The header of runs.csv, and a line for each run and follower."""
    metrics = stacked([result.metrics for result in outcome.results])
    followers = metrics[:, 1:]
    judged = np.sqrt(np.stack([result.judged.squared_gains for result in outcome.results], axis=1))
    columns = {
        "run": np.repeat(outcome.runs, followers.shape[1]),
        "vehicle": np.tile(np.arange(followers.shape[1]) + 1, len(followers)),
        "gain": np.sqrt(ratios_to_car_ahead(metrics["chi_energy"])),
        "max_spacing_error": followers["max_spacing_error"],
        "min_gap": followers["min_gap"],
        "collided": (followers["collided_at"] != NEVER).astype(int),
        "packets_sent": followers["packets_sent"],
        "acceleration_gain": np.sqrt(ratios_to_car_ahead(metrics["acceleration_energy"])),
        "min_speed": followers["min_speed"],
        "gain_at_rest": judged[CHI],
        "acceleration_gain_at_rest": judged[ACCELERATION],
        "spacing_error_gain": judged[SPACING_ERROR],
    }
    measured = {measure.name: values_of(measure, followers) for measure in MEASURES}
    columns |= {name: values for name, values in measured.items() if not np.isnan(values).all()}
    rows = zip(*(map(repr, column.ravel().tolist()) for column in columns.values()), strict=True)
    lines = "\n".join(map(",".join, rows)).replace("nan", "") + "\n"
    return f"{','.join(columns)}\n".encode(), lines.encode()
