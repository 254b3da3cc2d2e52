"""A file's contents, as the formats see them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from orchestrator.reading.context import Reading
from orchestrator.reading.options import FileOptions
from orchestrator.reading.text import decode, read_bytes

HEAD = 2**16

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """The bytes of the file that is being read and, once a format asks for it, its text."""

    reading: Reading
    _kept: dict[str, Any] = field(default_factory=dict)

    def with_options(self, options: FileOptions, guessed: frozenset[str]) -> "Source":
        """The same file, to be read afresh with other options."""
        return Source(Reading(self.reading.path, options, guessed=guessed), self._kept)

    def once(self, key: str, work: Callable[[], T]) -> T:
        """The result of slow work that no option changes, kept for further readings."""
        if key not in self._kept:
            self._kept[key] = work()
        result: T = self._kept[key]
        return result

    @cached_property
    def data(self) -> bytes:
        """Unpacked, if the file is gzip."""
        return self.once("data", lambda: read_bytes(self.reading.path))

    @cached_property
    def text(self) -> str:
        """With every line ending in a line feed. An error if the file is not text, or empty."""
        reading = self.reading
        decoded = decode(self.data, reading.path, reading.options.encoding)
        if decoded.guess:
            option = reading.option("encoding")
            hint = f"Read as {decoded.guess}; if names look wrong, add {option}."
            reading.note(hint)
            reading.choose("encoding", decoded.guess)
            reading.caveat = f" {hint}"
        if not decoded.text or decoded.text.isspace():
            raise reading.error("is empty.")
        return decoded.text

    @cached_property
    def head(self) -> str:
        """The start of the text, from its first mark: enough to recognise a format by."""
        return self.text[:HEAD].lstrip()
