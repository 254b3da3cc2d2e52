"""Records how a file was read (a pin), and reads it the same way when a saved scenario is rerun.

A pin applies to one file under one set of options, which its digest identifies. With another file
or other options it is ignored, so it never has to be removed.
"""

import json
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from orchestrator.errors import InputError
from orchestrator.reading.asking import Options, read_or_ask
from orchestrator.reading.options import EDITION, FileOptions, Pin
from orchestrator.reading.source import FileError, Reading
from orchestrator.reading.tables.numbers import Floats
from orchestrator.reading.text import read_bytes

AS_SAVED = "is read as the release that saved it did."


class Recording(Protocol):
    """A drive or a latency log. It must be a dataclass that also has `notes` and `pin`."""

    @property
    def understood(self) -> dict[str, str]:
        """The file's format and the columns that were read, in words."""

    @property
    def series(self) -> Floats:
        """All the values on which a run depends, as one array."""


Result = TypeVar("Result", bound=Recording)


def digest_of(options: FileOptions, data: bytes | None = None, first_member: bool = False) -> str:
    """A hash of the file, whose contents are `data`, and of the options that change its values.

    With `first_member`, gzip files are hashed as editions 1 to 3 read them (see `read_bytes`).
    """

    def contents(path: str | Path) -> bytes:
        with suppress(InputError):  # a damaged gzip file may have a pin of those editions
            return read_bytes(Path(path), first_member=first_member)
        return read_bytes(Path(path), first_member=True)

    given = {key: value for key, value in options.as_given().items() if key != "trust"}
    digest = sha256(contents(options.path) if data is None else data)
    if dbc := given.pop("dbc", None):
        with suppress(InputError):  # only a log of frames needs it
            digest.update(contents(dbc))
    if sent := given.pop("sent", None):
        digest.update(sha256(contents(sent)).digest())
    digest.update(json.dumps(given, sort_keys=True).encode())
    return digest.hexdigest()[:32]


def checksum_of(recording: Recording) -> str:
    """A hash of the values that were read. Every NaN counts as the same."""
    return f"{zlib.crc32(np.nan_to_num(recording.series, nan=-1).astype('<f8').tobytes()):08x}"


def read_and_pin(read: Callable[[Reading, Options], Result], options: Options) -> Result:
    """Read a file with `read`, following its pin if that applies. The result has a pin to save."""
    unpinned, pin = options.model_copy(update={"pinned": None}), options.pinned
    if pin is None or not _applies(pin, options):
        first = Reading(unpinned)
        digest = digest_of(options, first.whole_file)
        return _with_pin(read_or_ask(read, first, unpinned), first, digest)
    if pin.edition > EDITION:
        raise InputError(f"{options.path} was read by a later release. Upgrade platoon-cosim.")
    saved = Reading(options)
    name, key = options.path.name, f"{options.scenario_table}.{options.file_key}"

    def attempt(options: Options) -> tuple[Result, Reading]:
        reading = saved.with_options(options)
        return read(reading, options), reading

    def notes_of_change(result: Result) -> list[str]:
        """A note if today's rules do not give this result."""
        try:
            if checksum_of(read(Reading(unpinned), unpinned)) == checksum_of(result):
                return []
            change = "gives other values"
        except InputError as error:
            problem = str(error).removeprefix(str(options.path)).removeprefix(":").lstrip()
            change = f"stops at it ({problem.partition('. ')[0].rstrip('.')})"
        return [
            f"{name} {AS_SAVED} Today's reader {change}. To read it afresh, set {key} to it again."
        ]

    def with_saved_pin(result: Result) -> Result:
        """The result with its pin. Pins of editions 1 and 2 already hold any note of a change."""
        notes = notes_of_change(result) if 3 <= pin.edition < EDITION else []
        return _as_pinned(result, pin, *notes)

    trusted = options.model_copy(update={"trust": True})
    if pin.checksum is not None:
        with suppress(FileError):
            result, _ = attempt(trusted.model_copy(update=pin.choices))
            if checksum_of(result) == pin.checksum:
                return with_saved_pin(result)

    # An earlier release saved no choices. Reading by its edition of the rules repeats them.
    result, reading = attempt(trusted)
    if pin.checksum == checksum_of(result):
        return with_saved_pin(result)
    if pin.checksum is not None:
        reading.note(f"The values read from {name} are not exactly those of the saved run.")
    else:
        reading.notes += notes_of_change(result)
    return _with_pin(result, reading, pin.digest)


def _applies(pin: Pin, options: FileOptions) -> bool:
    """Whether the pin was made for this file and these options."""
    if pin.edition < 4 and pin.digest == digest_of(options, first_member=True):
        return True
    return pin.digest == digest_of(options)


def _with_pin(result: Result, reading: Reading, digest: str) -> Result:
    pin = Pin(
        edition=reading.edition,
        digest=digest,
        checksum=checksum_of(result),
        understood=result.understood,
        notes=reading.notes,
        **reading.choices,
    )
    return _as_pinned(result, pin)


def _as_pinned(result: Result, pin: Pin, *notes: str) -> Result:
    """The result, with this pin, the description and notes that the pin holds, and more `notes`."""
    descriptions = {"understood": dict(pin.understood or {}), "notes": (*(pin.notes or ()), *notes)}
    return replace(result, **descriptions, pin=pin)  # type: ignore[type-var]
