"""A study's folder. Work is saved batch by batch, so that any interruption can be resumed."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from network.units import NEVER
from orchestrator.errors import InputError
from orchestrator.runs.gains import ratios_to_car_ahead
from orchestrator.scenario import files
from orchestrator.storage import folders
from orchestrator.storage.layout import FIGURES, REPORT
from orchestrator.studies.batch import Outcome
from orchestrator.studies.design import Case, Design
from orchestrator.studies.intervals import CONFIDENCE
from orchestrator.studies.statistics import Sums
from orchestrator.studies.verdict import describe_case

FORMAT_VERSION = 1
STUDY = folders.STUDY
SUMS = "sums.npz"
TABLE = "runs.csv"
SCOPE = "A verdict holds for this leader input only. Only the certificate speaks for every input."

_HEADER = (
    b"run,vehicle,gain,max_spacing_error,min_gap,collided,packets_sent,"
    b"acceleration_gain,min_speed,gain_at_rest,acceleration_gain_at_rest\n"
)


def case_name(index: int) -> str:
    return f"case-{index + 1}"


def read_study(folder: Path) -> dict[str, Any]:
    return folders.read_json(folder / STUDY, "study", FORMAT_VERSION)


def read_sums(folder: Path) -> Sums | None:
    try:
        with np.load(folder / SUMS) as saved:
            return Sums(dict(saved))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, EOFError, BadZipFile):
        raise InputError(f"{folder / SUMS} is damaged. Delete it to run that case again.") from None


class Store:
    def __init__(self, folder: Path, design: Design, force: bool) -> None:
        """Open the study in `folder` if it is this one, or else start it there."""
        self.folder, self._design = folder, design
        self._open: tuple[int, Sums] | None = None
        resuming = not force and (folder / STUDY).exists()
        if resuming:
            self._check_is_same()
        else:
            cases = [path.name for path in folder.glob("case-*") if path.name[5:].isdigit()]
            self._check_inputs_survive(cases)
            folders.clear(folder, STUDY, (*cases, REPORT, FIGURES, STUDY), force)
        self.done = [self._sums(index).runs for index in range(len(design.cases))]
        if max(self.done) > design.runs:
            raise InputError(
                f"{folder} already holds {max(self.done)} runs. Ask for as many or more with "
                "--runs, or add --force to start again."
            )
        self.save()
        for index, case in enumerate(design.cases):
            files.unpack(files.bundle(case.scenario), folder / case_name(index))

    def _check_is_same(self) -> None:
        saved = [case["fingerprint"] for case in read_study(self.folder)["cases"]]
        if saved != [case.fingerprint for case in self._design.cases]:
            raise InputError(
                f"{self.folder} holds a different study. Choose another folder with --out, or "
                "add --force to replace it."
            )

    def _check_inputs_survive(self, cases: list[str]) -> None:
        doomed = {(self.folder / name).resolve() for name in cases}
        for case in self._design.cases:
            for path in files.named_files(case.scenario):
                if doomed.intersection(path.resolve().parents):
                    raise InputError(
                        f"{path} is an input, and lies in --out. Choose another --out."
                    )

    def _sums(self, index: int) -> Sums:
        if self._open is None or self._open[0] != index:
            pairs = self._design.cases[index].scenario.platoon.followers
            sums = read_sums(self.folder / case_name(index))
            self._open = index, sums if sums and not sums.lacks_measures else Sums.empty(pairs)
        return self._open[1]

    def add(self, outcome: Outcome) -> None:
        folder, sums = self.folder / case_name(outcome.case), self._sums(outcome.case)
        self._open = None  # until it is saved: an interruption must not leave half a batch here
        for run in zip(outcome.tallies, outcome.spacing_errors, outcome.rests, strict=True):
            sums.add(*run)
        with (folder / TABLE).open("ab") as table:
            size = int(sums.arrays["table_size"])
            if table.tell() < size:
                raise InputError(
                    f"{table.name} has lost rows. Delete {folder / SUMS} to run that case again."
                )
            table.truncate(size)  # rows whose sums were never saved
            sums.arrays["table_size"] = size + table.write(b"" if size else _HEADER)
            sums.arrays["table_size"] += table.write(_rows(outcome))
        with folders.writing(folder / SUMS) as partial:
            np.savez(partial, **sums.arrays)
        self._open, self.done[outcome.case] = (outcome.case, sums), sums.runs

    def save(self) -> dict[str, Any]:
        cases = [self._describe(index, case) for index, case in enumerate(self._design.cases)]
        summary = {
            "format_version": FORMAT_VERSION,
            "complete": all(case["runs"] == self._design.runs for case in cases),
            "runs": self._design.runs,
            "vary": self._design.vary,
            "confidence": CONFIDENCE,
            "scope": SCOPE,
            "cases": cases,
        }
        folders.write_json(self.folder / STUDY, summary)
        return summary

    def _describe(self, index: int, case: Case) -> dict[str, Any]:
        return {
            "name": case_name(index),
            "settings": case.settings,
            "fingerprint": case.fingerprint,
            "certificate": case.certificate,
            **describe_case(self._sums(index), case.scenario, case.least_runs),
        }


def _rows(outcome: Outcome) -> bytes:
    followers = outcome.tallies[:, 1:]
    columns = [
        np.repeat(outcome.runs, followers.shape[1]),
        np.tile(np.arange(followers.shape[1]) + 1, len(followers)),
        np.sqrt(ratios_to_car_ahead(outcome.tallies["chi_energy"])),
        followers["max_spacing_error"],
        followers["min_gap"],
        (followers["collided_at"] != NEVER).astype(int),
        followers["packets_sent"],
        np.sqrt(ratios_to_car_ahead(outcome.tallies["acceleration_energy"])),
        followers["min_speed"],
        *np.sqrt(np.stack([rest.squared_gains for rest in outcome.rests], axis=1)),
    ]
    rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
    return "".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", "").encode()
