"""Reads a latency log's own totals, such as "sent 1250, received 1000", and adds their losses.

Totals stand above the table or at its foot, as rows, comments or sentences. Throughout, `samples`
are delays in seconds with NaN for a loss, and `k` is a column's index.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from orchestrator.reading.delays.histograms import MAX_PACKETS, holds_shares
from orchestrator.reading.formats.shared.unplaced_losses import with_unplaced_losses
from orchestrator.reading.source import counted
from orchestrator.reading.tables.grid import Lines
from orchestrator.reading.tables.layout import FOOTER_ROWS, PREAMBLE_ROWS, is_value
from orchestrator.reading.tables.numbers import Floats, is_failure, is_number
from orchestrator.reading.tables.table import Table

_NOUN = r"(?:packets?|pkts?|probes?|messages?|msgs?|frames?|count)"
_LABELS = {
    "sent": rf"sent|transmitted|tx(?= {_NOUN})|{_NOUN} tx",
    "received": rf"received|delivered|arrived|rx(?= {_NOUN})|{_NOUN} rx",
    "lost": r"lost|losses|dropped|timeouts?|timed out",
    "loss": r"loss(?: rate| ratio)?|plr",  # which may be a count or a share
    "total": r"totals?|sum",
}
_ANY_LABEL = "|".join(f"(?P<{kind}>{words})" for kind, words in _LABELS.items())
_LABEL = rf"(?:{_NOUN} )?(?:were )?(?:{_ANY_LABEL})\b(?: {_NOUN}\b)?"
_NUMBER = (
    r"(?P<number>(?P<grouped>(?<!,)[1-9]\d{0,2}(?:[,.']\d{3})+)|\d{1,12}(?:\.\d+)?)"
    r"(?!\d|[-./:]\d)(?P<percent> ?%)?"
)
_OTHER = r"(?P<other>(?:bytes?|bits?|octets?|path|time|first|last|max|min|mean) )?"
_NO_UNIT = r"(?! ?(?:[mun]?s|sec\w*|min\w*|[km]?hz|[km]?b|bytes?|bits?|dbm?|m|per|times)\b| ?/)"
_LABEL_FIRST = re.compile(
    rf"\b{_OTHER}{_LABEL}(?!, \d+ [a-z])(?P<share> ?\(%\))?[\s:=,;|\"]+{_NUMBER}{_NO_UNIT}"
)
_NUMBER_FIRST = re.compile(rf"(?<![\w.:/-]){_NUMBER} {_LABEL}")
_SENT_BEFORE_EDITION_5 = re.compile(
    r"(?:packets?|probes?)[ _](?:sent|transmitted)\W+(\d{1,7})\b", re.IGNORECASE
)


@dataclass
class Totals:
    """What a log says of its packets as a whole."""

    counts: dict[str, set[float]] = field(default_factory=lambda: defaultdict(set))
    """The numbers that it gives for each key of `_LABELS`."""
    total_row: list[str] = field(default_factory=list)
    """The cells of a row that is labelled only as a total, and may sum any column."""

    def add(self, line: str, cells: list[str]) -> None:
        """Add the totals in a line of text, which has these cells."""
        for kind, number in _counts_in(line):
            self.counts[kind].add(number)
            if kind == "total":
                self.total_row = cells


def _plain(text: str) -> str:
    """The text in lower case, with spaces in names such as packetsSent or packets_sent."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_| +", " ", text[:300]).lower()


def _counts_in(line: str) -> list[tuple[str, float]]:
    """The labelled numbers in a line, whose labels all stand before their numbers or all after."""
    forms = (list(form.finditer(_plain(line))) for form in (_LABEL_FIRST, _NUMBER_FIRST))
    counts = []
    for found in (match.groupdict() for match in max(forms, key=len)):
        kind = next(kind for kind in _LABELS if found[kind])
        number = float(re.sub(r"\D", "", found["number"]) if found["grouped"] else found["number"])
        is_share = found["percent"] or found.get("share") or number % 1
        if not found.get("other") and (not is_share or kind in ("lost", "loss")):
            counts.append(("loss" if is_share else kind, number))
    return counts


def split_off_totals(table: Table) -> tuple[Table, Totals]:
    """The table without its rows of totals, and all the totals around it."""
    totals, grid, body = Totals(), table.whole_grid, table.body
    if table.reading.edition < 5:
        return table, totals
    if grid is None:
        for line in table.preamble:
            totals.add(line, [])
        return table, totals
    top = min(int(np.searchsorted(grid.lines, body.lines[0])) + 3, PREAMBLE_ROWS, len(grid))
    ends = grid.take(np.union1d(range(top), range(max(0, len(grid) - FOOTER_ROWS), len(grid))))
    rows = list(ends.rows())
    texts = ends.records() if isinstance(ends, Lines) else list(map("\t".join, rows))
    is_in_body = np.isin(ends.lines, body.lines)
    taken: list[int] = []
    for n, (line, text, cells) in enumerate(zip(ends.lines.tolist(), texts, rows, strict=True)):
        if is_in_body[n]:
            follows_totals = bool(taken) and taken[-1] == ends.lines[n - 1] > body.lines[0]
            if not (_counts_in(text) and _is_no_packet(table, text, cells, follows_totals)):
                continue
            taken.append(line)
        elif table.reading.options.where and is_value(cells[0]):
            continue  # a row that was not selected
        elif n and line < body.lines[0] and all(map(is_number, filter(None, cells))):
            text = "; ".join(map("{}: {}".format, rows[n - 1], cells))  # labels in the row above
        totals.add(text, cells)
    if taken and len(taken) < len(body):
        table = table.take(np.flatnonzero(~np.isin(body.lines, taken)))
    return table, totals


