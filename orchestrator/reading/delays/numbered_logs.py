"""Finds each packet's time, sequence number and sender in a sender's and a receiver's table.

`joining` then matches the packets. Throughout, `tables` is the sender's table and then the
receiver's, and `k` is a column's index.
"""

import re
from collections.abc import Hashable, Sequence
from itertools import product
from math import isnan

import numpy as np

from orchestrator.reading.delays.columns import read_packet_stamps
from orchestrator.reading.delays.link_ends import LinkEnd, selected_rows
from orchestrator.reading.delays.losses import mark_by_status
from orchestrator.reading.drives.times import is_unix_time
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import FileError, Reading, counted, listed
from orchestrator.reading.tables.names import casefold, word_set
from orchestrator.reading.tables.numbers import (
    SECOND,
    SUBSECONDS,
    Floats,
    Unit,
    find_unit,
    without_nans,
)
from orchestrator.reading.tables.quantities import ask_for_unit, given_unit, time_unit_in_cells
from orchestrator.reading.tables.stamps import is_stamp, unwrap
from orchestrator.reading.tables.table import Table

_SENDER = word_set("sender src source from origin transmitter tx")
_STATION = word_set("station stationid node obu vehicle veh car device dev unit temp temporary")
"""Words for a station, which may be the sender or the one that wrote the log."""
_DESTINATION = word_set("destination dest dst to receiver target")
_ID_WORDS = word_set("id name mac ip addr address")
_NUMBERING = re.compile(r"(msg|message|packet|pkt|frame|tx|rx)?(id|no|nr|num|number|cnt|count|idx)")
_DIRECTIONS = {
    "sent": word_set("tx send sent out"),
    "received": word_set("rx recv receive received in"),
}


def ends_of_tables(
    sender: Reading, receiver: Reading, options: DelayOptions
) -> tuple[LinkEnd, LinkEnd, dict[str, str]]:
    """The sender's and the receiver's packets in two tables, and a description of them."""
    tables = [
        _rows_of_role(read_table(sender), "sent"),
        _rows_of_role(read_table(receiver), "received"),
    ]
    tables = selected_rows(tables, options)
    names = [name.strip() for name in str(options.column or "").split(",") if name.strip()]
    for name in names:
        if tables[0].look_up(name) is None:
            tables[1].find(name)  # one of the two must have it
    named = [[k for name in names if (k := table.look_up(name)) is not None] for table in tables]
    numbering = _numbering_columns(tables, named)
    clocks = list(map(_clock_column, tables, named, numbering, ("sent", "received")))
    seconds, unit = _common_seconds(tables, clocks, options)
    mark_by_status(tables[1], seconds[1], options)

    numbers = [table.values(k) for table, k in zip(tables, numbering, strict=True)]
    period = min(map(_period_of, numbers))  # one end may log only a counter's last bits
    keys = [_keys(*end, period) for end in zip(_sender_names(tables), numbers, strict=True)]
    flows = [*_id_columns(tables[0], _SENDER | _STATION), *_id_columns(tables[0], _DESTINATION)]
    _check_one_run(tables[0], seconds[0], keys[0], flows)
    sent = _without_retries(LinkEnd.in_order(tables[0], seconds[0], keys[0], flows))
    description = (
        f"{tables[1].title(clocks[1])} less {tables[0].title(clocks[0])} of "
        f"{sender.options.path.name}{unit}, joined by {tables[1].title(numbering[1])}"
    )
    received = LinkEnd.in_order(tables[1], seconds[1], keys[1], [])
    return sent, received, {"format": tables[1].format, "delay": description}


def _keys(senders: list[str], numbers: Floats, period: float) -> list[Hashable]:
    """Each row's sender and its sequence number modulo `period`, or None if it has no number."""
    pairs = zip(senders, np.fmod(numbers, period).tolist(), strict=True)
    return [None if isnan(number) else (sender, number) for sender, number in pairs]


def _rows_of_role(table: Table, role: str) -> Table:
    """Keep the rows of one `role`, "sent" or "received", if a column marks each row as tx or rx."""
    for k in (k for k in table.columns if k not in table.numeric):
        kinds = set(map(casefold, table.sample[k]))
        if kinds <= _DIRECTIONS["sent"] | _DIRECTIONS["received"]:
            rows = np.flatnonzero([casefold(cell) in _DIRECTIONS[role] for cell in table.cells(k)])
            if not len(rows):
                raise table.reading.error(f"lists no packets that were {role}. Swap the two files.")
            return table.take(rows)
    return table


