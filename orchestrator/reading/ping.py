"""The output of `ping`, from Linux, macOS or Windows and in any language, as a table."""

import re

import numpy as np

from orchestrator.reading.context import Reading
from orchestrator.reading.grid import Cells
from orchestrator.reading.layout import Layout

_TIME = re.compile(r"[^\W\d] ?([=<]) ?(\d+(?:[.,]\d+)?) ?(?:ms|мс)\b")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})")
_SENT = re.compile(
    r"(\d{1,9}) packets transmitted|= ?(\d{1,9})[,，][^=]{1,30}= ?\d+[,，][^=]{1,30}= ?\d+ ?\(?"
)
_SIGNS = re.compile(r"icmp_[sr]eq|ttl=\d|bytes from|Reply from", re.IGNORECASE)

MOST_PROBES = 10**7

Row = tuple[int, str]
"""A line number and a round trip, or "lost"."""


def is_ping(text: str) -> bool:
    return any(_SIGNS.search(line) and _TIME.search(line) for line in text[: 2**16].split("\n"))


def read_ping(text: str, reading: Reading) -> Layout:
    """One row for each probe that was sent. A file may hold several sessions."""
    rows: list[Row] = []
    session: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        sent = _SENT.search(line[:300]) if not _TIME.search(line) else None
        if sent or line.startswith("PING"):
            rows += _probes(session, int(sent[1] or sent[2]) if sent else 0, reading)
            session = []
        elif line.strip():
            session.append((number, line))
    rows += _probes(session, 0, reading)
    if re.search(r"< ?1 ?ms", text):
        reading.note('Read "time<1ms" as 1 ms.')
    body = Cells([[delay] for _, delay in rows], np.array([line for line, _ in rows], np.int64))
    return Layout(["rtt (ms)"], body, None)


def _probes(lines: list[tuple[int, str]], sent: int, reading: Reading) -> list[Row]:
    # A summary line has several times, and a reply has one.
    times = [found[0][1] if len(found := _TIME.findall(line)) == 1 else "" for _, line in lines]
    replies = [n for n, time in enumerate(times) if time]
    rows = {n: (lines[n][0], f"{times[n].replace(',', '.')}e0") for n in replies}
    numbers = [_SEQUENCE.search(lines[n][1]) for n in replies]
    if replies and all(numbers):
        counted = np.unwrap([int(found[1]) for found in numbers if found], period=2**16).astype(int)
        places = counted - min(
            counted.min(), 0 if counted.min() == 0 else 1 if sent else counted.min()
        )
        rows = dict(
            reversed(list(zip(places.tolist(), rows.values(), strict=True)))
        )  # the first of duplicates
    else:  # Windows numbers nothing, and prints one line for each loss
        rows = {n - replies[0]: row for n, row in rows.items()}
    count = max(sent, max(rows, default=-1) + 1)
    if count > MOST_PROBES:
        raise reading.error(f"counts more than {MOST_PROBES} probes. Check its sequence numbers.")
    return [rows.get(place, (0, "lost")) for place in range(count)]
