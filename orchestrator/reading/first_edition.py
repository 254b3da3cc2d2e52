"""The rules by which the first release read ping's output, lost packets and positions.

They are used only for files whose pin has edition 1 (see `options.EDITION`). They miss losses that
the current rules find, but must not be improved: saved runs repeat only with these rules.
"""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from orchestrator.reading.delays.sequence_numbers import in_sequence, unwrap_counter
from orchestrator.reading.drives.signals import EARTH_RADIUS
from orchestrator.reading.formats.ping import MAX_PROBES
from orchestrator.reading.source import HEAD_LENGTH, Reading
from orchestrator.reading.tables.numbers import Floats, Integers
from orchestrator.reading.tables.table import Table

_TIME = re.compile(r"[^\W\d] ?[=<] ?(\d+(?:[.,]\d+)?) ?(ms|мс|µs|s)\b")
_SEQUENCE = re.compile(r"(?:seq|req)[= ](\d{1,9})")
_SENT = re.compile(
    r"(\d{1,9}) packets transmitted|= ?(\d{1,9})[,，][^=]{1,30}= ?\d+[,，][^=]{1,30}= ?\d+ ?\(?"
)
_PING_WORDS = re.compile(r"icmp_[sr]eq|ttl=\d|bytes from|Reply from", re.IGNORECASE)
_LOSS = re.compile(
    r"timed? ?out|unreachable|no answer|Zeitüber|dépassé|超时|Превышен", re.IGNORECASE
)
# Lines of the tools fping and irtt, and their equivalents in ping's output.
_DIALECTS = {
    re.compile(r".* : \[(\d+)\], \d+ bytes, ([\d.]+) ms.*"): r"icmp_seq=\1 time=\2 ms",
    re.compile(r".* : \[(\d+)\], timed out.*"): r"icmp_seq=\1 timed out",
    re.compile(r"seq=(\d+) rtt=([\d.]+) ?(ms|µs|s)\b.*"): r"icmp_seq=\1 time=\2 \3",
}

_FAILURE = re.compile(r"timed?[ _-]?out|lost|loss|dropped|fail(ed|ure)?|unreachable", re.IGNORECASE)
# For the names of flag columns, the value that means a loss.
_FLAGS = {("lost", "loss", "dropped", "timeout"): True, ("success", "delivered", "ok"): False}
_BOOLEANS = dict.fromkeys(["1", "true", "yes"], True) | dict.fromkeys(["0", "false", "no"], False)


def _lines(text: str) -> Iterator[str]:
    """The lines of the text, with those of fping and irtt rewritten in ping's form."""
    for line in (line[:300] for line in text.split("\n")):
        dialect = next((pattern for pattern in _DIALECTS if pattern.match(line)), None)
        yield dialect.sub(_DIALECTS[dialect], line) if dialect else line


def read_first_ping(reading: Reading) -> Table | None:
    """One row for each probe that was sent. A file may hold the output of several pings."""
    first = islice(_lines(reading.text[:HEAD_LENGTH]), 200)
    if not any(_TIME.search(line) and _PING_WORDS.search(line) for line in first):
        return None
    rows: list[str] = []
    series: list[str] = []
    for line in _lines(reading.text):
        sent = None if _TIME.search(line) else _SENT.search(line)
        if sent or line.startswith("PING"):
            rows += _probes(series, int(sent[1] or sent[2]) if sent else 0, len(rows), reading)
            series = []
        elif line.strip():
            series.append(line)
    rows += _probes(series, 0, len(rows), reading)
    return Table.of_rows(["rtt (ms)"], ([row] for row in rows), reading, "ping output")


def _probes(lines: list[str], sent: int, earlier: int, reading: Reading) -> list[str]:
    """Each probe's round-trip time, or "lost", for one run of ping.

    `sent` is the count in that run's totals, or 0. `earlier` counts the probes of earlier runs.
    """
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
        unwrapped = np.unwrap(list(numbers.values()), period=2**16).astype(int)
        # Linux counts from 1, and macOS from 0.
        unwrapped -= min(unwrapped.min(), 1) if sent else unwrapped.min()
        indices = dict(zip(numbers, unwrapped.tolist(), strict=True))
    else:  # Windows numbers nothing
        indices = {n: index for index, n in enumerate(probed)}
    count = max(sent, max(indices.values(), default=-1) + 1)
    if earlier + count > MAX_PROBES:
        raise reading.error(f"counts more than {MAX_PROBES} probes. Check its sequence numbers.")
    probes = ["lost"] * count
    for n, (time, unit) in reversed(replies.items()):  # the first of any duplicates stays
        probes[indices[n]] = f"{time.replace(',', '.')}e0 {unit}"
    return probes


def with_losses(table: Table, seconds: Floats, rows: Integers) -> Floats:
    """The rows' delays, with NaN where a flag, a status or a skipped number shows a loss."""
    for k, name in enumerate(table.names):
        flag_of_loss = next(
            (truth for names, truth in _FLAGS.items() if name.is_only(*names)), None
        )
        flags = [] if flag_of_loss is None else [cell.lower() for cell in table.cells(k)]
        if flag_of_loss is not None and set(flags) <= {"", *_BOOLEANS}:
            seconds[[_BOOLEANS.get(flag) == flag_of_loss for flag in flags]] = np.nan
        elif k not in table.numeric and name.suggests("status"):
            seconds[[bool(_FAILURE.search(cell)) for cell in table.cells(k)]] = np.nan
    columns = table.numeric_with_role("sequence")
    numbers = table.values(columns[0])[rows] if len(columns) == 1 else np.array([np.nan])
    if not (numbers % 1 == 0).all() or len(numbers) < 2:
        return seconds[rows]
    numbers = unwrap_counter(numbers)
    distinct = np.unique(numbers - numbers.min())
    repeats, counts_by_one = len(numbers) - len(distinct), np.mean(np.diff(numbers) == 1) >= 0.3
    if not counts_by_one or repeats > len(numbers) / 10 or distinct[-1] > 20 * len(numbers):
        return seconds[rows]
    return in_sequence(numbers, seconds[rows])


def distance_by_haversines(latitude: Floats, longitude: Floats) -> Floats:
    """The cumulative distance in metres along GPS positions in degrees (haversine formula)."""
    lat, lon = np.radians(latitude), np.radians(longitude)
    longitude_term = np.cos(lat[:-1]) * np.cos(lat[1:]) * np.sin(np.diff(lon) / 2) ** 2
    haversine = np.clip(np.sin(np.diff(lat) / 2) ** 2 + longitude_term, 0, 1)
    return np.append(0.0, np.cumsum(2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine))))
