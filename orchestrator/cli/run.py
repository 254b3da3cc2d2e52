"""platoon run"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from orchestrator import tables
from orchestrator.cli.options import Force, Json, Out, ScenarioName, Settings
from orchestrator.cli.terminal import note, print_json, print_table, progress_bar, say


class EngineChoice(StrEnum):
    processes = "processes"
    inline = "inline"


def run(
    scenario: ScenarioName = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="A recorded drive for the leader.")
    ] = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    engine: Annotated[
        EngineChoice, Option(help="A process for each vehicle, or one for all.")
    ] = EngineChoice.processes,
    json: Json = False,
) -> None:
    """Run a platoon and save its logs. Without SCENARIO, run the demo."""
    from orchestrator.folders import fresh_folder
    from orchestrator.plan import make_plan
    from orchestrator.runs.execute import RunOptions, execute
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings
    from orchestrator.scenario.shipped import DEMO

    overrides = parse_settings(settings or [])
    if trace:
        overrides["leader.trace"] = trace
    plan = make_plan(load_scenario(scenario or DEMO, overrides))
    for line in plan.trace.notes if plan.trace else ():
        note(line)
    folder = out or fresh_folder("runs", Path(trace or scenario or DEMO).stem)
    try:
        with progress_bar("Running") as progress:
            summary = execute(plan, folder, RunOptions(engine.value, force), progress)
    except KeyboardInterrupt:
        note(f"Interrupted. The log so far is in {folder}, marked incomplete.")
        raise
    if json:
        print_json({**summary, "folder": str(folder)})
    else:
        _show(summary, folder)


def _show(summary: dict[str, Any], folder: Path) -> None:
    from orchestrator.runs.summary import describe_collision

    print_table(*tables.tabulate(tables.VEHICLES, summary["vehicles"]))
    say(summary["verdict"], *map(describe_collision, summary["collisions"]))
    say(summary["certificate"]["reason"], f"Saved in {folder}")
