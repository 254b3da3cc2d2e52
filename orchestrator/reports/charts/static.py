"""Draws charts with Matplotlib, as PNG, SVG or PDF."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator

from orchestrator.errors import InputError
from orchestrator.reports.charts.spec import GRID, INK, VEHICLE_COLOURS, Chart, Series, VerdictMap
from orchestrator.storage.folders import writing

FORMATS = ("png", "svg", "pdf")


def check_format(name: str) -> None:
    """Raise InputError unless a figure can be saved with this suffix."""
    if name.lower() not in FORMATS:
        raise InputError(f"a figure is saved as png, svg or pdf, and not as {name!r}.")


def save_figure(
    rows: Sequence[Sequence[Chart | VerdictMap]], path: Path, force: bool = True
) -> None:
    """Save a grid of charts to a file. They share the legend of the first."""
    check_format(path.suffix[1:])
    with rc_context({"font.size": 9, "text.parse_math": False, "pdf.fonttype": 42}):
        columns = len(rows[0])
        size = (1.4 + 5 * columns, 0.8 + 2.8 * len(rows))
        figure = Figure(figsize=size, layout="constrained")
        panels = figure.subplots(len(rows), columns, squeeze=False)
        for axes, chart in zip(panels.flat, (chart for row in rows for chart in row), strict=True):
            draw_chart(figure, axes, chart)
        handles, labels = panels[0, 0].get_legend_handles_labels()
        if handles:
            legend_columns = max(1, 70 * columns // (8 + max(map(len, labels))))
            figure.legend(
                handles, labels, loc="outside lower center", ncols=legend_columns, frameon=False
            )
        with writing(path, force) as partial:
            figure.savefig(partial, dpi=160)


def draw_chart(figure: Figure, axes: Axes, chart: Chart | VerdictMap) -> None:
    """Draw one chart on `axes`, with its title and labels but no legend."""
    axes.set_title(chart.title, loc="left", fontsize=10)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if isinstance(chart, VerdictMap):
        _draw_map(axes, chart)
    else:
        _draw(figure, axes, chart)


def _draw(figure: Figure, axes: Axes, chart: Chart) -> None:
    for series, marker in zip(chart.series, cycle("osD^v<>P")):
        _draw_series(axes, series, marker)
    if chart.reference_y is not None:
        axes.axhline(chart.reference_y, color=INK, linestyle="--", linewidth=0.9)
    if chart.log_x:
        axes.set_xscale("log")
        _label_logarithmic(axes.xaxis, "{x:g}")
    if chart.integer_x:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if chart.last_vehicle:
        colours = LinearSegmentedColormap.from_list("string", VEHICLE_COLOURS)
        key = ScalarMappable(Normalize(0, chart.last_vehicle), colours)
        figure.colorbar(key, ax=axes, label="vehicle", ticks=MaxNLocator(integer=True), pad=0.02)
    axes.ticklabel_format(axis="y", useOffset=False)
    if chart.integer_y:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if chart.log_y:
        axes.set_yscale("log")
        _label_logarithmic(axes.yaxis, "{x:.0e}")
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _label_logarithmic(axis: Axis, form: str) -> None:
    """Label a logarithmic axis in plain text, and a short one between its powers of ten too."""
    low, high = axis.get_view_interval()
    axis.set_major_formatter(form)
    axis.set_minor_formatter(form if high < 100 * low else "")
    if high < 100 * low:
        axis.set_minor_locator(LogLocator(subs=(2, 5) if high > 3 * low else range(2, 10)))


def _draw_series(axes: Axes, series: Series, marker: str) -> None:
    x, y, label = series.x, series.y, series.label if series.in_legend else None
    if series.style == "bars":
        axes.bar(x, y, 0.9 * np.ptp(x) / (len(x) - 1), color=series.colour, label=label)
        return
    styles: dict[str, dict[str, Any]] = {
        "line": {},
        "marked": {"marker": marker, "markersize": 4, "fillstyle": "none"},
        "points": {"marker": marker, "markersize": 5, "linestyle": ""},
        "dots": {"marker": ".", "markersize": 2.5, "linestyle": ""},
    }
    axes.plot(x, y, color=series.colour, label=label, linewidth=1.1, **styles[series.style])
    if series.interval:
        axes.vlines(x, *series.interval, color=series.colour, linewidth=1.1)


def _short(label: str) -> str:
    """Shorten a label from the front, since the end of a path says more than its start."""
    return label if len(label) <= 24 else f"…{label[-23:]}"


def _draw_map(axes: Axes, chart: VerdictMap) -> None:
    colours = [[to_rgb(chart.colours[verdict]) for verdict in row] for row in chart.verdicts]
    axes.imshow(colours, origin="lower", aspect="auto")
    axes.set_xticks(range(len(chart.columns)), [*map(_short, chart.columns)])
    axes.set_yticks(range(len(chart.rows)), [*map(_short, chart.rows)])
    for y, row in enumerate(chart.cell_texts):
        for x, text in enumerate(row):
            axes.text(x, y, text, ha="center", va="center", fontsize=8)
    key = [Patch(color=colour, label=verdict) for verdict, colour in chart.colours.items()]
    axes.legend(handles=key, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
