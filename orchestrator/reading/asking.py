"""Finds all the options that a file needs, and asks the user for them in one error.

A reader stops at its first question: a `FileError` that suggests options. This module tries the
suggested options and reads again, until the file can be read. That finds the remaining questions,
and checks that the command which the error offers works.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any, TypeVar

from orchestrator.errors import InputError
from orchestrator.reading.options import FileOptions
from orchestrator.reading.source import Answer, FileError, Placeholder, Reading, as_flags

MAX_ATTEMPTS = 10

Options = TypeVar("Options", bound=FileOptions)
Result = TypeVar("Result")


class MissingOptionsError(InputError):
    """A file cannot be read, because of `problems` that the `missing` options would solve."""

    def __init__(
        self, path: Path, options: FileOptions, problems: Sequence[str], missing: Answer
    ) -> None:
        super().__init__(path, options, problems, missing)
        self.path, self.options, self.problems, self.missing = path, options, problems, missing

    def __str__(self) -> str:
        given = _merged(self.options.as_given(), self.missing)
        return self.with_command(f"platoon {self.options.command} {quote(str(self.path))}", given)

    def with_command(self, command: str, options: Answer) -> str:
        """The error message, ending in `command` with these options as flags."""
        lines = [f"{self.path}: {self.problems[0]}", *(f"Also: {p}" for p in self.problems[1:])]
        blanks = dict.fromkeys(
            str(it) for it in self.missing.values() if isinstance(it, Placeholder)
        )
        prefix = f"Fill in {', '.join(blanks)}, and run" if blanks else "For instance, run"
        return "\n".join([*lines, f"{prefix}:", f"  {command} {as_flags(options)}"])


def read_or_ask(
    read: Callable[[Reading, Options], Result], reading: Reading, options: Options
) -> Result:
    """Return the result of `read`, or raise one error with all the questions about the file."""
    path = options.path
    try:
        return read(reading, options)
    except FileError as error:
        if not error.answers:
            raise
        problems, missing = _Attempts(read, reading).follow(error, {})
    if missing is None:
        raise FileError(path, "\nBut then: ".join(problems))
    raise MissingOptionsError(path, options, problems, missing)


@dataclass
class _Attempts:
    """Attempts to read a file with suggested options. At most `remaining` more are made."""

    read: Callable[[Reading, Any], object]
    reading: Reading
    remaining: int = MAX_ATTEMPTS

    def follow(self, question: FileError, earlier: Answer) -> tuple[list[str], Answer | None]:
        """Try each answer to a question, and then to the questions that follow it.

        `earlier` holds the answers so far. Returns the problems that were met, and the options that
        solve them all, or None if no options do.
        """
        unsolved: list[str] = []
        for answer in question.answers:
            answers = _merged(earlier, answer)
            if answers == earlier:
                continue
            if (error := self._error_with(answers)) is None:
                return [question.problem], answers
            problems, missing = self.follow(error, answers)
            if missing is not None:
                problems = _marked_as_examples(answer, problems)
                return [question.problem, *problems], _without_guesses(missing, answer, answers)
            if any(isinstance(value, Placeholder) for value in answer.values()):
                return [question.problem], answers  # the guessed value may be the only fault
            unsolved = unsolved or problems
            if self.remaining <= 0:
                break
        return [question.problem, *unsolved], None

    def _error_with(self, answers: Answer) -> FileError | None:
        """The error from reading with these answers; None if it succeeds or cannot be tried."""
        blanks = {
            key: value.guess for key, value in answers.items() if isinstance(value, Placeholder)
        }
        if None in blanks.values() or self.remaining <= 0:
            return None
        self.remaining -= 1
        given = self.reading.options
        changes = _merged({"where": given.where}, {**answers, **blanks})
        guessed = frozenset(() if given.trust or answers.get("trust") else blanks)
        options = given.model_copy(update=changes | ({"trust": True} if blanks else {}))
        try:
            self.read(self.reading.with_options(options, guessed), options)
        except FileError as error:
            return error
        return None


def _marked_as_examples(answer: Answer, problems: list[str]) -> list[str]:
    """Say of later problems that they were found with an example for a sheet or a column."""
    examples = {
        key: value.guess
        for key, value in answer.items()
        if isinstance(value, Placeholder) and (key == "sheet" or key.endswith("column"))
    }
    prefix = f"(taking {as_flags(examples)} only as an example) " if examples else ""
    return [prefix + problem for problem in problems]


def _without_guesses(missing: Answer, answer: Answer, so_far: Answer) -> Answer:
    """Replace by placeholders the columns that were found in an example sheet."""
    if not isinstance(answer.get("sheet"), Placeholder):
        return missing
    later = (key for key in missing.keys() - so_far.keys() if key.endswith("column"))
    return {**missing, **dict.fromkeys(later, Placeholder("COLUMN"))}


def _merged(first: Answer, second: Answer) -> dict[str, object]:
    """Merge two sets of options. The second wins, but the `where` conditions of both apply."""
    merged = {**first, **second}
    one, other = first.get("where"), second.get("where")
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        merged["where"] = {**one, **other}
    return merged
