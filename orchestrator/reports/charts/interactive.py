"""Converts charts to the JSON that plotly.js draws in a report."""

from base64 import b64encode
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.reports.charts.spec import GRID, INK, MUTED, Chart, Series, VerdictMap

Json = dict[str, Any]

_ROUND_NUMBERS = [step * 10.0**power for power in range(-9, 10) for step in (1, 3)]


def packed(values: ArrayLike, kind: str = "f4") -> Json:
    """The values as a plotly.js typed array, in base 64."""
    return {"dtype": kind, "bdata": b64encode(np.asarray(values, f"<{kind}").tobytes()).decode()}


def _text(words: str) -> str:
    """Escape a label, in which plotly.js would read HTML, and TeX between dollar signs."""
    return escape(words, quote=False).replace("$", "&#36;")


def figure(chart: Chart | VerdictMap) -> Json:
    """The `data` and the `layout` that plotly.js draws."""

    def axis(label: str) -> Json:
        title = {"text": _text(label), "standoff": 8, "font": {"size": 13}}
        return {"title": title, "gridcolor": GRID, "zeroline": False, "automargin": True}

    layout: Json = {
        "xaxis": axis(chart.x_label),
        "yaxis": axis(chart.y_label),
        "margin": {"l": 56, "r": 16, "t": 26, "b": 48},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": MUTED},
        "showlegend": False,
        "hovermode": "closest",
    }
    return _map(chart, layout) if isinstance(chart, VerdictMap) else _chart(chart, layout)


def _chart(chart: Chart, layout: Json) -> Json:
    if chart.reference_y is not None:
        across = {
            "xref": "paper",
            "x0": 0,
            "x1": 1,
            "y0": chart.reference_y,
            "y1": chart.reference_y,
        }
        layout["shapes"] = [
            {"type": "line", **across, "line": {"color": INK, "dash": "dash", "width": 1}}
        ]
        layout["yaxis"]["autorangeoptions"] = {
            "include": [chart.reference_y * 1.002, chart.reference_y * 0.998]
        }
    elif not (chart.log_y or any(line.interval or line.style == "bars" for line in chart.series)):
        # Values that differ only by rounding must not fill the axis.
        y = np.concatenate([[], *(line.y[np.isfinite(line.y)] for line in chart.series)])
        if len(y) and 0 < np.ptp(y) < 1e-6 * np.abs(y).max():
            layout["yaxis"]["range"] = sorted([0.99 * float(y[0]), 1.01 * float(y[0])])
    if chart.log_x:
        layout["xaxis"] |= {"type": "log", "tickvals": _ROUND_NUMBERS, "tickformat": "~g"}
    if chart.log_y:
        layout["yaxis"] |= {"type": "log", "exponentformat": "power"}
    if chart.integer_y:
        layout["yaxis"]["dtick"] = 1 + max(int(series.y.max()) for series in chart.series) // 12
    if chart.integer_x and max(len(series.x) for series in chart.series) <= 10:
        layout["xaxis"]["dtick"] = 1
    return {"data": list(map(_trace, chart.series)), "layout": layout}


def _trace(series: Series) -> Json:
    kind = "f4" if len(series.x) > 500 else "f8"
    trace: Json = {
        "name": _text(series.label),
        "x": packed(series.x, kind),
        "y": packed(series.y, kind),
        "marker": {"color": series.colour, "size": {"dots": 3, "points": 9}.get(series.style, 6)},
        "hovertemplate": "%{x:.6~g}, %{y:.6~g}<extra>%{fullData.name}</extra>",
    }
    if series.style == "bars":
        return trace | {"type": "bar"}
    if series.interval:
        low, high = series.interval
        error = {"array": packed(high - series.y, kind), "arrayminus": packed(series.y - low, kind)}
        trace["error_y"] = {**error, "color": series.colour, "thickness": 1.2, "width": 3}
    mode = {"line": "lines", "marked": "lines+markers"}.get(series.style, "markers")
    return trace | {"type": "scatter", "mode": mode, "line": {"color": series.colour, "width": 1.4}}


def _map(chart: VerdictMap, layout: Json) -> Json:
    names, colours = list(chart.colours), list(chart.colours.values())
    for axis, labels in (("xaxis", chart.columns), ("yaxis", chart.rows)):
        ticks = {"tickvals": list(range(len(labels))), "ticktext": list(map(_text, labels))}
        layout[axis] |= {**ticks, "showgrid": False}
    cells = {
        "type": "heatmap",
        "z": [[names.index(verdict) for verdict in row] for row in chart.verdicts],
        "zmin": 0,
        "zmax": len(names) - 1,
        "colorscale": [[n / (len(names) - 1), colour] for n, colour in enumerate(colours)],
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "text": chart.cell_texts,
        "texttemplate": "%{text}",
        "textfont": {"color": INK},
        "customdata": chart.verdicts,
        "hovertemplate": "%{customdata} %{text}<extra></extra>",
    }
    return {"data": [cells], "layout": layout}
