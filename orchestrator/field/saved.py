"""Writes and reads the result folder of `measure` or `calibrate`; see docs/reference/output.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from network.units import Floats
from orchestrator.scenario.loading import savable_files
from orchestrator.scenario.model import Scenario
from orchestrator.storage import folders
from orchestrator.storage.layout import FIELD_FORMAT_VERSION, FIELD_SIGNALS
from orchestrator.storage.results import ResultFolder, open_result
from orchestrator.versions import versions


@dataclass(frozen=True, eq=False, repr=False)
class FieldResult:
    """A measurement or a calibration."""

    kind: str
    """The name of the summary's JSON file, which tells a measurement from a calibration."""
    summary: dict[str, Any]
    time: Floats
    signals: dict[str, Floats]
    """The signals by name, each by instant and vehicle."""
    scenario: Scenario | None


def result_of(
    kind: str,
    summary: Mapping[str, Any],
    signals: Mapping[str, Floats],
    scenario: Scenario | None = None,
) -> FieldResult:
    """Build a result, and add the versions to its summary. `signals` must include "time"."""
    whole = {"format_version": FIELD_FORMAT_VERSION, "versions": versions(), **summary}
    by_vehicle = {name: values for name, values in signals.items() if name != "time"}
    return FieldResult(kind, whole, signals["time"], by_vehicle, scenario)


def check_folder_is_free(path: Path, kind: str, force: bool) -> None:
    """Refuse an output folder that is in use, before the work starts. Nothing is changed."""
    if path.is_dir() and not force and any(path.iterdir()):
        ResultFolder(path, kind).make_room(force, ())


def save_result(result: FieldResult, path: Path, force: bool) -> None:
    """Write the summary, the signals, and any scenario with its leader's drive."""
    files = savable_files(result.scenario) if result.scenario else {}
    columns = {
        f"{name}_{vehicle}": column
        for name, values in result.signals.items()
        for vehicle, column in enumerate(values.T)
    }
    table, header = np.column_stack([result.time, *columns.values()]), ",".join(["time", *columns])
    np.savetxt(text := BytesIO(), table, "%.7g", ",", header=header, comments="")
    files[FIELD_SIGNALS] = text.getvalue()
    with (
        open_result(path, result.kind) as folder,
        folders.refusing_os_errors("Choose another folder with --out."),
    ):
        folder.make_room(force, {result.kind, *files})
        folder.write_files(files)
        folder.write_json(result.kind, result.summary)


def read_result(folder: Path, kind: str) -> FieldResult:
    """A saved result, without its scenario."""
    what = kind.removesuffix(".json")
    summary = folders.read_json(folder / kind, what, FIELD_FORMAT_VERSION)
    try:
        header, *rows = (folder / FIELD_SIGNALS).read_text(encoding="ascii").splitlines()
        table, count = np.loadtxt(rows, delimiter=",", ndmin=2), len(summary["vehicles"])
        names = [name.rpartition("_")[0] for name in header.split(",")[1::count]]
        signals = dict(zip(names, np.split(table[:, 1:], len(names), axis=1), strict=True))
    except (OSError, ValueError, KeyError, ZeroDivisionError):
        raise folders.damaged(folder / FIELD_SIGNALS, what) from None
    return FieldResult(kind, summary, table[:, 0], signals, None)
