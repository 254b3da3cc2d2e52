"""Results go to standard output, and progress to standard error. Users' text stays text."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any, Literal

from orchestrator.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Without the control characters by which a file could steer the terminal."""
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
        print(printable(text), file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    """Print strict JSON, which has no NaN."""
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 0) -> None:
    """The first `left` columns hold words, and the rest numbers."""
    cells = [list(map(printable, row)) for row in rows]
    _print_wrapping(headers, cells, left) if left else _print_numbers(headers, cells)
    print()


def _print_numbers(headers: Sequence[str], cells: list[list[str]]) -> None:
    """Nothing here wraps, so Rich is not needed, whose import is a twentieth of a short run."""
    parts = [printable(header).split("\n") for header in headers]
    height = max(map(len, parts))
    head = list(zip(*([""] * (height - len(lines)) + lines for lines in parts), strict=True))
    widths = [max(map(len, column)) for column in zip(*head, *cells, strict=True)]
    lines = ["   ".join(map(str.rjust, row, widths)) for row in (*head, *cells)]
    rule = "─" if sys.stdout.encoding.lower().startswith("utf") else "-"
    print(*lines[:height], rule * len(lines[0]), *lines[height:], sep="\n")


def _print_wrapping(headers: Sequence[str], cells: list[list[str]], left: int) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table, needed = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False), 0
    for n, header in enumerate(headers):
        widest = max(map(len, [*header.split("\n"), *(row[n] for row in cells)]))
        needed += 3 + (min(widest, 25) if n < left else widest)
        side: Literal["left", "right"] = "left" if n < left else "right"
        table.add_column(Text(header), justify=side, no_wrap=n >= left, overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    # Words may wrap in a narrow terminal. A number must never be cut in two.
    Console(width=max(needed, Console().width if sys.stdout.isatty() else 200)).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Drawn by its caller and not by a thread, so that the caller may still fork."""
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
    """For a log file: a line every five seconds."""
    said = monotonic()

    def update(done: float) -> None:
        nonlocal said
        if done > 0 and monotonic() > said + 5:
            said = monotonic()
            note(f"{label}: {done:.0%}")

    return update
