"""The ways in which a latency log shows that a packet was lost. Each turns its delay into NaN."""

import re

import numpy as np

from orchestrator.reading.array_types import Floats, Integers
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.delays.columns import packet_counts
from orchestrator.reading.delays.paths import names_hosts
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.tables.names import Name, fold
from orchestrator.reading.tables.table import Table

_FAILED = re.compile(
    r"timed?[ _-]?out|lost|(?<!no )loss|dropped|fail|unreachable|no (reply|response|answer)", re.I
)
_FAILED_STATUS = re.compile(
    rf"{_FAILED.pattern}|(?<!no )error|^(false|no|nok|ko|err|down|drop)$|not ", re.I
)
_SUCCEEDED = re.compile(r"\b(ok|success|reply|received|delivered)", re.IGNORECASE)
_OF_LOSS = {"lost", "loss", "dropped", "drop", "timeout", "failed"}
_OF_ARRIVAL = {
    "success",
    "successful",
    "delivered",
    "ok",
    "received",
    "arrived",
    "acked",
    "reachable",
}
_TRUTH = dict.fromkeys(["1", "1.0", "true", "yes", "y"], True)
_TRUTH |= dict.fromkeys(["0", "0.0", "false", "no", "n"], False)
_FULL_SCALE = (9999, 99999, 999999, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_SENT = re.compile(r"(?:packets?|probes?)[ _](?:sent|transmitted)\W+(\d{1,7})\b", re.IGNORECASE)


def mark_as_told(
    samples: Floats, factor: float, mark: str | float | None, reading: Reading
) -> bool:
    """The user names a delay that marks a loss. False if the `mark` is none of the delays."""
    if not re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d{1,2})?", str(mark)):
        return False
    marked = np.isclose(samples, float(str(mark)) * factor, 1e-9, 0)
    if marked.any():
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {mark} as lost.")
    return bool(marked.any())


def mark_by_status(table: Table, samples: Floats, options: DelayOptions) -> None:
    """Another column says so, whatever stands in place of the delay."""
    given = None if options.lost is None else fold(str(options.lost))
    for k, name in enumerate(table.names):
        if k in table.numeric and not _flag_words(name) and not name.suggests("status"):
            continue
        if names_hosts(table, k):
            continue
        labels, which = table.labels(k)
        marks = _marks_of_loss(name, labels, k in table.numeric)
        marks |= {label for label in labels if fold(label) == given}
        lost = np.array([label in marks for label in labels])[which]
        if (lost & ~np.isnan(samples)).any():
            samples[lost] = np.nan
            table.reading.note(
                f"Took {counted(lost.sum(), 'packet')} as lost, by {table.title(k)}."
            )
        if (name.suggests("status") or not name.text) and 1 < len(labels) <= 6:
            _question_odd_status(table, k, np.where(np.isnan(samples), -1, which), options)


def _flag_words(name: Name) -> set[str]:
    words = set(name.words) - {"is", "was", "packet", "pkt", "flag"}
    return words if len(words) == 1 and words <= _OF_LOSS | _OF_ARRIVAL else set()


def _marks_of_loss(name: Name, labels: list[str], is_numeric: bool) -> set[str]:
    truths = {label: _TRUTH.get(label.lower().partition("_")[0]) for label in labels if label}
    if (words := _flag_words(name)) and None not in truths.values():
        return {label for label, truth in truths.items() if truth == (words <= _OF_LOSS)}
    if is_numeric or not (name.suggests("status") or len(labels) <= 6):
        return set()
    pattern = _FAILED_STATUS if name.suggests("status") or not name.text else _FAILED
    marks = {label for label in labels if pattern.search(label)}
    is_of_packets = name.suggests("status") or any(map(_SUCCEEDED.search, set(labels) - marks))
    return marks if is_of_packets else set()


