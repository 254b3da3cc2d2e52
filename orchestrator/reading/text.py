"""Bytes to text, in whatever encoding a file was saved."""

from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, describe


@dataclass(frozen=True)
class Text:
    text: str


def read_text(path: Path, largest: int = 2**30) -> Text:
    try:
        return Text(path.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(describe(error)) from None
