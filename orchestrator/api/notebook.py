"""Shows results in a notebook: as HTML with a table, and as a Matplotlib figure."""

from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from itertools import chain
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError
from orchestrator.reports.charts.spec import Chart, VerdictMap
from orchestrator.runs.saved import SavedRun
from orchestrator.wording.common import ResultText
from orchestrator.wording.of_runs import table_of_vehicles, text_of_run
from orchestrator.wording.tables import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_RUN_CHARTS = "gain", "speed", "acceleration", "spacing-error"
_DEFAULT_CHART_COUNT = 4
_MOST_ROWS = 60
_SHORT_LABEL = 16


def run_as_html(run: SavedRun) -> str:
    """A run's verdict, remarks and table of vehicles, as HTML."""
    summary = run.summary
    more = [summary["error"], summary.get("certificate", {}).get("reason")]
    more += summary.get("notes", [])
    return as_html(text_of_run(summary), filter(None, more), table_of_vehicles(summary))


def plot_run(run: SavedRun, names: Sequence[str]) -> "Figure":
    """A pyplot figure of the run's charts that have these names, or else of the default ones."""
    from orchestrator.reports.charts.of_runs import motion_charts, network_charts

    charts = {chart.name: chart for chart in motion_charts(run)}
    if not charts.keys() >= set(names):
        charts |= {chart.name: chart for chart in network_charts(run)}
    return plot_charts(charts.values(), names or [n for n in _DEFAULT_RUN_CHARTS if n in charts])


def plot_charts(charts: Iterable[Chart | VerdictMap], names: Sequence[str]) -> "Figure":
    """A pyplot figure of the charts that have these names, or with no names of the first few."""
    by_name = {chart.name: chart for chart in charts}
    if not by_name:
        raise InputError("this result has nothing to draw yet.")
    for name in names:
        if name not in by_name:
            raise InputError(f"this result's charts are {', '.join(by_name)}, and not {name!r}.")
    return _figure([by_name[name] for name in names or list(by_name)[:_DEFAULT_CHART_COUNT]])


def as_html(text: ResultText, more: Iterable[str], table: TextTable) -> str:
    """Any result as HTML: its verdict and remarks, `more` sentences, and its table."""
    headings, rows, _ = table
    sentences = chain((f"Warning: {warning}" for warning in text.warnings), text.remarks, more)

    def line(tag: str, cells: Iterable[str]) -> str:
        escaped = (escape(cell).replace("\n", "<br>") for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in escaped)}</tr>"

    if len(rows) > _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS // 2], ["…"] * len(headings), *rows[-_MOST_ROWS // 2 :]]
    parts = chain(
        [f"<p><b>{escape(text.verdict)}</b></p>"],
        (f"<p>{escape(sentence)}</p>" for sentence in sentences),
        ["<table><thead>", line("th", headings), "</thead><tbody>"],
        (line("td", row) for row in rows),
        ["</tbody></table>"],
    )
    # The classes keep a notebook from setting text between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _figure(charts: list[Chart | VerdictMap]) -> "Figure":
    from matplotlib import pyplot, rc_context

    from orchestrator.reports.charts.static import draw_chart

    columns = min(2, len(charts))
    rows = -(-len(charts) // columns)
    with rc_context({"font.size": 9, "text.parse_math": False}):
        figure = pyplot.figure(figsize=(1 + 5 * columns, 0.4 + 3 * rows), layout="constrained")
        long_labels: dict[str, Any] = {}  # these go under the figure, as they would cover a chart
        for place, chart in enumerate(charts, 1):
            draw_chart(figure, axes := figure.add_subplot(rows, columns, place), chart)
            handles, labels = axes.get_legend_handles_labels()
            if any(len(label) > _SHORT_LABEL for label in labels):
                long_labels |= dict(zip(labels, handles, strict=True))
            elif labels:
                axes.legend(frameon=False)
        if long_labels:
            legend = long_labels.values(), long_labels.keys()
            figure.legend(*legend, loc="outside lower center", ncols=columns, frameon=False)
    if "inline" in pyplot.get_backend():
        vars(figure)["_ipython_display_"] = partial(_show_once, figure)
    return figure


def _show_once(figure: "Figure") -> None:
    """Show and close the figure. Jupyter would otherwise show a returned figure twice."""
    from importlib import import_module

    from matplotlib import pyplot

    del vars(figure)["_ipython_display_"]
    import_module("IPython.display").display(figure)
    pyplot.close(figure)
