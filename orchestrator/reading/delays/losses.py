"""Detects lost packets in a latency log, and sets their delays to NaN.

It reads columns of statuses or flags, and sentinel values. `sequence_numbers` and `totals` find the
losses that have no row. Throughout, `samples` are delays in seconds, `factor` converts the file's
unit to seconds, and `k` is a column's index.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re

import numpy as np

from orchestrator.reading.delays.columns import names_hosts, packet_counts
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import Placeholder, Reading, counted
from orchestrator.reading.tables.names import Name, casefold, word_set
from orchestrator.reading.tables.numbers import Floats, Integers
from orchestrator.reading.tables.table import Table

_FAILED = re.compile(
    r"timed?[ _-]?out|lost|(?<!no )loss|dropped|fail|unreachable|no (reply|response|answer)", re.I
)
_FAILED_STATUS = re.compile(
    rf"{_FAILED.pattern}|(?<!no )error|^(false|no|nok|ko|err|down|drop)$|not ", re.I
)
_SUCCEEDED = re.compile(r"\b(ok|success|reply|received|delivered)", re.IGNORECASE)
_LOSS_WORDS = word_set("lost loss dropped drop timeout failed")
_ARRIVAL_WORDS = word_set("success successful delivered ok received arrived acked reachable")
_CHECK_WORDS = word_set("crc fcs checksum")
_FILLER_WORDS = word_set("is was packet pkt flag")
# From edition 5 on, these words name flags too, as in crc_ok, rx_error or decoded.
_MORE_LOSS_WORDS = word_set("fail failure error err bad corrupt corrupted invalid missed")
_MORE_ARRIVAL_WORDS = word_set("valid good pass passed decoded")
_MORE_FILLER_WORDS = _CHECK_WORDS | word_set("has rx recv check decode frame msg message delivery")
_BOOLEANS = dict.fromkeys(["1", "1.0", "true", "yes", "y"], True)
_BOOLEANS |= dict.fromkeys(["0", "0.0", "false", "no", "n"], False)
_FULL_SCALE = (9999, 99999, 999999, 2**16 - 1, 2**31 - 1, 2**32 - 1)


def mark_by_option(
    samples: Floats, factor: float, sentinel: str | float | None, reading: Reading
) -> bool:
    """Mark as lost the delays that equal `sentinel` (`--lost`). Return whether any did."""
    if not re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d{1,2})?", str(sentinel)):
        return False
    marked = np.isclose(samples, float(str(sentinel)) * factor, 1e-9, 0)
    if marked.any():
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {sentinel} as lost.")
    return bool(marked.any())


def mark_by_status(table: Table, samples: Floats, options: DelayOptions) -> None:
    """Mark as lost the packets for which a column of statuses or flags reports a loss."""
    given = None if options.lost is None else casefold(str(options.lost))
    edition = table.reading.edition
    for k, name in enumerate(table.names):
        flag = _flag_of_loss(name, edition)
        is_check = edition >= 5 and bool(_CHECK_WORDS & set(name.words))
        if k in table.numeric and flag is None and not (is_check or name.suggests("status")):
            continue
        if names_hosts(table, k):
            continue
        labels, codes = table.categories(k)
        marks = _loss_values(name, flag, labels, k in table.numeric)
        if is_check and flag is None and not marks:
            marks = _failed_checks(table, k, labels, options)
        marks |= {label for label in labels if casefold(label) == given}
        lost = np.array([label in marks for label in labels])[codes]
        if (lost & ~np.isnan(samples)).any():
            samples[lost] = np.nan
            packets = counted(lost.sum(), "packet")
            table.reading.note(f"Took {packets} as lost, by {table.title(k)}.")
        if (name.suggests("status") or not name.text) and 1 < len(labels) <= 6:
            _check_rare_status(table, k, np.where(np.isnan(samples), -1, codes), options)


def _flag_of_loss(name: Name, edition: int) -> bool | None:
    """The value that means a loss in a flag: true for "lost", false for "crc_ok"; or else None."""
    words, loss, arrival = set(name.words) - _FILLER_WORDS, _LOSS_WORDS, _ARRIVAL_WORDS
    if edition >= 5:
        words -= _MORE_FILLER_WORDS
        loss, arrival = loss | _MORE_LOSS_WORDS, arrival | _MORE_ARRIVAL_WORDS
    return words <= loss if len(words) == 1 and words <= loss | arrival else None


def _failed_checks(table: Table, k: int, labels: list[str], options: DelayOptions) -> set[str]:
    """The `labels` that mean a failure in a column such as `crc`. Ask about two that do not say."""
    failed = {label for label in labels if label.lower() in _MORE_LOSS_WORDS | {"failed", "nok"}}
    values, reading = sorted(filter(None, labels)), table.reading
    are_results = len(values) == 2 and len(table.body) > 2 and not failed
    if are_results and options.lost is None and not options.trust:
        raise reading.error(
            f"{table.title(k)} is {values[0]!r:.40} or {values[1]!r:.40}. If one marks a packet "
            f"that failed its check, name it with {reading.option('lost', 'VALUE')}; if not, add "
            "--trust.",
            {"lost": Placeholder("VALUE", values[0])},
        )
    return failed


def _loss_values(name: Name, flag: bool | None, labels: list[str], is_numeric: bool) -> set[str]:
    """Which of a column's distinct values, `labels`, mean that the packet was lost."""
    booleans = {label: _BOOLEANS.get(label.lower().partition("_")[0]) for label in labels if label}
    if flag is not None and None not in booleans.values():
        return {label for label, is_set in booleans.items() if is_set == flag}
    if is_numeric or not (name.suggests("status") or len(labels) <= 6):
        return set()
    pattern = _FAILED_STATUS if name.suggests("status") or not name.text else _FAILED
    marks = {label for label in labels if pattern.search(label)}
    is_packet_status = name.suggests("status") or any(map(_SUCCEEDED.search, set(labels) - marks))
    return marks if is_packet_status else set()


