"""Finds the column of delays in a latency log, and which of its rows are packets.

It also checks that the rows are not of several hosts. Throughout, `k` is a column's index. A lower
`reading.edition` selects the rules of the earlier release that saved a scenario.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import FileError, Reading, ask_for_sent, counted, listed
from orchestrator.reading.tables.grid import Arrays
from orchestrator.reading.tables.layout import FOOTER_ROWS, is_value
from orchestrator.reading.tables.names import casefold, word_set
from orchestrator.reading.tables.numbers import (
    MISSING,
    SECOND,
    Floats,
    Integers,
    Unit,
    find_unit,
    is_failure,
    parse_numbers,
    split_number,
    without_nans,
)
from orchestrator.reading.tables.quantities import (
    Certainty,
    Quantity,
    ask_for_column,
    ask_for_unit,
    ask_for_unnamed,
    read_quantity,
)
from orchestrator.reading.tables.stamps import (
    Stamps,
    UnclearDatesError,
    is_stamp,
    parse_stamps,
    unwrap,
)
from orchestrator.reading.tables.table import Table

OTHER_MEASUREMENTS = word_set(
    "index id length len size bytes bits port ttl hops rssi rsrp rsrq snr sinr lat latitude lon "
    "longitude speed distance jitter loss lost throughput bandwidth"
)
"""Words for what a latency log may hold that is neither a delay nor a histogram's weight."""
_NOT_DELAY_WORDS = OTHER_MEASUREMENTS | word_set("no nr number count")

_PACKET_WORDS = re.compile("packets|pkts|pdus|messages|msgs", re.IGNORECASE)
_PACKET_COUNTER = re.compile(
    r".*(msg|message|packet|pkt|bsm|cam|tx)(no|nr|num|number|cnt|count|counter|idx|index)"
)
_UPPER_BOUND = re.compile(r"(?:<=?|≤|[\d.,]+ ?(?:-|–|to)) ?(\d.*)")

DIFFERENT_RATIO = 1.5
"""Two hosts or flows count as different if their median delays differ by this factor."""

_HOST_WORDS = word_set("host hostname target destination dest dst server ip url")
_ADDRESS_WORDS = word_set("name address addr remote")
_ADDRESS = re.compile(
    r"\d{1,3}(\.\d{1,3}){3}(:\d+)?|[0-9a-f:]*::[0-9a-f:]*|(https?://|www\.)\S+"
    r"|([\w-]+\.)+(com|net|org|edu|io|local|example)"
)


@dataclass(frozen=True)
class Delays:
    """The delay in each row of a table."""

    seconds: Floats
    """Each row's delay, or NaN if it has none."""
    packets: Integers
    """The indices of the rows that are packets, and not comments or totals."""
    unit: Unit
    source: str
    """The column or columns that gave the delays, in words."""
    column: int | None = None
    """The delays' column; None if they are the difference of two columns."""


def find_delays(table: Table, options: DelayOptions) -> Delays:
    """The delays in the user's column, in one named like a delay, or between two time stamps."""
    if options.column is not None:
        return _in_column(table, table.find(options.column), options)
    named = [k for k in table.with_role("delay") if k in table.numeric or table.is_blank(k)]
    named = [k for k in named if k in table.numeric] or named
    if len(named) > 1:
        raise ask_for_column(table, "delay", "column", named)
    if not named and options.weight is not None:
        named = [k for k in table.numeric if k != table.find(options.weight)]
        if len(named) > 1:
            raise ask_for_unnamed(table, "delay", "column", named)
    if not named and (ends := _stamp_columns(table)):
        return _between_stamps(table, ends)
    return _in_column(table, named[0] if named else _unnamed_column(table), options)


def sequence_columns(table: Table) -> list[int]:
    """The columns named as sequence numbers, or else as counters of packets, such as `msgCnt`."""
    if (named := table.numeric_with_role("sequence")) or table.reading.edition < 5:
        return named
    return [k for k in table.numeric if _PACKET_COUNTER.fullmatch("".join(table.names[k].words))]


