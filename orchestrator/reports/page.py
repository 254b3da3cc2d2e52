"""Assembles a report's HTML. No other module of the report writes HTML, and all text is escaped."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from orchestrator.planning.inputs import InputSummary, describe_input
from orchestrator.reports.charts import interactive
from orchestrator.reports.charts.spec import VEHICLE_COLOURS, Chart, VerdictMap
from orchestrator.wording.common import ResultText, Summary, Tone
from orchestrator.wording.of_requirements import statement_of, table_of_requirements, with_commands
from orchestrator.wording.tables import TextTable

_HERE = Path(__file__).parent


class Card(NamedTuple):
    """A coloured box of conclusions at the top of a page."""

    tone: Tone
    """Its colour: "good", "bad", or "open" for neither."""
    headline: str
    sentences: Sequence[str]


def cards_of(text: ResultText) -> list[Card]:
    """A card for each statement, the last with the remarks, and one for any warnings."""
    cards = []
    for tone, headline, detail in text.statements:
        sentence = detail[0].upper() + detail[1:] if detail[0].isascii() else detail
        cards.append(Card(tone, headline, [sentence]))
    sentences = [*cards[-1].sentences, *text.remarks, *text.details]
    cards[-1] = cards[-1]._replace(sentences=sentences)
    if text.warnings:
        cards.append(Card("open", "Warnings", text.warnings))
    return cards


class Page:
    """A report, to which sections are added from the top down."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title, self._subtitle = title, subtitle
        self._parts: list[str] = []
        self._data: dict[str, Any] = {"figures": {}}
        self.charts: list[Chart | VerdictMap] = []

    def findings(self, findings: Iterable[Card]) -> None:
        """Add a row of cards."""
        cards = (
            f'<div class="finding {tone}"><h2>{escape(headline)}</h2>{_paragraphs(sentences)}</div>'
            for tone, headline, sentences in findings
        )
        self._parts.append(f'<section class="findings">{"".join(cards)}</section>')

    def requirements(self, summary: Summary, folder: Path) -> None:
        """Add the outcome and the table of a result's requirements, if it has any."""
        if entries := summary.get("requirements"):
            table = table_of_requirements(with_commands(summary, folder))
            self.findings(cards_of(ResultText([statement_of(entries)])))
            self.table("Requirements", table)

    def figures(self, heading: str, charts: Iterable[Chart | VerdictMap]) -> None:
        """Add a section of charts, unless there are none."""
        if charts := list(charts):
            self._section(
                heading, f'<div class="figures">{"".join(map(self._figure, charts))}</div>'
            )

    def _figure(self, chart: Chart | VerdictMap) -> str:
        self.charts.append(chart)
        self._data["figures"][chart.name] = interactive.figure(chart)
        caption = f"<p>{escape(chart.caption)}</p>" if chart.caption else ""
        return (
            f"<figure><figcaption><h3>{escape(chart.title)}</h3>{caption}</figcaption>"
            f'<div class="plot" id="{escape(chart.name)}"></div>{_legend(chart)}</figure>'
        )

    def replay(self, frames: dict[str, Any]) -> None:
        """Add the cars on the road, from frames as page.js reads them."""
        self._data["replay"] = frames
        self._section("Replay", _asset("replay.html"))

    def table(self, heading: str, table: TextTable) -> None:
        """Add a section that holds one table."""

        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(line("td", row) for row in table.rows)
        html = f"<table><thead>{line('th', table.headings)}</thead><tbody>{body}</tbody></table>"
        self._section(heading, f'<div class="panel scrolls">{html}</div>')

    def inputs(
        self, files: Iterable[InputSummary], notes: Sequence[str], label: str, scenario: str
    ) -> None:
        """Add what was read, the notes, and the scenario's text folded under `label`."""
        notes = [*(f"Read {describe_input(entry)}" for entry in files), *notes]
        details = (
            f"<details><summary>{escape(label)}</summary><pre>{escape(scenario)}</pre></details>"
        )
        self._section("Inputs", f'<div class="panel">{_paragraphs(notes)}{details}</div>')

    def _section(self, heading: str, html: str) -> None:
        self._parts.append(f"<section><h2>{escape(heading)}</h2>{html}</section>")

    def html(self) -> str:
        """The whole page, with its scripts and styles inside."""
        from plotly.offline import get_plotlyjs

        return Template(_asset("page.html")).substitute(
            title=escape(self._title),
            subtitle=escape(self._subtitle),
            style=_asset("page.css"),
            body="\n".join(self._parts),
            data=json.dumps(self._data, allow_nan=False).replace("<", "\\u003c"),
            plotly=get_plotlyjs(),
            script=_asset("page.js"),
        )


def _asset(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")


def _paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def _legend(chart: Chart | VerdictMap) -> str:
    """A chart's legend, as HTML. That wraps on a phone, where plotly.js's would cover the plot."""
    if isinstance(chart, Chart) and chart.last_vehicle:
        gradient = f"linear-gradient(90deg,{','.join(VEHICLE_COLOURS)})"
        ramp = f'<i class="ramp" style="background:{gradient}"></i>'
        return f'<div class="key"><span>leader{ramp}vehicle {chart.last_vehicle}</span></div>'
    if isinstance(chart, VerdictMap):
        colours = chart.colours
    else:
        colours = {series.label: series.colour for series in chart.series if series.in_legend}
    entries = (
        f'<span><i style="background:{c}"></i>{escape(name)}</span>' for name, c in colours.items()
    )
    return f'<div class="key">{"".join(entries)}</div>'
