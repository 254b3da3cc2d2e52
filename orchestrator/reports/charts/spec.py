"""Describes charts as plain data, which interactive.py and static.py can both draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from network.units import Floats

INK, MUTED, GRID = "#1f2933", "#66727f", "#e4e8ec"
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7a7a7a")
"""Mostly Okabe and Ito's colours, which stay apart with colour-blindness."""
STRING = ("#30195e", "#33588f", "#1f8f8d", "#52b868", "#d9b300")
"""A colour scale for the vehicles, from the leader to the last car."""
VERDICTS = {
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
    level: float | None = None
    """The y value of a dashed line across the chart."""
    whole_x: bool = False
    """Whether the axis has only whole numbers, as `whole_y` says of the other."""
    log_x: bool = False
    last_vehicle: int | None = None
    """The last car's number, if the series are coloured by vehicle and need a colour bar."""
    whole_y: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Map:
    """A grid of coloured verdicts, by row and column, each with a number written on it."""

    name: str
    title: str
    x_label: str
    y_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    verdicts: Sequence[Sequence[str]]
    figures: Sequence[Sequence[str]]
    caption: str = ""
    colours: Mapping[str, str] = field(default_factory=VERDICTS.copy)


def along_string(vehicle: int, last: int) -> str:
    """A vehicle's colour, as #rrggbb."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in STRING])
    places = np.linspace(0, last, len(STRING))
    return "#" + bytes(round(np.interp(vehicle, places, channel)) for channel in stops.T).hex()


def thin(x: Floats, y: Floats, most: int, lows: bool = True) -> tuple[Floats, Floats]:
    """About `most` points or fewer: both ends, and each bin's highest and (with `lows`) lowest."""
    if len(x) <= most:
        return x, y
    width = -(-2 * len(x) // most)
    bins = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(bins)) * width
    extremes = [starts + bins.argmax(axis=1)] + [starts + bins.argmin(axis=1)] * lows
    kept = np.unique(np.concatenate([[0, len(x) - 1], *extremes]))
    return x[kept], y[kept]


def string_series(
    time: Floats, values: Floats, first: int = 0, budget: int = 32_000
) -> list[Series]:
    """A thinned line for each vehicle from `first` on; `values` has a column for every vehicle."""
    last = values.shape[1] - 1
    most = min(4000, max(200, budget // (last + 1)))
    return [
        Series(f"vehicle {i}", *thin(time, values[:, i], most), along_string(i, last))
        for i in range(first, last + 1)
    ]
