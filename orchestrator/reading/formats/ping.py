"""Reads the output of ping, from any system and in any language, and of fping and irtt.

`ping_lines` classifies each line. This module groups the lines by host, and finds the lost probes
from sequence numbers, failure messages and totals. A probe is one echo request, and a run is one
invocation of ping.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise, takewhile
from math import isnan, nan

import numpy as np

from orchestrator.reading.formats.ping_lines import Kind, Line, is_surely_ping, read_line
from orchestrator.reading.formats.shared.unplaced_losses import with_unplaced_losses
from orchestrator.reading.source import Reading, counted, listed
from orchestrator.reading.tables.grid import Series
from orchestrator.reading.tables.names import casefold
from orchestrator.reading.tables.table import Table

_AS_BYTES = re.compile(r"^b['\"]", re.MULTILINE)

MAX_PROBES = 2_000_000
SEQUENCE_PERIOD = 2**16
"""ICMP sequence numbers have 16 bits."""


def _is_ping(reading: Reading) -> bool:
    """Whether the text is ping's output, and not a table with some of ping's lines above it."""
    texts = [text for text in _unescaped(reading.head).split("\n", 200)[:200] if text.strip()]
    lines = [(text, line) for text in texts if (line := read_line(text))]
    sure_kinds = {line.kind for text, line in lines if is_surely_ping(text, line)}
    kinds = [line.kind for _, line in lines]
    if Kind.REPLY in sure_kinds or len(kinds) < len(texts) / 3:
        return Kind.REPLY in sure_kinds
    if Kind.HEADER in kinds:
        return bool(sure_kinds) or Kind.FAILURE in kinds
    return bool(sure_kinds - {Kind.RUNNING_TOTALS}) and "delay" in reading.options.roles


def read_ping(reading: Reading) -> Table | None:
    """A table with the round-trip time of each probe that was sent; None for another format."""
    if not _is_ping(reading):
        return None
    lines, where = _by_host(_unescaped(reading.text)), reading.options.where or {}
    if len(lines) > 1 and not where:
        choices = [{"host": host} for host in lines]
        raise reading.ask_which(f"holds probes to several hosts: {listed(lines)}", "where", choices)
    # Only the chosen host's lines are checked, so that a fault in another's does not matter.
    chosen = [host for host in lines if casefold(host) in map(casefold, map(str, where.values()))]
    hosts = {host: _round_trips(lines[host], reading) for host in chosen or lines}
    if re.search(r"< ?1 ?ms", reading.text):
        reading.note('Read "time<1ms" as 1 ms.')
    columns = [
        Series("host", np.repeat(np.array(list(hosts), object), list(map(len, hosts.values())))),
        Series("rtt", np.array(list(chain(*hosts.values()))), "ms", "delay"),
    ]
    return replace(Table.of_series(columns, reading, "ping output"), holds_round_trips=True)


def _unescaped(text: str) -> str:
    """Restore the line breaks of output that a script printed as a Python bytes literal."""
    if not _AS_BYTES.search(text[:2000]):
        return text
    return re.sub(r"(\\r)?\\n", "\n", _AS_BYTES.sub("", text))


def _lines(text: str) -> Iterator[Line]:
    lines = filter(None, map(read_line, text.split("\n")))
    for line, following in pairwise(chain(lines, [Line(Kind.UNKNOWN)])):
        # The heading of Windows' totals can be mistaken for the header of a new run.
        if not (line.kind is Kind.HEADER and following.kind is Kind.RUNNING_TOTALS):
            yield line


def _by_host(text: str) -> dict[str, list[Line]]:
    """Group the lines by host. A line that names no host belongs to that of the line before."""
    hosts: dict[str, list[Line]] = {}
    header_names: dict[str, str] = {}  # the names that headers gave, by address and by name
    host = ""
    for line in _lines(text):
        if line.kind is Kind.HEADER:
            host = header_names[line.address] = header_names[line.text] = line.text
        elif line.address in header_names:
            host = header_names[line.address]
        elif line.names_its_host or (line.kind is Kind.REPLY and line.address and not header_names):
            if not host and "" in hosts:  # failures before the first reply
                hosts[line.address] = hosts.pop("")
            host = line.address
        if line.kind is not Kind.UNKNOWN or line.text:
            hosts.setdefault(host, []).append(line)
    not_probes = {Kind.HEADER, Kind.UNKNOWN}
    probed = {
        h: group for h, group in hosts.items() if any(line.kind not in not_probes for line in group)
    }
    return probed or hosts


def _round_trips(lines: list[Line], reading: Reading) -> list[float]:
    """The milliseconds of each probe in the lines about one host, with NaN if it was lost."""
    probes = _Probes(reading)
    for line in lines:
        probes.add(line)
    probes.end_run()
    return probes.round_trips


@dataclass
class _Probes:
    """Collects the round-trip times, in ms, from one host's lines, which may span several runs."""

    reading: Reading
    round_trips: list[float] = field(default_factory=list)
    _run: list[Line] = field(default_factory=list)
    _answered: dict[int, str] = field(default_factory=dict)
    """The address of each reply or failure in this run, by its sequence number."""
    _latest: int | None = None
    _has_header: bool = False
    _last_totals: tuple[int, int] | None = None
    """The probes sent and received by the last totals, if no header has come since."""

    def add(self, line: Line) -> None:
        if line.kind is Kind.HEADER:
            self.end_run()
            self._has_header, self._last_totals = True, None
        elif line.kind in (Kind.TOTALS, Kind.RUNNING_TOTALS):
            self.end_run(line._replace(counts=self._since_last_totals(line)))
            self._last_totals = line.counts
        elif line.kind is Kind.LIST:  # it repeats whatever lines fping has shown
            self._run = []
            self.end_run()
            self.round_trips += line.listed
        elif line.number is not None:
            self._add_numbered(line, line.number)
        elif line.kind is not Kind.UNKNOWN or self._run or self._has_header:
            self._run.append(line)

    def _add_numbered(self, line: Line, number: int) -> None:
        if self._latest is not None and self._latest - number > 0.75 * SEQUENCE_PERIOD:
            number += SEQUENCE_PERIOD * round((self._latest - number) / SEQUENCE_PERIOD)
        if number in self._answered:
            senders = {line.address, self._answered[number]}
            is_duplicate = self._has_header and number == self._latest
            if is_duplicate or (len(senders) == 2 and all(senders)):
                return  # a duplicate, or another host's answer to the same broadcast
            if line.kind is Kind.REPLY or not self._has_header:
                self.end_run()  # the numbers start over
                number %= SEQUENCE_PERIOD
        if line.kind is not Kind.AWAITED and not (line.kind is Kind.FAILURE and self._has_header):
            self._answered[number] = line.address
        self._latest = number
        self._run.append(line._replace(number=number))

    def _since_last_totals(self, totals: Line) -> tuple[int, int]:
        """The probes sent and received since the last totals, as Windows' totals are cumulative."""
        sent, received = totals.counts
        if totals.kind is Kind.RUNNING_TOTALS and self._last_totals:
            seen = sum(line.kind is not Kind.UNKNOWN for line in self._run)
            if sent - self._last_totals[0] >= seen and received >= self._last_totals[1]:
                return sent - self._last_totals[0], received - self._last_totals[1]
        return sent, received

    def end_run(self, totals: Line | None = None) -> None:
        """Turn the current run's lines into probes, and check them against its totals, if any."""
        sent = totals.counts[0] if totals else None
        replies = [line for line in self._run if line.kind is Kind.REPLY]
        is_numbered = any(line.number is not None for line in replies or self._run)
        probes = self._by_number(sent) if is_numbered else self._by_line(sent)
        if totals:
            self._check_count(sent or 0)
            probes = self._reconcile(totals, probes, is_numbered)
        elif replies:
            self._note_failures_at_the_end()
        self.round_trips += probes
        self._run, self._answered, self._latest, self._has_header = [], {}, None, False

    def _note_failures_at_the_end(self) -> None:
        """Note unnumbered failures after the last reply, which another program may have printed."""
        last = list(takewhile(lambda line: line.kind is not Kind.REPLY, reversed(self._run)))
        if found := [line for line in last if line.kind is Kind.FAILURE and line.number is None]:
            example = f"{found[-1].text!r:.60}"
            self.reading.note(f"Took failures after the last reply as losses, such as {example}.")

    def _check_count(self, more: int) -> None:
        if len(self.round_trips) + more > MAX_PROBES:
            raise self.reading.error(f"counts more than {MAX_PROBES} probes. Check its numbers.")

    def _by_number(self, sent: int | None) -> list[float]:
        """The run's probes, placed by sequence number. `sent` is from its totals, if any."""
        numbers = [line.number for line in self._run if line.number is not None]
        # Linux counts from 1, and others from 0. With no header, the log's start may be cut off.
        has_start = self._has_header or (sent is not None and max(numbers) <= sent)
        first = min(*numbers, 1) if has_start else min(numbers)
        self._check_count(max(numbers) - first)
        probes = [nan] * (max(numbers) - first + 1)
        after_last_reply = 0
        for line in self._run:
            if line.number is not None:
                after_last_reply = 0 if line.kind is Kind.REPLY else -len(self._run)
                if line.kind is Kind.REPLY:
                    probes[line.number - first] = line.milliseconds
            elif line.kind is Kind.FAILURE:
                after_last_reply += 1
        return probes + [nan] * (after_last_reply if sent is None else 0)

    def _by_line(self, sent: int | None) -> list[float]:
        """The run's probes where each has a line but no number, as on Windows."""
        replies = [n for n, line in enumerate(self._run) if line.kind is Kind.REPLY]
        failed = Kind.FAILURE, Kind.AWAITED
        failures = [n for n, line in enumerate(self._run) if line.kind in failed]
        unknown = {n: line.text for n, line in enumerate(self._run) if line.kind is Kind.UNKNOWN}
        if sent is None:
            repeats = Counter(unknown.values())
            inside = range(min(replies, default=0), max(replies, default=0))
            unknown = {n: text for n, text in unknown.items() if n in inside or repeats[text] > 1}
            if unknown:
                example = f"such as {next(iter(unknown.values()))!r:.50}"
                self.reading.note(f"Took lines that are no reply as lost probes, {example}.")
        lost = [*failures, *unknown][: None if sent is None else max(0, sent - len(replies))]
        return [self._run[n].milliseconds for n in sorted(replies + lost)]

    def _reconcile(self, totals: Line, probes: list[float], is_numbered: bool) -> list[float]:
        """Reconcile the probes with the totals, which may count replies that the log omits."""
        (sent, received), reading, trust = totals.counts, self.reading, self.reading.options.trust
        arrived = [probe for probe in probes if not isnan(probe)]
        other_lines = sum(line.kind is not Kind.REPLY for line in self._run)
        absent = (
            received - len(arrived) - (other_lines if totals.kind is Kind.RUNNING_TOTALS else 0)
        )
        unlisted = max(0, sent - len(probes))
        if absent <= 0 and is_numbered:  # the unlisted probes are known to be the last
            return probes + [nan] * unlisted
        if absent <= 0:
            return self._with_random_losses(probes, unlisted)
        problem = f"totals count {counted(received, 'answer')}, and it lists {len(arrived)}"
        if not arrived and not self.round_trips:
            raise reading.error(f"its {problem}. Log every reply: run ping without -q or -f.")
        if not arrived:
            question = f"one run's {problem}. Add {reading.option('trust')} to leave that run out."
            reading.accept_if_trusted(question, f"Left out a run whose {problem}.", trust)
            return []
        reading.accept_if_trusted(
            f"its {problem}. Use the whole log; or add {reading.option('trust')} to take these "
            "delays with the totals' share of losses.",
            f"One run's {problem}. Its share of losses is that of the totals.",
            trust or sent <= received or absent <= max(2, received / 20),
        )
        lost = -((sent - received) * len(arrived) // -received)
        if reading.edition < 4 or not is_numbered or absent > lost / 10:
            return self._with_random_losses(arrived, lost)
        # Nearly all gaps in the numbers are losses. Keep their bursts, and drop the extra gaps.
        probes = probes + [nan] * unlisted
        gaps = np.random.RandomState(0).permutation(np.flatnonzero(np.isnan(probes)))
        reading.has_unplaced_losses = True
        reading.note("The gaps in its numbers are not all losses. Some were closed, at random.")
        return list(np.delete(probes, gaps[lost:]))

    def _with_random_losses(self, probes: list[float], lost: int) -> list[float]:
        """The probes with `lost` more losses, at random places that differ from run to run."""
        seed = len(self.round_trips)
        return list(with_unplaced_losses(np.array(probes), lost, self.reading, seed))
