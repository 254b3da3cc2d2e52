"""Computes each packet's delay from a sender's and a receiver's log, and checks their clocks.

A packet is identified by a key: its sequence number in a table, or its content in a capture. Keys
repeat where numbers wrap or restart, and where payloads are identical. So an arrival is matched to
the latest packet with its key that was sent before it. Only the first arrival counts. A flow is
the packets from one source to one destination.
`reading.trusts(...)` is true under `--trust`, or while an option that it names is only a guess.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from orchestrator.reading.delays.columns import DIFFERENT_RATIO
from orchestrator.reading.delays.link_ends import LinkEnd, ends_of_captures
from orchestrator.reading.delays.numbered_logs import ask_for_sender, ends_of_tables
from orchestrator.reading.formats.captures import is_capture
from orchestrator.reading.options import DelayOptions
from orchestrator.reading.source import MAX_LISTED, Reading, counted, listed
from orchestrator.reading.tables.numbers import Floats, Integers, without_nans

EARLY_TOLERANCE = 0.05
"""An arrival may precede its sending by this share of the time since its key was last sent."""
TIME_MARGIN = 1.0
"""In seconds. An arrival this far outside the sender's log is of a packet that the log lacks."""
MIN_FLOW_PACKETS = 10
"""A flow of a capture with fewer packets is left out, if another has twenty times as many."""
DRIFT_BLOCKS = 8
"""Clock drift is estimated from the least delay in each of this many parts of the log."""


def joined_delays(reading: Reading, options: DelayOptions) -> tuple[Floats, dict[str, str]]:
    """Each packet's delay in seconds (NaN if lost) in order of sending, and a description."""
    if options.weight is not None:
        raise reading.error("a histogram has no packets to join. Leave out --weight or --sent.")
    sent, received, understood = _read_ends(reading, options)
    delays = _match(sent, received, reading)
    if not np.nan_to_num(delays).any():
        raise reading.error("has the same times as the sender's file. Check the files and columns.")
    links = [
        _while_listening(rows, delays, sent, received, reading)
        for rows in _flows_of_the_link(sent, delays, reading)
    ]
    rows = np.concatenate(links)
    _check_clocks(sent.seconds[rows], delays[rows], reading)
    return np.maximum(delays[rows], 0), understood


def _read_ends(reading: Reading, options: DelayOptions) -> tuple[LinkEnd, LinkEnd, dict[str, str]]:
    """The sender's packets, the receiver's packets, and a description of what was read."""
    unfiltered = options.model_copy(update={"where": None})
    receiver = reading.with_options(unfiltered, reading.guessed)
    sent_file = unfiltered.model_copy(update={"file": options.sent, "sheet": None})
    sender = Reading(sent_file, guessed=reading.guessed, cache=reading.cache.setdefault("sent", {}))
    if is_capture(sender.data) != is_capture(receiver.data):
        raise reading.error(
            f"cannot be joined with {sent_file.path}: give two captures, or two tables."
        )
    read = ends_of_captures if is_capture(sender.data) else ends_of_tables
    ends = read(sender, receiver, options)
    for note in [*receiver.notes, *(f"In the sender's file: {note}" for note in sender.notes)]:
        reading.note(note)
    return ends


def _match(sent: LinkEnd, received: LinkEnd, reading: Reading) -> Floats:
    """Each sent packet's delay, or NaN if the receiver did not log it."""
    codes = {key: code for code, key in enumerate(dict.fromkeys(sent.keys))}
    keys, offset = np.array([codes[key] for key in sent.keys]), _least_delay(sent, received)
    order = np.argsort(keys, kind="stable")
    gaps = np.where(np.diff(keys[order]) == 0, np.diff(sent.seconds[order]), np.inf)
    before, after = np.append(np.inf, gaps), np.append(gaps, np.inf)
    earliest_arrival = sent.seconds[order] + offset - EARLY_TOLERANCE * before
    sorted_packets = list(zip(keys[order].tolist(), earliest_arrival.tolist(), strict=True))

    matched = np.flatnonzero([key in codes for key in received.keys])
    if not len(matched):
        raise reading.error(
            f"has no packet in common with {sent.table.reading.options.path}. Check that the two "
            "files are of one experiment, and of the same sender."
        )
    times = received.seconds[matched]
    arrivals = zip((codes[received.keys[row]] for row in matched), times.tolist(), strict=True)
    packets = np.array([bisect_right(sorted_packets, arrival) - 1 for arrival in arrivals])
    elapsed = times - sent.seconds[order[packets]]
    is_during = (times - offset >= sent.seconds[0]) & (times - offset <= sent.seconds[-1])
    if is_during.any():
        kept = is_during | (np.abs(elapsed - offset) < TIME_MARGIN)
        matched, packets, elapsed = matched[kept], packets[kept], elapsed[kept]
    if others := len(received.keys) - len(matched):
        reading.note(f"Left out {counted(others, 'arrival')} that the sender's file does not list.")

    spacing = np.minimum(before, after)[packets]
    _, first = np.unique(packets, return_index=True)
    _check_repeats(received, matched, packets, reading)
    _check_equal_keys(elapsed - offset, spacing, first, reading)
    delays = np.full(len(keys), np.nan)
    # A Unix time in floating point resolves no more than a microsecond.
    delays[order[packets[first]]] = elapsed[first].round(6 if np.abs(times).max() > 1e6 else 9)
    return delays


