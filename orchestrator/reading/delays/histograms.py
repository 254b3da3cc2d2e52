"""Recognises a table that lists the distribution of delays, and expands it into packets.

Each row of such a table is a bin. A column of weights gives the count or the share of the packets
in each bin, or in all bins up to it (a cumulative distribution function, or CDF). Where it is
unclear whether the rows are bins or packets, the user is asked. `k` is a column's index.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

import re

import numpy as np

from orchestrator.reading.delays.columns import (
    OTHER_MEASUREMENTS,
    Delays,
    are_weights,
    sequence_columns,
)
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import Placeholder, listed
from orchestrator.reading.tables.layout import SUMMARY_LABEL
from orchestrator.reading.tables.names import casefold, word_set
from orchestrator.reading.tables.numbers import (
    Floats,
    Integers,
    is_missing,
    is_number,
    without_nans,
)
from orchestrator.reading.tables.table import Table

SCALED_PACKETS = 100_000
"""The number of packets to which a histogram of shares is scaled."""
MAX_PACKETS = 2_000_000
"""A histogram that counts more packets is scaled down too."""
MIN_BINS = 4

_CUMULATIVE = word_set("cdf ecdf cum cumulative")
_PERCENTILE = word_set("percentile percentiles pctl quantile quantiles")
_SHARE = word_set("probability prob share fraction percent percentage")
_COMPLEMENTARY = word_set("ccdf complementary survival exceedance")
"""Words for the share of the packets that are slower than a delay."""
_PERCENTAGE = re.compile(r"[\d.,]+ ?(%|th)|p[\d.]+", re.IGNORECASE)


def is_histogram_format(table: Table) -> bool:
    """Whether the file's format makes the rows bins, with their weights in the last column."""
    return table.names[-1].role == "weight"


def holds_shares(table: Table, k: int) -> bool:
    """Whether a column is named as shares of the packets, and not as counts."""
    name = table.names[k]
    return "%" in name.text or bool({"pmf", "pct", *_SHARE, *_PERCENTILE} & set(name.words))


def find_weights(table: Table, delays: Delays, options: DelayOptions) -> int | None:
    """The column of weights if the table is a histogram, or else None. Ask if that is unclear."""
    reading = table.reading
    if options.weight is not None:
        if (k := table.find(options.weight)) == delays.column:
            raise reading.error(f"{table.title(k)} cannot be both the delay and its weight.")
        return k
    if is_histogram_format(table):
        return len(table.names) - 1
    if delays.column is None:
        return None
    steps = np.diff(without_nans(delays.seconds[delays.packets]))
    if len(steps) >= MIN_BINS - 1 and np.mean(steps > 0) >= 0.95:
        others = [k for k in table.numeric if k != delays.column and _may_be_weights(table, k)]
        evident = [k for k in others if are_weights(table, k)]
        if evident or (others and (_are_even(steps) or _has_unnamed_beside(table, delays.column))):
            return _choose_weights(table, delays, evident, others, _are_even(steps))
        if _are_even(steps) and len(steps) >= 10:
            reading.note("The delays rise in equal steps, and each row is taken as one packet.")
    if reading.edition >= 5:
        _check_rows_are_packets(table, delays)
    return None


def _choose_weights(
    table: Table, delays: Delays, evident: list[int], possible: list[int], is_even: bool
) -> int | None:
    """The one column that evidently holds the weights of rising delays. Otherwise ask the user."""
    reading = table.reading
    if reading.trusts() and (not evident or reading.edition < 4):
        reading.note(
            "The delays rise like the bins of a histogram, but each row is taken as one packet. "
            f"If they are bins, name their counts with {reading.option('weight', 'COLUMN')}."
        )
        return None
    if len(evident) == 1:
        return evident[0]
    labels = [table.label(k) for k in evident or possible]
    raise reading.error(
        f"{delays.source} rises like a clock, or like the bins of a histogram. If it is a clock, "
        f"name the delay with {reading.option('column', 'COLUMN')}. If they are bins, name their "
        f"counts with {reading.option('weight', 'COLUMN')}. There are {listed(labels)}."
        + ("" if evident else " If each row is one packet, add --trust."),
        {"weight": Placeholder("WEIGHT", labels[0])} if is_even else {"column": labels[0]},
    )


def _are_even(steps: Floats) -> bool:
    return not len(steps) or bool(np.ptp(steps) <= 0.02 * abs(steps.mean()))


