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


def digest_of(options: FileOptions, data: bytes | None = None) -> str:
    """A hash of the file, whose contents are `data`, and of the options that change its values."""
    given = {key: value for key, value in options.as_given().items() if key != "trust"}
    digest = sha256(read_bytes(options.path) if data is None else data)
    if dbc := given.pop("dbc", None):
        with suppress(InputError):  # only a log of frames needs it
            digest.update(read_bytes(Path(dbc)))
    if sent := given.pop("sent", None):
        digest.update(sha256(read_bytes(Path(sent))).digest())
    digest.update(json.dumps(given, sort_keys=True).encode())
    return digest.hexdigest()[:32]


def checksum_of(recording: Recording) -> str:
    """A hash of the values that were read. Every NaN counts as the same."""
    return f"{zlib.crc32(np.nan_to_num(recording.series, nan=-1).astype('<f8').tobytes()):08x}"


def read_and_pin(read: Callable[[Reading, Options], Result], options: Options) -> Result:
    """Read a file with `read`, following its pin if that applies. The result has a pin to save."""
    fresh = options.model_copy(update={"pinned": None})
    first = Reading(fresh)
    pin, digest = options.pinned, digest_of(options, first.data)
    if pin is None or pin.digest != digest:
        return _with_pin(read_or_ask(read, first, fresh), first, digest)
    if pin.edition > EDITION:
        raise InputError(f"{options.path} was read by a later release. Upgrade platoon-cosim.")

    def attempt(options: Options) -> tuple[Result, Reading]:
        reading = first.again(options)
        return read(reading, options), reading

    trusting = options.model_copy(update={"trust": True})
    if pin.checksum is not None:
        with suppress(FileError):
            result, _ = attempt(trusting.model_copy(update=pin.choices))
            if checksum_of(result) == pin.checksum:
                return _as_pinned(result, pin)

    # An earlier release saved no choices. Reading by its edition of the rules repeats them.
    result, reading = attempt(trusting)
    if pin.checksum == checksum_of(result):
        return _as_pinned(result, pin)
    name, key = options.path.name, f"{options.scenario_table}.{options.file_key}"
    if pin.checksum is not None:
        reading.note(f"The values read from {name} are not exactly those of the saved run.")
        return _with_pin(result, reading, digest)
    try:
        is_same = checksum_of(attempt(fresh)[0]) == checksum_of(result)
        change = "" if is_same else "gives other values"
    except FileError as error:
        change = f"stops at it ({error.problem.partition('. ')[0].rstrip('.')})"
    if change:
        reading.note(
            f"{name} {AS_SAVED} Today's reader {change}. To read it afresh, set {key} to it again."
        )
    return _with_pin(result, reading, digest)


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


def _as_pinned(result: Result, pin: Pin) -> Result:
    """The result, with this pin and the description and notes that the pin holds."""
    words = {"understood": dict(pin.understood or {}), "notes": tuple(pin.notes or ())}
    return replace(result, **words, pin=pin)  # type: ignore[type-var]
