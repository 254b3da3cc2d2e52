"""The output of `ping`, from Linux, macOS or Windows and in any language, as a table."""

import re

import numpy as np

from orchestrator.reading.context import Reading
from orchestrator.reading.grid import Cells
from orchestrator.reading.layout import Layout

_TIME = re.compile(r"[^\W\d] ?[=<] ?(\d+(?:[.,]\d+)?) ?(?:ms|мс)\b")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})")
_SENT = re.compile(
    r"(\d{1,9}) packets transmitted|= ?(\d{1,9})[,，][^=]{1,30}= ?\d+[,，][^=]{1,30}= ?\d+ ?\(?"
)
_SIGNS = re.compile(r"icmp_[sr]eq|ttl=\d|bytes from|Reply from", re.IGNORECASE)

MOST_PROBES = 2_000_000


def is_ping(text: str) -> bool:
    lines = (line[:300] for line in text[: 2**16].split("\n", 200))
    return any(_TIME.search(line) for line in lines if _SIGNS.search(line))


def read_ping(text: str, reading: Reading) -> Layout:
    """One row for each probe that was sent. A file may hold several sessions."""
    rows: list[str] = []
    session: list[str] = []
    for line in (line[:300] for line in text.split("\n")):
        sent = None if _TIME.search(line) else _SENT.search(line)
        if sent or line.startswith("PING"):
            rows += _probes(session, int(sent[1] or sent[2]) if sent else 0, len(rows), reading)
            session = []
        elif line.strip():
            session.append(line)
    rows += _probes(session, 0, len(rows), reading)
    if re.search(r"< ?1 ?ms", text):
        reading.note('Read "time<1ms" as 1 ms.')
    return Layout(["rtt (ms)"], Cells.of({n: [row] for n, row in enumerate(rows, 1)}), None)


def _probes(lines: list[str], sent: int, earlier: int, reading: Reading) -> list[str]:
    """Each probe's round trip, or "lost". `sent` is the session's own count, if it has one."""
    # A summary line has several times, and a reply has one.
    replies = {
        n: found[0] for n, line in enumerate(lines) if len(found := _TIME.findall(line)) == 1
    }
    numbers = [int(number[1]) for n in replies if (number := _SEQUENCE.search(lines[n]))]
    if replies and len(numbers) == len(replies):
        places = np.unwrap(numbers, period=2**16).astype(int)
        places -= (
            min(places.min(), 1) if sent else places.min()
        )  # Linux counts from 1, macOS from 0
    else:  # Windows numbers nothing, and prints one line for each loss
        places = np.array(list(replies)) - min(replies, default=0)
    count = max(sent, places.max(initial=-1) + 1)
    if earlier + count > MOST_PROBES:
        raise reading.error(f"counts more than {MOST_PROBES} probes. Check its sequence numbers.")
    probes = ["lost"] * int(count)
    for place, time in reversed(list(zip(places.tolist(), replies.values(), strict=True))):
        probes[place] = f"{time.replace(',', '.')}e0"  # the first of any duplicates stays
    return probes
