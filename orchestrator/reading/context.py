"""One reading of one file: what was understood, and how to ask the user for what was not."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from shlex import quote

from orchestrator.errors import InputError
from orchestrator.reading.options import FileOptions

MOST_LISTED = 12


@dataclass
class Reading:
    """One reading of the file at `path`. It gathers the notes, and words the errors."""

    path: Path
    options: FileOptions
    notes: list[str] = field(default_factory=list)
    """Assumptions and repairs, which every command shows."""
    caveat: str = ""
    """A guess that may be the true cause of any error."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}{self.caveat}")

    def doubt(self, unit: str, evidence: str, likely: Sequence[str]) -> InputError:
        """Question a reading in `unit`, and offer the units that would fit."""
        mend = "Check the column and the times"
        if likely:
            mend = f"Is it in {' or '.join(likely)}? Add {self.option('unit', likely[0])}"
        trust = self.option("trust")
        return self.error(f"read in {unit}, {evidence}. {mend}; or, if it is right, add {trust}.")

    def option(self, key: str, value: object = None) -> str:
        """Such as `--unit km/h (leader.unit)`."""
        flag = "--" + key.removesuffix("_column").replace("_", "-")
        argument = "" if value is None else f" {quote(str(value))}"
        return f"{flag}{argument} ({self.options.scenario_table}.{key})"


def listed(items: Iterable[object]) -> str:
    names = [f"{item!s:.60}" for item in items]
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
