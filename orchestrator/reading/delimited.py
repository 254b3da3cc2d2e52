"""Finds the records and the separator of a text table."""

import re
from statistics import fmean

import numpy as np

from orchestrator.reading.context import Reading
from orchestrator.reading.grid import NONE, SPACES, Lines
from orchestrator.reading.layout import is_value

SEPARATORS = {
    NONE: "one column",
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    SPACES: "spaces",
    ",": "commas",
}
LONGEST_LINE = 100_000

_JUNK = ' \t,;|"\x0b\x0c\x1a\xa0'
_BLANK_LINE = re.compile(f"\n[{_JUNK}]*\n")
_DATE_AND_CLOCK = re.compile(
    r"(?<!\S)(\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}) +(\d\d?:\d\d\S*(?: [AP]M)?)"
)


def split_text(text: str, reading: Reading, decimal: str | None) -> Lines:
    records = text.rstrip("\n").split("\n")
    if max(map(len, records)) > LONGEST_LINE:
        raise reading.error(f"has a line of over {LONGEST_LINE} characters, so it is not a table.")
    if '"' in text:
        _balance_quotes(records)
    grid = Lines(records, np.arange(1, len(records) + 1), NONE)
    if (
        '"' in text
        or _BLANK_LINE.search(text)
        or not (records[0].strip(_JUNK) and records[-1].strip(_JUNK))
    ):
        grid = grid.take(np.flatnonzero([bool(record.strip(_JUNK)) for record in records]))

    candidates = [Lines(grid.records, grid.lines, mark) for mark in SEPARATORS]
    best = max(candidates, key=lambda candidate: _merit(candidate, decimal))
    if best.separator == SPACES and any(map(_DATE_AND_CLOCK.search, grid.records[-50:])):
        return Lines([_DATE_AND_CLOCK.sub(r'"\1 \2"', r) for r in grid.records], grid.lines, SPACES)
    return best


def _balance_quotes(records: list[str]) -> None:
    """Join the lines of a quoted cell that has line breaks, and drop quotes that never close."""
    odd = [n for n, record in enumerate(records) if record.count('"') % 2]
    while odd:
        last = odd.pop()
        opens = odd and last - odd[-1] < 20 and re.search(r'(^|[,;\t|] ?)"[^"]*$', records[odd[-1]])
        if opens and re.match(r'[^"]*"($|[,;\t|])', records[last]):
            first = odd.pop()
            records[first : last + 1] = [" ".join(records[first : last + 1])] + [""] * (
                last - first
            )
        else:
            records[last] = records[last].replace('"', "")


def _merit(grid: Lines, decimal: str | None) -> float:
    """The values in a typical row, less the cells that seem to be several values run together."""

    def worth(cell: str) -> int:
        return 1 if is_value(cell) else -bool(re.search(r"\d[,;|\t ]|[,;|\t]\d", cell))

    # One record at a time: with the wrong separator, a quote may seem to run on into the next.
    step = len(grid) // 24 + 1
    rows = [next(grid.take(slice(n, n + 1)).rows()) for n in range(len(grid) // 3, len(grid), step)]
    merit = fmean([sum(map(worth, row[:40])) for row in rows] or [0])
    if grid.separator == NONE and merit > 0.5:
        # 12,5 is one number, and not two, under a heading without a comma.
        heading = next((r for r in reversed(grid.records[:50]) if r[:1].isalpha()), ",")
        return merit + 1.5 * (decimal == "," or "," not in heading)
    return merit
