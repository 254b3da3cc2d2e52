"""The packets that one end of a link logged (`LinkEnd`), and how two packet captures give them.

In a capture a packet is identified by its content. `numbered_logs` does the same job for tables, in
which it is identified by its sequence number. `joining` matches the two ends.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from orchestrator.reading.formats.captures import Packet, read_packets
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import FileError, Reading
from orchestrator.reading.tables.numbers import Floats, Integers
from orchestrator.reading.tables.table import Table

_FLOW_FIELDS = "source", "destination", "protocol", "port"
TAIL_BYTES = 24
"""Packets with headers of an unknown kind are compared by this many bytes at their end."""


@dataclass(frozen=True)
class LinkEnd:
    """The packets that one end logged, a row each, in order of time."""

    table: Table
    seconds: Floats
    """Each packet's time, from an origin that both ends share."""
    keys: list[Hashable]
    """What identifies each packet at both ends. Several packets may have the same key."""
    flow_columns: list[int]
    """The columns that say who sent a packet, and to whom."""

    @classmethod
    def in_order(
        cls, table: Table, seconds: Floats, keys: Sequence[Hashable], flow_columns: list[int]
    ) -> "LinkEnd":
        """Build it from the table's rows that have both a time and a key, sorted by time."""
        rows = np.flatnonzero(~np.isnan(seconds) & [key is not None for key in keys])
        if not len(rows):
            raise table.reading.error("has no row with both a time and a sequence number.")
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        return cls(table.take(rows), seconds[rows], [keys[n] for n in rows.tolist()], flow_columns)

    @property
    def flows(self) -> list[tuple[str, ...]]:
        """Each row's cells in the `flow_columns`."""
        columns = list(map(self.table.cells, self.flow_columns))
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.keys)


def selected_rows(tables: list[Table], options: DelayOptions) -> list[Table]:
    """The rows that `where` selects. A condition applies to each table that has such rows."""
    for column, value in (options.where or {}).items():
        errors = []
        for n, table in enumerate(tables):
            try:
                tables[n] = table.where(table.find(column), value)
            except FileError as error:
                errors.append((table.look_up(column) is None, error))
        if len(errors) == len(tables):
            raise min(errors, key=lambda error: error[0])[1]
    return tables


def ends_of_captures(
    sender: Reading, receiver: Reading, options: DelayOptions
) -> tuple[LinkEnd, LinkEnd, dict[str, str]]:
    """The sender's and the receiver's packets in two captures, and a description of them."""
    if options.column is not None or options.unit is not None:
        raise receiver.error("is a capture, which needs neither --column nor --unit.")
    captures = [end.cached("packets", partial(read_packets, end)) for end in (sender, receiver)]
    flow_of = attrgetter(*_FLOW_FIELDS)
    tables = [
        Table.of_rows(_FLOW_FIELDS, (list(flow_of(p)) for p in packets), end, "capture")
        for packets, end in zip(captures, (sender, receiver), strict=True)
    ]
    # The sender's flow is enough to select, since addresses may be translated on the way.
    [tables[0]] = selected_rows(tables[:1], options)
    captures[0] = [captures[0][line - 1] for line in tables[0].body.lines]
    keys = _content_keys(captures, receiver)
    seen = set()
    for row, (packet, key) in enumerate(zip(captures[0], keys[0], strict=True)):
        keys[0][row] = None if packet.is_retry and key in seen else key  # the first try counts
        seen.add(key)
    sent, received = (
        LinkEnd.in_order(table, np.array([p.seconds for p in packets]), packet_keys, [0, 1, 2, 3])
        for table, packets, packet_keys in zip(tables, captures, keys, strict=True)
    )
    description = f"each packet's time less that of the same content in {sender.options.path.name}"
    return sent, received, {"format": "packet captures", "delay": description}


def _content_keys(captures: list[list[Packet]], reading: Reading) -> list[list[Hashable]]:
    """Each packet's key: its content, plus the header fields that tell equal contents apart."""
    size = min((len(p.content) for items in captures for p in items if p.is_cut), default=None)
    contents = [[p.content[:size].rstrip(b"\0") for p in items] for items in captures]  # no padding
    keys: list[list[Hashable]] = [list(items) for items in contents]
    if (
        not any(_count_shared(keys))
        and len({c[-TAIL_BYTES:] for c in contents[0]}) > len(keys[0]) / 2
    ):
        keys = [[content[-TAIL_BYTES:] for content in items] for items in contents]
        reading.note(f"No packets match in full, so their last {TAIL_BYTES} bytes were compared.")
    for name in ("source", "destination", "ip_number", "frame_number"):
        finer: list[list[Hashable]] = [
            [(key, getattr(packet, name)) for key, packet in zip(end_keys, items, strict=True)]
            for end_keys, items in zip(keys, captures, strict=True)
        ]
        has_repeats = any(len(set(items)) < len(items) for items in keys)
        if has_repeats and (_count_shared(finer) >= 0.95 * _count_shared(keys)).any():
            keys = finer
    return keys


def _count_shared(keys: list[list[Hashable]]) -> Integers:
    """How many packets of each end have a key that the other end has too."""
    common = set(keys[0]) & set(keys[1])
    return np.array([sum(key in common for key in end_keys) for end_keys in keys])
