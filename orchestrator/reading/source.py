"""A file's contents, as the formats see them."""

from dataclasses import dataclass
from functools import cached_property

from orchestrator.reading.context import Reading
from orchestrator.reading.text import decode, read_bytes

HEAD = 2**16


@dataclass(frozen=True)
class Source:
    """The bytes of the file that is being read and, once a format asks for it, its text."""

    reading: Reading

    @cached_property
    def data(self) -> bytes:
        """Unpacked, if the file is gzip."""
        return read_bytes(self.reading.path)

    @cached_property
    def text(self) -> str:
        """With every line ending in a line feed. An error if the file is not text, or empty."""
        reading = self.reading
        decoded = decode(self.data, reading.path, reading.options.encoding)
        if decoded.guess:
            option = reading.option("encoding")
            hint = f"Read as {decoded.guess}; if names look wrong, add {option}."
            reading.note(hint)
            reading.caveat = f" {hint}"
        if not decoded.text or decoded.text.isspace():
            raise reading.error("is empty.")
        return decoded.text

    @cached_property
    def head(self) -> str:
        """The start of the text, from its first mark: enough to recognise a format by."""
        return self.text[:HEAD].lstrip()
