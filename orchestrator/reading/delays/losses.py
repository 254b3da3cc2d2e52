"""Detects lost packets in a latency log, and sets their delays to NaN.

A log may show a loss by a status column, a sentinel value, a skipped sequence number or its totals.
Throughout, `samples` are delays in seconds, `factor` converts the file's unit to seconds, and `k`
is a column's index. A flow is a series of packets with its own sequence numbers.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re

import numpy as np

from orchestrator.reading.delays.columns import names_hosts, packet_counts
from orchestrator.reading.formats.shared.unplaced_losses import with_unplaced_losses
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import Reading, counted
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
_BOOLEANS = dict.fromkeys(["1", "1.0", "true", "yes", "y"], True)
_BOOLEANS |= dict.fromkeys(["0", "0.0", "false", "no", "n"], False)
_FULL_SCALE = (9999, 99999, 999999, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_SENT = re.compile(r"(?:packets?|probes?)[ _](?:sent|transmitted)\W+(\d{1,7})\b", re.IGNORECASE)

MAX_LABEL_COLUMNS = 30
"""How many columns are tried as the label that tells flows apart."""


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
    for k, name in enumerate(table.names):
        if k in table.numeric and not _flag_words(name) and not name.suggests("status"):
            continue
        if names_hosts(table, k):
            continue
        labels, codes = table.categories(k)
        marks = _loss_values(name, labels, k in table.numeric)
        marks |= {label for label in labels if casefold(label) == given}
        lost = np.array([label in marks for label in labels])[codes]
        if (lost & ~np.isnan(samples)).any():
            samples[lost] = np.nan
            packets = counted(lost.sum(), "packet")
            table.reading.note(f"Took {packets} as lost, by {table.title(k)}.")
        if (name.suggests("status") or not name.text) and 1 < len(labels) <= 6:
            _check_rare_status(table, k, np.where(np.isnan(samples), -1, codes), options)


def _flag_words(name: Name) -> set[str]:
    """The one word, such as "lost" or "delivered", that names a column as a flag; or no word."""
    words = set(name.words) - {"is", "was", "packet", "pkt", "flag"}
    return words if len(words) == 1 and words <= _LOSS_WORDS | _ARRIVAL_WORDS else set()


def _loss_values(name: Name, labels: list[str], is_numeric: bool) -> set[str]:
    """Which of a column's distinct values, `labels`, mean that the packet was lost."""
    booleans = {label: _BOOLEANS.get(label.lower().partition("_")[0]) for label in labels if label}
    if (words := _flag_words(name)) and None not in booleans.values():
        return {label for label, is_set in booleans.items() if is_set == (words <= _LOSS_WORDS)}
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


def with_losses_in_totals(table: Table, samples: Floats, is_numbered: bool) -> Floats:
    """Add losses to the samples, if a line above the table counts more packets sent.

    If the samples are numbered as one flow, those losses came before or after them all.
    """
    counts = [int(found[1]) for line in table.preamble if (found := _SENT.search(line[:300]))]
    options = table.reading.options
    if len(counts) == 1 and counts[0] > len(samples) and not options.where:
        table.reading.note(f"The log says that {counts[0]} packets were sent; the rest were lost.")
        if is_numbered:
            return np.append(samples, np.full(counts[0] - len(samples), np.nan))
        return with_unplaced_losses(samples, counts[0] - len(samples), table.reading)
    return samples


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


