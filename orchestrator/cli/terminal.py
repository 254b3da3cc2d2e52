"""Prints results on standard output, and notes and progress on standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import zip_longest
from textwrap import fill
from time import monotonic
from typing import Any

from orchestrator.progress import Progress

WIDTH = 80
_LONGEST_CELL, _LONGEST_TEXT = 24, 60
_NO_BREAK = "\N{NO-BREAK SPACE}"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """The text with its control characters escaped, so that no file can control the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def say(*lines: str) -> None:
    """Print lines of the result."""
    for line in lines:
        print(printable(line))


def print_facts(facts: Mapping[str, str]) -> None:
    """Print names and values in two columns."""
    width = max(map(len, facts)) + 2
    say(*(f"{name:<{width}}{fact}" for name, fact in facts.items()), "")


def note(text: str) -> None:
    """Print on standard error. If no one reads that any more, the work still goes on."""
    with suppress(OSError):
        is_prose = sys.stderr.isatty() and "\n" not in text  # a log keeps each note on a line
        print(printable(wrapped(text) if is_prose else text), file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(content, indent=2, allow_nan=False))


def wrapped(text: str, width: int = WIDTH, indent: str = "  ") -> str:
    """The text broken into lines between words, but never within a setting like `key = value`."""
    text = text.replace(" = ", f"{_NO_BREAK}={_NO_BREAK}")
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    lines = (fill(line, width, subsequent_indent=indent, **options) for line in text.split("\n"))
    return "\n".join(lines).replace(_NO_BREAK, " ")


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: int = 0,
    essential_columns: int | None = None,
) -> None:
    """Print a table, with the first `left` columns aligned left. Long texts wrap.

    If `essential_columns` is given, that many are always shown, and later ones only if they fit.
    """
    longest = _LONGEST_CELL if essential_columns else _LONGEST_TEXT
    head = [printable(header).split("\n") for header in headers]
    body = [[wrapped(printable(cell), longest, "").split("\n") for cell in row] for row in rows]
    height = max(map(len, head))
    table = [[[""] * (height - len(cell)) + cell for cell in head], *body]
    lines = [line for row in table for line in zip_longest(*row, fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    while (
        essential_columns
        and len(widths) > essential_columns
        and sum(widths) + 2 * (len(widths) - 1) > WIDTH
    ):
        widths.pop()
    texts = [
        "  ".join(
            cell.ljust(width) if n < left else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(line, widths, strict=False))
        ).rstrip()
        for line in lines
    ]
    rule = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
    heading = filter(None, texts[:height])
    print(*heading, rule * (sum(widths) + 2 * (len(widths) - 1)), *texts[height:], "", sep="\n")


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Yield a callback that draws a progress bar. It uses no thread, so the caller may fork."""
    if not sys.stderr.isatty():
        yield _progress_lines(label)
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    drawn = 0.0
    with Bar(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        bar.refresh()

        def update(done: float) -> None:
            nonlocal drawn
            if monotonic() > drawn + 0.1:
                drawn = monotonic()
                bar.update(task, completed=done, refresh=True)

        yield update


def _progress_lines(label: str) -> Progress:
    """A callback that prints the progress every five seconds, for a log file."""
    printed_at = monotonic()

    def update(done: float) -> None:
        nonlocal printed_at
        if done > 0 and monotonic() > printed_at + 5:
            printed_at = monotonic()
            note(f"{label}: {done:.0%}")

    return update