def _is_sequence(table: Table, k: int) -> bool:
    """Whether a column's name or its steps are those of a sequence number."""
    if k not in table.numeric or table.names[k].suggests("time"):
        return False
    values = without_nans(table.values(k))
    counts_by_one = len(values) > 1 and np.mean(np.diff(values) == 1) >= 0.3
    return table.names[k].suggests("sequence") or bool(counts_by_one and not (values % 1).any())


def _numbering_columns(tables: list[Table], named: list[list[int]]) -> list[int]:
    """Each table's column of sequence numbers. `named` holds the columns that the user gave.

    Among several, a column that has the same name in both tables is preferred.
    """

    def candidates(table: Table, given: list[int]) -> list[int]:
        words = {k: "".join(table.names[k].words) for k in table.numeric}
        numbers = [k for k in words if _NUMBERING.fullmatch(words[k])]
        return (
            [k for k in given if _is_sequence(table, k) or k in numbers]
            or table.numeric_with_role("sequence")
            or [k for k in numbers if len(set(table.sample[k])) > len(table.sample[k]) / 4]
            or [k for k in table.numeric if not table.has_header and _is_sequence(table, k)]
        )

    found = list(zip(tables, map(candidates, tables, named), strict=True))
    common = set.intersection(*(set(map(table.label, columns)) for table, columns in found))
    return [
        _single_column(table, [k for k in columns if table.label(k) in common] or columns)
        for table, columns in found
    ]


def _clock_column(table: Table, given: list[int], numbering: int, role: str) -> int:
    """The column of the time of sending or receiving, as `role` says. A log may hold both."""

    def is_a_clock(k: int) -> bool:
        if k not in table.numeric:
            return any(map(is_stamp, table.sample[k]))
        steps = np.diff(without_nans(table.values(k)))
        fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
        return not len(steps) or bool(more > 2 * fewer)  # it is monotonic, apart from reordering

    other = "sent" if role == "received" else "received"
    columns = [k for k in table.columns if k != numbering]
    if chosen := [k for k in given if k != numbering]:
        fitting = [k for k in chosen if not table.names[k].suggests(other)]
        return _single_column(table, fitting or chosen, "time at which it was logged")
    times = [k for k in columns if table.names[k].suggests("time") or k not in table.numeric]
    times += [k for k in columns if k not in times and {"t", "ts"} & set(table.names[k].words)]
    times += [k for k in columns if k not in times and table.names[k].unit("time")]
    times = [k for k in times if not table.names[k].suggests("delay")]
    by_role = [k for k in table.with_role(role) if k in columns and not _is_sequence(table, k)]
    groups = (
        [k for k in by_role if k in times],
        [k for k in times if not table.names[k].suggests(other)],
        by_role if table.has_header else columns,
    )
    clocks = (list(filter(is_a_clock, group)) for group in groups)
    return _single_column(table, next(filter(None, clocks), []), f"time at which it was {role}")


def _single_column(table: Table, columns: list[int], what: str = "sequence number") -> int:
    """The single column in `columns`, or an error that asks the user to name one."""
    if len(columns) == 1:
        return columns[0]
    found = f"it may be {table.listing(columns)}" if columns else f"there are {table.listing()}"
    raise table.reading.error(
        f"no single column gives each packet's {what}; {found}. Name it with "
        f"{table.reading.option('column', 'COLUMN')}, which takes a list of either file's columns."
    )


def _common_seconds(
    tables: list[Table], clocks: list[int], options: DelayOptions
) -> tuple[list[Floats], str]:
    """Both clocks in seconds from one origin, and their units in words."""
    pairs = list(zip(tables, clocks, strict=True))
    texts = [table.cells(k) if _holds_text(table, k) else [] for table, k in pairs]
    units = [None if text else _unit_of(*pair) for text, pair in zip(texts, pairs, strict=True)]
    # Text stamps are parsed together, to share an origin: 1970, if the other clock is numeric.
    origin = [] if all(texts) else ["1970-01-01 00:00:00"]
    stamps = read_packet_stamps([*origin, *texts[0], *texts[1]], tables[1].reading)
    by_table = np.split(stamps.seconds[len(origin) :], [len(texts[0])])
    seconds = [unwrap(times, stamps.period) for times in by_table]
    for n, ((table, k), unit) in enumerate(zip(pairs, units, strict=True)):
        if unit:
            values = table.values(k)
            if np.nanmedian(values) > 1e6:
                values[values <= 0] = np.nan  # a sentinel for a packet that never arrived
            seconds[n] = values * unit.factor
    names = dict.fromkeys(unit.name for unit in reversed(units) if unit)
    return seconds, f", in {' and '.join(names)}" if names else ""


