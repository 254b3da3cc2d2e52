"""Reads a log of measured latencies."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.delays import lost_packets
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import LONGEST_DELAY, DelayOptions
from orchestrator.reading.source import Source
from orchestrator.reading.tables.layout import FOOTER, is_value
from orchestrator.reading.tables.quantities import ask_for_column, read_quantity
from orchestrator.reading.tables.stamps import parse_stamps
from orchestrator.reading.tables.table import Table
from orchestrator.reading.tables.units import Unit, units_of

USUAL = 1e-5, 10.0
"""A median delay outside these seconds is questioned."""


@dataclass(frozen=True)
class DelayLog:
    """Measured latencies. `load_delays` returns one.

    Attributes:
        samples: Each packet's delay in seconds, in the order of sending, with NaN if it was lost.
        understood: In words, the file's "format", and where its "delay" came from.
        notes: What was assumed or repaired.

    Example:
        >>> log = load_delays("ping.txt")
        >>> np.percentile(log.arrived, 99), log.lost / len(log.samples)
    """

    samples: Floats
    understood: dict[str, str]
    notes: tuple[str, ...]

    @property
    def arrived(self) -> Floats:
        """The delays of the packets that arrived, in seconds."""
        return self.samples[~np.isnan(self.samples)]

    @property
    def lost(self) -> int:
        """How many packets were lost."""
        return int(np.isnan(self.samples).sum())


def read_delays(options: DelayOptions) -> DelayLog:
    reading = Reading(Path(options.file or ""), options)
    table = read_table(Source(reading))
    samples, rows, unit, source = _read_samples(table, options)
    lost_packets.mark_by_status(table, samples)
    samples = lost_packets.with_skipped_numbers(table, samples[rows], rows)
    lost_packets.mark_by_value(samples, unit.factor, reading)
    if np.isnan(samples).all():
        raise reading.error(f"has no delays in {source}. Check the column.")
    _check_plausible(samples, unit, options, reading)

    if options.round_trip:
        samples /= 2
    elif table.holds_round_trips:
        reading.note(f"These are round trips. To halve them, add {reading.option('round_trip')}.")
    if options.cutoff is not None:
        late = samples > options.cutoff
        samples[late] = np.nan
        reading.note(f"Counted {counted(late.sum(), 'delay')} above {options.cutoff:g} s as lost.")
        if np.isnan(samples).all():
            raise reading.error(f"has no delay within {reading.option('cutoff')}. Raise it.")
    if np.nanmax(samples) > LONGEST_DELAY:
        raise reading.error(
            f"has a delay of {np.nanmax(samples):g} s, above the limit of {LONGEST_DELAY}. "
            f"Check its unit, or add {reading.option('cutoff', 'SECONDS')}."
        )
    halved = ", halved" if options.round_trip else ""
    understood = {"format": table.kind, "delay": f"{source}, in {unit.name}{halved}"}
    return DelayLog(samples, understood, tuple(reading.notes))


def _read_samples(table: Table, options: DelayOptions) -> tuple[Floats, Integers, Unit, str]:
    """The seconds of every row, the rows that are packets, the unit, and the source in words."""
    rows = np.arange(len(table.body))
    if options.column is not None:
        columns = [table.find(options.column)]
    else:
        columns = [k for k in table.with_role("delay") if k in table.numeric]
    if not columns and (ends := _ends(table)):
        return _between_stamps(table, ends, options, rows)
    columns = columns or [k for k in table.numeric if k not in table.with_role("sequence")]
    if len(columns) != 1:
        raise ask_for_column(table, "delay", "column", columns)

    [k] = columns
    quantity = read_quantity(table, k, table.names[k], "time", options.unit)
    values, end = quantity.values, len(rows)
    skipped = list(quantity.unreadable)
    if len(table.names) > 1:
        # A row without any value, such as a remark, is no lost packet.
        empty = np.flatnonzero(np.isnan(values))
        cells = zip(empty.tolist(), table.body.take(empty).rows(), strict=True)
        skipped += [row for row, texts in cells if not any(map(is_value, texts))]
    numbering = [*table.with_role("sequence"), *table.with_role("time")]
    if numbering and numbering[0] != k and any(table.sample[numbering[0]]):
        # A row at the foot that has no number or time of its own is no packet.
        foot = table.body.take(slice(-FOOTER, None)).column(numbering[0])
        if unnumbered := next((n for n, cell in enumerate(reversed(foot)) if cell.strip()), 0):
            end -= unnumbered
            table.reading.note(f"Dropped the unnumbered rows from line {table.body.lines[end]} on.")
    elif np.isnan(values[-1]) and len(table.numeric) > 1:
        # Beside longer columns, a short one ends in empty cells that were never packets.
        end = max((n + 1 for n, cell in enumerate(table.cells(k)) if cell), default=0)
    packets = np.ones(_before_statistics(values[:end], table), bool)
    packets[[row for row in skipped if row < len(packets)]] = False
    return values, np.flatnonzero(packets), quantity.unit, table.title(k)


def _ends(table: Table) -> list[int]:
    ends = [table.with_role(role) for role in ("sent", "received")]
    return [found[0] for found in ends] if all(len(found) == 1 for found in ends) else []


def _between_stamps(
    table: Table, ends: list[int], options: DelayOptions, rows: Integers
) -> tuple[Floats, Integers, Unit, str]:
    if ends[0] in table.numeric:
        sent, received = (
            read_quantity(table, k, table.names[k], "time", options.unit) for k in ends
        )
        times, unit = np.array([sent.values, received.values]), sent.unit
    else:
        both = [*table.cells(ends[0]), *table.cells(ends[1])]
        times, unit = parse_stamps(both)[0].reshape(2, -1), units_of("time")[0]
    times[1, (times[1] <= 0) & (times[0] > 0)] = np.nan  # never received
    source = f"{table.title(ends[1])} less {table.title(ends[0])}"
    return times[1] - times[0], rows[~np.isnan(times[0])], unit, source


def _before_statistics(values: Floats, table: Table) -> int:
    """Unlabelled formulas under a column give themselves away by being its mean or its sum."""
    for end in range(max(10, len(values) - FOOTER), len(values)):
        total, count = np.nansum(values[:end]), np.count_nonzero(~np.isnan(values[:end]))
        is_statistic = np.isclose(
            values[end], [total, total / (int(count) or 1)], [1e-3, 1e-12], 0
        ).any()
        if is_statistic and not np.isclose(values[:end], values[end], 1e-9, 0).any():
            table.reading.note(f"Dropped the summary rows from line {table.body.lines[end]} on.")
            return end
    return len(values)


def _check_plausible(samples: Floats, unit: Unit, options: DelayOptions, reading: Reading) -> None:
    median = float(np.nanmedian(samples))
    if options.trust or median == 0 or USUAL[0] <= median <= USUAL[1]:
        return
    likely = min(
        units_of("time")[:4],
        key=lambda u: abs(np.log(median) + np.log(u.factor / unit.factor / 0.02)),
    )
    evidence = f"its median delay is {median:.4g} s, which is implausible"
    raise reading.doubt(unit.name, evidence, [likely.name])