def _least_delay(sent: LinkEnd, received: LinkEnd) -> float:
    """A low percentile of the delays of unique keys, clock offset included; 0 if too few."""
    unique = [
        {key: time for key, time in zip(end.keys, end.seconds, strict=True) if counts[key] == 1}
        for end in (sent, received)
        for counts in [Counter(end.keys)]
    ]
    delays = [time - unique[0][key] for key, time in unique[1].items() if key in unique[0]]
    is_enough = 4 * len(delays) > min(len(sent.keys), len(received.keys))
    return float(np.percentile(delays, 5)) if is_enough else 0.0


def _check_repeats(received: LinkEnd, rows: Integers, packets: Integers, reading: Reading) -> None:
    """Note duplicate arrivals, or ask for one link if a column shows that there are several.

    The receiver's `rows` were matched to the sent `packets`, index by index.
    """
    table, repeats = received.table, len(packets) - len(np.unique(packets))
    if repeats > len(packets) / 20 and not received.flow_columns and not reading.trusts():
        for k in table.columns:
            labels, codes = table.categories(k)
            remaining = len(packets) - len(set(zip(packets, codes[rows], strict=True)))
            if len(labels) <= min(MAX_LISTED, len(packets) / 3) and remaining < repeats / 20:
                problem = f"has the same numbers for each of {listed(labels)} in {table.title(k)}"
                raise ask_for_sender(table, k, f"{problem} (--trust takes the first to arrive)")
    if repeats:
        reading.note(f"Dropped {counted(repeats, 'duplicate')}; a packet's first arrival counts.")


def _check_equal_keys(elapsed: Floats, spacing: Floats, first: Integers, reading: Reading) -> None:
    """Note that packets with the same key were told apart by time, or ask if that is unsafe.

    For each arrival, `elapsed` is its delay and `spacing` the time from its packet to the nearest
    one with the same key. `first` indexes the arrivals that are not duplicates.
    """
    if np.isinf(spacing).all():
        return
    found = f"packets with the same number or content were sent as little as {spacing.min():.3g} s"
    note = (
        f"Some {found} apart. Each arrival was taken as that of the latest, which is right if the "
        "clocks agree and no delay is that long."
    )
    is_late = (elapsed[first] > spacing[first] / 2).any()
    is_ambiguous = (np.delete(spacing, first) < TIME_MARGIN).any()  # two arrivals for one packet
    reading.accept_if_trusted(
        f"cannot tell which packet arrived: {found} apart, and the delays or the clocks' offset "
        f"come close to that. Number the packets; or add {reading.option('trust')} to take each "
        "arrival as that of the latest.",
        note,
        reading.trusts("unit") or not (is_late or is_ambiguous),
    )


def _flows_of_the_link(sent: LinkEnd, delays: Floats, reading: Reading) -> list[Integers]:
    """The rows of each flow from this sender to this receiver. Ask for one if the flows differ."""
    rows = defaultdict(list)
    for row, flow in enumerate(sent.flows):
        rows[flow].append(row)
    arrived = {flow: without_nans(delays[items]) for flow, items in rows.items()}
    typical = {flow: float(np.median(items)) for flow, items in arrived.items() if len(items)}
    # A capture also has background traffic, such as ARP, and the reverse direction.
    flows, is_capture = list(typical), sent.table.format == "capture"
    if is_capture:
        fewest = min(MIN_FLOW_PACKETS, max(map(len, arrived.values())) / 20)
        flows = [flow for flow in flows if len(arrived[flow]) >= fewest]
        flows = [flow for flow in flows if typical[flow] >= 0] or flows
    flows.sort(key=lambda flow: -len(arrived[flow]))

    def describe(chosen: Iterable[tuple[str, ...]]) -> str:
        return listed(" ".join(filter(None, flow)) for flow in chosen)

    if len(flows) > 1:
        medians = [typical[flow] for flow in flows]
        shares = [len(arrived[flow]) / len(rows[flow]) for flow in flows]
        do_differ = max(medians) > DIFFERENT_RATIO * min(medians) or np.ptp(shares) > 0.2
        # A capture's flows may run both ways, and look alike only by the clocks' offset.
        if (do_differ or is_capture) and not reading.trusts():
            n = next(n for n, cells in enumerate(zip(*flows, strict=True)) if len(set(cells)) > 1)
            choices = listed(
                f"{describe([flow])} ({1000 * typical[flow]:.3g} ms)" for flow in flows
            )
            values = dict.fromkeys(flow[n] for flow in flows)
            problem = f"shares several flows with the sender's file: {choices} (--trust pools them)"
            raise sent.table.ask_which_rows(problem, sent.flow_columns[n], values)
        reading.note(f"Pooled {len(flows)} flows: {describe(flows)}.")
    if others := [flow for flow in rows if flow not in flows]:
        count = counted(sum(len(rows[flow]) for flow in others), "packet")
        reading.note(
            f"Took {describe(flows)} as the link. Left out {count} of flows that never arrive, are "
            f"minor, or run the other way: {describe(others)}."
        )
    return [np.array(rows[flow]) for flow in flows]


