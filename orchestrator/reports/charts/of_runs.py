"""The charts of a run."""

from collections.abc import Iterator

import numpy as np

from network.units import Floats, Records
from orchestrator.planning.links import Laws
from orchestrator.reports.charts.spec import (
    PALETTE,
    Chart,
    Series,
    along_string,
    string_series,
    thin,
)
from orchestrator.runs.result import Run
from orchestrator.scenario.model import senders

DOTS, TEETH, BINS = 8_000, 200, 30

_ACCELERATION = "acceleration", "acceleration_gain"
_SIGNALS = {
    "speed": ("Speed", "speed (m/s)", 0),
    "acceleration": ("Acceleration", "acceleration (m/s²)", 0),
    "chi": ("Forcing signal χ", "χ (m/s²)", 0),
    "spacing_error": ("Spacing error", "error (m)", 1),
}


def motion_charts(run: Run) -> Iterator[Chart]:
    last = run.scenario.platoon.followers
    yield from _gain_charts(run)
    for name, (title, y_label, first) in _SIGNALS.items() if len(run.time) else ():
        series = string_series(run.time, run.signals[name], first)
        yield Chart(name.replace("_", "-"), title, "time (s)", y_label, series, last_vehicle=last)


def _gain_charts(run: Run) -> Iterator[Chart]:
    """To rest where the string got there, and else over the run."""
    rest = run.summary.get("rest")
    at_rest = bool(rest and rest["settled"])
    pairs = rest["pairs"] if rest and at_rest else run.summary["vehicles"][1:]
    vehicles = np.arange(len(run.vehicles), dtype=np.float64)
    series = [
        Series(name, vehicles[1:], gains, colour, "marked", in_legend=True)
        for name, key, colour in (("χ", "gain", PALETTE[0]), (*_ACCELERATION, PALETTE[1]))
        if np.isfinite(gains := np.array([pair.get(key) for pair in pairs], float)).any()
    ]
    horizon = "until the string is at rest" if at_rest else "over the run"
    if series:
        caption = f"Each vehicle's L2 norm over that of the car ahead, {horizon}. Above 1, it grew."
        yield Chart("gain", "Gain by pair", "vehicle", "gain", series, caption, 1, whole_x=True)
        peaks = [vehicle.peak_deceleration for vehicle in run.vehicles]
        peaks = rest["peak_decelerations"] if rest and at_rest else peaks
        line = Series("peak", vehicles, np.array(peaks), PALETTE[2], "marked")
        caption = f"Each vehicle's hardest braking, {horizon}. The line marks the leader's."
        labels = "Peak braking", "vehicle", "deceleration (m/s²)"
        yield Chart("braking", *labels, [line], caption, peaks[0], whole_x=True)


def network_charts(run: Run) -> Iterator[Chart]:
    if not len(run.packets) or not len(run.time):
        return
    last = run.scenario.platoon.followers
    links = {i: run.packets[run.packets["sender"] == i] for i in senders(run.scenario)}
    intervals, ages = [], []
    for sender, packets in links.items():
        name, colour = f"from vehicle {sender}", along_string(sender, last)
        dots = _some(
            packets["sent"], 1000 * np.diff(packets["sent"], prepend=0), DOTS // len(links)
        )
        intervals.append(Series(name, *dots, colour, "dots"))
        ages.append(Series(name, *age_of_information(packets, run.time[-1]), colour))

    caption = "The time since the sender's previous packet."
    if len(run.packets) > DOTS:
        caption += " A sample is drawn, with the extremes."
    yield Chart(
        "packets",
        "Packet timing",
        "time (s)",
        "interval (ms)",
        intervals,
        caption,
        last_vehicle=last,
    )
    caption = "How old the data is that a follower holds. With many packets, only the peaks."
    yield Chart(
        "age", "Age of information", "time (s)", "age (s)", ages, caption, last_vehicle=last
    )
    if not np.isnan(run.packets["arrived"]).all():
        yield _delays(run, links)


def age_of_information(packets: Records, end: float) -> tuple[Floats, Floats]:
    """One link's sawtooth or, where its teeth would merge, the line along their highest tips."""
    delivered = packets[packets["fate"] == "delivered"]
    arrivals, stamps = delivered["arrived"], np.append(0, delivered["sent"])
    if len(delivered) > TEETH:
        time, age = thin(arrivals, arrivals - stamps[:-1], 2 * TEETH, lows=False)
        if end - stamps[-1] > age[-1]:  # the link ends in silence
            return np.append(time, end), np.append(age, end - stamps[-1])
        return time, age
    time = np.concatenate([[0], np.repeat(arrivals, 2), [arrivals.max(initial=end)]])
    return time, time - np.repeat(stamps, 2)


def _some(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    if len(x) <= max(most, 20):
        return x, y
    chosen = np.random.default_rng(0).choice(len(x), max(most, 20) * 3 // 4, replace=False)
    extremes = thin(x, y, max(4, most // 4))
    return np.append(x[chosen], extremes[0]), np.append(y[chosen], extremes[1])


def _delays(run: Run, links: dict[int, Records]) -> Chart:
    laws = Laws()
    mu = {i: laws[keys.link.delay] for i, keys in senders(run.scenario).items()}
    longest = max(law.longest for law in mu.values()) or 1e-3
    edges = np.linspace(0, longest * (1 + 1e-6) + 1e-9, BINS + 1)
    p = (np.arange(20_000) + 0.5) / 20_000
    by_law = {id(law): law for law in mu.values()}
    shares = {key: np.histogram(law.quantile(p), edges)[0] / len(p) for key, law in by_law.items()}
    seen, expected = np.zeros(BINS), np.zeros(BINS)
    for sender, packets in links.items():
        counts = np.histogram(packets["arrived"] - packets["sent"], edges)[0]
        seen, expected = seen + counts, expected + counts.sum() * shares[id(mu[sender])]
    centres, percent = 500 * (edges[1:] + edges[:-1]), 100 / seen.sum()
    series = [
        Series("seen", centres, percent * seen, PALETTE[5], "bars", in_legend=True),
        Series("μ", centres, percent * expected, PALETTE[1], "marked", in_legend=True),
    ]
    caption = f"The delays of the {seen.sum():.0f} packets that arrived, beside the law."
    return Chart("delays", "Delays against μ", "delay (ms)", "packets (%)", series, caption)
