"""Builds the report page of a run: its verdict, charts, replay and tables."""

from pathlib import Path
from typing import Any

from orchestrator.reports.charts.interactive import packed
from orchestrator.reports.charts.of_runs import motion_charts, network_charts
from orchestrator.reports.charts.spec import vehicle_colour
from orchestrator.reports.findings import certificate_of, describe_scenario
from orchestrator.reports.page import Card, Page, cards_of
from orchestrator.reports.thinned_log import ThinnedLog
from orchestrator.runs.saved import SavedRun, read_run
from orchestrator.scenario.files import SCENARIO_FILE
from orchestrator.scenario.vehicles import every_vehicle
from orchestrator.wording.of_runs import (
    table_of_links,
    table_of_vehicles,
    text_of_run,
    what_drives,
)


def run_page(folder: Path) -> Page:
    """The report of the run in this folder. Its signal log is never in memory as a whole."""
    from orchestrator.runs.arrays import signal_blocks

    run = read_run(folder, with_signals=False)
    vehicles = run.scenario.platoon.followers + 1
    log = ThinnedLog(run.scenario, signal_blocks(folder, run.complete, vehicles))
    page = Page(folder.resolve().name, describe_scenario(run.scenario))
    certificate, proof_charts = certificate_of(run.scenario, run.summary.get("certificate"))
    page.requirements(run.summary, folder)
    page.findings([*_findings(run, log.end), certificate])
    page.figures("Down the string", motion_charts(run, log))
    page.figures("On the network", network_charts(run))
    page.figures("What the theory predicts", proof_charts)
    if log.end > 0:
        page.replay(_frames(run, log))
    if run.vehicles:
        page.table("Vehicles", table_of_vehicles(run.summary))
    if run.summary.get("links"):
        page.table("Packets", table_of_links(run.summary))
    scenario = (folder / SCENARIO_FILE).read_text(encoding="utf-8", errors="replace")
    page.inputs(
        run.summary.get("inputs", []), run.summary.get("notes", []), "The scenario", scenario
    )
    return page


def _findings(run: SavedRun, end: float) -> list[Card]:
    findings = cards_of(text_of_run(run.summary))
    if run.complete:
        return findings
    reached = f"Its log reaches t = {end:g} s, so there is no verdict."
    return [
        *findings[:-1],
        Card("bad", "The run is incomplete", [run.summary["error"], reached]),
    ]


def _frames(run: SavedRun, log: ThinnedLog) -> dict[str, Any]:
    """The data from which page.js animates the cars. Distances are in m, and times in s."""
    (time, speed, position), last = log.frames(), run.scenario.platoon.followers
    behind = position.max(axis=1, keepdims=True) - position
    laws = [what_drives(vehicle) for vehicle in run.summary["vehicles"]]
    lengths = [keys.length for keys in every_vehicle(run.scenario)]
    return {
        "time": packed(time),
        "distance": packed(position[:, 0]),
        "speed": packed(speed),
        "behind": packed(behind),
        "span": float((behind + lengths).max()),
        "lengths": lengths,
        "controllers": laws if set(laws) - {"cacc", None} else None,
        "colours": [vehicle_colour(vehicle, last) for vehicle in range(last + 1)],
    }
