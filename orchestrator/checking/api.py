"""The exported function `check`, by which users test their code from Python."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

from orchestrator.checking.options import CheckOptions
from orchestrator.checking.procedure import make_checks
from orchestrator.checking.results import TriggerReport
from orchestrator.engines.workers import call_fork_safe
from orchestrator.scenario.loading import ScenarioSource, load_scenario, notes_on_source


def check(
    scenario: ScenarioSource = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    compare: bool = False,
    reference: str | os.PathLike[str] | None = None,
    tolerance: int = 0,
    value_tolerance: float | None = None,
    random_trials: int | None = None,
    replay: str | os.PathLike[str] | None = None,
    vehicle: int | None = None,
    budget: float | None = None,
    max_rate: float | None = None,
    max_gain: float | None = None,
    strict: bool = False,
    only: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> TriggerReport:
    """Check the scenario's own triggers and controllers, as `platoon check` does.

    `check_trigger` is another name for this function.

    Args:
        scenario: A TOML file, a run folder, a shipped name, a `Scenario`, or None for the defaults.
        overrides: Values in SI units by dotted key, as for `load_scenario`.
        compare: Note where a trigger differs from the static rule.
        reference: Other code, a built-in rule or law, a port or a scenario. A difference fails.
        tolerance: The calls by which an answer may come sooner or later in either comparison.
        value_tolerance: The rounding allowed in a comparison's inputs and outputs, in SI units.
        random_trials: How many random trials to make. By default 30 for C and 10 for Python.
        replay: A saved run, whose inputs to `vehicle` take the place of the trials.
        vehicle: The number of the vehicle to replay.
        budget: The seconds that a call may take; by default the time between two calls.
        max_rate: The most packets a second that a vehicle may send in the scenario's own run.
        max_gain: The largest gain allowed in that run.
        strict: Make warnings fail.
        only: The one group of checks to make, such as "timers".
        out: The folder for what reproduces each finding.

    Returns:
        A `TriggerReport`, with the checks of triggers and of controllers alike.

    Raises:
        InputError: The scenario, the code or an option cannot be used.
        RunError: The reference failed, or a board or its line did.

    Examples:
        >>> class Periodic:
        ...     def should_send(self, sample):
        ...         return sample.since_sent >= sample.config.mati
        >>> keys = {"trigger.source": Periodic, "platoon.followers": 2, "duration": 1}
        >>> check(None, keys, only="criteria", max_rate=10).assert_passed()
    """
    options = CheckOptions.from_arguments(locals())
    loaded = load_scenario(scenario, overrides)
    report: TriggerReport = call_fork_safe(partial(make_checks, loaded, options))
    report.notes[:0] = notes_on_source(scenario, loaded)
    return report


check_trigger = check
"""Another name for `check`."""
