"""Reads the description of an FMU (a model in the FMI standard), without unpacking or running it.

An FMU that cannot run on this machine is refused here.
"""

import io
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from nodes.user.fmu.instance import import_fmpy
from nodes.user.fmu.model import Archive

MOST_UNPACKED_BYTES, MOST_UNPACKED_FILES = 2 * 2**30, 50_000
"""The limits on an unpacked FMU."""


class FmuError(Exception):
    """A fault of an FMU. The message completes a sentence that begins with the file's name."""


@dataclass(frozen=True)
class FmuDescription:
    """An FMU, with its variables and units as FMPy gives them, by name."""

    archive: Archive
    variables: dict[str, Any]
    units: dict[str, Any]
    fixed_step: float | None
    """The seconds by which the model's own time advances, if it states that."""
    takes_any_step: bool


@lru_cache(maxsize=8)
def describe_fmu(contents: bytes) -> FmuDescription:
    """The description in an FMU file's bytes. Raises FmuError if the FMU cannot be used."""
    try:
        fmpy = import_fmpy()
    except ImportError:
        raise FmuError("needs FMPy: pip install 'platoon-cosim[fmi]'") from None
    names = _checked_names(contents)
    try:
        model = fmpy.read_model_description(io.BytesIO(contents), validate=False)
        version, interface = int(model.fmiVersion.partition(".")[0]), model.coSimulation
        fixed_step = interface and _fixed_step(model)
    except Exception as error:  # FMPy raises no narrower kind
        cause = str(error).rstrip(".")
        raise FmuError(f"has a modelDescription.xml that cannot be read: {cause:.300}") from None
    if version == 1:
        raise FmuError("is for FMI 1. Export it for FMI 2 or 3")
    if not interface:
        kind = "model exchange" if model.modelExchange else "scheduled execution"
        raise FmuError(f"is for {kind} only. Export it for co-simulation, with its solver")
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    binary = f"binaries/{platform}/{interface.modelIdentifier}{fmpy.sharedLibraryExtension}"
    if binary not in names:
        raise FmuError(f"has no binary for this machine, {binary}. {_how_to_get_binary(names)}")
    is_single_instance = bool(interface.canBeInstantiatedOnlyOncePerProcess)
    return FmuDescription(
        Archive(contents, version, interface.modelIdentifier, model.guid or "", is_single_instance),
        {variable.name: variable for variable in model.modelVariables},
        {unit.name: unit for unit in model.unitDefinitions},
        fixed_step,
        bool(interface.canHandleVariableCommunicationStepSize),
    )


def _checked_names(contents: bytes) -> list[str]:
    """The names of the archive's files, once it is known to be safe to unpack."""
    try:
        members = zipfile.ZipFile(io.BytesIO(contents)).infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise FmuError("is no FMU: it is not a whole ZIP archive") from None
    names = [member.filename for member in members]
    for name in names:
        path = PureWindowsPath(name)  # which knows both kinds of slash, and drives
        if path.anchor or ".." in path.parts:
            raise FmuError(f"has a file that would be unpacked outside its folder: {name!r:.100}")
    # Reading a member stops at its stated size.
    if (
        len(members) > MOST_UNPACKED_FILES
        or sum(member.file_size for member in members) > MOST_UNPACKED_BYTES
    ):
        raise FmuError(
            f"would unpack to over {MOST_UNPACKED_BYTES >> 30} GiB or {MOST_UNPACKED_FILES:,} files"
        )
    if "modelDescription.xml" not in names:
        raise FmuError("is no FMU: it has no modelDescription.xml at its top")
    return names


def _fixed_step(model: Any) -> float | None:
    """The model's fixed step in seconds, if any. FMI 2 gives it only as the default step size."""
    step = model.coSimulation.fixedInternalStepSize
    if not step and not model.coSimulation.canHandleVariableCommunicationStepSize:
        step = model.defaultExperiment and model.defaultExperiment.stepSize
    return float(step) if step and 0 < float(step) < float("inf") else None


def _how_to_get_binary(names: list[str]) -> str:
    paths = [PurePosixPath(name).parts for name in names]
    others = sorted({parts[1] for parts in paths if parts[:1] == ("binaries",) and len(parts) > 2})
    has = f"It has files for {', '.join(others)}. " if others else ""
    has_sources = any(name.startswith("sources/") and name.endswith(".c") for name in names)
    return f"{has}Export it for this system{', or compile its sources' if has_sources else ''}"
