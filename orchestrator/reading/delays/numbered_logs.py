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
from orchestrator.reading.drives.times import EPOCH
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import FileError, Reading, counted, listed
from orchestrator.reading.tables.names import fold, word_set
from orchestrator.reading.tables.numbers import Floats, Unit, find_unit, units_of, without_nans
from orchestrator.reading.tables.quantities import ask_for_unit, given_unit
from orchestrator.reading.tables.stamps import is_stamp, unwrap
from orchestrator.reading.tables.table import Table

_SENDER = word_set("sender src source from origin transmitter tx")
_STATION = word_set("station stationid node obu vehicle veh car device dev unit temp temporary")
"""Words for a station, which may be the sender or the one that wrote the log."""
_DESTINATION = word_set("destination dest dst to receiver target")
_LABEL = word_set("id name mac ip addr address")
_NUMBERING = re.compile(r"(msg|message|packet|pkt|frame|tx|rx)?(id|no|nr|num|number|cnt|count|idx)")
_EVENTS = {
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
    senders = _sender_names(tables)
    keys = [
        [None if isnan(number) else (name, number) for name, number in zip(own, n, strict=True)]
        for own, n in zip(senders, (np.fmod(n, period).tolist() for n in numbers), strict=True)
    ]
    flows = [*_labelled(tables[0], _SENDER | _STATION), *_labelled(tables[0], _DESTINATION)]
    _check_one_run(tables[0], seconds[0], keys[0], flows)
    sent = _without_retries(LinkEnd.in_order(tables[0], seconds[0], keys[0], flows))
    origin = (
        f"{tables[1].title(clocks[1])} less {tables[0].title(clocks[0])} of "
        f"{sender.options.path.name}{unit}, joined by {tables[1].title(numbering[1])}"
    )
    received = LinkEnd.in_order(tables[1], seconds[1], keys[1], [])
    return sent, received, {"format": tables[1].kind, "delay": origin}


def _rows_of_role(table: Table, role: str) -> Table:
    """Keep the rows of one `role`, "sent" or "received", if a column marks each row as tx or rx."""
    for k in (k for k in range(len(table.names)) if k not in table.numeric):
        kinds = set(map(fold, table.sample[k]))
        if kinds <= _EVENTS["sent"] | _EVENTS["received"]:
            rows = np.flatnonzero([fold(cell) in _EVENTS[role] for cell in table.cells(k)])
            if not len(rows):
                raise table.reading.error(f"lists no packets that were {role}. Swap the two files.")
            return table.take(rows)
    return table


def _is_sequence(table: Table, k: int) -> bool:
    """Whether a column's name or its steps are those of a sequence number."""
    if k not in table.numeric or table.names[k].suggests("time"):
        return False
    values = without_nans(table.values(k))
    is_by_one = len(values) > 1 and np.mean(np.diff(values) == 1) >= 0.3
    return table.names[k].suggests("sequence") or bool(is_by_one and not (values % 1).any())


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

    found = list(map(candidates, tables, named))
    names = [{table.label(k) for k in own} for table, own in zip(tables, found, strict=True)]
    return [
        _single_column(
            table, [k for k in own if table.label(k) in names[0] & names[1]] or own, "sequence"
        )
        for table, own in zip(tables, found, strict=True)
    ]


def _clock_column(table: Table, given: list[int], numbering: int, role: str) -> int:
    """The column of the time of sending or receiving, as `role` says. A log may hold both."""

    def is_a_clock(k: int) -> bool:
        if k not in table.numeric:
            return any(map(is_stamp, table.sample[k]))
        steps = np.diff(without_nans(table.values(k)))
        fewer, more = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
        return not len(steps) or bool(more > 2 * fewer)  # it runs one way, but for reordering

    other = "sent" if role == "received" else "received"
    columns = [k for k in range(len(table.names)) if k != numbering]
    if chosen := [k for k in given if k != numbering]:
        own = [k for k in chosen if not table.names[k].suggests(other)]
        return _single_column(table, own or chosen, "time")
    timed = [k for k in columns if table.names[k].suggests("time") or k not in table.numeric]
    timed += [k for k in columns if k not in timed and {"t", "ts"} & set(table.names[k].words)]
    timed += [k for k in columns if k not in timed and table.names[k].unit("time")]
    timed = [k for k in timed if not table.names[k].suggests("delay")]
    of_role = [k for k in table.with_role(role) if k in columns and not _is_sequence(table, k)]
    groups = (
        [k for k in of_role if k in timed],
        [k for k in timed if not table.names[k].suggests(other)],
        of_role if table.has_header else columns,
    )
    clocks = (list(filter(is_a_clock, group)) for group in groups)
    return _single_column(table, next(filter(None, clocks), []), "time", role)


def _single_column(table: Table, columns: list[int], kind: str, role: str = "") -> int:
    """The single column in `columns`, or an error that asks the user to name one."""
    if len(columns) == 1:
        return columns[0]
    what = "sequence number" if kind == "sequence" else f"time at which it was {role or 'logged'}"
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
    seconds = np.split(stamps.seconds[len(origin) :], [len(texts[0])])
    if stamps.period:
        seconds = [unwrap(own, stamps.period) for own in seconds]
    for n, ((table, k), unit) in enumerate(zip(pairs, units, strict=True)):
        if unit:
            values = table.values(k)
            if np.nanmedian(values) > 1e6:
                values[values <= 0] = np.nan  # a mark for a packet that never came
            seconds[n] = values * unit.factor
    names = dict.fromkeys(unit.name for unit in reversed(units) if unit)
    return seconds, f", in {' and '.join(names)}" if names else ""


def _holds_text(table: Table, k: int) -> bool:
    return k not in table.numeric or all(map(is_stamp, table.sample[k]))


def _unit_of(table: Table, k: int) -> Unit:
    """A time column's unit: from its cells, its name, `--unit`, or the size of a Unix time."""
    numbers, options = table.numbers(k), table.reading.options
    if len(in_cells := set(numbers.units or ()) - {""}) > 1:
        raise table.reading.error(f"{table.title(k)} mixes units. Write all its times in one.")
    stated = find_unit("".join(in_cells), "time") or table.names[k].unit("time")
    size = np.nanmedian(numbers.values)
    of_epoch = (unit for unit in units_of("time")[:4] if EPOCH[0] < size * unit.factor < EPOCH[1])
    if unit := stated or given_unit(table, options.unit, "time") or next(of_epoch, None):
        return unit
    raise ask_for_unit(table, f"{table.title(k)} of {options.path.name}", "time", numbers.values)


def _period_of(numbers: Floats) -> float:
    """The power of two at which the numbers return to zero, or infinity."""
    numbers = without_nans(numbers)
    period = 2 ** max(7, int(numbers.max(initial=0)).bit_length())
    return float(period) if (np.diff(numbers) < -0.9 * period).any() else np.inf


def _labelled(table: Table, words: frozenset[str]) -> list[int]:
    """The columns of repeating labels that are named by these words, perhaps with `id`."""
    names = ((k, set(name.words)) for k, name in enumerate(table.names))
    found = [k for k, own in names if own & words and own <= words | _LABEL]
    return [k for k in found if len(table.labels(k)[0]) <= len(table.body) / 2]


def _sender_names(tables: list[Table]) -> list[list[str]]:
    """Each row's sender, if both tables name it. Ask if only the receiver's does, with several."""
    at_sender, at_receiver = (
        _labelled(table, _SENDER) + _labelled(table, _STATION) for table in tables
    )
    for j, k in product(at_sender, at_receiver):
        names = [list(map(fold, table.cells(n))) for table, n in zip(tables, (j, k), strict=True)]
        is_sure = j in _labelled(tables[0], _SENDER) and tables[0].names[j] == tables[1].names[k]
        if is_sure or set(names[0]) & set(names[1]):
            return names
    for k in at_receiver:
        if len(stations := tables[1].labels(k)[0]) > 1:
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
            values = end.table.labels(k)[0]
            problem = f"{end.table.title(k)} has {listed(values)}, which share their numbers"
            raise ask_for_sender(end.table, k, problem)
    return LinkEnd.in_order(end.table, end.seconds, keys, end.flow_columns)
