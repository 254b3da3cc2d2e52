"""The output of `ping`, from Linux, macOS or Windows and in any language, as a table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from orchestrator.reading.context import Reading
from orchestrator.reading.source import Source
from orchestrator.reading.tables.table import Table

_TIME = re.compile(r"[^\W\d] ?[=<] ?(\d+(?:[.,]\d+)?) ?(ms|мс|µs|s)\b")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})")
_SENT = re.compile(
    r"(\d{1,9}) packets transmitted|= ?(\d{1,9})[,，][^=]{1,30}= ?\d+[,，][^=]{1,30}= ?\d+ ?\(?"
)
_SIGNS = re.compile(r"icmp_[sr]eq|ttl=\d|bytes from|Reply from", re.IGNORECASE)
_LOSS = re.compile(
    r"timed? ?out|unreachable|no answer|Zeitüber|dépassé|超时|Превышен", re.IGNORECASE
)
# fping and irtt, put as ping would put it.
_DIALECTS = {
    re.compile(r".* : \[(\d+)\], \d+ bytes, ([\d.]+) ms.*"): r"icmp_seq=\1 time=\2 ms",
    re.compile(r".* : \[(\d+)\], timed out.*"): r"icmp_seq=\1 timed out",
    re.compile(r"seq=(\d+) rtt=([\d.]+) ?(ms|µs|s)\b.*"): r"icmp_seq=\1 time=\2 \3",
}

MOST_PROBES = 2_000_000


def _lines(text: str) -> Iterator[str]:
    for line in (line[:300] for line in text.split("\n")):
        dialect = next((pattern for pattern in _DIALECTS if pattern.match(line)), None)
        yield dialect.sub(_DIALECTS[dialect], line) if dialect else line


def recognises(source: Source) -> bool:
    return any(
        _TIME.search(line) for line in islice(_lines(source.head), 200) if _SIGNS.search(line)
    )


def read(source: Source) -> Table:
    """One row for each probe that was sent. A file may hold the output of several pings."""
    text, reading = source.text, source.reading
    rows: list[str] = []
    series: list[str] = []
    for line in _lines(text):
        sent = None if _TIME.search(line) else _SENT.search(line)
        if sent or line.startswith("PING"):
            rows += _probes(series, int(sent[1] or sent[2]) if sent else 0, len(rows), reading)
            series = []
        elif line.strip():
            series.append(line)
    rows += _probes(series, 0, len(rows), reading)
    if re.search(r"< ?1 ?ms", text):
        reading.note('Read "time<1ms" as 1 ms.')
    table = Table.of_rows(["rtt (ms)"], ([row] for row in rows), reading, "ping output")
    return replace(table, holds_round_trips=True)


def _probes(lines: list[str], sent: int, earlier: int, reading: Reading) -> list[str]:
    """Each probe's round trip, or "lost". `sent` is the series' own count, if it has one."""
    # A summary line has several times, and a reply has one.
    replies = {
        n: found[0] for n, line in enumerate(lines) if len(found := _TIME.findall(line)) == 1
    }
    # Losses have lines of their own too, except from Linux. They matter at the series' ends.
    between = set(lines[min(replies, default=0) : max(replies, default=0)])
    probed = [
        n for n, line in enumerate(lines) if n in replies or line in between or _LOSS.search(line)
    ]
    numbers = {n: int(number[1]) for n in probed if (number := _SEQUENCE.search(lines[n]))}
    if replies and numbers.keys() >= replies.keys():
        counted = np.unwrap(list(numbers.values()), period=2**16).astype(int)
        counted -= (
            min(counted.min(), 1) if sent else counted.min()
        )  # Linux counts from 1, macOS from 0
        places = dict(zip(numbers, counted.tolist(), strict=True))
    else:  # Windows numbers nothing
        places = {n: place for place, n in enumerate(probed)}
    count = max(sent, max(places.values(), default=-1) + 1)
    if earlier + count > MOST_PROBES:
        raise reading.error(f"counts more than {MOST_PROBES} probes. Check its sequence numbers.")
    probes = ["lost"] * count
    for n, (time, unit) in reversed(replies.items()):  # the first of any duplicates stays
        probes[places[n]] = f"{time.replace(',', '.')}e0 {unit}"
    return probes
