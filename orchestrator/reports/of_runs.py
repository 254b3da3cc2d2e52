"""The page of a run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.reports import tables
from orchestrator.reports.charts.interactive import packed
from orchestrator.reports.charts.of_runs import motion_charts, network_charts
from orchestrator.reports.charts.spec import along_string
from orchestrator.reports.findings import certificate_of, describe_scenario, finding
from orchestrator.reports.page import Finding, Page, Tone
from orchestrator.reports.sketch import Sketch
from orchestrator.runs.result import Run, load_without_signals
from orchestrator.runs.verdict import judge, remarks
from orchestrator.scenario.files import SCENARIO
from orchestrator.scenario.model import every_vehicle


def run_page(folder: Path) -> Page:
    """The report of the run in this folder. Its signal log is never in memory as a whole."""
    from orchestrator.runs.arrays import signal_blocks

    run = load_without_signals(folder)
    vehicles = run.scenario.platoon.followers + 1
    sketch = Sketch(run.scenario, signal_blocks(folder, run.complete, vehicles))
    page = Page(folder.resolve().name, describe_scenario(run.scenario))
    certificate, proof_charts = certificate_of(run.scenario, run.summary.get("certificate"))
    page.findings([*_findings(run, sketch.end), certificate])
    page.figures("Down the string", motion_charts(run, sketch))
    page.figures("On the network", network_charts(run))
    page.figures("For every leader input", proof_charts)
    if sketch.end > 0:
        page.replay(_frames(run, sketch))
    if run.vehicles:
        page.table("Vehicles", *tables.of_vehicles(run.summary))
    if run.summary.get("links"):
        page.table("Packets", *tables.of_links(run.summary))
    scenario = (folder / SCENARIO).read_text(encoding="utf-8", errors="replace")
    page.inputs(run.summary.get("notes", []), "The scenario", scenario)
    return page


def _findings(run: Run, end: float) -> Iterator[Finding]:
    verdict = judge(run.summary)
    if verdict.collision:
        yield finding("bad", verdict.collision)
    if run.complete:
        is_good = verdict.grew is False and not verdict.collision
        tone: Tone = "bad" if verdict.grew else "good" if is_good else "open"
        safe = [] if verdict.collision else ["No cars collided."]
        yield finding(tone, verdict.growth, *safe, *remarks(run.summary))
    else:
        reached = f"Its log reaches t = {end:g} s, so there is no verdict."
        yield Finding("bad", "The run is incomplete", [run.summary["error"], reached])


def _frames(run: Run, sketch: Sketch) -> dict[str, Any]:
    """What the replay in page.js needs."""
    (time, speed, position), last = sketch.frames(), run.scenario.platoon.followers
    behind = position.max(axis=1, keepdims=True) - position
    laws = [tables.what_it_runs(vehicle) for vehicle in run.summary["vehicles"]]
    lengths = [keys.length for keys in every_vehicle(run.scenario)]
    return {
        "time": packed(time),
        "distance": packed(position[:, 0]),
        "speed": packed(speed),
        "behind": packed(behind),
        "span": float((behind + lengths).max()),
        "lengths": lengths,
        "controllers": laws if set(laws) - {"cacc", None} else None,
        "colours": [along_string(vehicle, last) for vehicle in range(last + 1)],
    }
