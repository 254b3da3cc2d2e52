"""The charts of a run: its gains, its signals over time, and its packets.

χ is a controller's forcing signal, and μ the distribution of a link's delay.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from network.units import Floats, Records
from orchestrator.errors import InputError
from orchestrator.growth import SIGNALS
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import road_of
from orchestrator.planning.radio.road import Road
from orchestrator.reports.charts.spec import PALETTE, Chart, Series, thin, vehicle_colour
from orchestrator.reports.thinned_log import ThinnedLog
from orchestrator.runs.saved import SavedRun
from orchestrator.scenario.topology import senders

MAX_PACKET_DOTS, MAX_SAWTOOTH_PACKETS, HISTOGRAM_BINS = 8_000, 200, 30

SIGNAL_LABELS = {
    "speed": ("Speed", "speed (m/s)", 0),
    "acceleration": ("Acceleration", "acceleration (m/s²)", 0),
    "chi": ("Forcing signal χ", "χ (m/s²)", 0),
    "spacing_error": ("Spacing error", "error (m)", 1),
}
"""By signal: its chart's title, its axis label, and the first vehicle that has it."""


def motion_charts(run: SavedRun, log: ThinnedLog | None = None) -> Iterator[Chart]:
    """Gains by pair, and signals over time. With no `log`, the run's signals are thinned here."""
    log = log or ThinnedLog(run.scenario, [{"time": run.time, **run.signals}])
    last = run.scenario.platoon.followers
    yield from _gain_charts(run)
    user_signals = [name for name in log.signals if name not in SIGNAL_LABELS]
    labels = SIGNAL_LABELS | {name: (f"Your own signal, {name}", name, 0) for name in user_signals}
    for name, (title, y_label, first) in labels.items() if log.signals else ():
        series = [
            Series(f"vehicle {vehicle}", time, values, vehicle_colour(vehicle, last))
            for vehicle, time, values in log.lines(name)
            if vehicle >= first
        ]
        if series:
            key = name.replace("_", "-")
            yield Chart(key, title, "time (s)", y_label, series, last_vehicle=last)


def _gain_charts(run: SavedRun) -> Iterator[Chart]:
    """Gains and peak braking by vehicle: up to rest or, failing that, over the log."""
    rest = run.summary.get("rest")
    at_rest = bool(rest and rest["settled"])
    pairs = rest["pairs"] if rest else run.summary["vehicles"][1:]
    vehicles = np.arange(len(run.vehicles), dtype=np.float64)
    series = [
        Series(signal.label, vehicles[1:], gains, colour, "marked", in_legend=True)
        for signal, colour in zip(SIGNALS.values(), PALETTE[:3], strict=False)
        if np.isfinite(gains := np.array([pair.get(signal.gain) for pair in pairs], float)).any()
    ]
    horizon = "until the string is at rest" if at_rest else "as far as the string was run"
    if series:
        caption = f"Each vehicle's L2 norm over that of the car ahead, {horizon}."
        if any(pair.get("spacing_error_gain") for pair in pairs):
            caption += " In spacing error, its peak divided by the largest peak ahead in its row."
        yield Chart("gain", "Gain by pair", "vehicle", "gain", series, caption, 1, integer_x=True)
        peaks = [vehicle.peak_deceleration for vehicle in run.vehicles]
        peaks = rest["peak_decelerations"] if rest else peaks
        yield braking_chart(peaks, horizon)


def braking_chart(peaks: Sequence[float], qualifier: str) -> Chart:
    """Each vehicle's peak deceleration. `qualifier` tells the caption how it was measured."""
    vehicles = np.arange(len(peaks), dtype=np.float64)
    line = Series("peak", vehicles, np.array(peaks), PALETTE[2], "marked")
    caption = f"Each vehicle's hardest braking, {qualifier}. The line marks the leader's."
    labels = "Peak braking", "vehicle", "deceleration (m/s²)"
    return Chart("braking", *labels, [line], caption, peaks[0], integer_x=True)