def _is_no_packet(table: Table, text: str, cells: list[str], follows_totals: bool) -> bool:
    """Whether a row with a labelled number gives totals, and not a packet or a bin."""
    k, label = next((k, cell.strip()) for k, cell in enumerate(cells) if cell.strip())
    if follows_totals or label.startswith(("#", "%", "//")) or k >= len(table.names):
        return True
    if is_failure(label):  # it marks a lost packet or bin, unless a number or time belongs there
        name = table.names[k]
        is_numbering = name.suggests("time") or (k in table.numeric and table.is_rising(k))
        return is_numbering and not name.suggests("delay")
    is_unique = table.body.take(slice(-5000, None)).column(k).count(cells[k]) <= 1
    is_labelled = re.search(rf"\b(?:{_NOUN}|{_ANY_LABEL})\b", _plain(label))
    is_sentence = re.match(rf"\d+ {_NOUN} ", _plain(text))
    return bool(is_sentence or (is_labelled and (is_unique or k in table.numeric)))


def with_losses_in_totals(
    table: Table, samples: Floats, totals: Totals, weights: int | None, is_numbered: bool
) -> Floats:
    """Add the losses that only the totals count. `weights` is a histogram's column of weights.

    If the samples are numbered as one flow, those losses came before or after them all.
    """
    reading = table.reading
    if reading.edition < 5:
        found = (_SENT_BEFORE_EDITION_5.search(line[:300]) for line in table.preamble)
        sent = [int(count[1]) for count in found if count]
        is_usable = len(sent) == 1 and weights is None and not reading.options.where
        missing = sent[0] - len(samples) if is_usable else 0
    elif reading.options.where:
        missing = 0
        if totals.counts.keys() - {"total"}:
            reading.note("The log's totals were not used, since only some rows are selected.")
    else:
        missing = _unlisted_losses(table, samples, totals, weights)
    if missing <= 0:
        return samples
    if reading.edition < 5:
        reading.note(f"The log says that {sent[0]} packets were sent; the rest were lost.")
    elif missing > MAX_PACKETS:
        raise reading.error(f"its totals count more than {MAX_PACKETS} losses. Check them.")
    else:
        reading.note(f"Took {counted(missing, 'unlisted packet')} as lost, by the log's totals.")
    if is_numbered:
        return np.append(samples, np.full(missing, np.nan))
    return with_unplaced_losses(samples, missing, reading)


def _unlisted_losses(table: Table, samples: Floats, totals: Totals, weights: int | None) -> int:
    """How many losses the totals add to the samples. Ask if they are unclear or do not fit."""
    reading, arrived = table.reading, int(np.count_nonzero(~np.isnan(samples)))
    if not (totals.counts and arrived):
        return 0

    def ask(problem: str, action: str = "read the rows alone") -> None:
        reading.accept_if_trusted(
            f"{problem}. State the packets in one line, as in '# sent 100, received 90'; or add "
            f"{reading.option('trust')} to {action}.",
            f"The log {problem}. It was trusted, to {action}.",
            reading.trusts("column", "sheet"),
        )

    counts = {kind: max(numbers) for kind, numbers in totals.counts.items()}
    if any(len(totals.counts[kind]) > 1 for kind in counts.keys() & {"sent", "received"}):
        ask("has several different totals")
        return 0
    sent, received = counts.get("sent"), counts.get("received")
    lost = sum(totals.counts["lost"]) if "lost" in counts else None
    is_scaled = weights is not None and _is_scaled(table, weights, len(samples))
    total = None if is_scaled else _packets_in_total(table, totals, weights)
    if sent is None and total is not None and total > max(len(samples), received or 0):
        if weights is None and lost is None and received is None:
            ask(f"lists {len(samples)} packets, and a total of {total:.0f} that may count losses")
            return 0
        sent = total
    if received is None and sent is not None and lost is not None:
        received = sent - lost
    if is_scaled and received is None and (sent or lost) and arrived == len(samples):
        ask("lists shares, and its totals do not give the share of losses")
        return 0
    if is_scaled and received is None:
        sent = lost = None
    if sent is None and lost is not None:
        sent = (received or arrived) + lost
    if sent is None or (received is None and sent <= len(samples)):
        if counts.get("loss") and arrived == len(samples):
            ask(f"states a loss of {counts['loss']:g}, but lists no lost packet")
        return 0
    if received is None:
        return int(sent) - len(samples)
    if not 0 < received <= sent or (lost or 0) > sent - received:
        if lost or sent > received:
            ask("has totals that contradict each other")
        return 0
    if sent == received:
        return 0
    if not is_scaled:
        if abs(received - arrived) <= max(2, received / 20) or received == len(samples):
            return int(max(sent - len(samples), sent - received - (len(samples) - arrived)))
        problem = f"lists {arrived} packets that arrived, and its totals count {received:.0f}"
        ask(problem, "take the totals' share of losses")
    return int(np.ceil(arrived * sent / received - 1e-9)) - len(samples)


def _is_scaled(table: Table, weights: int, packets: int) -> bool:
    """Whether a histogram's `packets` stand for shares, and are not those that it counts."""
    values = table.values(weights)
    return holds_shares(table, weights) or packets not in (np.nansum(values), np.nanmax(values))


def _packets_in_total(table: Table, totals: Totals, weights: int | None) -> float | None:
    """The packets that a bare total may count; None if there is none, or it sums other values."""
    if "total" not in totals.counts:
        return None
    total, cells = max(totals.counts["total"]), totals.total_row
    if weights is not None:
        in_column = _counts_in(f"total {cells[weights]}") if weights < len(cells) else []
        return in_column[0][1] if in_column else total
    sums = [np.nansum(table.values(k)) for k in table.numeric]
    return None if np.isclose(total, sums, 1e-3, 0.5).any() else total
