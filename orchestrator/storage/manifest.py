"""A result folder's manifest: the files that the program wrote there, each with its digest.

It is an append-only file of JSON lines, in which the last line about a file counts. So adding a
file is quick, and a killed process loses at most one line.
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

_DIGESTED_END_BYTES = 2**20


def digest(path: Path) -> str:
    """The SHA-256 of a file. For a long Arrow log, it covers only the size and both ends."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if path.suffix != ".arrow" or size <= 2 * _DIGESTED_END_BYTES:
            return file_digest(file, sha256).hexdigest()
        start = file.read(_DIGESTED_END_BYTES)
        file.seek(-_DIGESTED_END_BYTES, os.SEEK_END)
        return sha256(b"%d" % size + start + file.read()).hexdigest()


def read_manifest(folder: Path) -> tuple[str, Digests] | None:
    """The name of the folder's summary, and its files' digests. None without a manifest."""
    path = folder / MANIFEST
    try:
        first, *lines = path.read_bytes().split(b"\n")
        head = json.loads(first)
        version, summary_name = int(head["format_version"]), str(head["describes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} is of a later release. Upgrade platoon-cosim.")
    digests: Digests = {}
    for line in lines:
        with suppress(ValueError, KeyError, TypeError):  # a line that a kill cut short
            entry = json.loads(line)
            digests[str(entry["file"])] = entry["digest"]
    return summary_name, digests


def write_manifest(folder: Path, summary_name: str, digests: Digests) -> None:
    """Replace the manifest by one with a single line for each file."""
    head = {"generator": GENERATOR, "format_version": FORMAT_VERSION, "describes": summary_name}
    with writing(folder / MANIFEST) as partial:
        partial.write_bytes(f"{json.dumps(head)}\n{_lines(dict(sorted(digests.items())))}".encode())


def add_to_manifest(folder: Path, digests: Digests) -> None:
    """Append lines, which overrule any earlier ones of the same files."""
    with (folder / MANIFEST).open("ab") as file:
        file.write(_lines(digests).encode())


def _lines(digests: Digests) -> str:
    entries = ({"file": name, "digest": value} for name, value in digests.items())
    return "".join(f"{json.dumps(entry)}\n" for entry in entries)