def _holds_text(table: Table, k: int) -> bool:
    return k not in table.numeric or all(map(is_stamp, table.sample[k]))


def _unit_of(table: Table, k: int) -> Unit:
    """A time column's unit: from its cells, its name, `--unit`, or the size of a Unix time."""
    numbers, options = table.numbers(k), table.reading.options
    stated = find_unit(time_unit_in_cells(table, k, numbers), "time") or table.names[k].unit("time")
    size = np.nanmedian(numbers.values)
    by_size = (unit for unit in (SECOND, *SUBSECONDS) if is_unix_time(size * unit.factor))
    if unit := stated or given_unit(table, options.unit, "time") or next(by_size, None):
        return unit
    raise ask_for_unit(table, f"{table.title(k)} of {options.path.name}", "time", numbers.values)


def _period_of(numbers: Floats) -> float:
    """The power of two at which the numbers return to zero, or infinity."""
    numbers = without_nans(numbers)
    period = 2 ** max(7, int(numbers.max(initial=0)).bit_length())
    return float(period) if (np.diff(numbers) < -0.9 * period).any() else np.inf


def _id_columns(table: Table, words: frozenset[str]) -> list[int]:
    """The columns of identifiers, such as `sender_id`, that are named by one of these words."""
    names = ((k, set(name.words)) for k, name in enumerate(table.names))
    found = [k for k, name_words in names if name_words & words and name_words <= words | _ID_WORDS]
    return [k for k in found if len(table.categories(k)[0]) <= len(table.body) / 2]


def _sender_names(tables: list[Table]) -> list[list[str]]:
    """Each row's sender, if both tables name it. Ask if only the receiver's does, with several."""
    at_sender, at_receiver = (
        _id_columns(table, _SENDER) + _id_columns(table, _STATION) for table in tables
    )
    for j, k in product(at_sender, at_receiver):
        names = [list(map(casefold, t.cells(n))) for t, n in zip(tables, (j, k), strict=True)]
        is_same = j in _id_columns(tables[0], _SENDER) and tables[0].names[j] == tables[1].names[k]
        if is_same or set(names[0]) & set(names[1]):
            return names
    for k in at_receiver:
        if len(stations := tables[1].categories(k)[0]) > 1:
            problem = f"{tables[1].title(k)} names several stations: {listed(stations)}"
            raise ask_for_sender(tables[1], k, problem)
    return [[""] * len(table.body) for table in tables]


def ask_for_sender(table: Table, k: int, problem: str) -> FileError:
    """An error that asks the user to select one link by a value of column `k`."""
    option = table.reading.option("where", {table.label(k): "VALUE"})
    return table.reading.error(f"{problem}. Select the packets of one link with {option}.")


def _check_one_run(
    table: Table, seconds: Floats, keys: Sequence[Hashable], flows: list[int]
) -> None:
    """Refuse a log of several runs that restart both their sequence numbers and their clock."""
    known = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[known])
    is_forwards = 2 * np.count_nonzero(steps > 0) > len(steps)
    has_repeats = len(set(zip(keys, *map(table.cells, flows), strict=True))) < 0.9 * len(known)
    if is_forwards and has_repeats and steps.min() < -10 * np.median(steps):
        raise table.reading.error(
            f"holds several runs: time goes back on {table.place(known[steps.argmin() + 1])}. "
            f"Select one with {table.reading.option('where', 'COLUMN=VALUE')}, or split the files."
        )


def _without_retries(end: LinkEnd) -> LinkEnd:
    """Drop retransmissions, which repeat a flow's last number. The first try counts."""
    latest: dict[tuple[str, ...], Hashable] = {}
    keys: list[Hashable] = []
    for flow, key in zip(end.flows, end.keys, strict=True):
        keys.append(None if latest.get(flow) == key else key)
        latest[flow] = key
    if retries := keys.count(None):
        end.table.reading.note(
            f"Dropped {counted(retries, 'row')} with a repeated sequence number."
        )
    for k in end.flow_columns:
        if len(set(zip(end.keys, end.table.cells(k), strict=True))) > len(set(end.keys)):
            values = end.table.categories(k)[0]
            problem = f"{end.table.title(k)} has {listed(values)}, which share their numbers"
            raise ask_for_sender(end.table, k, problem)
    return LinkEnd.in_order(end.table, end.seconds, keys, end.flow_columns)