def _question_odd_status(table: Table, k: int, which: Integers, options: DelayOptions) -> None:
    """Beside a status of success it is a question, and beside a usual one of no meaning a note."""
    labels, reading = table.labels(k)[0], table.reading
    counts = dict(zip(labels, np.bincount(which[which >= 0], minlength=len(labels)), strict=True))
    sound = set(filter(_SUCCEEDED.search, labels))
    usual = sound or {label for label, count in counts.items() if count > 0.8 * len(which)}
    odd = [label for label, count in counts.items() if count and label and label not in usual]
    if not usual or not odd or options.trust or options.lost is not None:
        return
    problem = (
        f"{table.title(k)} says {odd[0]!r:.40} in {counted(counts[odd[0]], 'row')}. "
        f"If that is a loss, add {reading.option('lost', odd[0])}"
    )
    if sound:
        raise reading.error(f"{problem}; if not, add --trust.", {"lost": odd[0]})
    reading.note(f"{problem[0].upper()}{problem[1:]}.")


def mark_by_value(samples: Floats, factor: float, reading: Reading) -> None:
    """One negative value, or a number like 65535 far above all the others."""
    negative = samples[samples < 0]
    if len(negative) and np.ptp(negative) > 0:
        _accept_negative(samples, negative, factor, reading)
        negative = negative[:0]
    top = np.nanmax(samples, initial=0)
    rest = np.max(samples, initial=0, where=samples < top)
    is_full_scale = np.isclose(top / factor, _FULL_SCALE, 1e-9).any() and top > 3 * rest > 0
    for mark in [*negative[:1], *[top] * bool(is_full_scale)]:
        marked = samples == mark
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {mark / factor:.10g} as lost.")


def _accept_negative(samples: Floats, negative: Floats, factor: float, reading: Reading) -> None:
    """A few that are small beside the usual delay may be taken as 0, if the user says so."""
    problem = f"{counted(len(negative), 'negative delay')}, down to {negative.min() / factor:g}"
    mend = f"has {problem}, so its two clocks disagree. Correct their offset, or log round trips"
    if len(negative) > len(samples) / 10 or -negative.min() > np.nanmedian(samples) / 4:
        raise reading.error(f"{mend}.")
    if not reading.trusts("column", "sheet"):
        option = reading.option("trust")
        raise reading.error(f"{mend}; or add {option} to take those as 0.", {"trust": True})
    samples[samples < 0] = 0
    reading.note(f"Took {problem}, as 0. The clocks' offset is in every delay.")


def question_zeros(samples: Floats, factor: float, reading: Reading) -> None:
    """Delays of 0 that lie far below all others may be marks."""
    if (samples == 0).any():
        others = np.unique(samples[samples > 0])
        if len(others) >= 5 and others[0] > max(
            3 * np.median(np.diff(others)), np.median(others) / 5
        ):
            raise reading.error(
                f"has {counted((samples == 0).sum(), 'delay')} of 0, and no other below "
                f"{others[0] / factor:g}. If 0 marks a loss, add {reading.option('lost', 0)}; if "
                "not, add --trust.",
                {"lost": 0},
            )


def with_losses_in_totals(table: Table, samples: Floats) -> Floats:
    """The lines above a table may count more packets than it has rows."""
    counts = [int(found[1]) for line in table.preamble if (found := _SENT.search(line[:300]))]
    options = table.reading.options
    if len(counts) == 1 and counts[0] > len(samples) and not options.where:
        table.reading.note(f"The log says that {counts[0]} packets were sent; the rest were lost.")
        return np.append(samples, np.full(counts[0] - len(samples), np.nan))
    return samples


def check_no_losses_apart(table: Table, samples: Floats) -> None:
    """Columns may count losses that no row stands for, as where each row sums up many packets."""
    if np.isnan(samples).any() or not (problem := _losses_apart(table)):
        return
    if not table.reading.trusts("sheet"):
        raise table.reading.error(
            f"{problem}. Add {table.reading.option('trust')} to read the delays alone, and "
            "give the share of losses as link.loss.",
            {"trust": True},
        )
    table.reading.note(f"Left out the losses: {problem}. Give their share as link.loss.")


def _losses_apart(table: Table) -> str | None:
    for k in table.numeric:
        words = set(table.names[k].words)
        counts_losses = words & {"lost", "loss", "plr"} and not words & {"path", "db", "power"}
        if counts_losses and (table.numbers(k).values > 0).any():
            return f"{table.title(k)} counts losses, but not packet by packet"
    if (counts := packet_counts(table)) and np.nansum(counts[1]) < np.nansum(counts[0]):
        return "its rows count more packets sent than received, but do not list them"
    return None
