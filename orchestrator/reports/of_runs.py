"""The page of a run."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.certificate.verdict import certify
from orchestrator.reports import tables
from orchestrator.reports.charts.interactive import packed
from orchestrator.reports.charts.of_runs import motion_charts, network_charts
from orchestrator.reports.charts.spec import along_string
from orchestrator.reports.findings import certificate_finding, describe_scenario, finding
from orchestrator.reports.page import Finding, Page, Tone
from orchestrator.runs.result import Run, load_run
from orchestrator.runs.verdict import judge, remarks
from orchestrator.scenario.files import SCENARIO
from orchestrator.scenario.model import every_vehicle

REPLAY_VALUES = 100_000


def run_page(folder: Path) -> Page:
    run = load_run(folder)
    page = Page(folder.resolve().name, describe_scenario(run.scenario))
    page.findings(_findings(run))
    page.figures("Down the string", motion_charts(run))
    page.figures("On the network", network_charts(run))
    if len(run.time) > 1:
        page.replay(_frames(run))
    if run.vehicles:
        page.table("Vehicles", *tables.of_vehicles(run.summary))
    if run.summary.get("links"):
        page.table("Packets", *tables.tabulate(tables.LINKS, run.summary["links"]))
    scenario = (folder / SCENARIO).read_text(encoding="utf-8", errors="replace")
    page.inputs(run.summary.get("notes", []), "The scenario", scenario)
    return page


def _findings(run: Run) -> Iterator[Finding]:
    verdict = judge(run.summary)
    if verdict.collision:
        yield finding("bad", verdict.collision)
    if run.complete:
        is_good = verdict.grew is False and not verdict.collision
        tone: Tone = "bad" if verdict.grew else "good" if is_good else "open"
        safe = [] if verdict.collision else ["No cars collided."]
        yield finding(tone, verdict.growth, *safe, *remarks(run.summary))
    else:
        reached = f"Its log reaches t = {run.time.max(initial=0):g} s, so there is no verdict."
        yield Finding("bad", "The run is incomplete", [run.summary["error"], reached])
    yield certificate_finding(asdict(certify(run.scenario)))


def _frames(run: Run) -> dict[str, Any]:
    """Evenly spaced frames, and each car's closest approach, so that no collision falls between."""
    position, last = run.signals["position"], run.scenario.platoon.followers
    even = np.linspace(0, len(run.time) - 1, max(200, REPLAY_VALUES // (last + 1))).astype(int)
    frames = np.union1d(even, run.signals["gap"][:, 1:].argmin(axis=0))
    frames = frames[np.unique(run.time[frames].astype(np.float32), return_index=True)[1]]
    behind = position[frames].max(axis=1, keepdims=True) - position[frames]
    lengths = [keys.length for keys in every_vehicle(run.scenario)]
    return {
        "time": packed(run.time[frames]),
        "distance": packed(position[frames, 0]),
        "speed": packed(run.signals["speed"][frames, 0]),
        "behind": packed(behind),
        "span": float((behind + lengths).max()),
        "lengths": lengths,
        "colours": [along_string(vehicle, last) for vehicle in range(last + 1)],
    }