def _while_listening(
    rows: Integers, delays: Floats, sent: LinkEnd, received: LinkEnd, reading: Reading
) -> Integers:
    """A flow's rows, without those from before the receiver started or after it stopped.

    Packets missing at either end count as lost if they are no more than the longest burst of losses
    in between, or while the receiver logged something else.
    """
    arrived = np.flatnonzero(~np.isnan(delays[rows]))
    burst = max(1, np.diff(arrived).max(initial=0) - 1)
    expected = sent.seconds[rows] + np.nanmedian(delays[rows])
    first = min(arrived[0], np.searchsorted(expected, received.seconds[0]))
    end = max(arrived[-1] + 1, np.searchsorted(expected, received.seconds[-1]))
    early, late = (int(count) if count > burst else 0 for count in (first, len(rows) - end))
    for count, when in ((early, "before its first"), (late, "after its last")):
        if count:
            reading.note(
                f"Left out {counted(count, 'packet')} sent {when} arrival, as the receiver may "
                "not have been listening. If it was, the link lost more than is shown."
            )
    return rows[early : len(rows) - late]


def _check_clocks(seconds: Floats, delays: Floats, reading: Reading) -> None:
    """Ask about delays that show the two clocks to be offset or to drift."""
    order = np.argsort(seconds, kind="stable")
    order = order[~np.isnan(delays[order])]
    seconds, delays = seconds[order], delays[order]
    least, median = float(delays.min()), float(np.median(delays))
    advice = "Synchronise the clocks, or correct the times of one file"
    trust, is_trusted = reading.option("trust"), reading.trusts("unit")
    if not delays.any():
        raise reading.error("has this flow at the same times as the sender's file. Choose another.")
    change, drift = _drift(seconds, delays)
    if least < 0:
        early = int((delays < 0).sum())
        problem = (
            f"{counted(early, 'packet')} arrived up to {-1000 * least:.4g} ms before being sent"
        )
        question = f"{problem}, so the clocks are offset, or the files are swapped. {drift}{advice}"
        if early > len(delays) / 10 or -least > median / 4:
            raise reading.error(f"{question}.")
        note = f"{problem}; their delays were taken as 0. The clocks' offset is in every delay."
        reading.accept_if_trusted(
            f"{question}; or add {trust} to take those as 0.", note, is_trusted
        )
    spread = float(np.percentile(delays, 95)) - least
    if least > 1 or least > max(0.02, 10 * spread):
        problem = (
            f"The clocks look offset: no delay is below {1000 * least:,.1f} ms, and most lie "
            f"within {1000 * spread:,.1f} ms of that."
        )
        question = f"{problem} {drift}{advice}; or, if the link is that slow, add {trust}."
        reading.accept_if_trusted(question, problem, is_trusted or least < 0.1)
    if drift:
        question = f"{drift}{advice}; or, if the delays are true, add {trust}."
        reading.accept_if_trusted(question, drift.strip(), is_trusted or change < median / 2)


def _drift(seconds: Floats, delays: Floats) -> tuple[float, str]:
    """The linear drift of the least delay over the log, in seconds, and a sentence that reports it.

    Returns 0 and no sentence unless the drift stands out clearly from the scatter.
    """
    if len(delays) < 3 * DRIFT_BLOCKS or seconds[0] == seconds[-1]:
        return 0.0, ""
    blocks = np.array_split(np.arange(len(delays)), DRIFT_BLOCKS)
    lowest = [block[delays[block].argmin()] for block in blocks]
    times, minima = seconds[lowest] - seconds[0], delays[lowest]
    slope, intercept = np.polyfit(times, minima, 1)
    change = abs(slope) * (seconds[-1] - seconds[0])
    residual = np.abs(minima - slope * times - intercept).max()
    # The least of a few scattered delays may line up by chance.
    scatter = np.ptp(np.percentile(delays - slope * seconds, [25, 75])) / len(blocks[0]) ** 0.5
    if change < max(5 * residual, 4 * scatter, 0.05 * abs(np.median(delays)), 1e-4):
        return 0.0, ""
    return float(change), (
        f"The least delay {'rises' if slope > 0 else 'falls'} steadily, by {1000 * change:.3g} ms "
        f"in all ({1e6 * abs(slope):.3g} ppm), as when clocks drift apart. "
    )
