"""Reads a log of measured latencies."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestrator.reading.array_types import Floats
from orchestrator.reading.context import Blank, Reading, counted
from orchestrator.reading.delays import histograms, lost_packets
from orchestrator.reading.delays.columns import find_delays
from orchestrator.reading.delays.numbering import with_skipped_numbers
from orchestrator.reading.delays.paths import check_one_path
from orchestrator.reading.formats import read_table
from orchestrator.reading.options import LONGEST_DELAY, DelayOptions, Pin
from orchestrator.reading.pinning import read_and_pin
from orchestrator.reading.source import Source
from orchestrator.reading.tables.layout import FOOTER
from orchestrator.reading.tables.units import Unit, units_of

USUAL = 1e-5, 10.0
"""A median delay outside these seconds is questioned."""
APART = 100
"""So are a few values that lie this many times above all the others."""

_ROUND_TRIP = re.compile(r"(?<![a-z])rtt|round.?trip", re.IGNORECASE)


@dataclass(frozen=True)
class DelayLog:
    """Measured latencies. `load_delays` returns one.

    Attributes:
        samples: Each packet's delay in seconds, in the order of sending, with NaN if it was lost.
        understood: In words, the file's "format", and where its "delay" came from.
        notes: What was assumed or repaired.
        is_histogram: The file gave bins, so that the order of the samples means nothing.
        pin: How it was read, as a saved scenario holds that.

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

    @property
    def series(self) -> Floats:
        """All of it that a run depends on."""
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
        arrived, places = self.arrived, np.flatnonzero(~np.isnan(self.samples))
        return {
            **self.understood,
            "count": len(arrived),
            "lost": self.lost,
            "longest_burst": int(np.diff(places, prepend=-1, append=len(self.samples)).max() - 1),
            "min": float(arrived.min()),
            "median": float(np.median(arrived)),
            "mean": float(arrived.mean()),
            "p99": float(np.percentile(arrived, 99)),
            "max": float(arrived.max()),
            "notes": list(self.notes),
        }


def read_delays(options: DelayOptions) -> DelayLog:
    """The log in the file `options.file`, or an `InputError` that asks for what is missing."""
    return read_and_pin(_read, options)


def _read(source: Source, options: DelayOptions) -> DelayLog:
    reading, table = source.reading, read_table(source)
    delays = find_delays(table, options)
    if lost_packets.mark_as_told(delays.seconds, delays.unit.factor, options.lost, reading):
        options = options.model_copy(update={"lost": None})  # the mark is no status, then
    unit, origin = delays.unit, f"{delays.source}, in {delays.unit.name}"
    if (weights := histograms.find_weights(table, delays, options)) is not None:
        samples = histograms.as_packets(table, delays, weights)
        reading.choose("weight", table.as_option(weights))
        origin += f", weighted by {table.title(weights)}"
    elif reading.edition == 1:
        from orchestrator.reading.first_edition import with_losses

        samples = with_losses(table, delays.seconds, delays.packets)
    else:
        check_one_path(table, delays)
        lost_packets.mark_by_status(table, delays.seconds, options)
        samples = with_skipped_numbers(table, delays.seconds[delays.packets], delays.packets)
        samples = lost_packets.with_losses_in_totals(table, samples)
    lost_packets.mark_by_value(samples, unit.factor, reading)
    if table.holds_losses and not reading.trusts("column", "sheet"):
        lost_packets.question_zeros(samples, unit.factor, reading)
    if np.isnan(samples).all():
        if table.holds_round_trips:
            lost = f"all {len(samples)} probes were" if len(samples) > 1 else "its one probe was"
            raise reading.error(f"{lost} lost, so it has no delays.")
        raise reading.error(f"has no delays in {delays.source}. Check the column.")
    lost_packets.check_no_losses_apart(table, samples)
    _check_plausible(samples, unit, options, reading)
    if not table.holds_round_trips:
        _check_no_strays(samples, unit, options, reading)

    if options.round_trip:
        samples /= 2
    elif table.holds_round_trips or _ROUND_TRIP.search(delays.source):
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
    understood = {"format": table.kind, "delay": origin + halved}
    return DelayLog(samples, understood, tuple(reading.notes), weights is not None)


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


def _check_no_strays(samples: Floats, unit: Unit, options: DelayOptions, reading: Reading) -> None:
    """A logger may append its settings and totals, or write a time stamp in place of a delay."""
    if options.cutoff is not None or reading.trusts("column", "sheet"):
        return
    ordered = np.sort(samples[samples > 0])
    most = ordered[len(ordered) * 4 // 5 :]
    if not (leaps := most[1:] > APART * most[:-1]).any():
        return
    usual = most[leaps.argmax()]
    strays = np.flatnonzero(samples > usual)
    found = f"{counted(len(strays), 'value')} of up to {ordered[-1] / unit.factor:g}"
    found += f", where no other is above {usual / unit.factor:g}"
    trust = f"if they are delays, add {reading.option('trust')}"
    if strays[0] >= len(samples) - FOOTER:
        raise reading.error(
            f"ends in {found}. If its last {len(samples) - strays[0]} rows are a summary, delete "
            f"them; {trust}."
        )
    if ordered[-1] > USUAL[1] and not reading.trusts("unit"):
        raise reading.error(
            f"has {found}. To count them as lost, add {reading.option('cutoff', 'SECONDS')}; "
            f"{trust}.",
            {"cutoff": Blank("SECONDS", float(usual))},
        )