def _check_rare_status(table: Table, k: int, codes: Integers, options: DelayOptions) -> None:
    """Point out a rare status that may mean a loss: ask if another means success, or else note it.

    `codes` is the index of each row's status, or −1 if the row is known to be lost.
    """
    labels, reading = table.categories(k)[0], table.reading
    counts = dict(zip(labels, np.bincount(codes[codes >= 0], minlength=len(labels)), strict=True))
    successes = set(filter(_SUCCEEDED.search, labels))
    usual = successes or {label for label, count in counts.items() if count > 0.8 * len(codes)}
    rare = [label for label, count in counts.items() if count and label and label not in usual]
    if not usual or not rare or options.trust or options.lost is not None:
        return
    problem = (
        f"{table.title(k)} says {rare[0]!r:.40} in {counted(counts[rare[0]], 'row')}. "
        f"If that is a loss, add {reading.option('lost', rare[0])}"
    )
    if successes:
        raise reading.error(f"{problem}; if not, add --trust.", {"lost": rare[0]})
    reading.note(f"{problem[0].upper()}{problem[1:]}.")


def mark_by_value(samples: Floats, factor: float, reading: Reading) -> None:
    """Mark sentinels as lost: a single negative value, or one like 65535 far above all others."""
    negative = samples[samples < 0]
    if len(negative) and np.ptp(negative) > 0:
        _accept_negative(samples, negative, factor, reading)
        negative = negative[:0]
    top = np.nanmax(samples, initial=0)
    rest = np.max(samples, initial=0, where=samples < top)
    is_full_scale = np.isclose(top / factor, _FULL_SCALE, 1e-9).any() and top > 3 * rest > 0
    for sentinel in [*negative[:1], *[top] * bool(is_full_scale)]:
        marked = samples == sentinel
        samples[marked] = np.nan
        reading.note(f"Took {counted(marked.sum(), 'delay')} of {sentinel / factor:.10g} as lost.")


def _accept_negative(samples: Floats, negative: Floats, factor: float, reading: Reading) -> None:
    """Refuse negative delays. With `--trust`, set them to 0 if they are few and small."""
    problem = f"{counted(len(negative), 'negative delay')}, down to {negative.min() / factor:g}"
    advice = f"has {problem}, so its two clocks disagree. Correct their offset, or log round trips"
    if len(negative) > len(samples) / 10 or -negative.min() > np.nanmedian(samples) / 4:
        raise reading.error(f"{advice}.")
    question = f"{advice}; or add {reading.option('trust')} to take those as 0."
    note = f"Took {problem}, as 0. The clocks' offset is in every delay."
    reading.accept_if_trusted(question, note, reading.trusts("column", "sheet"))
    samples[samples < 0] = 0


def ask_about_zeros(samples: Floats, factor: float, reading: Reading) -> None:
    """Ask about delays of 0 that lie far below all others, as they may mark losses."""
    zeros = int(np.count_nonzero(samples == 0))
    if not zeros or len(others := np.unique(samples[samples > 0])) < 5:
        return
    if others[0] > max(3 * np.median(np.diff(others)), np.median(others) / 5):
        raise reading.error(
            f"has {counted(zeros, 'delay')} of 0, and no other below {others[0] / factor:g}. "
            f"If 0 marks a loss, add {reading.option('lost', 0)}; if not, add --trust.",
            {"lost": 0},
        )


def check_losses_listed(table: Table, samples: Floats) -> None:
    """Ask about a log whose columns count losses although none of its rows is a lost packet."""
    if np.isnan(samples).any() or not (problem := _unlisted_losses(table)):
        return
    table.reading.accept_if_trusted(
        f"{problem}. Add {table.reading.option('trust')} to read the delays alone, and "
        "give the share of losses as link.loss.",
        f"Left out the losses: {problem}. Give their share as link.loss.",
        table.reading.trusts("sheet"),
    )


def _unlisted_losses(table: Table) -> str | None:
    """In words, how the table counts losses without listing them; None if it does not."""
    for k in table.numeric:
        words = set(table.names[k].words)
        counts_losses = words & {"lost", "loss", "plr"} and not words & {"path", "db", "power"}
        if counts_losses and (table.values(k) > 0).any():
            return f"{table.title(k)} counts losses, but not packet by packet"
    if (counts := packet_counts(table)) and np.nansum(counts[1]) < np.nansum(counts[0]):
        return "its rows count more packets sent than received, but do not list them"
    return None
