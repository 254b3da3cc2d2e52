"""The Python function `risk`, which estimates the chance of a collision, and its result."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.engines.workers import call_fork_safe
from orchestrator.progress import Progress, unwatched
from orchestrator.reports.writing import write_report
from orchestrator.risks.execute import execute, make_risk_request
from orchestrator.scenario.loading import ScenarioSource
from orchestrator.studies.execute import StudyOptions
from orchestrator.wording.of_risks import text_of_risk


class PairRisk(NamedTuple):
    """The chance that `vehicle` hits the car ahead, in the terms of `Risk`."""

    vehicle: int
    status: str
    probability: float | None
    interval: tuple[float, float] | None


@dataclass(frozen=True)
class Risk:
    """The chance of a collision in one manoeuvre, as `risk` returns it.

    Attributes:
        status: "estimated", "collides without loss", "no collision found" or "not converged".
        probability: The chance that any two cars collide. None unless it was established.
        interval: Its 95% confidence interval, or None.
        runs: How many runs were made in all.
        pairs: For each follower its `vehicle`, `status`, `probability` and `interval`.
        safe_headway: The least headway that meets the target, in seconds, or None.
        verdict: The answer in words.
        summary: All that `platoon risk --json` prints.

    Examples:
        >>> found = risk("emergency-stop", {"platoon.followers": 1})
        >>> found.status, found.pairs[0].vehicle
        ('no collision found', 1)
    """

    status: str
    probability: float | None
    interval: tuple[float, float] | None
    runs: int
    pairs: tuple[PairRisk, ...]
    safe_headway: float | None
    verdict: str
    summary: dict[str, Any] = field(repr=False, hash=False)


def risk(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    target: float | None = None,
    witness: str | os.PathLike[str] | None = None,
    fixed_start: bool = False,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Risk:
    """Estimate the chance that cars collide in the scenario's manoeuvre, however small it is.

    Args:
        scenario: As for `load_scenario`.
        overrides: Dotted keys and their values, as for `load_scenario`.
        target: A chance. The least headway whose upper bound is below it is then sought.
        witness: The folder for the likeliest collision, as a run with its report.
        fixed_start: Start the manoeuvre as written, and not at a random moment between packets.
        out: The folder to save the result in, of which `report` makes a page.
        force: Replace an earlier result in `out` or `witness`.
        workers: The number of processes; by default one for each core that may be used.
        scheduler: A Dask `Client`, cluster or scheduler's address, whose workers make the runs.
        progress: A function that is called with the share done, from 0 to 1.

    Returns:
        The `Risk`. It depends on the scenario's `seed`, and not on how the work is shared out.

    Raises:
        InputError: The scenario or an argument cannot be used.
        RunError: A run failed.

    Examples:
        >>> found = risk("motorway-stop", {"platoon.followers": 1, "duration": 8})
        >>> 1e-9 < found.interval[0] < found.probability < found.interval[1] < 1e-7
        True
    """
    witness_folder = None if witness is None else Path(witness)
    request = make_risk_request(
        scenario, overrides, target, fixed_start=fixed_start, witness=witness_folder
    )
    options = StudyOptions(workers, scheduler, force)
    job = partial(execute, request, None if out is None else Path(out), options)
    is_client = not isinstance(scheduler, str | None)  # a Dask client works only in this process
    summary = job(progress or unwatched) if is_client else call_fork_safe(job, progress)
    if summary["witness"]:
        write_report(Path(summary["witness"]))
    pairs = tuple(PairRisk(*(pair[key] for key in PairRisk._fields)) for pair in summary["pairs"])
    status, probability, interval, runs = (summary[key] for key in (*PairRisk._fields[1:], "runs"))
    verdict, safe = text_of_risk(summary).verdict, summary["safe_headway"]
    return Risk(status, probability, interval, runs, pairs, safe, verdict, summary)
