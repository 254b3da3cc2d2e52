"""The state of one attempt to read a file (`Reading`), and the wording of its errors.

A note tells the user of an assumption or a repair. A question is an error that suggests options
with which the file could be read; `asking` gathers the questions into one message.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from shlex import quote
from typing import Any, Self, TypeVar

from orchestrator.errors import InputError
from orchestrator.reading.options import EDITION, FileOptions
from orchestrator.reading.text import decode, read_bytes, without_tar

MAX_LISTED = 12
HEAD_LENGTH = 2**16
"""The number of characters at the start of a text from which its format is recognised."""

T = TypeVar("T")
Answer = Mapping[str, object]
"""Values of reading options, by their keys, that may answer a question."""


@dataclass(frozen=True)
class Placeholder:
    """A placeholder in a suggested command, for a value that only the user knows."""

    placeholder: str
    """The word that the command shows, such as UNIT."""
    guess: object = None
    """Any valid value. Reading the file with this guess finds the remaining questions."""

    def __str__(self) -> str:
        return self.placeholder


class FileError(InputError):
    """A file cannot be read with its options. Each of the `answers` may solve the `problem`."""

    def __init__(self, path: Path, problem: str, answers: Sequence[Answer] = ()) -> None:
        super().__init__(path, problem, answers)
        self.path, self.problem, self.answers = path, problem, answers

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


@dataclass
class Reading:
    """One attempt to read a file with one set of options. It collects notes and builds errors."""

    options: FileOptions
    notes: list[str] = field(default_factory=list)
    """Assumptions and repairs, which every command shows."""
    caveat: str = ""
    """A sentence that is appended to every error, such as that the encoding was guessed."""
    guessed: frozenset[str] = frozenset()
    """The options for which `asking` is trying out a guess. It then sets `trust` too."""
    choices: dict[str, Any] = field(default_factory=dict)
    """The reader's own decisions, as the options that would repeat them. They go into the pin."""
    cache: dict[str, Any] = field(default_factory=dict)
    """The results of slow work, such as unpacking, which all readings of the file share."""
    has_unplaced_losses: bool = False
    """Whether a latency log counts losses without showing which packets they were."""

    def with_options(self, options: FileOptions, guessed: frozenset[str] = frozenset()) -> Self:
        """A new reading of the same file with other options, which shares the cache."""
        return type(self)(options, guessed=guessed, cache=self.cache)

    def cached(self, key: str, compute: Callable[[], T]) -> T:
        """The result of `compute`, computed once for the file and cached under `key`."""
        if key not in self.cache:
            self.cache[key] = compute()
        result: T = self.cache[key]
        return result

    @property
    def whole_file(self) -> bytes:
        """The file's bytes, unpacked if it is gzip."""
        path = self.options.path
        return self.cached("file", lambda: read_bytes(path, first_member=self.edition < 4))

    @property
    def data(self) -> bytes:
        """The recording's bytes: the whole file, or the only file in a tar archive."""
        if self.edition < 5:
            return self.whole_file
        return self.cached("data", lambda: without_tar(self.whole_file, self.options.path))

    @cached_property
    def text(self) -> str:
        """The file's text, with line feeds. An error if the file is not text, or empty."""
        text, guess = decode(self.data, self.options.path, self.options.encoding)
        if guess:
            hint = f"Read as {guess}; if names look wrong, add {self.option('encoding')}."
            self.note(hint)
            self.record_choice("encoding", guess)
            self.caveat = f" {hint}"
        if not text or text.isspace():
            raise self.error("is empty.")
        return text

    @cached_property
    def head(self) -> str:
        """The start of the text, without leading space."""
        return self.text[:HEAD_LENGTH].lstrip()

    @property
    def is_pinned(self) -> bool:
        """Whether a saved scenario has pinned this reading, so that no question is asked again."""
        return self.options.pinned is not None

    @property
    def edition(self) -> int:
        """The edition of the rules to read by: a pin's, or else today's."""
        return self.options.pinned.edition if self.options.pinned else EDITION

    def record_choice(self, key: str, value: object) -> None:
        """Record a choice for the pin, unless the user made it."""
        if value and getattr(self.options, key) is None:
            self.choices[key] = value

    def trusts(self, *causes: str) -> bool:
        """Whether to skip a plausibility check.

        It is skipped if the user gave `--trust`. While `asking` tries out a guess for an option,
        it is skipped if that option is among `causes`, whose wrong value could make it fail.
        """
        return bool(self.options.trust) and (not self.guessed or bool(self.guessed & set(causes)))

    def note(self, text: str) -> None:
        """Tell the user of an assumption or a repair, once."""
        if text not in self.notes:
            self.notes.append(text)

    def error(self, problem: str, *answers: Answer) -> FileError:
        """An error that names the file. With `answers`, the likeliest first, it is a question."""
        return FileError(self.options.path, problem + self.caveat, answers)

    def ask_which(self, problem: str, key: str, values: Sequence[object]) -> FileError:
        """A question that asks the user to choose one of these values for the option `key`."""
        answers = ({key: value} for value in values[:MAX_LISTED])
        return self.error(f"{problem}. Choose one, as in {self.option(key, values[0])}.", *answers)

    def accept_if_trusted(self, question: str, note: str, is_trusted: bool | None) -> None:
        """Add the note if `is_trusted`. Otherwise raise the question, and offer `--trust`."""
        if not is_trusted:
            raise self.error(question, {"trust": True})
        self.note(note)

    def ask_about_unit(self, unit: str, evidence: str, likely: Sequence[str]) -> FileError:
        """A question about values that are implausible in `unit`, which offers `likely` units."""
        trust = f"or, if it is right, add {self.option('trust')}."
        if not likely:
            return self.error(f"read in {unit}, {evidence}. Check the column and times; {trust}")
        advice = f"Is it in {' or '.join(likely)}? Add {self.option('unit', likely[0])}"
        is_sure = len(likely) == 1 and self.options.unit is None  # we do not overrule the user
        answer = likely[0] if is_sure else Placeholder("UNIT", likely[0])
        return self.error(f"read in {unit}, {evidence}. {advice}; {trust}", {"unit": answer})

    def option(self, key: str, value: object = None) -> str:
        """An option as messages name it: its flag and its key, as in `--unit mph (leader.unit)`."""
        return f"{as_flags({key: value})} ({self.options.scenario_table}.{key})"


def ask_for_sent(reading: Reading, problem: str) -> FileError:
    """A question that asks for the sender's file, when only the receiver's was given."""
    return reading.error(
        f"{problem}. Add {reading.option('sent', 'FILE')}.", {"sent": Placeholder("FILE")}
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
    """Rewrite the flags of `platoon delays` in a note as `--set` options, for other commands."""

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
    more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return ", ".join(names[:MAX_LISTED]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2 rows"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
