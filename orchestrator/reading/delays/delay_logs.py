"""Reads a log of measured latencies, whose rows are packets or the bins of a histogram.

`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.reading.delays.columns import check_one_host, find_delays
from orchestrator.reading.delays.histograms import as_packets, find_weights, is_histogram_format
from orchestrator.reading.delays.losses import (
    ask_about_zeros,
    check_losses_listed,
    mark_by_option,
    mark_by_status,
    mark_by_value,
)
from orchestrator.reading.delays.sequence_numbers import with_skipped_numbers
from orchestrator.reading.delays.totals import split_off_totals, with_losses_in_totals
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import LONGEST_DELAY, DelayOptions, Pin
from orchestrator.reading.pinning import read_and_pin
from orchestrator.reading.source import Placeholder, Reading, counted
from orchestrator.reading.tables.layout import FOOTER_ROWS
from orchestrator.reading.tables.numbers import SECOND, SUBSECONDS, Floats, Unit
from orchestrator.reading.tables.table import Table

PLAUSIBLE_MEDIAN = 1e-5, 10.0
"""The range of plausible median delays, in seconds."""
OUTLIER_FACTOR = 100
"""A few values that are this many times larger than all the others are outliers."""

_ROUND_TRIP = re.compile(r"(?<![a-z])rtt|round.?trip", re.IGNORECASE)


@dataclass(frozen=True)
class DelayLog:
    """Measured latencies. `load_delays` returns one.

    Attributes:
        samples: Each packet's delay in seconds, in the order of sending, with NaN if it was lost.
        understood: In words, the file's "format", and where its "delay" came from.
        notes: What was assumed or repaired.
        is_histogram: The file gave bins, so that the order of the samples means nothing.
        pin: The record of how the file was read, which a saved scenario keeps.
        has_unplaced_losses: The file counts some losses without showing which packets they were.

    Examples:
        >>> log = load_delays("ping.txt")
        >>> len(log.samples), len(log.arrived), log.lost
        (200, 181, 19)
    """

    samples: Floats
    understood: dict[str, str]
    notes: tuple[str, ...]
    is_histogram: bool = False
    pin: Pin | None = field(default=None, repr=False)
    has_unplaced_losses: bool = False

    @property
    def series(self) -> Floats:
        """All the values on which a run depends, for the pin's checksum."""
        return self.samples

    @property
    def arrived(self) -> Floats:
        """The delays of the packets that arrived, in seconds."""
        return self.samples[~np.isnan(self.samples)]

    @property
    def lost(self) -> int:
        """How many packets were lost."""
        return int(np.isnan(self.samples).sum())

    @property
    def summary(self) -> dict[str, Any]:
        """What `platoon delays --json` prints, with delays in seconds."""
        arrived, indices = self.arrived, np.flatnonzero(~np.isnan(self.samples))
        burst = int(np.diff(indices, prepend=-1, append=len(self.samples)).max() - 1)
        is_unknown = burst > 0 and (self.is_histogram or self.has_unplaced_losses)
        return {
            **self.understood,
            "count": len(arrived),
            "lost": self.lost,
            "longest_burst": None if is_unknown else burst,
            "min": float(arrived.min()),
            "median": float(np.median(arrived)),
            "mean": float(arrived.mean()),
            "p99": float(np.percentile(arrived, 99)),
            "max": float(arrived.max()),
            "notes": list(self.notes),
        }


def read_delays(options: DelayOptions) -> DelayLog:
    """Read the latency log in `options.file`. An `InputError` names any options that it needs."""
    return read_and_pin(_read, options)


def _read(reading: Reading, options: DelayOptions) -> DelayLog:
    if options.sent is None:
        log = _log_from_table(read_table(reading), options)
    else:
        from orchestrator.reading.delays.joining import joined_delays

        log = DelayLog(*joined_delays(reading, options), ())
    samples = log.samples / 2 if options.round_trip else log.samples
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
    understood = log.understood | {"delay": log.understood["delay"] + halved}
    notes, is_unplaced = tuple(reading.notes), reading.has_unplaced_losses
    return DelayLog(samples, understood, notes, log.is_histogram, has_unplaced_losses=is_unplaced)