def _is_monotonic(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _has_unnamed_beside(table: Table, k: int) -> bool:
    """Whether column `k` is named and the next is not, so that its name may be a title for both."""
    return k + 1 in table.numeric and bool(table.names[k].text) and not table.names[k + 1].text


def _may_be_weights(table: Table, k: int) -> bool:
    """Whether column `k` could hold weights: it is not negative, constant, a clock or a counter."""
    values, name = without_nans(table.values(k)), table.names[k]
    steps = np.diff(values)
    if not len(steps) or values.min() < 0 or name.suggests("time") or name.suggests("sequence"):
        return False
    return bool(np.ptp(steps) > 1e-6 * values.max())


def _check_rows_are_packets(table: Table, delays: Delays) -> None:
    """Ask about a table with no times or sequence numbers, if another column may weight its rows.

    That column must be named like a weight, or else the delays must be sorted.
    """
    reading, seconds = table.reading, without_nans(delays.seconds[delays.packets])
    others = [k for k in table.columns if k != delays.column]
    numbering = {*table.with_role("time"), *table.with_role("sequence")}
    numbering |= {k for k in sequence_columns(table) if len(seconds) > 30 and table.is_rising(k)}
    numbering -= set(table.with_role("delay"))  # such as delay_seconds
    if any(k in numbering and len(set(table.sample[k])) > 1 for k in others):
        return
    is_sorted = _is_monotonic(seconds) and len(np.unique(seconds)) >= MIN_BINS
    if not (found := [k for k in others if _suggests_distribution(table, k, is_sorted)]):
        return
    problem = f"may list a distribution, and not packets, going by {table.title(found[0])}"
    if reading.trusts("column", "sheet"):
        reading.note(f"Each row is taken as one packet, though the file {problem}.")
        return
    trust = f"If each row is one packet, add {reading.option('trust')}."
    if not (numeric := [table.label(k) for k in found if k in table.numeric]):
        raise reading.error(
            f"{problem}. Give the log itself, or a column 'percentile' of plain numbers. {trust}"
        )
    raise reading.error(
        f"{problem}. Name its column of counts, shares or percentiles with "
        f"{reading.option('weight', 'COLUMN')}. There are {listed(numeric)}. {trust}",
        {"weight": Placeholder("WEIGHT", numeric[0])},
    )


def _suggests_distribution(table: Table, k: int, are_delays_sorted: bool) -> bool:
    """Whether column `k` may give the rows unequal weights, or labels them as statistics."""
    name, cells = table.names[k], [cell.strip() for cell in table.sample[k]]
    is_cumulative = bool((_CUMULATIVE | _PERCENTILE | _COMPLEMENTARY) & set(name.words))
    is_named = is_cumulative or name.suggests("weight") or name.is_only("p")
    if k not in table.numeric:
        if len(set(cells)) == len(cells) > 0 and all(map(SUMMARY_LABEL.fullmatch, cells)):
            return True
        return (is_named or are_delays_sorted) and any(map(_PERCENTAGE.fullmatch, cells))
    is_other = OTHER_MEASUREMENTS & set(name.words) or name.unit("time") or name.suggests("delay")
    if not (is_named or (are_delays_sorted and not is_other)):
        return False
    values = without_nans(table.values(k))
    if len(values) < 2 or values.min() < 0 or not np.ptp(values):
        return False
    # The empirical CDF of the rows themselves, like a counter, gives every row the same weight.
    ranks = np.arange(1, len(values) + 1) / len(values)
    is_rank = any(np.allclose(np.sort(values) / whole, ranks, 0, 0.002) for whole in (1, 100))
    is_counter = not is_cumulative and np.mean(np.abs(np.diff(values)) == 1) > 0.7
    return not ((is_rank and (is_cumulative or not is_named)) or is_counter)


def as_packets(table: Table, delays: Delays, k: int) -> Floats:
    """Expand a histogram with weights in column `k` into packets, shuffled to avoid bursts."""
    reading, title = table.reading, table.title(k)
    seconds, weights = delays.seconds[delays.packets], table.values(k)[delays.packets]
    is_cumulative = bool(_CUMULATIVE & set(table.names[k].words))
    if reading.edition >= 5 and not is_histogram_format(table) and (weights >= 0).all():
        _check_bins_without_delay(table, delays, delays.packets[np.isnan(seconds) & (weights > 0)])
        order = np.lexsort([weights, seconds])
        if is_cumulative := _check_kind_of_weights(table, k, seconds[order], weights[order]):
            seconds, weights = seconds[order], weights[order]
    if is_cumulative:
        weights = np.diff(weights, prepend=0)
    if not ((weights >= 0).all() and weights.any()):
        raise reading.error(f"{title} must give each bin a weight of 0 or more, and one above 0.")
    note = f"Read as a histogram, weighted by {'the rises of ' * is_cumulative}{title}"
    if (weights % 1).any() or weights.sum() > MAX_PACKETS:
        weights = np.maximum((weights / weights.sum() * SCALED_PACKETS).round(), weights > 0)
        note += f", and scaled to {weights.sum():.0f} packets"
    if not is_histogram_format(table):
        note += ". Each packet has the delay at which its bin is listed"
    reading.note(f"{note}.")
    samples = np.repeat(seconds, weights.astype(int))
    # NumPy promises never to change what RandomState draws.
    return samples[np.random.RandomState(0).permutation(len(samples))]


def _check_bins_without_delay(table: Table, delays: Delays, rows: Integers) -> None:
    """Ask about these `rows` if they are bins such as ">40", whose packets may have arrived."""
    reading = table.reading
    if delays.column is None or reading.trusts("column", "sheet"):
        return
    given = casefold(str(getattr(reading.options, "lost", None)))
    for cell in (table.cells(delays.column)[row] for row in rows):
        if not (is_missing(cell) or is_number(cell) or casefold(cell) == given):
            raise reading.error(
                f"the bin {cell!r:.40} gives no delay. Write its longest delay there; or, to count "
                f"its packets as lost, add {reading.option('lost', cell)}.",
                {"lost": cell},
            )


def _check_shares_are_whole(table: Table, k: int, weights: Floats) -> None:
    """Ask about shares that do not sum to 1 or 100, by more than their rounding explains."""
    reading, total = table.reading, weights.sum()
    if not (holds_shares(table, k) or 0 < total < 1):
        return
    whole = 1 if total < 2 else 100
    digits = next((n for n in range(6) if np.allclose(weights, weights.round(n), 0, 1e-12)), 6)
    if abs(total - whole) <= min(0.02 * whole, len(weights) * 10.0**-digits / 2):
        return
    problem = f"{table.title(k)} sums to {total:g}, and not to {whole}"
    advice = f"If the rest was lost, add a row 'lost' with {whole - total:g}"
    reading.accept_if_trusted(
        f"{problem}. {advice if total < whole else 'Check the column'}; or add "
        f"{reading.option('trust')} to take these bins as all the packets.",
        f"The bins are taken as all the packets, though {problem}.",
        reading.trusts("column", "sheet"),
    )


def _check_kind_of_weights(table: Table, k: int, seconds: Floats, weights: Floats) -> bool:
    """Whether the weights, in order of delay, are cumulative. Ask if they may be misread."""
    reading, title, words = table.reading, table.title(k), set(table.names[k].words)
    if words & _COMPLEMENTARY:
        raise reading.error(f"{title} gives the share above each delay. Give the CDF instead.")
    trust, is_trusted = reading.option("trust"), reading.trusts("column", "sheet")
    top, are_fractions = weights.max(initial=0), bool((weights % 1).any())
    rises = len(set(weights)) > 1 and bool((np.diff(weights) >= 0).all())
    is_complete = np.isclose(top, [1, 100], 1e-5).any()
    are_counts = table.names[k].suggests("weight") and not (are_fractions or words & _SHARE)
    is_density = bool(words & {"pdf", "density"})
    if words & (_CUMULATIVE | _PERCENTILE):
        are_shares = are_fractions or words & {"cdf", "ecdf", *_SHARE, *_PERCENTILE}
        if rises and are_shares and top < 100 and not is_complete:
            problem = f"{title} ends at {top:g}, and so leaves out the slowest or lost packets"
            question = f"{problem}. Add a row for the longest delay; or, to omit them, {trust}."
            reading.accept_if_trusted(question, f"The {problem}.", is_trusted)
        return True
    if np.isclose(weights.sum(), [1, 100], 0.02).any() or are_counts:
        if not is_density:
            _check_shares_are_whole(table, k, weights)
        return False
    if rises and are_fractions and np.isclose(top, 1, 1e-5) and not is_density:
        return True  # as shares of single bins, they would come to more than the whole
    may_be_cumulative = _is_monotonic(weights) and (are_fractions or top == 100) and not is_density
    may_need_widths = are_fractions and not _are_even(np.diff(without_nans(seconds)))
    if np.ptp(weights) and (may_be_cumulative or may_need_widths):
        problem = f"{title} sums to {weights.sum():g}, so it may be cumulative, or a density"
        reading.accept_if_trusted(
            f"{problem}. Give each bin's count or share, or a CDF in a column named cdf; or add "
            f"{trust} to weight each bin by its value.",
            f"Each bin is weighted by its value, though {problem}.",
            is_trusted,
        )
    elif not is_density:
        _check_shares_are_whole(table, k, weights)
    return False
