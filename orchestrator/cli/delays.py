"""platoon delays"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from orchestrator.cli.file_options import DELAYS, reads_file
from orchestrator.cli.options import Json
from orchestrator.cli.terminal import print_facts, print_json, say

_FIGURES = ("min", "median", "mean", "p99", "max")


@reads_file(DELAYS)
def delays(
    file: Annotated[Path, Argument(help="A latency log, or the output of ping.")],
    json: Json = False,
    *,
    file_keys: dict[str, Any],
) -> None:
    """Summarise a latency log, as law = "measured" would use it."""
    import numpy as np

    from orchestrator.reading.delays.delay_logs import read_delays
    from orchestrator.scenario.loading import load_scenario

    scenario = load_scenario(None, {"link.delay": {"law": "measured", "file": file, **file_keys}})
    log = read_delays(scenario.link.delay)
    lost = np.isnan(log.samples)
    arrived = log.samples[~lost]
    figures = (
        arrived.min(),
        np.median(arrived),
        arrived.mean(),
        np.percentile(arrived, 99),
        arrived.max(),
    )
    summary: dict[str, Any] = {
        "count": len(arrived),
        "lost": int(lost.sum()),
        "longest_burst": int(
            np.diff(np.flatnonzero(~lost), prepend=-1, append=len(lost)).max() - 1
        ),
        **dict(zip(_FIGURES, map(float, figures), strict=True)),
    }
    if json:
        print_json({**log.understood, **summary, "notes": log.notes})
        return
    losses = f"{summary['lost']} ({lost.mean():.1%}), at most {summary['longest_burst']} in a row"
    counts = {"count": str(len(arrived)), "lost": losses if lost.any() else "none"}
    print_facts(
        log.understood | counts | {key: f"{1000 * summary[key]:.3f} ms" for key in _FIGURES}
    )
    say(*log.notes)