def packet_counts(table: Table) -> tuple[Floats, Floats] | None:
    """Each row's counts of packets sent and received, if each row summarises several packets."""

    def counts(role: str) -> list[Floats]:
        named = table.numeric_with_role(role)
        return [table.values(k) for k in named if _PACKET_WORDS.search(table.names[k].text)]

    sent, received = counts("sent"), counts("received")
    are_counts = len(sent) == len(received) == 1 and (sent[0] % 1 == 0).all() and sent[0].max() > 1
    return (sent[0], received[0]) if are_counts else None


def are_weights(table: Table, k: int) -> bool:
    """Whether a column looks like the counts or shares of a histogram.

    It must be named so, or be unnamed and sum to 1 or 100; and it must decrease somewhere.
    """
    values = without_nans(table.values(k))
    are_shares = not table.names[k].text and np.isclose(values.sum(), [1, 100], 1e-3).any()
    return bool((are_shares or table.names[k].suggests("weight")) and (np.diff(values) < 0).any())


def _is_a_clock(table: Table, k: int) -> bool:
    return (len(table.body) > 5 or table.names[k].role == "time") and table.is_rising(k)


def _unnamed_column(table: Table) -> int:
    """The delays' column when no name shows it: the only numeric one. Otherwise ask the user."""
    numeric = [k for k in table.numeric if k not in table.with_role("sequence")]
    possible = [k for k in numeric if not _NOT_DELAY_WORDS & set(table.names[k].words)]
    clocks = [k for k in possible if _is_a_clock(table, k)]
    if len(numeric) == len(possible) == 1 and not (clocks and table.with_role("time") == clocks):
        return possible[0]  # even if it rises, as sorted delays do
    if len(numeric) == 2 and table.is_rising(numeric[0]) and are_weights(table, numeric[1]):
        return numeric[0]
    possible = [k for k in possible if k not in clocks]
    if clocks and not possible and table.with_role("sequence"):
        raise ask_for_sent(table.reading, "no column is a delay, so it needs the sender's log too")
    if possible := [k for k in possible if _is_in_time_units(table, k)] or possible:
        raise ask_for_unnamed(table, "delay", "column", possible)
    raise table.reading.error(
        f"no column is a delay; there are {table.listing()}. "
        "A log needs each packet's delay, or its times of sending and of receiving, or --sent."
    )


def _is_in_time_units(table: Table, k: int) -> bool:
    """Whether most cells of a column have a unit of time beside the number, as in 13.4ms."""
    parts = filter(None, map(split_number, table.sample[k]))
    return 2 * sum(bool(find_unit(unit, "time")) for _, unit in parts) > len(table.sample[k])


def _in_seconds(table: Table, k: int) -> Quantity:
    quantity = read_quantity(table, k, table.names[k], "time")
    if quantity.certainty is Certainty.UNKNOWN and not np.isnan(quantity.values).all():
        raise ask_for_unit(table, table.title(k), "time", quantity.values)
    return quantity


def _in_column(table: Table, k: int, options: DelayOptions) -> Delays:
    quantity = _in_seconds(table, k)
    if table.reading.edition >= 5 and quantity.unreadable:
        quantity = _with_upper_bounds(table, k, quantity)
    table.reading.record_choice("column", table.as_option(k))
    table.reading.record_choice("unit", quantity.has_one_unit and quantity.unit.name)
    values, is_text = quantity.values, not isinstance(table.body, Arrays)
    packets = np.ones(_before_footer(table, k, values) if is_text else len(values), bool)
    if is_text or quantity.unreadable:
        comments = _comment_rows(table, k, quantity, options)
        packets[[row for row in comments if row < len(packets)]] = False
    if table.reading.edition > 1 and (counts := packet_counts(table)):
        packets &= counts[1][: len(packets)] > 0  # skip rows in which nothing arrived
    return Delays(values, np.flatnonzero(packets), quantity.unit, table.title(k), k)


