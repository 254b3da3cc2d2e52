"""Asks for all the options that a file needs at once, as one command.

A reader stops at its first question. So we answer it ourselves and read again, until the file
goes through. That finds the other questions, and proves that the options we offer work.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any, TypeVar

from orchestrator.errors import InputError
from orchestrator.reading.options import FileOptions
from orchestrator.reading.source import Answer, Blank, FileError, Reading, as_flags

MOST_TRIALS = 10

Options = TypeVar("Options", bound=FileOptions)
Result = TypeVar("Result")


class MissingOptionsError(InputError):
    """A file has `problems`, which the `missing` options settle."""

    def __init__(
        self, path: Path, options: FileOptions, problems: Sequence[str], missing: Answer
    ) -> None:
        super().__init__(path, options, problems, missing)
        self.path, self.options, self.problems, self.missing = path, options, problems, missing

    def __str__(self) -> str:
        given = _merged(self.options.as_given(), self.missing)
        return self.with_command(f"platoon {self.options.command} {quote(str(self.path))}", given)

    def with_command(self, command: str, options: Answer) -> str:
        """The message, ending in `command` with these options."""
        lines = [f"{self.path}: {self.problems[0]}", *(f"Also: {p}" for p in self.problems[1:])]
        blanks = dict.fromkeys(str(it) for it in self.missing.values() if isinstance(it, Blank))
        lead = f"Fill in {', '.join(blanks)}, and run" if blanks else "For instance, run"
        return "\n".join([*lines, f"{lead}:", f"  {command} {as_flags(options)}"])


def read_or_ask(
    read: Callable[[Reading, Options], Result], reading: Reading, options: Options
) -> Result:
    """What `read` makes of the file, or one error with every question that it has."""
    path = options.path
    try:
        return read(reading, options)
    except FileError as error:
        if not error.answers:
            raise
        problems, missing = _Trials(read, reading).follow(error, {})
    if missing is None:
        raise FileError(path, "\nBut then: ".join(problems))
    raise MissingOptionsError(path, options, problems, missing)


@dataclass
class _Trials:
    """Readings of a file with our own answers, of which only so many are `left`."""

    read: Callable[[Reading, Any], object]
    reading: Reading
    left: int = MOST_TRIALS

    def follow(self, question: FileError, earlier: Answer) -> tuple[list[str], Answer | None]:
        """The problems from this one on, and the options that settle them all, if any do."""
        dead_end: list[str] = []
        for answer in question.answers:
            answers = _merged(earlier, answer)
            if answers == earlier:
                continue
            if (error := self._error_with(answers)) is None:
                return [question.problem], answers
            problems, missing = self.follow(error, answers)
            if missing is not None:
                problems = _supposing(answer, problems)
                return [question.problem, *problems], _without_guesses(missing, answer, answers)
            if any(isinstance(value, Blank) for value in answer.values()):
                return [question.problem], answers  # our stand-in may be all that was wrong
            dead_end = dead_end or problems
            if self.left <= 0:
                break
        return [question.problem, *dead_end], None

    def _error_with(self, answers: Answer) -> FileError | None:
        blanks = {key: value.stand_in for key, value in answers.items() if isinstance(value, Blank)}
        if None in blanks.values() or self.left <= 0:
            return None
        self.left -= 1
        given = self.reading.options
        changes = _merged({"where": given.where}, {**answers, **blanks})
        guessed = frozenset(() if given.trust or answers.get("trust") else blanks)
        options = given.model_copy(update=changes | ({"trust": True} if blanks else {}))
        try:
            self.read(self.reading.again(options, guessed), options)
        except FileError as error:
            return error
        return None


def _supposing(answer: Answer, problems: list[str]) -> list[str]:
    """Problems that were found by reading on with a stand-in are the stand-in's."""
    stand_ins = {
        key: value.stand_in
        for key, value in answer.items()
        if isinstance(value, Blank) and (key == "sheet" or key.endswith("column"))
    }
    lead = f"(taking {as_flags(stand_ins)} only as an example) " if stand_ins else ""
    return [lead + problem for problem in problems]


def _without_guesses(missing: Answer, answer: Answer, so_far: Answer) -> Answer:
    """A column that was found in a stand-in for the sheet may not be in the one that is meant."""
    if not isinstance(answer.get("sheet"), Blank):
        return missing
    later = (key for key in missing.keys() - so_far.keys() if key.endswith("column"))
    return {**missing, **dict.fromkeys(later, Blank("COLUMN"))}


def _merged(first: Answer, second: Answer) -> dict[str, object]:
    """The second's values replace the first's, but both their conditions on rows hold."""
    merged = {**first, **second}
    one, other = first.get("where"), second.get("where")
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        merged["where"] = {**one, **other}
    return merged
