"""A result folder's manifest: the files that the program wrote there, each with its digest.

It is an append-only file of JSON lines, in which the last line about a file counts. So adding a
file is quick, and a killed process loses at most one line. `marker` is the name of the file that
describes the result, such as summary.json.
"""

import json
import os
from contextlib import suppress
from hashlib import file_digest, sha256
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.storage.folders import writing
from orchestrator.storage.layout import MANIFEST

FORMAT_VERSION = 1
GENERATOR = "platoon-cosim"

Digests = dict[str, str | None]
"""Each file's digest, by its path within the folder. None marks one still being written."""

_LOG_ENDS = 2**20
"""The bytes at each end of a long log that go into its digest."""


def digest(path: Path) -> str:
    """The SHA-256 of a file. For a long Arrow log, it covers only the size and both ends."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if path.suffix != ".arrow" or size <= 2 * _LOG_ENDS:
            return file_digest(file, sha256).hexdigest()
        start = file.read(_LOG_ENDS)
        file.seek(-_LOG_ENDS, os.SEEK_END)
        return sha256(b"%d" % size + start + file.read()).hexdigest()


def read_manifest(folder: Path) -> tuple[str, Digests] | None:
    """The folder's marker and its files' digests; None if it has no readable manifest."""
    path = folder / MANIFEST
    try:
        first, *lines = path.read_bytes().split(b"\n")
        head = json.loads(first)
        version, marker = int(head["format_version"]), str(head["describes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} is of a later release. Upgrade platoon-cosim.")
    digests: Digests = {}
    for line in lines:
        with suppress(ValueError, KeyError, TypeError):  # a line that a kill cut short
            entry = json.loads(line)
            digests[str(entry["file"])] = entry["digest"]
    return marker, digests


def write_manifest(folder: Path, marker: str, digests: Digests) -> None:
    """Replace the manifest by one with a single line for each file."""
    head = {"generator": GENERATOR, "format_version": FORMAT_VERSION, "describes": marker}
    with writing(folder / MANIFEST) as partial:
        partial.write_bytes(f"{json.dumps(head)}\n{_lines(dict(sorted(digests.items())))}".encode())


def add_to_manifest(folder: Path, digests: Digests) -> None:
    """Append lines, which overrule any earlier ones of the same files."""
    with (folder / MANIFEST).open("ab") as file:
        file.write(_lines(digests).encode())


def _lines(digests: Digests) -> str:
    entries = ({"file": name, "digest": value} for name, value in digests.items())
    return "".join(f"{json.dumps(entry)}\n" for entry in entries)
