"""Describes charts as plain data, which interactive.py and static.py can both draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from network.units import Floats

INK, MUTED, GRID = "#1f2933", "#66727f", "#e4e8ec"
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7a7a7a")
"""Mostly Okabe and Ito's colours, which stay apart with colour-blindness."""
VEHICLE_COLOURS = ("#30195e", "#33588f", "#1f8f8d", "#52b868", "#d9b300")
"""A colour scale, from the leader to the last car."""
VERDICT_COLOURS = {
    "stable": "#a9d3ee",
    "undecided": "#e4e8ec",
    "unstable": "#f3b083",
    "collided": "#d98bb3",
}


@dataclass(frozen=True)
class Series:
    """One line, or one set of points or bars. `interval` holds the ends of error bars."""

    label: str
    x: Floats
    y: Floats
    colour: str
    style: Literal["line", "marked", "points", "dots", "bars"] = "line"
    interval: tuple[Floats, Floats] | None = None
    in_legend: bool = False


@dataclass(frozen=True)
class Chart:
    """Series on one pair of axes. `name` is its id in a page, and the stem of its file."""

    name: str
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    caption: str = ""
    reference_y: float | None = None
    """The y value of a dashed line across the chart."""
    integer_x: bool = False
    log_x: bool = False
    last_vehicle: int | None = None
    """The last car's number, if the series are coloured by vehicle and need a colour bar."""
    integer_y: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class VerdictMap:
    """A grid of coloured verdicts, by row and column, each with a number written on it."""

    name: str
    title: str
    x_label: str
    y_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    verdicts: Sequence[Sequence[str]]
    cell_texts: Sequence[Sequence[str]]
    caption: str = ""
    colours: Mapping[str, str] = field(default_factory=VERDICT_COLOURS.copy)


def vehicle_colour(vehicle: int, last: int) -> str:
    """A vehicle's colour, as #rrggbb."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in VEHICLE_COLOURS])
    positions = np.linspace(0, last, len(VEHICLE_COLOURS))
    return "#" + bytes(round(np.interp(vehicle, positions, channel)) for channel in stops.T).hex()


def thin(x: Floats, y: Floats, max_points: int, with_minima: bool = True) -> tuple[Floats, Floats]:
    """Keep about `max_points` points or fewer: both ends, and the extremes in each bin."""
    if len(x) <= max_points:
        return x, y
    width = -(-2 * len(x) // max_points)
    bins = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(bins)) * width
    extremes = [starts + bins.argmax(axis=1)]
    if with_minima:
        extremes.append(starts + bins.argmin(axis=1))
    kept = np.unique(np.concatenate([[0, len(x) - 1], *extremes]))
    return x[kept], y[kept]


def points_per_line(vehicles: int) -> int:
    """The most points in each line of a chart that has a line for every vehicle."""
    return min(4000, max(200, 32_000 // vehicles))


def series_by_vehicle(time: Floats, values: Floats, first: int) -> list[Series]:
    """A thinned line for each vehicle from `first` on; `values` has a column for every vehicle."""
    last = values.shape[1] - 1
    max_points = points_per_line(last + 1)
    return [
        Series(f"vehicle {i}", *thin(time, values[:, i], max_points), vehicle_colour(i, last))
        for i in range(first, last + 1)
    ]
