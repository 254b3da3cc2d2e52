"""`check_trigger`, for users' own tests."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.checking.options import CheckOptions
from orchestrator.checking.procedure import check
from orchestrator.checking.results import TriggerReport
from orchestrator.engines.workers import call_fork_safe
from orchestrator.scenario.loading import Source, load_scenario


def check_trigger(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    compare: bool = False,
    reference: str | os.PathLike[str] | None = None,
    tolerance: int = 0,
    replay: str | os.PathLike[str] | None = None,
    vehicle: int | None = None,
    budget: float | None = None,
    max_rate: float | None = None,
    max_gain: float | None = None,
    strict: bool = False,
    only: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> TriggerReport:
    """Check the scenario's trigger code, as `platoon check-trigger` does.

    `scenario` and `overrides` are as for `run`.
    `compare` notes where the code departs from the static rule. `reference` names other code, a
    port or a scenario, and any departure from that fails. `tolerance` allows either some ticks.
    `replay` names a saved run, whose inputs to `vehicle` take the place of the trials.
    `budget` is the seconds that a call may take, by default one tick.
    `max_rate`, in packets a second, and `max_gain` are limits for the scenario's own run.
    `strict` makes warnings fail, and `only` names one group of checks to make.
    `out` is the folder for what reproduces each finding.

    Returns a `TriggerReport`. A broken rig, such as a board that is not there, raises RunError.

    Examples:
        >>> class Periodic:
        ...     def should_send(self, sample):
        ...         return sample.since_sent >= sample.config.mati
        >>> keys = {"trigger.source": Periodic, "platoon.followers": 2, "duration": 1}
        >>> check_trigger(None, keys, only="criteria", max_rate=10).assert_passed()
    """
    options = CheckOptions(
        compare=compare,
        reference=None if reference is None else os.fspath(reference),
        tolerance=tolerance,
        replay=None if replay is None else Path(replay),
        vehicle=vehicle,
        budget=budget,
        max_rate=max_rate,
        max_gain=max_gain,
        strict=strict,
        only=only,
        out=None if out is None else Path(out),
    )
    return call_fork_safe(partial(check, load_scenario(scenario, overrides), options))
