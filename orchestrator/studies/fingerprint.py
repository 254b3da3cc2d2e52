"""Checks by a digest whether saved runs belong to a case, even if an earlier release saved them."""

import tomllib
from hashlib import sha256
from pathlib import Path

import tomli_w

from orchestrator.errors import InputError
from orchestrator.scenario.files import SCENARIO_FILE, FileBundle, bundle
from orchestrator.scenario.loading import load_scenario, savable_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.pins import checksums, with_pins_of

_ANY_CLOCK = {"timeout": 10.0}
"""Replaces the [clock] table, which changes no result. Saved fingerprints depend on this value."""


def fingerprint(scenario: Scenario) -> str:
    """A digest of the scenario as this release writes it, and of its files."""
    return _digest(savable_files(scenario))


def is_saved_as(scenario: Scenario, folder: Path, saved_fingerprint: object) -> bool:
    """Whether the case that was saved in `folder`, with that fingerprint, is this scenario.

    A release with more keys writes the same scenario differently. So if the fingerprints differ,
    the saved files must still match the saved one, and must load as this scenario, with the same
    values read from its recordings.
    """
    if fingerprint(scenario) == saved_fingerprint:
        return True
    try:
        saved = load_scenario(folder)
        files = bundle(saved)
        as_saved = files | {SCENARIO_FILE: (folder / SCENARIO_FILE).read_bytes()}
        is_same = _digest(bundle(with_pins_of(scenario, saved))) == _digest(files)
        is_intact = _digest(as_saved) == saved_fingerprint
        return is_same and is_intact and checksums(saved) == checksums(scenario)
    except (InputError, OSError, ValueError):
        return False


def _digest(files: FileBundle) -> str:
    tables = tomllib.loads(files[SCENARIO_FILE].decode()) | {"clock": _ANY_CLOCK}
    clockless = files | {SCENARIO_FILE: tomli_w.dumps(tables).encode()}
    return sha256(b"".join(clockless.values())).hexdigest()
