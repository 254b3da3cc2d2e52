"""Reads ns-3's FlowMonitor XML: each flow's histogram of delays, and its count of lost packets."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from orchestrator.reading.source import FileError, Reading, counted, listed
from orchestrator.reading.tables.grid import Series
from orchestrator.reading.tables.numbers import Floats, find_unit
from orchestrator.reading.tables.table import Table

_TIME = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)([a-z]*)")
_FLOW_ATTRIBUTES = {
    "source": "sourceAddress",
    "destination": "destinationAddress",
    "port": "destinationPort",
}

Attributes = dict[str, str]


def read_flow_monitor(
    reading: Reading, tags: Iterable[tuple[tuple[str, ...], Attributes | None, str]]
) -> Table:
    """A row for each bin of the flows that the options select, and one for each flow's losses."""
    flows: dict[str, Attributes] = defaultdict(dict)
    bins: dict[str, list[Attributes]] = defaultdict(list)
    number = ""
    for path, attributes, _ in tags:
        if attributes is not None and path[2:] == ("flow",):  # its counts, or its addresses
            number = attributes.get("flowId", "")
            flows[number] |= attributes
        elif attributes is not None and path[3:] == ("delayhistogram", "bin"):
            bins[number].append(attributes)
    if not flows:
        raise reading.error("is FlowMonitor's XML with no flows. It follows only unicast IP.")
    rows = [
        [n, *(flow.get(key, "") for key in _FLOW_ATTRIBUTES.values())] for n, flow in flows.items()
    ]
    listing = Table.of_rows(["flow", *_FLOW_ATTRIBUTES], rows, reading, "")
    for column, value in (reading.options.where or {}).items():
        listing = listing.where(listing.find("flow" if column == "flowId" else column), value)
    chosen = listing.cells(0)
    if len(chosen) > 1:
        chosen.sort(key=lambda n: flows[n].get("rxPackets", "").zfill(20), reverse=True)
        choices = listed(f"{n} ({_describe_flow(flows[n])})" for n in chosen)
        if not reading.trusts():  # the user did not give --trust
            raise listing.ask_which_rows(
                f"has several flows: {choices} (--trust pools them)", 0, chosen
            )
        reading.note(f"Pooled {len(chosen)} flows: {choices}.")
    try:
        delays, counts = np.hstack([_histogram(flows[n], bins[n], reading) for n in chosen])
    except FileError:
        raise
    except (KeyError, ValueError) as error:
        raise reading.error(f"has a flow with a missing or bad value: {error!s:.60}.") from None
    columns = [Series("delay", delays, "s", "delay"), Series("count", counts, role="weight")]
    title = f"flow {chosen[0]}" if len(chosen) == 1 else f"{len(chosen)} flows"
    return replace(
        Table.of_series(columns, reading, f"ns-3 FlowMonitor, {title}"), is_filtered=True
    )


def _describe_flow(flow: Attributes) -> str:
    ends = " to ".join(flow[key] for key in ("sourceAddress", "destinationAddress") if key in flow)
    return f"{ends}{', ' * bool(ends)}{flow.get('rxPackets')} of {flow.get('txPackets')} arrived"


def _histogram(flow: Attributes, bins: list[Attributes], reading: Reading) -> Floats:
    """Two rows: the delays, with NaN for the losses, and how many packets had each."""
    sent, arrived = int(flow["txPackets"]), int(flow["rxPackets"])
    start, width, count = (
        np.array([float(b[key]) for b in bins]) for key in ("start", "width", "count")
    )
    if count.sum() != arrived:
        raise reading.error(
            f"has {count.sum():g} of a flow's {arrived} delays in its histogram. Save it with "
            "SerializeToXmlFile(name, true, true), which writes the histograms."
        )
    lost = max(0, sent - arrived)
    if (pending := lost - int(flow.get("lostPackets", lost))) > 0:
        packets = counted(pending, "packet")
        reading.note(f"Took {packets} that had not arrived when the simulation ended as lost too.")
    if arrived:
        # Put the delays at the same fraction of every bin, chosen to give the flow's mean delay.
        fraction = (_seconds(flow.get("delaySum", "")) - start @ count) / (width @ count or np.nan)
        is_known = -0.01 <= fraction <= 1.01
        start += width * (np.clip(fraction, 0, 1) if is_known else 0.5)
        how = "placed to give the flow's own mean" if is_known else "taken at their middles"
        reading.note(f"Delays are known only in bins of {1000 * width.max():g} ms, {how}.")
    return np.array([[*start, np.nan], [*count, lost]])


def _seconds(text: str) -> float:
    """A time as ns-3 writes it, such as +2.5e+08ns; NaN if it is none."""
    found = _TIME.fullmatch(text)
    unit = found and find_unit(found[2], "time")
    return float(found[1]) * unit.factor if found and unit else np.nan