def network_charts(run: SavedRun) -> Iterator[Chart]:
    """Packet timing, age of information and delays, on each sender's shortest link."""
    links, last = _to_nearest_receivers(run.packets), run.scenario.platoon.followers
    if not links:
        return
    end = max(run.summary.get("simulated", 0), run.packets["sent"].max())
    intervals, ages = [], []
    for sender, packets in links.items():
        name, colour = f"from vehicle {sender}", vehicle_colour(sender, last)
        # Times are whole nanoseconds. Without rounding, equal intervals would seem to differ.
        milliseconds = np.round(1000 * np.diff(packets["sent"], prepend=0), 6)
        dots = _sample(packets["sent"], milliseconds, MAX_PACKET_DOTS // len(links))
        intervals.append(Series(name, *dots, colour, "dots"))
        ages.append(Series(name, *age_of_information(packets, end), colour))

    caption = "The time since the sender's previous packet."
    if len(run.packets) > MAX_PACKET_DOTS:
        caption += " A sample is drawn, with the extremes."
    labels = "Packet timing", "time (s)", "interval (ms)"
    yield Chart("packets", *labels, intervals, caption, last_vehicle=last)
    caption = "How old the data is that a follower holds. With many packets, only the peaks."
    yield Chart(
        "age", "Age of information", "time (s)", "age (s)", ages, caption, last_vehicle=last
    )
    with suppress(InputError):  # a delay log that an earlier release read without asking
        road = road_of(run.scenario, laws := DelayLawCache())
        if any(np.isfinite(packets["arrived"]).any() for packets in links.values()):
            yield _delay_chart(run, links, laws, road)
        if road:
            yield _delivery_chart(run, road)


def _to_nearest_receivers(packets: Records) -> dict[int, Records]:
    """Each sender's packets to its nearest receiver. The log is sorted by sender and receiver."""
    links = {}
    for sender in np.unique(packets["sender"]).tolist():
        sent = packets[slice(*np.searchsorted(packets["sender"], [sender, sender + 1]))]
        if "receiver" in (sent.dtype.names or ()):
            sent = sent[: np.searchsorted(sent["receiver"], sent["receiver"][0], side="right")]
        links[sender] = sent
    return links


def age_of_information(packets: Records, end: float) -> tuple[Floats, Floats]:
    """Times and ages (s) on one link: a sawtooth or, with many packets, only its peaks."""
    delivered = packets[packets["fate"] == "delivered"]
    arrivals, send_times = delivered["arrived"], np.append(0, delivered["sent"])
    if len(delivered) > MAX_SAWTOOTH_PACKETS:
        peaks = (arrivals - send_times[:-1]).round(9)
        time, age = thin(arrivals, peaks, 2 * MAX_SAWTOOTH_PACKETS, with_minima=False)
        if end - send_times[-1] > age[-1]:  # no packet arrives near the end
            return np.append(time, end), np.append(age, end - send_times[-1])
        return time, age
    time = np.concatenate([[0], np.repeat(arrivals, 2), [arrivals.max(initial=end)]])
    return time, time - np.repeat(send_times, 2)


def _sample(x: Floats, y: Floats, max_points: int) -> tuple[Floats, Floats]:
    """About `max_points` of the points: a random sample, and the extremes."""
    if len(x) <= max(max_points, 20):
        return x, y
    chosen = np.random.default_rng(0).choice(len(x), max(max_points, 20) * 3 // 4, replace=False)
    extremes = thin(x, y, max(4, max_points // 4))
    return np.append(x[chosen], extremes[0]), np.append(y[chosen], extremes[1])


def _delay_chart(
    run: SavedRun, links: dict[int, Records], laws: DelayLawCache, road: Road | None
) -> Chart:
    law_of = {
        sender: road.delays if road else laws[keys.link.delay]
        for sender, keys in senders(run.scenario).items()
        if sender in links
    }
    longest = max(law.longest for law in law_of.values()) or 1e-3
    edges = np.linspace(0, longest * (1 + 1e-6) + 1e-9, HISTOGRAM_BINS + 1)
    p = (np.arange(20_000) + 0.5) / 20_000
    by_law = {id(law): law for law in law_of.values()}
    shares = {key: np.histogram(law.quantile(p), edges)[0] / len(p) for key, law in by_law.items()}
    seen, expected = np.zeros(HISTOGRAM_BINS), np.zeros(HISTOGRAM_BINS)
    for sender, packets in links.items():
        counts = np.histogram(packets["arrived"] - packets["sent"], edges)[0]
        seen, expected = seen + counts, expected + counts.sum() * shares[id(law_of[sender])]
    centres, percent = 500 * (edges[1:] + edges[:-1]), 100 / seen.sum()
    series = [
        Series("seen", centres, percent * seen, PALETTE[5], "bars", in_legend=True),
        Series("μ", centres, percent * expected, PALETTE[1], "marked", in_legend=True),
    ]
    caption = (
        f"The delays of the {seen.sum():.0f} packets that arrived, beside their distribution μ."
    )
    return Chart("delays", "Delays against μ", "delay (ms)", "packets (%)", series, caption)


def _delivery_chart(run: SavedRun, road: Road) -> Chart:
    """The radio's delivery ratio by distance, and that which each link had in the run."""
    lengths = {(edge.sender, edge.receiver): road.distance(edge) for edge in road.edges}
    used = [link for link in run.summary["links"] if link["sent"] > link["in_flight"]]
    distances = np.array([lengths[link["sender"], link["receiver"]] for link in used])
    seen = np.array([1 - link["lost"] / (link["sent"] - link["in_flight"]) for link in used])
    grid, deliveries = road.channel.curve
    reach = grid[deliveries > 0.002].max(initial=grid[0])
    grid = np.linspace(0, 1.05 * max(reach, *lengths.values()), 200)
    curve = road.channel.delivery(grid, road.platoon_rate)
    series = [
        Series("the radio", grid, 100 * curve, PALETTE[0], in_legend=True),
        Series("this run's links", distances, 100 * seen, PALETTE[1], "points", in_legend=True),
    ]
    if any(edge.overheard and edge.sender == 0 for edge in road.edges):
        curve = road.channel.delivery(grid, road.rates[0], from_leader=True)
        series.insert(1, Series("from the leader", grid, 100 * curve, PALETTE[2], in_legend=True))
    caption = (
        f"The share of packets that arrive, on a channel that is busy "
        f"{road.channel.busy_ratio:.0%} of the time. Each link is drawn at its steady distance, "
        "with any losses that the scenario adds."
    )
    labels = "Delivery against distance", "distance (m)", "delivered (%)"
    return Chart("delivery", *labels, series, caption)
