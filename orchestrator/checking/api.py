"""`check_trigger`, for users' own tests."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.checking.procedure import CheckOptions, check
from orchestrator.checking.results import TriggerReport
from orchestrator.engines import forkserver
from orchestrator.scenario.loading import Source, load_scenario


def check_trigger(
    scenario: Source = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    compare: bool = False,
    replay: str | os.PathLike[str] | None = None,
    vehicle: int | None = None,
    budget: float | None = None,
    out: str | os.PathLike[str] | None = None,
) -> TriggerReport:
    """Check the scenario's trigger code, as `platoon check-trigger` does.

    In a test: `check_trigger("scenario.toml").assert_passed()`.
    """
    saved, kept = (None if path is None else Path(path) for path in (replay, out))
    options = CheckOptions(compare, saved, vehicle, budget, kept)
    return forkserver.call(partial(check, load_scenario(scenario, overrides), options))
