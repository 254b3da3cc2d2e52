"""One reading of one file: its contents, what was understood, and the wording of questions."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from shlex import quote
from typing import Any, TypeVar

from orchestrator.errors import InputError
from orchestrator.reading.options import EDITION, FileOptions
from orchestrator.reading.text import decode, read_bytes

MOST_LISTED = 12
HEAD = 2**16
"""The characters at the start of a text by which its format is recognised."""

T = TypeVar("T")
Answer = Mapping[str, object]
"""Values of options, by their keys."""


@dataclass(frozen=True)
class Blank:
    """A value that only the user knows, so that we offer none."""

    placeholder: str
    """What stands for it in a command, such as UNIT."""
    stand_in: object = None
    """Any valid value. Reading on with it shows what else must be asked."""

    def __str__(self) -> str:
        return self.placeholder


class FileError(InputError):
    """A file cannot be read as it is. Any one of the `answers` may get past the `problem`."""

    def __init__(self, path: Path, problem: str, answers: Sequence[Answer] = ()) -> None:
        super().__init__(path, problem, answers)
        self.path, self.problem, self.answers = path, problem, answers

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


@dataclass
class Reading:
    """A file that is read with one set of options. It gathers the notes, and words the errors."""

    options: FileOptions
    notes: list[str] = field(default_factory=list)
    """Assumptions and repairs, which every command shows."""
    caveat: str = ""
    """A guess that may be the true cause of any error."""
    guessed: frozenset[str] = frozenset()
    """The options that hold stand-ins, if `trust` is set only to get past their doubts."""
    choices: dict[str, Any] = field(default_factory=dict)
    """The options that would have told the reader what it decided for itself."""
    kept: dict[str, Any] = field(default_factory=dict)
    """The results of slow work, which further readings of the file share."""

    def again(self, options: FileOptions, guessed: frozenset[str] = frozenset()) -> "Reading":
        """The same file, to be read afresh with other options."""
        return Reading(options, guessed=guessed, kept=self.kept)

    def once(self, key: str, work: Callable[[], T]) -> T:
        """The result of `work`, which is done only for the first reading that needs it."""
        if key not in self.kept:
            self.kept[key] = work()
        result: T = self.kept[key]
        return result

    @property
    def data(self) -> bytes:
        """The file's bytes, unpacked if it is gzip."""
        return self.once("data", lambda: read_bytes(self.options.path))

    @cached_property
    def text(self) -> str:
        """The file's text, with line feeds. An error if the file is not text, or empty."""
        text, guess = decode(self.data, self.options.path, self.options.encoding)
        if guess:
            hint = f"Read as {guess}; if names look wrong, add {self.option('encoding')}."
            self.note(hint)
            self.choose("encoding", guess)
            self.caveat = f" {hint}"
        if not text or text.isspace():
            raise self.error("is empty.")
        return text

    @cached_property
    def head(self) -> str:
        """The start of the text, without leading space."""
        return self.text[:HEAD].lstrip()

    @property
    def is_pinned(self) -> bool:
        """The file was accepted once, as it is, so that nothing in it is questioned again."""
        return self.options.pinned is not None

    @property
    def edition(self) -> int:
        """The edition of the rules to read by: a pin's, or else today's."""
        return self.options.pinned.edition if self.options.pinned else EDITION

    def choose(self, key: str, value: object) -> None:
        """Record a choice for the pin, unless the user made it."""
        if value and getattr(self.options, key) is None:
            self.choices[key] = value

    def trusts(self, *causes: str) -> bool:
        """Whether to pass over a doubt: the user trusts the file, or a stand-in may have caused it.

        `causes` are the options whose stand-ins could.
        """
        return bool(self.options.trust) and (not self.guessed or bool(self.guessed & set(causes)))

    def note(self, text: str) -> None:
        """Tell the user of an assumption or a repair, once."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, problem: str, *answers: Answer) -> FileError:
        """An error that names the file. With `answers`, the likeliest first, it is a question."""
        return FileError(self.options.path, problem + self.caveat, answers)

    def choice(self, problem: str, key: str, values: Sequence[object]) -> FileError:
        """Ask the user to choose one of the values of an option."""
        answers = ({key: value} for value in values[:MOST_LISTED])
        return self.error(f"{problem}. Choose one, as in {self.option(key, values[0])}.", *answers)

    def accept_if_trusted(self, question: str, note: str, is_trusted: bool | None) -> None:
        """Note a doubtful reading that the user trusts. Otherwise ask, and offer `--trust`."""
        if not is_trusted:
            raise self.error(question, {"trust": True})
        self.note(note)

    def doubt_unit(self, unit: str, evidence: str, likely: Sequence[str]) -> FileError:
        """Question a reading in `unit`, and offer the units that would fit."""
        trust = f"or, if it is right, add {self.option('trust')}."
        if not likely:
            return self.error(f"read in {unit}, {evidence}. Check the column and times; {trust}")
        mend = f"Is it in {' or '.join(likely)}? Add {self.option('unit', likely[0])}"
        is_sure = len(likely) == 1 and self.options.unit is None  # we do not overrule the user
        answer = likely[0] if is_sure else Blank("UNIT", likely[0])
        return self.error(f"read in {unit}, {evidence}. {mend}; {trust}", {"unit": answer})

    def option(self, key: str, value: object = None) -> str:
        """Such as `--unit km/h (leader.unit)`."""
        return f"{as_flags({key: value})} ({self.options.scenario_table}.{key})"


def ask_for_sent(reading: Reading, problem: str) -> FileError:
    """Ask for the sender's file, for one that has only what a receiver saw."""
    return reading.error(
        f"{problem}. Add {reading.option('sent', 'FILE')}.", {"sent": Blank("FILE")}
    )


def as_flags(answer: Answer) -> str:
    """Options as they are typed in a shell."""
    words = []
    for key, value in answer.items():
        flag = "--" + key.removesuffix("_column").replace("_", "-")
        if isinstance(value, Mapping):
            words += [f"{flag} {quote(f'{name}={item}')}" for name, item in value.items()]
        else:
            words.append(flag if value is None or value is True else f"{flag} {quote(str(value))}")
    return " ".join(words)


def with_keys_for_flags(text: str) -> str:
    """A note for a command that lacks a file's options, and takes them only through `--set`."""

    def setting(option: re.Match[str]) -> str:
        value, key = option["value"] or "", option["key"]
        if key.endswith(".where"):
            return f"--set {key}.{value}"
        is_switch = key.endswith((".trust", ".round_trip"))
        return f"--set {key}={value or ('true' if is_switch else 'VALUE')}"

    return re.sub(
        r"--[\w-]+ (?:(?P<value>'[^']*'|\S+) )?\((?P<key>link\.delay\.\w+)\)", setting, text
    )


def listed(items: Iterable[object]) -> str:
    """The first few items, each cut short, and how many more there are."""
    names = [f"{item!s:.60}" for item in items]
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2 rows"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