def _with_upper_bounds(table: Table, k: int, delays: Quantity) -> Quantity:
    """Read cells such as "<10" or "0-10" as their upper bound, since those packets arrived."""
    cells, values, rows = table.cells(k), delays.values.copy(), []
    marks = table.decimal_marks if len(table.decimal_marks) == 1 else {"."}
    for row in delays.unreadable:
        if (bound := _UPPER_BOUND.fullmatch(cells[row])) and (parts := split_number(bound[1])):
            unit = find_unit(parts[1], "time") if parts[1] else delays.unit
            [number] = parse_numbers([parts[0]], table.reading.options.decimal, marks).values
            if unit and not np.isnan(number):
                values[row] = number * unit.factor
                rows.append(row)
    if rows:
        found = f"{counted(len(rows), 'cell')} such as {cells[rows[0]]!r:.40}"
        table.reading.note(f"Took the upper bound as the delay in {found}.")
    return replace(delays, values=values, unreadable=sorted(set(delays.unreadable) - set(rows)))


def _comment_rows(table: Table, k: int, delays: Quantity, options: DelayOptions) -> list[int]:
    """The rows with no delay that are comments or repeated headers, and not lost packets."""
    empty, unreadable = np.flatnonzero(np.isnan(delays.values)), set(delays.unreadable)
    comments, with_text = [], []
    for row, cells in zip(empty.tolist(), table.body.take(empty).rows(), strict=True):
        text = cells[k].strip() if k < len(cells) else ""
        is_packet = any(is_value(cell) or is_failure(cell) for cell in cells)
        if table.reading.edition == 1 and text.lower() not in MISSING:
            comments.append(row)
        elif row not in unreadable:
            if not (text or is_packet or len(table.names) == 1):
                comments.append(row)
        elif options.lost is not None and casefold(text) == casefold(str(options.lost)):
            continue
        elif is_packet and text != table.names[k].text:
            with_text.append(row)
        else:
            comments.append(row)
    table.note_unreadable(k, [row for row in comments if row in unreadable])
    _check_text_cells(table, k, with_text, options)
    if with_text:
        rows, example = counted(len(empty) - len(comments), "row"), table.cells(k)[with_text[0]]
        table.reading.note(f"Took {rows} with no number as lost, such as {example!r:.40}.")
    return comments


def _check_text_cells(table: Table, k: int, rows: list[int], options: DelayOptions) -> None:
    """Refuse many `rows` with text in place of a delay. If it is one word, ask if it means lost."""
    try:
        table.check_readable(k, rows)
    except FileError:
        [(word, count)] = Counter(table.cells(k)[row] for row in rows).most_common(1)
        if count < 0.9 * len(rows) or options.lost is not None:
            raise
        problem = f"{table.title(k)} says {word!r:.40} in {counted(count, 'row')}"
        advice = f"If that is a loss, add {table.reading.option('lost', word)}."
        raise table.reading.error(f"{problem}. {advice}", {"lost": word}) from None


def _before_footer(table: Table, k: int, values: Floats) -> int:
    """The number of rows above any unnumbered rows, padding or statistics at the table's end."""
    end, numbering = len(values), [*table.with_role("sequence"), *table.with_role("time")]
    if numbering and numbering[0] != k and any(table.sample[numbering[0]]):
        # A final row with no sequence number or time is not a packet.
        last = table.body.take(slice(-FOOTER_ROWS, None)).column(numbering[0])
        if unnumbered := next((n for n, cell in enumerate(reversed(last)) if cell.strip()), 0):
            end -= unnumbered
            table.reading.note(f"Dropped the unnumbered rows from {table.place(end)} on.")
    elif (
        np.isnan(values[-1])
        and len(table.numeric) > 1
        and not any(_is_a_clock(table, j) for j in table.numeric)
    ):
        # Beside longer columns, a short one ends in empty cells that were never packets.
        end = max((n + 1 for n, cell in enumerate(table.cells(k)) if cell), default=0)
    return _before_statistics(values[:end], table)