def with_skipped_numbers(table: Table, samples: Floats, rows: Integers) -> tuple[Floats, int]:
    """The `samples` of these `rows` in the order of sending, with NaN for each skipped number.

    Also returns how many flows are numbered, which is 0 without sequence numbers.
    """
    columns = table.numeric_with_role("sequence")
    candidates = {k: table.values(k)[rows] for k in columns if len(rows) > 1}
    reading, results = table.reading, {}
    for k, numbers in candidates.items():
        are_whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
        if are_whole and (flows := _flows(table, numbers, rows)):
            results[k] = flows, [in_sequence(unwrap_counter(numbers[f]), samples[f]) for f in flows]
    if candidates and not results:
        reading.note(
            f"Losses cannot be told from {table.title(columns[0])}, which does not count one flow. "
            f"Of several, select one with {reading.option('where', 'COLUMN=VALUE')}."
        )
    if not results:
        return samples, 0
    # If both ends number the packets, take the sender's column: only it skips the lost ones.
    k = max(results, key=lambda k: sum(map(len, results[k][1])))
    flows, parts = results[k]
    distinct = sum(len(np.unique(unwrap_counter(candidates[k][flow]))) for flow in flows)
    if len(flows) > 1:
        reading.note(f"Pooled {len(flows)} flows, which {table.title(k)} numbers each on its own.")
    if repeats := len(rows) - distinct:
        reading.note(f"Dropped {counted(repeats, 'row')} with a repeated sequence number.")
    if skipped := sum(map(len, parts)) - distinct:
        reading.note(f"Took {counted(skipped, 'number')} skipped in {table.title(k)} as lost.")
    return np.concatenate(parts), len(flows)


def _flows(table: Table, numbers: Floats, rows: Integers) -> list[Integers]:
    """Split the sequence numbers into flows, at restarts or by a column of labels.

    Returns each flow's indices into `numbers`, or nothing if they do not count packets.
    """
    everything = np.arange(len(numbers))
    if runs := _split_at_restarts(numbers, everything):
        return runs
    for k in range(min(len(table.names), MAX_LABEL_COLUMNS)):
        if len(set(table.sample[k])) > len(table.sample[k]) / 2 + 1 and k in table.numeric:
            continue
        codes = table.categories(k)[1][rows]
        order = np.argsort(codes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        if 1 < len(groups) <= len(rows) / 3 and all(
            found := [_split_at_restarts(numbers, g) for g in groups]
        ):
            return [run for runs in found for run in runs]
    return []


def _split_at_restarts(numbers: Floats, indices: Integers) -> list[Integers]:
    """Split `indices` where their numbers restart; empty unless each part counts packets."""
    counter = unwrap_counter(numbers[indices])
    if _counts_packets(counter) and len(np.unique(counter)) > 0.98 * len(counter) - 2:
        return [indices]
    near_start = counter[1:] <= counter.min() + 0.25 * (counter[:-1] - counter.min())
    cuts = np.flatnonzero((np.diff(counter) < -1) & near_start) + 1
    if len(cuts) <= len(counter) / 3 and all(map(_counts_packets, np.split(counter, cuts))):
        return np.split(indices, cuts)
    return []


def unwrap_counter(numbers: Floats) -> Floats:
    """Sequence numbers without the wrap-around of their counter."""
    period = 2 ** max(7, int(np.abs(numbers).max()).bit_length())
    if 0 < np.count_nonzero(np.diff(numbers) < -0.9 * period) <= 1 + len(numbers) / 100:
        return np.unwrap(numbers, period=period)
    return numbers


def _counts_packets(numbers: Floats) -> bool:
    """Whether these look like sequence numbers: mostly rising, often by one, with few repeats."""
    steps = np.diff(numbers)
    if not len(steps):
        return True
    repeats = len(numbers) - len(np.unique(numbers))
    counts_by_one = np.mean(steps == 1) >= 0.3 or ((steps > 0).mean() > 0.9 and (steps == 1).any())
    is_dense = np.ptp(numbers) <= max(50 * len(numbers), 10_000)
    return bool(counts_by_one and is_dense and repeats <= len(numbers) / 10)


def in_sequence(numbers: Floats, samples: Floats) -> Floats:
    """The samples in order of sequence number, with NaN for each number that is skipped."""
    distinct, first = np.unique(numbers - numbers.min(), return_index=True)
    filled = np.full(int(distinct[-1]) + 1, np.nan)
    filled[distinct.astype(int)] = samples[first]
    return filled
