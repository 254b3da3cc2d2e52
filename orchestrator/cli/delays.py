"""`platoon delays`: prints how a latency log was read, and its statistics."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from orchestrator.cli.file_options import DELAY_LOG_OPTIONS, reads_file
from orchestrator.cli.options import Json
from orchestrator.cli.terminal import print_facts, print_json, say

_FIGURES = ("min", "median", "mean", "p99", "max")


@reads_file(DELAY_LOG_OPTIONS)
def delays(
    file: Annotated[Path, Argument(help="A latency log, ping's output, or a receiver's log.")],
    json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Summarise a latency log, as law = "measured" would use it."""
    from orchestrator.reading.delays.delay_logs import read_delays
    from orchestrator.scenario.loading import load_scenario

    scenario = load_scenario(
        None, {"link.delay": {"law": "measured", "file": file, **read_options}}
    )
    log = read_delays(scenario.link.delay)
    summary = log.summary
    if json:
        print_json(summary)
        return
    lost, burst = summary["lost"], summary["longest_burst"]
    order = "in an unknown order" if burst is None else f"at most {burst} in a row"
    losses = f"{lost} ({lost / len(log.samples):.1%}), {order}"
    counts = {"count": str(summary["count"]), "lost": losses if lost else "none"}
    # `understood` says in words what the file's format is, and where its delays came from.
    print_facts(
        log.understood | counts | {key: f"{1000 * summary[key]:.3f} ms" for key in _FIGURES}
    )
    say(*log.notes)