def _before_statistics(values: Floats, table: Table) -> int:
    """The number of rows above an unlabelled last row that holds the column's mean or sum."""
    others = table.numeric if table.reading.edition > 2 else []
    for end in range(max(10, len(values) - FOOTER_ROWS), len(values)):
        total, count = np.nansum(values[:end]), np.count_nonzero(~np.isnan(values[:end]))
        statistics = [total, total / (int(count) or 1)]
        is_statistic = np.isclose(values[end], statistics, [1e-3, 1e-12], 0).any()
        columns = chain([values], map(table.values, others))
        if is_statistic and not any(_occurs_above(column, end) for column in columns):
            table.reading.note(f"Dropped the summary rows from {table.place(end)} on.")
            return end
    return len(values)


def _occurs_above(column: Floats, row: int) -> bool:
    """Whether the row's value also occurs above it, as is usual for data and rare for a total."""
    return bool(np.isclose(column[:row], column[row], 1e-9, 0).any())


def _stamp_columns(table: Table) -> list[int]:
    """The columns of the sending time and the receiving time; empty unless there is one of each."""

    def is_a_time(k: int) -> bool:
        return not {"packets", "pkts", "power", "rate", "id"} & set(table.names[k].words) and (
            k in table.numeric or any(map(is_stamp, table.sample[k]))
        )

    ends = [list(filter(is_a_time, table.with_role(role))) for role in ("sent", "received")]
    return [found[0] for found in ends] if all(len(found) == 1 for found in ends) else []


def _between_stamps(table: Table, ends: list[int]) -> Delays:
    """The delays as the receiving time less the sending time. `ends` holds their two columns."""
    if ends[0] in table.numeric:
        sent, received = (_in_seconds(table, k) for k in ends)
        table.note_unreadable(ends[0], sent.unreadable)
        times, unit = np.array([sent.values, received.values]), sent.unit
        times[1, (times[1] <= 0) & (times[0] > 0)] = np.nan  # never received
    else:
        pairs = zip(table.cells(ends[0]), table.cells(ends[1]), strict=True)
        stamps = read_packet_stamps([cell for pair in pairs for cell in pair], table.reading)
        times, unit = unwrap(stamps.seconds, stamps.period).reshape(-1, 2).T, SECOND
    source = f"{table.title(ends[1])} less {table.title(ends[0])}"
    return Delays(times[1] - times[0], np.flatnonzero(~np.isnan(times[0])), unit, source)


def read_packet_stamps(cells: list[str], reading: Reading) -> Stamps:
    """Parse a log's time stamps, or refuse dates whose order is unclear."""
    try:
        return parse_stamps(cells)
    except UnclearDatesError as dates:
        raise reading.error(f"cannot order the dates {dates}. Write them as ISO.") from None


def names_hosts(table: Table, k: int) -> bool:
    """Whether a column names hosts, going by its name or by its cells."""
    words, cells = set(table.names[k].words), table.sample[k]
    is_named = bool(words & _HOST_WORDS) and words <= _HOST_WORDS | _ADDRESS_WORDS
    return is_named or 2 * sum(bool(_ADDRESS.fullmatch(c.strip())) for c in cells) > len(cells)


def check_one_host(table: Table, delays: Delays) -> None:
    """Pool the hosts, or ask for one if their delays differ or one never answers."""
    reading, seconds = table.reading, delays.seconds[delays.packets]
    for k in (k for k in table.columns if names_hosts(table, k)):
        labels, codes = table.categories(k)
        codes = codes[delays.packets]
        counts = np.bincount(codes, minlength=len(labels))
        hosts = [n for n in np.argsort(-counts, kind="stable").tolist() if counts[n] and labels[n]]
        if not 1 < len(hosts) <= len(seconds) / 3:
            continue
        replies = (seconds[(codes == n) & (seconds > 0)] for n in hosts[:100])
        medians = [float(np.median(times)) if len(times) else 0.0 for times in replies]
        named = listed(labels[n] for n in hosts)
        # `trusts` is true under --trust, or while the option --sheet is only a guess.
        if max(medians) > DIFFERENT_RATIO * min(medians) and not reading.trusts("sheet"):
            problem = f"{table.title(k)} has several hosts with different delays: {named}"
            problem += " (--trust pools them)"
            raise table.ask_which_rows(problem, k, (labels[n] for n in hosts))
        reading.note(f"Pooled the {len(hosts)} hosts in {table.title(k)}: {named}.")