def _log_from_table(table: Table, options: DelayOptions) -> DelayLog:
    """The delays and losses in one table, as they were logged."""
    reading, flows = table.reading, 0
    table, totals = split_off_totals(table)
    delays = find_delays(table, options)
    if mark_by_option(delays.seconds, delays.unit.factor, options.lost, reading):
        options = options.model_copy(update={"lost": None})  # it matched a delay, not a status
    unit, description = delays.unit, f"{delays.source}, in {delays.unit.name}"
    if (weights := find_weights(table, delays, options)) is not None:
        samples = as_packets(table, delays, weights)
        reading.record_choice("weight", table.as_option(weights))
        description += f", weighted by {table.title(weights)}"
    elif reading.edition == 1:
        from orchestrator.reading.first_edition import with_losses

        samples = with_losses(table, delays.seconds, delays.packets)
    else:
        check_one_host(table, delays)
        mark_by_status(table, delays.seconds, options)
        samples, flows = with_skipped_numbers(table, delays.seconds[delays.packets], delays.packets)
    if 1 < reading.edition < 5:
        samples = with_losses_in_totals(table, samples, totals, weights, flows == 1)
    mark_by_value(samples, unit.factor, reading)
    if reading.edition >= 5:  # the totals are compared with the packets that arrived
        samples = with_losses_in_totals(table, samples, totals, weights, flows == 1)
    if table.holds_losses and not reading.trusts("column", "sheet"):
        ask_about_zeros(samples, unit.factor, reading)
    if np.isnan(samples).all():
        if table.holds_round_trips:
            lost = f"all {len(samples)} probes were" if len(samples) > 1 else "its one probe was"
            raise reading.error(f"{lost} lost, so it has no delays.")
        if is_histogram_format(table):
            raise reading.error(f"all {len(samples)} packets were lost, so it has no delays.")
        raise reading.error(f"has no delays in {delays.source}. Check the column.")
    check_losses_listed(table, samples)
    _check_plausible(samples, unit, options, reading)
    if not (table.holds_round_trips or is_histogram_format(table)):
        _check_no_outliers(samples, unit, options, reading)
    if not options.round_trip and (table.holds_round_trips or _ROUND_TRIP.search(delays.source)):
        reading.note(f"These are round trips. To halve them, add {reading.option('round_trip')}.")
    understood = {"format": table.format, "delay": description}
    return DelayLog(samples, understood, (), weights is not None)


def _check_plausible(samples: Floats, unit: Unit, options: DelayOptions, reading: Reading) -> None:
    """Ask about the unit if the median is implausible, and offer the one nearest to 20 ms."""
    median = float(np.nanmedian(samples))
    if options.trust or median == 0 or PLAUSIBLE_MEDIAN[0] <= median <= PLAUSIBLE_MEDIAN[1]:
        return
    likely = min(
        (SECOND, *SUBSECONDS),
        key=lambda u: abs(np.log(median) + np.log(u.factor / unit.factor / 0.02)),
    )
    evidence = f"its median delay is {median:.4g} s, which is implausible"
    raise reading.ask_about_unit(unit.name, evidence, [likely.name])


def _check_no_outliers(
    samples: Floats, unit: Unit, options: DelayOptions, reading: Reading
) -> None:
    """Ask about outliers, which may be a logger's totals or a time stamp in place of a delay."""
    if options.cutoff is not None or reading.trusts("column", "sheet"):
        return
    ordered = np.sort(samples[samples > 0])
    top_fifth = ordered[len(ordered) * 4 // 5 :]
    if not (jumps := top_fifth[1:] > OUTLIER_FACTOR * top_fifth[:-1]).any():
        return
    largest_normal = top_fifth[jumps.argmax()]
    outliers = np.flatnonzero(samples > largest_normal)
    found = f"{counted(len(outliers), 'value')} of up to {ordered[-1] / unit.factor:g}"
    found += f", where no other is above {largest_normal / unit.factor:g}"
    trust = f"if they are delays, add {reading.option('trust')}"
    if outliers[0] >= len(samples) - FOOTER_ROWS:
        raise reading.error(
            f"ends in {found}. If its last {len(samples) - outliers[0]} rows are a summary, delete "
            f"them; {trust}."
        )
    if ordered[-1] > PLAUSIBLE_MEDIAN[1] and not reading.trusts("unit"):
        raise reading.error(
            f"has {found}. To count them as lost, add {reading.option('cutoff', 'SECONDS')}; "
            f"{trust}.",
            {"cutoff": Placeholder("SECONDS", float(largest_normal))},
        )
