"""Tells ping's output from other text, and parts it by host."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from orchestrator.reading.context import listed
from orchestrator.reading.formats.ping.lines import Kind, Line, is_sure_sign, read_line
from orchestrator.reading.formats.ping.probes import round_trips
from orchestrator.reading.source import Source
from orchestrator.reading.tables.arrays import Series
from orchestrator.reading.tables.names import fold
from orchestrator.reading.tables.table import Table

_AS_BYTES = re.compile(r"^b['\"]", re.MULTILINE)


def recognises(source: Source) -> bool:
    """By a reply; or else by ping's other lines, if they are not just remarks above a table."""
    texts = [text for text in _unescaped(source.head).split("\n", 200)[:200] if text.strip()]
    lines = [(text, line) for text in texts if (line := read_line(text))]
    signs = {line.kind for text, line in lines if is_sure_sign(text, line)}
    kinds = [line.kind for _, line in lines]
    if Kind.REPLY in signs or len(kinds) < len(texts) / 3:
        return Kind.REPLY in signs
    if Kind.HEADER in kinds:
        return bool(signs) or Kind.FAILURE in kinds
    return bool(signs - {Kind.RUNNING_TOTALS}) and "delay" in source.reading.options.sought


def read(source: Source) -> Table:
    """One row for each probe that was sent."""
    reading = source.reading
    lines, where = _by_host(_unescaped(source.text)), reading.options.where or {}
    if len(lines) > 1 and not where:
        choices = [{"host": host} for host in lines]
        raise reading.choice(f"holds probes to several hosts: {listed(lines)}", "where", choices)
    # The faults in another host's lines are none of this one's.
    chosen = [host for host in lines if fold(host) in map(fold, map(str, where.values()))]
    hosts = {host: round_trips(lines[host], reading) for host in chosen or lines}
    if re.search(r"< ?1 ?ms", source.text):
        reading.note('Read "time<1ms" as 1 ms.')
    columns = [
        Series("host", np.repeat(np.array(list(hosts), object), list(map(len, hosts.values())))),
        Series("rtt", np.array(list(chain(*hosts.values()))), "ms", "delay"),
    ]
    return replace(Table.of_series(columns, reading, "ping output"), holds_round_trips=True)


def _unescaped(text: str) -> str:
    """A script may print each run's output as Python shows bytes, on one line."""
    if not _AS_BYTES.search(text[:2000]):
        return text
    return re.sub(r"(\\r)?\\n", "\n", _AS_BYTES.sub("", text))


def _lines(text: str) -> Iterator[Line]:
    lines = filter(None, map(read_line, text.split("\n")))
    for line, following in pairwise(chain(lines, [Line(Kind.UNKNOWN)])):
        # Under a date, the heading of Windows' totals has the shape of a header.
        if not (line.kind is Kind.HEADER and following.kind is Kind.RUNNING_TOTALS):
            yield line


def _by_host(text: str) -> dict[str, list[Line]]:
    """A line belongs to the host that it names, or else to the host of the line before."""
    hosts: dict[str, list[Line]] = {}
    announced: dict[str, str] = {}  # the names that headers gave, by address and by name
    host = ""
    for line in _lines(text):
        if line.kind is Kind.HEADER:
            host = announced[line.address] = announced[line.text] = line.text
        elif line.address in announced:
            host = announced[line.address]
        elif line.names_its_host or (line.kind is Kind.REPLY and line.address and not announced):
            if not host and "" in hosts:  # failures before the first reply
                hosts[line.address] = hosts.pop("")
            host = line.address
        if line.kind is not Kind.UNKNOWN or line.text:
            hosts.setdefault(host, []).append(line)
    silent = {Kind.HEADER, Kind.UNKNOWN}
    probed = {h: own for h, own in hosts.items() if any(line.kind not in silent for line in own)}
    return probed or hosts
