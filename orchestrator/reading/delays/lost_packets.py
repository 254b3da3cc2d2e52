"""The ways in which a latency log shows that a packet was lost. Each turns its delay into NaN."""

import re

import numpy as np

from network.units import Floats, Integers
from orchestrator.reading.context import Reading, counted
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.tables.names import Name, fold
from orchestrator.reading.tables.table import Table

_FAILED = re.compile(
    r"timed?[ _-]?out|lost|(?<!no )loss|dropped|fail|unreachable|no (reply|response|answer)", re.I
)
_FAILED_STATUS = re.compile(
    rf"{_FAILED.pattern}|error|^(false|no|nok|ko|err|down|drop)$|not ", re.I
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


def mark_by_status(table: Table, samples: Floats, options: DelayOptions) -> None:
    """Another column says so, whatever stands in place of the delay."""
    for k, name in enumerate(table.names):
        if k in table.numeric and not _flag_words(name) and not name.suggests("status"):
            continue
        labels, which = table.labels(k)
        marks = _marks_of_loss(name, labels, k in table.numeric)
        marks |= {label for label in labels if fold(label) == fold(str(options.lost))}
        lost = np.array([label in marks for label in labels])[which]
        if (lost & ~np.isnan(samples)).any():
            samples[lost] = np.nan
            table.reading.note(
                f"Took {counted(lost.sum(), 'packet')} as lost, by {table.title(k)}."
            )
        if _is_a_status(name, labels):
            _question_odd_status(table, k, np.where(np.isnan(samples), -1, which), options)


def _flag_words(name: Name) -> set[str]:
    words = set(name.words) - {"is", "was", "packet", "pkt", "flag"}
    return words if len(words) == 1 and words <= _OF_LOSS | _OF_ARRIVAL else set()


def _is_a_status(name: Name, labels: list[str]) -> bool:
    return (
        (name.suggests("status") or not name.text)
        and len(labels) <= 6
        and any(map(_SUCCEEDED.search, labels))
    )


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
    labels = table.labels(k)[0]
    odd = [
        n for n in np.unique(which[which >= 0]) if labels[n] and not _SUCCEEDED.search(labels[n])
    ]
    if odd and not options.trust and options.lost is None:
        label, reading = labels[odd[0]], table.reading
        raise reading.error(
            f"{table.title(k)} says {label!r:.40} in {counted((which == odd[0]).sum(), 'row')}. If "
            f"that is a loss, add {reading.option('lost', label)}; if not, add --trust.",
            {"lost": label},
        )


def mark_by_value(samples: Floats, factor: float, options: DelayOptions, reading: Reading) -> None:
    """The user's mark, one negative value, or a number like 65535 far above all the others."""
    marks: list[float] = []
    if re.fullmatch(r"-?\d+(\.\d*)?(e-?\d+)?", str(options.lost)):
        marks += list(samples[np.isclose(samples, float(str(options.lost)) * factor, 1e-9, 0)][:1])
    negative = samples[(samples < 0) & ~np.isin(samples, marks)]
    if len(negative) and np.ptp(negative) > 0:
        raise reading.error(
            f"has negative delays, down to {negative.min():g} s, so its two clocks disagree. "
            "Correct their offset, or log round trips."
        )
    top = np.nanmax(samples, initial=0)
    rest = np.max(samples, initial=0, where=samples < top)
    is_full_scale = np.isclose(top / factor, _FULL_SCALE, 1e-9).any() and top > 3 * rest > 0
    for mark in dict.fromkeys([*marks, *negative[:1], *[top] * bool(is_full_scale)]):
        marked = samples == mark
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {mark / factor:.10g} as lost.")
    if (samples == 0).any() and not options.trust:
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
    """A column may count losses that no row stands for, as where each row sums up many packets."""
    for k in table.numeric:
        words = set(table.names[k].words)
        counts_losses = words & {"lost", "loss", "plr"} and not words & {"path", "db", "power"}
        if counts_losses and not np.isnan(samples).any() and (table.numbers(k).values > 0).any():
            problem = f"{table.title(k)} counts losses, but not packet by packet"
            if not table.reading.options.trust:
                raise table.reading.error(
                    f"{problem}. Add {table.reading.option('trust')} to read the delays alone, and "
                    "give the share of losses as link.loss.",
                    {"trust": True},
                )
            table.reading.note(f"Left out the losses: {problem}. Give their share as link.loss.")
